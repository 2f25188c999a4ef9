import { Computed, Entity, IntId, type KeyOf, type Lazy, mixin, schemaFor, sql } from 'sluice-orm';
import {
  ada,
  Author,
  authors,
  book,
  books,
  countries,
  Edition,
  edition,
  editions,
  is,
  reviews,
  session,
} from './model.js';

// The sum of text.

const totals = await books
  .query()
  .aggregate({ a: { sum: 'price' }, b: { avg: 'pages' }, c: { max: 'title' } });
is<{ a: string | null; b: number | null; c: string | null }>(totals);
// @strict-error Summable
await books.query().aggregate({ total: { sum: 'title' } });
// @strict-error Summable
await books.query().aggregate({ mean: { avg: 'author.name' } }, { groupBy: 'pages' });
// @strict-error Summable
await books.query().aggregate({ total: { sum: 'inPrint' } });
// @strict-error Summable
books.query().subquery({ sum: 'title' });
// @strict-error Summable
authors.query().compute((author) => ({ total: author.books.sum('title') }));
// @strict-error Summable
authors.query().compute((author) => ({ mean: author.books.avg((each) => each.title) }));
// @strict-error Summable
books.query().compute((_, window) => ({ total: window().sum('title') }));
await authors
  .query()
  .compute((author) => ({
    worth: author.books.sum((each) => sql`${each.price} * ${each.pages}`.as('numeric')),
    total: author.books.sum('price'),
    mean: author.books.avg((each) => each.price),
    last: author.books.max('title'),
  }))
  .aggregate({ worth: { sum: 'worth' }, total: { sum: 'total' }, mean: { avg: 'mean' } });

// A part of a JSON column.

authors.query().compute((author) => ({ all: author.settings, city: author.address.city }));
// @strict-error JsonColumn
authors.query().compute((author) => ({ theme: author.settings.theme }));
// @strict-error JsonColumn
books.query().compute((each) => ({ color: each.cover.color }));
// @strict-error
await books.query().select('cover.color');
// @strict-error
authors.query().orderBy({ settings: { size: 'asc' } });
await authors
  .query()
  .orderBy({ address: { city: 'asc' } })
  .select('address.city', 'settings');

// Links.

session.link(book, 'tags', [1, 2]);
session.link(ada, 'favorites', book);
session.unlink(await authors.query().include('favorites').one(), 'favorites', book);
session.link(books.upsert({ title: 'Notes', price: '1', pages: 1, author: 1, notes: null }), 'tags', 1);
// @strict-error set the to-one side
session.link(ada, 'books', book);
// @strict-error set the to-one side
session.unlink(await authors.query().include('books.author').one(), 'books', book);
// @strict-error set the to-one side
session.link(book, 'author', ada);

// Computed properties.

const data = { name: 'Ada', settings: { theme: 'dark', size: 1 }, address: { city: 'London', floor: 1 } };
authors.create(data);
await authors.insert([data]);
is<number>((await authors.where({ bookCount: 1, isPublished: true }).include('bookCount').one()).bookCount);
is<boolean | undefined>((await schemaFor(Author, 'read').parse({})).isPublished);
// @strict-error computed property
authors.create({ ...data, bookCount: 1 });
// @strict-error computed property
authors.assign(ada, { isPublished: true });
// @strict-error computed property
authors.upsert({ ...data, isPublished: true });
// @strict-error computed property
await authors.insert([{ ...data, bookCount: 1 }]);
// @strict-error computed property
await authors.where({ id: 1 }).update({ bookCount: sql`1` });
// @strict-error
books.assign(book, { author: { isPublished: true } });

@Entity()
export class Unmarked extends mixin(IntId) {
  // @strict-error Computed<
  @Computed(() => sql`1`.as('integer')) one!: Lazy<number>;
}

// Half a composite key.

await editions.get({ book, year: 1843 });
await editions.get({ book: 1, year: '1843' });
await editions.get(edition);
await countries.get('PE');
is<KeyOf<Edition>>({ book: book.id, year: edition.year });
reviews.create({ edition: { book: 1, year: 1843 }, country: 'PE', subject: book });
// @strict-error year
await editions.get({ book });
// @strict-error
await editions.getOrThrow(1843);
// @strict-error book
session.reference(Edition, { year: 1843 });
// @strict-error
await reviews.find({ edition: { year: 1843 } });
// @strict-error
await countries.get({ code: 'PE' });
// @strict-error
await books.get({ title: 'Notes' });

// Types that promised more than is there.

const [gone] = await authors.where({ id: 1 }).purge({ returning: '*' });
is<string>(gone.name);
is<{ id: number } | null | undefined>(gone.profile);
// @strict-error undefined
is<{ id: number } | null>(gone.profile);
is<number>((await books.where({ id: 1 }).delete({ returning: '*' }))[0].author.id);

const [row] = await books.query().select('author.name');
// @strict-error null
is<string>(row.author.name);
const [group] = await books.query().aggregate({ n: { count: '*' } }, { groupBy: 'author.name' });
// @strict-error null
is<string>(group.author.name);
is<string>((await editions.query().select('book.title'))[0].book.title);
