import { CriteriaError, NotLoadedError, startsWith } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';
import { Author, Book, emails, labels, LIBRARY, seedLibrary, titles } from '../support/library.js';

describe.each(DIALECTS)('paths and pages on %s', (engine) => {
  const t = useDatabase(LIBRARY, { engine });
  const books = () => t.db.session().repository(Book).query().orderBy({ title: 'asc' });
  beforeEach(() => seedLibrary(t.db));

  test('include and load take several paths', async () => {
    const paths = ['author.profile', 'tags', 'body'] as const;
    const session = t.db.session();
    const loaded = await session.load(await session.repository(Book).where({ title: 'Notes' }).one(), paths);
    for (const { author, tags, body } of [loaded, (await books().include(paths).all())[1]])
      expect([author.profile!.site, labels(tags), body]).toEqual(['ada.example', ['maths', 'old'], 'Long']);
  });

  test('load takes the options of include, for the entities that it is given', async () => {
    const session = t.db.session();
    const [ada, bob] = await session.repository(Author).query().orderBy({ id: 'asc' }).all();
    await session.load(ada, 'books', { where: { title: startsWith('L') } });
    expect(titles(ada.books)).toEqual(['Letters']);
    expect(() => bob.books).toThrow(NotLoadedError);
    await session.load([ada, bob], 'books', { orderBy: { title: 'desc' }, limit: 1 });
    expect([titles(ada.books), titles(bob.books)]).toEqual([['Notes'], ['Tales']]);
    await session.load(ada, 'books.tags', { orderBy: { label: 'desc' } });
    expect(ada.books.map(({ tags }: any) => labels(tags))).toEqual([['old', 'maths'], []]);
    expect((await failure(session.load(ada, 'profile', { limit: 1 }))).message).toMatch(/is no collection/);
    expect((await failure(session.load(ada, 'books', { top: 1 } as any))).message).toMatch(/load\(\)/);
  });

  test('pages hold chosen columns', async () => {
    const select = ['author.email', 'tags.label'] as const;
    const rows = [
      { author: { email: 'ada@example.com' }, tags: [] },
      { author: { email: 'ada@example.com' }, tags: [{ label: 'maths' }, { label: 'old' }] },
      { author: { email: 'bob@example.com' }, tags: [{ label: 'old' }] },
    ];
    const page = await books().page({ size: 2, select });
    expect([page.items, page.total, page.hasNext]).toEqual([rows.slice(0, 2), 3, true]);
    const first = await books().cursorPage({ size: 2, select });
    const second = await books().cursorPage({ size: 2, select, after: first.next });
    const back = await books().cursorPage({ size: 1, select, before: second.previous });
    expect([first.items, second.items, second.next, back.items]).toEqual([
      rows.slice(0, 2),
      [rows[2]],
      null,
      [rows[1]],
    ]);
    for (const bad of ['title', []])
      expect(await failure(books().page({ size: 1, select: bad as any }))).toBeInstanceOf(CriteriaError);
  });

  test('a page starts at any offset', async () => {
    const at = async (offset, size) => {
      const { items, page, total, hasNext } = await books().page({ offset, size });
      return [titles(items), page, total, hasNext];
    };
    expect(await at('0', 2)).toEqual([['Letters', 'Notes'], 1, 3, true]);
    expect(await at(1, 2)).toEqual([['Notes', 'Tales'], 1, 3, false]);
    expect(await at(4, 5)).toEqual([[], 1, 3, false]);
    expect(await failure(books().page({ offset: 0, page: 1, size: 2 }))).toBeInstanceOf(CriteriaError);
  });

  test('a write that gives rows back refuses an order or an include', async () => {
    const notes = t.db.session().repository(Book).where({ title: 'Notes' });
    for (const query of [notes.include('author'), notes.orderBy({ title: 'asc' })]) {
      expect((await failure(query.delete({ returning: ['id'] }))).message).toMatch(/would be lost/);
      expect(await query.update({ body: 'Short' })).toBe(1);
    }
  });

  test('an include is refused only where it would be lost', async () => {
    const query = books().include('author');
    expect([await query.count(), await query.exists()]).toEqual([3, true]);
    expect(emails((await query.select('author.email')).map(({ author }) => author)).at(-1)).toBe(
      'bob@example.com',
    );
    for (const run of [() => query.select('title'), () => query.page({ size: 1, select: ['title'] })])
      expect((await failure(run)).message).toMatch(/include\(.author.\) would be lost/);
  });
});
