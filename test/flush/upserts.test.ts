import { Column, Entity, type Generated, type Lazy, ManyToOne, PrimaryKey, sql, Unique } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DATABASES, failure, POOLED, supports, testIf, useDatabase } from '../support/database.js';
import { Author, Book, LIBRARY, seedLibrary, Tag, titles } from '../support/library.js';

let clock = 0;

describe.each([...DATABASES, ...POOLED])('upserts on %s', (engine) => {
  @Entity('setting')
  @Unique(['author', 'name'])
  class Setting {
    @PrimaryKey('uuid', { generated: 'uuid' }) id!: string;
    @ManyToOne(() => Author) author!: Lazy<Author>;
    @Column('text') name!: string;
    @Column('text', { nullable: true }) value!: string | null;
    @Column('boolean', { default: false }) isGlobal!: Generated<boolean>;
    @Column('integer', { onCreate: () => ++clock }) createdAt!: Generated<number>;
    @Column('integer', { nullable: true, onUpdate: () => ++clock }) updatedAt!: number | null;
  }

  if (supports(engine, 'partialIndexes')) Unique(['name'], { where: { isGlobal: true } })(Setting);

  const t = useDatabase([...LIBRARY, Setting], { engine });
  const stored = () => t.rows(sql`select email, bio, visits, version from author order by email`);
  const outcomes = (handles) => handles.map((handle) => handle.outcome);
  beforeEach(() => seedLibrary(t.db));

  test('update what was given, and leave the rest', async () => {
    const session = t.db.session();
    const handles = session.repository(Author).upsertMany(
      [
        { email: 'zed@example.com', visits: 2 },
        { email: 'ada@example.com', visits: 7 },
      ],
      { on: 'email' },
    );
    expect(() => handles[0].entity).toThrow(/flush/);
    expect(await session.flush()).toMatchObject({ upserted: 2 });
    expect(outcomes(handles)).toEqual(['inserted', 'updated']);
    expect(handles[1].entity).toMatchObject({ id: 1, bio: 'Countess', visits: 7, version: 2 });
    expect(handles[0].entity).toMatchObject({
      email: 'zed@example.com',
      bio: null,
      version: 1,
      joinedAt: expect.any(Date),
    });
    expect(await session.repository(Author).get(1)).toBe(handles[1].entity);
    expect((await session.flush()).statements).toBe(0);
  });

  test('update chosen columns only', async () => {
    await t.db.withSession((session) =>
      session
        .repository(Author)
        .upsert({ email: 'ada@example.com', bio: 'No', visits: 3 }, { on: 'email', update: ['visits'] }),
    );
    expect((await stored())[0]).toEqual(['ada@example.com', 'Countess', 3, 2]);
  });

  test('update by expressions over the stored and the incoming row, under a condition', async () => {
    await t.db.execute(sql`update author set visits = 10 * id`);
    const session = t.db.session();
    const handles = session.repository(Author).upsertMany(
      ['ada@example.com', 'bob@example.com', 'dee@example.com'].map((email) => ({ email, visits: 5 })),
      {
        on: 'email',
        update: (old, incoming) => ({ visits: sql`${old.visits} + ${incoming.visits}`, bio: 'Counted' }),
        where: (old) => sql`${old.visits} < ${15}`,
      },
    );
    await session.flush();
    expect(
      handles.map(({ outcome, entity }) => [outcome, entity.visits, entity.bio, entity.version]),
    ).toEqual([
      ['updated', 15, 'Counted', 2],
      ['ignored', 20, null, 1],
      ['inserted', 5, null, 1],
    ]);
  });

  test('expressions that differ only in a value do not share a statement', async () => {
    const session = t.db.session();
    for (const [id, step] of [
      [1, 5],
      [2, 7],
      [3, 5],
    ]) {
      session
        .repository(Author)
        .upsert({ id, email: `${id}` }, { update: (old) => ({ visits: sql`${old.visits} + ${step}` }) });
    }
    expect(
      (await session.plan()).filter(({ operation }) => operation === 'upsert').map(({ rows }) => rows),
    ).toEqual([2, 1]);
    await session.flush();
    expect(await t.column(sql`select visits from author order by id`)).toEqual([5, 7, 5]);
  });

  test('ignoring gives every handle its own row, with the stored values', async () => {
    const session = t.db.session();
    const emails = [
      'new1@example.com',
      'bob@example.com',
      'new0@example.com',
      'ada@example.com',
      'new1@example.com',
    ];
    const handles = session.repository(Author).upsertMany(
      emails.map((email, i) => ({ email, bio: `Try ${i}` })),
      { on: 'email', ignore: true },
    );
    await session.flush();
    expect(handles.map(({ outcome, entity }) => [outcome, entity.email, entity.bio])).toEqual([
      ['inserted', emails[0], 'Try 0'],
      ['ignored', emails[1], null],
      ['inserted', emails[2], 'Try 2'],
      ['ignored', emails[3], 'Countess'],
      ['ignored', emails[0], 'Try 0'],
    ]);
  });

  test('the same key twice is applied in order, whatever columns each gives', async () => {
    const session = t.db.session();
    const authors = session.repository(Author);
    const handles = [
      authors.upsert({ email: 'other@example.com', bio: 'Other' }, { on: 'email' }),
      authors.upsert({ email: 'dee@example.com', bio: 'First', visits: 1 }, { on: 'email' }),
      authors.upsert({ email: 'dee@example.com', bio: 'Second' }, { on: 'email' }),
      authors.upsert({ email: 'dee@example.com', bio: 'Third', visits: 3 }, { on: 'email' }),
      authors.upsert({ email: 'dee@example.com', bio: 'Last' }, { on: 'email' }),
    ];
    await session.flush();
    expect(outcomes(handles)).toEqual(['inserted', 'inserted', 'updated', 'updated', 'updated']);
    expect(handles[1].entity).toBe(handles[4].entity);
    expect(handles[1].entity).toMatchObject({ bio: 'Last', visits: 3, version: 4 });
    expect(await stored()).toContainEqual(['dee@example.com', 'Last', 3, 4]);
  });

  test('a handle stands for its row in the same flush', async () => {
    const session = t.db.session();
    const [ada, dee] = session
      .repository(Author)
      .upsertMany([{ email: 'ada@example.com' }, { email: 'dee@example.com' }], { on: 'email' });
    const books = [ada, dee].map((author) => session.repository(Book).create({ title: 'Sequel', author }));
    const setting = session
      .repository(Setting)
      .upsert({ author: dee, name: 'theme', value: 'dark' }, { on: ['name', 'author'] });
    const tales = await session.repository(Book).where({ title: 'Tales' }).one();
    session.repository(Book).assign(tales, { author: dee });
    await session.flush();
    expect([books[0].author, books[1].author, tales.author, setting.entity.author]).toEqual([
      ada.entity,
      dee.entity,
      dee.entity,
      dee.entity,
    ]);
    expect(await t.column(sql`select title from book where author_id = ${dee.entity.id} order by 1`)).toEqual(
      ['Sequel', 'Tales'],
    );
    expect((await session.flush()).statements).toBe(0);
  });

  test('meet the row as the same flush leaves it', async () => {
    const session = t.db.session();
    const authors = session.repository(Author);
    const [ada, bob, cy] = await authors.query().orderBy({ id: 'asc' }).all();
    const handles = authors.upsertMany(
      ['ada@example.com', 'bob@example.com', 'cy@example.org', 'dee@example.com'].map((email) => ({
        email,
        visits: 9,
      })),
      { on: 'email' },
    );
    ada.bio = 'Edited';
    bob.email = 'robert@example.com';
    session.remove(cy);
    const dee = authors.create({ email: 'dee@example.com' });
    await session.flush();
    expect(outcomes(handles)).toEqual(['updated', 'inserted', 'inserted', 'updated']);
    expect(ada).toMatchObject({ bio: 'Edited', visits: 9, version: 3 });
    expect(handles[3].entity).toBe(dee);
    expect([bob.visits, dee.visits]).toEqual([0, 9]);
    expect((await session.flush()).statements).toBe(0);
  });

  test('keep the key and onCreate values of an existing row, and apply onUpdate', async () => {
    const upsert = (value) =>
      t.db.withSession((session) =>
        session.repository(Setting).upsert({ author: 1, name: 'theme', value }, { on: ['author', 'name'] }),
      );
    const { entity: first } = await upsert('dark');
    const { entity: second } = await upsert('light');
    expect(first.updatedAt).toBeNull();
    expect(second).toMatchObject({ id: first.id, createdAt: first.createdAt, value: 'light' });
    expect(second.updatedAt).toBeGreaterThan(first.createdAt);
  });

  testIf(supports(engine, 'partialIndexes'))('work on a partial unique key', async () => {
    const session = t.db.session();
    const settings = session.repository(Setting);
    settings.create({ author: 3, name: 'theme', value: 'own' });
    settings.create({ author: 1, name: 'theme', value: 'old', isGlobal: true });
    const handle = settings.upsert(
      { author: 2, name: 'theme', isGlobal: true },
      { on: 'name', ignore: true },
    );
    await session.flush();
    expect([handle.outcome, handle.entity.value]).toEqual(['ignored', 'old']);
    expect(() => settings.upsert({ author: 2, name: 'theme' }, { on: 'name' })).toThrow(
      /Setting\.isGlobal must meet the where/,
    );
  });

  test('show in loaded collections', async () => {
    const session = t.db.session();
    const [ada, bob] = await session.repository(Author).query().include('books').orderBy({ id: 'asc' }).all();
    session.repository(Book).upsert({ id: bob.books[0].id, title: 'Retold', author: ada });
    await session.flush();
    expect([titles(ada.books), titles(bob.books)]).toEqual([['Notes', 'Letters', 'Retold'], []]);
  });

  test('bad ones are refused at the call, and none of the batch is queued', async () => {
    const session = t.db.session();
    const authors = session.repository(Author);
    expect(() => authors.upsert({ email: 'x', bio: 'y' }, { on: 'bio' })).toThrow(
      /needs a unique key.*\(id\), \(email\)/,
    );
    expect(() => authors.upsert({ email: 'x' })).toThrow(/Author\.id is what the upsert finds its row by/);
    expect(() =>
      authors.upsertMany([{ email: 'fine' }, { email: 'x', visits: 1.5 }], { on: 'email' }),
    ).toThrow(/Author\.visits must be a whole number/);
    expect(() => authors.upsert({ email: 'x', books: [] }, { on: 'email' })).toThrow(/is a collection/);
    expect(() => authors.upsert({ email: 'x' }, { on: 'email', ignore: true, update: 'all' })).toThrow(
      /ignore/,
    );
    expect((await session.flush()).statements).toBe(0);
  });

  test('one that the database refuses can be withdrawn', async () => {
    const session = t.db.session();
    const clash = session.repository(Tag).upsert({ id: 1, label: 'old' });
    session.repository(Tag).create({ label: 'kept' });
    expect(await failure(session.flush())).toMatchObject({ name: 'UniqueViolationError' });
    session.detach(clash);
    expect(await session.flush()).toMatchObject({ inserted: 1, upserted: 0 });
  });
});
