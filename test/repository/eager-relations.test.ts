import {
  Column,
  connect,
  Entity,
  gt,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  MappingError,
  mixin,
  NotLoadedError,
  OneToMany,
  OneToOne,
  PrimaryKey,
  SoftDeletes,
  sql,
  Variant,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

@Entity('country', { cache: { ttl: 60_000 } })
class Country {
  @PrimaryKey('integer') id!: number;
  @Column('text', { unique: true }) code!: string;
  @ManyToMany(() => Label, { eager: true }) labels!: Label[];
}

@Entity('label')
class Label {
  @PrimaryKey('integer') id!: number;
  @Column('text', { default: 'plain' }) text!: string;
}

@Entity('maker')
class Maker extends mixin(SoftDeletes) {
  @PrimaryKey('integer') id!: number;
  @Column('text') name!: string;
  @ManyToOne(() => Country, { references: 'code', eager: true }) country!: Country;
  @OneToOne(() => Logo, 'maker', { eager: true }) logo!: Logo | null;
  @OneToMany(() => Product, 'maker') products!: Lazy<Product[]>;
}

@Entity('logo')
class Logo {
  @PrimaryKey('integer') id!: number;
  @OneToOne(() => Maker) maker!: Lazy<Maker>;
}

@Entity('product', { discriminator: 'kind' })
class Product {
  @PrimaryKey('integer') id!: number;
  @Column('text') kind!: string;
  @ManyToOne(() => Maker, { eager: true }) maker!: Maker;
  @OneToMany(() => Part, 'product', { eager: true, orderBy: { weight: 'desc' } }) parts!: Part[];
}

@Variant('tool')
class Tool extends Product {}

@Variant('toy')
class Toy extends Product {
  @ManyToOne(() => Label, { eager: true }) warning!: Label;
}

@Entity('part')
class Part {
  @PrimaryKey('integer') id!: number;
  @Column('integer') weight!: number;
  @ManyToOne(() => Product, { eager: true }) product!: Product;
}

@Entity('offer')
class Offer {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Product) product!: Lazy<Product>;
  @ManyToOne(() => Product, { nullable: true }) gift!: Lazy<Product> | null;
}

@Entity('person')
class Person {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Person, { nullable: true, eager: true }) boss!: Person | null;
  @ManyToMany(() => Club, { eager: true }) clubs!: Club[];
}

@Entity('club')
class Club {
  @PrimaryKey('integer') id!: number;
  @ManyToMany(() => Person, 'clubs', { eager: true }) members!: Person[];
}

const ids = (entities) => entities.map(({ id }) => id);
const outline = ({ maker, parts }) => [
  maker.name,
  maker.country.id,
  ids(maker.country.labels),
  maker.logo?.id,
  ids(parts),
];
const FIRST = ['Acme', 1, [1, 2], 1, [2, 3, 1]];
const SECOND = ['Bolt', 2, [], undefined, [4]];

describe.each(DIALECTS)('eager relations on %s', (engine) => {
  let sent = 0;
  const t = useDatabase([Country, Label, Maker, Logo, Product, Tool, Toy, Part, Offer, Person, Club], {
    engine,
    logger: ({ type }) => void (sent += Number(type === 'query')),
  });
  const statements = async (work) => ((sent = 0), await work(), sent);
  const fresh = <T extends object>(entity: new () => T) => t.db.session().repository(entity);

  beforeEach(() =>
    t.db.transaction(async () => {
      for (const values of [
        'label (id) values (1), (2), (3)',
        "country (id, code) values (1, 'SE'), (2, 'NO')",
        'country_labels (country_id, label_id) values (1, 1), (1, 2)',
        "maker (id, name, country_code) values (1, 'Acme', 'SE'), (2, 'Bolt', 'NO')",
        'logo (id, maker_id) values (1, 1)',
        "product (id, kind, maker_id, warning_id) values (1, 'tool', 1, null), (2, 'toy', 2, 3)",
        'part (id, weight, product_id) values (1, 10, 1), (2, 30, 1), (3, 20, 1), (4, 5, 2)',
        'offer (id, product_id, gift_id) values (1, 1, 2), (2, 2, 1)',
      ])
        await t.db.execute(sql`insert into ${sql.unsafe(values)}`);
    }),
  );

  test('they come with every kind of read, on PostgreSQL in its one statement', async () => {
    const sorted = () => fresh(Product).query().orderBy({ id: 'asc' });
    const reads = {
      all: () => sorted().all(),
      untracked: () => sorted().untracked().all(),
      page: async () => (await sorted().page({ page: 1, size: 5 })).items,
      cursorPage: async () => (await sorted().cursorPage({ size: 5 })).items,
      compute: async () =>
        (
          await sorted()
            .compute((row) => ({ n: row.parts.count() }))
            .all()
        ).map(({ entity }) => entity),
      from: () =>
        fresh(Product)
          .from(sql`select * from product`)
          .orderBy({ id: 'asc' })
          .all(),
      get: (products = fresh(Product)) => Promise.all([products.get(1), products.get(2)]),
      include: async () =>
        (await fresh(Offer).query().orderBy({ id: 'asc' }).include('product').all()).map(
          ({ product }) => product,
        ),
      cached: () => sorted().cache({ ttl: 60_000 }).all(),
    };
    for (const [name, read] of Object.entries(reads)) {
      let found;
      const cost = await statements(async () => (found = await read()));
      expect(found.map(outline), name).toEqual([FIRST, SECOND]);
      expect(found[1].warning.text, name).toBe('plain');
      if (engine === 'postgres') expect(cost, name).toBe(1);
    }
    expect(await statements(async () => expect(outline((await reads.cached())[0])).toEqual(FIRST))).toBe(0);

    const streamed = [];
    for await (const product of sorted().stream()) streamed.push(outline(product));
    expect(streamed).toEqual([FIRST, SECOND]);
    await t.db.transaction(async (session) => {
      const locked = await session.repository(Product).where({ id: 1 }).lock('update').one();
      expect(outline(locked)).toEqual(FIRST);
    });
  });

  test('an entity from the cache gets them too', async () => {
    await fresh(Country).get(1);
    const cost = await statements(async () =>
      expect(ids((await fresh(Country).get(1)).labels)).toEqual([1, 2]),
    );
    expect(cost).toBe(1);
  });

  test('what gives no entities pays nothing', async () => {
    const query = () => fresh(Part).where({ weight: gt(10) });
    expect(await statements(() => query().count())).toBe(1);
    expect(await statements(() => query().select('weight'))).toBe(1);
    const session = t.db.session();
    session.reference(Part, 1).weight = 11;
    expect((await session.plan()).map(({ text }) => text).join()).not.toMatch(/product/);
  });

  test('load gives them to the references that it fills, and a loop costs no more than one call', async () => {
    const session = t.db.session();
    const offers = await session.repository(Offer).query().orderBy({ id: 'asc' }).all();
    const first = await statements(() => session.load(offers[1], 'product'));
    if (engine === 'postgres') expect(first).toBe(1);
    expect(outline(offers[1].product)).toEqual(SECOND);
    expect(await statements(() => session.load(offers[0], 'product'))).toBe(0);
    expect(outline(offers[0].product)).toEqual(FIRST);

    const other = t.db.session();
    expect(outline(await other.load(other.reference(Product, 1), 'maker'))).toEqual(FIRST);
    const third = t.db.session();
    expect(outline(await third.load(third.reference(Product, 1), 'parts'))).toEqual(FIRST);
  });

  test('get completes an entity that was written, and costs nothing for one that is whole', async () => {
    const session = t.db.session();
    const parts = session.repository(Part);
    const part = parts.create({ id: 9, weight: 1, product: 2 });
    await session.flush();
    expect(await failure(() => part.product.maker)).toBeInstanceOf(NotLoadedError);
    await parts.get(9);
    expect(outline(part.product)).toEqual(['Bolt', 2, [], undefined, [4, 9]]);
    expect(await statements(() => parts.get(9))).toBe(0);
  });

  test('refresh follows the row to its new target, and completes new members', async () => {
    const session = t.db.session();
    const product = await session.repository(Product).getOrThrow(1);
    await t.db.execute(sql`update product set maker_id = 2`);
    await session.refresh(product);
    expect(outline(product)).toEqual(['Bolt', 2, [], undefined, [2, 3, 1]]);

    const { maker } = product;
    await session.load(maker, 'products');
    await t.db.execute(sql`insert into product (id, kind, maker_id) values (3, 'tool', 2)`);
    await session.refresh(maker);
    expect((maker.products as Product[]).map(({ parts }) => ids(parts))).toEqual([[2, 3, 1], [4], []]);
  });

  test('an include with options wins for its own parents, and the others get all members', async () => {
    const session = t.db.session();
    const products = session.repository(Product);
    const product = await products.where({ id: 1 }).include('parts', { limit: 1 }).one();
    expect(ids(product.parts)).toEqual([2]);
    await session.load(product, 'maker');
    expect(ids(product.parts)).toEqual([2]);
    expect(ids((await products.get(1)).parts)).toEqual([2, 3, 1]);

    const offer = await fresh(Offer)
      .where({ id: 2 })
      .include('product.parts', { where: { weight: gt(10) } })
      .include('gift')
      .one();
    expect([ids(offer.product.parts), ids(offer.gift.parts)]).toEqual([[], [2, 3, 1]]);
  });

  test('a target that the session may not see stays a reference, and is no error', async () => {
    await fresh(Maker).where({ id: 1 }).delete();
    const session = t.db.session();
    const { product } = await session.load(await session.repository(Offer).getOrThrow(1), 'product');
    for (const { maker } of [product, await fresh(Product).get(1), await fresh(Product).findOne({ id: 1 })])
      expect(await failure(() => maker.name)).toBeInstanceOf(NotLoadedError);
    expect(outline(await fresh(Product).where({ id: 1 }).withDeleted().one())).toEqual(FIRST);
  });

  test('circles end when every entity on them is whole', async () => {
    for (const statement of [
      'insert into person (id, boss_id) values (1, null), (2, 1), (3, 2), (4, 3), (5, null), (6, null)',
      'update person set boss_id = 3 where id = 1',
      'insert into club (id) values (1), (2)',
      'insert into person_clubs (person_id, club_id) values (1, 1), (5, 1), (5, 2), (6, 2)',
    ])
      await t.db.execute(sql.unsafe(statement));
    const session = t.db.session();
    for (const person of [
      await fresh(Person).get(4),
      await fresh(Person).findOne({ id: 4 }),
      await session.load(session.reference(Person, 4), 'boss'),
    ]) {
      const top = person.boss.boss.boss;
      expect(top.boss).toBe(person.boss);
      const last = top.clubs[0].members[1].clubs[1].members[1];
      expect([last.id, last.boss, ids(last.clubs)]).toEqual([6, null, [2]]);
    }
    const near = await fresh(Person).where({ id: 4 }).include('boss', { depth: 1 }).one();
    expect(await failure(() => near.boss.boss.boss)).toBeInstanceOf(NotLoadedError);
  });
});

test('eager must be true or false', async () => {
  @Entity('node')
  class Node extends mixin(IntId) {
    @ManyToOne(() => Node, { eager: 'yes' as never }) parent!: Node;
  }
  const error = await failure(connect({ url: 'sqlite::memory:', entities: [Node] }));
  expect(error).toBeInstanceOf(MappingError);
  expect(error.message).toContain('Node.parent: eager must be one of true, false');
});
