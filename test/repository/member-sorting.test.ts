import { ManyToOne, OneToMany, PrimaryKey, sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';

describe.each(['uuid', 'text'] as const)('children with %s keys', (type) => {
  const Hive = entity('hive', { id: PrimaryKey(type), bees: OneToMany<any>(() => Bee, 'hive') });
  const Bee = entity('bee', { id: PrimaryKey(type), hive: ManyToOne(() => Hive) });
  const t = useDatabase([Hive, Bee]);

  test('come in key order for each owner, however they are stored', async () => {
    const key = (number: string) => sql.unsafe(`md5((${number})::text)::${type}`);
    await t.db.execute(sql`insert into hive select ${key('n')} from generate_series(0, 4) as n`);
    await t.db.execute(
      sql`insert into bee select ${key('n')}, ${key('n % 5')} from generate_series(1, 60) as n`,
    );
    const hives = await t.db
      .session()
      .repository<any>(Hive)
      .query()
      .orderBy({ id: 'asc' })
      .include('bees')
      .all();
    expect(hives.map(({ id, bees }) => [id, bees.map((bee) => bee.id)])).toEqual(
      await t.rows(sql`select hive_id, array_agg(id order by id) from bee group by 1 order by 1`),
    );
  });
});
