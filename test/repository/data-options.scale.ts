import {
  Column,
  Entity,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryKey,
  type Session,
  sql,
  Unique,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

@Entity('tag')
class Tag {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('varchar', { length: 20, unique: true }) label!: string;
  @Column('text', { nullable: true }) note!: string | null;
}
@Entity('product')
class Product {
  @PrimaryKey('varchar', { length: 20 }) sku!: string;
  @Column('text') name!: string;
  @ManyToOne(() => Tag, { nullable: true }) kind!: Tag | null;
  @ManyToMany(() => Tag) tags!: Tag[];
}
@Entity('basket')
class Basket {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('varchar', { length: 10 }) name!: string;
  @ManyToMany(() => Tag) tags!: Tag[];
  @OneToMany(() => Line, 'basket') lines!: Line[];
  @OneToMany(() => Note, 'basket') notes!: Note[];
  @OneToOne(() => Coupon, 'basket') coupon!: Coupon | null;
}
@Entity('line')
@Unique(['basket', 'product'])
class Line {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('integer') basketId!: number;
  @ManyToOne(() => Basket) basket!: Basket;
  @ManyToOne(() => Product) product!: Product;
}
@Entity('note')
class Note {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('varchar', { length: 20, unique: true }) body!: string;
  @ManyToOne(() => Basket, { nullable: true }) basket!: Basket | null;
}
@Entity('coupon')
class Coupon {
  @PrimaryKey('integer') id!: number;
  @OneToOne(() => Basket, { nullable: true }) basket!: Basket | null;
}
@Entity('folder')
class Folder {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @ManyToOne(() => Folder, { nullable: true }) parent!: Folder | null;
  @OneToMany(() => Folder, 'parent') subs!: Folder[];
}

describe.each(DIALECTS)('on %s', (engine) => {
  const t = useDatabase([Tag, Product, Basket, Line, Note, Coupon, Folder], { engine });
  const links = () =>
    t.column(sql`select label from basket_tags join tag on tag.id = tag_id order by basket_id, label`);
  const notes = () => t.rows(sql`select body, basket_id from note order by body`);
  const byLabel = { createIfAbsent: { tags: 'label' } } as const;

  /** Basket 1, with the tags a and b and the notes x and y. */
  async function stocked(...paths: ('tags' | 'notes' | 'lines' | 'coupon')[]) {
    await t.db.withSession((s: Session) => {
      s.repository(Basket).create({
        name: 'first',
        tags: [{ label: 'a', note: 'old' }, { label: 'b' }],
        notes: [{ body: 'x' }, { body: 'y' }],
      });
    });
    const session = t.db.session();
    const baskets = session.repository(Basket);
    const basket = await baskets.getOrThrow(1);
    if (paths.length > 0) await session.load(basket, paths);
    return { session, baskets, basket };
  }

  describe('createIfAbsent', () => {
    test('links a row that exists as it is, and makes the others, at any depth', async () => {
      const { session, baskets } = await stocked();
      await t.db.execute(sql`insert into product (sku, name) values ('p', 'Old')`);
      const basket = baskets.create(
        {
          name: 'second',
          tags: [{ label: 'a', note: 'new' }, { label: 'c' }, { label: 'c' }, { id: 2 }],
          lines: [
            { product: { sku: 'p', name: 'New', tags: [1] } },
            { product: { sku: 'q', name: 'Made', kind: { label: 'c' }, tags: [{ label: 'd' }] } },
          ],
        },
        {
          createIfAbsent: {
            tags: 'label',
            'lines.product': true,
            'lines.product.kind': 'label',
            'lines.product.tags': 'label',
          },
        },
      );
      await session.flush();
      expect(basket.tags.slice(0, 2).map(({ note }) => note)).toEqual(['old', null]);
      expect(basket.lines.map(({ product }) => product.name)).toEqual(['Old', 'Made']);
      expect(await links()).toEqual(['a', 'b', 'a', 'b', 'c']);
      expect(
        await t.rows(sql`select sku, name, label from product left join tag on tag.id = kind_id order by 1`),
      ).toEqual([
        ['p', 'Old', null],
        ['q', 'Made', 'c'],
      ]);
      expect(
        await t.column(sql`select label from product_tags join tag on tag.id = tag_id order by 1`),
      ).toEqual(['a', 'd']);
      expect((await session.flush()).statements).toBe(0);
    });

    test('sessions that race make each row once', async () => {
      await Promise.all(
        ['u', 'v', 'w', 'x'].map((name) =>
          t.db.withSession(
            (s) =>
              void s.repository(Basket).create({ name, tags: [{ label: 'a' }, { label: 'b' }] }, byLabel),
          ),
        ),
      );
      expect(await t.column(sql`select label from tag order by 1`)).toEqual(['a', 'b']);
      expect(await links()).toHaveLength(8);
    });

    test('a tree with given keys is refused with a remedy that works', async () => {
      const data = { id: 1, subs: [{ id: 2, subs: [{ id: 3 }] }] };
      const error = await failure(() => t.db.session().repository(Folder).create(data));
      expect(error.code).toBe('NOT_LOADED');
      expect(error.message).toMatch(
        /has a key, and so stands for a row that exists.*createIfAbsent: { .subs.: true, .subs\.subs.: true }/,
      );
      await t.db.withSession(
        (s) => void s.repository(Folder).create(data, { createIfAbsent: { subs: true, 'subs.subs': true } }),
      );
      expect(await t.rows(sql`select id, parent_id from folder order by 1`)).toEqual([
        [1, null],
        [2, 1],
        [3, 2],
      ]);
    });

    test('a child is found by a key with its owner in it, or is moved to its owner', async () => {
      const { session, baskets, basket } = await stocked('lines');
      const options = {
        createIfAbsent: { lines: ['basket', 'product'], 'lines.product': true, notes: 'body' },
      } as const;
      for (let i = 0; i < 2; i++) {
        baskets.assign(
          basket,
          { lines: [{ product: { sku: 'p', name: 'P' } }] },
          { ...options, orphans: 'keep' },
        );
        await session.flush();
      }
      expect(basket.lines).toHaveLength(1);
      baskets.create({ name: 'second', notes: [{ body: 'x' }, { body: 'z' }] }, options);
      await session.flush();
      expect(await notes()).toEqual([
        ['x', 2],
        ['y', 1],
        ['z', 2],
      ]);
      expect(await t.column(sql`select product_id from line`)).toEqual(['p']);
    });

    test('children that exist are moved to a row that is created if absent', async () => {
      await t.db.withSession(
        (s) =>
          void s.repository(Folder).create({ id: 5, subs: [{ id: 6 }] }, { createIfAbsent: { subs: true } }),
      );
      const session = t.db.session();
      const folders = session.repository(Folder);
      const loaded = await folders.getOrThrow(5);
      folders.create({ id: 1, subs: [{ id: 2, subs: [loaded, 6] }] }, { createIfAbsent: { subs: true } });
      await session.flush();
      expect(await t.rows(sql`select id, parent_id from folder order by 1`)).toEqual([
        [1, null],
        [2, 1],
        [5, 2],
        [6, 2],
      ]);
      expect(loaded.parent).toBe(await folders.get(2));
    });

    test('a row that nothing leads to any more is not made', async () => {
      const { session, baskets, basket } = await stocked('tags');
      session.remove(baskets.create({ name: 'gone', tags: [{ label: 'c' }] }, byLabel));
      baskets.assign(basket, { tags: [{ label: 'd' }] }, byLabel);
      baskets.assign(basket, { tags: [{ label: 'a' }, { label: 'e' }] }, byLabel);
      await session.flush();
      expect(await t.column(sql`select label from tag order by 1`)).toEqual(['a', 'b', 'e']);
      expect(await links()).toEqual(['a', 'e']);
    });

    test('outlasts a failed flush and a rollback', async () => {
      const session = t.db.session();
      const basket = session
        .repository(Basket)
        .create({ name: 'much too long', tags: [{ label: 'c' }] }, byLabel);
      expect((await failure(session.flush())).code).toBe('INVALID_VALUE');
      basket.name = 'short';
      await failure(
        session.transaction(async () => (await session.flush(), Promise.reject(new Error('undo')))),
      );
      await session.flush();
      expect(await links()).toEqual(['c']);
    });
  });

  describe('orphans', () => {
    test.each([
      [
        'delete',
        [
          ['x', 1],
          ['z', 1],
        ],
        ['a'],
      ],
      [
        'nullify',
        [
          ['x', 1],
          ['y', null],
          ['z', 1],
        ],
        ['a'],
      ],
      [
        'keep',
        [
          ['x', 1],
          ['y', 1],
          ['z', 1],
        ],
        ['a', 'b'],
      ],
    ] as const)('%s', async (orphans, stored, linked) => {
      const { session, baskets, basket } = await stocked('notes', 'tags');
      baskets.assign(basket, { notes: [{ id: 1 }, { body: 'z' }], tags: [1] }, { orphans });
      await session.flush();
      expect(await notes()).toEqual(stored);
      expect(await links()).toEqual(linked);
      expect(await t.column(sql`select label from tag order by 1`)).toEqual(['a', 'b']);
    });

    test('refuse fails the flush until the member is back, has moved, or gets another rule', async () => {
      const { session, baskets, basket } = await stocked('notes', 'tags');
      const y = basket.notes[1];
      baskets.assign(basket, { notes: [1] }, { orphans: 'refuse' });
      expect((await failure(session.flush())).code).toBe('ORPHAN_REFUSED');
      y.basket = baskets.create({ name: 'second' });
      baskets.assign(basket, { tags: [{ label: 'a' }] }, { ...byLabel, orphans: { tags: 'refuse' } });
      expect((await failure(session.flush())).message).toMatch(/Tag.*2.* was left out of Basket.tags/);
      baskets.assign(basket, { tags: [1] }, { orphans: 'nullify' });
      await session.flush();
      expect([await notes(), await links()]).toEqual([
        [
          ['x', 1],
          ['y', 2],
        ],
        ['a'],
      ]);
    });

    test('keep adds to collections that are not loaded, and leaves them so', async () => {
      const { session, baskets } = await stocked();
      await t.db.execute(sql`insert into note (body) values ('loose'), ('stray')`);
      session.clear();
      const basket = session.reference(Basket, 1);
      baskets.assign(basket, { notes: [3, { body: 'z' }], tags: [1, { label: 'c' }] }, { orphans: 'keep' });
      baskets.assign(
        basket,
        { notes: [{ body: 'stray' }, { body: 'zz' }], tags: [{ label: 'b' }, { label: 'd' }] },
        { orphans: 'keep', createIfAbsent: { notes: 'body', tags: 'label' } },
      );
      await session.flush();
      expect(await notes()).toEqual(['loose', 'stray', 'x', 'y', 'z', 'zz'].map((body) => [body, 1]));
      expect(await links()).toEqual(['a', 'b', 'c', 'd']);
      expect((await failure(() => basket.notes)).code).toBe('NOT_LOADED');
    });

    test('a rule outlasts a failed flush and a rollback', async () => {
      const { session, baskets, basket } = await stocked('notes');
      baskets.assign(basket, { name: 'much too long', notes: [1] }, { orphans: { notes: 'delete' } });
      await failure(session.flush());
      basket.name = 'short';
      await failure(
        session.transaction(async () => (await session.flush(), Promise.reject(new Error('undo')))),
      );
      await session.flush();
      expect(await notes()).toEqual([['x', 1]]);
    });

    test.each(['flush', 'rollback', 'refresh', 'assign'])(
      'a rule does not reach an edit after a %s',
      async (end) => {
        const { session, baskets, basket } = await stocked('notes');
        const drop = () => baskets.assign(basket, { notes: [1] }, { orphans: 'delete' });
        if (end === 'rollback')
          await failure(session.transaction(() => (drop(), Promise.reject(new Error('undo')))));
        else drop();
        if (end === 'refresh') await session.refresh(basket);
        if (end === 'assign') baskets.assign(basket, { notes: [1, 2] });
        if (end === 'flush') {
          basket.notes.push(session.reference(Note, 2));
          await session.flush();
        }
        basket.notes.pop();
        await session.flush();
        expect(await notes()).toEqual([
          ['x', 1],
          ['y', null],
        ]);
      },
    );

    test('a rule covers only the members that its call left out', async () => {
      const { session, baskets, basket } = await stocked('notes');
      baskets.assign(basket, { notes: [1] }, { orphans: 'delete' });
      basket.notes.pop();
      await session.flush();
      expect(await notes()).toEqual([['x', null]]);
    });

    test('the child of a one-to-one cannot be kept beside another', async () => {
      const { session, baskets, basket } = await stocked('coupon');
      const coupon = (id: number) => ({ coupon: session.repository(Coupon).create({ id }) });
      baskets.assign(basket, coupon(1), { orphans: 'keep' });
      await session.flush();
      const second = coupon(2);
      baskets.assign(basket, second, { orphans: 'keep' });
      expect((await failure(session.flush())).code).toBe('ORPHAN_REFUSED');
      baskets.assign(basket, second, { orphans: 'delete' });
      await session.flush();
      expect(await t.rows(sql`select id, basket_id from coupon`)).toEqual([[2, 1]]);
    });
  });

  test('a field stands for its relation', async () => {
    const { session } = await stocked();
    const line = session.repository(Line).create({ basketId: 1, product: { sku: 'p', name: 'P' } });
    await session.flush();
    expect(line.basket.name).toBe('first');
  });

  if (engine !== DIALECTS[0]) return;

  test('loaded holds the data to what the type says', async () => {
    const { session, baskets, basket } = await stocked();
    const lines = session.repository(Line);
    const product = { sku: 'p', name: 'P' };
    expect(
      (await failure(() => lines.create({ basket, product: 'other' }, { loaded: 'product' }))).message,
    ).toMatch(/only its key is known/);
    expect(
      (await failure(() => lines.create({ basketId: 1, product }, { loaded: 'basket' }))).message,
    ).toMatch(/does not give it/);
    expect((await failure(() => lines.create({ basket, product }, { loaded: 'basket.tags' }))).code).toBe(
      'NOT_LOADED',
    );
    expect(
      (
        await failure(() =>
          baskets.create({ name: 'n', tags: [{ label: 'c' }] }, { ...byLabel, loaded: 'tags' }),
        )
      ).message,
    ).toMatch(/it is an upsert/);
    expect(await session.plan()).toEqual([]);
    const line = lines.create({ basket, product }, { loaded: ['basket', 'product.tags'] });
    expect([line.basket.name, line.product.tags]).toEqual(['first', []]);
  });

  test('bad options and bad data are refused, and change nothing', async () => {
    const { session, baskets, basket } = await stocked('lines', 'tags');
    const refusal = async (data: any, options: any) =>
      (await failure(() => baskets.assign(basket, { name: 'other', ...data }, options))).message;
    expect(await refusal({}, 'keep')).toMatch(/options of assign\(\) must be an object/);
    expect(await refusal({}, { orphan: 'keep' })).toMatch(/no option .orphan/);
    expect(await refusal({}, { orphans: 'drop' })).toMatch(/orphans must be/);
    expect(await refusal({}, { orphans: { 'lines.product': 'keep' } })).toMatch(/paths of collections/);
    expect(await refusal({ lines: [] }, { orphans: 'nullify' })).toMatch(/Line.basket is not nullable/);
    expect(await refusal({}, { createIfAbsent: { tag: true } })).toMatch(/no mapped property/);
    expect(await refusal({}, { createIfAbsent: { name: true } })).toMatch(/is a column/);
    expect(await refusal({}, { createIfAbsent: { tags: 'note' } })).toMatch(/needs a unique key/);
    expect(
      await refusal(
        {},
        { createIfAbsent: { 'lines.product': true }, orphans: { 'lines.product.tags': 'delete' } },
      ),
    ).toMatch(/has no orphans/);
    expect(await refusal({ tags: [{ label: 'c' }, { note: 'n' }] }, byLabel)).toMatch(/tags\.1\.label/);
    expect(
      await refusal(
        { lines: [{ product: { sku: 'p', name: 'P', kind: { label: 'k' } } }] },
        { createIfAbsent: { 'lines.product': true } },
      ),
    ).toMatch(/lines\.0\.product\.kind would be written even if/);
    expect(await refusal({ notes: [{ body: 'z', basket: 9 }] }, { orphans: 'keep' })).toMatch(
      /has another basket/,
    );
    expect(await refusal({ createIfAbsent: { tags: 'label' } }, {})).toMatch(/is not a property/);
    expect(await session.plan()).toEqual([]);
  });

  test('create and assign still serve as callbacks', async () => {
    const session = t.db.session();
    const tags = session.repository(Tag);
    /* oxlint-disable typescript/unbound-method -- each call binds it */
    const [tag] = [{ label: 'a' }].map(tags.create, tags);
    Array.from([{ label: 'b' }], tags.create, tags);
    new Set([{ label: 'c' }]).forEach(tags.create, tags);
    /* oxlint-enable typescript/unbound-method */
    [{ label: 'd' }, { note: 'n' }].reduce(tags.assign.bind(tags), tag);
    await session.flush();
    expect(await t.column(sql`select label from tag order by 1`)).toEqual(['b', 'c', 'd']);
  });
});
