import { Column, Entity, IntId, ManyToMany, ManyToOne, mixin, On, OneToMany, sql } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

let beforeInsert: () => unknown;

@Entity('tag')
class Tag extends mixin(IntId) {
  @Column('varchar', { length: 20, unique: true }) label!: string;

  @On('beforeInsert')
  async prepare() {
    await beforeInsert();
  }
}
@Entity('bill')
class Bill extends mixin(IntId) {
  @OneToMany(() => Line, 'bill', { orphans: 'delete' }) lines!: Line[];
  @OneToMany(() => Fee, 'bill') fees!: Fee[];
  @ManyToMany(() => Tag, { positionColumn: 'position' }) tags!: Tag[];
}
@Entity('line')
class Line extends mixin(IntId) {
  @ManyToOne(() => Bill) bill!: Bill;
  @Column('integer') amount!: number;
}
@Entity('fee')
class Fee {
  @ManyToOne(() => Bill, { primaryKey: true }) bill!: Bill;
  @ManyToOne(() => Tag, { primaryKey: true }) tag!: Tag;
  @Column('integer') amount!: number;
}

describe.each(DIALECTS)('members added to a collection that is not loaded, on %s', (engine) => {
  const t = useDatabase([Tag, Bill, Line, Fee], { engine });
  const stored = async (id = 1) => [
    ...(await t.column(sql`select amount from line where bill_id = ${id} order by 1`)),
    ...(await t.column(
      sql`select label from bill_tags join tag on tag.id = tag_id where bill_id = ${id} order by position`,
    )),
  ];
  const ALL = [1, 2, 'a', 'b', 'c'];
  beforeEach(() => void (beforeInsert = () => {}));

  async function added() {
    await t.db.withSession((session) => {
      const [a] = ['a', 'b'].map((label) => session.repository(Tag).create({ label }));
      session.repository(Bill).create({ lines: [{ amount: 1 }], tags: [a] });
    });
    const session = t.db.session();
    const bills = session.repository(Bill);
    const bill = await bills.getOrThrow(1);
    bills.assign(
      bill,
      { lines: [{ amount: 2 }], tags: [2, { label: 'c' }] },
      { orphans: 'keep', createIfAbsent: { tags: 'label' } },
    );
    return { session, bills, bill };
  }

  test('show once it is loaded, and are stored once', async () => {
    const { session, bill } = await added();
    await session.load(bill, ['lines', 'tags']);
    expect(bill.lines.map(({ amount }) => amount)).toEqual([1, 2]);
    expect(bill.tags[1].label).toBe('b');
    await session.flush();
    expect(await stored()).toEqual(ALL);
    expect(bill.tags.map(({ label }) => label)).toEqual(['a', 'b', 'c']);
  });

  test('can be taken out again', async () => {
    const { session, bills, bill } = await added();
    await session.load(bill, ['lines', 'tags']);
    bills.assign(bill, { lines: [], tags: [] });
    await session.flush();
    expect(await stored()).toEqual([]);
    expect(await t.column(sql`select label from tag order by 1`)).toEqual(['a', 'b']);
  });

  test('are refused with a question that ends the message, if a name is misspelt', async () => {
    const { bills, bill } = await added();
    const data = { lines: [{ amuont: 3 }] } as never;
    expect(() => bills.assign(bill, data, { orphans: 'keep' })).toThrow(/Did you mean "amount"\?$/);
  });

  test('are copied', async () => {
    const { session, bill } = await added();
    const copy = await session.copy(bill);
    await session.flush();
    expect([await stored(), await stored(copy.id)]).toEqual([ALL, ALL]);
  });

  test('are discarded by refresh', async () => {
    const { session, bill } = await added();
    await session.refresh(bill);
    await session.flush();
    expect(await stored()).toEqual([1, 'a']);
  });

  test('go with a removed owner', async () => {
    const { session, bill } = await added();
    session.remove(bill);
    await session.flush();
    expect(await stored()).toEqual([]);
  });

  test('outlast a rollback of the transaction that loaded it', async () => {
    const { session, bill } = await added();
    await failure(
      session.transaction(async () => {
        await session.load(bill, ['lines', 'tags']);
        bill.lines.pop();
        await session.flush();
        throw new Error('undo');
      }),
    );
    await session.flush();
    expect(await stored()).toEqual(ALL);
  });

  test('outlast a failed flush whose hook loaded it', async () => {
    const { session, bill } = await added();
    beforeInsert = () => session.load(bill, ['lines', 'tags']);
    const twin = session.repository(Tag).create({ label: 'a' });
    expect((await failure(session.flush())).code).toBe('UNIQUE_VIOLATION');
    session.detach(twin);
    await session.flush();
    expect(await stored()).toEqual(ALL);
  });

  test.each(['before', 'between'])('are found again if it is loaded %s two calls', async (when) => {
    const { session, bills, bill } = await added();
    for (const amount of [1, 2]) {
      if (when === 'before' || amount === 2) await session.load(bill, ['fees']);
      bills.assign(bill, { fees: [{ tag: 1, amount }] }, { orphans: 'keep' });
    }
    await session.flush();
    expect(await t.column(sql`select amount from fee`)).toEqual([2]);
  });

  test('are found again in a new owner', async () => {
    const { session, bills } = await added();
    const bill = bills.create({});
    for (const amount of [1, 2]) bills.assign(bill, { fees: [{ tag: 1, amount }] }, { orphans: 'keep' });
    await session.flush();
    expect(await t.column(sql`select amount from fee`)).toEqual([2]);
  });

  test('are found again by a key that includes the owner', async () => {
    const { session, bills, bill } = await added();
    for (const amount of [1, 2]) bills.assign(bill, { fees: [{ tag: 1, amount }] }, { orphans: 'keep' });
    await session.flush();
    expect(await t.column(sql`select amount from fee`)).toEqual([2]);
  });
});
