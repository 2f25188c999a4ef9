import {
  Column,
  CriteriaError,
  Entity,
  type Lazy,
  ManyToMany,
  ManyToOne,
  NotFoundError,
  NotLoadedError,
  OneToMany,
  PrimaryKey,
  some,
  sql,
  startsWith,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';
import { storedKeys } from '../support/key-arrays.js';
import { Author, Book, labels, LIBRARY, seedLibrary, Tag, titles } from '../support/library.js';

describe.each(DIALECTS)('loading relations on %s', (engine) => {
  @Entity('playlist')
  class Playlist {
    @PrimaryKey('integer', { generated: 'identity' }) id!: number;
    @ManyToMany(() => Song, { keyArray: 'song_ids' }) songs!: Song[];
    @OneToMany(() => Rating, 'playlist', { orphans: 'delete' }) ratings!: Rating[];
  }

  @Entity('song')
  class Song {
    @PrimaryKey('integer', { generated: 'identity' }) id!: number;
    @Column('text') title!: string;
    @ManyToMany(() => Playlist, 'songs') playlists!: Playlist[];
  }

  @Entity('rating')
  class Rating {
    @ManyToOne(() => Playlist, { primaryKey: true }) playlist!: Lazy<Playlist>;
    @ManyToOne(() => Author, { primaryKey: true }) author!: Lazy<Author>;
    @Column('integer') stars!: number;
  }

  let sent = 0;
  const t = useDatabase([...LIBRARY, Playlist, Song, Rating], {
    engine,
    logger: ({ type }) => void (sent += Number(type === 'query')),
  });
  const statements = async (work) => ((sent = 0), await work(), sent);
  const links = async () =>
    (
      await t.rows(
        sql`select title, label from book_tag join book on book.id = book_id join tag on tag.id = tag_id order by 1, 2`,
      )
    ).map((row) => row.join(':'));
  beforeEach(() => seedLibrary(t.db));

  function manyAuthors(count) {
    return t.db.withSession((session) => {
      for (let n = 1; n <= count; n++)
        session
          .repository(Author)
          .create({ email: `n${n}`, books: ['v1', 'v2'].map((title) => ({ title, body: `n${n}` })) });
    });
  }

  describe('include', () => {
    test('costs one statement on PostgreSQL and elsewhere one a relation, to any depth', async () => {
      const query = t.db
        .session()
        .repository(Author)
        .where({ id: 1 })
        .include('books.tags.books.author')
        .include('books.body')
        .include('profile');
      let ada;
      expect(await statements(async () => (ada = await query.one()))).toBe(engine === 'postgres' ? 1 : 7);
      const old = ada.books[0].tags[1];
      expect(old.books.map((book) => book.author.email)).toEqual(['ada@example.com', 'bob@example.com']);
      expect([old.books[0] === ada.books[0], ada.books[0].body, ada.profile!.site]).toEqual([
        true,
        'Long',
        'ada.example',
      ]);
    });

    test('keeps a limit for the roots, and collections whole', async () => {
      await manyAuthors(20);
      const found = await t.db
        .session()
        .repository(Author)
        .where({ books: some({ title: startsWith('v') }) })
        .include('books')
        .limit(10)
        .all();
      expect(found.map((author) => author.books.length)).toEqual(Array(10).fill(2));
    });

    test('takes criteria, an order and a limit for each parent', async () => {
      const authors = t.db.session().repository(Author).query().orderBy({ id: 'asc' });
      const shown = async (options) =>
        (await authors.include('books', options).all()).map((author) => titles(author.books));
      expect(await shown({ orderBy: { title: 'asc' }, limit: 1 })).toEqual([['Letters'], ['Tales'], []]);
      expect(await shown({ where: { reviews: some({ stars: 5 }) } })).toEqual([['Notes'], [], []]);
      expect(await shown(undefined)).toEqual([['Notes', 'Letters'], ['Tales'], []]);
    });

    test('never has a flush drop what it left out', async () => {
      const session = t.db.session();
      const notes = await session
        .repository(Book)
        .where({ title: 'Notes' })
        .include('tags', { limit: 1 })
        .include('reviews', { where: { stars: 3 } })
        .one();
      notes.tags = [];
      notes.reviews = [];
      await session.flush();
      expect(await links()).toEqual(['Notes:old', 'Tales:old']);
      expect(await t.column(sql`select stars from review where book_id is null`)).toEqual([3]);
    });

    test('lets no edit get lost in an array that it replaced', async () => {
      const ada = t.db.session().repository(Author).where({ id: 1 });
      const { books } = await ada.include('books').one();
      expect((await ada.include('books', { limit: 9 }).one()).books).toBe(books);
      await ada.include('books', { limit: 1 }).one();
      expect(() => books.pop()).toThrow(TypeError);
    });

    test('refuses options that it could not keep', async () => {
      const limited = t.db.session().repository(Author).query().include('books', { limit: 1 });
      await expect(limited.include('books.author.books').all()).rejects.toThrow(/on two paths/);
      await expect(limited.select('books.title')).rejects.toThrow(/takes no options/);
    });

    test('refuses a bad path even when nothing is found', async () => {
      expect(
        await failure(
          t.db
            .session()
            .repository(Author)
            .where({ id: 9 })
            .include('books.tgas' as any)
            .all(),
        ),
      ).toBeInstanceOf(CriteriaError);
    });
  });

  describe('get and load', () => {
    test('share one statement among 1,000 parallel calls', async () => {
      await manyAuthors(1000);
      const session = t.db.session();
      let authors: Author[] = [];
      expect(
        await statements(
          async () =>
            (authors = await Promise.all(
              Array.from({ length: 1000 }, (_, i) => session.repository(Author).getOrThrow(i + 4)),
            )),
        ),
      ).toBe(1);
      expect(
        await statements(() => Promise.all(authors.map((author) => session.load(author, 'books')))),
      ).toBe(1);
      expect(authors.every((author, i) => author.email === `n${i + 1}` && author.books.length === 2)).toBe(
        true,
      );
    });

    test.each(['author', 'body', 'tags'] as const)(
      "cost one statement for a loop that loads each result's %s",
      async (path) => {
        await manyAuthors(50);
        const session = t.db.session();
        const books = await session.repository(Book).find();
        expect(() => (path === 'author' ? (books[9].author as Author).email : books[9][path])).toThrow(
          NotLoadedError,
        );
        expect(
          await statements(async () => {
            for (const book of books) await session.load(book, path);
          }),
        ).toBe(1);
        expect(
          books.every(
            (book) => (path === 'author' ? (book.author as Author).email : book[path]) !== undefined,
          ),
        ).toBe(true);
      },
    );

    test('take a key as text, and let a bad one fail alone', async () => {
      const authors = t.db.session().repository(Author);
      const [text, bad, number, missing]: any[] = await Promise.allSettled(
        ['1', '4x', 1, 99].map((key) => authors.get(key)),
      );
      expect(text.value).toBe(number.value);
      expect([text.value.id, bad.reason instanceof CriteriaError, missing.value]).toEqual([1, true, null]);
    });

    test('say when a reference has no row', async () => {
      const session = t.db.session();
      expect(await failure(session.load(session.reference(Author, 99), 'email'))).toBeInstanceOf(
        NotFoundError,
      );
    });

    test('complete a partly loaded collection, and keep what was added to it', async () => {
      const session = t.db.session();
      const ada = await session.repository(Author).where({ id: 1 }).include('books', { limit: 1 }).one();
      ada.books.push(session.repository(Book).create({ title: 'New', author: ada }));
      expect(titles((await session.load(ada, 'books')).books)).toEqual(['Notes', 'Letters', 'New']);
    });
  });

  describe('link and unlink', () => {
    test('need no read, and take the last word on each pair', async () => {
      const session = t.db.session();
      const tales = await session.repository(Book).where({ title: 'Tales' }).one();
      session.link(tales, 'tags', [1, 2, session.repository(Tag).create({ label: 'new' })]);
      session.unlink(session.reference(Tag, 2), 'books', tales);
      session.unlink(tales, 'tags', 1);
      session.link(tales, 'tags', '1');
      expect(await session.flush()).toMatchObject({ linked: 2, unlinked: 1 });
      expect(await links()).toEqual(['Notes:maths', 'Notes:old', 'Tales:maths', 'Tales:new']);
    });

    test('show in loaded collections after the flush, and may be repeated', async () => {
      const session = t.db.session();
      const tales = await session.repository(Book).where({ title: 'Tales' }).include('tags').one();
      session.link(tales, 'tags', await session.repository(Tag).find());
      expect(await session.flush()).toMatchObject({ linked: 1 });
      expect(labels(tales.tags)).toEqual(['old', 'maths']);
    });
  });

  describe('an array of keys', () => {
    const stored = () => storedKeys(t, sql`select song_ids from playlist order by id`);
    beforeEach(() =>
      t.db.withSession(
        (session) =>
          void session
            .repository(Playlist)
            .create({ songs: [{ title: 'a' }, { title: 'b' }, { title: 'c' }] }),
      ),
    );

    test('keeps its order', async () => {
      await t.db.withSession(
        async (session) =>
          void (await session.repository(Playlist).query().include('songs').one()).songs.reverse(),
      );
      expect(await stored()).toEqual([[3, 2, 1]]);
      expect(
        titles((await t.db.session().repository(Playlist).query().include('songs').one()).songs),
      ).toEqual(['c', 'b', 'a']);
    });

    test('is read, filtered and changed from both ends', async () => {
      await t.db.withSession(async (session) => {
        const [a] = await session
          .repository(Song)
          .where({ playlists: some({ songs: some({ title: 'c' }) }) })
          .orderBy({ id: 'asc' })
          .include('playlists')
          .all();
        session.link(a.playlists.pop()!, 'songs', session.repository(Song).create({ title: 'd' }));
      });
      expect(await stored()).toEqual([[2, 3, 4]]);
    });

    test('takes links in the order given', async () => {
      await t.db.withSession((session) =>
        session.link(session.repository(Playlist).create({}), 'songs', [2, 3, 1]),
      );
      expect((await stored())[1]).toEqual([2, 3, 1]);
    });

    test('refuses a new order until all of it is loaded', async () => {
      const session = t.db.session();
      const playlist = await session.repository(Playlist).query().include('songs', { limit: 2 }).one();
      playlist.songs.reverse();
      expect(await failure(session.flush())).toMatchObject({ code: 'RELATION_CONFLICT' });
      await session.load(playlist, 'songs');
      await session.flush();
      expect(await stored()).toEqual([[2, 1, 3]]);
    });

    test('keeps the keys that were not loaded', async () => {
      await t.db.withSession(
        async (session) =>
          void ((
            await session
              .repository(Playlist)
              .query()
              .include('songs', { where: { title: 'b' } })
              .one()
          ).songs = []),
      );
      expect(await stored()).toEqual([[1, 3]]);
    });

    test('does not lose what another session linked meanwhile', async () => {
      const session = t.db.session();
      const playlist = await session.repository(Playlist).getOrThrow(1);
      await t.db.withSession((other) => other.unlink(other.reference(Playlist, 1), 'songs', 1));
      session.unlink(playlist, 'songs', 2);
      expect(await failure(session.flush())).toMatchObject({ code: 'STALE_ENTITY' });
      await session.refresh(playlist);
      await session.flush();
      expect(await stored()).toEqual([[3]]);
    });
  });

  describe('nested data', () => {
    test('updates children with a key, creates those without, and lets the missing go', async () => {
      await t.db.withSession(async (session) => {
        const books = session.repository(Book);
        const notes = await books.where({ title: 'Notes' }).include('reviews').include('tags').one();
        books.assign(notes, { reviews: [{ id: 1, stars: 4 }, { stars: 2 }], tags: [2, { label: 'new' }] });
      });
      expect(
        (await t.rows(sql`select stars, book_id from review order by id`)).map(([stars, book]) => [
          stars,
          book === null,
        ]),
      ).toEqual([
        [4, false],
        [3, true],
        [1, false],
        [2, false],
      ]);
      expect(await links()).toEqual(['Notes:new', 'Notes:old', 'Tales:old']);
    });

    test('writes a join table that is an entity', async () => {
      await t.db.withSession(
        (session) =>
          void session.repository(Playlist).create({
            ratings: [
              { author: 1, stars: 1 },
              { author: 2, stars: 2 },
            ],
          }),
      );
      await t.db.withSession(async (session) => {
        const playlists = session.repository(Playlist);
        playlists.assign(await playlists.query().include('ratings').one(), {
          ratings: [
            { author: 2, stars: 5 },
            { author: 3, stars: 3 },
          ],
        });
      });
      expect(
        await t.db
          .session()
          .repository(Rating)
          .query()
          .orderBy({ author: 'asc' })
          .select('author.email', 'stars'),
      ).toEqual([
        { author: { email: 'bob@example.com' }, stars: 5 },
        { author: { email: 'cy@example.org' }, stars: 3 },
      ]);
    });

    test('changes nothing if a part is bad, or a collection is not loaded', async () => {
      const books = t.db.session().repository(Book);
      const notes = await books.where({ title: 'Notes' }).include('reviews').one();
      expect(() =>
        books.assign(notes, { title: 'x', reviews: [{ id: 1, stars: 1 }, { satrs: 1 } as any] }),
      ).toThrow(/Book.reviews.1.satrs is not a property/);
      expect(() => books.assign(notes, { title: 'x', tags: [] })).toThrow(NotLoadedError);
      expect([notes.title, notes.reviews[0].stars]).toEqual(['Notes', 5]);
    });
  });
});
