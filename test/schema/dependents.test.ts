import { Column, Index, ManyToOne, PrimaryKey, sql } from 'sluice-orm';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { failure, holdOpen, useDatabase, withParameters } from '../support/database.js';
import { entity } from '../support/entities.js';

const t = useDatabase([]);
beforeEach(() => t.wipe());
const run = async (script: string) => {
  for (const text of script.split(';')) await t.db.execute(sql.unsafe(text));
};
const diff = (entities, more = {}) => t.with({ entities, ...more }, (db) => db.schema.diff());
const said = async (entities, more = {}) =>
  (await diff(entities, more)).map(({ description }) => description);
const sync = (entities) =>
  t.with({ entities }, async (db) => {
    const { applied } = await db.schema.sync({ allowDataLoss: true });
    expect(await db.schema.diff()).toEqual([]);
    return applied;
  });
const undo = async (changes) => {
  for (const text of changes.toReversed().flatMap((change) => change.undo))
    await t.db.execute(sql.unsafe(text));
};
const [narrow, wide] = [PrimaryKey('integer'), PrimaryKey('bigint')];

test('an invalid index is rebuilt, under its name', async () => {
  await run(
    "create table member (id int primary key, email text not null); insert into member values (1, 'a'), (2, 'a')",
  );
  await failure(run('create unique index concurrently one_email on member (email)'));
  await run('delete from member where id = 2');
  await sync([entity('member', { id: narrow, email: Column('text', { unique: true }) })]);
  expect(await failure(run("insert into member values (3, 'a')"))).toMatchObject({ constraint: 'one_email' });
});

test('a mapped column that stays narrower than its key is named', async () => {
  await run(`create table land (id int primary key, code int not null unique);
    create table town (id int primary key, land_code int not null references land (code) on update cascade)`);
  const Land = entity('land', { id: narrow, code: Column('bigint', { unique: true }) });
  const Town = (type) => entity('town', { id: narrow, landCode: Column(type) });
  expect(await said([Land, Town('integer')])).toContain(
    'Change the type of land.code, but not of town.land_code, which may then be too narrow to refer to it',
  );
  expect((await sync([Land, Town('bigint')])).map(({ description }) => description)).toContain(
    'Change the type of land.code',
  );
  expect(
    await t.column(
      sql`select pg_get_constraintdef(oid) from pg_constraint where conrelid = 'town'::regclass and contype = 'f'`,
    ),
  ).toEqual(['FOREIGN KEY (land_code) REFERENCES land(code) ON UPDATE CASCADE']);
});

test('a rule to set required columns to NULL is no drift, and stays', async () => {
  await run(
    'create table land (id int primary key); create table town (id int primary key, land_id int not null references land on delete set null)',
  );
  const entities = (id) => {
    const Land = entity('land', { id });
    return [Land, entity('town', { id: narrow, land: ManyToOne(() => Land, { index: false }) })];
  };
  expect(await diff(entities(narrow))).toEqual([]);
  await sync(entities(wide));
  expect(
    await t.column(sql`select confdeltype::text from pg_constraint where confrelid = 'land'::regclass`),
  ).toEqual(['n']);
});

test('a change that cannot take along what depends on it stops, and names that', async () => {
  await run(`create table shard (id int primary key) partition by hash (id);
    create table land (id int primary key, code text not null); create table map (land_id int references land);
    create table city () inherits (land); alter table city add primary key (id)`);
  const refusal = async (...entities) => (await failure(diff(entities))).message;
  expect(await refusal(entity('shard', { id: wide }))).toContain('shard is partitioned by id');
  expect(await refusal(entity('land', { id: Column('integer'), code: PrimaryKey('text') }))).toContain(
    'map_land_id_fkey of map needs the key (id) of land',
  );
  const place = (name, id) => entity(name, { id, code: Column('text') });
  expect(await refusal(place('land', wide), place('city', narrow))).toContain(
    'city.id is inherited from land.id',
  );
});

test('a parent and a child that are both entities change together', async () => {
  await run(
    'create table land (id int primary key, code text not null, old int); create table city () inherits (land); alter table city add primary key (id)',
  );
  const place = (name) =>
    entity(name, {
      id: wide,
      iso: Column('text', { renamedFrom: 'code' }),
      size: Column('integer', { nullable: true }),
    });
  const columns = () =>
    t.column(
      sql`select attname || ' ' || atttypid::regtype from pg_attribute where attrelid = 'city'::regclass and attnum > 0 and not attisdropped order by attnum`,
    );
  const applied = await sync([place('city'), place('land')]);
  expect(await columns()).toEqual(['id bigint', 'iso text', 'size integer']);
  await undo(applied);
  expect(await columns()).toEqual(['id integer', 'code text', 'old integer']);
});

test('a relation follows its target to another unique key, where there is no primary key', async () => {
  await run(`create table land (code text not null unique, id int not null); insert into land values ('fr', 33), ('de', 49);
    create table town (id int primary key, land_code text not null references land (code) on update cascade); insert into town values (1, 'de')`);
  const Land = entity('land', { code: Column('text'), id: narrow }, { primaryKey: { constraint: 'unique' } });
  const applied = await sync([Land, entity('town', { id: narrow, land: ManyToOne(() => Land) })]);
  expect(await t.rows(sql`select * from town`)).toEqual([[1, 49]]);
  expect(
    await t.column(
      sql`select pg_get_constraintdef(oid) from pg_constraint where conrelid in ('land'::regclass, 'town'::regclass) and contype <> 'n' order by 1`,
    ),
  ).toEqual([
    'FOREIGN KEY (land_id) REFERENCES land(id) ON UPDATE CASCADE',
    'PRIMARY KEY (id)',
    'UNIQUE (id)',
  ]);
  await undo(applied);
  expect(await t.rows(sql`select * from town`)).toEqual([[1, 'de']]);
});

test('the difference is the same on any search path', async () => {
  const [own, yard] = [t.schema, `${t.schema}_yard`];
  onTestFinished(() => run(`drop schema ${yard} cascade`));
  await run(`create schema ${yard}; create collation ${yard}.plain from "C"; create type ${yard}.size as enum ('s');
    create table ${yard}.crate (id int primary key, size ${yard}.size not null, label text not null collate ${yard}.plain, tag text not null);
    create index on ${yard}.crate (tag collate ${yard}.plain); create index on ${yard}.crate (lower(label))`);
  const crate = (schema) =>
    entity(
      'crate',
      {
        id: narrow,
        size: Column('enum', { values: ['s'], enumName: `${yard}.size` }),
        label: Column('text', { collation: `${yard}.plain` }),
        tag: Column('text'),
      },
      { schema },
      Index([sql.unsafe(`tag collate ${yard}.plain`)]),
      Index([sql`lower(label)`]),
    );
  const on = (path) => {
    const url = new URL(t.url);
    url.search = `search_path=${path}`;
    return { url: url.href };
  };
  for (const path of [own, yard, `${own},${yard}`]) expect(await said([crate(yard)], on(path))).toEqual([]);
  // Without a schema, an entity's table is the one that its queries find.
  expect(await said([crate(undefined)], on(`${own},${yard}`))).toEqual([]);
  expect(await said([crate(own)], on(`${own},${yard}`))).toEqual([`Create table ${own}.crate`]);
});

test('a diff follows views into other schemas, and does not wait for a schema that has nothing to do with it', async () => {
  const [near, far] = ['near', 'far'].map((name) => `${t.schema}_${name}`);
  onTestFinished(() => run(`drop schema ${near}, ${far} cascade`));
  await run(`create table land (id int primary key); create schema ${near}; create schema ${far};
    create view ${near}.lands as select id from land; create view ${near}.more as select id from ${near}.lands;
    create table ${far}.log (n int); create view ${far}.logs as select n from ${far}.log`);
  const Land = entity('land', { id: wide });
  const release = await holdOpen(t.db, sql.unsafe(`lock table ${far}.logs`));
  const url = withParameters(t.url, { lock_timeout: '20s' });
  expect(await said([Land], { url }).finally(release)).toContain(`Drop view ${near}.more, to make it anew`);
});
