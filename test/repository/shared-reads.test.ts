import { AsyncLocalStorage } from 'node:async_hooks';
import * as sluice from 'sluice-orm';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, engines, isPostgres, testIf, useDatabase } from '../support/database.js';
import { Author, Book, labels, LIBRARY, Review, seedLibrary, titles } from '../support/library.js';

const { Column, Entity, PrimaryKey, containsAll, gte, jsonAt, oneOf, sql, startsWith } = sluice;
const range = (count: number) => Array.from({ length: count }, (_, i) => i);
const outcomes = async (calls: Promise<unknown>[]) =>
  (await Promise.allSettled(calls)).map((each) =>
    each.status === 'fulfilled' ? each.value : each.reason.code,
  );

describe.each(DIALECTS)('finds of one tick on %s', (engine) => {
  const request = new AsyncLocalStorage<string>();
  let events: any[] = [];
  const logger = (event) => events.push({ ...event, request: request.getStore() });
  const t = useDatabase(LIBRARY, { engine, logger });
  const selects = () =>
    events.filter(({ type, sql: text }) => type === 'query' && /^[( ]*(select|with)/.test(text));
  beforeEach(async () => {
    await seedLibrary(t.db);
    events = [];
  });

  test('1,000 finds are one statement, and 1,000 counts another', async () => {
    const session = t.db.session();
    const books = session.repository(Book);
    const asked = range(1000).map((i) => (i % 4) + 1);
    const [found, counts] = await Promise.all([
      Promise.all(asked.map((author) => books.find({ author }))),
      Promise.all(asked.map((author) => books.count({ author }))),
    ]);
    const expected = { 1: ['Letters', 'Notes'], 2: ['Tales'], 3: [], 4: [] };
    expect(found.map((some) => titles(some).sort())).toEqual(asked.map((author) => expected[author]));
    expect(counts).toEqual(asked.map((author) => expected[author].length));
    expect(new Set(found).size).toBe(1000);
    expect(found[1][0]).toBe(found[5][0]);
    expect(events.map(({ type }) => type)).toEqual(['query', 'query']);
  });

  test('each caller has its own order, limit and list, and the includes come together', async () => {
    const session = t.db.session();
    const books = session.repository(Book);
    const lists = [
      [1, 2],
      [2, 3, 4],
      [3, 4],
      [1, 3],
    ];
    const found = await Promise.all(
      lists.map((list) =>
        books
          .where({ author: oneOf(list) })
          .orderBy({ title: 'desc' })
          .limit(2)
          .include('tags')
          .all(),
      ),
    );
    expect(found.map(titles)).toEqual([['Tales', 'Notes'], ['Tales'], [], ['Notes', 'Letters']]);
    expect(found[0].map(({ tags }) => labels(tags))).toEqual([['old'], ['maths', 'old']]);
    expect(selects().length).toBeLessThanOrEqual(3);

    events = [];
    const emails = ['bob@example.com', 'nobody', 'ada@example.com'];
    const authors = session.repository(Author);
    expect(await Promise.all(emails.map(async (email) => (await authors.findOne({ email }))?.id))).toEqual([
      2,
      undefined,
      1,
    ]);
    expect(await Promise.all(emails.map((email) => authors.exists({ email })))).toEqual([true, false, true]);
    expect(selects()).toHaveLength(2);
  });

  test('a lone find sends what toSQL() shows, in the context of its caller', async () => {
    const session = t.db.session();
    const queries = [
      session.repository(Book).where({ author: 1 }),
      session.repository(Review).where({ stars: 5 }),
    ];
    await Promise.all(queries.map((query, i) => request.run(`request ${i}`, () => query.all())));
    expect(Object.fromEntries(events.map((event) => [event.request, event.sql]))).toEqual({
      'request 0': queries[0].toSQL().sql,
      'request 1': queries[1].toSQL().sql,
    });
  });

  test('sessions, volatile sql and locks share nothing, and other sql does', async () => {
    await Promise.all([1, 2].map((author) => t.db.session().repository(Book).find({ author })));
    expect(selects()).toHaveLength(2);
    const books = t.db.session().repository(Book);
    const random = engine === 'mariadb' ? sql`rand()` : sql`random()`;
    await Promise.all([1, 2].map((author) => books.where({ author }).orderBy(random).all()));
    expect(selects()).toHaveLength(4);
    await t.db.transaction((session) =>
      Promise.all([1, 2].map((author) => session.repository(Book).where({ author }).lock('update').all())),
    );
    expect(selects()).toHaveLength(6);
    const counts = [5, 7, 9].map((length) => books.count(sql`length(${sql.property('title')}) = ${length}`));
    expect(await Promise.all(counts)).toEqual([2, 1, 0]);
    expect(selects()).toHaveLength(7);
  });

  test('a read keeps its place among the writes of its tick', async () => {
    const counts = await t.db.transaction(async (session) => {
      const reviews = session.repository(Review);
      const both = () => Promise.all([reviews.count({ stars: gte(1) }), reviews.count({ stars: gte(4) })]);
      const first = await Promise.all([both(), session.execute(sql`update review set stars = 4`), both()]);
      reviews.create({ stars: 5 });
      const [beforeFlush] = await Promise.all([both(), session.flush()]);
      const beforeSavepoint = both();
      await session.transaction(() => reviews.where({ stars: 5 }).delete());
      // The commit comes in this tick.
      return [first[0], first[2], beforeFlush, beforeSavepoint, both()];
    });
    expect(await Promise.all(counts.map(async (each) => each))).toEqual([
      [3, 1],
      [3, 3],
      [3, 3],
      [4, 4],
      [3, 3],
    ]);
  });

  // The value 0 makes each database fail, with the reason that it has.
  const failingAt = (n: number) =>
    engine === 'sqlite'
      ? sql`abs(cast(${n} as integer) - 9223372036854775807 - 1) > 0`
      : engine === 'mariadb'
        ? sql`9223372036854775807 + (1 - cast(${n} as signed)) > 0`
        : sql`1 / ${n} >= 0`;

  test('a value that the database refuses fails its caller alone', async () => {
    const books = t.db.session().repository(Book);
    expect(await outcomes([1, 0, 2].map((n) => books.count(failingAt(n))))).toEqual([3, 'QUERY_FAILED', 3]);
    expect(
      selects()
        .map(({ failed }) => failed)
        .sort((a, b) => Number(a) - Number(b)),
    ).toEqual([false, false, true, true]);
  });

  test('in a transaction, such a value fails those after it, as it would alone', async () => {
    let seen: unknown;
    await t.db.transaction(async (session) => {
      const books = session.repository(Book);
      const nested = session.transaction(async () => {
        seen = await outcomes([1, 0, 2].map((n) => books.count(failingAt(n))));
      });
      expect(await outcomes([nested])).toEqual(['TRANSACTION_ABORTED']);
      expect(await Promise.all([1, 2].map((author) => books.count({ author })))).toEqual([2, 1]);
    });
    expect(seen).toEqual([3, 'QUERY_FAILED', 'TRANSACTION_ABORTED']);
  });

  test('a signal that is aborted in the same tick stops them all', async () => {
    const controller = new AbortController();
    const books = t.db.session({ signal: controller.signal }).repository(Book);
    const calls = [1, 2].map((author) => books.find({ author }));
    controller.abort();
    expect(await outcomes(calls)).toEqual(['ABORTED', 'ABORTED']);
  });

  test('closing the database in the same tick lets them finish', async () => {
    const db = await t.connect();
    const books = db.session().repository(Book);
    const counts = [1, 2].map((author) => books.count({ author }));
    expect(await Promise.all([...counts, db.close()])).toEqual([2, 1, undefined]);
  });

  testIf(engine === 'sqlite')('cached queries keep an entry each', async () => {
    const count = (author) => t.db.session().repository(Book).where({ author }).cache({ ttl: 60_000 });
    const books = t.db.session().repository(Book);
    const counts = [1, 2].map((author) => books.where({ author }).cache({ ttl: 60_000 }).count());
    expect([...(await Promise.all(counts)), await count(2).count(), await count(1).count()]).toEqual([
      2, 1, 1, 2,
    ]);
    expect(selects()).toHaveLength(2);
  });

  testIf(engine === 'sqlite')('a value that cannot be sent fails its caller alone', async () => {
    const books = t.db.session().repository(Book);
    const counts = [{ a: 1 }, new Map()].map((value) => books.count(sql`${value} is not null`));
    expect((await Promise.allSettled(counts)).map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
  });

  testIf(isPostgres(engine))('a prefix keeps the plan in which an index can serve it', async () => {
    const books = t.db.session().repository(Book);
    expect(await Promise.all(['No', 'X'].map((start) => books.count({ title: startsWith(start) })))).toEqual([
      1, 0,
    ]);
    expect(selects()).toHaveLength(2);
  });
});

describe('finds of one tick on postgres, over columns of other types than the mapped ones', () => {
  @Entity('odd')
  class Odd {
    @PrimaryKey('integer') id!: number;
    @Column('text') name!: string;
    @Column('text') code!: string;
    @Column('text') address!: string;
    @Column('double') ratio!: number;
    @Column('numeric') price!: string;
    @Column('text', { array: true }) words!: string[];
    @Column('text') mood!: string;
    @Column('jsonb') data!: unknown;
  }
  const t = useDatabase([Odd], { create: false });
  beforeAll(async () => {
    await t.db.execute(sql`create type mood as enum ('sad', 'glad')`);
    await t.db.execute(
      sql`create collation folding (provider = icu, locale = 'und-u-ks-level1', deterministic = false)`,
    );
    await t.db.execute(
      sql`create table odd (id integer primary key, name text collate folding, code char(4), address inet, ratio real, price numeric, words varchar[],
        mood mood, data jsonb)`,
    );
  });

  test('the database decides what is equal', async () => {
    await t.db.execute(
      sql`insert into odd values (1, 'Émile', 'ab', '10.0.0.1', 0.1, 1.50, '{a,"b,}"}', 'sad', '{"a": {"b": 1}}'),
        (2, 'Bob', 'c', '10.0.0.2', 0.5, 2, '{"NULL"}', 'glad', '{"c": "x"}')`,
    );
    const session = t.db.session();
    const odds = session.repository(Odd);
    await odds.count();
    const cases = [
      { name: ['emile', 'BOB'] },
      { name: [oneOf(['emile', 'x"']), oneOf(['', 'BOB', '\\'])] },
      { mood: ['sad', 'glad'] },
      { data: [jsonAt(['a', 'b'], 1), jsonAt('c', 'x')] },
      { code: ['ab ', 'c'] },
      { address: ['10.0.0.1/32', '10.0.0.2'] },
      { ratio: [0.1, 0.5] },
      { price: ['1.5', '2.000'] },
      { words: [containsAll(['b,}', 'a']), containsAll(['NULL'])] },
    ].flatMap((each) => Object.entries(each));
    for (const [property, values] of cases) {
      const before = session.statistics().statements;
      const found = await Promise.all(values.map((value) => odds.where({ [property]: value }).select('id')));
      expect([property, found, session.statistics().statements - before]).toEqual([
        property,
        [[{ id: 1 }], [{ id: 2 }]],
        1,
      ]);
    }
  });
});

describe.each(engines('mariadb'))('finds of one tick on %s, where a union could change a type', (engine) => {
  @Entity('odd')
  class Odd {
    @PrimaryKey('integer') id!: number;
    @Column('boolean') flag!: boolean;
    @Column('integer') bits!: number;
    @Column('bigint') large!: bigint;
    @Column('real') ratio!: number;
    @Column('numeric') price!: string;
    @Column('integer') year!: number;
    @Column('text') size!: string;
    @Column('text') padded!: string;
    @Column('uuid') token!: string;
    @Column('timestamptz') at!: Date;
    @Column('time') clock!: string;
    @Column('json') data!: unknown;
    @Column('bytea') bytes!: Uint8Array;
  }
  const t = useDatabase([Odd], { engine, create: false });

  test('each value comes as it does alone', async () => {
    await t.db
      .execute(sql`create table odd (id int primary key, flag bit(1), bits bit(12), large bigint unsigned,
      ratio float, price decimal(30, 10), year year, size enum('s', 'l'), padded char(4), token uuid,
      at timestamp(6), clock time(3), data json, bytes varbinary(4))`);
    for (const id of [1, 2])
      await t.db
        .execute(sql`insert into odd values (${id}, ${id - 1}, 2049, 9007199254740993, 0.1, 12345678901234567890.5,
        2024, 'l', 'a', uuid(), '2025-01-02 03:04:05.678', '01:02:03.4', '{"a": 1}', x'00ff')`);
    const session = t.db.session();
    const read = (id: number) =>
      session.repository(Odd).where({ id }).orderBy({ size: 'asc' }).untracked().all();
    const alone = [await read(1), await read(2)];
    const before = session.statistics().statements;
    expect(await Promise.all([1, 2].map(read))).toEqual(alone);
    expect(session.statistics().statements - before).toBe(1);
    expect(alone[1][0]).toMatchObject({ flag: true, bits: 2049, large: 9007199254740993n });
  });
});
