import { Column, ManyToMany, ManyToOne, PrimaryKey, sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, supports, testIf, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';

describe.each(DIALECTS)('a changed mapping on %s', (engine) => {
  const t = useDatabase([], { engine, create: false });
  const sync = (entities, options = {}) => t.with({ entities, ...options }, (db) => db.schema.sync());
  const id = () => PrimaryKey('integer');

  test.each([
    ['song_ids', (Song, keyArray) => ManyToMany(() => Song, { keyArray })],
    ['song_id', (Song, name) => ManyToOne(() => ({ song: Song }), { name, nullable: true })],
  ])('refuses a new primary key while %s holds the old one', async (column, relation) => {
    const entities = (key, name) => {
      const Song = entity('song', { id: Column('integer'), rank: Column('integer'), [key]: id() });
      return [Song, entity('pick', { id: id(), song: relation(Song, name) })];
    };
    await t.wipe();
    await sync(entities('id', column));
    const { message } = await failure(sync(entities('rank', column)));
    expect(message).toContain(`song gets another primary key, but pick.${column} would go on holding`);
    const steps = await t.with({ entities: entities('rank', 'ranked') }, (db) => db.schema.diff());
    expect(steps.map(({ description }) => description).join()).toContain('ranked');
  });

  test("keeps a join table's rows under another naming", async () => {
    const Song = entity('song', { id: id() });
    const Pick = entity('pick', { id: id(), songs: ManyToMany(() => Song, { table: 'picked' }) });
    await t.wipe();
    await sync([Song, Pick]);
    for (const rows of ['song values (1)', 'pick values (2)', 'picked values (2, 1)'])
      await t.db.execute(sql`insert into ${sql.unsafe(rows)}`);
    await sync([Song, Pick], { naming: 'camelCase' });
    expect(await t.db.execute(sql`select * from picked`)).toEqual([{ pickId: 2, songId: 1 }]);
  });

  testIf(supports(engine, 'ranges'))('widens a range without consent, and narrows none', async () => {
    const slots = (type) => [entity('slot', { id: id(), span: Column(type, { range: true }) })];
    await t.wipe();
    await sync(slots('integer'));
    await t.db.execute(sql`insert into slot values (1, '[1,5)')`);
    await sync(slots('bigint'));
    expect(await t.rows(sql`select span::text, pg_typeof(span)::text from slot`)).toEqual([
      ['[1,5)', 'int8range'],
    ]);
    expect((await failure(sync(slots('integer')))).code).toBe('DATA_LOSS');
  });
});
