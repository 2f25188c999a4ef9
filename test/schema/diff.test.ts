import { Check, Column, Index, ManyToMany, ManyToOne, PrimaryKey, sql, Unique } from 'sluice-orm';
import { beforeEach, expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';
import { TRACKER } from '../support/tracker-model.js';

const t = useDatabase([]);
beforeEach(() => t.wipe());
const id = PrimaryKey('integer', { generated: 'identity' });
const run = async (...texts) => {
  for (const text of texts) await t.db.execute(sql.unsafe(text));
};
const diff = (entities, options = {}) => t.with({ entities }, (db) => db.schema.diff(options));
const said = (changes) =>
  changes.map(
    ({ description, losesData, locksLong }) =>
      description + (losesData ? ' !data' : '') + (locksLong ? ' !lock' : ''),
  );
const sync = (entities, options: any = {}, more = {}) =>
  t.with({ entities, ...more }, async (db) => {
    const result = await db.schema.sync(options);
    expect(said(await db.schema.diff({ removedTables: options.removedTables }))).toEqual(
      said(result.skipped),
    );
    return result;
  });

test('is empty after a sync, though the server respells expressions and types', async () => {
  const Thing = entity(
    'thing',
    {
      id,
      state: Column('varchar', { length: 9, default: 'new' }),
      price: Column('numeric', { precision: 5, default: '-1' }),
      at: Column('timestamptz', { default: new Date(0), comment: "It's when" }),
      due: Column('date', { default: sql`CURRENT_DATE + 7` }),
      tags: Column('enum', { values: ['a', "b'"], array: true, default: ['a'] }),
      meta: Column('jsonb', { default: { b: 1, a: [2] } }),
      code: Column('text', { databaseType: 'CHAR (3)', nullable: true }),
      twice: Column('numeric', { generated: sql`price*2` }),
    },
    { comment: 'Things' },
    Check(sql`state IN ('new','old') AND price BETWEEN -1 AND 9`),
    Unique(['state'], { where: { price: '1' } }),
    Index([sql`LOWER(state) text_pattern_ops DESC`, 'at'], { where: sql`state LIKE 'n%'` }),
    Index(['meta'], { using: 'gin' }),
  );
  expect((await sync([Thing])).applied.length).toBeGreaterThan(1);
  expect(await t.column(sql`select obj_description('thing'::regclass)`)).toEqual(['Things']);
});

test('sees a change within an expression', async () => {
  const version = (n) => [
    entity(
      'thing',
      { id, n: Column('integer', { default: sql.unsafe(`${n} + 0`) }) },
      {},
      Check(sql.unsafe(`n >= ${n}`)),
      Index(['n'], { where: sql.unsafe(`n > ${n}`) }),
    ),
  ];
  await sync(version(1));
  expect(said((await sync(version(2))).applied)).toEqual([
    'Drop index thing_n_idx from thing',
    'Drop check thing_n_check from thing',
    'Change the default of thing.n',
    'Add check thing_n_check to thing !lock',
    'Add index thing_n_idx to thing !lock',
  ]);
});

test('keeps the data of what is renamed, widened or made required', async () => {
  await sync([
    entity('person', {
      id,
      name: Column('varchar', { length: 5, unique: true }),
      age: Column('smallint', { nullable: true }),
    }),
  ]);
  await run(`insert into person (name, age) values ('Ada', 36)`);
  const next = [
    entity(
      'human',
      { id, label: Column('text', { renamedFrom: 'name', unique: true }), age: Column('bigint') },
      { renamedFrom: 'person' },
    ),
  ];
  expect(said((await sync(next)).applied)).toEqual([
    'Rename table person to human',
    'Rename column human.name to label',
    'Change the type of human.label',
    'Change the type of human.age !lock',
    'Make human.age required !lock',
    'Rename unique key person_name_key to human_label_key',
    'Rename primary key person_pkey to human_pkey',
  ]);
  expect(await t.rows(sql`select * from human`)).toEqual([[1, 'Ada', 36n]]);
});

test('a float that gets a more exact type goes on reading as it did', async () => {
  const version = (a, b, c) => [entity('a', { id, a: Column(a), b: Column(b), c: Column(c) })];
  await sync(version('real', 'real', 'double'));
  await run('insert into a (a, b, c) values (0.1, 1234567.5, 0.30000000000000004)');
  await sync(version('double', 'numeric', 'numeric'), { allowDataLoss: true });
  expect(await t.rows(sql`select a, b, c from a`)).toEqual([[0.1, '1234567.5', '0.30000000000000004']]);
});

test('needs consent for a step that can lose data, and never cuts a value', async () => {
  await sync([
    entity('a', { id, text: Column('text'), old: Column('text', { nullable: true }) }),
    entity('b', { id }),
  ]);
  await run(`insert into a (text, old) values ('long', 'kept')`);
  const { skipped } = await sync([entity('a', { id, text: Column('text') })], { removedTables: ['b'] });
  expect(said(skipped)).toEqual(['Drop column a.old !data', 'Drop table b !data']);

  const narrow = [entity('a', { id, text: Column('varchar', { length: 3 }) })];
  expect(await failure(sync(narrow))).toMatchObject({
    code: 'DATA_LOSS',
    message: expect.stringContaining('Change the type of a.text'),
  });
  await expect(sync(narrow, { allowDataLoss: true })).rejects.toThrow(/too long/);
  expect(await t.rows(sql`select text, old from a`)).toEqual([['long', 'kept']]);
});

test('carries references over to a new primary key', async () => {
  const version = (key) => {
    const Author = entity('author', { ...key, name: Column('text') });
    const Book = entity('book', { id, author: ManyToOne(() => Author), fans: ManyToMany(() => Author) });
    return [Author, Book];
  };
  await sync(version({ id }));
  await run(
    `insert into author (name) values ('a'), ('b')`,
    'insert into book (author_id) values (2), (1)',
    'insert into book_fans values (1, 1), (2, 1)',
  );
  await sync(version({ uid: PrimaryKey('uuid', { generated: 'uuid7' }), id: Column('integer') }));
  expect(
    await t.rows(
      sql`select b.id, a.name, f.name from book b join author a on a.uid = b.author_id join book_fans l on l.book_id = b.id join author f on f.uid = l.author_id order by 1`,
    ),
  ).toEqual([
    [1, 'b', 'a'],
    [2, 'a', 'a'],
  ]);
});

test('adds an enum value and uses it, and removes one only if no row has it', async () => {
  const version = (values, first) => [entity('a', { id, mood: Column('enum', { values, default: first }) })];
  await sync(version(['b'], 'b'));
  await sync(version(['a', 'b', 'c'], 'c'));
  await run('insert into a default values');
  await expect(sync(version(['a', 'b'], 'a'))).rejects.toThrow(/invalid input value for enum/);
  await sync(version(['c', 'a'], 'a'));
  expect(await t.rows(sql`select mood, enum_range(mood)::text from a`)).toEqual([['c', '{c,a}']]);
});

test('leaves alone what it does not manage', async () => {
  await run(
    'create table other (id int primary key)',
    'create table a (id serial, other_id int references other, span int4range, constraint odd primary key (id), exclude using gist (span with &&)) ',
    'create view v as select id from a',
    'create policy own on a using (true)',
    `comment on table a is 'Mine'`,
    'create table p (id int primary key) partition by range (id)',
    'create table p1 partition of p default',
  );
  expect(
    await diff([
      entity('a', {
        id,
        otherId: Column('integer', { nullable: true }),
        span: Column('text', { databaseType: 'int4range', nullable: true }),
      }),
      entity('p', { id: PrimaryKey('integer') }),
    ]),
  ).toEqual([]);
});

test('adds policies, notices one that is switched off, and drops none unasked', async () => {
  await sync(TRACKER);
  expect((await sync(TRACKER, {}, { rowLevelSecurity: true })).applied).toHaveLength(4);
  await run('alter table task disable row level security');
  expect((await sync(TRACKER, {}, { rowLevelSecurity: true })).applied).toHaveLength(2);
  expect((await sync(TRACKER)).skipped).toHaveLength(4);
});

test('can create the database itself', async () => {
  const url = Object.assign(new URL(t.url), { pathname: t.schema, search: '' }).href;
  await expect(t.with({ url }, async () => {})).rejects.toThrow(/does not exist/);
  expect(
    await t.with({ url, createDatabase: true }, (db) => db.execute(sql`select current_database() as name`)),
  ).toEqual([{ name: t.schema }]);
  await run(`drop database ${t.schema} with (force)`);
});
