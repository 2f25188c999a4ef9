import { Column, Entity, type Lazy, ManyToOne, PrimaryKey, sql } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf, useDatabase } from '../support/database.js';

@Entity('vendor')
class Vendor {
  @PrimaryKey('integer') id!: number;
}

@Entity('plan')
class Plan {
  @PrimaryKey('integer') org!: number;
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Vendor, { onDelete: 'cascade' }) vendor!: Lazy<Vendor>;
}

/** Shares a column of its own key. */
@Entity('seat')
class Seat {
  @PrimaryKey('integer') org!: number;
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Plan, { name: ['org', 'plan_id'], nullable: true, onDelete: 'set null' })
  plan!: Lazy<Plan> | null;
}

/** Shares a column that can be NULL, so that clearing it would be no error. */
@Entity('invoice')
class Invoice {
  @PrimaryKey('integer') id!: number;
  @Column('integer', { nullable: true }) org!: number | null;
  @ManyToOne(() => Plan, { name: ['org', 'plan_id'], nullable: true, onDelete: 'set null' })
  plan!: Lazy<Plan> | null;
}

describe.each(DIALECTS)('set null on a composite key, on %s', (engine) => {
  const t = useDatabase([Vendor, Plan, Seat, Invoice], { engine });
  beforeEach(async () => {
    await t.db.execute(sql`insert into vendor values (1), (2)`);
    await t.db.execute(sql`insert into plan values (7, 5, 1), (7, 6, 2)`);
    for (const table of [sql`seat`, sql`invoice`])
      await t.db.execute(sql`insert into ${table} (id, org, plan_id) values (1, 7, 5), (2, 7, 6)`);
  });
  async function expectOwnColumnsCleared() {
    for (const table of [sql`seat`, sql`invoice`])
      expect(await t.rows(sql`select org, plan_id from ${table} order by id`)).toEqual([
        [7, null],
        [7, 6],
      ]);
  }
  const key = { org: 7, id: 5 };

  describe.each(['unread', 'tracked'])('with the children %s', (children) => {
    test.each([
      ['remove', (session) => session.remove(session.reference(Plan, key))],
      ['a cascade', (session) => session.remove(session.reference(Vendor, 1))],
      ['a set-based delete', (session) => session.repository(Plan).where(key).delete()],
      ['a set-based cascade', (session) => session.repository(Vendor).where({ id: 1 }).delete()],
    ])("%s clears only the relation's own column", async (_, remove) => {
      await t.db.withSession(async (session) => {
        if (children === 'tracked')
          for (const type of [Plan, Seat, Invoice]) await session.repository<any>(type).find();
        await remove(session);
      });
      await expectOwnColumnsCleared();
    });
  });

  test('so does assigning null', async () => {
    await t.db.withSession(async (session) => {
      (await session.repository(Seat).getOrThrow({ org: 7, id: 1 })).plan = null;
      (await session.repository(Invoice).getOrThrow(1)).plan = null;
    });
    await expectOwnColumnsCleared();
  });

  testIf(engine === 'postgres')('so does the foreign key itself', async () => {
    await t.db.execute(sql`delete from plan where id = 5`);
    await expectOwnColumnsCleared();
  });

  testIf(engine === 'sqlite')('the children of a parent that a trigger keeps stay as they are', async () => {
    await t.db.execute(sql`create trigger keep before delete on plan begin select raise(ignore); end`);
    const error = await failure(t.db.withSession((session) => session.repository(Plan).where(key).delete()));
    await t.db.execute(sql`drop trigger keep`);
    expect(error.message).toMatch(/Plan is still there/);
    expect(await t.column(sql`select plan_id from seat order by id`)).toEqual([5, 6]);
  });

  test('the schema shows no drift', async () => {
    expect(await t.db.schema.diff()).toEqual([]);
  });
});
