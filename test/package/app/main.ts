// A user's program, with entities that import each other. It compiles with either kind of decorators.
import {
  Audited,
  Column,
  connect,
  contains,
  gt,
  mixin,
  newest,
  or,
  Repository,
  schemaFor,
  serialize,
  SoftDeletes,
  some,
  sql,
  TenantScoped,
  Timestamps,
  UuidId,
} from 'sluice-orm';
import { registerSluice, RepositoryFor, repositoryToken } from 'sluice-orm/tsyringe';
import { container } from 'tsyringe';
import { Author } from './author.js';
import { Book } from './book.js';

@RepositoryFor(Author)
class Authors extends Repository<Author> {
  byEmail(email: string): Promise<Author> {
    return this.where({ email }).one();
  }
}

class Publishing {
  constructor(
    private authors: Authors,
    private books: Repository<Book>,
  ) {}

  async publish(email: string, title: string): Promise<Book> {
    const author = await this.authors.byEmail(email);
    author.bio = `Wrote ${title}`;
    return this.books.create({ title, author });
  }
}

// With `declaration`, the compiler must be able to name what these give.
export function inferred(authors: Repository<Author>) {
  const query = authors.query().include('books.author');
  return {
    query,
    one: query.one(),
    page: query.page({ size: 1 }),
    rows: authors.query().select('email', 'joinedAt', 'books.title'),
    sums: authors.query().aggregate({ n: { count: '*' } }, { groupBy: 'bio' }),
    made: authors.create({ email: '' }),
    shown: serialize(new Author()),
    keys: new Book().author,
    criteria: { email: contains('a'), books: some(), bio: or(null, gt('a')) },
    order: newest,
    text: query.toSQL(),
    decorator: Column('text'),
    fragment: sql.identifier('a'),
    schema: schemaFor(Author, 'create', { pick: ['email'] }),
    insert: authors.insert([]).returning('id'),
  };
}

export class Mixed extends mixin(UuidId, Timestamps, Audited, TenantScoped.by('text'), SoftDeletes) {}

async function main(): Promise<void> {
  const db = await connect({ entities: [Author, Book], createDatabase: true });
  await db.schema.drop();
  await db.schema.create();
  registerSluice(container, db);
  container.register(Publishing, {
    useFactory: (c) => new Publishing(c.resolve(Authors), c.resolve(repositoryToken(Book))),
  });

  await db.withSession((session) => session.add(Object.assign(new Author(), { email: 'ada@example.com' })));
  await db.withSession(() => container.resolve(Publishing).publish('ada@example.com', 'Notes'));
  const { bio, version, books } = await db.session().repository(Author).query().include('books').one();
  console.log(JSON.stringify({ bio, version, titles: books.map(({ title }) => title) }));
  await db.close();
}

export const done = main();
