import {
  Column,
  Computed,
  type ComputedRow,
  defineEntity,
  Embedded,
  ManyToMany,
  ManyToOne,
  mixin,
  PrimaryKey,
  Timestamps,
  type TypedSql,
  UuidId,
  Variant,
  Version,
  View,
} from 'sluice-orm';
// oxlint-disable-next-line import/no-cycle -- entities that import each other are what these files try
import { Author } from './author.js';

export const Size = defineEntity(null, { width: Column('double'), height: Column('double') });
export type Size = InstanceType<typeof Size>;

export class Book extends defineEntity(
  'book',
  {
    title: Column('text'),
    author: ManyToOne(() => Author),
    editor: ManyToOne(() => Author, { eager: true, nullable: true }),
    referee: ManyToOne(() => Author, { hidden: true, nullable: true }),
    tags: ManyToMany(() => Tag, { through: () => BookTag }),
    size: Embedded(() => Size, { nullable: true }),
    covers: Embedded(() => Size, { json: true, array: true }),
    siblings: Computed((book: ComputedRow<Book>): TypedSql<number> => book.author.books.count(), {
      lazy: false,
    }),
    version: Version(),
  },
  { extends: mixin(UuidId, Timestamps) },
) {}

export const Tag = defineEntity('tag', {
  id: PrimaryKey('integer', { generated: 'identity' }),
  label: Column('text'),
  books: ManyToMany(() => Book, 'tags'),
});
export type Tag = InstanceType<typeof Tag>;

export class BookTag extends defineEntity('book_tag', {
  book: ManyToOne(() => Book, { primaryKey: true }),
  tag: ManyToOne(() => Tag, { primaryKey: true }),
}) {}

export class Remark extends defineEntity(
  'remark',
  { kind: Column('text'), subject: ManyToOne(() => ({ book: Book, remark: Remark })) },
  { extends: UuidId, discriminator: 'kind' },
) {
  describe() {
    return 'a remark';
  }
}

export class Rating extends defineEntity(
  Variant('rating'),
  { stars: Column('integer') },
  { extends: Remark },
) {
  override describe() {
    return `${this.stars} stars`;
  }
}

export class Sales extends defineEntity(View('sales'), { copies: Column('integer') }) {}
