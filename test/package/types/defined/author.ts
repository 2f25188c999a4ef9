import {
  Column,
  Computed,
  type ComputedRow,
  defineEntity,
  type HookEvent,
  ManyToOne,
  On,
  OneToMany,
  OneToOne,
  PrimaryKey,
  Rule,
  type TypedSql,
  Unique,
} from 'sluice-orm';
// oxlint-disable-next-line import/no-cycle -- entities that import each other are what these files try
import { Book } from './book.js';

export class Author extends defineEntity(
  'author',
  {
    id: PrimaryKey('integer', { generated: 'identity' }),
    email: Column('text', { unique: true }),
    password: Column('text', { hidden: true }),
    visits: Column('integer', { default: 0 }),
    handle: Column('text', { onCreate: (author): string => (author as Author).email }),
    mentor: ManyToOne(() => Author, { nullable: true }),
    pupils: OneToMany(() => Author, 'mentor'),
    books: OneToMany(() => Book, 'author', { orderBy: { title: 'asc' } }),
    profile: OneToOne(() => Profile, 'author'),
    bookCount: Computed((author: ComputedRow<Author>): TypedSql<number> => author.books.count()),
    tidy: On('beforeInsert'),
  },
  {
    decorators: [Unique(['handle']), Rule('email', (author: Author) => author.email !== author.password)],
  },
) {
  tidy({ entity }: HookEvent<Author>) {
    this.email = entity.email.trim();
  }
}

export class Profile extends defineEntity('profile', {
  author: OneToOne(() => Author, { primaryKey: true }),
  bio: Column('text', { lazy: true, nullable: true }),
}) {}
