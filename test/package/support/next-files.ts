/** What a user adds to the template: entities in files that import each other, and their use from each kind of bundle. */
export const LIBRARY = {
  'db/author.ts': `import { Column, Entity, type Hidden, IntId, type Lazy, mixin, On, OneToMany } from 'sluice-orm';
import { Book } from './book';

@Entity('author')
export class Author extends mixin(IntId) {
  @Column('varchar', { length: 80 }) name!: string;
  @Column('text', { hidden: true, nullable: true }) passwordHash!: Hidden<string | null>;
  @OneToMany(() => Book, 'author') books!: Lazy<Book[]>;

  greet() {
    return 'Hello, ' + this.name;
  }

  @On('beforeInsert')
  hash() {
    this.passwordHash = 'secret-' + 'first';
  }
}
`,
  'db/book.ts': `import { Column, defineEntity, ManyToOne, PrimaryKey } from 'sluice-orm';
import { Author } from './author';

export class Book extends defineEntity('book', {
  id: PrimaryKey('bigint', { generated: 'identity' }),
  title: Column('text', { minLength: 1 }),
  author: ManyToOne(() => Author),
}) {}
`,
  'app/api/books/route.ts': `import { Author } from '../../../db/author';
import { Book } from '../../../db/book';
import { handler } from '../../../db/handler';

export const GET = handler(async (session) => {
  const books = await session.repository(Book).query().include('author').all();
  return Response.json(books.map(({ author }) => [author.greet(), author instanceof Author]));
});

export const POST = handler(async (session, request) => {
  const author = Object.assign(new Author(), { name: await request.text() });
  const book = session.repository(Book).create({ title: 'A book', author });
  if (author.name === 'refused') return Response.json({}, { status: 403 });
  if (author.name === 'bug') throw new TypeError('a bug');
  await session.flush();
  return Response.json(book, { status: 201 });
});
`,
  'app/authors/loading.tsx': `export default function Loading() {
  return <p>Loading</p>;
}
`,
  'app/authors/page.tsx': `import { serialize } from 'sluice-orm';
import { Author } from '../../db/author';
import { withSession } from '../../db/session';
import { Shown } from './shown';

export default async function Authors() {
  const authors = await withSession((session) => session.repository(Author).query().include('books').all());
  return (
    <>
      {authors.map((author) => <p key={author.id}>{author.greet() + ' ' + (author instanceof Author)}</p>)}
      <Shown data={serialize(authors)} />
    </>
  );
}
`,
  'app/authors/direct/page.tsx': `import { Author } from '../../../db/author';
import { withSession } from '../../../db/session';
import { Shown } from '../shown';

export default async function Direct() {
  return <Shown data={await withSession((session) => session.repository(Author).find())} />;
}
`,
  'app/authors/shown.tsx': `'use client';

import { schemaFor } from 'sluice-orm';
import { Author } from '../../db/author';

const NewAuthor = schemaFor(Author, 'create');

export function Shown({ data }: { data: unknown }) {
  const result = NewAuthor['~standard'].validate({});
  return <pre title={'issues' in result ? result.issues?.[0].message : ''}>{JSON.stringify(data)}</pre>;
}
`,
};
