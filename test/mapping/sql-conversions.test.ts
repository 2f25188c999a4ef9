import {
  Column,
  Computed,
  connect,
  type CustomType,
  Embedded,
  Entity,
  gt,
  jsonHasKey,
  ManyToOne,
  mixin,
  ne,
  noneOf,
  OneToMany,
  oneOf,
  PrimaryKey,
  serialize,
  sql,
  startsWith,
  Version,
} from 'sluice-orm';
import { Archived, ArchivedRow, restoreArchived } from 'sluice-orm/extensions';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';

const same = { toDatabase: (value) => value, fromDatabase: (value) => value };
// Each shows if it is applied twice, or not at all. `coalesce` shows a NULL that reaches it.
const shifted: CustomType = {
  type: 'integer',
  ...same,
  toDatabaseSql: (value) => sql`coalesce(${value}, 0) + ${1000}`,
  fromDatabaseSql: (column) => sql`coalesce(${column}, 0) - ${1000}`,
};
/** JSON in a column that holds no JSON. */
const marked: CustomType = {
  type: 'json',
  databaseType: 'varchar(200)',
  ...same,
  toDatabaseSql: (value) => sql`concat('#', ${value})`,
  fromDatabaseSql: (column) => sql`substr(${column}, 2)`,
};

class Size {}
Column(shifted, { nullable: true })(Size.prototype, 'width');

const Box = entity('box', {
  id: PrimaryKey('integer'),
  code: Column(shifted, { default: 7 }),
  items: OneToMany<any>(() => Item, 'box'),
  heaviest: Computed((box: any) => box.items.max('weight')),
});
const Item = entity('item', {
  id: PrimaryKey('integer'),
  weight: Column(shifted, { nullable: true }),
  label: Column(marked, { nullable: true }),
  serial: Column(shifted, { nullable: true, lazy: true, unique: true }),
  size: Embedded(() => Size, { nullable: true }),
  box: ManyToOne(() => Box, { nullable: true }),
  version: Version(),
});
class Crate extends mixin(Archived) {}
PrimaryKey('integer')(Crate.prototype, 'id');
Column(shifted)(Crate.prototype, 'weight');
Entity('crate')(Crate);

describe.each(DIALECTS)('types that convert in SQL on %s', (engine) => {
  const t = useDatabase([Box, Item, Crate, ArchivedRow], { engine });
  const items = (session = t.db.session()) => session.repository<any>(Item);
  const boxes = () => t.db.session().repository<any>(Box);
  const sorted = () => items().query().orderBy({ id: 'asc' });
  const weights = () => t.column(sql`select weight from item order by id`);
  const ids = async (criteria) => (await sorted().where(criteria).all()).map(({ id }) => id);
  const fill = async () => {
    await t.db.execute(sql`insert into box (id) values (1)`);
    await t.db.execute(
      sql`insert into item (id, weight, label, serial, size_width, box_id) values (1, 1001, '#{"a":1}', 1011, 1021, 1), (2, 1002, '#[2]', 1012, null, 1), (3, null, null, null, null, 1)`,
    );
  };

  test('a default is converted, and there is no drift', async () => {
    await fill();
    expect(await t.column(sql`select code from box`)).toEqual([1007]);
    expect(await t.db.schema.diff()).toEqual([]);
  });

  test.each([1, 3])('a flush of %i rows inserts, updates and upserts', async (count) => {
    const session = t.db.session();
    const given = [5, null, 6].slice(0, count);
    const made = given.map((weight, id) =>
      items(session).create({ id, weight, label: weight && { weight } }),
    );
    await session.flush();
    expect(await weights()).toEqual([1005, null, 1006].slice(0, count));
    expect(await t.column(sql`select label from item where id = 0`)).toEqual(['#{"weight":5}']);
    expect(made.map(({ weight }) => weight)).toEqual(given);

    const edited = [null, 8, 9].slice(0, count);
    made.forEach((item, i) => (item.weight = edited[i]));
    await session.flush();
    await session.flush();
    expect(await weights()).toEqual([null, 1008, 1009].slice(0, count));
    expect(made.map(({ weight, version }) => [weight, version])).toEqual(edited.map((weight) => [weight, 2]));

    const handles = items(session).upsertMany([...given, 4].map((weight, id) => ({ id, weight })));
    await session.flush();
    expect(await weights()).toEqual([...given, 4].map((weight) => weight && weight + 1000));
    expect(handles.map(({ entity }) => entity.weight)).toEqual([...given, 4]);
  });

  test('in the sql of an upsert, both rows are as they are stored', async () => {
    await fill();
    const session = t.db.session();
    const handles = items(session).upsertMany(
      [
        { id: 1, weight: 5 },
        { id: 2, weight: 1 },
      ],
      {
        update: (stored, incoming) => ({ weight: sql`${stored.weight} + ${incoming.weight}` }),
        where: (stored, incoming) => sql`${incoming.weight} > ${stored.weight}`,
      },
    );
    await session.flush();
    expect(await weights()).toEqual([2006, 1002, null]);
    expect(handles.map(({ entity }) => entity.weight)).toEqual([1006, 2]);
  });

  test('direct writes convert values and what they give back, and leave sql alone', async () => {
    const returning = ['weight'];
    expect(
      await items()
        .insert([
          { id: 1, weight: 1 },
          { id: 2, weight: sql`1002` },
          { id: 3, weight: null },
        ])
        .returning('weight'),
    ).toEqual([{ weight: 1 }, { weight: 2 }, { weight: null }]);
    await items()
      .insert([
        { id: 3, weight: sql`1003` },
        { id: 4, weight: 4 },
        { id: 5, weight: sql`1005` },
      ])
      .onConflict({ on: 'id' });
    expect(await weights()).toEqual([1001, 1002, 1003, 1004, 1005]);

    const session = t.db.session();
    const loaded = await items(session).get(1);
    await items(session).where({ weight: 1 }).update({ weight: 10 });
    expect(loaded.weight).toBe(10);
    const raised = { weight: sql`${sql.property('weight')} * 2` };
    expect(await items(session).where({ id: 1 }).update(raised, { returning })).toEqual([{ weight: 1020 }]);
    expect(loaded.weight).toBe(1020);
    const computed = (row) => ({
      own: row.weight,
      raw: sql`${row.weight}`.as('integer'),
      next: sql`${row.weight} + 1`.as(shifted),
    });
    expect(await items().where({ id: 3 }).update({ label: [] }, { returning: computed })).toEqual([
      { own: 3, raw: 1003, next: 4 },
    ]);
    expect(await items().where({ weight: 2 }).delete({ returning })).toEqual([{ weight: 2 }]);
    expect(await weights()).toEqual([2020, 1003, 1004, 1005]);
  });

  test('criteria convert their values, and sql sees the column', async () => {
    await fill();
    expect(await ids({ weight: 2 })).toEqual([2]);
    expect(await ids({ weight: gt(1) })).toEqual([2]);
    expect(await ids({ weight: ne(1) })).toEqual([2, 3]);
    expect(await ids({ weight: oneOf([1]) })).toEqual([1]);
    expect(await ids({ weight: noneOf([1, 2, 1002]) })).toEqual([3]);
    expect(await ids({ label: { a: 1 } })).toEqual([1]);
    expect(await ids({ label: oneOf([[2], [3], null]) })).toEqual([2, 3]);
    const own = items();
    expect(await own.find({ weight: oneOf(own.where({ id: 2 }).subquery('weight')) })).toMatchObject([
      { id: 2 },
    ]);
    expect(await ids(sql`${sql.property('weight')} = 1001`)).toEqual([1]);
  });

  test('every way of reading converts once', async () => {
    await fill();
    const all = [1, 2, null].map((weight) => ({ weight }));
    expect(await items().get(1)).toMatchObject({ weight: 1, label: { a: 1 }, size: { width: 21 } });
    expect(await sorted().select('weight', 'label', 'box.code')).toMatchObject([
      { weight: 1, label: { a: 1 }, box: { code: 7 } },
      { label: [2] },
      { weight: null, label: null },
    ]);
    expect(await sorted().include(['box', 'serial']).all()).toMatchObject(
      [11, 12, null].map((serial) => ({ serial, box: { code: 7 } })),
    );
    expect(await boxes().query().include(['items', 'heaviest']).one()).toMatchObject({
      code: 7,
      heaviest: 2,
      items: all,
    });
    const limited = await boxes()
      .query()
      .include('items', { orderBy: { weight: 'desc nulls last' }, limit: 1 })
      .one();
    expect(limited.items).toMatchObject([{ weight: 2 }]);
    expect((await sorted().page({ page: 1, size: 5 })).items).toMatchObject(all);
    expect((await sorted().cursorPage({ size: 5 })).items).toMatchObject(all);
    expect(
      await items()
        .from(sql`select * from item order by id`)
        .all(),
    ).toMatchObject(all);
    expect(await items().query().distinctOn('weight').orderBy({ weight: 'asc' }).all()).toMatchObject(all);
    const streamed: unknown[] = [];
    for await (const item of sorted().stream()) streamed.push(item);
    expect(streamed).toMatchObject(all);
    const session = t.db.session();
    expect(await Promise.all([1, 2].map((weight) => items(session).find({ weight })))).toMatchObject([
      [all[0]],
      [all[1]],
    ]);
    for (let i = 0; i < 2; i++) expect(await sorted().cache({ ttl: 60_000 }).all()).toMatchObject(all);
  });

  test('computed values, windows and groups convert once', async () => {
    await fill();
    const rows = await items()
      .query()
      .compute((item: any, window) => ({
        own: item.weight,
        code: item.box.code,
        raw: sql`${item.weight}`.as('integer'),
        next: sql`${item.weight} + 1`.as(shifted),
        before: window({ orderBy: { id: 'asc' } }).lag('weight'),
      }))
      .where({ next: gt(1) })
      .orderBy({ next: 'desc' })
      .all();
    expect(rows).toMatchObject([
      { entity: { weight: 2 }, own: 2, code: 7, raw: 1002, next: 3, before: 1 },
      { entity: { weight: 1 }, own: 1, code: 7, raw: 1001, next: 2, before: null },
    ]);
    expect(
      await items()
        .query()
        .aggregate({ top: { max: 'weight' } }),
    ).toEqual({ top: 2 });
    expect(
      await items()
        .query()
        .aggregate({ n: { count: 'id' } }, { groupBy: ['weight'], having: { weight: gt(1) } }),
    ).toEqual([{ weight: 2, n: 1 }]);
  });

  test('an archived row comes back as it was', async () => {
    await t.db.execute(sql`insert into crate (id, weight) values (1, 1001)`);
    const session = t.db.session();
    const crate = await session.repository<any>(Crate).get(1);
    expect(serialize(crate)).toEqual({ id: 1, weight: 1 });
    session.remove(crate);
    await session.flush();
    await restoreArchived(session, Crate, 1);
    await session.flush();
    expect(await t.column(sql`select weight from crate`)).toEqual([1001]);
  });

  testIf(engine !== 'postgres')('many rows stay within the parameters of a statement', async () => {
    const wide = { ...shifted, toDatabaseSql: (value) => sql`coalesce(${sql.join(Array(70).fill(value))})` };
    const Wide = entity('box', { id: PrimaryKey('integer'), code: Column(wide) });
    await t.with({ entities: [Wide] }, async (db) => {
      await db
        .session()
        .repository(Wide)
        .insert(Array.from({ length: 1000 }, (_, id) => ({ id, code: id })));
    });
    expect(await t.column(sql`select code from box where id = 999`)).toEqual([999]);
  });

  test('what would take the column for its values is refused', async () => {
    for (const [work, message] of [
      [() => ids({ label: jsonHasKey('a') }), 'jsonHasKey() cannot be used on item.label'],
      [() => ids({ label: startsWith('#') }), 'whose type converts in SQL'],
      [
        () =>
          items()
            .query()
            .aggregate({ all: { sum: 'weight' } }),
        'sum cannot be used on item.weight',
      ],
      [() => items().query().orderBy({ weight: 'asc' }).cursorPage({ size: 1 }), 'use page()'],
      [() => items().upsert({ id: 1, serial: 1 }, { on: 'serial' }), 'an upsert cannot find its rows by it'],
    ] as const)
      expect((await failure(work)).message).toContain(message);
  });
});

describe.each(DIALECTS)('types that convert in SQL on existing tables of %s', (engine) => {
  const Gauge = entity('gauge', { id: PrimaryKey('integer'), level: Column(shifted) });
  const t = useDatabase([], { engine, create: false });
  const doubling = (event) =>
    `create trigger on_${event} before ${event} on gauge for each row set new.level = new.level * 2`;
  const view = [
    'create table tank (id integer primary key, level integer not null)',
    'create view gauge as select * from tank',
  ];
  const statements = {
    postgres: [
      ...view,
      `create function doubled() returns trigger language plpgsql as $$ begin
         insert into tank values (new.id, new.level * 2) on conflict (id) do update set level = excluded.level; return new; end $$`,
      'create trigger doubled instead of insert or update on gauge for each row execute function doubled()',
    ],
    sqlite: [
      ...view,
      'create trigger a instead of insert on gauge begin insert into tank values (new.id, new.level * 2); end',
      'create trigger b instead of update on gauge begin update tank set level = new.level * 2 where id = new.id; end',
    ],
    mariadb: [
      'create table gauge (id integer primary key, level integer not null)',
      doubling('insert'),
      doubling('update'),
    ],
  }[engine];

  test('a new column gives its default to the rows that are there', async () => {
    await t.db.execute(sql`create table dial (id integer not null primary key)`);
    await t.db.execute(sql`insert into dial values (1)`);
    const Dial = entity('dial', { id: PrimaryKey('integer'), label: Column(marked, { default: [1] }) });
    await t.with({ entities: [Dial] }, async (db) => {
      await db.schema.sync();
      expect(await db.schema.diff()).toEqual([]);
    });
    expect(await t.column(sql`select label from dial`)).toEqual(['#[1]']);
  });

  test('the entity shows what a trigger has stored', async () => {
    for (const statement of statements) await t.db.execute(sql.unsafe(statement));
    await t.with({ entities: [Gauge] }, async (db) => {
      const session = db.session();
      const gauges = session.repository<any>(Gauge);
      const gauge = gauges.create({ id: 1, level: 1 });
      await session.flush();
      expect(gauge.level).toBe(1002);
      gauge.level = 2;
      await session.flush();
      expect(gauge.level).toBe(1004);
      expect(await gauges.where({ level: 1004 }).update({ level: 3 }, { returning: ['level'] })).toEqual([
        { level: 1006 },
      ]);
      expect(await t.column(sql`select level from gauge`)).toEqual([2006]);
      if (engine === 'mariadb') return;
      gauges.upsert({ id: 1, level: 4 });
      await session.flush();
      expect(gauge.level).toBe(1008);
      expect((await failure(gauges.insert([{ id: 2, level: sql`1` }]).returning('level'))).message).toContain(
        'Give it a value',
      );
    });
  });
});

test('one conversion can stand alone', async () => {
  const Tag = entity('tag', {
    id: PrimaryKey('integer'),
    lower: Column({ type: 'text', ...same, toDatabaseSql: (value) => sql`lower(${value})` }),
    upper: Column({ type: 'text', ...same, fromDatabaseSql: (column) => sql`upper(${column})` }),
  });
  const db = await connect({ url: 'sqlite::memory:', entities: [Tag] });
  await db.schema.create();
  const session = db.session();
  const tag = session.repository<any>(Tag).create({ id: 1, lower: 'Ab', upper: 'Cd' });
  await session.flush();
  expect(tag).toMatchObject({ lower: 'ab', upper: 'CD' });
  expect(await db.execute(sql`select * from tag`)).toEqual([{ id: 1, lower: 'ab', upper: 'Cd' }]);
  await db.close();
});

test.each([
  [PrimaryKey(shifted), 'cannot be a key'],
  [Column(shifted, { role: 'tenant' }), 'or have a role'],
  [Column(shifted, { array: true }), 'cannot be in an array'],
  [Column(shifted, { range: true }), 'cannot be in a range'],
  [Column(shifted, { generated: 'identity' }), 'cannot fill a type that converts in SQL'],
  [Column({ ...shifted, toDatabaseSql: (() => 'lower(?)') as never }), 'toDatabaseSql must give sql'],
  [
    Column({ ...shifted, fromDatabaseSql: () => sql`1` }),
    'fromDatabaseSql must give sql that uses its argument',
  ],
  [
    Column({ ...shifted, toDatabaseSql: (value) => sql`${value} + ${sql.property('id')}` }),
    'cannot hold sql.property()',
  ],
  [ManyToOne(() => Box, { references: 'code' }), 'which is a type that converts in SQL'],
])('a mapping that cannot be right is refused (%#)', async (value, message) => {
  const entities = [entity('odd', { id: PrimaryKey('integer'), value }), Box, Item];
  expect((await failure(connect({ url: 'sqlite::memory:', entities }))).message).toContain(message);
});
