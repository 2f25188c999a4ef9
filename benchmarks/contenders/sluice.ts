import { Column, connect, Entity, type Lazy, ManyToOne, OneToMany, PrimaryKey } from 'sluice-orm';
import { type Contender, edit, NEW_BOOK } from '../contender.js';

@Entity('author')
class Author {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text', { unique: true }) email!: string;
  @Column('text') name!: string;
  @Column('integer') age!: number;
  @Column('boolean') active!: boolean;
  @Column('text', { nullable: true }) bio!: string | null;
  @Column('double') rating!: number;
  @Column('timestamptz') joinedAt!: Date;
  @OneToMany(() => Book, 'author') books!: Lazy<Book[]>;
}

@Entity('book')
class Book {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text') title!: string;
  @Column('integer') pages!: number;
  @ManyToOne(() => Author) author!: Lazy<Author>;
}

export async function open(url: string): Promise<Contender> {
  const db = await connect({ url, entities: [Author, Book] });
  const authors = db.repository(Author);
  const books = db.repository(Book);

  return {
    insert: async (rows) =>
      (await db.withSession(() => rows.map((row) => authors.create(row)))).map((author) => author.id),
    insertWithBooks: (rows) => db.withSession(() => rows.forEach((row) => authors.create(row))),
    load: () => db.withSession(() => authors.find()),
    loadWithBooks: () => db.withSession(() => authors.query().include('books').all()),
    update: () => db.withSession(async () => (await authors.find()).forEach(edit)),
    upsert: (rows) => db.withSession(() => void authors.upsertMany(rows, { on: 'email' })),
    remove: () =>
      db.withSession(async () => (await authors.find()).forEach((author) => authors.remove(author))),
    request: (id) =>
      db.withSession(async () => {
        const author = await authors.getOrThrow(id);
        author.age += 1;
        books.create({ ...NEW_BOOK, author });
      }),
    lazyLoop: () =>
      db.withSession(async (session) => {
        const names = [];
        for (const book of await books.find()) names.push((await session.load(book, 'author')).author.name);
        return names;
      }),
    async track() {
      const session = db.session();
      await session.repository(Author).find();
      return () => session.flush();
    },
    close: () => db.close(),
  };
}
