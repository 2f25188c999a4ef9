import { eq, inArray, relations, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { boolean, doublePrecision, integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { type AuthorData, chunks, type Contender, edit, NEW_BOOK, POOL_SIZE } from '../contender.js';

const authors = pgTable('author', {
  id: integer().primaryKey().generatedByDefaultAsIdentity(),
  email: text().notNull().unique(),
  name: text().notNull(),
  age: integer().notNull(),
  active: boolean().notNull(),
  bio: text(),
  rating: doublePrecision().notNull(),
  joinedAt: timestamp('joined_at', { withTimezone: true }).notNull(),
});
const books = pgTable('book', {
  id: integer().primaryKey().generatedByDefaultAsIdentity(),
  title: text().notNull(),
  pages: integer().notNull(),
  authorId: integer('author_id').notNull(),
});
const schema = {
  authors,
  books,
  authorRelations: relations(authors, ({ many }) => ({ books: many(books) })),
  bookRelations: relations(books, ({ one }) => ({
    author: one(authors, { fields: [books.authorId], references: [authors.id] }),
  })),
};
const INCOMING = Object.fromEntries(
  (['name', 'age', 'active', 'bio', 'rating', 'joinedAt'] as const).map((key) => [
    key,
    sql.raw(`excluded.${authors[key].name}`),
  ]),
);

export async function open(url: string): Promise<Contender> {
  const db = drizzle({ connection: { connectionString: url, max: POOL_SIZE }, schema });
  const all = db.select().from(authors).prepare('all');
  const withBooks = db.query.authors.findMany({ with: { books: true } }).prepare('with_books');
  const byId = db
    .select()
    .from(authors)
    .where(eq(authors.id, sql.placeholder('id')))
    .prepare('by_id');
  const insertAuthors = async (tx: Pick<typeof db, 'insert'>, rows: AuthorData[]): Promise<number[]> => {
    const keys = [];
    for (const chunk of chunks(rows))
      keys.push(
        ...(await tx.insert(authors).values(chunk).returning({ id: authors.id })).map(({ id }) => id),
      );
    return keys;
  };

  return {
    insert: (rows) => db.transaction((tx) => insertAuthors(tx, rows)),
    insertWithBooks: (rows) =>
      db.transaction(async (tx) => {
        const keys = await insertAuthors(tx, rows);
        for (const chunk of chunks(
          rows.flatMap((row, i) => row.books.map((book) => ({ ...book, authorId: keys[i] }))),
        ))
          await tx.insert(books).values(chunk);
      }),
    load: () => all.execute(),
    loadWithBooks: () => withBooks.execute(),
    async update() {
      const rows = (await all.execute()).map(edit);
      const list = (key: 'id' | 'age' | 'name') => sql.param(rows.map((row) => row[key]));
      await db
        .update(authors)
        .set({ age: sql`v.age`, name: sql`v.name` })
        .from(
          sql`unnest(${list('id')}::int[], ${list('age')}::int[], ${list('name')}::text[]) as v(id, age, name)`,
        )
        .where(eq(authors.id, sql`v.id`));
    },
    upsert: (rows) =>
      db.transaction(async (tx) => {
        for (const chunk of chunks(rows))
          await tx
            .insert(authors)
            .values(chunk)
            .onConflictDoUpdate({ target: authors.email, set: INCOMING })
            .returning({ id: authors.id });
      }),
    remove: async () =>
      void (await db.delete(authors).where(
        inArray(
          authors.id,
          (await all.execute()).map(({ id }) => id),
        ),
      )),
    async request(id) {
      const [author] = await byId.execute({ id });
      await db.transaction(async (tx) => {
        await tx
          .update(authors)
          .set({ age: author.age + 1 })
          .where(eq(authors.id, id));
        await tx.insert(books).values({ ...NEW_BOOK, authorId: id });
      });
    },
    async lazyLoop() {
      const names = [];
      for (const book of await db.select().from(books))
        names.push((await byId.execute({ id: book.authorId }))[0].name);
      return names;
    },
    close: () => db.$client.end(),
  };
}
