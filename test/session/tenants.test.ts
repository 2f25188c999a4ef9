import fc from 'fast-check';
import { Column, connect, Entity, GlobalFilter, gt, IntId, mixin, not, sql } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { ids } from '../support/catalogue.js';
import { DIALECTS, failure, supports, testIf, useDatabase, withParameters } from '../support/database.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';
import { SETTINGS, useTenants } from '../support/tenant-property.js';
import { seedTracker, Task, TRACKER, trackerOn } from '../support/tracker-model.js';

describe.each(DIALECTS)('tenants on %s', (engine) => {
  const { Badge, Project, seedTracker, Task, TRACKER } = trackerOn(engine);
  const t = useDatabase(TRACKER, { engine });
  beforeEach(() => seedTracker(t.db));
  const as = (tenant, work) => t.db.withSession(work, { tenant });
  const across = (work) => t.db.withSession(work, { crossTenant: true });

  testIf(supports(engine, 'partialIndexes'))(
    'stamp new rows, and have unique values of their own',
    async () => {
      expect(await as('b', (s) => s.repository(Project).create({ id: 5, name: 'a1' }))).toMatchObject({
        tenantId: 'b',
      });
      const handle = await as('a', (s) =>
        s.repository(Project).upsert({ id: 6, name: 'b3' }, { on: 'name' }),
      );
      expect([handle.outcome, handle.entity.tenantId]).toEqual(['inserted', 'a']);
    },
  );

  test.each([
    ['a query', (s) => s.repository(Task).count()],
    ['get', (s) => s.repository(Task).get(1)],
    ['create', (s) => s.repository(Badge).create({ id: 9, name: '', tenantId: 'a' })],
    ['a reference', (s) => s.reference(Task, 1)],
    ['an insert', (s) => s.repository(Badge).insert([{ id: 9, name: '', tenantId: 'a' }])],
    ['a plain table', async () => (await t.db.table('task_badges')).count()],
  ])('are needed for %s', async (_, work) => {
    expect(await failure(t.db.withSession(work))).toMatchObject({ code: 'NO_TENANT' });
  });

  test.each([
    ['WRONG_TENANT', (s) => s.repository(Badge).create({ id: 9, name: '', tenantId: 'b' })],
    ['WRONG_TENANT', async (s) => ((await s.repository(Badge).getOrThrow(1)).tenantId = 'b')],
    ['INVALID_VALUE', (s) => s.repository(Badge).where({ id: 1 }).update({ tenantId: 'b' })],
    ['FOREIGN_KEY_VIOLATION', (s) => s.repository(Task).create({ id: 9, name: '', project: 3 })],
    [
      'INVALID_CRITERIA',
      (s) =>
        s
          .repository(Task)
          .where({ id: 1 })
          .update({ project: sql`3` }),
    ],
    ['TRANSACTION_OPTIONS', (s) => s.transaction(() => {}, { tenant: 'b' })],
  ])('keep their rows: %s', async (code, work) => {
    expect(await failure(as('a', work))).toMatchObject({ code });
  });

  test('can be crossed on purpose, but still not mixed', async () => {
    expect(await across((s) => s.repository(Task).count())).toBe(4);
    await across((s) =>
      s.repository(Task).create({ id: 9, name: 'b9', tenantId: 'b', project: 3, badges: [3] }),
    );
    for (const work of [
      (s) => (s.reference(Task, 1).project = s.reference(Project, 3)),
      (s) => s.link(s.reference(Task, 1), 'badges', 3),
    ])
      expect(await failure(across(work))).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
    await expect(across((s) => s.repository(Badge).create({ id: 9, name: '' }))).rejects.toThrow(
      /tenantId is required/,
    );
  });

  test("cannot put another's key into an array", async () => {
    for (const work of [
      (s) => s.link(s.reference(Task, 1), 'pinned', 3),
      (s) => s.repository(Task).upsert({ id: 1, name: '', project: 1, pinned: [3] }),
      (s) => s.repository(Task).insert([{ id: 9, name: '', project: 1, pinned: [3] }]),
    ])
      expect(await failure(as('a', work))).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
  });
});

describe.each(SETTINGS)('tenants with every mapping on %s', (_, engine, options?) => {
  const { t, model, check, steps, inTurn, seed, as, stored } = useTenants(engine, options);

  test(
    'never see, change or learn of a row of another, whatever they do',
    { timeout: PROPERTY_TIMEOUT },
    () => fc.assert(fc.asyncProperty(steps, check), runs(5)),
  );

  test("cannot tell which of another's rows are linked", () =>
    check(
      inTurn(['link Task.awarded', 'link Task.wished', 'unlink Task.wished', 'link Board.starred'], [[2, 4]]),
    ));

  test("cannot take another's key out of a shared array, but that of a row which is gone", async () => {
    await seed(['a', 'b']);
    await t.db.execute(sql`delete from badge where id = 3`);
    const unlink = (key) => as('a', (s) => s.unlink(s.reference(model.Board, 1), 'starred', key));
    expect(await failure(unlink(2))).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
    await unlink(3);
    const { a, b } = await stored();
    expect([a, b]).toEqual([
      expect.arrayContaining(['board | 1 | 1,5']),
      expect.arrayContaining(['board | 1 | 2,4,6']),
    ]);
  });

  test("keep another's keys when they reorder the array of a reference", async () => {
    await seed(['a', 'b']);
    await as('a', async (s) => (await s.load(s.reference(model.Board, 1), 'starred')).starred.reverse());
    const [keys] = await t.column(sql`select concat(starred_ids, '') from board where id = 1`);
    expect(String(keys).match(/\d/g)!.join()).toBe('5,3,1,2,4,6');
  });

  test.each([
    ['a link entity without a tenant', sql`insert into offer (board_id, badge_id, place) values (3, 2, 0)`],
    ['a polymorphic relation', sql`update remark set subject_id = 3 where id = 2`],
  ])('cannot delete a shared row that another holds by %s', async (_, holding) => {
    await seed(['a', 'b']);
    await t.db.execute(sql`delete from shortcut`);
    await t.db.execute(holding);
    await t.db.execute(sql`insert into offer (board_id, badge_id, place) values (4, 1, 0)`);
    for (const work of [
      (s) => s.remove(s.reference(model.Board, 3)),
      (s) => s.repository(model.Board).where({ id: 3 }).delete(),
    ])
      expect(await failure(as('a', work))).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
    await as('a', (s) => s.remove(s.reference(model.Board, 4)));
    expect(await t.column(sql`select id from board where id in (3, 4)`)).toEqual([3]);
  });

  test("get the documented errors for another's key", async () => {
    await seed(['a', 'b']);
    const link = as('a', (s) => s.link(s.reference(model.Task, 1), 'badges', 2));
    expect(await failure(link)).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
    const linkBeside = (key) =>
      as('a', (s) => {
        s.repository(model.Badge).upsert({ id: 7, name: 'a7' });
        s.link(s.reference(model.Task, 1), 'badges', key);
      });
    expect(await failure(linkBeside(2))).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
    await linkBeside(7);
    const upsert = as('a', (s) => s.repository(model.Badge).upsert({ id: 2, name: '' }, { ignore: true }));
    expect(await failure(upsert)).toMatchObject({ code: 'UNIQUE_VIOLATION' });
  });
});

describe('row-level security', () => {
  const t = useDatabase([]);

  test('confines raw SQL, for a role that is no superuser', async () => {
    const role = sql.identifier(t.schema);
    await t.db.execute(sql`create role ${role}`);
    await t.db.execute(sql`grant all on schema ${role} to ${role}`);
    const db = await connect({
      url: withParameters(t.url, { role: t.schema }),
      entities: TRACKER,
      rowLevelSecurity: true,
      pool: { max: 1 },
    });
    try {
      await db.schema.create();
      await seedTracker(db);
      const seen = async (session) => [
        ids(await session.execute(sql`select id from task order by id`)),
        (await session.execute(sql`select from task_badges`)).length,
      ];
      expect(await db.execute(sql`select rolsuper from pg_roles where rolname = current_user`)).toEqual([
        { rolsuper: false },
      ]);
      expect(await seen(db.session({ tenant: 'a' }))).toEqual([[1, 2], 2]);
      expect(await seen(db.session())).toEqual([[], 0]);
      expect(
        await db.transaction(async (session) => (await seen(session), seen(session)), { tenant: 'b' }),
      ).toEqual([[3, 4], 2]);
      expect(await seen(db.session({ crossTenant: true }))).toEqual([[1, 2, 3, 4], 4]);
      expect(await db.session({ tenant: 'b' }).repository(Task).count()).toBe(2);
      expect((await db.session({ tenant: 'a' }).execute(sql`update badge set name = 'x'`)).rowCount).toBe(2);
      await expect(
        db.session({ tenant: 'a' }).execute(sql`update badge set tenant_id = 'b'`),
      ).rejects.toThrow(/row-level security/);
    } finally {
      await db.close();
      await t.db.execute(sql`drop owned by ${role}`);
      await t.db.execute(sql`drop role ${role}`);
    }
  });
});

describe('a global filter', () => {
  @Entity('memo')
  @GlobalFilter('cleared', (_, level: number = 0) => ({ level: not(gt(level)) }))
  class Memo extends mixin(IntId) {
    @Column('integer') level!: number;
  }
  const t = useDatabase([Memo]);

  test('takes a value from the session, and can be turned off', async () => {
    await t.db
      .session()
      .repository(Memo)
      .insert([0, 1, 2].map((level) => ({ level })));
    const count = (filters) => t.db.session({ filters }).repository(Memo).count();
    expect([await count({}), await count({ cleared: 1 }), await count({ cleared: false })]).toEqual([
      1, 2, 3,
    ]);
    expect(await failure(t.db.withSession((s) => s.remove(s.reference(Memo, 3))))).toMatchObject({
      code: 'STALE_ENTITY',
    });
    expect(() => t.db.session({ filters: { claered: 1 } })).toThrow(/Did you mean "cleared"/);
  });
});
