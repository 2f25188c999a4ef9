import { inspect } from 'node:util';
import { contains, endsWith, NotFoundError, NotLoadedError, some, sql } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DATABASES, failure, isPostgres, testIf, useDatabase } from '../support/database.js';
import { Author, Book, emails, labels, LIBRARY, seedLibrary, Tag, titles } from '../support/library.js';

describe.each(DATABASES)('a session on %s', (engine) => {
  const t = useDatabase(LIBRARY, { engine });
  beforeEach(() => seedLibrary(t.db));

  test('stores an edit and a new entity together, and finds them through relations', async () => {
    const book = await t.db.withSession(async () => {
      const author = await t.db.repository(Author).where({ email: 'bob@example.com' }).one();
      author.bio = 'Wrote More Notes';
      return t.db.repository(Book).create({ title: 'More Notes', author });
    });
    expect(book.id).toMatch(/^[\da-f]{8}-[\da-f]{4}-7/);

    const prolific = await t.db
      .session()
      .repository(Author)
      .where({ email: endsWith('@example.com'), books: some({ title: contains('Notes') }) })
      .include('books.tags')
      .orderBy({ id: 'desc' })
      .limit(20)
      .all();
    expect(prolific.map(({ bio, version }) => [bio, version])).toEqual([
      ['Wrote More Notes', 2],
      ['Countess', 1],
    ]);
    expect(labels(prolific[1].books[0].tags)).toEqual(['maths', 'old']);
  });

  describe('identity', () => {
    test('every path to a row gives the same instance', async () => {
      const session = t.db.session();
      const reference = session.reference(Author, 1);
      const book = await session.repository(Book).where({ title: 'Notes' }).one();
      expect(book.author).toBe(reference);
      expect(await session.repository(Author).get('1')).toBe(reference);
      expect(await session.repository(Author).findOne({ email: 'ada@example.com' })).toBe(reference);
      expect(await t.db.session().repository(Author).get(1)).not.toBe(reference);
    });

    test('a query neither flushes nor overwrites', async () => {
      const session = t.db.session();
      const ada = await session.repository(Author).getOrThrow(1);
      ada.bio = 'Edited';
      await t.db.execute(sql`update author set visits = 9`);
      expect(await session.repository(Author).find({ bio: 'Countess' })).toEqual([ada]);
      expect([ada.bio, ada.visits]).toEqual(['Edited', 0]);
    });

    test('get and reference find a new entity by its key, and get hides a removed one', async () => {
      const session = t.db.session();
      const books = session.repository(Book);
      const draft = books.create({ title: 'Draft', author: 1 });
      expect(await books.get(draft.id.toUpperCase())).toBe(draft);
      expect(session.reference(Book, draft.id)).toBe(draft);
      session.remove(await session.repository(Author).getOrThrow(3));
      expect(await session.repository(Author).get(3)).toBeNull();
    });

    test('a loaded entity is a plain instance of its class', async () => {
      const tag = await t.db.session().repository(Tag).getOrThrow(1);
      expect(Object.getPrototypeOf(tag)).toBe(Tag.prototype);
      expect(Reflect.ownKeys(tag)).toEqual(['id', 'label']);
    });
  });

  describe('what is not loaded', () => {
    test('throws when read, and says how to load it', async () => {
      const book = await t.db.session().repository(Book).where({ title: 'Notes' }).one();
      const author = book.author as Author;
      expect(author).toBeInstanceOf(Author);
      expect(author.id).toBe(1);
      expect(() => author.email).toThrow(NotLoadedError);
      expect(() => author.email).toThrow(/Author\.email is not loaded\. Only the key of Author 1/);
      expect(() => book.tags).toThrow("include('tags')");
      expect(() => book.body).toThrow("session.load(entity, 'body')");
      expect(() => (book.reviews = [])).toThrow(/would drop members/);
    });

    test('does not disturb logging, spreading or JSON', async () => {
      const book = await t.db.session().repository(Book).where({ title: 'Notes' }).one();
      expect(JSON.parse(JSON.stringify(book))).toEqual({ id: book.id, title: 'Notes', author: { id: 1 } });
      expect(Object.keys({ ...(book as object) })).toEqual(['id', 'title', 'author']);
      expect(inspect(book)).toContain('author: Author { id: 1 }');
    });

    test('a reference is filled in place, and keeps what was set on it', async () => {
      const session = t.db.session();
      const ada = session.reference(Author, 1);
      ada.bio = 'Set blind';
      await session.repository(Author).find();
      expect([ada.email, ada.bio]).toEqual(['ada@example.com', 'Set blind']);
      expect(session.changes(ada)).toEqual({ bio: { from: 'Countess', to: 'Set blind' } });
    });

    test('a reference can be updated without being read', async () => {
      const session = t.db.session();
      const ada = session.reference(Author, 1);
      ada.bio = null;
      expect(await session.flush()).toMatchObject({ updated: 1, statements: 1 });
      expect(ada.version).toBe(2);
      await t.db.execute(sql`update author set bio = 'Later' where id = 1`);
      await session.repository(Author).get(1);
      expect(ada.bio).toBe('Later');
      expect((await session.flush()).statements).toBe(0);
    });

    test('a lazy column is loaded by include, and can be written without', async () => {
      const session = t.db.session();
      const notes = await session.repository(Book).where({ title: 'Notes' }).include('body').one();
      expect(notes.body).toBe('Long');
      (await session.repository(Book).where({ title: 'Tales' }).one()).body = 'Short';
      await session.flush();
      expect(await t.column(sql`select body from book order by title`)).toEqual([null, 'Long', 'Short']);
    });
  });

  test('changes lists columns, parents and collections', async () => {
    const session = t.db.session();
    const book = await session.repository(Book).where({ title: 'Notes' }).include('tags').one();
    const [maths, old] = book.tags;
    expect(session.changes(book)).toEqual({});
    book.tags.reverse();
    expect(session.changes(book)).toEqual({});
    book.title = 'Sketch';
    (book as Book).author = session.reference(Author, 2);
    book.tags.pop();
    expect(session.changes(book)).toEqual({
      title: { from: 'Notes', to: 'Sketch' },
      author: { from: session.reference(Author, 1), to: session.reference(Author, 2) },
      tags: { from: [maths, old], to: [old] },
    });
  });

  test('refresh discards edits, and reads columns and loaded collections anew', async () => {
    const session = t.db.session();
    const ada = await session.repository(Author).where({ id: 1 }).include('books').one();
    ada.bio = 'Edited';
    ada.books.pop();
    session.remove(ada);
    await t.db.execute(sql`update author set visits = 4`);
    await t.db.execute(sql`update book set author_id = 1`);
    await session.refresh(ada);
    expect([ada.bio, ada.visits, titles(ada.books)]).toEqual(['Countess', 4, ['Notes', 'Letters', 'Tales']]);
    expect((await session.flush()).statements).toBe(0);
  });

  test('refresh of a deleted row says so and drops the entity', async () => {
    const session = t.db.session();
    const cy = await session.repository(Author).getOrThrow(3);
    await t.db.execute(sql`delete from author where id = 3`);
    expect(await failure(session.refresh(cy))).toBeInstanceOf(NotFoundError);
    expect(await session.repository(Author).get(3)).toBeNull();
  });

  test('detach and clear forget entities and their changes', async () => {
    const session = t.db.session();
    const authors = session.repository(Author);
    const [ada, bob] = await authors.query().orderBy({ id: 'asc' }).all();
    ada.bio = bob.bio = 'Edited';
    session.detach(ada);
    expect(await session.flush()).toMatchObject({ updated: 1 });
    expect(await authors.get(1)).not.toBe(ada);

    bob.bio = 'Again';
    authors.create({ email: 'new@example.com' });
    authors.upsert({ id: 3, email: 'other@example.com' });
    session.clear();
    expect((await session.flush()).statements).toBe(0);
    expect(await failure(() => session.add(bob))).toMatchObject({
      code: 'WRONG_SESSION',
      message: expect.stringContaining('detached'),
    });
  });

  test('a detached entity still lends its key, and one of another session is refused', async () => {
    const session = t.db.session();
    const cy = await session.repository(Author).getOrThrow(3);
    session.clear();
    session.repository(Book).create({ title: 'First', author: cy });
    await session.flush();
    expect(await t.column(sql`select author_id from book where title = 'First'`)).toEqual([3]);

    session
      .repository(Book)
      .create({ title: 'Second', author: await t.db.session().repository(Author).getOrThrow(3) });
    expect(await failure(session.flush())).toMatchObject({
      code: 'WRONG_SESSION',
      message: expect.stringContaining('another session'),
    });
  });

  test('add takes back a removal, and removing a new entity cancels its insert', async () => {
    const session = t.db.session();
    const cy = await session.repository(Author).getOrThrow(3);
    session.remove(cy);
    session.add(cy);
    session.remove(session.repository(Tag).create({ label: 'never' }));
    expect((await session.flush()).statements).toBe(0);
  });

  test('a deleted entity can be added again', async () => {
    const session = t.db.session();
    const cy = await session.repository(Author).getOrThrow(3);
    session.remove(cy);
    await session.flush();
    session.add(cy);
    expect(await session.flush()).toMatchObject({ inserted: 1 });
    expect(await t.column(sql`select email from author where id = 3`)).toEqual(['cy@example.org']);
  });

  test('plan shows the statements and writes nothing', async () => {
    const session = t.db.session();
    session
      .repository(Author)
      .create({ email: 'dee@example.com', books: [{ title: 'One' }, { title: 'Two' }] });
    const plan = await session.plan();
    expect(plan.map(({ operation, table, rows }) => [operation, table, rows])).toEqual([
      ...(isPostgres(engine) ? [['reserve', 'author', 1]] : []),
      ['insert', 'author', 1],
      ['insert', 'book', 2],
    ]);
    expect(plan.at(-1)!.sql).toMatch(
      isPostgres(engine) ? /^insert into "book" .* from unnest\(/ : /^insert into .book. /,
    );
    expect(await t.column(sql`select count(*) from author`)).toEqual([3n]);
    expect(await session.flush()).toEqual({
      inserted: 3,
      updated: 0,
      deleted: 0,
      upserted: 0,
      linked: 0,
      unlinked: 0,
      statements: plan.length,
    });
  });

  describe('the current session', () => {
    test('withSession discards when its function throws', async () => {
      const error = await failure(
        t.db.withSession((session) => {
          session.repository(Author).create({ email: 'dee@example.com' });
          throw new RangeError('stop');
        }),
      );
      expect(error).toBeInstanceOf(RangeError);
      expect(emails(await t.db.session().repository(Author).find())).toHaveLength(3);
    });

    test('there is none outside, and none that works afterwards', async () => {
      expect(await failure(t.db.repository(Author).find())).toMatchObject({ code: 'NO_SESSION' });
      expect(() => t.db.currentSession()).toThrow(/withSession/);
      const leaked = await t.db.withSession((session) => {
        expect(t.db.currentSession()).toBe(session);
        return session;
      });
      expect(await failure(leaked.repository(Author).get(1))).toMatchObject({ code: 'SESSION_CLOSED' });
      expect(() => leaked.repository(Tag).create({ label: 'late' })).toThrow(/closed/);
    });
  });

  test('misuse is refused with a remedy', async () => {
    const session = t.db.session();
    expect(() => session.add({ email: 'x' })).toThrow(/repository\.create\(\)/);
    expect(() => session.remove(new Author())).toThrow(/Load or add\(\) it first/);
    expect(() => session.repository(class Stranger {})).toThrow(/Stranger is not an entity of this database/);
    expect(() => t.db.session({ singal: 1 } as any)).toThrow('Did you mean "signal"?');
    const ada = await session.repository(Author).getOrThrow(1);
    ada.id = 7;
    expect(await failure(session.flush())).toMatchObject({ code: 'KEY_CHANGED' });
  });

  describe('execute', () => {
    test('takes text as text, and gives columns by their types', async () => {
      const hostile = `'); drop table author; -- \\ ? $1`;
      await t.db.execute(
        sql`update author set bio = ${hostile}, joined_at = ${new Date(1001)} where id = ${1}`,
      );
      expect(await t.db.execute(sql`select bio, joined_at, visits from author where id = 1`)).toEqual([
        { bio: hostile, joined_at: new Date(1001), visits: 0 },
      ]);
    });

    testIf(isPostgres(engine))('binds values, and reads results by their types', async () => {
      const hostile = `'); drop table author; --`;
      const when = new Date('2020-02-03T04:05:06.789Z');
      const rows = await t.db.execute(sql`
        select ${hostile} as text, ${when}::timestamptz as at, ${2n ** 60n}::bigint as big, ${[1, null]}::int[] as list,
               ${{ a: [1] }}::jsonb as doc, ${new Uint8Array([0, 255])}::bytea as bytes, ${null}::int as nothing, 1.50 as "__proto__"`);
      expect(Object.entries(rows[0])).toEqual([
        ['text', hostile],
        ['at', when],
        ['big', 2n ** 60n],
        ['list', [1, null]],
        ['doc', { a: [1] }],
        ['bytes', new Uint8Array([0, 255])],
        ['nothing', null],
        ['__proto__', '1.50'],
      ]);
    });

    test('loses no column to another of the same name', async () => {
      expect(await t.db.execute(sql`select 'a' as id, 'b' as id, 'c' as id_2`)).toEqual([
        { id: 'a', id_3: 'b', id_2: 'c' },
      ]);
    });

    test('composes fragments, and counts rows', async () => {
      const ids = sql.join([1, 2]);
      expect(
        (await t.db.execute(sql`update ${sql.identifier('author')} set visits = 1 where id in (${ids})`))
          .rowCount,
      ).toBe(2);
    });

    test('refuses strings, undefined and transaction control', async () => {
      expect(await failure(t.db.execute('select 1' as any))).toMatchObject({ name: 'CriteriaError' });
      expect(() => sql`select ${undefined}`).toThrow(/undefined/);
      expect(await failure(t.db.execute(sql`/* x */ BEGIN`))).toMatchObject({ name: 'UnsupportedError' });
      expect(await failure(t.db.execute(sql`select * from nowhere`))).toMatchObject({
        name: 'QueryError',
        sqlState: isPostgres(engine) ? '42P01' : { mariadb: '42S02' }[engine as string],
        sql: 'select * from nowhere',
      });
    });
  });
});
