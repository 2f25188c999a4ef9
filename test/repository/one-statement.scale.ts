import { Column, Entity, type Lazy, ManyToOne, OneToMany, PrimaryKey, sql } from 'sluice-orm';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';

@Entity('shelf')
class Shelf {
  @PrimaryKey('integer') id!: number;
  @Column('integer') floor!: number;
  @OneToMany(() => Box, 'shelf') boxes!: Lazy<Box[]>;
}

@Entity('box')
class Box {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Shelf) shelf!: Lazy<Shelf>;
  @OneToMany(() => Item, 'box') items!: Lazy<Item[]>;
}

@Entity('item')
class Item {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Box) box!: Lazy<Box>;
}

const t = useDatabase([Shelf, Box, Item], { create: false });

test('the plan of an include tree suits its size', { timeout: 60_000 }, async () => {
  for (const statement of [
    sql`create table shelf as select i as id, 1 as floor from generate_series(1, 10000) i`,
    sql`create table box as select i as id, 1 + i % 10000 as shelf_id from generate_series(1, 50000) i`,
    sql`create table item as select i as id, 1 + i / 3 as box_id from generate_series(1, 149999) i`,
    sql`alter table shelf add primary key (id)`,
    sql`create index box_shelf on box (shelf_id)`,
    sql`create index item_box on item (box_id)`,
    sql`analyze shelf, box, item`,
  ])
    await t.db.execute(statement);
  const shelves = t.db.session().repository(Shelf).query().include('boxes.items');

  const small = await shelves.orderBy({ id: 'asc' }).limit(20).explain();
  expect(small).toMatch(/box_shelf[^]*item_box/);
  expect(small).not.toMatch(/Seq Scan/);
  expect(await shelves.explain()).not.toMatch(/Nested Loop|JIT/);

  // The planner expects one shelf, and all come.
  await t.db.execute(sql`drop index box_shelf, item_box`);
  const floor = sql.property('floor');
  const misjudged = await shelves.where(sql`${floor} + 1 = 2 and ${floor} + 2 = 3`).explain();
  expect(misjudged).toMatch(/Seq Scan on shelf.* rows=1 /);
  expect(misjudged).not.toMatch(/Nested Loop/);
});
