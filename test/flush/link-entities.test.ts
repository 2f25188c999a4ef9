import {
  Column,
  connect,
  describeEntity,
  Entity,
  every,
  GlobalFilter,
  Index,
  IntId,
  ManyToMany,
  ManyToOne,
  mixin,
  none,
  On,
  OneToMany,
  PrimaryKey,
  SoftDeletes,
  some,
  sql,
  Unique,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, supports, testIf, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';

const calls: string[] = [];
let duringInsert: (() => Promise<unknown>) | undefined;

@Entity('article')
class Article {
  @PrimaryKey('integer') id!: number;
  @ManyToMany(() => Tag, { through: () => ArticleTag }) tags!: Tag[];
  @OneToMany(() => ArticleTag, 'article') taggings!: ArticleTag[];
  @ManyToMany(() => Article, { through: () => Citation, via: ['citing', 'cited'] }) cites!: Article[];
  @ManyToMany(() => Article, 'cites') citedBy!: Article[];
}

@Entity('tag')
class Tag extends mixin(IntId) {
  @Column('varchar', { length: 20, unique: true }) name!: string;
  @ManyToMany(() => Article, 'tags') articles!: Article[];
  @OneToMany(() => ArticleTag, 'tag', { orphans: 'delete' }) taggings!: ArticleTag[];
}

@Entity('article_tag')
class ArticleTag {
  @ManyToOne(() => Article, { primaryKey: true, onDelete: 'cascade' }) article!: Article;
  @ManyToOne(() => Tag, { primaryKey: true, onDelete: 'cascade' }) tag!: Tag;
  @Column('integer', { default: 1, max: 10 }) weight!: number;
  @Column('text', { nullable: true, onCreate: (_, { actor }) => actor }) addedBy!: string | null;

  @On('beforeInsert', 'afterInsert', 'beforeDelete')
  async note({ operation }) {
    calls.push(`${operation} ${this.weight}`);
    const work = duringInsert;
    duringInsert = undefined;
    await work?.();
  }
}

@Entity('poll')
class Poll {
  @PrimaryKey('integer') id!: number;
  @ManyToMany(() => Tag, { through: () => Vote }) votes!: Tag[];
}

/** A surrogate key, soft deletes, a filter, and a foreign key that holds another key than the primary one. */
@Entity('vote')
@Unique(['poll', 'tag'])
@GlobalFilter('counted', () => ({ isSpam: false }))
class Vote extends mixin(SoftDeletes) {
  @PrimaryKey('uuid', { generated: 'uuid7' }) id!: string;
  @ManyToOne(() => Poll) poll!: Poll;
  @ManyToOne(() => Tag, { references: 'name' }) tag!: Tag;
  @Column('boolean', { default: false }) isSpam!: boolean;
}

@Entity('citation')
class Citation extends mixin(SoftDeletes) {
  @ManyToOne(() => Article, { primaryKey: true }) citing!: Article;
  @ManyToOne(() => Article, { primaryKey: true }) cited!: Article;
  @Column('integer') page!: number;
}

/** Tenants link rows that they share. */
@Entity('topic')
class Topic {
  @PrimaryKey('integer') id!: number;
  @ManyToMany(() => Tag, { through: () => Pick }) picks!: Tag[];
}

@Entity('pick')
@Unique(['topic', 'tag'])
class Pick extends mixin(IntId) {
  @Column('integer', { role: 'tenant', onCreate: (_, { tenant }) => tenant }) tenantId!: number;
  @ManyToOne(() => Topic) topic!: Topic;
  @ManyToOne(() => Tag) tag!: Tag;
}

const names = (tags) => tags.map(({ name }) => name).join('');
const ids = (entities) => entities.map(({ id }) => id);

describe.each(DIALECTS)('a many-to-many through an entity on %s', (engine) => {
  const polls = supports(engine, 'partialIndexes') ? [Poll, Vote] : [];
  const t = useDatabase([Article, Tag, ArticleTag, Citation, Topic, Pick, ...polls], { engine });
  const stored = async () =>
    (await t.rows(sql`select article_id, name from article_tag join tag on tag.id = tag_id order by 1, 2`))
      .map((row) => row.join(''))
      .join(' ');
  const open = async (options = {}) => {
    const session = t.db.session(options);
    const [one, two] = await session
      .repository(Article)
      .query()
      .include(['tags', 'taggings'])
      .orderBy({ id: 'asc' })
      .all();
    const [a, b, c] = await session
      .repository(Tag)
      .query()
      .include(['articles', 'taggings'])
      .orderBy({ name: 'asc' })
      .all();
    return { session, one, two, a, b, c, links: session.repository(ArticleTag) };
  };
  beforeEach(async () => {
    await t.db.withSession((session) => {
      const [a, b] = ['a', 'b', 'c'].map((name) => session.repository(Tag).create({ name }));
      session.repository(Article).create({ id: 1, tags: [a, b] });
      session.repository(Article).create({ id: 2, tags: [b] });
    });
    calls.length = 0;
  });

  test('has no table but those of its entities, and no drift', async () => {
    expect(await t.tableNames()).toHaveLength(6 + polls.length);
    expect(await t.db.schema.diff()).toEqual([]);
  });

  test('is read by includes, criteria, selects and computed values', async () => {
    const { session, one, b } = await open();
    expect([names(one.tags), ids(b.articles), await stored()]).toEqual(['ab', [1, 2], '1a 1b 2b']);
    const articles = session.repository(Article);
    const found = await Promise.all(
      [some, every, none].map((op) => articles.where({ tags: op({ name: 'a' }) }).all()),
    );
    expect(found.map(ids)).toEqual([[1], [], [2]]);
    const counted = articles
      .query()
      .compute((row) => ({ n: row.tags.count() }))
      .orderBy({ id: 'asc' });
    expect(await counted.select('n', 'tags.name')).toEqual([
      { n: 2, tags: [{ name: 'a' }, { name: 'b' }] },
      { n: 1, tags: [{ name: 'b' }] },
    ]);
  });

  test('makes and removes link entities with their values and hooks, and every loaded side follows', async () => {
    const { session, one, a, c, links } = await open({ actor: 'ada' });
    const [gone] = a.taggings;
    one.tags.splice(0, 1, c);
    expect(await session.flush()).toMatchObject({ inserted: 1, deleted: 1 });
    expect(await stored()).toBe('1b 1c 2b');
    expect(calls.toSorted()).toEqual(['delete 1', 'insert 1', 'insert 1']);
    const made = await links.get({ article: 1, tag: c.id });
    expect([made!.weight, made!.addedBy]).toEqual([1, 'ada']);
    expect([a.articles, a.taggings, ids(c.articles)]).toEqual([[], [], [1]]);
    expect([c.taggings[0] === made, one.taggings.includes(made!), one.taggings.includes(gone)]).toEqual([
      true,
      true,
      false,
    ]);
    expect((await session.flush()).statements).toBe(0);
  });

  test('follows its link entities, and leaves their columns alone', async () => {
    const { session, one, two, a, b, c, links } = await open();
    links.create({ article: two, tag: c, weight: 5 });
    b.taggings.pop();
    a.taggings[0].weight = 7;
    await session.flush();
    expect([names(one.tags), names(two.tags), ids(b.articles), ids(c.articles)]).toEqual([
      'ab',
      'c',
      [1],
      [2],
    ]);
    session.link(one, 'tags', a);
    session.unlink(one, 'tags', c);
    expect((await session.flush()).inserted).toBe(0);
    expect(await t.column(sql`select weight from article_tag order by 1`)).toEqual([1, 5, 7]);
  });

  test('writes once what is changed alike in several places', async () => {
    const { session, one, a, c, links } = await open();
    one.tags.splice(0, 1, c);
    c.articles.push(one);
    links.create({ article: one, tag: c, weight: 4 });
    one.taggings.shift();
    session.unlink(a, 'articles', one);
    expect(await session.flush()).toMatchObject({ inserted: 1, deleted: 1 });
    expect([await stored(), one.taggings.map(({ weight }) => weight)]).toEqual(['1b 1c 2b', [1, 4]]);
  });

  test('refuses changes that contradict each other', async () => {
    const changes = [
      ({ session, one, a }) => (session.remove(a.taggings[0]), session.link(one, 'tags', a)),
      ({ session, one, c, links }) => (
        links.create({ article: one, tag: c }),
        session.unlink(c, 'articles', one)
      ),
    ];
    for (const change of changes) {
      const opened = await open();
      change(opened);
      expect(await failure(opened.session.flush())).toMatchObject({
        code: 'RELATION_CONFLICT',
        message: expect.stringContaining('ArticleTag'),
      });
    }
    expect(await stored()).toBe('1a 1b 2b');
  });

  test('takes keys, nested data and the handles of upserts', async () => {
    const { a, b } = await open();
    const session = t.db.session();
    const tags = session.repository(Tag);
    const upsert = (name) => tags.upsert({ name }, { on: ['name'] });
    const one = session.reference(Article, 1);
    session.link(one, 'tags', [upsert('a'), upsert('d'), upsert('d')]);
    session.unlink(one, 'tags', upsert('b'));
    const three = session.repository(Article).create({ id: 3, tags: [a.id, { name: 'e' }, upsert('a')] });
    session.link(session.repository(Article).upsert({ id: 2 }), 'tags', [a.id, b.id]);
    await session.flush();
    expect([await stored(), names(three.tags), three.taggings.length]).toEqual([
      '1a 1d 2a 2b 3a 3e',
      'ae',
      2,
    ]);
  });

  test.each<[string, string, (opened) => unknown, string]>([
    ['renames', 'a', ({ a }) => (a.name = 'z'), '1a 1b 1z 2b'],
    ['removes', 'a', ({ session, a }) => session.remove(a), '1a 1b 2b'],
    ['gives the name', 'z', ({ a }) => (a.name = 'z'), '1b 1z 2b'],
    [
      'inserts',
      'z',
      ({ session, one }) => one.tags.push(session.repository(Tag).create({ name: 'z' })),
      '1a 1b 1z 2b',
    ],
  ])('links the row that an upsert meets after the same flush %s a row', async (_, name, change, links) => {
    const opened = await open();
    const { session, one } = opened;
    change(opened);
    session.link(
      one,
      'tags',
      [1, 2].map(() => session.repository(Tag).upsert({ name }, { on: 'name' })),
    );
    await session.flush();
    expect(await stored()).toBe(links);
    expect(one.tags.map((tag) => `1${tag.name}`).sort()).toEqual(links.split(' ').slice(0, -1));
  });

  test('leaves no link entity behind after a failed flush, a plan or a rollback', async () => {
    const { session, one, c } = await open();
    one.tags.push(c);
    expect((await session.plan()).map(({ operation, table }) => `${operation} ${table}`)).toEqual([
      'insert article_tag',
    ]);
    const twin = session.repository(Tag).create({ name: 'a' });
    expect(await failure(session.flush())).toMatchObject({ name: 'UniqueViolationError' });
    session.detach(twin);
    await failure(
      session.transaction(async () => {
        await session.flush();
        throw new Error('No');
      }),
    );
    expect([names(one.tags), one.taggings.length, c.taggings]).toEqual(['abc', 2, []]);
    one.tags.pop();
    expect([(await session.flush()).statements, await stored()]).toEqual([0, '1a 1b 2b']);
  });

  test('lets go of its links before a removed end, or with it', async () => {
    const { session, one, a, b } = await open();
    session.repository(Article).create({ id: 3, tags: [a] });
    session.remove(a);
    session.remove(one);
    await session.flush();
    expect([await stored(), ids(b.articles)]).toEqual(['2b', [2]]);
  });

  test('says to create the link entity where that needs a value', async () => {
    const { session, one, two } = await open();
    session.link(one, 'cites', two);
    expect((await failure(session.flush())).message).toMatch(
      /page is required.*Article\.cites.*create the Citation itself/,
    );
    await session.load(two, 'citedBy');
    session.repository(Citation).create({ citing: one, cited: two, page: 3 });
    await session.flush();
    expect(ids(two.citedBy)).toEqual([1]);

    // The pair is the key, so the soft-deleted row comes back.
    two.citedBy.pop();
    await session.flush();
    expect(await t.column(sql`select page from citation where deleted_at is not null`)).toEqual([3]);
    await t.db.withSession((other) => other.link(other.reference(Article, 1), 'cites', 2));
    expect(await t.column(sql`select page from citation where deleted_at is null`)).toEqual([3]);
    session.unlink(one, 'cites', two);
    await session.flush();
    expect(await t.column(sql`select page from citation where deleted_at is null`)).toEqual([]);
  });

  testIf(polls.length > 0)('hides soft-deleted and filtered links, and shows no target twice', async () => {
    const { session, a, b, c } = await open();
    const poll = session.repository(Poll).create({ id: 1 });
    for (const votes of [[a, b], [], [a], [], [a]]) {
      poll.votes = votes;
      await session.flush();
    }
    await t.db
      .session()
      .repository(Vote)
      .insert([{ poll: 1, tag: c.id, isSpam: true }]);
    expect(await t.column(sql`select tag_name from vote order by 1`)).toEqual('aaabc'.split(''));
    const query = (options?) => t.db.session(options).repository(Poll).where({ id: 1 }).include('votes');
    expect(names((await query().first())!.votes)).toBe('a');
    expect(names((await query().withDeleted().first())!.votes)).toBe('ab');
    expect(names((await query({ filters: { counted: false } }).first())!.votes)).toBe('ac');
    expect(
      await query()
        .where({ votes: some({ name: 'b' }) })
        .count(),
    ).toBe(0);

    const vote = (await session.repository(Vote).where({ tag: a }).first())!;
    vote.tag = b;
    await session.flush();
    expect(names(poll.votes)).toBe('b');
    const other = t.db.session();
    const again = await other.load(other.reference(Poll, 1), 'votes');
    other.remove(other.reference(Vote, vote.id));
    await other.flush();
    expect(again.votes).toEqual([]);
  });

  test('keeps the links of tenants apart', async () => {
    const { a, b } = await open();
    await t.db
      .session()
      .repository(Topic)
      .insert([{ id: 1 }]);
    const change = (tenant, method, tags) =>
      t.db.withSession((session) => session[method](session.reference(Topic, 1), 'picks', ids(tags)), {
        tenant,
      });
    const seen = async (options) =>
      names((await t.db.session(options).repository(Topic).query().include('picks').first())!.picks);
    await change(1, 'link', [a, b]);
    await change(2, 'link', [a, b]);
    await change(2, 'unlink', [b]);
    expect(await t.column(sql`select tenant_id from pick order by 1`)).toEqual([1, 1, 2]);
    expect([await seen({ tenant: 1 }), await seen({ tenant: 2 }), await seen({ crossTenant: true })]).toEqual(
      ['ab', 'a', 'ab'],
    );
  });

  test('notices that someone else has deleted a link entity', async () => {
    const { session, one, a, b } = await open();
    await t.db.execute(sql`delete from article_tag where article_id = 1`);
    session.link(one, 'tags', a);
    session.unlink(one, 'tags', b);
    await session.flush();
    expect([await stored(), names(one.tags), one.taggings.length, b.taggings.length]).toEqual([
      '1a 2b',
      'a',
      1,
      1,
    ]);
  });

  test('drops cached reads', async () => {
    const read = async () =>
      names(
        (await t.db
          .session()
          .repository(Article)
          .where({ id: 2 })
          .include('tags')
          .cache({ ttl: 60_000 })
          .first())!.tags,
      );
    expect(await read()).toBe('b');
    const { session, two, a } = await open();
    two.tags.push(a);
    await session.flush();
    expect(await read()).toBe('ab');
  });

  testIf(engine !== 'sqlite')(
    'takes a pair that someone else links at the same moment as linked',
    async () => {
      const { session, two, a } = await open();
      two.tags.push(a);
      const other = await t.connect();
      duringInsert = () =>
        other
          .session()
          .repository(ArticleTag)
          .insert([{ article: 2, tag: a.id, weight: 9 }]);
      await session.flush();
      expect([await stored(), ids(a.articles), a.taggings.map(({ weight }) => weight)]).toEqual([
        '1a 1b 2a 2b',
        [1, 2],
        [1, 9],
      ]);
    },
  );
});

test('describeEntity names the link entity', () => {
  expect(describeEntity(Tag).properties.find(({ name }) => name === 'articles')).toMatchObject({
    kind: 'manyToMany',
    through: ArticleTag,
  });
});

test.each([
  [(link) => ({ through: link }), /through must be a function/],
  [() => ({ through: () => Vote }), /Vote is not an entity of this database/],
  [(link) => ({ through: () => link }), /several relations to Person: a, b\. Say which/],
  [(link) => ({ through: () => link, via: ['a', 'c'] }), /via names "c"/],
  [(link) => ({ through: () => link, via: ['a', 'a'] }), /via names two relations/],
  [(link) => ({ through: () => link, via: ['a', 'b'] }), /could hold a pair twice.*@Unique\(\['a', 'b'\]\)/],
  [(link) => ({ through: () => link, via: ['a', 'b'], table: 'x' }), /no option "table"/],
  [(link) => ({ through: () => link, via: ['a', 'b'], positionColumn: 'id' }), /cannot hold positions/],
  [(link) => ({ through: () => link, via: ['a', 'b'], positionColumn: 'rank' }), /has no column "rank"/],
  [
    (link) => ({ through: () => link, via: ['a', 'b'], positionColumn: true }),
    /Write positionColumn: 'position'/,
  ],
  [
    (link) => ({ through: () => link, via: ['a', 'b'], positionColumn: 'place' }),
    /Tie\.place .* Remove its default/,
  ],
  [
    (link) => ({ through: () => link, via: ['a', 'b'], positionColumn: 'turn' }),
    /Tie\.turn .* Remove its onCreate/,
  ],
  [() => ({ positionColumn: true }), /takes the name of a column\. Write positionColumn: 'position'/],
  [() => ({ keyArray: true }), /takes the name of a column\. Write keyArray: 'person_ids'/],
  [() => ({ via: ['a', 'b'] }), /Add through/],
  [() => ({ positionColumn: 'person_id' }), /column of one of its ends/],
  [() => ({ positionColumn: 'rank', orderBy: { id: 'asc' } }), /Remove orderBy/],
  [() => ({ positionColumn: 'rank', keyArray: 'ids' }), /no option "positionColumn"/],
])('a wrong mapping is refused at connect (%#)', async (options, message) => {
  @Entity('tie')
  class Tie extends mixin(IntId) {
    @ManyToOne(() => Person) a!: object;
    @ManyToOne(() => Person) b!: object;
    @Column('integer', { default: 0 }) place!: number;
    @Column('integer', { onCreate: () => 1 }) turn!: number;
  }
  @Entity('person')
  class Person extends mixin(IntId) {
    @ManyToMany(() => Person, options(Tie) as never) friends!: Person[];
  }
  expect((await failure(connect({ url: 'sqlite::memory:', entities: [Tie, Person] }))).message).toMatch(
    message,
  );
});

describe('an upsert on an index with an expression, linked through an entity', () => {
  const Word = entity(
    'word',
    {
      id: PrimaryKey('integer', { generated: 'identity' }),
      text: Column('text'),
      uses: Column('integer', { default: 0 }),
    },
    {},
    Index([sql`lower(text)`], { unique: true, name: 'one_word' }),
  );
  const Page = entity('page', {
    id: PrimaryKey('integer'),
    words: ManyToMany(() => Word, { through: () => Use }),
  });
  const Use = entity('word_use', {
    page: ManyToOne(() => Page, { primaryKey: true }),
    word: ManyToOne(() => Word, { primaryKey: true }),
  });
  const t = useDatabase([Word, Page, Use]);

  test('is refused beside an edit of the indexed value, and works once that is flushed', async () => {
    await t.db.executeScript(
      "insert into page values (1); insert into word (text) values ('a'); insert into word_use values (1, 1)",
    );
    const session = t.db.session();
    const words = session.repository<any>(Word);
    const word = await words.getOrThrow(1);
    const link = () => {
      const handle = words.upsert({ text: 'A' }, { on: { index: 'one_word' }, ignore: true });
      session.link(session.reference<any>(Page, 1), 'words', handle);
      return handle;
    };
    word.uses = 1;
    link();
    await session.flush();
    word.text = 'z';
    const refused = link();
    expect((await failure(session.flush())).message).toMatch(/Flush those changes before the upsert/);
    session.detach(refused);
    await session.flush();
    link();
    await session.flush();
    expect(await t.column(sql`select text from word_use join word on id = word_id order by id`)).toEqual([
      'z',
      'A',
    ]);
  });
});
