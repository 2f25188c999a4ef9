import {
  Column,
  connect,
  Entity,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  PrimaryKey,
  sql,
  TenantScoped,
} from 'sluice-orm';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import {
  blockedBackends,
  DATABASES,
  failure,
  holdOpen,
  testIf,
  until,
  useDatabase,
  withParameters,
} from '../support/database.js';

class Keyed {
  @PrimaryKey('integer') id!: number;
}
@Entity('plan')
class Plan extends Keyed {
  @Column('text', { nullable: true }) name!: string | null;
  @OneToMany(() => Sub, 'owned', { cascadeRemove: true }) subs!: Sub[];
}
@Entity('tier')
class Tier extends Keyed {
  @ManyToOne(() => Plan, { nullable: true, onDelete: 'cascade' }) plan!: Plan | null;
  @ManyToOne(() => Tier, { nullable: true, onDelete: 'cascade' }) parent!: Tier | null;
  @ManyToOne(() => Shop, { nullable: true, onDelete: 'cascade' }) shop!: Shop | null;
}
@Entity('shop')
class Shop extends mixin(Keyed, TenantScoped.by('text')) {}
@Entity('sub')
class Sub extends mixin(Keyed, TenantScoped.by('text')) {
  @ManyToOne(() => Plan, { nullable: true, onDelete: 'cascade' }) plan!: Plan | null;
  @ManyToOne(() => Plan, { nullable: true, onDelete: 'set null' }) trial!: Plan | null;
  @ManyToOne(() => Plan, { nullable: true }) owned!: Plan | null;
  @ManyToOne(() => Tier, { nullable: true, onDelete: 'cascade' }) tier!: Tier | null;
  @ManyToMany(() => Plan) wishes!: Plan[];
}
const ENTITIES = [Plan, Tier, Shop, Sub];

const TABLES = {
  plan: 'id integer primary key, name text',
  shop: 'id integer primary key, tenant_id text not null',
  tier: `id integer primary key, plan_id integer references plan (id) on delete cascade,
    parent_id integer references tier (id) on delete cascade, shop_id integer references shop (id) on delete cascade`,
  // The mapping does not know that owned_id cascades.
  sub: `id integer primary key, tenant_id text not null, plan_id integer references plan (id) on delete cascade,
    trial_id integer references plan (id) on delete set null, owned_id integer references plan (id) on delete cascade,
    tier_id integer references tier (id) on delete cascade`,
  sub_wishes: `sub_id integer references sub (id) on delete cascade,
    plan_id integer references plan (id) on delete cascade, primary key (sub_id, plan_id)`,
};
const SEED = [
  'insert into plan (id) values (1), (2)',
  `insert into shop values (1, 'a')`,
  'insert into tier values (1, 1, null, 1), (2, null, 1, null), (3, null, 2, null), (4, 2, null, null)',
  `insert into sub (id, tenant_id) values (1, 'a')`,
  `insert into sub values (2, 'b', 2, 2, 2, 4)`,
  'insert into sub_wishes values (2, 2)',
];
const raw = (text: string) => sql`${sql.unsafe(text)}`;

/** Ways for a sub to hang on plan 1. */
const TIES: [string, (sub: number) => string][] = [
  ['a cascade', (sub) => `update sub set plan_id = 1 where id = ${sub}`],
  ['set null', (sub) => `update sub set trial_id = 1 where id = ${sub}`],
  ['cascadeRemove', (sub) => `update sub set owned_id = 1 where id = ${sub}`],
  ['a link', (sub) => `insert into sub_wishes values (${sub}, 1)`],
  ['two steps', (sub) => `update sub set tier_id = 1 where id = ${sub}`],
  ['a tree', (sub) => `update sub set tier_id = 3 where id = ${sub}`],
];
const DELETES: [string, (session: any, type: any, id: number) => unknown][] = [
  ['a flush', (s, type, id) => s.remove(s.reference(type, id))],
  ['a set-based delete', (s, type, id) => s.repository(type).where({ id }).delete()],
];
const REFUSED = { code: 'FOREIGN_KEY_VIOLATION', message: expect.stringContaining('other tenants') };

describe.each(DATABASES)('shared rows on %s', (engine) => {
  const t = useDatabase(ENTITIES, { engine, create: false });
  const run = (text: string) => t.db.execute(raw(text));
  const everything = () =>
    Promise.all(Object.keys(TABLES).map((name) => t.rows(raw(`select * from ${name} order by 1, 2`))));
  const as = (work) => t.db.withSession(work, { tenant: 'a' });

  beforeAll(async () => {
    for (const [name, columns] of Object.entries(TABLES)) await run(`create table ${name} (${columns})`);
  });
  beforeEach(async () => {
    await run('update tier set parent_id = null');
    for (const name of Object.keys(TABLES).reverse()) await run(`delete from ${name}`);
    for (const text of SEED) await run(text);
  });

  describe.each(DELETES)('in %s', (_, remove) => {
    test.each(TIES)("stay while another tenant's row hangs on them by %s", async (_, tie) => {
      await run(tie(1));
      await run(tie(2));
      const before = await everything();
      expect(await failure(as((s) => remove(s, Plan, 1)))).toMatchObject(REFUSED);
      expect(await everything()).toEqual(before);
    });

    test.each(TIES)("go if only the tenant's own rows hang on them by %s", async (_, tie) => {
      await run(tie(1));
      await as((s) => remove(s, Plan, 1));
      expect(await t.column(sql`select id from plan`)).toEqual([2]);
      expect(await t.rows(sql`select * from sub where id = 2`)).toEqual([[2, 'b', 2, 2, 2, 4]]);
    });

    test("are guarded behind the tenant's own row", async () => {
      await run('update sub set tier_id = 2 where id = 2');
      expect(await failure(as((s) => remove(s, Shop, 1)))).toMatchObject(REFUSED);
      await t.db.withSession((s) => remove(s, Shop, 1), { crossTenant: true });
      expect(await t.column(sql`select id from sub`)).toEqual([1]);
    });

    test('are refused beyond the depth that is checked, but not for a circle of rows', async () => {
      for (let id = 5; id < 15; id++) await run(`insert into tier (id, parent_id) values (${id}, ${id - 1})`);
      await expect(as((s) => remove(s, Tier, 5))).rejects.toThrow(/too deep/);
      await run('update tier set parent_id = 3 where id = 1');
      await as((s) => remove(s, Tier, 1));
      expect(await t.column(sql`select id from tier where id < 5`)).toEqual([4]);
    });

    testIf(engine === 'postgres' || engine === 'mariadb').each(['plan_id', 'tier_id'])(
      'wait for a row that is being inserted with %s',
      async (column) => {
        const commit = await holdOpen(
          t.db,
          raw(`insert into sub (id, tenant_id, ${column}) values (3, 'b', 1)`),
        );
        const deleting = failure(as((s) => remove(s, Plan, 1)));
        const waiting = sql`select 1 from information_schema.processlist where db = database() and info like '%for update' and id <> connection_id() and time_ms > 50`;
        await (engine === 'postgres'
          ? blockedBackends(t)
          : until(async () => (await t.rows(waiting)).length));
        await commit();
        expect(await deleting).toMatchObject(REFUSED);
        expect(await t.column(sql`select id from sub order by id`)).toEqual([1, 2, 3]);
      },
    );
  });

  test('are guarded in a plain table too', async () => {
    const removing = as(async () => (await t.db.table('plan')).where({ id: 2 }).delete());
    expect(await failure(removing)).toMatchObject(REFUSED);
  });

  test('may go once the same flush has moved what others refer to', async () => {
    await run('update sub set tier_id = 1 where id = 2');
    await as(async (s) => {
      (await s.repository(Tier).getOrThrow(1)).plan = s.reference(Plan, 2);
      s.remove(s.reference(Plan, 1));
    });
    expect(await t.rows(sql`select id, tier_id from sub where tenant_id = 'b'`)).toEqual([[2, 1]]);
  });

  testIf(engine === 'postgres')('are deleted in one round trip', async () => {
    const session = t.db.session({ tenant: 'a' });
    session.remove(session.reference(Tier, 1));
    expect(await session.flush()).toMatchObject({ deleted: 1 });
    expect(session.statistics().roundTrips).toBe(1);
  });
});

describe('shared rows under row-level security', () => {
  const t = useDatabase([]);

  test('are guarded, and the transaction stays confined', async () => {
    const role = sql.identifier(t.schema);
    await t.db.execute(sql`create role ${role}`);
    await t.db.execute(sql`grant all on schema ${role} to ${role}`);
    const url = withParameters(t.url, { role: t.schema });
    const db = await connect({ url, entities: ENTITIES, rowLevelSecurity: true, pool: { max: 1 } });
    const as = (work) => db.transaction(work, { tenant: 'a' });
    try {
      await db.schema.create();
      for (const text of SEED) await t.db.execute(raw(text));
      await t.db.execute(sql`insert into plan (id) values (3), (4), (5)`);
      await t.db.execute(sql`insert into sub_wishes values (2, 3)`);
      for (const [i, [, remove]] of DELETES.entries()) {
        for (const id of [2, 3]) expect(await failure(as((s) => remove(s, Plan, id)))).toMatchObject(REFUSED);
        const seen = await as(async (s) => {
          await remove(s, Plan, 4 + i);
          await s.flush();
          return s.execute(sql`select id from sub`);
        });
        expect(seen).toEqual([{ id: 1 }]);
      }
      // To the tenant, this holds for plan 2 as well.
      const unused = sql`not exists (select from sub where sub.plan_id = 2)`;
      expect(
        await failure(as((s) => s.repository(Plan).where(unused).where({ id: 2 }).delete())),
      ).toMatchObject(REFUSED);
      expect(await t.column(sql`select id from plan order by id`)).toEqual([1, 2, 3]);
    } finally {
      await db.close();
      await t.db.execute(sql`drop owned by ${role}`);
      await t.db.execute(sql`drop role ${role}`);
    }
  });
});
