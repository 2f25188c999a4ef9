import { ancestorOf, descendantOf, exists, gt, has, not, sql, UnsupportedError } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf } from '../support/database.js';
import { sortedIds, useFirm, VISIBLE } from '../support/firm.js';

describe.each(DIALECTS)('trees in criteria on %s', (engine) => {
  const t = useFirm(engine);

  /** Level by level, in plain SQL. */
  async function walked(direction: 'down' | 'up', starts: number[], depth: number) {
    const link = direction === 'down' ? sql`n.manager_id = s.id` : sql`n.id = s.manager_id`;
    const found = new Set<number>();
    for (let level = starts; level.length > 0 && depth-- > 0;) {
      const next = await t.column(
        sql`select n.id from worker s join ${VISIBLE} n on ${link} where s.tenant_id = 1 and s.id in (${sql.join(level)})`,
      );
      level = (next as number[]).filter((id) => !found.has(id));
      for (const id of level) found.add(id);
    }
    return [...found].sort((a, b) => a - b);
  }

  test('agree with a walk level by level, through cycles, deleted rows and other tenants', async () => {
    const { workers } = t.open();
    for (const starts of [[1], [1, 4], [5, 7], [6], [8], [11], [12, 20]]) {
      for (const depth of [1, 2, 1e12, Infinity]) {
        const found = [descendantOf, ancestorOf].map((of) =>
          sortedIds(workers.find(of(starts, 'manager', { depth }))),
        );
        expect(await Promise.all(found), `${starts.join()} to ${depth}`).toEqual([
          await walked('down', starts, depth),
          await walked('up', starts, depth),
        ]);
      }
    }
  });

  test('start from an entity, a key, a query or nothing, by either side of the relation', async () => {
    const { workers, tasks } = t.open();
    expect(
      await sortedIds(workers.find(descendantOf(await workers.where({ id: 1 }).one(), 'reports'))),
    ).toEqual([2, 3, 4, 5]);
    expect(await sortedIds(workers.where(descendantOf(3, 'manager')).withDeleted().all())).toEqual([6, 7]);
    expect(
      await sortedIds(workers.find(ancestorOf(workers.where({ name: 'Ed' }), 'manager', { depth: 2 }))),
    ).toEqual([2, 4]);
    expect(
      await sortedIds(workers.find(descendantOf(workers.where({ name: 'Bo' }), 'manager', { depth: 5 }))),
    ).toEqual([4, 5]);
    expect(await workers.count(descendantOf([], 'manager'))).toBe(0);
    expect(await workers.count(not(descendantOf(1, 'manager')))).toBe(7);
    expect(await sortedIds(tasks.find({ worker: has(descendantOf(1, 'manager')) }))).toEqual([2, 3, 7]);
  });

  test('start from the outer row', async () => {
    const { workers } = t.open();
    const found = workers.find(
      exists((boss) => workers.where(descendantOf(boss, 'manager')).where({ name: 'Ed' })),
    );
    if (engine === 'mariadb') expect(await failure(found)).toBeInstanceOf(UnsupportedError);
    else expect(await sortedIds(found)).toEqual([1, 2, 4]);
  });

  test('follow composite keys, and other keys than the primary one', async () => {
    const { parts, topics } = t.open();
    const keys = (criteria) => parts.where(criteria).orderBy({ serial: 'asc' }).select('maker', 'serial');
    expect(await keys(descendantOf({ maker: 1, serial: 1 }, 'whole'))).toEqual([
      { maker: 2, serial: 1 },
      { maker: 1, serial: 2 },
    ]);
    expect(await keys(ancestorOf([{ maker: 2, serial: 1 }], 'whole', { depth: 1 }))).toEqual([
      { maker: 1, serial: 2 },
    ]);
    expect(await sortedIds(topics.find(descendantOf(1, 'parent', { depth: 9 })))).toEqual([2, 3]);
    expect(await sortedIds(topics.find(ancestorOf(3, 'parent')))).toEqual([1, 2]);
  });

  test('reach the end of a long chain, and serve writes', () =>
    t.undone(async ({ topics, workers, session }) => {
      const chain = Array.from({ length: 1100 }, (_, i) => `(${100 + i}, 's${i}', 's${i + 1}')`);
      await session.execute(sql`insert into topic values ${sql.unsafe(chain.join())}`);
      expect(await topics.count(ancestorOf(100, 'parent'))).toBe(1099);
      expect(await topics.count(ancestorOf(100, 'parent', { depth: 1050 }))).toBe(1050);
      expect(await workers.where(descendantOf(2, 'manager')).update({ pay: 500 })).toBe(2);
      expect(await sortedIds(workers.find({ pay: gt(100) }))).toEqual([4, 5]);
      expect(await workers.where(descendantOf(1, 'manager')).delete()).toBe(4);
      expect(await topics.where(descendantOf(1, 'parent')).delete()).toBe(2);
    }));

  testIf(engine === 'sqlite')('refuse what is no tree, no start and no depth', async () => {
    const { workers } = t.open();
    const messageOf = async (criteria: () => never) =>
      (await failure(() => workers.find(criteria()))).message;
    expect(await messageOf(() => descendantOf(1, 'tasks') as never)).toContain('Worker.tasks forms no tree');
    expect(await messageOf(() => descendantOf(undefined, 'manager') as never)).toContain('is undefined');
    expect(await messageOf(() => descendantOf(1, 'manager', { depth: 0 }) as never)).toContain('from 1 up');
    expect(await messageOf(() => ancestorOf(1, 'manager', { dept: 1 } as never) as never)).toContain('dept');
  });
});
