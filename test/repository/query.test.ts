import { CriteriaError, gt, NotFoundError, serialize, some, sql } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { catalogueWith, Cents, ids } from '../support/catalogue.js';
import { DATABASES, failure, supports, useDatabase } from '../support/database.js';

describe.each(DATABASES)('queries on %s', (engine) => {
  const { CATALOGUE, Item, Maker, seedCatalogue } = catalogueWith(supports(engine, 'arrays'));
  const t = useDatabase(CATALOGUE, { engine, limits: { pageSize: 50 } });
  const items = () => t.db.session().repository(Item).query();
  const makers = () => t.db.session().repository(Maker).query();
  beforeEach(() => seedCatalogue(t.db));

  test('sort by several keys, by related fields, and with NULLs where asked', async () => {
    expect(ids(await items().orderBy({ stock: 'desc' }).all())).toEqual([4, 3, 1, 2]);
    expect(ids(await items().orderBy({ stock: 'desc nulls last' }).all())).toEqual([3, 1, 2, 4]);
    expect(
      ids(
        await items()
          .orderBy({ maker: { name: 'desc nulls last' } })
          .orderBy({ stock: 'asc' })
          .all(),
      ),
    ).toEqual([3, 2, 1, 4]);
    expect(
      ids(
        await items()
          .orderBy(sql`abs(coalesce(${sql.property('stock')}, 99) - ${6})`)
          .all(),
      ),
    ).toEqual([3, 1, 2, 4]);
    await expect(
      makers()
        .orderBy({ items: { id: 'asc' } } as any)
        .all(),
    ).rejects.toThrow(/is a collection/);
  });

  test('refuse options beside criteria, which would be ignored', async () => {
    for (const method of ['find', 'findOne', 'count', 'exists'])
      expect(await failure(() => t.db.session().repository(Item)[method]({}, { limit: 1 }))).toBeInstanceOf(
        CriteriaError,
      );
  });

  test('refuse a promise for data, and a named field that is not loaded', async () => {
    const repository = t.db.session().repository(Item);
    const item = await repository.getOrThrow(1);
    expect(() => repository.assign(item, Promise.resolve({ stock: 1 }) as any)).toThrow(
      /not an instance of Promise/,
    );
    expect(() => serialize(item, { fields: ['labels.text'] })).toThrow(/Item.labels is not loaded/);
  });

  test('tell none, one and several apart', async () => {
    expect(await failure(items().where({ id: 9 }).one())).toBeInstanceOf(NotFoundError);
    expect(await failure(items().one())).toMatchObject({ code: 'TOO_MANY_ROWS' });
    expect(await items().where({ id: 9 }).first()).toBeNull();
    expect([await items().offset(1).limit(9).count(), await items().offset(4).exists()]).toEqual([3, false]);
  });

  test('keep the first of each kind with distinctOn, in the order asked for', async () => {
    const query = items().distinctOn('size').orderBy({ stock: 'desc nulls last' });
    expect(ids(await query.all())).toEqual([3, 2, 4]);
    expect(await query.count()).toBe(3);
    expect(ids((await query.page({ page: 2, size: 2 })).items)).toEqual([4]);
  });

  test('select paths into plain rows, keeping order and limit', async () => {
    expect(
      await items().orderBy({ id: 'desc' }).limit(3).select('id', 'cost', 'maker.name', 'labels.text'),
    ).toStrictEqual([
      { id: 4, cost: null, maker: null, labels: [] },
      { id: 3, cost: null, maker: { name: 'Bolt' }, labels: [] },
      { id: 2, cost: new Cents(50), maker: { name: 'Acme' }, labels: [{ text: 'sale' }] },
    ]);
  });

  test('aggregate exactly', async () => {
    expect(
      await items().aggregate({
        rows: { count: '*' },
        named: { count: 'name' },
        sizes: { countDistinct: 'size' },
        serials: { sum: 'serial' },
        prices: { sum: 'price' },
        costs: { sum: 'cost' },
        mean: { avg: 'weight' },
        least: { min: 'stock' },
        last: { max: 'maker.name' },
      }),
    ).toEqual({
      rows: 4,
      named: 3,
      sizes: 2,
      serials: 9007199254740994n,
      prices: '0.3000000000000000055',
      costs: new Cents(300),
      mean: 25.25,
      least: 0,
      last: 'Bolt',
    });
    expect(
      await items()
        .where({ id: 9 })
        .aggregate({ rows: { count: '*' }, all: { sum: 'stock' } }),
    ).toEqual({ rows: 0, all: null });
  });

  test('count a row once however many members match its filter', async () => {
    expect(
      await items()
        .where({ labels: some() })
        .aggregate({ stock: { sum: 'stock' } }),
    ).toEqual({ stock: 3 });
  });

  test('group, filter and sort aggregates', async () => {
    expect(
      await items().aggregate(
        { stock: { sum: 'stock' } },
        { groupBy: 'maker.name', having: { stock: gt(0) }, orderBy: { stock: 'desc' } },
      ),
    ).toEqual([
      { maker: { name: 'Bolt' }, stock: 7 },
      { maker: { name: 'Acme' }, stock: 3 },
    ]);
    await expect(items().aggregate({ x: { sum: 'name' } })).rejects.toThrow(/has no sum/);
    await expect(makers().aggregate({ x: { sum: 'items.stock' } })).rejects.toThrow(/is a collection/);
  });

  test('number their pages', async () => {
    const page = async (options) => {
      const result = await items().page(options);
      return { ...result, items: ids(result.items) };
    };
    expect(await page({ size: 3 })).toEqual({
      items: [1, 2, 3],
      page: 1,
      size: 3,
      total: 4,
      pageCount: 2,
      hasNext: true,
    });
    expect(await page({ page: '2', size: '2' })).toMatchObject({ items: [3, 4], total: 4, hasNext: false });
    expect(await page({ page: 9, size: 2 })).toMatchObject({ items: [], total: 4, hasNext: false });
    for (const options of [{ size: 51 }, { size: 0 }, { size: 2, page: 0 }, { size: '2x' }, undefined])
      expect(await failure(page(options))).toBeInstanceOf(CriteriaError);
  });

  test('page by cursor over times a microsecond apart', async () => {
    for (const id of [1, 2, 3, 4])
      await t.db.execute(
        sql`update item set seen_at = ${`2024-01-01 00:00:00.00000${5 - id}`} where id = ${id}`,
      );
    const query = items().orderBy({ seenAt: 'asc' });
    const seen: number[] = [];
    let after: string | null = null;
    do {
      const page = await query.cursorPage({ size: 1, after });
      seen.push(...ids(page.items));
      after = page.next;
    } while (after && seen.length < 9);
    expect(seen).toEqual([4, 3, 2, 1]);
  });

  test('read a cursor of format 1, and refuse one of another order', async () => {
    const after = 'WzEsIjc5NGU0NTc3IiwiMyIsIjEiXQ';
    const query = items().orderBy({ stock: 'asc' });
    expect((await query.cursorPage({ size: 2 })).next).toBe(after);
    expect(ids((await query.cursorPage({ size: 2, after })).items)).toEqual([3, 4]);
    await expect(items().orderBy({ stock: 'desc' }).cursorPage({ size: 2, after })).rejects.toThrow(
      /another order/,
    );
  });

  test('give untracked copies, which no flush sees', async () => {
    const session = t.db.session();
    const tracked = await session.repository(Item).getOrThrow(1);
    tracked.stock = 4;
    const copy = await session.repository(Item).where({ id: 1 }).include('maker').untracked().one();
    expect([copy === tracked, copy.stock, copy.maker!.name]).toEqual([false, 3, 'Acme']);
    copy.name = copy.maker!.name = 'x';
    expect(await session.flush()).toMatchObject({ updated: 1 });
    expect(await t.column(sql`select name from item where id = 1`)).toEqual(['Anvil']);
  });

  test('show their SQL and their plan', async () => {
    const query = items().where({ name: 'secret' });
    expect(query.toSQL()).toEqual({
      sql: expect.stringMatching(/from .item. as .?t0.? where .?t0.?\..name. = (\$1|\?)$/),
      parameters: ['secret'],
    });
    expect(await query.explain()).toMatch(/Scan on item|SCAN t0|"table_name": "t0"/);
    const analyzing = query.explain({ analyze: true });
    if (engine === 'sqlite')
      await expect(analyzing).rejects.toThrow(/SQLite does not support explain with analyze/);
    else expect(await analyzing).toMatch(/actual time|r_total_time_ms/);
  });
});
