import { type Collection, EntitySchema, MikroORM, wrap } from '@mikro-orm/postgresql';
import { type Contender, edit, NEW_BOOK, POOL_SIZE, type StoredAuthor } from '../contender.js';

type Author = StoredAuthor & { books: Collection<Book> };
type Book = { id: number; title: string; pages: number; author: Author };

const Author: EntitySchema<Author> = new EntitySchema<Author>({
  name: 'Author',
  properties: {
    id: { type: 'integer', primary: true },
    email: { type: 'text', unique: true },
    name: { type: 'text' },
    age: { type: 'integer' },
    active: { type: 'boolean' },
    bio: { type: 'text', nullable: true },
    rating: { type: 'double' },
    joinedAt: { type: 'datetime' },
    books: { kind: '1:m', entity: () => Book, mappedBy: 'author' },
  },
});

const Book: EntitySchema<Book> = new EntitySchema<Book>({
  name: 'Book',
  properties: {
    id: { type: 'integer', primary: true },
    title: { type: 'text' },
    pages: { type: 'integer' },
    author: { kind: 'm:1', entity: () => Author },
  },
});

export async function open(url: string): Promise<Contender> {
  const orm = await MikroORM.init({ clientUrl: url, entities: [Author, Book], pool: { max: POOL_SIZE } });
  const flushing = async <T>(work: (em: typeof orm.em) => T | Promise<T>): Promise<T> => {
    const em = orm.em.fork();
    const result = await work(em);
    await em.flush();
    return result;
  };

  return {
    insert: async (rows) =>
      (await flushing((em) => rows.map((row) => em.create(Author, row)))).map((author) => author.id),
    insertWithBooks: (rows) => flushing((em) => rows.forEach((row) => em.create(Author, row as never))),
    load: () => orm.em.fork().findAll(Author),
    loadWithBooks: () => orm.em.fork().findAll(Author, { populate: ['books'] }),
    update: () => flushing(async (em) => (await em.findAll(Author)).forEach(edit)),
    upsert: async (rows) =>
      void (await orm.em
        .fork()
        .transactional((em) => em.upsertMany(Author, rows, { onConflictFields: ['email'] }))),
    remove: () => flushing(async (em) => void em.remove(await em.findAll(Author))),
    request: (id) =>
      flushing(async (em) => {
        const author = await em.findOneOrFail(Author, id);
        author.age += 1;
        em.create(Book, { ...NEW_BOOK, author });
      }),
    async lazyLoop() {
      const names = [];
      for (const book of await orm.em.fork().findAll(Book))
        names.push((await wrap(book.author).init())!.name);
      return names;
    },
    async track() {
      const em = orm.em.fork();
      await em.findAll(Author);
      return () => em.flush();
    },
    close: () => orm.close(),
  };
}
