import { Check, Column, Index, ManyToOne, PrimaryKey, sql, Unique } from 'sluice-orm';
import { dumpableDatabase } from './dumps.js';
import { entity } from './entities.js';

/** A schema, and entities that ask for one of each change that has an online form. */
export const SHOP = `
  create table shop (id int primary key, code text not null, constraint shop_code_key unique (code));
  create table item (
    id int primary key, shop_id int not null, maker_id int, sku text not null, price int not null, label text, old text,
    constraint item_shop_fkey foreign key (shop_id) references shop, constraint item_sku_key unique (sku),
    constraint item_price_check check (price >= 0));
  create index item_label_idx on item (label);
  create index item_old_idx on item (old);
  insert into shop values (1, 'a');
  insert into item values (1, 1, 1, 'a', 1, 'one'), (2, 1, null, 'b', 2, 'two');`;

export const id = () => PrimaryKey('integer');

export function shopEntities() {
  const Shop = entity('shop', { id: id(), code: Column('text') }, {}, Unique(['code']));
  const Item = entity(
    'item',
    {
      id: id(),
      shop: ManyToOne(() => Shop, { onDelete: 'cascade', foreignKeyName: 'item_shop_fkey', index: false }),
      maker: ManyToOne(() => Shop, { nullable: true }),
      sku: Column('text'),
      price: Column('integer'),
      label: Column('text'),
      stock: Column('integer', { default: 0 }),
    },
    {},
    Unique(['shop', 'sku'], { name: 'item_sku_key' }),
    Check(sql`price > 0`, { name: 'item_price_check' }),
    Index(['label', 'price'], { name: 'item_label_idx' }),
  );
  const Review = entity('review', { id: id(), item: ManyToOne(() => Item) });
  return [Shop, Item, Review];
}

/** Partitions on two levels, one of them with a name that its indexes' names must shorten. */
export const EVENTS = `
  create table shop (id int primary key);
  create table event (id int primary key, shop_id int not null, kind text, size int not null) partition by range (id);
  create table event_1 partition of event for values from (0) to (10);
  create table event_2 partition of event for values from (10) to (20) partition by range (id);
  create table event_2_whose_name_is_nearly_as_long_as_the_server_allows_it partition of event_2 default;
  create index event_kind_idx on event (kind);
  insert into shop values (1);
  insert into event values (1, 1, 'a', 1), (11, 1, 'b', 2);`;

export function eventEntities() {
  const Shop = entity('shop', { id: id() });
  const Event = entity(
    'event',
    { id: id(), shop: ManyToOne(() => Shop), kind: Column('text'), size: Column('integer') },
    {},
    Unique(['id', 'size']),
    Check(sql`size > 0`),
    Index(['kind'], { name: 'event_kind_idx', where: sql`size > 1` }),
  );
  return [Shop, Event];
}

export const CONSENT = { allowDataLoss: true };

/** The dumps that an ordinary migration leaves on its way up, and then on its way down. */
export async function offlineDumps(script: string, entities: any[], options = {}) {
  const database = await dumpableDatabase('postgres', script);
  return database.with({ entities, ...options }, async ({ migrations }) => {
    await migrations.generate('change', CONSENT);
    await migrations.up();
    const up = await database.dump();
    await migrations.down(CONSENT);
    return { up, down: await database.dump() };
  });
}

/** A database with an online migration that is yet to run. */
export async function withOnlineMigration(script: string, entities: any[], options = {}) {
  const database = await dumpableDatabase('postgres', script);
  const written = await database.with({ entities, ...options }, (db) =>
    db.migrations.generate('change', { ...CONSENT, online: true }),
  );
  return { ...database, path: written!.path };
}
