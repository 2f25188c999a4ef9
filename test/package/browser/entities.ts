// A user's file of entities, which both the server and a form import.
import 'sluice-orm/strict';
import {
  Column,
  Computed,
  type CustomType,
  defineEntity,
  Embedded,
  Entity,
  type Generated,
  GlobalFilter,
  gt,
  Index,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  or,
  PrimaryKey,
  Repository,
  sql,
  Timestamps,
  UuidId,
} from 'sluice-orm';

const hostName: CustomType<URL, string> = {
  type: 'text',
  toDatabase: (url) => url.href,
  fromDatabase(text) {
    if (!text.startsWith('https://')) throw new Error(`${text} is not secure`);
    return new URL(text);
  },
};

export class Address {
  @Column('text', { minLength: 2 }) city!: string;
  @Column('bytea', { nullable: true }) map!: Uint8Array | null;
}

export class Tag extends defineEntity('tag', {
  id: PrimaryKey('text', { generated: 'cuid2' }),
  label: Column('varchar', { length: 5, unique: true }),
}) {}

// These two are named after their classes, whose names a minifier takes away.
@Entity()
export class Author extends mixin(IntId) {
  @Column('enum', { values: ['new', 'known'], default: 'new' }) state!: Generated<'new' | 'known'>;
  @OneToMany(() => Book, 'author') books!: Lazy<Book[]>;
  @Computed((author) => author.books.where({ pages: gt(100) }).count()) longBooks!: Lazy<number>;
}

@Entity()
@GlobalFilter('visible', () => or({ pages: gt(0) }, { title: 'Draft' }))
@Index([sql`lower(title)`])
// The second index of a name has a hash in its own.
@Index(['title'])
@Index(['title'], { where: sql`pages > 9` })
export class Book extends mixin(UuidId, Timestamps) {
  @Column('varchar', { length: 10, minLength: 2 }) title!: string;
  @Column('integer', { min: 1 }) pages!: number;
  @Column('numeric', { precision: 5, scale: 2 }) price!: string;
  @Column('bigint') sold!: bigint;
  @Column('text', { format: 'email' }) contact!: string;
  @Column('timestamptz', { default: sql`now()` }) due!: Generated<Date>;
  @Column('bytea') cover!: Uint8Array;
  @Column(hostName) site!: URL;
  @Column('text', { hidden: true, nullable: true }) secret!: string | null;
  @Embedded(() => Address, { json: true }) address!: Address;
  @ManyToOne(() => Author) author!: Lazy<Author>;
  @ManyToMany(() => Tag) tags!: Lazy<Tag[]>;
}

export class Books extends Repository<Book> {}
