import { Column, Entity, ManyToOne, PrimaryKey, sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, useDatabase } from '../support/database.js';

@Entity('desk')
class Desk {
  @PrimaryKey('integer') site!: number;
  @PrimaryKey('integer') id!: number;
}
@Entity('clerk')
class Clerk {
  @PrimaryKey('integer') id!: number;
  @Column('integer', { nullable: true }) site!: number | null;
  @ManyToOne(() => Desk, { nullable: true, name: ['site', 'desk_id'] }) desk!: Desk | null;
}

describe.each(DIALECTS)('a relation that shares a column on %s', (engine) => {
  const t = useDatabase([Desk, Clerk], { engine, create: false });

  test('leaves that column as it is when an update clears it', async () => {
    await t.db.execute(sql`create table clerk (id integer primary key, site integer, desk_id integer)`);
    await t.db.execute(sql`insert into clerk values (1, 7, 2)`);
    await t.db.session().repository(Clerk).where({ id: 1 }).update({ desk: null });
    expect(await t.rows(sql`select site, desk_id from clerk`)).toEqual([[7, null]]);
  });
});
