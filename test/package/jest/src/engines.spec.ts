import { sql, StaleEntityError, UniqueViolationError } from 'sluice-orm';
import { createTestDatabase, type TestDatabase } from 'sluice-orm/testing';
import { Author, Book, entities } from './entities';

const ENGINES = JSON.parse(process.env.ENGINES!) as Record<string, string>;
const DAY = new Date('2024-05-06T07:08:09.010Z');
const CLOCKS = ['the clock of the config', 'fake timers'];

describe.each(Object.keys(ENGINES))('on %s', (name) => {
  let kit: TestDatabase;
  const authors = (session = kit.db.session()) => session.repository(Author);

  beforeAll(async () => {
    kit = await createTestDatabase({ entities, engine: ENGINES[name] });
  });
  beforeEach(() => kit.reset());
  afterAll(() => kit.close());

  describe.each(CLOCKS)('with %s', (clock) => {
    if (clock === 'fake timers') {
      beforeAll(() => void jest.useFakeTimers());
      afterAll(() => void (process.env.FAKE_GLOBALLY || jest.useRealTimers()));
    }

    test('values that Node made are written, found, and read back as values of the test', async () => {
      const given = structuredClone({ published: DAY, facts: { tags: ['a'] }, cover: new Uint8Array([1]) });
      expect(given.published).not.toBeInstanceOf(Date);
      await kit.factory(Book).create(given);
      const session = kit.db.session();
      const [book] = await session.repository(Book).find({ published: given.published });
      expect(book.published).toBeInstanceOf(Date);
      expect([book.published.getTime(), book.facts]).toStrictEqual([DAY.getTime(), { tags: ['a'] }]);
      expect([...book.cover!]).toEqual([1]);
      Object.assign(book, given);
      await kit.assertStatements(0, () => session.flush());
      expect(await session.execute(sql`select name from author`)).toStrictEqual([{ name: 'name 1' }]);
    });

    test('lookups and loads of one tick share a statement', async () => {
      const ids = (await kit.factory(Book).createMany(3)).map(({ id }) => id);
      const session = kit.db.session();
      const books = await kit.assertStatements(1, () =>
        Promise.all(ids.map((id) => session.repository(Book).get(id))),
      );
      await kit.assertStatements(1, () => Promise.all(books.map((book) => session.load(book!, 'author'))));
      expect(books.map((book) => (book!.author as Author).name).sort()).toEqual([
        'name 1',
        'name 2',
        'name 3',
      ]);
    });

    test('a transaction is tried again after a conflict', async () => {
      let attempts = 0;
      await kit.db.transaction(
        async (session) => {
          await authors(session).insert([{ name: `try ${++attempts}` }]);
          if (attempts < 3)
            throw new StaleEntityError({ entity: 'Author', key: 1, label: 'Author 1' }, 'has changed');
        },
        { retries: 2 },
      );
      expect(await kit.db.execute(sql`select name from author`)).toEqual([{ name: 'try 3' }]);
    });

    test("the database's refusal is an error of Sluice's", async () => {
      await authors().insert([{ name: 'Ada' }]);
      await expect(authors().insert([{ name: 'Ada' }])).rejects.toThrow(UniqueViolationError);
    });

    if (clock === 'fake timers')
      test('timestamps follow the faked clock, and no timer of Sluice is on it', async () => {
        jest.setSystemTime(DAY);
        await kit.factory(Author).create();
        expect(jest.getTimerCount()).toBe(0);
        jest.advanceTimersByTime(86_400_000);
        const session = kit.db.session();
        (await authors(session).getOrThrow(1)).name = 'Ada';
        await session.flush();
        const { createdAt, updatedAt } = await authors().getOrThrow(1);
        expect([createdAt, updatedAt]).toEqual([DAY, new Date(DAY.getTime() + 86_400_000)]);
      });

    if (name !== 'pg-mem')
      test('an unchanged mapping shows no drift', async () => {
        expect(await kit.db.schema.diff()).toEqual([]);
      });
  });
});
