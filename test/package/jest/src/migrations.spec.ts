import { join } from 'node:path';
import { connect, sql } from 'sluice-orm';
import { Author, entities } from './entities';

test("migrations of every kind run with the test's own Sluice and entities", async () => {
  const seen = Object.assign(globalThis, { classesInMigrations: [] as unknown[] });
  const db = await connect({
    url: 'sqlite::memory:',
    entities,
    migrations: join(__dirname, '../migrations'),
  });
  const names = async () =>
    (await db.execute(sql`select name from author order by id`)).map(({ name }) => name);
  await db.schema.create();
  await db.migrations.up();
  expect(await names()).toEqual(['sql', 'ts', 'js', 'mjs', 'cjs']);
  expect(seen.classesInMigrations[0]).toBe(Author);
  await db.migrations.down();
  expect(await names()).toEqual(['sql', 'ts', 'js', 'mjs']);
  await db.close();
});
