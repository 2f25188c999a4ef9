export interface AuthorData {
  email: string;
  name: string;
  age: number;
  active: boolean;
  bio: string | null;
  rating: number;
  joinedAt: Date;
}

export interface BookData {
  title: string;
  pages: number;
}

export type StoredAuthor = AuthorData & { id: number };

/** The same work, written for one library as its own docs advise for speed. */
export interface Contender {
  /** Gives the new keys, in the order of the rows. */
  insert(authors: AuthorData[]): Promise<number[]>;
  insertWithBooks(authors: (AuthorData & { books: BookData[] })[]): Promise<void>;
  load(): Promise<StoredAuthor[]>;
  loadWithBooks(): Promise<(StoredAuthor & { books: Iterable<BookData> })[]>;
  /** Loads all authors, and passes each through `edit`. */
  update(): Promise<void>;
  upsert(authors: AuthorData[]): Promise<void>;
  /** Loads all authors, and deletes those. */
  remove(): Promise<void>;
  /** Reads an author, raises its age and adds a book, both or neither. */
  request(id: number): Promise<void>;
  /** Loads all books, then in a plain loop the author of each. Gives their names. */
  lazyLoop(): Promise<string[]>;
  /** For a unit of work: loads all authors, and gives the way to flush them. */
  track?(): Promise<() => Promise<unknown>>;
  close(): Promise<void>;
}

export const POOL_SIZE = 10;
export const NEW_BOOK: BookData = { title: 'New', pages: 1 };

export function edit<T extends AuthorData>(author: T): T {
  author.age += 1;
  author.name += '!';
  return author;
}

/** In pieces that stay under PostgreSQL's limit on parameters. */
export function chunks<T>(items: T[], size = 2000): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, i) =>
    items.slice(i * size, (i + 1) * size),
  );
}
