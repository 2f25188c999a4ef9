import {
  Audited,
  changedSince,
  Column,
  connect,
  Embedded,
  Entity,
  type Generated,
  gt,
  has,
  Immutable,
  IntId,
  lastChanged,
  type Lazy,
  ManyToOne,
  mixin,
  newest,
  oldest,
  OneToMany,
  parseCriteria,
  serialize,
  sql,
  Timestamps,
  UuidId,
  Variant,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database.js';

describe('a relation in a base class', () => {
  @Entity('owner')
  class Owner extends IntId {}
  class Owned extends IntId {
    @ManyToOne(() => Owner) owner!: Lazy<Owner>;
  }
  @Entity('car')
  class Car extends Owned {}
  @Entity('boat')
  class Boat extends mixin(Owned) {}
  const t = useDatabase([Owner, Car, Boat]);

  test('belongs to each entity that inherits it', async () => {
    await t.db.withSession((session) => {
      const owner = session.repository(Owner).create({});
      for (const each of [Car, Boat]) session.repository(each).create({ owner });
    });
    expect(await t.column(sql`select owner_id from car union all select owner_id from boat`)).toEqual([1, 1]);
  });
});

describe('mixins', () => {
  class Named {
    @Column('text') name = 'unnamed';
    get shout() {
      return this.name.toUpperCase();
    }
  }
  @Entity('post')
  class Post extends mixin(IntId, Timestamps, Audited.by('integer'), Named, (false as boolean) && UuidId) {}
  @Entity('receipt')
  @Immutable({ except: ['note'] })
  class Receipt extends mixin(UuidId, Audited) {
    @Column('integer') total!: number;
    @Column('text', { nullable: true }) note!: string | null;
  }
  const t = useDatabase([Post, Receipt]);
  const as = (actor, work) => t.db.withSession((session) => work(session.repository(Post)), { actor });

  test('bring fields, initial values and methods', async () => {
    const post = await as('7', (posts) => posts.create({}));
    expect(post).toMatchObject({
      id: 1,
      name: 'unnamed',
      createdById: 7,
      updatedById: 7,
      updatedAt: post.createdAt,
    });
    expect((await as(7, (posts) => posts.getOrThrow(1))).shout).toBe('UNNAMED');
  });

  test.each([
    ['an edit', async (posts) => ((await posts.getOrThrow(1)).name = 'x')],
    ['an upsert', (posts) => posts.upsert({ id: 1, name: 'x' })],
    ['a set-based update', (posts) => posts.where({ id: 1 }).update({ name: 'x' })],
  ])('stamp time and actor on %s', async (_, change) => {
    await as(1, (posts) => posts.create({}));
    await as(2, change);
    expect(await t.rows(sql`select created_by_id, updated_by_id, updated_at > created_at from post`)).toEqual(
      [[1, 2, true]],
    );
  });

  test('come with orders and criteria', async () => {
    for (const name of ['a', 'b', 'c']) await as(1, (posts) => posts.create({ name }));
    const b = await as(1, async (posts) => Object.assign(await posts.getOrThrow(2), { name: 'B' }));
    const names = async (query) => (await query.all()).map((post) => post.name).join('');
    const posts = t.db.session().repository(Post);
    expect(
      await Promise.all([newest, oldest, lastChanged].map((order) => names(posts.query().orderBy(order)))),
    ).toEqual(['cBa', 'aBc', 'Bca']);
    expect(await names(posts.where(changedSince(b.updatedAt)))).toBe('B');
  });

  test('refuse an actor of the wrong type', async () => {
    await expect(
      t.db.withSession((session) => session.repository(Receipt).create({ total: 1 }), { actor: 'ada' }),
    ).rejects.toThrow(/actor must be a UUID/);
  });

  test('an immutable row changes on no path', async () => {
    const session = t.db.session();
    const receipts = session.repository(Receipt);
    const receipt = receipts.create({ total: 1 });
    await session.flush();
    await expect(receipts.where({ id: receipt.id }).update({ total: 2 })).rejects.toThrow(/cannot change/);
    receipt.total = 2;
    await expect(session.flush()).rejects.toThrow(/Receipt.total cannot change/);
    receipt.total = 1;
    receipts.upsert({ id: receipt.id, total: 3, note: 'x' });
    await session.flush();
    expect(await t.rows(sql`select total, note from receipt`)).toEqual([[1, 'x']]);
  });
});

describe('single-table inheritance', () => {
  @Entity('payer')
  class Payer extends mixin(IntId) {
    @OneToMany(() => Payment, 'payer') payments!: Payment[];
    @ManyToOne(() => Card, { nullable: true }) favourite!: Lazy<Card> | null;
  }
  @Entity('payment', { discriminator: 'kind' })
  abstract class Payment extends mixin(IntId) {
    @Column('text') kind!: Generated<string>;
    @Column('integer') amount!: number;
    @ManyToOne(() => Payer) payer!: Lazy<Payer>;
  }
  @Variant('card')
  class Card extends Payment {
    @Column('text') last4!: string;
    @Column('integer', { default: 1 }) instalments!: Generated<number>;
  }
  @Variant('gift')
  class GiftCard extends Card {}
  @Variant('transfer')
  class Transfer extends Payment {
    @Column('text') iban!: string;
  }
  const t = useDatabase([Payer, Payment]);
  beforeEach(() =>
    t.db.withSession((session) => {
      const payer = session
        .repository(Payer)
        .create({ payments: [{ kind: 'transfer', amount: 1, iban: 'DE' } as any] });
      payer.favourite = session.repository(Card).create({ payer, amount: 2, last4: '1234' });
      session.add(Object.assign(new GiftCard(), { payer, amount: 3, last4: '0000' }));
    }),
  );
  const byAmount = (session, entityClass) =>
    session.repository(entityClass).query().orderBy({ amount: 'asc' }).all();

  test('gives each row its class, with its own properties only', async () => {
    const session = t.db.session();
    const all = await byAmount(session, Payment);
    expect(all.map((each) => each.constructor)).toEqual([Transfer, Card, GiftCard]);
    expect(Object.keys(all[0])).toEqual(['id', 'kind', 'amount', 'payer', 'iban']);
    expect(await byAmount(session, Card)).toEqual(all.slice(1));
    expect(await session.repository(Card).get(all[0].id)).toBeNull();
    expect(await session.plan()).toEqual([]);
    expect(await t.rows(sql`select kind, last4, instalments, iban from payment order by amount`)).toEqual([
      ['transfer', null, null, 'DE'],
      ['card', '1234', 1, null],
      ['gift', '0000', 1, null],
    ]);
  });

  test('turns a reference into its variant when it is loaded', async () => {
    const session = t.db.session();
    const payer = await session.repository(Payer).getOrThrow(1);
    const { favourite } = payer;
    await session.load(payer, 'favourite');
    expect([favourite instanceof Card, (favourite as Card).last4]).toEqual([true, '1234']);
    (favourite as Card).last4 = '9999';
    expect(await session.flush()).toMatchObject({ updated: 1 });
  });

  test('confines direct writes to the variant', async () => {
    const session = t.db.session();
    const [transfer] = await byAmount(session, Transfer);
    expect(
      await session
        .repository(Card)
        .where({ amount: gt(0) })
        .update({ amount: 9 }),
    ).toBe(2);
    await session.repository(Card).insert([{ payer: 1, amount: 4, last4: '4444' }]);
    expect(await session.repository(Card).count()).toBe(3);
    session.repository(Card).upsert({ id: transfer.id, payer: 1, amount: 5, last4: '5555' });
    expect(await failure(session.flush())).toMatchObject({ code: 'UNIQUE_VIOLATION' });
  });

  test.each([
    [
      'a missing value of the variant',
      (s) => s.repository(Card).create({ payer: 1, amount: 1 }),
      /last4 is required/,
    ],
    [
      "a sibling's property",
      (s) => s.repository(Card).create({ payer: 1, amount: 1, last4: '1', iban: 'x' }),
      /not a property of Card/,
    ],
    [
      "a reference to another variant's row",
      async (s) => s.remove(s.reference(Card, (await byAmount(t.db.session(), Transfer))[0].id)),
      /is a Transfer, not a Card/,
    ],
    ['no variant', (s) => s.repository(Payment).create({ payer: 1, amount: 1 }), /must name a variant/],
    ['a change of variant', async (s) => ((await byAmount(s, Card))[0].kind = 'gift'), /cannot change/],
    [
      'another variant in a relation',
      async (s) => ((await s.repository(Payer).getOrThrow(1)).favourite = (await byAmount(s, Transfer))[0]),
      /must be an entity of Card/,
    ],
    [
      'an unknown value in a row',
      async (s) => (await s.execute(sql`update payment set kind = 'cash'`), byAmount(s, Payment)),
      /kind is \[hidden\] in a row/,
    ],
  ])('refuses %s', async (_, work, message) => {
    await expect(t.db.withSession(work)).rejects.toThrow(message);
  });

  test('needs a discriminator', async () => {
    @Entity('base')
    class Base extends mixin(IntId) {}
    @Variant('a')
    class Sub extends Base {}
    await expect(connect({ url: t.url, entities: [Sub] })).rejects.toThrow(/discriminator/);
  });
});

describe('value objects', () => {
  class Point {
    @Column('double') x!: number;
  }
  class Address {
    @Column('text') city!: string;
    @Column('text', { nullable: true }) zip!: string | null;
    @Embedded(() => Point, { nullable: true }) point!: Point | null;
    label() {
      return `${this.zip} ${this.city}`;
    }
  }
  @Entity('shop')
  class Shop extends mixin(IntId) {
    @Embedded(() => Address) address!: Address;
    @Embedded(() => Address, { prefix: 'bill_', nullable: true }) billing!: Address | null;
  }
  const t = useDatabase([Shop]);
  const stored = () =>
    t.rows(sql`select address_city, address_zip, address_point_x, bill_city, bill_zip from shop order by id`);
  beforeEach(() =>
    t.db.withSession((session) => {
      session.repository(Shop).create({ address: { city: 'Oslo', zip: '1', point: { x: 5 } } });
      session.repository(Shop).create({ address: { city: 'Bern' }, billing: { city: 'Rome', zip: '2' } });
    }),
  );

  test('come back as instances, or as null', async () => {
    const session = t.db.session();
    const [a, b] = await session.repository(Shop).query().orderBy({ id: 'asc' }).all();
    expect([
      a.address.label(),
      a.address.point instanceof Point,
      a.billing,
      b.address.point,
      b.billing!.label(),
    ]).toEqual(['1 Oslo', true, null, null, '2 Rome']);
    expect(serialize(a)).toEqual({
      id: 1,
      address: { city: 'Oslo', zip: '1', point: { x: 5 } },
      billing: null,
    });
    expect(await session.plan()).toEqual([]);
  });

  test('are saved when changed in place, replaced or set to null', async () => {
    await t.db.withSession(async (session) => {
      const shops = session.repository(Shop);
      const [a, b] = await shops.query().orderBy({ id: 'asc' }).all();
      shops.assign(a, { address: { city: 'Pisa' }, billing: { city: 'Lyon' } });
      b.address.zip = '3';
      b.billing = null;
      await session.flush();
      expect(await session.plan()).toEqual([]);
    });
    expect(await stored()).toEqual([
      ['Pisa', null, null, 'Lyon', null],
      ['Bern', '3', null, null, null],
    ]);
  });

  test('go back with a rollback', async () => {
    const session = t.db.session();
    const shop = await session.repository(Shop).getOrThrow(2);
    expect(
      (
        await failure(
          session.transaction(async () => {
            shop.address.city = 'x';
            shop.billing = null;
            await session.flush();
            throw new Error('stop');
          }),
        )
      ).message,
    ).toBe('stop');
    expect([shop.address.city, shop.billing!.label(), await session.plan()]).toEqual(['Bern', '2 Rome', []]);
  });

  test('can be queried', async () => {
    const shops = t.db.session().repository(Shop);
    const ids = async (criteria) =>
      (
        await shops
          .where(criteria)
          .orderBy({ address: { city: 'asc' } })
          .all()
      ).map(({ id }) => id);
    expect(await ids({})).toEqual([2, 1]);
    expect(await ids({ address: has({ point: has({ x: gt(1) }) }) })).toEqual([1]);
    expect(await ids({ billing: null })).toEqual([1]);
    expect(await ids({ billing: (await shops.getOrThrow(2)).billing })).toEqual([2]);
    expect(
      await ids(parseCriteria(Shop, { address: { city: 'Oslo' } }, { allow: ['address.city'] })),
    ).toEqual([1]);
    expect(await shops.where({ id: 1 }).select('address.city')).toEqual([{ address: { city: 'Oslo' } }]);
    expect(await shops.query().aggregate({ x: { max: 'address.point.x' } })).toEqual({ x: 5 });
  });

  test('are written whole by upserts, inserts and updates', async () => {
    await t.db.withSession(async (session) => {
      const shops = session.repository(Shop);
      shops.upsert({ id: 1, address: { city: 'Graz' } });
      await shops.where({ id: 2 }).update({ billing: null });
      await shops.insert([{ address: { city: 'Kiel' }, billing: { city: 'Ulm' } }]);
    });
    expect(await stored()).toEqual([
      ['Graz', null, null, null, null],
      ['Bern', null, null, null, null],
      ['Kiel', null, null, 'Ulm', null],
    ]);
  });

  test('have required fields even where they may be null as a whole', async () => {
    await expect(
      t.db.withSession((session) =>
        session.repository(Shop).create({ address: { city: 'a' }, billing: { zip: '1' } }),
      ),
    ).rejects.toThrow(/billing.city is required/);
  });
});
