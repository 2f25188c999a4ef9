import { DataSource, EntitySchema } from 'typeorm';
import { chunks, type Contender, edit, NEW_BOOK, POOL_SIZE, type StoredAuthor } from '../contender.js';

type Author = StoredAuthor & { books: Book[] };
type Book = { id: number; title: string; pages: number; authorId: number; author: Author };

const Author = new EntitySchema<Author>({
  name: 'author',
  columns: {
    id: { type: 'integer', primary: true, generated: true },
    email: { type: 'text', unique: true },
    name: { type: 'text' },
    age: { type: 'integer' },
    active: { type: 'boolean' },
    bio: { type: 'text', nullable: true },
    rating: { type: 'double precision' },
    joinedAt: { type: 'timestamptz', name: 'joined_at' },
  },
  relations: { books: { type: 'one-to-many', target: 'book', inverseSide: 'author' } },
});

const Book = new EntitySchema<Book>({
  name: 'book',
  columns: {
    id: { type: 'integer', primary: true, generated: true },
    title: { type: 'text' },
    pages: { type: 'integer' },
    authorId: { type: 'integer', name: 'author_id' },
  },
  relations: { author: { type: 'many-to-one', target: 'author', joinColumn: { name: 'author_id' } } },
});

export async function open(url: string): Promise<Contender> {
  const db = await new DataSource({
    type: 'postgres',
    url,
    entities: [Author, Book],
    poolSize: POOL_SIZE,
  }).initialize();
  const { manager } = db;
  const insertAll = async (tx: typeof manager, schema: EntitySchema, rows: object[]): Promise<number[]> => {
    const keys = [];
    for (const chunk of chunks(rows))
      keys.push(...(await tx.insert(schema, chunk)).identifiers.map(({ id }) => id));
    return keys;
  };

  return {
    insert: (rows) => db.transaction((tx) => insertAll(tx, Author, rows)),
    insertWithBooks: (rows) =>
      db.transaction(async (tx) => {
        const keys = await insertAll(tx, Author, rows);
        await insertAll(
          tx,
          Book,
          rows.flatMap(({ books }, i) => books.map((book) => ({ ...book, authorId: keys[i] }))),
        );
      }),
    load: () => manager.find(Author),
    loadWithBooks: () => manager.find(Author, { relations: { books: true } }),
    update: () =>
      db.transaction(
        async (tx) => void (await tx.save(Author, (await tx.find(Author)).map(edit), { chunk: 500 })),
      ),
    upsert: (rows) =>
      db.transaction(async (tx) => {
        for (const chunk of chunks(rows)) await tx.upsert(Author, chunk, ['email']);
      }),
    remove: async () =>
      void (await manager.delete(
        Author,
        (await manager.find(Author)).map(({ id }) => id),
      )),
    async request(id) {
      const author = await manager.findOneByOrFail(Author, { id });
      await db.transaction(async (tx) => {
        await tx.update(Author, id, { age: author.age + 1 });
        await tx.insert(Book, { ...NEW_BOOK, authorId: id });
      });
    },
    async lazyLoop() {
      const names = [];
      for (const book of await manager.find(Book))
        names.push((await manager.findOneByOrFail(Author, { id: book.authorId })).name);
      return names;
    },
    close: () => db.destroy(),
  };
}
