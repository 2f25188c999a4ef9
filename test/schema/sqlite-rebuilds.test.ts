import Sqlite from 'better-sqlite3';
import { Check, Column, connect, Index, ManyToOne, PrimaryKey, sql, Unique } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { dumpableDatabase } from '../support/dumps.js';
import { entity } from '../support/entities.js';

const id = PrimaryKey('integer', { generated: 'identity' });
const optional = (type, options = {}) => Column(type, { nullable: true, ...options });

/**
 * Migrates a database that `script` made to the entities, and back. On the way it must have the very text of one that
 * `expected` made, and `query` must find the same throughout.
 */
async function roundTrip(script: string, entities: any[], expected: string, query = 'select 1') {
  const [own, model] = await Promise.all([script, expected].map((each) => dumpableDatabase('sqlite', each)));
  const [dump, rows] = [await own.dump(), await own.run(query)];
  return own.with({ entities }, async (db) => {
    const { changes } = (await db.migrations.generate('change', { allowDataLoss: true }))!;
    await db.migrations.up();
    expect([await own.dump(), await own.run(query)]).toEqual([await model.dump(), rows]);
    expect(await db.schema.diff()).toEqual([]);
    await db.migrations.down({ allowDataLoss: true });
    expect([await own.dump(), await own.run(query)]).toEqual([dump, rows]);
    return changes;
  });
}

describe('a change to a table on SQLite', () => {
  const SCRIPT = `
    create table boat (id integer primary key);
    create table [oar] ( -- one of a pair
      name NVARCHAR(8) collate nocase constraint "no, (twins" unique on conflict replace, /* it's short */
      side Text not null on conflict ignore default CURRENT_TIMESTAMP check (oar.side <> ''),
      boat_id INT references Boat match full on update cascade on delete set default,
      loud text as (upper(name)) virtual,
      constraint pk primary key (side desc) -- last
    );
    create index by_name on oar (lower(name)) where name is not null;
    create view names as select name from oar;
    create trigger first after insert on OAR begin insert into boat values (null); end;
    create trigger named instead of insert on names begin insert into oar (name) values (new.name); end;
    insert into boat values (1);
    insert into oar (rowid, name, side, boat_id) values (7, 'a', 'port', 1), (3, 'b', 'aft', null);`;
  const entities = (fields = {}, relation = {}, options = {}, ...more) => {
    const Boat = entity('boat', { id });
    const Oar = entity(
      'oar',
      {
        name: optional('varchar', { length: 8 }),
        side: PrimaryKey('text', { default: sql`current_timestamp` }),
        boat: ManyToOne(() => Boat, { nullable: true, index: false, ...relation }),
        loud: optional('text', { generated: sql`upper(name)` }),
        ...fields,
      },
      options,
      Unique(['name']),
      Check(sql`oar.side <> ''`),
      Index([sql`lower(name)`], { where: sql`name is not null` }),
      ...more,
    );
    return [Boat, Oar];
  };
  const ROWS = 'select rowid, name, side, boat_id, loud, (select count(*) from boat) from oar order by 1';

  test.each<[string, Parameters<typeof entities>, string, string]>([
    ['a type', [{ name: optional('varchar', { length: 20 }) }], 'NVARCHAR(8)', 'varchar(20)'],
    ['a collation', [{ name: optional('varchar', { length: 8, collation: 'RTRIM' }) }], 'nocase', '"rtrim"'],
    ['a default', [{ side: PrimaryKey('text', { default: 'bow' }) }], 'CURRENT_TIMESTAMP', "'bow'"],
    ['NOT NULL', [{ name: Column('varchar', { length: 8 }) }], 'replace,', 'replace not null,'],
    ['ON DELETE', [{}, { onDelete: 'cascade' }], 'set default', 'cascade'],
    ['ON UPDATE', [{}, { onUpdate: 'set null' }], 'update cascade', 'update set null'],
    ['a deferral', [{}, { deferrable: true }], 'set default', 'set default deferrable initially deferred'],
    ['the name of a foreign key', [{}, { foreignKeyName: 'fk' }], 'references', 'constraint "fk" references'],
    ['the name of the primary key', [{}, {}, { primaryKey: { name: 'main' } }], ' pk ', ' "main" '],
    [
      'a new check',
      [{}, {}, {}, Check(sql`side <> 'up'`, { name: 'level' })],
      ' -- last',
      `, -- last\n      constraint "level" check (side <> 'up')`,
    ],
  ])('to %s edits that part of its text alone', async (_, changed, from, to) => {
    const changes = await roundTrip(SCRIPT, entities(...changed), SCRIPT.replace(from, to), ROWS);
    expect(changes).toHaveLength(1);
  });

  test('adds a nullable column in place', async () => {
    const expected = `${SCRIPT} alter table oar add column "note" text`;
    const changes = await roundTrip(SCRIPT, entities({ note: optional('text') }), expected, ROWS);
    expect(changes).toMatchObject([
      { sql: ['alter table "oar" add column "note" text'], undo: ['alter table "oar" drop column "note"'] },
    ]);
  });

  test('restates triggers and checks as a rename before it has left them', async () => {
    const script = (name, type) => `
      create table log (line text);
      create table post (id integer primary key, ${name} ${type} check (${name} <> ''));
      create trigger noted after insert on post begin insert into log (line) values (new.${name}); end;`;
    const title = optional('text', { renamedFrom: 'line' });
    const Post = entity('post', { id, title }, {}, Check(sql`title <> ''`));
    await roundTrip(script('line', 'varchar(3)'), [Post], script('title', 'text'));
  });

  test('keeps STRICT and WITHOUT ROWID, also with another key and types that STRICT lacks', async () => {
    const rows = "insert into tag values (1, 'a', '007')";
    const Tag = entity('tag', {
      n: Column('bigint'),
      code: PrimaryKey('text'),
      other: optional('text', { databaseType: 'any' }),
      isNew: optional('boolean'),
    });
    await roundTrip(
      `create table tag (n integer primary key, code text not null, other any) strict, without rowid; ${rows}`,
      [Tag],
      `create table tag (n /* sluice: bigint */ int not null, code text not null, other any, "is_new" /* sluice: boolean */ int, constraint "tag_pkey" primary key ("code")) strict, without rowid`,
      'select n, code, quote(other) from tag',
    );
  });

  test('keeps the count of AUTOINCREMENT, and the index of a full-text table', async () => {
    const script = (type) => `
      create table post (id integer, body ${type}, primary key (id autoincrement));
      create virtual table words using fts5 (body, content = post);
      create trigger indexed after insert on post begin insert into words (rowid, body) values (new.id, new.body); end;
      insert into post values (4, 'oak'), (9, 'elm'); delete from post where id = 9;`;
    const query = "select rowid, (select seq from sqlite_sequence where name = 'post') from words('oak')";
    await roundTrip(
      script('varchar(3)'),
      [entity('post', { id, body: optional('text') })],
      script('text'),
      query,
    );
  });

  test('brings back a dropped column as it was written, with a check that stood on it', async () => {
    const script =
      'create table post (id integer primary key, a CHAR(2) collate nocase check (b > 0), b int)';
    const Post = entity('post', { id, b: optional('integer') }, {}, Check(sql`b > 0`));
    await roundTrip(script, [Post], 'create table post (id integer primary key, b int, check (b > 0))');
  });

  test('keys an entity by a unique key, without making a primary key', async () => {
    const script = (type) => `create table tag (code ${type} not null unique)`;
    const Tag = entity('tag', { code: PrimaryKey('text') }, { primaryKey: { constraint: 'unique' } });
    await roundTrip(script('varchar(3)'), [Tag], script('text'));
  });

  test('gives back line ends and spaces that a file or its reader would change', async () => {
    const script = (type) =>
      `create table post (\r\n  id integer primary key,\r\n  -- sluice:down\r\n  n ${type});create index by_n on post (n) -- quick\n ;`;
    const Post = entity('post', { id, n: optional('bigint', { index: true }) });
    await roundTrip(script('int'), [Post], script('bigint'));
  });

  test('holds a constant default the same in any spelling, and keeps that', async () => {
    const script = (type) =>
      `create table post (id integer primary key, n ${type} default '0', is_new bool default FALSE, code text default 7)`;
    const Post = entity('post', {
      id,
      n: optional('bigint', { default: 0n }),
      isNew: optional('boolean', { default: false }),
      code: optional('text', { default: '7' }),
    });
    expect(await roundTrip(script('int'), [Post], script('bigint'))).toHaveLength(1);
  });

  test('makes a key number itself, and stop doing so', async () => {
    const script = (key) => `create table post (id ${key}); insert into post values (5)`;
    const numbered = script('integer not null constraint pk primary key autoincrement');
    const plain = script('int not null constraint pk primary key');
    await roundTrip(plain, [entity('post', { id })], numbered, 'select id from post');
    await roundTrip(numbered, [entity('post', { id: PrimaryKey('integer') })], plain, 'select id from post');
  });

  test('creates collations, update rules and chosen names', async () => {
    const own = await dumpableDatabase('sqlite');
    const Boat = entity(
      'boat',
      { id, name: Column('text', { collation: 'NOCASE' }) },
      { primaryKey: { name: 'main' } },
    );
    const Oar = entity('oar', {
      id,
      boat: ManyToOne(() => Boat, { onUpdate: 'cascade', foreignKeyName: 'fk' }),
    });
    expect(
      await own.with({ entities: [Boat, Oar] }, async (db) => (await db.schema.create(), db.schema.diff())),
    ).toEqual([]);
    expect(await own.dump()).toMatch(
      /constraint "main" primary key[^]*collate "nocase"[^]*constraint "fk" .* on update cascade/,
    );
  });

  test('refuses to number a key that is no primary key', async () => {
    const Tag = entity('tag', { id }, { primaryKey: { constraint: 'unique' } });
    await expect(connect({ url: 'sqlite::memory:', entities: [Tag] })).rejects.toThrow(
      /SQLite does not support identity/,
    );
  });

  test('keeps a column whose drop has no consent through the rebuilds after it', async () => {
    const own = await dumpableDatabase(
      'sqlite',
      "create table post (id integer primary key, old text); insert into post values (1, 'a')",
    );
    const Post = entity('post', { id }, {}, Check(sql`id > 0`));
    const { applied, skipped } = await own.with({ entities: [Post] }, (db) => db.schema.sync());
    expect([applied.length, skipped.length, await own.run('select * from post')]).toEqual([1, 1, '1\ta\n']);
  });

  test.each([
    ['view v', 'as select old from post'],
    ['trigger t', "after delete on post begin update post set old = ''; end"],
  ])('stops at a column that the %s needs', async (object, body) => {
    const own = await dumpableDatabase(
      'sqlite',
      `create table post (id integer primary key, old text); create ${object} ${body}`,
    );
    const sync = own.with({ entities: [entity('post', { id })] }, (db) =>
      db.schema.sync({ allowDataLoss: true }),
    );
    await expect(sync).rejects.toThrow(new RegExp(`${object}\\b.*old`));
  });

  test('stops on a database that has more than the one it was generated from', async () => {
    const own = await dumpableDatabase('sqlite', 'create table post (id integer primary key, n int)');
    await own.with({ entities: [entity('post', { id, n: Column('integer') })] }, async (db) => {
      await db.migrations.generate('change');
      await own.run('create index by_hand on post (n)');
      await expect(db.migrations.up()).rejects.toThrow('would lose by_hand');
    });
  });

  test('fails on rows that its own ON CONFLICT would skip', async () => {
    const own = await dumpableDatabase(
      'sqlite',
      "create table tag (id integer primary key, code text unique on conflict ignore); insert into tag values (1, 'a'), (2, 'A')",
    );
    const Tag = entity('tag', { id, code: optional('text', { unique: true, collation: 'nocase' }) });
    await expect(own.with({ entities: [Tag] }, (db) => db.schema.sync())).rejects.toThrow(/unique/i);
  });

  test("keeps what calls the app's own functions", async () => {
    const client = new Sqlite(':memory:').function('is_odd', { deterministic: true }, (n: any) => n % 2);
    client.exec('create table post (id integer primary key, n int check (is_odd(n)))');
    const Post = entity('post', { id, n: Column('integer') }, {}, Check(sql`is_odd(n)`));
    const db = await connect({ client, entities: [Post] });
    await db.schema.sync().finally(() => db.close());
    expect(client.prepare('select sql from sqlite_schema').pluck().all()).toEqual([
      'CREATE TABLE post (id integer primary key, n int check (is_odd(n)) not null)',
    ]);
  });
});
