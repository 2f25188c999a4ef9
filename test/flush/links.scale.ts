import {
  Column,
  Entity,
  type Generated,
  IntId,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  PrimaryKey,
  serialize,
  SoftDeletes,
  sql,
  TenantScoped,
  Unique,
  Version,
} from 'sluice-orm';
import { Archived, ArchivedRow, restoreArchived } from 'sluice-orm/extensions';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';
import { seededRandom } from '../support/random.js';

// Link entities and positions, together with other features and at length.

@Entity('shelf')
class Shelf extends mixin(Archived) {
  @PrimaryKey('varchar', { length: 5 }) room!: string;
  @PrimaryKey('integer') number!: number;
  @Column('varchar', { length: 5, nullable: true, unique: true }) label!: string | null;
  @ManyToMany(() => Crate, { positionColumn: 'place' }) crates!: Crate[];
  @ManyToMany(() => Crate, { through: () => Spot, positionColumn: 'place' }) spotted!: Crate[];
  @OneToMany(() => Spot, 'shelf') spots!: Spot[];
}

@Entity('crate')
class Crate {
  @PrimaryKey('integer') id!: number;
  @ManyToMany(() => Shelf, 'spotted', { orderBy: { number: 'desc' } }) shelves!: Shelf[];
}

@Entity('spot')
class Spot extends mixin(SoftDeletes) {
  @ManyToOne(() => Shelf, { primaryKey: true, onDelete: 'cascade' }) shelf!: Shelf;
  @ManyToOne(() => Crate, { primaryKey: true, onDelete: 'cascade' }) crate!: Crate;
  @Column('smallint', { max: 30_000 }) place!: Generated<number>;
  @Version() version!: number;
}

const PerTenant = TenantScoped.by('integer');

@Entity('menu')
class Menu {
  @PrimaryKey('integer') id!: number;
  @ManyToMany(() => Dish, { positionColumn: 'place' }) dishes!: Dish[];
}

@Entity('dish')
class Dish extends mixin(PerTenant) {
  @PrimaryKey('integer') id!: number;
  @ManyToMany(() => Dish, {
    through: () => Pairing,
    via: ['dish', 'side'],
    positionColumn: 'place',
    eager: true,
    hidden: true,
  })
  sides!: Dish[];
}

@Entity('pairing')
@Unique(['dish', 'side'])
class Pairing extends mixin(IntId, PerTenant) {
  @ManyToOne(() => Dish) dish!: Dish;
  @ManyToOne(() => Dish) side!: Dish;
  @Column('integer', { max: 3 }) place!: Generated<number>;
}

const { below } = seededRandom(18);
const KEY = { room: 'a', number: 1 };
const ids = (entities) => entities.map(({ id }) => id);
const upTo = (count) => Array.from({ length: count }, (_, i) => i + 1);

describe.each([...DIALECTS, 'pg-mem' as const])('links on %s', (engine) => {
  const t = useDatabase([Shelf, Crate, Spot, Menu, Dish, Pairing, ArchivedRow], { engine });
  const stored = (property) =>
    t.column(
      property === 'crates'
        ? sql`select crate_id from shelf_crates where shelf_number = 1 order by place, crate_id`
        : sql`select crate_id from spot where shelf_number = 1 and deleted_at is null order by place, crate_id`,
    );
  const seed = async (count, linked: number[]) => {
    await t.db
      .session()
      .repository(Crate)
      .insert(upTo(count).map((id) => ({ id })));
    await t.db.withSession((session) =>
      session.repository(Shelf).create({ ...KEY, crates: linked, spotted: linked }),
    );
  };

  test.each(['crates', 'spotted'] as const)(
    'Shelf.%s follows an array through random edits',
    async (property) => {
      await seed(12, []);
      let model: number[] = [];
      let session = t.db.session();
      for (let step = 0; step < (engine === 'pg-mem' ? 10 : 30); step++) {
        if (below(3) === 0) session = t.db.session();
        const shelf = session.reference(Shelf, KEY);
        const id = 1 + below(12);
        const kind = below(6);
        if (kind === 0) {
          session.link(shelf, property, id);
          model = [...new Set([...model, id])];
        } else if (kind === 1) {
          session.unlink(shelf, property, id);
          model = model.filter((each) => each !== id);
        } else {
          await session.load(shelf, property);
          for (let edits = 1 + below(4); edits > 0; edits--) {
            const member = 1 + below(12);
            model = model.filter((each) => each !== member);
            if (below(4) > 0) model.splice(below(kind === 2 ? 2 : model.length + 1), 0, member);
          }
          shelf[property] = model.map((each) => session.reference(Crate, each));
        }
        await session.flush();
        expect(await stored(property)).toEqual(model);
        if (Object.hasOwn(shelf, property)) expect(ids(shelf[property])).toEqual(model);
      }
    },
  );

  test('a long list takes one write for a move, and appends when its positions are used up', async () => {
    const count = engine === 'pg-mem' ? 25 : 300;
    await seed(count + 2, upTo(count));
    const session = t.db.session();
    const shelf = await session.load(session.reference(Shelf, KEY), ['crates', 'spotted']);
    for (const list of [shelf.crates, shelf.spotted]) list.splice(20, 0, list.pop()!);
    expect(await session.flush()).toMatchObject({ updated: 2, inserted: 0, linked: 0 });
    await t.db.execute(sql`update spot set place = 30000 where crate_id = ${count - 1}`);
    await t.db.withSession((other) => {
      for (const property of ['crates', 'spotted'] as const)
        other.link(other.reference(Shelf, KEY), property, [count + 2, 1, count + 1]);
    });
    const expected = [...ids(shelf.crates), count + 2, count + 1];
    expect([await stored('crates'), await stored('spotted')]).toEqual([expected, expected]);
  });

  test('findOrCreate() and rows that are created if absent are linked in order', async () => {
    await seed(2, [2]);
    const session = t.db.session();
    await session.findOrCreate(
      Shelf,
      { room: 'b', number: 2, label: 'x', spotted: [2, 1] },
      { on: ['label'] },
    );
    const shelf = await session.load(session.reference(Shelf, KEY), 'spotted');
    session
      .repository(Shelf)
      .assign(shelf, { spotted: [{ id: 3 }, { id: 2 }, { id: 1 }] }, { createIfAbsent: { spotted: 'id' } });
    await session.flush();
    expect([await stored('spotted'), ids(shelf.spotted)]).toEqual([
      [3, 2, 1],
      [3, 2, 1],
    ]);
    expect(await t.column(sql`select crate_id from spot where shelf_number = 2 order by place`)).toEqual([
      2, 1,
    ]);
    const crate = await t.db.session().repository(Crate).where({ id: 1 }).include('shelves').first();
    expect(crate!.shelves.map(({ number }) => number)).toEqual([2, 1]);
  });

  test('a move shows in changes(), and an archived owner comes back in order', async () => {
    await seed(3, [3, 1, 2]);
    const session = t.db.session();
    const shelf = await session.load(session.reference(Shelf, KEY), 'crates');
    shelf.crates.reverse();
    expect(Object.keys(session.changes(shelf))).toEqual(['crates']);
    await session.flush();
    session.remove(shelf);
    await session.flush();
    await t.db.withSession((other) => restoreArchived(other, Shelf, KEY));
    expect([await stored('crates'), await stored('spotted')]).toEqual([[2, 1, 3], []]);
  });

  test.each(['crates', 'spotted'] as const)(
    'Shelf.%s takes many appends at once, and drops cached reads on a move',
    async (property) => {
      await seed(8, []);
      const append = (id) =>
        t.db.withSession((session) => session.link(session.reference(Shelf, KEY), property, [id, 8]));
      await Promise.all(upTo(7).map(append));
      const order = await stored(property);
      expect([order.toSorted((a, b) => Number(a) - Number(b)), order[1]]).toEqual([upTo(8), 8]);
      const session = t.db.session();
      const read = async (from) =>
        (await from.repository(Shelf).where(KEY).include(property).cache({ ttl: 60_000 }).first())[property];
      (await read(session)).reverse();
      await session.flush();
      expect(ids(await read(t.db.session()))).toEqual(order.toReversed());
    },
  );

  test('tenants order their own members, and link no others', async () => {
    await t.db
      .session()
      .repository(Menu)
      .insert([{ id: 1 }]);
    for (const tenant of [1, 2])
      await t.db.withSession(
        (session) =>
          session.link(
            session.reference(Menu, 1),
            'dishes',
            upTo(5).map((id) => session.repository(Dish).create({ id: tenant * 10 + id })),
          ),
        { tenant },
      );
    const others = sql`select dish_id, place from menu_dishes where dish_id > 20 order by 1`;
    const before = await t.rows(others);
    const session = t.db.session({ tenant: 1 });
    const menu = await session.load(session.reference(Menu, 1), 'dishes');
    menu.dishes.reverse();
    await session.flush();
    expect(await t.column(sql`select dish_id from menu_dishes where dish_id < 20 order by place`)).toEqual([
      15, 14, 13, 12, 11,
    ]);
    expect(await t.rows(others)).toEqual(before);

    const [dish] = menu.dishes;
    dish.sides = [session.reference(Dish, 21)];
    expect(await failure(session.flush())).toMatchObject({ name: 'ForeignKeyViolationError' });
    dish.sides = menu.dishes.slice(1);
    expect((await failure(session.flush())).message).toMatch(
      /sides has more members than the column place has free positions/,
    );

    await t.db.withSession((admin) => admin.link(admin.reference(Dish, 21), 'sides', [23, 22]), {
      crossTenant: true,
    });
    expect(await t.column(sql`select tenant_id from pairing`)).toEqual([2, 2]);
    const loaded = await t.db.session({ tenant: 2 }).repository(Dish).getOrThrow(21);
    expect([ids(loaded.sides), serialize(loaded)]).toEqual([[23, 22], { id: 21, tenantId: 2 }]);
  });
});
