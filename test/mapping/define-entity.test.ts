import {
  Check,
  Column,
  Computed,
  connect,
  defineEntity,
  describeEntity,
  Embedded,
  Entity,
  Exclusion,
  GlobalFilter,
  Immutable,
  Index,
  IntId,
  ManyToMany,
  ManyToOne,
  MappingError,
  mixin,
  On,
  OneToMany,
  OneToOne,
  Rule,
  schemaFor,
  serialize,
  SoftDeletes,
  sql,
  Timestamps,
  Unique,
  Variant,
  Version,
  View,
} from 'sluice-orm';
import { Archived, ArchivedRow, contentAddressed, storeContent } from 'sluice-orm/extensions';
import { describe, expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database.js';

const url = {
  type: 'text',
  toDatabase: (value) => value.href,
  fromDatabase: (text) => new URL(text),
} as const;
const PAGES = { key: 'title', as: sql`select title, pages from book` };
const hasName = (author) => author.name !== '' || 'must not be empty';
const inRegion = (_, region = 'eu') => ({ region });

function decorated() {
  class Size {
    @Column('double') width;
  }
  @Entity('author', { comment: 'Who writes', primaryKey: { name: 'pk_author' } })
  @Unique(['name', 'region'])
  @Index([sql`lower(name)`])
  @Rule('name', hasName)
  @GlobalFilter('region', inRegion)
  class Author extends mixin(IntId, Timestamps, SoftDeletes) {
    @Column('varchar', { length: 20 }) name;
    @Column('enum', { values: ['eu', 'us'], default: 'eu' }) region;
    @Column('text', { hidden: true, nullable: true }) password;
    @Column(url, { nullable: true }) site;
    @ManyToOne(() => Author, { nullable: true }) mentor;
    @OneToMany(() => Book, 'author', { orderBy: { title: 'desc' } }) books;
    @OneToOne(() => Profile, 'author') profile;
    @Computed((author: any) => author.books.count()) bookCount;
    @On('beforeInsert') tidy() {}
  }
  @Entity('profile')
  class Profile {
    @OneToOne(() => Author, { primaryKey: true }) author;
    @Column('text', { lazy: true }) bio;
  }
  @Entity('book')
  @Check(sql`pages > 0`)
  @Check(sql`pages < 9000`)
  @Exclusion([['loan', '&&']])
  @Immutable({ except: ['pages'] })
  class Book extends mixin(IntId, Archived) {
    @Column('text') title;
    @Column('integer', { default: 1 }) pages;
    @Column('date', { range: true, nullable: true }) loan;
    @ManyToOne(() => Author, { onDelete: 'cascade' }) author;
    @ManyToMany(() => Tag, { through: () => BookTag }) tags;
    @ManyToMany(() => Book) cites;
    @Embedded(() => Size, { nullable: true }) size;
    @Embedded(() => Size, { json: true, array: true }) covers;
    @Version() version;
  }
  @Entity('tag')
  class Tag extends contentAddressed() {
    @Column('text') label;
    @ManyToMany(() => Book, 'tags') books;
  }
  @Entity('book_tag')
  class BookTag {
    @ManyToOne(() => Book, { primaryKey: true }) book;
    @ManyToOne(() => Tag, { primaryKey: true }) tag;
  }
  @Entity('remark', { discriminator: 'kind' })
  class Remark extends IntId {
    @Column('text') kind;
    @ManyToOne(() => ({ book: Book, author: Author })) subject;
  }
  @Variant('rating')
  class Rating extends Remark {
    @Column('integer') stars;
  }
  @Variant('note')
  class Note extends Remark {
    @Column('text') text;
  }
  @View('book_pages', PAGES)
  class BookPages {
    @Column('text') title;
    @Column('integer') pages;
  }
  return { Author, Profile, Book, Tag, BookTag, Remark, Rating, Note, BookPages };
}

function defined() {
  const Size = defineEntity(null, { width: Column('double') });
  class Author extends defineEntity(
    'author',
    {
      name: Column('varchar', { length: 20 }),
      region: Column('enum', { values: ['eu', 'us'], default: 'eu' }),
      password: Column('text', { hidden: true, nullable: true }),
      site: Column(url, { nullable: true }),
      mentor: ManyToOne(() => Author, { nullable: true }),
      books: OneToMany(() => Book, 'author', { orderBy: { title: 'desc' } }),
      profile: OneToOne(() => Profile, 'author'),
      bookCount: Computed((author) => author.books.count()),
      tidy: On('beforeInsert'),
    },
    {
      extends: mixin(IntId, Timestamps, SoftDeletes),
      comment: 'Who writes',
      primaryKey: { name: 'pk_author' },
      decorators: [
        Unique(['name', 'region']),
        Index([sql`lower(name)`]),
        Rule('name', hasName),
        GlobalFilter('region', inRegion),
      ],
    },
  ) {
    tidy() {
      this.name = this.name.trim();
    }
  }
  const Profile = defineEntity('profile', {
    author: OneToOne(() => Author, { primaryKey: true }),
    bio: Column('text', { lazy: true }),
  });
  class Book extends defineEntity(
    'book',
    {
      title: Column('text'),
      pages: Column('integer', { default: 1 }),
      loan: Column('date', { range: true, nullable: true }),
      author: ManyToOne(() => Author, { onDelete: 'cascade' }),
      tags: ManyToMany(() => Tag, { through: () => BookTag }),
      cites: ManyToMany(() => Book),
      size: Embedded(() => Size, { nullable: true }),
      covers: Embedded(() => Size, { json: true, array: true }),
      version: Version(),
    },
    {
      extends: mixin(IntId, Archived),
      decorators: [
        Check(sql`pages > 0`),
        Check(sql`pages < 9000`),
        Exclusion([['loan', '&&']]),
        Immutable({ except: ['pages'] }),
      ],
    },
  ) {}
  const Tag = defineEntity(
    'tag',
    { label: Column('text'), books: ManyToMany(() => Book, 'tags') },
    { extends: contentAddressed() },
  );
  const BookTag = defineEntity('book_tag', {
    book: ManyToOne(() => Book, { primaryKey: true }),
    tag: ManyToOne(() => Tag, { primaryKey: true }),
  });
  class Remark extends defineEntity(
    'remark',
    { kind: Column('text'), subject: ManyToOne(() => ({ book: Book, author: Author })) },
    { extends: IntId, discriminator: 'kind' },
  ) {}
  class Rating extends defineEntity(Variant('rating'), { stars: Column('integer') }, { extends: Remark }) {
    describe() {
      return `${this.stars} stars`;
    }
  }
  const Note = defineEntity(Variant('note'), { text: Column('text') }, { extends: Remark });
  const BookPages = defineEntity(View('book_pages', PAGES), {
    title: Column('text'),
    pages: Column('integer'),
  });
  return { Author, Profile, Book, Tag, BookTag, Remark, Rating, Note, BookPages };
}

describe('a defined model', () => {
  const [model, twin] = [defined(), decorated()];
  const { Author, Book, Tag, Remark, Rating, Note, BookPages } = model;
  // Before connect, while the class of the variant is yet unknown.
  const remarkSchema = schemaFor(Remark, 'read');
  const t = useDatabase([...Object.values(model), ArchivedRow]);
  const decoratedDatabase = useDatabase([...Object.values(twin), ArchivedRow]);
  const addAuthor = (data) => t.db.withSession((session) => session.repository(Author).create(data));

  test('makes the tables of its decorated twin, which sees no drift in them', async () => {
    const objects = sql`
      select concat_ws(' ', table_name, ordinal_position, column_name, udt_name, is_nullable, column_default, character_maximum_length)
        from information_schema.columns where table_schema = current_schema()
      union all select conname || pg_get_constraintdef(oid) from pg_constraint where connamespace = current_schema()::regnamespace
      union all select replace(indexdef, current_schema(), '') from pg_indexes where schemaname = current_schema()
      order by 1`;
    expect(await t.column(objects)).toEqual(await decoratedDatabase.column(objects));
    expect(await t.tableNames()).toContain('book_cites');
    expect(
      await t.with({ entities: [...Object.values(twin), ArchivedRow] }, (db) => db.schema.diff()),
    ).toEqual([]);
  });

  test('is described as its twin is, under the same names', () => {
    const described = (entityClass) =>
      JSON.stringify(
        [describeEntity(entityClass), schemaFor(entityClass, 'read').jsonSchema()],
        (_, value) => (typeof value === 'function' ? 'a function' : value),
      );
    for (const [name, entityClass] of Object.entries(model)) {
      expect(describeEntity(entityClass).name).toBe(describeEntity(twin[name]).name);
      expect(described(entityClass)).toBe(described(twin[name]));
    }
    expect(remarkSchema.jsonSchema()).toEqual(schemaFor(twin.Remark, 'read').jsonSchema());
  });

  test('writes and reads a graph, as instances of the classes that extend the definitions', async () => {
    await t.db.withSession((session) => {
      const { books } = session.repository(Author).create({
        name: ' Ada ',
        password: 'secret',
        site: new URL('https://example.com/'),
        profile: { bio: 'Counts' },
        books: [
          { title: 'A', size: { width: 2 }, tags: [storeContent(session, Tag, { label: 'maths' })] },
          { title: 'B', covers: [{ width: 3 }] },
        ],
      });
      session.repository(Rating).create({ stars: 5, subject: books[0] });
      session.repository(Note).create({ text: 'Fine', subject: books[1] });
    });
    expect(await t.rows(sql`select name, site, bio from author join profile on author_id = id`)).toEqual([
      ['Ada', 'https://example.com/', 'Counts'],
    ]);
    await t.db.withSession(async (session) => {
      const author = await session.repository(Author).query().include(['books.tags', 'bookCount']).one();
      expect(author).toBeInstanceOf(Author);
      expect(serialize(author)).toMatchObject({
        bookCount: 2,
        books: [{ covers: [{ width: 3 }] }, { size: { width: 2 }, tags: [{ label: 'maths' }] }],
      });
      expect(serialize(author)).not.toHaveProperty('password');
      const [note, rating] = await session.repository(Remark).query().orderBy({ kind: 'asc' }).all();
      expect([note.constructor, (rating as any).describe()]).toEqual([Note, '5 stars']);
      expect(await session.repository(BookPages).get('A')).toMatchObject({ pages: 1 });
      session.remove(author.books[0]);
      session.remove(note);
    });
    expect(await t.column(sql`select data->>'title' from sluice_archive`)).toEqual(['B']);
  });

  test('keeps its rules, filters and immutable properties', async () => {
    expect((await failure(addAuthor({ name: '' }))).problems).toMatchObject([
      { entity: 'Author', path: 'name', message: 'must not be empty' },
    ]);
    await addAuthor({ name: 'Ada', books: [{ title: 'A' }] });
    await t.db.execute(sql`insert into author (name, region) values ('Grace', 'us')`);
    expect(await t.db.withSession((session) => session.repository(Author).count())).toBe(1);
    const edit = t.db.withSession(async (session) => {
      (await session.repository(Book).query().one()).title = 'B';
    });
    expect((await failure(edit)).message).toContain('Book.title');
  });
});

describe('definitions among decorated classes', () => {
  const Named = defineEntity(null, { name: Column('text') }, { decorators: [Unique(['name'])] });
  const Animal = defineEntity(
    'zoo_animal',
    { kind: Column('text') },
    { extends: mixin(IntId, Named), discriminator: 'kind' },
  );
  @Variant('cat')
  class Cat extends Animal {
    @Column('integer') lives;
  }
  class Keeper extends defineEntity('keeper', { name: Column('text') }, { extends: IntId }) {
    @ManyToOne(() => Cat) favourite;
  }
  @Entity('former_keeper')
  class FormerKeeper extends Keeper {}
  const t = useDatabase([Animal, Keeper, FormerKeeper]);

  test('are bases, mixins and targets like any other', async () => {
    await t.db.withSession((session) =>
      session.repository(FormerKeeper).create({ name: 'Ada', favourite: { name: 'Tom', lives: 9 } }),
    );
    expect(
      await t.rows(
        sql`select k.name, kind, lives from former_keeper k join zoo_animal a on a.id = favourite_id`,
      ),
    ).toEqual([['Ada', 'cat', 9]]);
    const twice = t.db.withSession((session) => session.repository(Cat).create({ name: 'Tom', lives: 1 }));
    expect(await failure(twice)).toMatchObject({ name: 'UniqueViolationError', entity: 'ZooAnimal' });
  });
});

describe('mistakes', () => {
  const define = defineEntity as (...args: unknown[]) => any;
  const name = Column('text');

  test.for<[unknown[], string]>([
    [[{ name }], "the first argument is a plain object. Give a table's name"],
    [['', {}], "Give a table's name"],
    [[View, {}], 'the first argument names no table'],
    [[Timestamps, {}], 'the first argument names no table'],
    [['a'], 'the properties are undefined'],
    [
      ['a', { name: 'text' }],
      `defineEntity("a"): the property "name" is a string, which maps nothing. Write a call such as Column('text')`,
    ],
    [['a', { name: { type: 'text' } }], '"name" is a plain object, which maps nothing'],
    [['a', { name: Column }], "Call the function, as in Column('text')"],
    [['a', { name: Unique(['name']) }], 'go in the option decorators'],
    [['a', { author: IntId }], 'is a class, which maps nothing'],
    [
      [
        'a',
        {
          greet(this: any) {
            return this.name.length;
          },
        },
      ],
      'methods in a class that extends this one',
    ],
    [['a', {}, [Unique(['name'])]], 'the options are an array'],
    [['a', {}, { extend: IntId }], 'it has no option "extend". Choose from: extends'],
    [['a', {}, { extends: undefined }], 'extends is undefined. Give a class that is defined by now'],
    [['a', {}, { extends: [IntId, Timestamps] }], 'or mixin(A, B) for several'],
    [['a', {}, { decorators: Unique(['name']) }], 'decorators is a function. Give a list'],
    [['a', {}, { decorators: [Immutable(), Immutable] }], 'decorators[1] is no class decorator'],
    [['a', {}, { decorators: [name] }], 'decorators[0] is no class decorator'],
    [['a', {}, { decorators: [Timestamps] }], 'mixins to extends'],
    [['a', {}, { decorators: [View('b')] }], 'Give that as the first argument'],
    [[View('a'), {}, { schema: 'b' }], "the option schema needs a table's name"],
  ])('case %# is refused by the call', async ([args, words]) => {
    const error = await failure(() => define(...args));
    expect(error).toBeInstanceOf(MappingError);
    expect(error.message).toContain(words);
  });

  test('those that need the whole model are refused by connect', async () => {
    const Base = define(
      'shop.order_line',
      { kind: name, tidy: On('beforeInsert', 'beforeUpdate') },
      { extends: IntId },
    );
    const Parent = define(
      'parent',
      { kind: name, lines: OneToMany(() => Base, 'parnet') },
      { extends: IntId, discriminator: 'kind' },
    );
    define(Variant('child'), {}, { extends: Parent });
    class Deeper extends class extends Base {} {}
    const { problems } = await failure(connect({ url: 'sqlite::memory:', entities: [Base, Parent, Deeper] }));
    expect(problems).toEqual([
      expect.stringContaining('OrderLine: the hook tidy has no method'),
      expect.stringContaining('Deeper: it is not an entity'),
      expect.stringMatching(/Parent.lines: .*parnet/),
      expect.stringContaining('Parent: its variant "child" is made by defineEntity(), and so must be listed'),
    ]);
  });
});
