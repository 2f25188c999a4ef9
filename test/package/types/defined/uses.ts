import {
  Column,
  defineEntity,
  type Generated,
  has,
  type Hidden,
  type Lazy,
  ManyToOne,
  schemaFor,
  serialize,
  type Session,
  some,
  Unique,
  type ValueRange,
} from 'sluice-orm';
import { Author, Profile } from './author.js';
import { Book, BookTag, Rating, Remark, Sales, type Size, type Tag } from './book.js';
import { Sample, type Settings } from './columns.js';

// Compiled, never run: with the switch and without, and against the other files' source and their declaration files.

type Same<A, B> = (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;
declare function exactly<Inferred, Written>(
  ...wrong: Same<Inferred, Written> extends true ? [] : [never]
): void;

exactly<Author['id'], number>();
exactly<Author['email'], string>();
exactly<Author['password'], Hidden<string>>();
exactly<Author['visits'], Generated<number>>();
exactly<Author['handle'], Generated<string>>();
exactly<Author['mentor'], Lazy<Author> | null>();
exactly<Author['pupils'], Lazy<Author[]>>();
exactly<Author['books'], Lazy<Book[]>>();
exactly<Author['profile'], Lazy<Profile> | null>();
exactly<Profile['bio'], Lazy<string> | null>();
exactly<Book['author'], Lazy<Author>>();
exactly<Book['editor'], Author | null>();
exactly<Book['referee'], Hidden<Lazy<Author>> | null>();
exactly<Book['size'], Size | null>();
exactly<Book['covers'], Size[]>();
exactly<Book['version'], Generated<number>>();
exactly<Book['createdAt'], Generated<Date>>();
exactly<Rating['kind'], Generated<string>>();
exactly<Rating['subject'], Lazy<Book | Remark>>();
exactly<Sample['big'], bigint>();
exactly<Sample['small'], number>();
exactly<Sample['day'], string | null>();
exactly<Sample['at'], Generated<Date>>();
exactly<Sample['bytes'], Lazy<Uint8Array>>();
exactly<Sample['point'], number[]>();
exactly<Sample['kind'], ('a' | 'b')[]>();
exactly<Sample['state'], Generated<'draft' | 'live'>>();
exactly<Sample['ages'], ValueRange<number>>();
exactly<Sample['links'], URL[] | null>();
exactly<Pick<Sample, 'total'>, { readonly total: Generated<number> }>();
exactly<Sample['data'], unknown>();
exactly<Sample['booking'], { seats: number }>();
exactly<Sample['settings'], Settings>();
exactly<Sample['other'], unknown>();
// @ts-expect-error The comparison can fail.
exactly<Author['mentor'], any>();

declare const session: Session;
declare const sample: Sample;
const [authors, books] = [session.repository(Author), session.repository(Book)];

export const price: string = sample.price;
sample.secrets = { token: 'x' };
// @ts-expect-error It is hidden.
void serialize(sample).secrets;

export const created = authors.create({
  email: 'ada@example.com',
  password: 'x',
  books: [{ title: 'Notes', size: { width: 1, height: 2 }, tags: [{ label: 'maths' }] }],
});
session.repository(Rating).create({ stars: 5, subject: created.books[0] }).describe();
// @ts-expect-error A password is required.
authors.create({ email: 'ada@example.com' });
// @ts-expect-error It is computed.
created.bookCount = 1;

export const found = await authors
  .where({ books: some({ size: has({ width: 1 }), tags: some({ label: 'maths' }) }), mentor: null })
  .include(['books.tags', 'mentor.mentor', 'bookCount'])
  .one();
export const tags: Tag[] = found.books[0].tags;
export const count: number = found.bookCount + (await books.getOrThrow('id')).siblings;
export const email: string | undefined = found.mentor?.mentor?.email;
await session.repository(BookTag).get({ book: 'id', tag: 1 });
await session
  .repository(Sales)
  .query()
  .aggregate({ all: { sum: 'copies' } });
// @ts-expect-error It is not loaded.
void found.pupils.length;
// @ts-expect-error There is no such property.
authors.query().include('books.tag');
// @ts-expect-error A title is a string.
await books.find({ title: 1 });

export const title: string = serialize(found).books[0].title;
// @ts-expect-error It is hidden.
void serialize(found).password;
export const body: { email: string } = await schemaFor(Author, 'create').parse({});

// @ts-expect-error A property is a call of a decorator.
defineEntity('a', { name: 'text' });
// @ts-expect-error It belongs among the decorators.
defineEntity('a', { name: Unique(['name']) });
// @ts-expect-error The option is misspelt.
defineEntity('a', { name: Column('text', { unique: true, nulable: true }) });
// @ts-expect-error The option is misspelt.
defineEntity('a', { author: ManyToOne(() => Author, { eager: true, nulable: true }) });
// @ts-expect-error The option is misspelt.
defineEntity('a', {}, { schema: 'b', extend: Author });
