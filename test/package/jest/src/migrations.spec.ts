import { mkdtempSync, writeFileSync } from 'node:fs';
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

test('an await outside any function is named as the cause', async () => {
  const migrations = mkdtempSync(join(__dirname, '../awaiting-'));
  writeFileSync(join(migrations, '1_early.mjs'), 'await 1; export function up() {}');
  const db = await connect({ url: 'sqlite::memory:', entities, migrations });
  await expect(db.migrations.up()).rejects.toThrow(/1_early.mjs.*Move the await into up/);
  await db.close();
});
