import 'reflect-metadata';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Repository, serialize } from 'sluice-orm';
import { nodeSession } from 'sluice-orm/http';
import { redisCache } from 'sluice-orm/redis';
import { createTestDatabase, type TestDatabase } from 'sluice-orm/testing';
import { InjectRepository, registerSluice } from 'sluice-orm/tsyringe';
import { container, injectable } from 'tsyringe';
import { Author, entities } from './entities';

@injectable()
class Signup {
  constructor(@InjectRepository(Author) readonly authors: Repository<Author>) {}
}

let kit: TestDatabase;

// A second PGlite and a second SQLite in the process, after those of other files.
describe.each(['pglite', 'sqlite::memory:'])('on %s', (engine) => {
  beforeAll(async () => {
    // On a busy machine, an answer may take longer than the default allows.
    const cache = redisCache(process.env.REDIS_URL!, { timeout: 30_000 });
    kit = await createTestDatabase({ entities, engine, cache });
  });
  beforeEach(() => kit.reset());
  afterAll(() => kit.close());

  test('a request has a session, an injected repository, and JSON for its errors', async () => {
    const scope = container.createChildContainer();
    registerSluice(scope, kit.db);
    const server = createServer(
      nodeSession(kit.db, async (_, response, session) => {
        const author = scope.resolve(Signup).authors.create({ name: 'Ada' });
        await session.flush();
        response.end(JSON.stringify(serialize(author)));
      }),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const post = async () => (await fetch(url, { method: 'POST' })).json();
    expect(await post()).toMatchObject({ id: 1, name: 'Ada' });
    expect(await post()).toMatchObject({ code: 'UNIQUE_VIOLATION' });
    server.close().closeAllConnections();
  });

  test('Redis answers a cached query', async () => {
    await kit.factory(Author).create();
    const read = () => kit.db.session().repository(Author).query().cache({ ttl: 60_000 }).all();
    await kit.assertStatements(1, read);
    expect(await kit.assertStatements(0, read)).toMatchObject([{ name: 'name 1' }]);
  });
});
