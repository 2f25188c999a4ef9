import { Column, PrimaryKey, sql } from 'sluice-orm';
import { expect, test } from 'vitest';
import { DUMPED, dumpableDatabase } from '../support/dumps.js';
import { entity } from '../support/entities.js';
import { described, POST, post } from '../support/objects.js';

test.each(DUMPED)('an entity that is removed right after the baseline is missed, on %s', async (engine) => {
  const site = await dumpableDatabase(
    engine,
    `${POST} create table tag (id integer not null primary key); create table unmapped (id integer);`,
  );
  const Tag = entity('tag', { id: PrimaryKey('integer') });
  await site.with({ entities: [post(), Tag] }, (db) => db.migrations.baseline());
  expect(described(await site.with({ entities: [post()] }, (db) => db.migrations.diff()))).toEqual([
    'Drop table tag',
  ]);
});

test.each(DUMPED)('an upsert on a computed column says that it cannot be, on %s', async (engine) => {
  const site = await dumpableDatabase(engine);
  const Post = post({
    folded: Column('varchar', { length: 20, nullable: true, unique: true, generated: sql`lower(title)` }),
  });
  await site.with({ entities: [Post] }, async (db) => {
    for (const data of [
      { id: 1, title: 'A' },
      { id: 1, title: 'A', folded: 'a' },
    ])
      expect(() => db.session().repository<any>(Post).upsert(data, { on: 'folded' })).toThrow(
        'post.folded is computed by the database, so an upsert cannot find its row by it',
      );
  });
});

test.each(DUMPED.filter((engine) => engine !== 'sqlite'))(
  "a failed step shows its definition, and no row's value, on %s",
  async (engine) => {
    const site = await dumpableDatabase(engine, `${POST} insert into post values (1, 'confidential', 1)`);
    const entities = [post({ title: Column('varchar', { length: 7, nullable: true }) })];
    const error = await site.with({ entities }, async (db) => {
      await db.migrations.generate('shorter', { allowDataLoss: true });
      return db.migrations.up().catch((thrown) => thrown);
    });
    expect(error.message).toMatch(/ at "alter table .*varchar\(7\)/);
    expect(error.message).not.toContain('confidential');
  },
);
