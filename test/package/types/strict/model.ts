import {
  Column,
  Computed,
  Embedded,
  Entity,
  type Generated,
  IntId,
  type Json,
  type Key,
  type Lazy,
  type Linked,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  OneToOne,
  PrimaryKey,
  type Repository,
  type Session,
  SoftDeletes,
  type Summable,
} from 'sluice-orm';

// What the other files here ask their questions of.

export class Address {
  @Column('text') city!: string;
  @Column('integer') floor!: number;
}

export interface Settings {
  theme: string;
  size: number;
}

@Entity()
export class Author extends mixin(IntId, SoftDeletes) {
  @Column('text') name!: string;
  @Column('text', { nullable: true }) nickname?: string | null;
  @Column('jsonb') settings!: Json<Settings>;
  @Embedded(() => Address) address!: Address;
  @OneToOne(() => Profile, 'author') profile!: Lazy<Profile> | null;
  @OneToMany(() => Book, 'author') books!: Lazy<Book[]>;
  @ManyToMany(() => Book) favorites!: Lazy<Linked<Book[]>>;
  @Computed((author) => author.books.count()) bookCount!: Lazy<Computed<number>>;
  @Computed((author) => author.books.exists(), { lazy: false }) readonly isPublished!: Computed<boolean>;
}

@Entity()
export class Profile extends mixin(IntId) {
  @Column('text') bio!: string;
  @OneToOne(() => Author) author!: Lazy<Author>;
}

@Entity()
export class Tag extends mixin(IntId) {
  @Column('text') label!: string;
  @ManyToOne(() => Tag, { nullable: true }) parent!: Tag | null;
}

@Entity()
export class Book extends mixin(IntId) {
  @Column('text') title!: string;
  @Column('numeric') price!: Summable<string>;
  @Column('integer') pages!: number;
  @Column('boolean', { default: true }) inPrint!: Generated<boolean>;
  @Column('jsonb', { nullable: true }) cover!: { color: string; gloss: boolean } | null;
  @Column('jsonb', { nullable: true }) extras!: Record<string, unknown> | null;
  @Column('jsonb', { nullable: true }) notes!: unknown;
  @ManyToOne(() => Author) author!: Lazy<Author>;
  @ManyToMany(() => Tag) tags!: Lazy<Tag[]>;
}

@Entity()
export class Edition {
  @ManyToOne(() => Book, { primaryKey: true }) book!: Key<Lazy<Book>>;
  @PrimaryKey('integer') year!: Key<number>;
  @Column('integer') copies!: number;
}

@Entity()
export class Country {
  @PrimaryKey('text') code!: Key<string>;
  @Column('text') name!: string;
}

@Entity()
export class Review extends mixin(IntId) {
  @ManyToOne(() => Edition) edition!: Edition;
  @ManyToOne(() => Country) country!: Country;
  @ManyToOne(() => ({ book: Book, tag: Tag })) subject!: Lazy<Book | Tag>;
}

export declare const session: Session;
export declare const authors: Repository<Author>;
export declare const books: Repository<Book>;
export declare const countries: Repository<Country>;
export declare const editions: Repository<Edition>;
export declare const reviews: Repository<Review>;
export declare const tags: Repository<Tag>;
export declare const ada: Author;
export declare const book: Book;
export declare const edition: Edition;
export declare function is<T>(value: T): void;
