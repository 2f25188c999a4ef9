import {
  and,
  contains,
  type Criteria,
  type Database,
  descendantOf,
  every,
  everything,
  GlobalFilter,
  gt,
  gte,
  has,
  jsonAt,
  jsonContains,
  ne,
  none,
  not,
  oneOf,
  or,
  parseCriteria,
  some,
  sql,
} from 'sluice-orm';
import { ada, Author, authors, Book, book, books, edition, reviews, session, tags } from './model.js';

declare const db: Database;
declare const text: string | undefined;
declare const least: number | undefined;
declare const perhaps: Criteria<Book> | undefined;

// Plain objects.

await books.find({ author: ada });
await books.find({ author: book.author });
await books.find({ author: 7 });
await books.find({ author: oneOf([ada, ada]) });
await books.find({ author: ne('7') });
await books.find({ author: has({ name: 'Ada' }) });
// @strict-error EntityKeyOrHas
await books.find({ author: { name: 'Ada' } });
// @strict-error
await books.find({ author: { id: 7 } });
// @strict-error
await books.find({ author: {} });
// @strict-error
await books.find({ author: ne({ name: 'Ada' }) });
// @strict-error
await books.find({ author: oneOf([{ name: 'Ada' }]) });
// @strict-error
await authors.find({ books: some(or({ pages: 1 }, { author: { name: 'Ada' } })) });
// @strict-error
await reviews.find({ country: { name: 'Peru' } });
// @strict-error
await tags.find(descendantOf({ label: 'Poems' }, 'parent'));
await tags.find(descendantOf([1, await tags.getOrThrow(2)], 'parent'));
await reviews.find({ country: 'PE', edition });
await reviews.find({ edition: { book, year: 1843 } });
await reviews.find(or({ subject: { $type: 'book', id: 1 } }, { subject: { $type: 'tag' } }));
await reviews.find({ subject: has({ $type: 'book', title: 'Notes' }) });
// @strict-error
await reviews.find({ subject: { $type: 'book', title: 'Notes' } });

await authors.find({ address: { city: 'London' } });
await authors.find({ address: has({ floor: gt(1) }), settings: { theme: 'dark', size: 1 } });
await authors.find({ settings: jsonAt('theme', 'dark') });
await books.find({ extras: { signed: true }, notes: ['any', 1] });
// A JSON column is compared whole, so these would find nothing.
// @strict-error
await authors.find({ settings: { theme: 'dark' } });
// @strict-error
await books.find({ cover: { color: 'red' } });

// What is wrong anyway stays wrong.

// @ts-expect-error
await books.find({ price: { gt: 5 } });
// @ts-expect-error
await books.find({ titel: 'Notes' });
// @ts-expect-error
await books.find({ title: 'Notes', authorId: 7 });
// @ts-expect-error
await books.find(or({ title: 'Notes', page: 7 }));
// @ts-expect-error
await books.find(gt(1));

// Undefined.

// @strict-error
await books.find({ title: undefined });
// @strict-error Everything
await books.find({ title: text });
// @strict-error
await books.findOne({ pages: 1, title: text });
// @strict-error
await books.count({ title: text });
// @strict-error
await books.exists({ title: text });
// @strict-error
books.where({ title: text });
// @strict-error
books.query().where({ title: text });
// @strict-error
await books.find(undefined);
// @strict-error
await books.count(perhaps);
// @strict-error
await books.exists(perhaps);
// @strict-error
await books.find({ notes: undefined });
// @strict-error
await books.find(or({ pages: 1 }, { title: text }));
// @strict-error
await books.find(not(and({ title: text })));
// @strict-error
await books.find({ author: has({ name: text }) });
// @strict-error
await books.find({ author: has(undefined) });
// @strict-error
await authors.find({ books: some({ title: text }) });
// @strict-error
await authors.find({ books: some(perhaps) });
// @strict-error
await authors.find({ books: none(perhaps) });
// @strict-error
await authors.find({ books: every({ tags: some({ label: text }) }) });
// @strict-error
await authors.find({ nickname: ne(text) });
// @strict-error
await authors.find({ nickname: oneOf(['Ada', text]) });
// @strict-error
await authors.find({ nickname: or('Ada', text) });
// @strict-error
await authors.find({ address: { city: text } });
// @strict-error
await authors.find({ settings: jsonAt('theme', text) });
// @strict-error
await authors.find({ settings: jsonContains({ theme: text }) });
// @strict-error
await books.find({ extras: jsonContains({ parts: [{ names: ['a', text] }] }) });
// @strict-error
await books.find({ extras: jsonContains(text) });
// @strict-error
await reviews.find({ subject: has({ $type: 'book', title: text }) });
// @strict-error
authors.query().include('books', { where: { title: text } });
// @strict-error
authors.query().include('books', { where: perhaps });
// @strict-error
await session.load(ada, 'books', { where: { title: text } });
// @strict-error
authors.query().compute((author) => ({ n: author.books.where({ title: text }).count() }));
// @strict-error
await books.query().aggregate({ n: { count: '*' } }, { groupBy: 'title', having: { n: least } });
// @strict-error
await db.cache.warm(Book, { title: text });
// @strict-error
parseCriteria(Book, '{}', { allow: [], filters: { named: { title: text } } });
// @strict-error
GlobalFilter('titled', (_, title: string | undefined) => ({ title }));
// @strict-error
(await db.table<{ title: string }>('book')).where({ title: text });
// @strict-error
(await db.table('book')).where({ title: text });
// @strict-error
export const named: Criteria<Book> = { title: text };

// Optional filters, and criteria as values.

await books.find();
await books.find({});
await books.find(perhaps ?? everything());
await books.find({ title: text ?? everything(), pages: least === undefined ? everything() : gte(least) });
await books.find({ ...(text && { title: contains(text) }), ...(least !== undefined && { pages: least }) });
await books.find(and(text ? { title: text } : {}, { pages: gt(1) }));
await authors.find({ nickname: null, books: some(), profile: has() });
authors.query().include('books', { limit: least });
GlobalFilter('titled', (_, title: string | undefined) => (title ? { title } : everything()));
GlobalFilter('thick', (): Criteria<Book> => ({ pages: gt(500) }));
GlobalFilter('any', () => sql`true`);
(await db.table('book')).where({ title: 'Notes', pages: gt(1) });

type Tree = string | null | Tree[] | { [name: string]: Tree };
declare const tree: Tree;
declare const extras: Record<string, unknown>;
jsonContains({ tree, extras, all: ada.settings, list: [1, null, true], ...(text && { text }) });
jsonContains(JSON.parse('{}'));
jsonContains(null);

const thick: Criteria<Book> = { pages: gt(500), author: has({ name: 'Ada' }) };
const parts: Criteria<Book>[] = [thick];
if (text) parts.push({ title: text });
await books.find(and(...parts));
await authors.find({ books: some(thick) });
await books
  .query()
  .compute((each) => ({ n: each.tags.count() }))
  .where(thick)
  .where({ n: gt(1) })
  .all();
await authors.find(parseCriteria(Author, '{}', { allow: ['name'], filters: { ada: { name: 'Ada' } } }));

declare const fromSchema: { title?: string; pages?: number };
await books.find(fromSchema);
interface ByTitle {
  title: string;
}
declare const byTitle: ByTitle;
await books.find(byTitle);
declare const perhapsByTitle: Partial<ByTitle> & { pages: number | undefined };
// @strict-error
await books.find(perhapsByTitle);
