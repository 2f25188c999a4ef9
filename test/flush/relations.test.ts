import {
  Column,
  Entity,
  type Lazy,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryKey,
  sql,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DATABASES, failure, POOLED, supports, useDatabase } from '../support/database.js';
import {
  Author,
  Book,
  labels,
  LIBRARY,
  Profile,
  Review,
  seedLibrary,
  Tag,
  titles,
} from '../support/library.js';

@Entity('purchase')
class Purchase {
  @PrimaryKey('bigint', { generated: 'identity' }) id!: bigint;
  @OneToMany(() => Line, 'purchase', { orphans: 'delete' }) lines!: Line[];
  @OneToOne(() => Receipt, 'purchase', { cascadeRemove: true }) receipt!: Lazy<Receipt> | null;
}

@Entity('line')
class Line {
  @ManyToOne(() => Purchase, { primaryKey: true }) purchase!: Purchase;
  @PrimaryKey('integer') number!: number;
  @OneToMany(() => Parcel, 'line', { cascadeRemove: true }) parcels!: Parcel[];
  @ManyToMany(() => Line) goesWith!: Line[];
}

@Entity('receipt')
class Receipt {
  @OneToOne(() => Purchase, { primaryKey: true }) purchase!: Purchase;
  @Column('text') text!: string;
}

@Entity('parcel')
class Parcel {
  @PrimaryKey('text', { generated: 'cuid2' }) id!: string;
  @ManyToOne(() => Line) line!: Line;
}

describe.each([...DATABASES, ...POOLED])('relations in a flush on %s', (engine) => {
  @Entity('note')
  class Note {
    @PrimaryKey(
      'uuid',
      supports(engine, 'keyDefaults') ? { default: sql`gen_random_uuid()` } : { generated: 'uuid' },
    )
    id!: string;
    @Column('integer', { nullable: true }) authorId!: number | null;
    @ManyToOne(() => Author, { nullable: true, onDelete: 'cascade' }) author!: Lazy<Author> | null;
    @ManyToOne(() => Note, { nullable: true }) replyTo!: Lazy<Note> | null;
  }

  const t = useDatabase([...LIBRARY, Purchase, Line, Receipt, Parcel, Note], { engine });
  const owners = () => t.rows(sql`select title, author_id from book order by title`);
  const links = async () =>
    (
      await t.rows(
        sql`select title, label from book_tag join book on book.id = book_id join tag on tag.id = tag_id order by 1, 2`,
      )
    ).map((row) => row.join(':'));
  beforeEach(() => seedLibrary(t.db));

  async function load(path: string = 'books') {
    const session = t.db.session();
    const [ada, bob, cy]: Author[] = await session
      .repository(Author)
      .query()
      .include(path as 'books')
      .orderBy({ id: 'asc' })
      .all();
    return { session, ada, bob, cy };
  }

  test('new entities are reached through relations, from either side', async () => {
    const { session, cy } = await load();
    const tag = Object.assign(new Tag(), { label: 'new' });
    const book = Object.assign(new Book(), { title: 'Debut', tags: [tag] });
    cy.books.push(book);
    session.add(Object.assign(new Review(), { stars: 2, book }));
    expect(await session.flush()).toMatchObject({ inserted: 3, linked: 1 });
    expect(book.author).toBe(cy);
    expect(tag.books).toEqual([book]);
    expect(book.reviews.map(({ stars }) => stars)).toEqual([2]);
    expect(await links()).toContain('Debut:new');
    expect((await session.flush()).statements).toBe(0);
  });

  test.each([
    ['its own side', ({ ada, bob }) => (ada.books[0].author = bob)],
    ['the new collection alone', ({ ada, bob }) => bob.books.push(ada.books[0])],
    ['both collections', ({ ada, bob }) => bob.books.push(ada.books.shift())],
    ['all three', ({ ada, bob }) => (bob.books.push(ada.books.shift()), (bob.books[1].author = bob))],
  ])('a child moved through %s ends up moved on every side', async (_, move) => {
    const loaded = await load();
    const { session, ada, bob } = loaded;
    move(loaded);
    expect(await session.flush()).toMatchObject({ updated: 1, statements: 1 });
    expect([titles(ada.books), titles(bob.books)]).toEqual([['Letters'], ['Tales', 'Notes']]);
    expect(bob.books[1].author).toBe(bob);
    expect(await owners()).toContainEqual(['Notes', 2]);
    expect((await session.flush()).statements).toBe(0);
  });

  test.each([
    [
      'a collection and the child',
      ({ ada, bob, cy }) => (bob.books.push(ada.books[0]), (ada.books[0].author = cy)),
    ],
    ['two collections', ({ ada, bob, cy }) => (bob.books.push(ada.books[0]), cy.books.push(ada.books[0]))],
  ])('%s that contradict each other are refused', async (_, contradict) => {
    const loaded = await load();
    contradict(loaded);
    expect(await failure(loaded.session.flush())).toMatchObject({
      code: 'RELATION_CONFLICT',
      message: expect.stringContaining('Author.books'),
    });
    expect(await owners()).toContainEqual(['Notes', 1]);
  });

  test('a value that is no entity of the target is refused', async () => {
    const { session, ada } = await load();
    ada.books[0].author = { id: 2 } as Author;
    expect((await failure(session.flush())).message).toMatch(
      /Book\.author must be an entity of Author, but has a plain object.*session\.reference/,
    );
    ada.books[0].author = ada;
    ada.books.push(new Tag() as any);
    expect((await failure(session.flush())).message).toMatch(
      /Author\.books must be an array of Book entities, but has one of Tag/,
    );
  });

  test('many-to-many changes on one side show on the other', async () => {
    const session = t.db.session();
    const [maths, old] = await session
      .repository(Tag)
      .query()
      .include('books.tags')
      .orderBy({ id: 'asc' })
      .all();
    const [notes, tales] = old.books;
    maths.books.push(old.books.pop()!);
    notes.tags.splice(0, 1);
    expect(await session.flush()).toMatchObject({ linked: 1, unlinked: 2 });
    expect(await links()).toEqual(['Notes:old', 'Tales:maths']);
    expect([titles(maths.books), labels(tales.tags)]).toEqual([['Tales'], ['maths']]);
    expect((await session.flush()).statements).toBe(0);
  });

  test('a link made on both sides is stored once', async () => {
    const session = t.db.session();
    const maths = await session.repository(Tag).where({ id: 1 }).include('books').one();
    const tales = await session.repository(Book).where({ title: 'Tales' }).include('tags').one();
    maths.books.push(tales);
    tales.tags.push(maths);
    expect(await session.flush()).toMatchObject({ linked: 1 });
    expect([titles(maths.books), labels(tales.tags)]).toEqual([
      ['Notes', 'Tales'],
      ['old', 'maths'],
    ]);
  });

  describe('a child that is taken out', () => {
    test('is refused when its key cannot be null', async () => {
      const { session, ada } = await load();
      const book = ada.books.pop()!;
      expect(await failure(session.flush())).toMatchObject({
        code: 'ORPHAN_REFUSED',
        message: expect.stringContaining("orphans: 'delete'"),
      });
      session.remove(book);
      expect(await session.flush()).toMatchObject({ deleted: 1 });
    });

    test('loses its parent when it can', async () => {
      const { session, ada } = await load('books.reviews');
      const review = ada.books[0].reviews.pop()!;
      await session.flush();
      expect(review.book).toBeNull();
      expect(await t.column(sql`select stars from review where book_id is null`)).toEqual([3]);
    });

    test('is deleted where the relation says so, in time for its successor', async () => {
      const { session, ada } = await load('profile');
      ada.profile = Object.assign(new Profile(), { site: 'new.example' });
      expect(await session.flush()).toMatchObject({ inserted: 1, deleted: 1 });
      expect(await t.rows(sql`select site, author_id from profile`)).toEqual([['new.example', 1]]);
    });
  });

  describe('removal', () => {
    test('does to tracked entities what onDelete does to rows', async () => {
      const session = t.db.session();
      const [bob] = await session
        .repository(Author)
        .where({ id: 2 })
        .include('books.reviews')
        .include('books.tags.books')
        .all();
      const [tales] = bob.books;
      const [review] = tales.reviews;
      const [old] = tales.tags;
      session.repository(Book).create({ title: 'Unborn', author: bob });
      session.remove(bob);
      await session.flush();
      expect(await session.repository(Book).get(tales.id)).toBeNull();
      expect(review.book).toBeNull();
      expect(titles(old.books)).toEqual(['Notes']);
      expect(await owners()).toEqual([
        ['Letters', 1],
        ['Notes', 1],
      ]);
      expect((await session.flush()).statements).toBe(0);
    });

    test('spares children that were moved away first', async () => {
      const { session, bob, cy } = await load();
      cy.books.push(...bob.books);
      session.remove(bob);
      await session.flush();
      expect(await owners()).toContainEqual(['Tales', 3]);
    });

    test('cascades to children that were never loaded', async () => {
      const { id } = await t.db.withSession((session) =>
        session
          .repository(Purchase)
          .create({ receipt: { text: 'Paid' }, lines: [{ number: 1, parcels: [{}, {}] }, { number: 2 }] }),
      );
      const session = t.db.session();
      session.remove(session.reference(Purchase, id));
      expect(await session.flush()).toMatchObject({ deleted: 6 });
      expect(await t.column(sql`select count(*) from parcel union all select count(*) from line`)).toEqual([
        0n,
        0n,
      ]);
    });

    test('refuses a new reference to what is being removed', async () => {
      const { session, cy } = await load();
      const first = session.repository(Note).create({});
      session.repository(Note).create({ replyTo: first, author: cy });
      session.remove(first);
      expect((await failure(session.flush())).message).toMatch(
        /Note\.replyTo was set to a new Note, which is being removed/,
      );
    });
  });

  describe('keys', () => {
    test('composite keys, with a relation in them, reach through two levels of new rows', async () => {
      const session = t.db.session();
      const purchase = session
        .repository(Purchase)
        .create({ receipt: { text: 'Paid' }, lines: [{ number: 1, parcels: [{}] }, { number: 2 }] });
      const [first, second] = purchase.lines;
      first.goesWith.push(second);
      await session.flush();
      expect(await t.rows(sql`select line_purchase_id, line_number from parcel`)).toEqual([[purchase.id, 1]]);
      expect(first.parcels[0].id).toMatch(/^[a-z][a-z\d]{23}$/);

      const other = t.db.session();
      const parcel = await other.repository(Parcel).query().include('line.goesWith').one();
      expect(await other.repository(Line).get({ purchase: purchase.id, number: '2' })).toBe(
        parcel.line.goesWith[0],
      );
      expect((await other.repository(Receipt).getOrThrow(purchase.id)).purchase).toBe(parcel.line.purchase);

      parcel.line = parcel.line.goesWith[0] as typeof parcel.line;
      expect((await other.plan()).map((each) => each.sql).join()).toMatch(/set .line_number. = \S+ where/);
      await other.flush();
      expect(await t.column(sql`select line_number from parcel`)).toEqual([2]);
    });

    test('a key from an SQL default reaches the rows that need it', async () => {
      const session = t.db.session();
      const reply = session.repository(Note).create({ replyTo: { replyTo: {} } });
      await session.flush();
      expect(await t.column(sql`select reply_to_id from note where id = ${reply.id}`)).toEqual([
        reply.replyTo!.id,
      ]);
      expect(await t.column(sql`select count(reply_to_id) from note`)).toEqual([2n]);
    });

    test('a field and a relation that share a column follow each other', async () => {
      const { session, ada, bob, cy } = await load();
      const note = session.repository(Note).create({ author: ada });
      await session.flush();
      expect(note.authorId).toBe(1);

      note.authorId = 2;
      await session.flush();
      expect(note.author).toBe(bob);

      note.author = ada;
      note.authorId = 3;
      expect(await failure(session.flush())).toMatchObject({ code: 'RELATION_CONFLICT' });

      note.author = bob;
      session.remove(bob);
      await session.flush();
      expect(note.author).toBe(cy);
      expect(await t.column(sql`select author_id from note`)).toEqual([3]);
    });
  });
});
