import {
  Column,
  connect,
  describeEntity,
  Embedded,
  Entity,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  type NamingStrategy,
  parseCriteria,
  PrimaryKey,
  schemaFor,
  SoftDeletes,
  sql,
  Timestamps,
} from 'sluice-orm';
import { ArchivedRow, Attachment } from 'sluice-orm/extensions';
import { createTestDatabase } from 'sluice-orm/testing';
import { describe, expect, test } from 'vitest';
import { DIALECTS, testIf, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';

class GeoPoint {
  @Column('integer') northOf!: number;
}
class Address {
  @Column('text') streetName!: string;
  @Column('text', { name: 'zip' }) postalCode!: string;
  @Embedded(() => GeoPoint) geoPoint!: GeoPoint;
}
@Entity()
class SalesRegion {
  @PrimaryKey('integer') countryId!: number;
  @PrimaryKey('integer') localNo!: number;
}
@Entity()
class PriceTag extends mixin(IntId) {}
@Entity()
class ShopOrder extends mixin(IntId, Timestamps, SoftDeletes) {
  @Column('enum', { values: ['open'] }) payState!: 'open';
  @Embedded(() => Address) shipTo!: Address;
  @Embedded(() => GeoPoint, { prefix: 'from_' }) origin!: GeoPoint;
  @ManyToOne(() => PriceTag) mainTag!: Lazy<PriceTag>;
  @ManyToOne(() => SalesRegion) homeRegion!: Lazy<SalesRegion>;
  @ManyToMany(() => PriceTag) otherTags!: Lazy<PriceTag[]>;
  @ManyToMany(() => ShopOrder) seeAlso!: Lazy<ShopOrder[]>;
}
const SHOP = [SalesRegion, PriceTag, ShopOrder];

/** The columns of each table, as the database has them. */
async function storedUnder(naming, entities: any[] = SHOP) {
  const kit = await createTestDatabase({ engine: 'sqlite::memory:', entities, naming });
  const rows = await kit.db.execute(
    sql`select t.name, group_concat(c.name, ' ') as columns from sqlite_schema t, pragma_table_info(t.name) c
        where t.type = 'table' and t.name not like 'sqlite%' group by 1`,
  );
  await kit.close();
  return Object.fromEntries(rows.map(({ name, columns }) => [name, columns]));
}

const upper = (name: string) => name.replace(/(?<=[a-z])(?=[A-Z])/g, '_').toUpperCase();

describe('default names', () => {
  test('are snake_case unless a naming is given', async () => {
    const stored = await storedUnder(undefined);
    expect(stored).toEqual({
      sales_region: 'country_id local_no',
      price_tag: 'id',
      shop_order:
        'id created_at updated_at deleted_at pay_state ship_to_street_name ship_to_zip ship_to_geo_point_north_of from_north_of main_tag_id home_region_country_id home_region_local_no',
      shop_order_other_tags: 'shop_order_id price_tag_id',
      shop_order_see_also: 'shop_order_id see_also_id',
    });
    expect(await storedUnder('snake_case')).toEqual(stored);
    expect(await storedUnder({})).toEqual(stored);
  });

  test('can be camelCase', async () => {
    expect(await storedUnder('camelCase')).toEqual({
      salesRegion: 'countryId localNo',
      priceTag: 'id',
      shopOrder:
        'id createdAt updatedAt deletedAt payState shipToStreetName shipToZip shipToGeoPointNorthOf from_northOf mainTagId homeRegionCountryId homeRegionLocalNo',
      shopOrderOtherTags: 'shopOrderId priceTagId',
      shopOrderSeeAlso: 'shopOrderId seeAlsoId',
    });
  });

  test('that are put together pass through a function for columns', async () => {
    expect(await storedUnder({ column: upper })).toMatchObject({
      shop_order:
        'ID CREATED_AT UPDATED_AT DELETED_AT PAY_STATE SHIP_TO_STREET_NAME SHIP_TO_ZIP SHIP_TO_GEO_POINT_NORTH_OF FROM_NORTH_OF MAIN_TAG_ID HOME_REGION_COUNTRY_ID HOME_REGION_LOCAL_NO',
      shop_order_other_tags: 'SHOP_ORDER_ID PRICE_TAG_ID',
    });
  });

  test('each have a function of their own', async () => {
    const naming: NamingStrategy = {
      table: (name) => `${name}s`,
      foreignKeyColumn: (property, column) => `${property}$${column}`,
      embeddedColumn: (prefix, property) => `${prefix}/${property}`,
      joinTable: (table, property, target) => `${table}+${property}+${target}`,
      joinColumn: (table, column) => `${table}#${column}`,
    };
    expect(await storedUnder(naming)).toMatchObject({
      ShopOrders:
        'id created_at updated_at deleted_at pay_state shipTo/streetName shipTo/zip shipToGeoPoint/northOf from_/northOf mainTag$id homeRegion$country_id homeRegion$local_no',
      'ShopOrders+otherTags+PriceTags': 'ShopOrders#id PriceTags#id',
    });
  });

  test('cover polymorphic relations and value objects in JSON', async () => {
    const Remark = entity('remark', {
      id: PrimaryKey('integer'),
      aboutWhat: ManyToOne(() => ({ tag: PriceTag })),
      seenAt: Embedded(() => GeoPoint, { json: true }),
    });
    expect((await storedUnder('camelCase', [PriceTag, Remark])).remark).toBe(
      'id aboutWhatType aboutWhatId seenAt',
    );
  });

  test("leave the extensions' tables as they are", async () => {
    const stored = await storedUnder(undefined, [Attachment, ArchivedRow]);
    expect(stored.sluice_attachment).toBe('id owner_table owner_key tenant kind details created_at');
    expect(await storedUnder({ column: upper, table: upper }, [Attachment, ArchivedRow])).toEqual(stored);
  });

  test('are described under the naming that is given', () => {
    const { table, properties } = describeEntity(SalesRegion, { naming: 'camelCase' });
    expect([table, ...properties.flatMap(({ columns }) => columns)]).toEqual([
      'salesRegion',
      'countryId',
      'localNo',
    ]);
    expect(describeEntity(SalesRegion).table).toBe('sales_region');
  });

  test.each([
    ['camelcase', `naming must be 'snake_case', 'camelCase' or functions`],
    [null, 'naming must be'],
    [{ columns: upper }, 'naming has no option "columns"'],
    [{ table: 'plural' }, 'naming.table needs a function'],
    [{ column: () => undefined }, 'naming.column("countryId") gave undefined'],
    [{ column: () => 'same' }, 'has the same column'],
  ])('refuse a bad naming (%#)', async (naming, message) => {
    await expect(connect({ url: 'sqlite::memory:', entities: SHOP, naming } as never)).rejects.toThrow(
      message,
    );
  });
});

describe('what knows no database', () => {
  const id = () => PrimaryKey('integer', { generated: 'identity' });
  const required = (entityClass) => schemaFor(entityClass, 'create').jsonSchema().required;

  test.each([
    ['camelCase', 'slotNo', ['show', 'tag']],
    [{ column: upper }, 'SLOT_NO', ['show', 'tag']],
    [{ column: (name: string) => `c_${name}` }, 'c_slotNo', ['show', 'tag', 'slotNo']],
  ])('takes a positionColumn as the naming spells it (%#)', async (naming, positionColumn, needed) => {
    const Show = entity('show', {
      id: id(),
      tags: ManyToMany(() => PriceTag, { through: () => Slot, positionColumn }),
    });
    const Slot = entity('slot', {
      show: ManyToOne(() => Show, { primaryKey: true }),
      tag: ManyToOne(() => PriceTag, { primaryKey: true }),
      slotNo: Column('integer'),
    });
    expect((await storedUnder(naming, [Show, Slot, PriceTag])).slot).toContain(positionColumn);
    expect(await schemaFor(Show, 'update').parse({})).toEqual({});
    expect(() => parseCriteria(Show, '{"id":1}', { allow: ['id'] })).not.toThrow();
    expect(required(Slot)).toEqual(needed);
  });

  test('sees that a field shares the column that a relation names', () => {
    const [snake, camel] = ['main_tag_id', 'mainTagId'].map((name) =>
      entity('item', {
        id: id(),
        mainTagId: Column('integer', { default: 1 }),
        mainTag: ManyToOne(() => PriceTag, { name }),
      }),
    );
    expect(describeEntity(camel).properties).toEqual(describeEntity(snake).properties);
    expect(required(camel)).toEqual(required(snake));
  });

  test('takes columns that only snake_case would confuse', () => {
    const Item = entity('item', {
      id: id(),
      oldCode: Column('text', { name: 'item_code' }),
      itemCode: Column('text'),
    });
    expect(required(Item)).toEqual(['oldCode', 'itemCode']);
  });

  test('keeps apart columns that differ only in their spelling', () => {
    const Item = entity('item', {
      id: id(),
      label: Column('text', { name: 'tagId' }),
      tag: ManyToOne(() => PriceTag),
    });
    expect(describeEntity(Item).properties.flatMap(({ columns }) => columns)).toEqual([
      'id',
      'tagId',
      'tag_id',
    ]);
  });
});

describe.each(DIALECTS)('a naming on %s', (engine) => {
  const t = useDatabase([], { engine, create: false });
  const script = (text: string) =>
    t.db.executeScript(engine === 'mariadb' ? text.replaceAll('"', '`') : text);

  test('fits tables as Prisma makes them, without a name on any column', async () => {
    await script(`
      create table "User" ("id" int not null, "fullName" varchar(80) not null, constraint "User_pkey" primary key ("id"));
      create table "BlogPost" ("id" int not null, "mainAuthorId" integer not null, constraint "BlogPost_pkey" primary key ("id"),
        constraint "BlogPost_mainAuthorId_fkey" foreign key ("mainAuthorId") references "User" ("id") on delete restrict on update cascade);
      create index "BlogPost_mainAuthorId_idx" on "BlogPost" ("mainAuthorId");
      create table "_BlogPostToUser" ("A" integer not null, "B" integer not null, constraint "_BlogPostToUser_AB_pkey" primary key ("A", "B"),
        constraint "_BlogPostToUser_A_fkey" foreign key ("A") references "BlogPost" ("id") on delete cascade on update cascade,
        constraint "_BlogPostToUser_B_fkey" foreign key ("B") references "User" ("id") on delete cascade on update cascade);
      create index "_BlogPostToUser_B_index" on "_BlogPostToUser" ("B")`);
    @Entity()
    class User {
      @PrimaryKey('integer') id!: number;
      @Column('varchar', { length: 80 }) fullName!: string;
    }
    @Entity()
    class BlogPost {
      @PrimaryKey('integer') id!: number;
      @ManyToOne(() => User, { onDelete: 'restrict' }) mainAuthor!: Lazy<User>;
      @ManyToMany(() => User) readers!: Lazy<User[]>;
    }
    const naming: NamingStrategy = {
      table: (className) => className,
      column: (property) => property,
      joinTable: (table, _, target) => `_${[table, target].sort().join('To')}`,
      joinColumn: (table, _, other) => (table < other ? 'A' : 'B'),
    };
    await t.with({ entities: [User, BlogPost], naming }, async (db) => {
      expect(await db.schema.diff()).toEqual([]);
      await db.withSession((session) => {
        const ada = session.repository(User).create({ id: 7, fullName: 'Ada' });
        session.repository(BlogPost).create({ id: 1, mainAuthor: ada, readers: [ada] });
      });
      const [post] = await db.session().repository(BlogPost).query().include(['mainAuthor', 'readers']).all();
      expect([post.mainAuthor.fullName, post.readers.length]).toEqual(['Ada', 1]);
    });
    expect((await t.rows(sql`select * from ${sql.identifier('_BlogPostToUser')}`))[0].map(Number)).toEqual([
      1, 7,
    ]);
  });

  test('makes a schema without drift, whose enums have its names', async () => {
    await t.with({ entities: SHOP, naming: 'camelCase', tablePrefix: 'x_' }, async (db) => {
      await db.schema.create();
      expect(await db.schema.diff()).toEqual([]);
    });
    const names = await t.tableNames();
    expect(names).toContain('x_shopOrderOtherTags');
    expect(names.includes('x_shopOrderPayState')).toBe(engine === 'postgres');
  });

  test('clears only the columns that are named after a relation', async () => {
    const Desk = entity('desk', { floor: PrimaryKey('integer'), no: PrimaryKey('integer') });
    const Clerk = entity('clerk', {
      id: PrimaryKey('integer'),
      floor: Column('integer', { nullable: true }),
      ownDeskNo: Column('integer', { nullable: true }),
      ownDesk: ManyToOne(() => Desk, { nullable: true, name: ['floor', 'ownDeskNo'] }),
    });
    await t.with({ entities: [Desk, Clerk], naming: 'camelCase' }, async (db) => {
      await db.schema.create();
      await db.executeScript('insert into desk values (3, 4); insert into clerk values (1, 3, 4)');
      await db.session().repository<any>(Clerk).where({ id: 1 }).update({ ownDesk: null });
    });
    expect(await t.rows(sql`select ${sql.identifier('ownDeskNo')} from clerk where floor = 3`)).toEqual([
      [null],
    ]);
  });

  testIf(engine === 'postgres')('keeps links when a table is renamed or a key is replaced', async () => {
    const naming: NamingStrategy = {
      column: (name) => name,
      joinTable: (table, _, target) => `${table}To${target}`,
    };
    const version = (table: string, options: object, references?: string) => {
      const Kind = entity(
        table,
        { id: PrimaryKey('integer'), code: Column('text', { unique: true }) },
        options,
      );
      const Item = entity('item', {
        id: PrimaryKey('integer'),
        mainKind: ManyToOne(() => Kind, references ? { references } : {}),
        kinds: ManyToMany(() => Kind),
      });
      return { entities: [Kind, Item], naming };
    };
    await t.with(version('Kind', {}), (db) => db.schema.create());
    await script(
      `insert into "Kind" values (5, 'k'); insert into item values (1, 5); insert into "itemToKind" values (1, 5)`,
    );
    await t.with(version('Sort', { renamedFrom: 'Kind' }, 'code'), (db) =>
      db.schema.sync({ allowDataLoss: true }),
    );
    expect(await t.rows(sql`select "mainKindCode", "sortId" from item, "itemToSort"`)).toEqual([['k', 5]]);
  });
});
