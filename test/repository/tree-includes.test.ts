import { CriteriaError, ne, oneOf } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf } from '../support/database.js';
import { idsOf, useFirm, type Worker } from '../support/firm.js';

const isLoaded = (entity: object, property: string) => Object.hasOwn(entity, property);

/** As `1(2(4) 3())`, where a row without parentheses has no loaded collection. */
const outline = (row: any, collection = 'reports', name = (each) => each.id): string =>
  isLoaded(row, collection)
    ? `${name(row)}(${row[collection].map((each) => outline(each, collection, name)).join(' ')})`
    : `${name(row)}`;

function chainOf(worker: Worker) {
  const names: string[] = [];
  for (
    let each = worker.manager;
    each && isLoaded(each, 'name') && !names.includes(each.name);
    each = each.manager
  )
    names.push(each.name);
  return names;
}

describe.each(DIALECTS)('includes with a depth on %s', (engine) => {
  const t = useFirm(engine);
  const tree = async (options, id = 1) =>
    outline(await t.open().workers.where({ id }).include('reports', options).one());

  test('go down, and stop at deleted rows and other tenants', async () => {
    expect(await tree({ depth: Infinity })).toBe('1(2(4(5())) 3())');
    expect(await tree({ depth: 2 })).toBe('1(2(4) 3())');
    expect(await tree({ depth: 9, orderBy: { pay: 'desc' } })).toBe('1(3() 2(4(5())))');
    expect(await tree({ depth: 9, where: { name: ne('Di') } })).toBe('1(2() 3())');
    expect(await tree({ depth: 9, orderBy: { pay: 'desc' }, limit: 1 })).toBe('1(3())');
    const all = t.open().workers.where({ id: 3 }).include('reports', { depth: Infinity }).withDeleted();
    expect(outline(await all.one())).toBe('3(6(7()))');
  });

  test('count the depth from each result', async () => {
    const found = await t
      .open()
      .workers.query()
      .orderBy({ id: 'asc' })
      .include('reports', { depth: 2 })
      .limit(2)
      .all();
    expect(outline(found[0])).toBe('1(2(4(5)) 3())');
  });

  test('go up, and end on a cycle in both directions', async () => {
    const above = async (id, depth) =>
      chainOf(await t.open().workers.where({ id }).include('manager', { depth }).one());
    expect(await above(5, Infinity)).toEqual(['Di', 'Bo', 'Ada']);
    expect(await above(5, 2)).toEqual(['Di', 'Bo']);
    expect([await above(7, Infinity), await above(12, Infinity)]).toEqual([[], []]);
    expect(await above(11, Infinity)).toEqual(['Jo', 'Ida', 'Hal']);
    const hal = await t.open().workers.where({ id: 8 }).include('reports', { depth: Infinity }).one();
    expect(hal.reports[0].reports[0].reports).toEqual([
      hal,
      expect.objectContaining({ id: 11, reports: [] }),
    ]);
  });

  test('load the paths below at every level, in a number of statements that the depth does not change', async () => {
    const { workers, session } = t.open();
    const di = await workers
      .where({ id: 4 })
      .include(['manager', 'reports'], { depth: Infinity })
      .include(['manager.tasks', 'manager.notes'])
      .one();
    const [bo, ada] = [di.manager!, di.manager!.manager!];
    expect([idsOf(bo.tasks), idsOf(ada.tasks), ada.notes, outline(di)]).toEqual([
      [2, 3],
      [1],
      'Founder',
      '4(5())',
    ]);
    expect(session.statistics().statements).toBe(engine === 'postgres' ? 1 : 5);
    const other = t.open();
    const top = await other.workers
      .where({ id: 1 })
      .include('reports', { depth: Infinity })
      .include('reports.tasks')
      .one();
    expect(idsOf(top.reports[0].reports[0].reports[0].tasks)).toEqual([7]);
    expect(other.session.statistics().statements).toBe(engine === 'postgres' ? 1 : 3);
  });

  test('work in load, and follow a link that is yet to be flushed', async () => {
    const { workers, session } = t.open();
    const [ed, ida] = await workers
      .where({ id: oneOf([5, 9]) })
      .orderBy({ id: 'asc' })
      .all();
    await session.load(ed, 'manager', { depth: 2 });
    expect(chainOf(ed)).toEqual(['Di', 'Bo']);
    ed.manager!.manager = ida;
    await workers.where({ id: 5 }).include('manager', { depth: Infinity }).one();
    expect(chainOf(ed)).toEqual(['Di', 'Ida', 'Hal', 'Jo']);
    const other = t.open();
    const bo = await other.workers.where({ id: 2 }).one();
    await other.session.load(bo, ['reports', 'manager'], { depth: Infinity });
    expect([outline(bo), chainOf(bo)]).toEqual(['2(4(5()))', ['Ada']]);
  });

  test('follow composite keys, and other keys than the primary one', async () => {
    const part = await t
      .open()
      .parts.where({ maker: 1, serial: 1 })
      .include('parts', { depth: Infinity })
      .one();
    expect(outline(part, 'parts', ({ maker, serial }) => `${maker}.${serial}`)).toBe('1.1(1.2(2.1()))');
    const inner = await t
      .open()
      .parts.where({ maker: 2, serial: 1 })
      .include('whole', { depth: Infinity })
      .one();
    expect(inner.whole!.whole!.whole).toBeNull();
    expect(
      outline(await t.open().topics.where({ id: 1 }).include('children', { depth: 5 }).one(), 'children'),
    ).toBe('1(2(3()))');
    const oil = await t.open().topics.where({ id: 3 }).include('parent', { depth: 5 }).untracked().one();
    expect([oil.parent!.parent!.slug, oil.parent!.parent!.parent]).toEqual(['all', null]);
  });

  test('start below another path', async () => {
    const query = t.open().tasks.where({ id: 7 }).include('worker.manager', { depth: Infinity });
    expect(chainOf((await query.one()).worker!)).toEqual(['Di', 'Bo', 'Ada']);
    for await (const task of query.stream()) expect(chainOf(task.worker!)).toEqual(['Di', 'Bo', 'Ada']);
  });

  testIf(engine === 'sqlite')('refuse what is no tree', async () => {
    const none = t.open().workers.where({ id: 0 });
    for (const [path, options] of [
      ['tasks', { depth: 2 }],
      ['notes', { depth: 2 }],
      ['reports', { depth: 1.5 }],
      ['manager', { depth: 2, limit: 1 }],
    ])
      expect(await failure(none.include(path as never, options as never).all())).toBeInstanceOf(
        CriteriaError,
      );
  });
});
