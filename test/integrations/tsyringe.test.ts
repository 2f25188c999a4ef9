import { Database, Repository, Session, sql } from 'sluice-orm';
import { InjectRepository, registerSluice, RepositoryFor, repositoryToken } from 'sluice-orm/tsyringe';
import { container, inject, singleton } from 'tsyringe';
import { beforeEach, expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database.js';
import { Author, Book, LIBRARY, seedLibrary, Tag } from '../support/library.js';

const t = useDatabase(LIBRARY);

@RepositoryFor(Author)
class Authors extends Repository<Author> {
  constructor(@inject('domain') private domain: string) {
    super();
  }

  named(name: string) {
    return this.where({ email: `${name}@${this.domain}` }).one();
  }
}

@singleton()
class Publishing {
  constructor(
    @InjectRepository(Author) readonly authors: Authors,
    @InjectRepository(Book) readonly books: Repository<Book>,
    readonly session: Session,
    readonly db: Database,
  ) {}

  async publish(name: string, title: string) {
    const author = await this.authors.named(name);
    const book = this.books.create({ title, author });
    await new Promise((resolve) => setImmediate(resolve));
    return { book, flushed: await this.session.flush() };
  }
}

beforeEach(async () => {
  container.reset();
  container.registerSingleton(Publishing);
  container.registerInstance('domain', 'example.com');
  registerSluice(container, t.db);
  await seedLibrary(t.db);
});

test('a singleton under 200 interleaved requests gives each its own session', async () => {
  const publishing = container.resolve(Publishing);
  const results = await Promise.all(
    Array.from({ length: 200 }, (_, i) => t.db.withSession(() => publishing.publish('ada', `Book ${i}`))),
  );
  expect(results.map(({ flushed }) => flushed.inserted)).toEqual(results.map(() => 1));
  expect(new Set(results.map(({ book }) => book.author)).size).toBe(200);
  expect(await t.column(sql`select count(distinct title) from book where title like 'Book %'`)).toEqual([
    200n,
  ]);
  expect(publishing.db).toBe(t.db);
});

test('outside a session, injected repositories and the session throw', async () => {
  const publishing = container.resolve(Publishing);
  expect(await failure(publishing.books.find())).toMatchObject({ code: 'NO_SESSION' });
  expect(await failure(publishing.session.flush())).toMatchObject({ code: 'NO_SESSION' });
});

test('a subclass resolves by its class and by its entity, also if declared later', async () => {
  @RepositoryFor(Tag)
  class Tags extends Repository<Tag> {}
  expect(container.resolve(repositoryToken(Tag))).toBeInstanceOf(Tags);
  expect(await t.db.withSession(() => container.resolve(Tags).count())).toBe(2);
  expect((await failure(() => new Tags().count())).message).toMatch(/belongs to no database/);
});

test('child containers can have different databases', async () => {
  const other = await t.connect({ tablePrefix: 'other_' });
  await other.schema.create();
  const child = container.createChildContainer();
  registerSluice(child, other);
  const counts = await t.db.withSession(() =>
    other.withSession(() => Promise.all([container, child].map((each) => each.resolve(Authors).count()))),
  );
  expect(counts).toEqual([3, 0]);
});

test('a missing registration says what to do', () => {
  container.reset();
  expect(() => container.resolve(repositoryToken(Book))).toThrow(/Repository<Book>: call registerSluice/);
  expect(() => registerSluice(container, Promise.resolve(t.db) as any)).toThrow(/Await it first/);
});
