import { CriteriaError, gt, oneOf, sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf } from '../support/database.js';
import { idsOf, sortedIds, useFirm, VISIBLE } from '../support/firm.js';

const BY_PAY = sql`select * from worker where pay > ${25} order by pay desc`;

describe.each(DIALECTS)('from() on %s', (engine) => {
  const t = useFirm(engine);

  test("keeps the SQL's order, under the tenant, filters and soft deletes", async () => {
    const { workers } = t.open();
    const ids = await t.column(sql`select id from ${VISIBLE} w where pay > 25 order by pay desc`);
    const query = workers.from(BY_PAY);
    const found = await query.include('manager').include('tasks').all();
    expect(idsOf(found)).toEqual(ids);
    expect([found[0], found[1].manager, idsOf(found[2].tasks)]).toEqual([
      await workers.where({ id: 1 }).one(),
      found[0],
      [2, 3],
    ]);
    expect(idsOf(await query.select('id', 'manager.name'))).toEqual(ids);
    expect(idsOf(await query.offset(1).limit(3).all())).toEqual(ids.slice(1, 4));
    const page = await query.page({ page: 2, size: 3 });
    expect([idsOf(page.items), page.total]).toEqual([ids.slice(3, 6), ids.length]);
    expect((await query.withDeleted().first())!.id).toBe(6);
    expect(
      await t
        .open({ filters: { named: 'Bo' } })
        .workers.from(BY_PAY)
        .count(),
    ).toBe(1);
    expect(idsOf(await query.distinctOn('manager').all())).toEqual([1, 3, 11, 10, 9, 5]);
  });

  test('is filtered, ordered, computed on and nested like any query', async () => {
    const { workers, tasks } = t.open();
    const query = workers.from(BY_PAY).where({ pay: gt(50) });
    expect(idsOf(await query.orderBy({ name: 'desc' }).all())).toEqual([3, 2, 1]);
    expect(await query.aggregate({ total: { sum: 'pay' } })).toEqual({ total: 240 });
    const computed = query.compute((worker, window) => ({
      n: worker.tasks.count(),
      place: window({ orderBy: { name: 'asc' } }).rank(),
    }));
    expect((await computed.all()).map(({ entity, n, place }) => [entity.id, n, place])).toEqual([
      [1, 1, 1],
      [3, 0, 3],
      [2, 2, 2],
    ]);
    const first = await query.orderBy({ name: 'asc' }).cursorPage({ size: 2 });
    expect(
      idsOf((await query.orderBy({ name: 'asc' }).cursorPage({ size: 2, after: first.next })).items),
    ).toEqual([3]);
    expect(await sortedIds(tasks.find({ worker: oneOf(query.limit(2)) }))).toEqual([1]);
    expect(
      await sortedIds(tasks.from(sql`select * from ${tasks.where({ hours: gt(6) })} as long_ones`).all()),
    ).toEqual([2, 6]);
    expect(
      await sortedIds(
        tasks.from(sql`with a as (select * from task) select * from a where id = 1 -- one`).all(),
      ),
    ).toEqual([1]);
    const streamed: number[] = [];
    for await (const { id } of query.stream()) streamed.push(id);
    expect(streamed).toEqual([1, 3, 2]);
  });

  test('gives a row that comes twice once, and none for a row without a key', async () => {
    const { workers } = t.open();
    const query = workers.from(
      sql`select w.*, t.hours from task t left join worker w on w.id = t.worker_id order by t.hours`,
    );
    expect([idsOf(await query.all()), await query.count()]).toEqual([[2, 5, 1], 3]);
    const { tasks } = t.open();
    expect(
      await tasks.from(sql`select t.* from worker w left join task t on t.worker_id = w.id`).count(),
    ).toBe(6);
  });

  test('needs the eager columns, and takes lazy ones from the table', async () => {
    const { workers } = t.open();
    const eager = workers.from(sql`select id, tenant_id, name, pay, deleted_at, manager_id from worker`);
    expect((await eager.where({ notes: 'Founder' }).include('notes').one()).notes).toBe('Founder');
    const lacking = workers.from(sql`select id, tenant_id, name, deleted_at, manager_id from worker`);
    expect((await failure(lacking.all())).message).toMatch(/from_sql\W+pay/);
  });

  test('tracks its entities, and writes only what was changed', () =>
    t.undone(async ({ tasks, session }) => {
      const task = await tasks
        .from(sql`select id, 'Nobody' as signed_by, hours, worker_id from task where id = 1`)
        .one();
      task.hours = 6;
      await session.flush();
      expect([...(await session.execute(sql`select signed_by, hours from task where id = 1`))]).toEqual([
        { signed_by: 'Ada', hours: 6 },
      ]);
      const query = tasks.from(sql`select * from task where hours > 6`);
      for (const call of [
        query.where({ id: 2 }).update({ hours: 0 }),
        query.delete(),
        query.purge(),
        query.lock('update').all(),
      ].map(failure))
        expect((await call).message).toContain('cannot follow from()');
      expect(await tasks.where({ id: oneOf(query.subquery('id')) }).delete()).toBe(2);
    }));

  testIf(engine === 'sqlite')('is cached only with the tables that it reads', async () => {
    const { workers, tasks } = t.open();
    const busy = workers.from(sql`select w.* from worker w join task t on t.worker_id = w.id`);
    for (const query of [busy, tasks.where({ worker: oneOf(busy) })])
      expect((await failure(query.cache({ ttl: 60_000 }).count())).message).toContain('touches');
    const cached = busy.where({ pay: gt(50) }).cache({ ttl: 60_000, touches: ['task'] });
    expect(await cached.count()).toBe(2);
    await tasks.insert([{ id: 8, hours: 1, worker: 3 }]);
    expect(await cached.count()).toBe(3);
    await workers.where({ id: 3 }).update({ pay: 1 });
    expect(await cached.count()).toBe(2);
    expect(await failure(() => workers.from('select 1' as never))).toBeInstanceOf(CriteriaError);
  });
});
