import fc from 'fast-check';
import {
  Column,
  Entity,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  PrimaryKey,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf } from '../../support/database.js';
import { useStranger } from '../../support/stranger.js';

@Entity('member')
class Member {
  @PrimaryKey('text') name!: string;
  @Column('text', { nullable: true, unique: true }) email?: string | null;
  @OneToMany(() => Post, 'author', { cascadeRemove: true }) posts!: Lazy<Post[]>;
  @ManyToMany(() => Post, { table: 'liking', column: 'member', targetColumn: 'post' }) likes!: Lazy<Post[]>;
}

@Entity('post')
class Post extends mixin(IntId) {
  @ManyToOne(() => Member, { name: 'author' }) author!: Lazy<Member>;
}

const icu = (locale) => ({
  before: [`create collation loose (provider = icu, locale = '${locale}', deterministic = false)`],
  type: 'text collate loose',
});
const collated = (name) => ({ type: `varchar(20) character set ${name.split('_')[0]} collate ${name}` });
/** The first of each database is blind to case. */
const KEYS = {
  postgres: {
    citext: { before: ['create extension if not exists citext'], type: 'citext' },
    'ICU, blind to case': icu('und-u-ks-level2'),
    'ICU, blind to accents': icu('und-u-ks-level1'),
    'ICU, Danish': icu('da-u-ks-level1'),
    'char(n)': { type: 'char(12)' },
  },
  sqlite: { nocase: { type: 'text collate nocase' }, rtrim: { type: 'text collate rtrim' } },
  mariadb: Object.fromEntries(
    ['general_ci', 'unicode_ci', 'unicode_520_ci', 'uca1400_as_ci', 'czech_ci', 'bin'].map((name) => [
      name,
      collated(`utf8mb4_${name}`),
    ]),
  ),
};
const PIECES = [
  'a',
  'A',
  'á',
  'a\u0301',
  'å',
  'ss',
  'ß',
  'ch',
  'cH',
  'CH',
  'æ',
  'ae',
  'ı',
  'i',
  'Σ',
  'σ',
  'ﬁ',
  ' ',
  '😀',
  '😁',
];

describe.each(DIALECTS)('keys under a collation on %s', (dialect) => {
  const t = useStranger(dialect);
  const caseBlind: any = Object.values(KEYS[dialect])[0];
  const create = ({ before = [], type }, typeOfChild = type) =>
    t.run(
      ...before,
      `create table member (name ${type} primary key, email ${type} unique)`,
      `create table post (id integer primary key, author ${typeOfChild})`,
      `create table liking (member ${typeOfChild}, post integer)`,
    );
  const fill = () =>
    t.run(
      "insert into member (name) values ('Ada'), ('Bob')",
      "insert into post values (1, 'Ada'), (2, 'ADA'), (3, 'bob')",
      "insert into liking values ('aDa', 3), ('BOB', 1)",
    );
  const ids = (posts) => posts.map(({ id }) => id);

  test.each(Object.entries<any>(KEYS[dialect]))(
    'under %s, two keys are one instance when SQL holds them equal',
    async (_, key) => {
      await create(key);
      const spelling = fc
        .array(fc.constantFrom(...PIECES), { minLength: 1, maxLength: 2 })
        .map((pieces) => `x${pieces.join('')}`);
      const texts = [...new Set(fc.sample(spelling, { seed: 13, numRuns: 400 }))];
      await t.run(`insert into post values ${texts.map((text, i) => `(${i}, '${text}')`).join()}`);
      const firstEqual = await t.rows(
        'select min(b.id) from post a join post b on a.author = b.author group by a.id order by a.id',
      );
      const session = (await t.connect([Member, Post])).session();
      const members = texts.map((text) => session.reference(Member, text));
      const pairs = (firsts) => firsts.map((first, i) => `${texts[i]}=${texts[first]}`);
      expect(pairs(members.map((member) => members.indexOf(member)))).toEqual(pairs(firstEqual.flat()));
      expect(new Set(members).size).toBeLessThan(texts.length);

      // Finds that share a statement go by the same rule.
      const some = texts.slice(0, 30);
      const posts = session.repository(Post).query().orderBy({ id: 'asc' }).limit(1);
      const found = await Promise.all(some.map((author) => posts.where({ author }).select('id')));
      expect(ids(found.flat())).toEqual(firstEqual.flat().slice(0, some.length));
      expect(session.statistics().statements).toBe(1);
    },
  );

  const CHILDREN = dialect === 'mariadb' ? [caseBlind.type] : [caseBlind.type, 'text'];
  test.each(CHILDREN)('every way to a row agrees, with foreign keys of type %s', async (typeOfChild) => {
    await create(caseBlind, typeOfChild);
    await fill();
    const db = await t.connect([Member, Post]);
    const session = db.session();
    const posts = await session.repository(Post).query().include('author').orderBy({ id: 'asc' }).all();
    const [ada, bob] = await Promise.all(['ada', 'BOB'].map((name) => session.repository(Member).get(name)));
    expect([ada.name, bob.name]).toEqual(['Ada', 'Bob']);
    expect(posts.map(({ author }) => [ada, bob].indexOf(author))).toEqual([0, 0, 1]);
    await session.load([ada, bob], 'posts');
    await session.load([ada, bob], 'likes');
    expect([ada.posts, bob.posts, ada.likes, bob.likes].map(ids)).toEqual([[1, 2], [3], [3], [1]]);
    expect((await session.flush()).statements).toBe(0);

    expect(await session.repository(Post).count({ author: 'ada' })).toBe(2);
    expect(await session.repository(Member).query().orderBy({ name: 'asc' }).select('posts.id')).toEqual([
      { posts: [{ id: 1 }, { id: 2 }] },
      { posts: [{ id: 3 }] },
    ]);
    await db.withSession((other) => other.remove(other.reference(Member, 'aDA')));
    expect(await t.rows('select id from post')).toEqual([[3]]);
  });

  test('a unique value is handed over in another spelling within one flush', async () => {
    await create(caseBlind);
    await t.run("insert into member values ('Ada', 'a@example.com')");
    await (
      await t.connect([Member, Post])
    ).withSession(async (session) => {
      session.repository(Member).create({ name: 'Bob', email: 'A@example.com' });
      (await session.repository(Member).getOrThrow('Ada')).email = null;
    });
    expect(await t.rows('select name from member where email is not null')).toEqual([['Bob']]);
  });

  test('tables that another process creates after connect are asked about when they are first read', async () => {
    const db = await t.connect([Member, Post]);
    await create(caseBlind);
    await fill();
    const session = db.session();
    const reference = session.reference(Member, 'ADA');
    const ada = await session.repository(Member).where({ name: 'ada' }).include('posts').one();
    expect(ada).toBe(reference);
    expect(ids(ada.posts)).toEqual([1, 2]);
  });

  testIf(dialect === 'postgres')('a key that another process makes blind to case is noticed', async () => {
    await create({ ...caseBlind, type: 'text' });
    await fill();
    const db = await t.connect([Member, Post]);
    await t.run('alter table member alter name type citext', 'alter table post alter author type citext');
    const ada = await db.session().repository(Member).where({ name: 'Ada' }).include('posts').one();
    expect(ids(ada.posts)).toEqual([1, 2]);
  });

  testIf(dialect === 'postgres')(
    'by a rule that cannot be learnt, get still agrees, and include drops no child silently',
    async () => {
      await create(icu('und-u-kn-true'));
      await t.run("insert into member (name) values ('r1'), ('r2')", "insert into post values (1, 'r001')");
      const members = (await t.connect([Member, Post])).session().repository(Member);
      const found = await Promise.all(['r01', 'r3', 'r002'].map((name) => members.get(name)));
      expect(found.map((member) => member?.name)).toEqual(['r1', undefined, 'r2']);
      expect((await failure(members.query().include('posts').all())).message).toMatch(
        /differently spelt keys of Member/,
      );
    },
  );

  test('a foreign key that is blind to case does not merge parents that differ in it', async () => {
    await create(
      { ...caseBlind, type: dialect === 'mariadb' ? collated('utf8mb4_bin').type : 'text' },
      caseBlind.type,
    );
    await t.run(
      "insert into member (name) values ('Ada'), ('ADA')",
      "insert into post values (1, 'Ada'), (2, 'ADA')",
    );
    const members = (await t.connect([Member, Post])).session().repository(Member);
    expect(ids((await members.where({ name: 'ADA' }).include('posts').one()).posts)).toEqual([2]);
  });
});
