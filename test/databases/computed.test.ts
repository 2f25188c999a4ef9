import { Column, everything, gt, ManyToOne, PrimaryKey, sql, UnsupportedError } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';

// What the database works out by itself: expressions, cascades and conversions.

const id = PrimaryKey('integer');
const Stock = entity('stock', {
  id,
  amount: Column('integer', { default: 7 }),
  price: Column('numeric', { precision: 10, scale: 2, default: '5' }),
  exact: Column('numeric', { precision: 30, scale: 10, default: '0.1' }),
  code: Column('varchar', { length: 3, default: 'abc' }),
  state: Column('enum', { values: ['new'], default: 'new' }),
  note: Column('text', { nullable: true }),
  parent: ManyToOne(() => Stock, { nullable: true, onDelete: 'cascade' }),
});
const Watch = entity('watch', {
  id,
  loose: ManyToOne(() => Stock, { nullable: true, onDelete: 'set null' }),
  firm: ManyToOne(() => Stock, { nullable: true }),
});

describe.each([...DIALECTS, 'pg-mem'] as const)('on %s', (engine) => {
  const t = useDatabase([Stock, Watch], { engine });
  const stocks = (session = t.db.session()) => session.repository<any>(Stock);
  const update = (values) => stocks().where({ id: 1 }).update(values);
  beforeEach(() =>
    t.db.withSession((session) => {
      for (const n of [1, 2, 3]) stocks(session).create({ id: n, parent: n > 1 ? n - 1 : null });
    }),
  );

  test('decimals are computed exactly, or not at all', async () => {
    await update((row) => ({ price: sql`${row.price} / 2`, amount: sql`${row.amount} - ${1}` }));
    await update((row) => ({ price: sql`${row.price} * 0 + 0.1 + ${row.price} - 2.3` }));
    expect(await stocks().find({ price: '0.30' })).toMatchObject([{ id: 1, amount: 6 }]);
    const adding = update((row) => ({ exact: sql`${row.exact} + ${'12345678901234567890.02'}` }));
    if (engine === 'sqlite' || engine === 'pg-mem') await expect(adding).rejects.toThrow(UnsupportedError);
    else expect((await adding.then(() => stocks().get(1))).exact).toBe('12345678901234567890.1200000000');
  });

  test('a computed value that does not fit its column is refused', async () => {
    const before = await stocks().get(1);
    for (const values of [
      (row) => ({ amount: sql`${row.amount} + 2147483647` }),
      (row) => ({ price: sql`${row.price} * 100000000` }),
      () => ({ code: sql`${'long'}` }),
      () => ({ state: sql`${'old'}` }),
    ])
      expect((await failure(update(values))).code).toMatch(/QUERY_FAILED|CHECK_VIOLATION|INVALID_CRITERIA/);
    expect({ ...(await stocks().get(1)) }).toEqual({ ...before });
  });

  test('a delete cascades through its own table, counts what matched, and can be undone', async () => {
    await t.db
      .session()
      .repository<any>(Watch)
      .insert([{ id: 1, loose: 3, firm: 2 }]);
    const state = async () => [await stocks().count(), await t.column(sql`select loose_id from watch`)];
    expect((await failure(stocks().where({ id: 1 }).delete())).message).toMatch(
      /^(watch.firm|A row) still refers/,
    );
    await t.db.session().repository<any>(Watch).where(everything()).update({ firm: null });
    await failure(
      t.db.transaction(
        async (session) => (await stocks(session).where({ id: 3 }).delete(), Promise.reject(new Error())),
      ),
    );
    expect(await state()).toEqual([3, [3]]);
    expect([
      await stocks()
        .where(sql`${sql.property('id')} < 3`)
        .delete(),
      await state(),
    ]).toEqual([2, [0, [null]]]);
  });

  test('having is kept or refused', async () => {
    const groups = stocks()
      .query()
      .aggregate({ n: { count: '*' } }, { groupBy: 'code', having: { n: gt(3) } } as any);
    await (engine === 'pg-mem'
      ? expect(groups).rejects.toThrow(UnsupportedError)
      : expect(groups).resolves.toEqual([]));
  });

  test('a change to the schema commits nothing of the transaction around it', async () => {
    await failure(
      t.db.transaction(async (session) => {
        await stocks(session).where({ id: 1 }).update({ amount: 0 });
        await session.execute(sql`create table extra (n int)`);
        throw new Error();
      }),
    );
    expect((await stocks().get(1)).amount).toBe(7);
  });

  testIf(engine === 'mariadb')('a cursor over texts too long to sort is refused', async () => {
    await stocks()
      .where(everything())
      .update({ note: 'x'.repeat(2100) });
    const query = stocks().query().orderBy({ note: 'asc' });
    await expect(
      query.cursorPage({ size: 1, after: (await query.cursorPage({ size: 1 })).next }),
    ).rejects.toThrow(UnsupportedError);
  });
});

describe.each(DIALECTS)('another type on %s', (engine) => {
  const t = useDatabase([], { engine });
  const sync = (column, allowDataLoss = true) =>
    t.with({ entities: [entity('thing', { id, held: column })] }, (db) => db.schema.sync({ allowDataLoss }));
  async function holding(column, value) {
    await t.wipe();
    await sync(column);
    await t.db.execute(sql`insert into thing values (1, ${value})`);
  }

  test.each([
    [Column('text'), '12abc', Column('integer')],
    [Column('text'), 'long', Column('varchar', { length: 3 })],
    [Column('enum', { values: ['a', 'b'] }), 'b', Column('enum', { values: ['a'] })],
  ])('fails on a value that does not fit (%#)', async (from, value, to) => {
    await holding(from, value);
    await failure(sync(to));
    expect(await t.column(sql`select held from thing`)).toEqual([value]);
  });

  test('rounds what is stored, and takes a new enum value without consent', async () => {
    await holding(Column('numeric', { precision: 6, scale: 2 }), '1.26');
    await sync(Column('numeric', { precision: 6, scale: 1 }));
    expect(await t.column(sql`select id from thing where held = 1.3`)).toEqual([1]);
    await holding(Column('enum', { values: ['a'] }), 'a');
    await sync(Column('enum', { values: ['b', 'a'] }), false);
    await t.db.execute(sql`insert into thing values (2, 'b')`);
    expect(await t.column(sql`select held from thing order by id`)).toEqual(['a', 'b']);
  });
});
