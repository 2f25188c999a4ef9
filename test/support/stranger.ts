// Tables written in SQL, on a connection that Sluice knows nothing of.
import { connect, type ConnectOptions, type Database, type EntityClass } from 'sluice-orm';
import { afterAll, afterEach, beforeAll, beforeEach } from 'vitest';
import { openServer, type Server } from './foreign-schema/servers.js';

/** An empty database for each test, with its owner's own connection and a role that has no privileges yet. */
export function useStranger(dialect) {
  let server: Server;
  let urls: { owner: string; role: string };
  const opened: Database[] = [];
  beforeAll(async () => void (server = await openServer(dialect)));
  beforeEach(async () => void (urls = await server.wipe()));
  afterEach(() => Promise.all(opened.splice(0).map((db) => db.close())));
  afterAll(() => server.close());

  async function open(url: string, entities: EntityClass[], options: Partial<ConnectOptions>) {
    opened.push(await connect({ url, entities, ...options }));
    return opened.at(-1)!;
  }
  return {
    async run(...statements: string[]) {
      for (const text of statements) await server.owner(text);
    },
    rows: async (text: string) => (await server.owner(text)).rows.map((row) => Object.values(row)),
    grant: (what: string) => server.owner(`grant ${what} to ${server.role}`),
    connect: (entities: EntityClass[], options = {}) => open(urls.owner, entities, options),
    connectAsRole: (entities: EntityClass[], options = {}) => open(urls.role, entities, options),
    url: () => urls.owner,
  };
}
