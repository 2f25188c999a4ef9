import {
  Column,
  Entity,
  type Generated,
  type Lazy,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryKey,
  sql,
  Version,
} from 'sluice-orm';

@Entity('author')
export class Author {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text', { unique: true }) email!: string;
  @Column('text', { nullable: true }) bio!: string | null;
  @Column('integer', { default: 0 }) visits!: Generated<number>;
  @Column('timestamptz', { default: sql`now()` }) joinedAt!: Generated<Date>;
  @Version() version!: Generated<number>;
  @OneToMany(() => Book, 'author') books!: Book[];
  @OneToOne(() => Profile, 'author', { orphans: 'delete' }) profile!: Lazy<Profile> | null;
}

@Entity('book')
export class Book {
  @PrimaryKey('uuid', { generated: 'uuid7' }) id!: string;
  @Column('varchar', { length: 200 }) title!: string;
  @Column('text', { nullable: true, lazy: true }) body!: string | null;
  @ManyToOne(() => Author, { onDelete: 'cascade' }) author!: Lazy<Author>;
  @ManyToMany(() => Tag, { table: 'book_tag' }) tags!: Lazy<Tag[]>;
  @OneToMany(() => Review, 'book') reviews!: Review[];
}

@Entity('tag')
export class Tag {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text', { unique: true }) label!: string;
  @ManyToMany(() => Book, 'tags') books!: Book[];
}

@Entity('profile')
export class Profile {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text') site!: string;
  @OneToOne(() => Author) author!: Lazy<Author>;
}

@Entity('review')
export class Review {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('smallint') stars!: number;
  @ManyToOne(() => Book, { nullable: true, onDelete: 'set null' }) book!: Lazy<Book> | null;
}

export const LIBRARY = [Author, Book, Tag, Profile, Review];

/** Ada (1) wrote Notes, tagged maths and old, and Letters; Bob (2) wrote Tales, tagged old; Cy (3) wrote nothing. */
export function seedLibrary(db) {
  return db.withSession((session) => {
    const [maths, old] = ['maths', 'old'].map((label) => session.repository(Tag).create({ label }));
    const authors = session.repository(Author);
    authors.create({
      email: 'ada@example.com',
      bio: 'Countess',
      profile: { site: 'ada.example' },
      books: [
        { title: 'Notes', body: 'Long', tags: [maths, old], reviews: [{ stars: 5 }, { stars: 3 }] },
        { title: 'Letters' },
      ],
    });
    authors.create({
      email: 'bob@example.com',
      books: [{ title: 'Tales', tags: [old], reviews: [{ stars: 1 }] }],
    });
    authors.create({ email: 'cy@example.org' });
  });
}

export const titles = (books) => books.map((book) => book.title);
export const labels = (tags) => tags.map((tag) => tag.label);
export const emails = (authors) => authors.map((author) => author.email);
