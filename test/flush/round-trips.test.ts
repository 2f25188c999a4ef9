import { sql } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { Author, Book, LIBRARY, Profile, seedLibrary, Tag } from '../support/library.js';

const t = useDatabase(LIBRARY);
beforeEach(() => seedLibrary(t.db));

let unique = 0;
const SCENARIOS: [name: string, roundTrips: number, change: (session) => unknown][] = [
  [
    'nothing changed',
    0,
    (session) => session.repository(Author).query().include('books.tags').include('profile').all(),
  ],
  [
    'inserts, updates, deletes, links and upserts',
    1,
    async (session) => {
      const authors = await session.repository(Author).find();
      for (const author of authors) author.visits++;
      const [doomed] = await session.repository(Book).find();
      session.remove(doomed);
      session.repository(Book).create({ title: 'New', author: authors[0], tags: [1, 2] });
      session.repository(Author).create({ email: `new${unique++}` });
      session
        .repository(Tag)
        .upsertMany([{ label: 'old' }, { label: `tag${unique++}` }], { on: 'label', ignore: true });
    },
  ],
  [
    "new rows that need each other's sequence keys",
    2,
    (session) =>
      session.repository(Author).create({
        email: `new${unique++}`,
        profile: { site: 's' },
        books: [{ title: 'New', tags: [{ label: `tag${unique++}` }] }],
      }),
  ],
  [
    "new rows that need upserted rows' keys",
    2,
    (session) => {
      const author = session.repository(Author).upsert({ email: `new${unique++}` }, { on: 'email' });
      session.repository(Profile).create({ site: 's', author });
      session.repository(Book).create({ title: 'New', author });
    },
  ],
  [
    'an upsert on the primary key, whose key is known',
    1,
    (session) =>
      session.repository(Book).create({
        title: 'New',
        author: session.repository(Author).upsert({ id: 2, email: 'bob@example.com' }),
      }),
  ],
];

describe.each([true, false])('with prepare: %s', (prepare) => {
  test.each(SCENARIOS)('%s: %i round trips, cold and warm', async (_, expected, change) => {
    const db = await t.connect({ prepare, pool: { max: 1 } });
    for (let run = 0; run < 2; run++) {
      const session = db.session();
      await change(session);
      const { result, roundTrips, statements } = await t.proxy.watch(() => session.flush());
      expect(roundTrips).toBe(expected);
      expect(statements.filter((each) => each !== 'begin' && each !== 'commit')).toHaveLength(
        result.statements,
      );
    }
    await db.close();
  });
});

test('everything that a flush writes carries one transaction id', async () => {
  const [before] = await t.column(sql`select xmin::text from author limit 1`);
  await t.db.withSession(async (session) => {
    for (const [, , change] of SCENARIOS) await change(session);
  });
  const ids = sql`select xmin::text from author union select xmin::text from book union select xmin::text from profile union select xmin::text from book_tag`;
  expect((await t.column(ids)).filter((id) => id !== before)).toHaveLength(1);
});

test('a request is two round trips, in a transaction too', async () => {
  const request = async (session) => {
    const author = await session.repository(Author).getOrThrow(1);
    author.visits++;
    session.repository(Book).create({ title: 'New', author });
  };
  expect((await t.proxy.watch(() => t.db.withSession(request))).roundTrips).toBe(2);
  expect((await t.proxy.watch(() => t.db.transaction(request))).roundTrips).toBe(2);
  expect((await t.proxy.watch(() => t.db.transaction(() => t.db.transaction(() => {})))).roundTrips).toBe(0);
});
