import postgres from 'postgres';
import {
  type AuthorData,
  type BookData,
  type Contender,
  edit,
  NEW_BOOK,
  POOL_SIZE,
  type StoredAuthor,
} from '../contender.js';

export async function open(url: string): Promise<Contender> {
  const sql = postgres(url, { max: POOL_SIZE });
  const columns = sql`id, email, name, age, active, bio, rating, joined_at as "joinedAt"`;
  const load = () =>
    sql<
      StoredAuthor[]
    >`select id, email, name, age, active, bio, rating, joined_at as "joinedAt" from author`;
  const insertAuthors = (authors: AuthorData[]) => sql`
    insert into author (email, name, age, active, bio, rating, joined_at)
    select * from unnest(
      ${authors.map((a) => a.email)}::text[], ${authors.map((a) => a.name)}::text[], ${authors.map((a) => a.age)}::int[],
      ${authors.map((a) => a.active)}::bool[], ${authors.map((a) => a.bio)}::text[], ${authors.map((a) => a.rating)}::float8[],
      ${authors.map((a) => a.joinedAt)}::timestamptz[])`;

  return {
    insert: async (authors) => (await sql`${insertAuthors(authors)} returning id`).map((row) => row.id),
    async insertWithBooks(authors) {
      await sql.begin(async (tx) => {
        const keys = await tx`${insertAuthors(authors)} returning id`;
        const books = authors.flatMap((author) => author.books);
        await tx`
          insert into book (title, pages, author_id)
          select * from unnest(${books.map((b) => b.title)}::text[], ${books.map((b) => b.pages)}::int[],
            ${authors.flatMap((author, i) => author.books.map(() => keys[i].id))}::int[]) returning id`;
      });
    },
    load,
    async loadWithBooks() {
      const authors = (await load()) as unknown as (StoredAuthor & { books: BookData[] })[];
      const byId = new Map(authors.map((author) => [author.id, (author.books = [] as BookData[])]));
      const books = await sql<
        (BookData & { author_id: number })[]
      >`select id, title, pages, author_id from book where author_id = any(${[...byId.keys()]}::int[])`;
      for (const book of books) byId.get(book.author_id)!.push(book);
      return authors;
    },
    async update() {
      const authors = (await load()).map(edit);
      await sql`
        update author set age = v.age, name = v.name
        from unnest(${authors.map((a) => a.id)}::int[], ${authors.map((a) => a.age)}::int[], ${authors.map((a) => a.name)}::text[]) as v(id, age, name)
        where author.id = v.id`;
    },
    async upsert(authors) {
      await sql`${insertAuthors(authors)} on conflict (email) do update set name = excluded.name, age = excluded.age,
        active = excluded.active, bio = excluded.bio, rating = excluded.rating, joined_at = excluded.joined_at returning id`;
    },
    async remove() {
      await sql`delete from author where id = any(${(await load()).map((a) => a.id)}::int[])`;
    },
    async request(id) {
      const [author] = await sql<
        StoredAuthor[]
      >`select id, email, name, age, active, bio, rating, joined_at as "joinedAt" from author where id = ${id}`;
      await sql.batch([
        sql`update author set age = ${author.age + 1} where id = ${id}`,
        sql`insert into book (title, pages, author_id) values (${NEW_BOOK.title}, ${NEW_BOOK.pages}, ${id}) returning id`,
      ]);
    },
    async lazyLoop() {
      const books = await sql`select id, title, pages, author_id from book`;
      const authors = await sql<
        StoredAuthor[]
      >`select ${columns} from author where id = any(${books.map((b) => b.author_id)}::int[])`;
      const byId = new Map(authors.map((author) => [author.id, author]));
      return books.map((book) => byId.get(book.author_id)!.name);
    },
    close: () => sql.end(),
  };
}
