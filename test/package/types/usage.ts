import {
  Column,
  Computed,
  contains,
  type CreateData,
  type CreateOptions,
  type Criteria,
  descendantOf,
  Embedded,
  Entity,
  type EntityData,
  exists,
  type Generated,
  gt,
  has,
  type Lazy,
  ManyToMany,
  ManyToOne,
  OneToMany,
  oneOf,
  or,
  parseCriteria,
  PrimaryKey,
  rangeContains,
  rangeOverlaps,
  type ValueRange,
  Repository,
  type Hidden,
  mixin,
  schemaFor,
  serialize,
  TenantScoped,
  Timestamps,
  UuidId,
  type Session,
  some,
  sql,
} from 'sluice-orm';

// Compiled, never run. A line that ends in `error:` must fail with a message that holds what follows; no other may.

@Entity()
class Author {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text') email!: string;
  @Column('integer', { default: 0 }) visits!: Generated<number>;
  @OneToMany(() => Book, 'author') books!: Lazy<Book[]>;
}

@Entity()
class Book {
  @PrimaryKey('uuid', { generated: 'uuid7' }) id!: string;
  @Column('text') title!: string;
  @Column('numeric', { nullable: true }) price!: string | null;
  @ManyToOne(() => Author) author!: Lazy<Author>;
}

declare const session: Session;
declare const authors: Repository<Author>;
declare const books: Repository<Book>;
declare function is<T>(value: T): void;

const known: Criteria<Author> = or({ visits: gt(1) }, { books: some({ title: contains('a') }) });
const ada = await authors.where(known).include('books.author').one();
is<string>(ada.books[0].author.email);
for (const each of [...ada.books, ...authors.create({ email: 'a' }).books]) is<string>(each.title);
for (const each of (await session.load(await authors.getOrThrow(1), 'books')).books) is<string>(each.title);
const book = await books.getOrThrow('key');
is<number>(book.author.id);
is<string>((await session.load(book, 'author')).author.email);
authors.create({ email: 'a', books: [{ title: 'b' }] }).books.push(book);
is<string>((await books.query().include(['author.books', 'price']).one()).author.books[0].title);
is<string>((await session.load(book, ['author.books', 'price'])).author.books[0].title);
await session.load(await authors.find(), 'books', { where: { title: 'a' }, limit: 1 });
await session.load(ada, 'books', { orderBy: { title: 'desc' } });
is<{ author: { email: string } }[]>((await books.query().page({ size: 1, select: ['author.email'] })).items);
is<{ title: string }[]>((await books.query().cursorPage({ size: 1, select: ['title'] })).items);
is<{ title: string; author: { email: string } }[]>(await books.query().select('title', 'author.email'));
is<{ n: number; total: string | null; author: { email: string } }[]>(
  await books.query().aggregate({ n: { count: '*' }, total: { sum: 'price' } }, { groupBy: 'author.email' }),
);

authors.where({ emial: 'a' }); // error: 'emial' does not exist
books.where({ author: has({ emial: 'a' }) }); // error: 'emial' does not exist
authors.where({ email: 1 }); // error: Type 'number' is not assignable
authors.where({ email: gt(1) }); // error: Operator<1>
authors.where({ visits: oneOf(['a']) }); // error: Operator<string>
authors.query().include('books.autor'); // error: "books.author"
authors.query().orderBy({ email: 'up' }); // error: '"up"' is not assignable
void books.query().select('author.emial'); // error: "author.email"
void books.query().aggregate({ n: { sum: 'prise' } }); // error: "price"
parseCriteria(Book, {}, { allow: ['titel'] }); // error: "title"
parseCriteria(Book, {}, { allow: [], filters: { a: { argument: 'text', where: (title) => ({ title }) } } });
parseCriteria(Book, {}, { allow: [], filters: { a: { titel: 'x' } } }); // error: 'titel'
authors.create({}); // error: 'email' is missing
is(book.author.email); // error: 'email' does not exist on type 'Lazy<Author>'
is((await authors.getOrThrow(1)).books.length); // error: 'length' does not exist on type 'Lazy<Book[]>'

@Entity()
class User extends mixin(UuidId, Timestamps, TenantScoped.by('integer')) {
  @Column('text') name!: string;
  @Column('text', { hidden: true, nullable: true }) password!: Hidden<string> | null;
  @ManyToOne(() => Author) author!: Lazy<Author>;
}
const users = session.repository(User);
const user = users.create(await schemaFor(User, 'create').parse({}));
users.assign(user, await schemaFor(User, 'update', { omit: ['author'] }).parse({}));
is<{ id: string; createdAt: string; tenantId: number; author: { id: number } }>(serialize(user));
is<{ name: string; author: { email: string } }[]>(serialize([user], { fields: ['name', 'author.email'] }));
is<{ name: string; author: number }>(serialize(user, { fields: ['name'], keys: ['author'] }));
is<unknown[]>(serialize(user, { keys: ['author.books'] }).author.books);

serialize(user, { getters: ['nmae'] }); // error: "nmae"
is(serialize(user).password); // error: 'password' does not exist
is(serialize(user, { omit: ['name'] }).name); // error: 'name' does not exist
is((await schemaFor(User, 'create', { pick: ['name'] }).parse({})).author); // error: 'author' does not exist
schemaFor(User, 'create', { pick: ['tenantId'] }); // error: "tenantId"

const counted = authors.query().compute((author) => ({
  n: author.books.count(),
  top: author.books.where({ price: gt(author.visits) }).max('price'),
  tally: author.books.sum((book) => book.author.books.count()),
  size: sql`length(${author.email})`.as('bigint', { as: 'number' }),
}));
const ranked = await counted
  .compute((_, window) => ({ place: window({ orderBy: { n: 'desc' } }).rank() }))
  .where({ place: gt(1), visits: gt(sql`1`) })
  .include('books')
  .one();
is<[number, string | null, number, Book[]]>([ranked.place, ranked.top, ranked.size, ranked.entity.books]);
is<{ n: number; email: string }[]>(await counted.select('n', 'email'));
is<{ n: number; most: string | null }[]>(await counted.aggregate({ most: { max: 'top' } }, { groupBy: 'n' }));

is<number | null>(ranked.tally);
is<string>(ranked.top); // error: 'string | null' is not assignable
counted.where({ n: 'a' }); // error: Type 'string' is not assignable
authors.query().compute((author) => ({ n: author.books.sum('prise') })); // error: "prise"
authors.query().compute((author) => ({ email: author.books.count() })); // error: not taken
authors.query().compute(() => ({ n: sql`1` })); // error: TypedSql

@Entity()
class Shelf {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text', { lazy: true }) note!: Lazy<string>;
  @ManyToMany(() => Book) books!: Lazy<Book[]>;
  @Computed((shelf) => shelf.books.count()) size!: Lazy<number>;
  @Computed((shelf) => shelf.books.max('price')) dearest!: Lazy<string | null>;
  @Computed((shelf) => shelf.books.exists(), { lazy: false }) readonly isInUse!: boolean;
  @Computed((shelf) => shelf.boks.count()) wrong!: Lazy<number>; // error: 'boks' does not exist
}
const shelves = session.repository(Shelf);
const shelf = shelves.create({ note: '' });
is<number>(
  (
    await shelves
      .where({ size: gt(1) })
      .orderBy({ dearest: 'asc' })
      .include('size')
      .one()
  ).size,
);
is<{ size: number }[]>(await shelves.query().select('size'));

is<number>(shelf.size); // error: is not assignable
is<number>(({} as CreateData<{ id: number; weight: Lazy<number> }>).weight);
shelves.create({}); // error: 'note' is missing

class Stay {
  @PrimaryKey('integer') id!: number;
  @Column('timestamptz', { range: true }) during!: ValueRange<Date>;
  @Column('integer', { range: true, nullable: true }) ages!: ValueRange<number> | null;
}
const stays = session.repository(Stay);
const stay = stays.create({ during: { lower: new Date(), upper: null, bounds: '(]' } });
is<string | null>(serialize(stay).during.lower);
stays.where({ during: rangeContains(new Date()), ages: rangeContains({ lower: 1, upper: null }) });
stays.where({ during: rangeContains(sql`now()`), ages: or(null, rangeContains(3)) });
stays.where({
  during: rangeOverlaps(sql`tstzrange(now(), null)`),
  ages: rangeOverlaps({ lower: null, upper: null }),
});
stays.where({ during: rangeOverlaps(stay.during) }).orderBy({ during: 'asc' });
stays.where({ during: rangeContains(3) }); // error: is not assignable
stays.where({ ages: rangeOverlaps(stay.during) }); // error: is not assignable
stays.where({ id: rangeContains(3) }); // error: is not assignable

books.where({ author: oneOf(counted), price: gt(books.query().subquery({ avg: 'price' })) });
authors.where({ id: oneOf(books.query().subquery('author')) });
authors.where(exists((author) => books.where({ author, title: gt(author.email) })));
authors.where({ id: oneOf(books.query().subquery('title')) }); // error: is not assignable
books.query().subquery('prise'); // error: No overload matches
authors.where(exists((author) => books.where({ title: author.emial }))); // error: emial
authors.where(descendantOf(1, 'boss')); // error: "boss"

class Website {
  @Column('text') url!: string;
  @Column('integer', { default: 0 }) clicks!: Generated<number>;
  @Column('timestamptz', { nullable: true }) checkedAt!: Date | null;
  @Column('text', { nullable: true, hidden: true }) token!: Hidden<string> | null;
}
@Entity()
class Portfolio {
  @PrimaryKey('integer') id!: number;
  @Embedded(() => Website, { json: true, nullable: true }) home!: Website | null;
  @Embedded(() => Website, { json: true, array: true }) sites!: Website[];
}
const portfolios = session.repository(Portfolio);
const portfolio = portfolios.create({ home: { url: 'a' }, sites: [{ url: 'b' }] });
is<string | null>(serialize(portfolio).sites[0].checkedAt);
portfolios.where({ home: has({ clicks: gt(1) }), sites: some({ checkedAt: gt(new Date()) }) });
portfolios.where({ sites: [] }).orderBy({ home: { clicks: 'desc' } });
is<{ sites: { url: string }[] }[]>(await portfolios.query().select('sites.url'));
await portfolios.query().aggregate({ clicks: { sum: 'home.clicks' } }, { groupBy: 'home.url' });
portfolios.query().compute((row) => ({ clicks: row.sites.sum('clicks'), url: row.home.url }));
parseCriteria(Portfolio, {}, { allow: ['sites.url', 'home.clicks'] });
void serialize(portfolio).sites[0].token; // error: token
portfolios.where({ sites: some({ clicks: 'many' }) }); // error: is not assignable
portfolios.where({ home: has({ ulr: 'a' }) }); // error: ulr

@Entity()
class Folio extends mixin(UuidId) {
  @Column('text') name!: string;
  @ManyToOne(() => Author, { eager: true }) author!: Author;
  @ManyToOne(() => Author, { hidden: true }) referee!: Hidden<Lazy<Author>>;
  @ManyToMany(() => Book, { hidden: true, orderBy: { author: 'asc' } }) drafts!: Hidden<Lazy<Book[]>>;
  @ManyToMany(() => Book, { orderBy: { titel: 'asc' } }) wrong!: Lazy<Book[]>; // error: titel
  @OneToMany(() => Book, 'author', { orderBy: { title: 'up' } }) worse!: Lazy<Book[]>; // error: "up"
}
const folios = session.repository(Folio);
const folio = await folios.query().include(['referee', 'drafts.author']).one();
is<string[]>([folio.author.email, folio.referee.email, folio.drafts[0].author.email]);
folios.create({ name: '', author: 1, referee: folio.author, drafts: ['1'] });
folios.where({ referee: 1 }).orderBy({ referee: { email: 'asc' } });
is(serialize(folio).referee); // error: 'referee' does not exist
is(serialize(folio).drafts); // error: 'drafts' does not exist
is((await schemaFor(Folio, 'create').parse({})).referee); // error: 'referee' does not exist

class Clip {
  @PrimaryKey('integer') id!: number;
  @Column('integer') seconds!: number;
  @OneToMany(() => Remark, 'subject') remarks!: Lazy<Remark[]>;
}
class Remark {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => ({ book: Book, clip: Clip })) subject!: Lazy<Book | Clip>;
}
const remarks = session.repository(Remark);
const remark = await remarks.query().include('subject.author').one();
is<Book | Clip>(remark.subject);
if (remark.subject instanceof Clip) is<number>(remark.subject.seconds);
is<string | undefined>(serialize(remark).subject.$type);
is<{ $type?: string; id: string | number }>(serialize(remark, { keys: ['subject'] }).subject);
remarks.create({ subject: session.reference(Clip, 1) });
remarks.create({ subject: { $type: 'clip', seconds: 3 } });
remarks.where({ subject: { $type: 'clip' } }).where({ subject: oneOf([{ $type: 'book', id: 1 }]) });
remarks.where({ subject: has({ $type: 'clip', seconds: gt(3) }) }).where({ subject: has({ id: 1 }) });
is<Book | Clip>((await remarks.getOrThrow(1)).subject); // error: is not assignable
remarks.query().include('subject.autor.id'); // error: subject.author
remarks.where({ subject: has({ $type: 'clip', secnds: 3 }) }); // error: secnds
books.where({ author: { $type: 'author', id: 1 } }); // error: $type

@Entity()
class Review extends mixin(UuidId) {
  @Column('text') body!: string;
  @Column('integer') authorId!: number;
  @ManyToOne(() => Author) author!: Lazy<Author>;
  @ManyToOne(() => Book) book!: Lazy<Book>;
}
const reviews = session.repository(Review);
let review = reviews.create({ body: '', authorId: 1, book });
review = await reviews.getOrThrow(review.id);
reviews.create({ body: '', author: ada, book }, { createIfAbsent: { book: true, 'book.author': 'email' } });
is<string>(reviews.create({ body: '', author: ada, book }, { loaded: 'author' }).author.email);
is<string>(books.create({ title: '', author: ada }, { loaded: ['author.books'] }).author.books[0].title);
authors
  .assign(ada, { books: [] }, { orphans: { books: 'keep' }, createIfAbsent: { books: ['title'] } })
  .books.pop();
is<boolean>(
  (await session.findOrCreate(Review, { body: '', authorId: 1, book }, { on: ['author', 'book'] })).created,
);
// oxlint-disable-next-line typescript/unbound-method -- map binds it
is<Book[]>([{ title: '', author: 1 }].map(books.create, books));
is<Pick<Repository<Book>, 'create'>>({ create: (data) => books.create(data) });
is<number>(({} as CreateData<Review>).authorId);
is(<T extends object>(repository: Repository<T>, data: CreateData<T>): T => repository.create(data));
is(
  class<T extends object> extends Repository<T> {
    override create(data: CreateData<T>, reason?: string) {
      is(reason);
      return super.create(data);
    }
    override assign<E extends T>(entity: E, data: EntityData<T>, options?: { silent: boolean }) {
      is(options);
      return super.assign(entity, data);
    }
  },
);
is(
  class extends Repository<Book> {
    override create(data: CreateData<Book>, options?: CreateOptions<Book>) {
      return super.create(data, options);
    }
    override assign<E extends Book>(entity: E, data: EntityData<Book>) {
      return super.assign(entity, data);
    }
  },
);
reviews.create({ body: '', book }); // error: author
reviews.create({ body: '', authorId: 1 }); // error: book
is(reviews.create({ body: '', author: ada, book }, { loaded: 'author' }).book.title); // error: 'title' does not exist
books.create({ title: '', author: 1 }, { loaded: 'autor' }); // error: "author"
books.create({ title: '', author: 1 }, { createIfAbsent: { autor: true } }); // error: 'autor' does not exist
books.create({ title: '', author: 1 }, { createIfAbsent: { author: 'emial' } }); // error: "emial"
authors.assign(ada, {}, { orphans: 'drop' }); // error: "drop"
void session.findOrCreate(Author, { email: '' }, { on: 'emial' }); // error: "emial"

class Stack extends Repository<Book> {
  constructor(readonly size: number) {
    super();
  }
}
is<number>(session.customRepository(Book, new Stack(3)).size);
is<Pick<typeof session, 'repository'>>({ repository: (entityClass) => session.repository(entityClass) });
// Only a method with one signature stays generic as a callback.
// oxlint-disable-next-line typescript/unbound-method
is<Book[]>(await [Book].map(session.repository, session)[0].find());
session.customRepository(Book, Stack); // error: 'typeof Stack'
session.customRepository(Author, new Stack(3)); // error: 'Stack'
