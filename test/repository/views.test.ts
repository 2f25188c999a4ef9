import {
  Column,
  connect,
  CriteriaError,
  Entity,
  gt,
  has,
  type Lazy,
  ManyToOne,
  MappingError,
  OneToMany,
  OneToOne,
  PrimaryKey,
  serialize,
  sql,
  UnsupportedError,
  View,
} from 'sluice-orm';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

@Entity('shop')
class Shop {
  @PrimaryKey('integer') id!: number;
  @OneToOne(() => Turnover, 'shop') turnover!: Lazy<Turnover | null>;
  @OneToMany(() => LiveSale, 'shop') liveSales!: Lazy<LiveSale[]>;
}

@Entity('sale')
class Sale {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Shop) shop!: Lazy<Shop>;
  @ManyToOne(() => Turnover, { name: 'shop_id' }) turnover!: Lazy<Turnover>;
  @Column('integer', { nullable: true }) amount!: number | null;
}

@View('turnover', { key: 'shop' })
class Turnover {
  @OneToOne(() => Shop) shop!: Lazy<Shop>;
  @Column('integer') top!: number;
}

@View('live_sale', { key: 'id' })
class LiveSale {
  @Column('integer') id!: number;
  @ManyToOne(() => Shop) shop!: Lazy<Shop>;
  @Column('integer', { nullable: true }) amount!: number | null;
}

@View('own_sale', { key: 'id' })
class OwnSale {
  @Column('integer') id!: number;
  @Column('integer', { role: 'tenant' }) shopId!: number;
  @Column('timestamptz', { nullable: true, role: 'deletedAt' }) voidedAt!: Date | null;
}

@Entity('receipt')
class Receipt {
  @PrimaryKey('integer') id!: number;
  @Column('integer', { role: 'tenant' }) shopId!: number;
  @ManyToOne(() => OwnSale) sale!: Lazy<OwnSale>;
}

/** Its key is neither unique nor required. */
@View('by_amount', { key: 'amount' })
class ByAmount {
  @Column('integer') amount!: number;
  @Column('integer') id!: number;
}

@View('takings')
class Takings {
  @ManyToOne(() => Shop) shop!: Lazy<Shop>;
  @Column('integer', { nullable: true }) amount!: number | null;
}

const schema = (time: string) => [
  'create table shop (id integer primary key)',
  `create table sale (id integer primary key, shop_id integer not null, amount integer, voided_at ${time})`,
  'create table receipt (id integer primary key, shop_id integer not null, sale_id integer not null)',
  'create view turnover as select shop_id, max(amount) as top from sale group by shop_id',
  'create view live_sale as select id, shop_id, amount from sale where voided_at is null',
  'create view own_sale as select id, shop_id, max(voided_at) as voided_at from sale group by id, shop_id',
  'create view by_amount as select amount, id from sale',
  'create view takings as select shop_id, amount from sale',
];

describe.each(DIALECTS)('a view on %s', (engine) => {
  const entities = [Shop, Sale, Receipt, Turnover, LiveSale, OwnSale, ByAmount, Takings];
  const t = useDatabase(entities, { engine, create: false });
  const run = async (...statements: string[]) => {
    for (const statement of statements) await t.db.execute(sql.unsafe(statement));
  };
  beforeAll(() => run(...schema(engine === 'postgres' ? 'timestamptz' : 'datetime')));
  beforeEach(() =>
    run(
      'delete from sale',
      'delete from shop',
      'insert into shop values (1), (2)',
      'insert into sale (id, shop_id, amount) values (1, 1, 10), (2, 1, 10), (3, 2, 30), (4, 2, null)',
    ),
  );

  test('is read like an entity, with relations from it and to it', async () => {
    const session = t.db.session();
    const [turnover] = await session
      .repository(Turnover)
      .where({ top: gt(10) })
      .include('shop.liveSales')
      .all();
    expect(turnover.shop.liveSales.map(({ id }) => id)).toEqual([3, 4]);
    expect(await session.repository(Turnover).get(2)).toBe(turnover);
    const sales = await session
      .repository(Sale)
      .where({ turnover: has({ top: 30 }) })
      .include('turnover')
      .all();
    expect(sales.map((sale) => sale.turnover)).toEqual([turnover, turnover]);
  });

  test('shows what a flush has changed as soon as it is read again', async () => {
    const session = t.db.session();
    const shops = session.repository(Shop).where({ id: 1 }).include('turnover');
    const { turnover } = await shops.one();
    const sale = await session.repository(Sale).getOrThrow(1);
    const reads = [
      () => session.repository(Turnover).get(1),
      () => session.repository(Turnover).query().all(),
      () => shops.one(),
      () => session.repository(Sale).query().include('turnover').all(),
      () => session.refresh(turnover!),
    ];
    for (const read of reads) {
      sale.amount!++;
      await session.flush();
      expect(turnover!.top).toBe(sale.amount! - 1);
      await read();
      expect(turnover!.top).toBe(sale.amount);
    }
    await run('delete from sale');
    expect(await session.repository(Turnover).get(1)).toBeNull();
  });

  test('is not served from the cache once a table has been written', async () => {
    const top = async () =>
      (await t.db.session().repository(Turnover).where({ shop: 1 }).cache({ ttl: 60_000 }).one()).top;
    expect(await top()).toBe(10);
    await run('update sale set amount = 11');
    expect(await top()).toBe(10);
    await t.db.cache.evict(Sale);
    expect(await top()).toBe(11);
    await t.db.session().repository(Sale).where({ id: 1 }).update({ amount: 12 });
    expect(await top()).toBe(12);
  });

  test('keeps to the tenant and to live rows, also as the target of a write', async () => {
    await run("update sale set voided_at = '2020-01-01 00:00:00' where id = 2");
    const session = t.db.session({ tenant: 1 });
    expect((await session.repository(OwnSale).query().all()).map(({ id }) => id)).toEqual([1]);
    session.repository(Receipt).create({ id: 1, sale: 1 } as never);
    await session.flush();
    session.repository(Receipt).create({ id: 2, sale: 3 } as never);
    expect(await failure(session.flush())).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
    expect(await t.column(sql`select sale_id from receipt`)).toEqual([1]);
  });

  test('refuses every write, though the database would take it', async () => {
    const data = { id: 9, shop: 1, amount: 1 };
    const writes = {
      create: (sales) => sales.create(data),
      insert: (sales) => sales.insert([data]),
      upsert: (sales) => sales.upsert(data),
      update: (sales) => sales.where({ id: 1 }).update({ amount: 0 }),
      delete: (sales) => sales.where({ id: 1 }).delete(),
      purge: (sales) => sales.where({ id: 1 }).purge(),
      remove: (sales, row) => sales.remove(row),
      restore: (sales, row) => sales.restore(row),
      edit: (sales, row) => void (row.amount = 0),
      move: (sales, row, shop) => shop.liveSales.push(row),
      reach: (sales, row, shop) => shop.liveSales.push(Object.assign(new LiveSale(), { id: 9 })),
    };
    for (const [name, write] of Object.entries(writes)) {
      const session = t.db.session();
      const sales = session.repository(LiveSale);
      const shop = await session.repository(Shop).where({ id: 2 }).include('liveSales').one();
      const error = await failure(async () => {
        await write(sales, await sales.get(1), shop);
        await session.flush();
      });
      expect(error, name).toBeInstanceOf(UnsupportedError);
      expect(error.message).toContain('LiveSale is a view');
    }
    expect(await t.column(sql`select amount from sale order by id`)).toEqual([10, 10, 30, null]);
  });

  test('is passed over when a row that it refers to is removed', async () => {
    const session = t.db.session();
    session.remove(
      await session.repository(Shop).where({ id: 1 }).include('turnover').include('liveSales').one(),
    );
    expect(await session.flush()).toMatchObject({ deleted: 1, statements: 1 });
  });

  test('fails rather than merge or lose rows whose key is NULL or shared', async () => {
    const reads = [
      (rows) => rows.find({ amount: 10 }),
      (rows) => rows.get(10),
      (rows) => rows.find({ id: 4 }),
      (rows) => rows.where({ amount: gt(0) }).cursorPage({ size: 1 }),
      async (rows) => [await rows.find({ id: 1 }), await rows.find({ id: 2 })],
    ];
    for (const read of reads) {
      const error = await failure(read(t.db.session().repository(ByAmount)));
      expect(error).toBeInstanceOf(MappingError);
      expect(error.message).toMatch(/ByAmount: .* key \(amount\)/);
    }
  });

  test('without a key gives every row, untracked, and none by key', async () => {
    const session = t.db.session();
    const takings = session.repository(Takings);
    const rows = await takings.query().orderBy({ amount: 'asc' }).include('shop').all();
    expect(rows.map(({ shop, amount }) => [shop.id, amount])).toEqual([
      [1, 10],
      [1, 10],
      [2, 30],
      [2, null],
    ]);
    expect(rows[0]).toBeInstanceOf(Takings);
    expect(rows[0]).not.toBe(rows[1]);
    expect(serialize(rows[0])).toMatchObject({ amount: 10, shop: { id: 1 } });
    expect(await takings.query().page({ page: 2, size: 3 })).toMatchObject({ total: 4, items: [{}] });
    expect(await takings.where({ amount: 10 }).count()).toBe(2);
    expect(await takings.where({ amount: 30 }).select('amount', 'shop.id')).toHaveLength(1);
    const error = await failure(takings.get(1));
    expect(error).toBeInstanceOf(CriteriaError);
    expect(error.message).toContain('Takings has no key');
  });
});

test('what a view cannot have is reported at connect', async () => {
  @View('loose')
  class Loose {
    @Column('text', { lazy: true }) body!: string;
  }
  @View('odd', { key: ['month', 'yaer'] })
  class Odd {
    @Column('text', { nullable: true }) month!: string;
    @Column('integer', { index: true }) year!: number;
    @ManyToOne(() => Loose, { onDelete: 'cascade' }) loose!: Loose;
  }
  const { message } = await failure(connect({ url: 'sqlite::memory:', entities: [Loose, Odd] }));
  for (const part of [
    'Remove lazy',
    'cannot be nullable',
    'yaer',
    'only a materialized view',
    'Loose has no key',
    'no foreign keys',
  ])
    expect(message).toContain(part);
});
