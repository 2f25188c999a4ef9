import {
  CriteriaError,
  exists,
  gt,
  has,
  lt,
  noneOf,
  not,
  oneOf,
  or,
  type Sql,
  sql,
  UnsupportedError,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, engines, failure, testIf, useDatabase } from '../support/database.js';
import { idsOf, sortedIds, Task, useFirm, VISIBLE, Worker } from '../support/firm.js';

describe.each(DIALECTS)('subqueries on %s', (engine) => {
  const t = useFirm(engine);
  const expectRows = async (found: Promise<{ id: number }[]>, plain: Sql) => {
    const ids = await sortedIds(found);
    expect(ids).toEqual(await t.column(sql`${plain} order by 1`));
    expect(ids).not.toEqual([]);
  };

  test('oneOf takes a query of entities, which keeps its tenant, filters and soft deletes', async () => {
    const { tasks, workers } = t.open();
    const wellPaid = workers.where({ pay: gt(50) });
    await expectRows(
      tasks.find({ worker: oneOf(wellPaid) }),
      sql`select id from task where worker_id in (select id from ${VISIBLE} w where pay > 50)`,
    );
    expect(await sortedIds(tasks.find({ worker: oneOf(wellPaid.withDeleted()) }))).toEqual([1, 2, 3, 5]);
    expect(
      await sortedIds(
        tasks
          .where({ worker: oneOf(wellPaid) })
          .withDeleted()
          .all(),
      ),
    ).toEqual([1, 2, 3]);
    const named = t.open({ filters: { named: 'Bo' } });
    expect(await sortedIds(named.tasks.find({ worker: oneOf(named.workers.query()) }))).toEqual([2, 3]);
  });

  test('a NULL on either side does not empty noneOf', async () => {
    const { tasks, workers } = t.open();
    const signers = tasks.query().subquery('signedBy');
    const unsigned = sql`select id from ${VISIBLE} w where not exists (select 1 from task where signed_by = w.name)`;
    await expectRows(workers.find({ name: noneOf(signers) }), unsigned);
    await expectRows(
      workers.find(not({ name: oneOf(tasks.query().limit(99).subquery('signedBy')) })),
      unsigned,
    );
    expect(await sortedIds(tasks.find({ signedBy: noneOf(workers.query().subquery('name')) }))).toEqual([
      2, 3, 4,
    ]);
    expect(await sortedIds(tasks.find({ worker: noneOf(workers.query()) }))).toEqual([4, 5, 6]);
  });

  test('a subquery has its own order, limit, paths and distinctOn', async () => {
    const { tasks, workers } = t.open();
    const longest = tasks.query().orderBy({ hours: 'desc' });
    expect(
      await sortedIds(workers.find({ id: oneOf(longest.offset(1).limit(3).subquery('worker')) })),
    ).toEqual([1, 5]);
    expect(
      await sortedIds(workers.find({ name: oneOf(tasks.query().subquery('worker.manager.name')) })),
    ).toEqual([1, 4]);
    expect(await sortedIds(tasks.find({ id: noneOf(longest.distinctOn('worker').subquery('id')) }))).toEqual([
      3,
    ]);
  });

  test('composite keys, and relations to other keys', async () => {
    const { parts, topics } = t.open();
    const inner = await parts
      .where({ whole: oneOf(parts.where({ whole: null })) })
      .orderBy({ maker: 'asc' })
      .select('maker', 'serial');
    expect(inner).toEqual([
      { maker: 1, serial: 2 },
      { maker: 3, serial: 1 },
    ]);
    expect(await parts.count({ whole: noneOf(parts.where({ maker: 2 }).subquery('whole')) })).toBe(4);
    expect(await parts.count(not(exists((part) => parts.where({ whole: part }))))).toBe(2);
    expect(await sortedIds(topics.find({ parent: oneOf(topics.where({ id: 2 })) }))).toEqual([3]);
    expect(await sortedIds(topics.find({ id: oneOf(topics.query().subquery('parent')) }))).toEqual([1, 2]);
    expect(await sortedIds(topics.find(exists((topic) => topics.where({ parent: topic }))))).toEqual([1, 2]);
    expect(await sortedIds(topics.find(exists((topic) => topics.where({ parent: topic.parent }))))).toEqual([
      2, 3,
    ]);
  });

  test('exists refers to the outer row, at any depth', async () => {
    const { tasks, workers } = t.open();
    await expectRows(
      tasks.find(not(exists((task) => workers.where({ name: task.signedBy })))),
      sql`select id from task where not exists (select 1 from ${VISIBLE} w where name = signed_by)`,
    );
    await expectRows(
      workers.find(
        exists((a) =>
          workers
            .where({ manager: a })
            .where(
              exists((b) => tasks.where(or({ worker: b, hours: lt(a.pay) }, { signedBy: b.manager.name }))),
            ),
        ),
      ),
      sql`select id from ${VISIBLE} a where exists (select 1 from ${VISIBLE} b, task t where b.manager_id = a.id
        and (t.worker_id = b.id and t.hours < a.pay or t.signed_by = a.name))`,
    );
    const hasTwo = (worker) => tasks.where({ worker }).offset(1);
    expect(await sortedIds(tasks.find({ worker: has(exists(hasTwo)) }))).toEqual([2, 3]);
  });

  test('a limit in oneOf that depends on the outer row', async () => {
    const { tasks } = t.open();
    const longest = tasks.find(
      exists((task) =>
        tasks.where({ id: task.id }).where({
          id: oneOf(tasks.where({ worker: task.worker }).orderBy({ hours: 'desc' }).limit(1).subquery('id')),
        }),
      ),
    );
    if (engine === 'mariadb') expect(await failure(longest)).toBeInstanceOf(UnsupportedError);
    else expect(await sortedIds(longest)).toEqual([1, 2, 5, 6, 7]);
  });

  test('tables without entities join in either direction', async () => {
    const { workers } = t.open();
    const [table, topics] = [await t.db.table('task'), await t.db.table('topic')];
    expect(
      await sortedIds(workers.find(exists((worker) => table.where({ signed_by: worker.name })))),
    ).toEqual([1, 2, 5]);
    expect(await table.count({ hours: oneOf(topics.query().subquery('id')) })).toBe(4);
    const ofWorkers = (session) => table.count({ worker_id: oneOf(session.repository(Worker).query()) });
    expect(await t.db.withSession(ofWorkers, { tenant: 1 })).toBe(4);
  });

  test('a subquery stands for one value, and inside sql', async () => {
    const { tasks, workers, session } = t.open();
    await expectRows(
      workers.find({ pay: gt(workers.query().subquery({ avg: 'pay' })) }),
      sql`select id from ${VISIBLE} w where pay > (select avg(pay) from ${VISIBLE} v)`,
    );
    const busiest = tasks.query().orderBy({ hours: 'desc' }).limit(1).subquery('worker');
    expect(await sortedIds(tasks.find({ worker: busiest }))).toEqual([2, 3]);
    const names = workers.query().subquery('name');
    expect(await sortedIds(tasks.find(sql`${sql.property('signedBy')} in ${names}`))).toEqual([1, 5, 6, 7]);
    expect(await sortedIds(tasks.find(sql`${sql.property('signedBy')} in (${names})`))).toEqual([1, 5, 6, 7]);
    const byCloseness = sql`abs(${sql.property('hours')} - ${tasks.query().subquery({ max: 'hours' })})`;
    expect(idsOf(await tasks.query().orderBy(byCloseness).limit(3).all())).toEqual([2, 6, 1]);
    expect([
      ...(await session.execute(sql`select max(w.name) as most from ${workers.query()} as w`)),
    ]).toEqual([{ most: 'Lu' }]);
    const computed = workers.where({ id: 5 }).compute((worker) => ({
      signed: sql`${tasks.where({ signedBy: worker.name }).subquery({ sum: 'hours' })}`.as('integer'),
    }));
    expect((await computed.one()).signed).toBe(6);
  });

  test('set-based writes read their own table as it was before', () =>
    t.undone(async ({ tasks, session }) => {
      const hours = async () =>
        (await session.execute(sql`select hours from task order by id`)).map((row) => row.hours);
      const held = await tasks.where({ id: 2 }).one();
      const longest = tasks.query().orderBy({ hours: 'desc' }).limit(2).subquery('id');
      expect(await tasks.where({ id: oneOf(longest) }).update({ hours: 0 })).toBe(2);
      expect([held.hours, await hours()]).toEqual([0, [5, 0, 1, 3, 2, 0, 4]]);
      await tasks.where({ id: gt(1) }).update((row) => ({
        hours: sql`${tasks.where({ id: lt(row.id) }).subquery({ sum: 'hours' })}`,
      }));
      expect(await hours()).toEqual([5, 5, 5, 6, 9, 11, 11]);
      expect(
        await tasks
          .where(exists((task) => tasks.where({ id: lt(task.id), hours: task.hours })))
          .update({ hours: 1 }),
      ).toBe(3);
      expect(await tasks.where(exists((task) => tasks.where({ id: sql`${task.id} - 1` }))).delete()).toBe(6);
      expect(await hours()).toEqual([5]);
    }));

  test('a write to rows drawn at random changes the entities of those very rows', () =>
    t.undone(async ({ tasks, session }) => {
      const held = await tasks.query().orderBy({ id: 'asc' }).all();
      const drawn = tasks
        .query()
        .orderBy(engine === 'mariadb' ? sql`rand()` : sql`random()`)
        .limit(3);
      for (const hours of [100, 200, 300]) {
        expect(await tasks.where({ id: oneOf(drawn.subquery('id')) }).update({ hours })).toBe(3);
        const stored = await session.execute(sql`select hours from task order by id`);
        expect(held.map((task) => task.hours)).toEqual(stored.map((row) => row.hours));
      }
    }));

  testIf(engine === 'sqlite')(
    'the cache forgets a result when the table of its subquery is written',
    async () => {
      const { tasks, workers } = t.open();
      const busy = workers.where({ id: oneOf(tasks.query().subquery('worker')) }).cache({ ttl: 60_000 });
      expect(await busy.count()).toBe(3);
      await tasks.insert([{ id: 8, hours: 1, worker: 3 }]);
      expect(await busy.count()).toBe(4);
      await tasks.where({ id: 8 }).delete();
    },
  );

  testIf(engine === 'sqlite')('what cannot be a subquery is refused', async () => {
    const { tasks, workers, parts } = t.open();
    const other = await t.connect();
    const refusals = [
      [{ worker: oneOf(workers.query().lock('update')) }, 'no lock()'],
      [{ worker: oneOf(workers.query().include('manager')) }, 'no include()'],
      [{ worker: oneOf(workers.query().cache({ ttl: 1 })) }, 'no cache()'],
      [{ worker: oneOf(t.open({ tenant: 2 }).workers.query()) }, 'another session'],
      [{ worker: oneOf(other.session({ tenant: 1 }).repository(Worker).query()) }, 'another database'],
      [{ id: oneOf((await other.table('task')).query()) }, 'another database'],
      [{ worker: oneOf(tasks.query()) }, 'needs a query of Worker'],
      [{ id: oneOf(parts.query()) }, 'the query gives 2'],
      [{ worker: workers.query() }, 'Use oneOf()'],
      [{ id: workers.query() }, 'Use oneOf()'],
      [{ hours: gt(workers.query().subquery('pay')) }, 'limit(1)'],
      [{ worker: exists(() => workers.query()) }, 'whole criteria'],
      [exists((() => workers.find()) as never), 'returns a query'],
    ] as const;
    for (const [criteria, words] of refusals) {
      const error = await failure(tasks.find(criteria as never));
      expect(error).toBeInstanceOf(CriteriaError);
      expect(error.message).toContain(words);
    }
  });
});

describe.each(engines('pg-mem'))('subqueries on %s', (engine) => {
  const t = useDatabase([Worker, Task], { engine });

  test('are run first, or refused', async () => {
    const session = t.db.session({ tenant: 1 });
    const [workers, tasks] = [session.repository(Worker), session.repository(Task)];
    await workers.insert([
      { id: 1, name: 'Ada', pay: 3 },
      { id: 2, name: 'Bo', pay: 9 },
    ]);
    await tasks.insert([
      { id: 1, hours: 5, signedBy: 'Bo' },
      { id: 2, hours: 1, signedBy: null },
    ]);
    expect(await sortedIds(workers.find({ name: noneOf(tasks.query().subquery('signedBy')) }))).toEqual([1]);
    expect(await sortedIds(workers.find(exists((worker) => tasks.where({ signedBy: worker.name }))))).toEqual(
      [2],
    );
    expect(
      await failure(workers.find(exists((worker) => tasks.where({ hours: gt(worker.pay) })))),
    ).toBeInstanceOf(UnsupportedError);
  });
});
