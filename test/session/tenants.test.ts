import { inspect } from 'node:util';
import fc from 'fast-check';
import {
  Column,
  connect,
  Entity,
  everything,
  GlobalFilter,
  gt,
  has,
  IntId,
  mixin,
  none,
  not,
  or,
  SluiceError,
  some,
  sql,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { ids } from '../support/catalogue.js';
import { DIALECTS, failure, supports, testIf, useDatabase, withParameters } from '../support/database.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';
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

  const all = async (rows) => {
    const found: unknown[] = [];
    for await (const row of rows) found.push(row);
    return found;
  };
  const data = (type, id, other, name) => ({
    id,
    name,
    ...(type === Task && {
      project: other,
      ...(supports(engine, 'arrays') && { pinned: other % 2 ? [other] : [] }),
    }),
    ...(type === Badge && { origin: other }),
  });
  const PARENT = new Map<any, string>([
    [Task, 'project'],
    [Badge, 'origin'],
  ]);
  const MANY = new Map<any, string[]>([
    [Project, ['tasks']],
    [Task, ['badges', 'pinned']],
    [Badge, ['tasks']],
  ]);
  const OPERATIONS: Record<string, (step: any) => unknown> = {
    get: ({ repo, id }) => repo.get(id),
    find: ({ repo, id, other }) =>
      repo
        .where(or({ id }, { id: other }))
        .withDeleted()
        .all(),
    include: ({ repo, many }) => repo.query().include(many, { limit: 2 }).all(),
    filter: ({ repo, many, other }) => repo.find({ [many]: or(some({ id: other }), none()) }),
    parents: ({ s, other }) =>
      s
        .repository(Badge)
        .where({ origin: has({ project: other }) })
        .include('origin.project')
        .all(),
    select: ({ repo, many }) => repo.query().select('name', `${many}.name`),
    aggregate: ({ repo }) => repo.query().aggregate({ n: { count: '*' } }, { groupBy: 'name' }),
    pages: ({ repo }) =>
      Promise.all([repo.query().page({ size: 9 }), repo.query().distinctOn('name').cursorPage({ size: 9 })]),
    stream: ({ repo, many }) => all(repo.query().include(many).stream()),
    lock: ({ s, repo, id }) => s.transaction(() => repo.where({ id }).lock('update').all()),
    load: ({ s, ref, many }) => s.load(ref(), many),
    refresh: ({ s, ref }) => s.refresh(ref()),
    create: ({ repo, row }) => repo.create(row),
    edit: ({ ref, name }) => (ref().name = name),
    point: ({ repo, ref, parent, other }) => parent && repo.assign(ref(), { [parent]: other }),
    adopt: async ({ s, repo, ref, many, other }) =>
      repo.assign(await s.load(ref(), many), { [many]: [other] }),
    link: ({ s, id, other }) => s.link(s.reference(Task, id), id % 2 ? 'badges' : 'pinned', other),
    unlink: ({ s, id, other }) => s.unlink(s.reference(Badge, id), 'tasks', other),
    remove: ({ repo, ref }) => repo.remove(ref()),
    purge: ({ repo, ref }) => repo.purge(ref()),
    restore: ({ repo, ref }) => repo.restore(ref()),
    upsert: ({ repo, row }) => repo.upsert(row),
    upsertIgnoring: ({ repo, row }) => repo.upsert(row, { ignore: true }),
    insert: ({ repo, row }) => repo.insert([row]).onConflict({}).returning('name'),
    update: ({ repo, id, name, parent, other }) =>
      repo.where({ id: gt(id - 2) }).update({ name: name + id, ...(parent && { [parent]: other }) }),
    delete: ({ repo, id }) => repo.where({ id }).delete(),
    purgeAll: ({ repo, id }) => repo.where(id === 1 ? everything() : { id }).purge(),
  };
  const steps = fc.record({
    tenant: fc.constantFrom('a', 'b'),
    operation: fc.noBias(fc.constantFrom(...Object.keys(OPERATIONS))),
    type: fc.constantFrom<any>(...TRACKER),
    id: fc.noBias(fc.integer({ min: 1, max: 5 })),
    other: fc.noBias(fc.integer({ min: 1, max: 5 })),
    flushes: fc.noBias(fc.integer({ min: 0, max: 3 })).map(Boolean),
  });
  const stateOf = (tenant) =>
    Promise.all([
      ...['project', 'task', 'badge'].map((table) =>
        t.rows(sql`select * from ${sql.identifier(table)} where tenant_id = ${tenant} order by id`),
      ),
      t.rows(
        sql`select l.* from task_badges l join task on id = task_id where tenant_id = ${tenant} order by 1, 2`,
      ),
    ]);
  const crossings = sql`
    select 1 from task k join project p on p.id = project_id where p.tenant_id <> k.tenant_id
    union all select 1 from badge b join task k on k.id = origin_id where b.tenant_id <> k.tenant_id
    union all select 1 from task_badges join task k on k.id = task_id join badge b on b.id = badge_id where b.tenant_id <> k.tenant_id`;

  test('never see or change a row of another, whatever they do', { timeout: PROPERTY_TIMEOUT }, async () => {
    const succeeded = new Set<string>();
    await fc.assert(
      fc.asyncProperty(fc.array(steps, { minLength: 10, maxLength: 25, size: 'max' }), async (sequence) => {
        await t.db.execute(sql`delete from project`);
        await t.db.execute(sql`delete from badge`);
        await seedTracker(t.db);
        const sessions = { a: t.db.session({ tenant: 'a' }), b: t.db.session({ tenant: 'b' }) };
        for (const [i, { tenant, operation, type, id, other, flushes }] of sequence.entries()) {
          const [s, stranger, name] = [sessions[tenant], tenant === 'a' ? 'b' : 'a', `${tenant}${i + 10}`];
          const before = await stateOf(stranger);
          let result;
          try {
            result = await OPERATIONS[operation]({
              s,
              repo: s.repository(type),
              id,
              other,
              name,
              row: data(type, id, other, name),
              ref: () => s.reference(type, id),
              parent: PARENT.get(type),
              many: MANY.get(type)!.at(other % 2 ? 0 : -1),
            });
            if (flushes) await s.flush();
            if (flushes && operation.startsWith('upsert')) result = result.entity;
            succeeded.add(operation);
          } catch (error) {
            if (
              !(error instanceof SluiceError) ||
              error.code === 'QUERY_FAILED' ||
              error.code === 'SESSION_IN_DOUBT'
            )
              throw error;
            s.clear();
          }
          expect(inspect(result, { depth: 6 })).not.toMatch(new RegExp(`'${stranger}\\d*'`));
          expect(await stateOf(stranger)).toEqual(before);
        }
        expect(await t.rows(crossings)).toEqual([]);
      }),
      runs(30),
    );
    expect([...succeeded].sort()).toEqual(Object.keys(OPERATIONS).sort());
  });

  testIf(supports(engine, 'arrays'))("cannot put another's key into an array", async () => {
    for (const work of [
      (s) => s.link(s.reference(Task, 1), 'pinned', 3),
      (s) => s.repository(Task).upsert({ id: 1, name: '', project: 1, pinned: [3] }),
      (s) => s.repository(Task).insert([{ id: 9, name: '', project: 1, pinned: [3] }]),
    ])
      expect(await failure(as('a', work))).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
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
