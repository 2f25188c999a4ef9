import { AssertionError } from 'node:assert';
import { connect, sql, UnsupportedError } from 'sluice-orm';
import { createTestDatabase, type TestDatabase } from 'sluice-orm/testing';
import { afterAll, beforeAll, beforeEach, describe, expect, inject, onTestFinished, test } from 'vitest';
import { catalogueWith } from '../support/catalogue.js';
import { engines, failure, makeRoom, useDatabase } from '../support/database.js';
import { Author, Book, emails, LIBRARY, Profile, Tag, titles } from '../support/library.js';

const urlOf = (engine) =>
  ({ postgres: inject('postgresUrl'), mariadb: inject('mariadbUrl'), sqlite: 'sqlite::memory:' })[engine] ??
  engine;

describe.each(engines('pg-mem', 'pglite', 'postgres', 'sqlite', 'mariadb'))(
  'a test database on %s',
  (engine) => {
    let kit: TestDatabase;
    let authors, books;
    beforeAll(async () => {
      kit = await createTestDatabase({ entities: LIBRARY, engine: urlOf(engine) });
      authors = kit.factory(Author, (n) => ({ email: `author${n}@example.com` }));
      books = kit.factory(Book, (n) => ({ title: `Book ${n}`, author: authors }));
    });
    beforeEach(() => kit.reset());
    afterAll(() => kit.close());
    const stored = () =>
      kit.db
        .session()
        .repository(Author)
        .query()
        .orderBy({ id: 'asc' })
        .include('books', { orderBy: { title: 'asc' } })
        .all();

    test.each([1, 2])('starts test %i empty, with keys and sequences at 1', async () => {
      expect(await stored()).toEqual([]);
      expect(await books.create({ tags: [{ label: 'a' }] })).toMatchObject({
        title: 'Book 1',
        author: { id: 1, email: 'author1@example.com' },
      });
    });

    test('has factories with overrides, variants and relations', async () => {
      const ada = await authors.create({ email: 'ada@example.com', books: books.times(2) });
      await books.createMany(2, (n) => ({ author: ada, title: `Late ${n}` }));
      await books.with({ title: 'Own' }).create();
      const found = await stored();
      expect(emails(found)).toEqual(['ada@example.com', 'author2@example.com']);
      expect(found.map((author) => titles(author.books))).toEqual([
        ['Book 1', 'Book 2', 'Late 3', 'Late 4'],
        ['Own'],
      ]);
    });

    test('lets factories name each other, and stops those that never end', async () => {
      const profiles = kit.factory(Profile, () => ({
        site: 'a',
        author: authors.with({ profile: profiles }),
      }));
      await profiles.create();
      expect(await kit.db.session().repository(Profile).count()).toBe(1);
      const endless = books.with(() => ({
        author: authors.with({
          books: [books.with({ tags: [kit.factory(Tag, () => ({ label: '', books: [endless] }))] })],
        }),
      }));
      await expect(endless.create()).rejects.toThrow(/leads back to itself/);
    });

    test('counts statements alike on every engine, and lists them when there are too many', async () => {
      await kit.assertStatements(2, () => books.createMany(3));
      const oneByOne = async () => {
        for (const id of [1, 2, 3]) await kit.db.session().repository(Author).get(id);
      };
      await kit.assertStatements({ atMost: 3 }, oneByOne);
      for (const expected of [4, { atMost: 2 }]) {
        const error = await failure(kit.assertStatements(expected, oneByOne));
        expect(error).toBeInstanceOf(AssertionError);
        expect(error.message).toMatch(/and 3 ran\.\n1\. select .*\n2\. .*\n3\. /);
      }
    });

    test('rolls back, and has typed constraint errors', async () => {
      await authors.create();
      expect(
        (
          await failure(
            kit.db.transaction(async () => (await authors.create(), Promise.reject(new Error('stop')))),
          )
        ).message,
      ).toBe('stop');
      expect(await failure(authors.create({ email: 'author1@example.com' }))).toMatchObject({
        code: 'UNIQUE_VIOLATION',
        properties: ['email'],
      });
      expect(await failure(books.create({ author: 99 }))).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
      expect(await stored()).toHaveLength(1);
    });
  },
);

describe("a database that is somebody's", () => {
  const t = useDatabase([]);

  test.each(['', '_to_come'])(
    'on a server, postgres%s, is not touched, and the one beside it goes away',
    async (suffix) => {
      const engine = new URL(inject('postgresUrl'));
      engine.pathname += suffix;
      const kit = await createTestDatabase({ entities: LIBRARY, engine: engine.href });
      const [{ name }] = await kit.db.execute(sql`select current_database()::text as name`);
      const exists = async () =>
        (await t.rows(sql`select 1 from pg_database where datname = ${name}`)).length === 1;
      expect([name, await exists()]).toEqual([expect.stringMatching(/^sluice_test_/), true]);
      await kit.close();
      expect(await exists()).toBe(false);
    },
  );

  test('in a file is refused, and keeps its rows', async () => {
    const cleanups: any[] = [];
    const url = await makeRoom('sqlite', cleanups);
    const db = await connect({ url, entities: LIBRARY });
    onTestFinished(() => db.close().then(cleanups[0]));
    await db.schema.create();
    await db.withSession((session) => session.repository(Tag).create({ label: 'kept' }));
    await expect(createTestDatabase({ entities: LIBRARY, engine: url })).rejects.toThrow(/already exists/);
    expect(await db.session().repository(Tag).count()).toBe(1);
  });

  test('cannot be reached by leaving the engine out', async () => {
    await expect(createTestDatabase({ entities: [] } as any)).rejects.toThrow(/needs \{ engine \}/);
    await expect(
      createTestDatabase({ entities: [], engine: 'pg-mem', url: 'pglite:' } as any),
    ).rejects.toThrow(/takes no url/);
  });
});

describe('pg-mem', () => {
  const { CATALOGUE, Item } = catalogueWith(false);
  const t = useDatabase(CATALOGUE, { engine: 'pg-mem' });
  const items = () => t.db.session().repository(Item);

  test.each<[string, () => Promise<unknown>]>([
    ['arrays', () => createTestDatabase({ entities: catalogueWith(true).CATALOGUE, engine: 'pg-mem' })],
    ['a bigint past 2^53', async () => items().insert([{ id: 1, serial: 9007199254740993n }])],
    ['a long decimal', async () => items().insert([{ id: 1, price: '0.1000000000000000055' }])],
    [
      'an inexact sum',
      () =>
        items()
          .query()
          .aggregate({ total: { sum: 'price' } }),
    ],
    ['distinctOn', () => items().query().distinctOn('name').all()],
    ['a diff', () => t.db.schema.diff()],
    ['SQL that it cannot run', () => t.db.execute(sql`select * from unnest(array[1]) with ordinality`)],
  ])('refuses %s', (_, work) => expect(work()).rejects.toThrow(UnsupportedError));
});
