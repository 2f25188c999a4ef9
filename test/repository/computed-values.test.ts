import {
  Column,
  CriteriaError,
  Embedded,
  Entity,
  gt,
  gte,
  type Lazy,
  lt,
  lte,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryKey,
  sql,
} from 'sluice-orm';
import { beforeAll, beforeEach, describe, expect, expectTypeOf, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

class Address {
  @Column('text', { nullable: true }) city!: string | null;
}

@Entity('reader')
class Reader {
  @PrimaryKey('integer') id!: number;
  @Column('text') name!: string;
  /** Named as the inner workings of `sql` are. */
  @Column('integer') parts!: number;
  @Embedded(() => Address) address!: Address;
  @OneToMany(() => Post, 'author') posts!: Lazy<Post[]>;
  @ManyToMany(() => Post, 'fans') favorites!: Lazy<Post[]>;
}

@Entity('post')
class Post {
  @PrimaryKey('integer') id!: number;
  @Column('text') topic!: string;
  @Column('timestamp') at!: Date;
  @ManyToOne(() => Reader, { nullable: true }) author!: Lazy<Reader | null>;
  @ManyToMany(() => Reader, { table: 'fan', column: 'post_id', targetColumn: 'reader_id' })
  fans!: Lazy<Reader[]>;
  @OneToMany(() => Tip, 'post') tips!: Lazy<Tip[]>;
}

@Entity('tip')
class Tip {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Post) post!: Lazy<Post>;
  @Column('integer', { role: 'tenant' }) site!: number;
  @Column('numeric', { precision: 10, scale: 2 }) amount!: string;
  @Column('integer') stars!: number;
  @Column('bigint') tokens!: bigint;
  @Column('timestamp') at!: Date;
  @Column('timestamp', { nullable: true, role: 'deletedAt' }) voidedAt!: Date | null;
}

const ROWS = {
  reader: "(1, 'Ada', 10, 'Rome'), (2, 'Bo', 20, null), (3, 'Cy', 30, 'Oslo')",
  post: `(1, 'art', '2024-01-05 10:00:00', 1), (2, 'art', '2024-01-20 10:00:00', 1), (3, 'art', '2024-02-01 00:00:00', 2),
    (4, 'law', '2024-02-10 10:00:00', null), (5, 'law', '2024-03-01 10:00:00', 2), (6, 'art', '2024-03-02 10:00:00', 1)`,
  fan: '(1, 1), (1, 2), (1, 3), (2, 2), (3, 1), (3, 3), (5, 2), (6, 3)',
  tip: `(1, 1, 1, 0.10, 1, 9007199254740993, '2024-04-01 00:00:00.25', null), (2, 1, 1, 0.20, 2, 2, '2024-04-03 00:00:00', null),
    (3, 1, 1, 9.20, 2, 4, '2024-04-02 00:00:00', null), (4, 2, 1, 10.00, 5, 9, '2024-04-04 00:00:00', null),
    (5, 3, 1, 100.50, 1, 10, '2024-04-05 00:00:00', null), (6, 3, 2, 7.00, 1, 1, '2024-04-06 00:00:00', null),
    (7, 5, 1, 3.00, 1, 1, '2024-04-07 00:00:00', '2024-05-01 00:00:00'), (8, 6, 1, 1.00, 1, 100, '2024-03-01 00:00:00', null),
    (9, 6, 1, 1.00, 2, 100, '2024-03-01 00:00:00', null), (10, 6, 1, 2.00, 2, 101, '2024-03-01 00:00:00', null)`,
};

const FANS = '(select count(*) from fan where post_id = post.id)';
const TIPS = 'from tip where post_id = post.id and site = 1 and voided_at is null';

const idsOf = (rows: { entity: { id: number } }[]) => rows.map(({ entity }) => entity.id);
/** Each result as its entity's key and its values. */
const cells = (rows: { entity: { id: number } }[]) =>
  rows.map(({ entity, ...values }) => [entity.id, ...Object.values(values)]);

describe.each(DIALECTS)('computed values on %s', (engine) => {
  const t = useDatabase([Reader, Post, Tip], { engine, create: false, cache: { maxBytes: 1e6 } });
  const run = (text: string) => t.db.execute(sql.unsafe(text));
  const numbers = async (text: string) =>
    (await t.rows(sql.unsafe(text))).map((row) =>
      row.map((value) => (value === null ? null : Number(value))),
    );
  const session = () => t.db.session({ tenant: 1 });
  const posts = () => session().repository(Post).query();
  const counted = () =>
    posts().compute((post) => ({ liked: post.fans.count(), earned: post.tips.sum('amount') }));
  const time = engine === 'mariadb' ? 'datetime(6)' : 'timestamp';

  beforeAll(async () => {
    await run(
      'create table reader (id int primary key, name text not null, parts int not null, address_city text)',
    );
    await run(
      `create table post (id int primary key, topic varchar(9) not null, at ${time} not null, author_id int)`,
    );
    await run('create table fan (post_id int, reader_id int, primary key (post_id, reader_id))');
    await run(`create table tip (id int primary key, post_id int not null, site int not null, amount numeric(10, 2) not null,
      stars int not null, tokens bigint not null, at ${time} not null, voided_at ${time})`);
  });
  beforeEach(async () => {
    for (const [table, rows] of Object.entries(ROWS)) {
      await run(`delete from ${table}`);
      await run(`insert into ${table} values ${rows}`);
    }
  });

  test('totals are exact, see only visible rows, and are null over none', async () => {
    const rows = await posts()
      .compute(({ tips }) => ({
        n: tips.count(),
        sum: tips.sum('amount'),
        tokens: tips.sum('tokens'),
        least: tips.min('amount'),
        last: tips.max('at'),
        stars: tips.avg('stars'),
        large: tips.where({ amount: gt('1') }).exists(),
        weighted: tips.sum((tip) =>
          sql`${tip.amount} * ${tip.stars}`.as('numeric', { precision: 12, scale: 2 }),
        ),
      }))
      .where({ id: lte(5) })
      .orderBy({ id: 'asc' })
      .all();
    const day = (n: number) => new Date(Date.UTC(2024, 3, n));
    expect(cells(rows)).toEqual([
      [1, 3, '9.50', 9007199254740999n, '0.10', day(3), 5 / 3, true, '18.90'],
      [2, 1, '10.00', 9n, '10.00', day(4), 5, true, '50.00'],
      [3, 1, '100.50', 10n, '100.50', day(5), 1, true, '100.50'],
      [4, 0, null, null, null, null, null, false, null],
      [5, 0, null, null, null, null, null, false, null],
    ]);
    expectTypeOf<Omit<(typeof rows)[0], 'entity'>>().toEqualTypeOf<{
      n: number;
      sum: string | null;
      tokens: bigint | null;
      least: string | null;
      last: Date | null;
      stars: number | null;
      large: boolean;
      weighted: string | null;
    }>();
    expect((await counted().where({ id: 5 }).withDeleted().one()).earned).toBe('3.00');
    const { mean } = await posts()
      .compute(({ tips }) => ({ mean: tips.avg('amount') }))
      .where({ id: 1 })
      .one();
    expect(mean).toMatch(/^3\.166666666666666/);
  });

  test('many-to-many from both sides, to-one relations on the way, and the first member', async () => {
    const rows = await posts()
      .compute((post) => ({
        liked: post.fans.count(),
        byAuthor: post.fans.where({ id: post.author.id }).exists(),
        siblings: post.author.posts.where({ at: gt(post.at) }).count(),
        authorLikes: post.author.favorites.where({ topic: 'law' }).exists(),
        authorId: post.author,
        size: sql`${post.author.parts} + ${post.author}`.as('integer', { nullable: true }),
        city: post.author.address.city,
        lastFan: post.fans.orderBy({ name: 'desc' }).first('name'),
        firstTip: post.tips.orderBy({ at: 'desc' }).first('amount'),
      }))
      .orderBy({ id: 'asc' })
      .all();
    expect(cells(rows)).toEqual([
      [1, 3, true, 2, false, 1, 11, 'Rome', 'Cy', '0.20'],
      [2, 1, false, 1, false, 1, 11, 'Rome', 'Bo', '10.00'],
      [3, 2, false, 1, true, 2, 22, null, 'Cy', '100.50'],
      [4, 0, false, 0, false, null, null, null, null, null],
      [5, 1, true, 0, true, 2, 22, null, 'Bo', null],
      [6, 1, false, 0, false, 1, 11, 'Rome', 'Cy', '1.00'],
    ]);
    expectTypeOf(rows[0].authorId).toEqualTypeOf<number | null>();
    expectTypeOf(rows[0].siblings).toEqualTypeOf<number>();
    const nested = await session()
      .repository(Reader)
      .query()
      .compute((reader) => ({ reach: reader.posts.sum((post) => post.fans.count()) }))
      .orderBy({ id: 'asc' })
      .all();
    expect(cells(nested)).toEqual(
      await numbers(
        `select id, (select sum(${FANS}) from post where author_id = reader.id) from reader order by 1`,
      ),
    );
  });

  test('names filter, sort, count and are selected, and decimals compare as numbers', async () => {
    const query = counted()
      .where({ earned: gt('5'), liked: gte(1) })
      .orderBy({ earned: 'desc' });
    const sum = `(select sum(amount) ${TIPS})`;
    const expected = (
      await numbers(`select id from post where ${sum} > 5 and ${FANS} >= 1 order by ${sum} desc`)
    ).flat();
    expect(expected).toEqual([3, 2, 1]);
    expect(idsOf(await query.all())).toEqual(expected);
    expect([await query.count(), await query.limit(2).count(), await query.exists()]).toEqual([3, 2, true]);
    expect(await query.limit(1).select('author.name', 'earned')).toEqual([
      { author: { name: 'Bo' }, earned: '100.50' },
    ]);
    const page = await query.include('fans').page({ page: 1, size: 2 });
    expect([page.total, page.items.map(({ entity, liked }) => [entity.fans.length, liked])]).toEqual([
      3,
      [
        [2, 2],
        [1, 1],
      ],
    ]);
    expect((await query.page({ page: 2, size: 2, select: ['liked'] })).items).toEqual([{ liked: 3 }]);
    const streamed: unknown[] = [];
    for await (const chunk of query.stream({ chunkSize: 2 })) streamed.push(cells(chunk));
    expect(streamed).toEqual([
      [
        [3, 2, '100.50'],
        [2, 1, '10.00'],
      ],
      [[1, 3, '9.50']],
    ]);
    const inSql = counted().compute((post) => ({ rich: sql`${post.earned} > 9.75`.as('boolean') }));
    expect(idsOf(await inSql.where({ rich: true }).orderBy({ id: 'asc' }).all())).toEqual([2, 3]);
    expect(
      await counted()
        .where(sql`${sql.property('earned')} > 9.75`)
        .count(),
    ).toBe(2);
  });

  test('cursors keep their place in every kind of value, over ties and NULLs', async () => {
    const query = counted()
      .compute(({ tips, id }) => ({
        stars: tips.avg('stars'),
        mean: tips.avg('amount'),
        tokens: tips.avg('tokens'),
        last: tips.min('at'),
        tipped: tips.exists(),
        third: sql`${id} / 3.0`.as('numeric', { precision: 5, scale: 1 }),
      }))
      .compute((_, window) => ({ place: window({ orderBy: { liked: 'desc' } }).rank() }));
    const orders = {
      earned: `(select sum(amount) ${TIPS})`,
      stars: `(select avg(stars) ${TIPS})`,
      mean: `(select avg(amount) ${TIPS})`,
      tokens: `(select avg(tokens) ${TIPS})`,
      last: `(select min(at) ${TIPS})`,
      tipped: `(exists (select 1 ${TIPS}))`,
      third: 'id',
      place: `-${FANS}`,
    };
    for (const [name, text] of Object.entries(orders)) {
      const seen: number[] = [];
      let after: string | null = null;
      do {
        const page = await query
          .orderBy({ [name]: 'desc' })
          .cursorPage({ size: name === 'stars' ? 1 : 2, after });
        seen.push(...idsOf(page.items));
        after = page.next;
      } while (after && seen.length < 9);
      const expected = await numbers(`select id from post order by ${text} is null desc, ${text} desc, id`);
      expect({ name, seen }).toEqual({ name, seen: expected.flat() });
    }
  });

  test('names group and are aggregated, with parameters in them', async () => {
    const format = { postgres: 'YYYY-MM-01', sqlite: '%Y-%m-01', mariadb: '%Y-%m-01' }[engine as string];
    const query = counted().compute(({ at, tips }) => ({
      month: (engine === 'sqlite'
        ? sql`strftime(${format}, ${at})`
        : sql`${sql.unsafe(engine === 'mariadb' ? 'date_format' : 'to_char')}(${at}, ${format})`
      ).as('timestamp'),
      good: tips.where({ stars: gte(2) }).count(),
    }));
    const months = await query.aggregate(
      { revenue: { sum: 'earned' }, most: { max: 'earned' }, fans: { sum: 'liked' } },
      { groupBy: 'month', having: { month: lt(new Date('2024-03-01Z')) }, orderBy: { revenue: 'desc' } },
    );
    expect(months).toEqual([
      { month: new Date('2024-02-01Z'), revenue: '100.50', most: '100.50', fans: 2 },
      { month: new Date('2024-01-01Z'), revenue: '19.50', most: '10.00', fans: 4 },
    ]);
    const good = `(select count(*) ${TIPS} and stars >= 2)`;
    const groups = await query.aggregate({ n: { count: '*' } }, { groupBy: 'good', having: { good: gt(0) } });
    expect(groups.map((group) => [group.good, group.n])).toEqual(
      await numbers(
        `select g, count(*) from (select ${good} as g from post) x where g > 0 group by g order by g`,
      ),
    );
    expect(idsOf(await query.distinctOn('month').orderBy({ liked: 'desc', id: 'desc' }).all())).toEqual([
      1, 3, 6,
    ]);
    expect(idsOf(await query.distinctOn('good').orderBy({ id: 'desc' }).all())).toEqual([6, 5, 2]);
  });

  test('a where applies before the windows that follow it, and after those before it', async () => {
    const ranked = (query: ReturnType<typeof counted>) =>
      query
        .compute((_, window) => ({
          place: window({ partitionBy: 'topic', orderBy: { liked: 'desc' } }).rowNumber(),
        }))
        .orderBy({ topic: 'asc', place: 'asc' });
    const places = (rows: { entity: Post; place: number }[]) =>
      rows.map(({ entity, place }) => [entity.id, place]);
    const ranking = (where: string) =>
      `(select id, topic, row_number() over (partition by topic order by n desc, id) as place
        from (select id, topic, ${FANS} as n from post where ${where}) c) r`;
    expect(
      places(
        await ranked(counted())
          .where({ place: lte(3), id: gt(1) })
          .all(),
      ),
    ).toEqual(
      await numbers(
        `select id, place from ${ranking('true')} where place <= 3 and id > 1 order by topic, place`,
      ),
    );
    expect(
      places(
        await ranked(counted().where({ id: gt(1) }))
          .where({ place: lte(2) })
          .all(),
      ),
    ).toEqual(
      await numbers(`select id, place from ${ranking('id > 1')} where place <= 2 order by topic, place`),
    );
    const { items, total } = await ranked(counted())
      .where({ place: lte(3) })
      .page({ page: 2, size: 2 });
    expect([places(items), total]).toEqual([
      [
        [2, 3],
        [5, 1],
      ],
      5,
    ]);
    const own = posts().compute(({ id }) => ({ n: sql`count(*) over (order by ${id})`.as('integer') }));
    expect(cells(await own.where({ id: 4 }).all())).toEqual([[4, 4]]);
  });

  test('windows rank, total and look at neighbours', async () => {
    const rows = await counted()
      .compute((post, window) => {
        const byTime = window({ orderBy: { at: 'asc' } });
        const byAuthor = window({ partitionBy: ['author.name'] });
        return {
          rank: window({ orderBy: { liked: 'desc' } }).rank(),
          dense: window({ orderBy: { earned: 'desc nulls last' } }).denseRank(),
          running: byTime.sum('earned'),
          before: byTime.lag('earned'),
          later: byTime.lead('id', 2),
          peers: byAuthor.count(),
          most: byAuthor.max('earned'),
          fewest: byAuthor.min('liked'),
          mean: byAuthor.avg('liked'),
          share: sql`100.0 * ${post.liked} / ${window().sum('liked')}`.as('double'),
        };
      })
      .orderBy({ running: 'asc', id: 'asc' })
      .all();
    expect(cells(rows)).toEqual([
      [1, 3, '9.50', 1, 3, '9.50', null, 3, 3, '10.00', 1, 5 / 3, 37.5],
      [2, 1, '10.00', 3, 2, '19.50', '9.50', 4, 3, '10.00', 1, 5 / 3, 12.5],
      [3, 2, '100.50', 2, 1, '120.00', '10.00', 5, 2, '100.50', 1, 1.5, 25],
      [4, 0, null, 6, 5, '120.00', '100.50', 6, 1, null, 0, 0, 0],
      [5, 1, null, 3, 5, '120.00', null, null, 2, '100.50', 1, 1.5, 12.5],
      [6, 1, '4.00', 3, 4, '124.00', null, null, 3, '10.00', 1, 5 / 3, 12.5],
    ]);
  });

  test('a volatile value is the same wherever it is named', async () => {
    const more = Array.from({ length: 60 }, (_, i) => `(${10 + i}, 'x', '2024-01-01 00:00:00', null)`);
    await run(`insert into post values ${more.join()}`);
    const random = { postgres: 'random()', sqlite: 'abs(random() % 1000000) / 1e6', mariadb: 'rand()' };
    const rows = await posts()
      .compute(() => ({ luck: sql.unsafe(random[engine]).as('double') }))
      .compute(({ luck }) => ({ again: luck }))
      .where({ luck: lt(0.5) })
      .orderBy({ luck: 'asc' })
      .all();
    const lucks = rows.map(({ luck }) => luck);
    expect(lucks.length).toBeGreaterThan(1);
    expect(lucks).toEqual(lucks.filter((luck) => luck < 0.5).toSorted((a, b) => a - b));
    expect(rows.map(({ again }) => again)).toEqual(lucks);
  });

  test('sql takes the type that it is given', async () => {
    const url = {
      type: 'text',
      toDatabase: (value: URL) => value.href,
      fromDatabase: (text: string) => new URL(text),
    } as const;
    const query = posts().compute((post) => ({
      rounded: sql`${post.id} * 1.3`.as('integer'),
      big: sql`${9007199254740993n}`.as('bigint'),
      small: sql`${sql.property('id')} + 1`.as('bigint', { as: 'number' }),
      text: sql`${post.id}`.as('text'),
      day: sql`date(${post.at})`.as('date'),
      kind: sql`${post.topic}`.as('enum', { values: ['art', 'law'] }),
      link: sql`${'https://example.com/'}`.as(url),
      data: sql`${{ a: [1] }}`.as('json'),
      clock: sql`${'09:30:00'}`.as('time'),
      nothing: sql`null`.as('integer', { nullable: true }),
    }));
    const { entity: _, ...values } = await query.where({ rounded: 3, text: '2', day: '2024-01-20' }).one();
    expect(values).toEqual({
      rounded: 3,
      big: 9007199254740993n,
      small: 3,
      text: '2',
      day: '2024-01-20',
      kind: 'art',
      link: new URL('https://example.com/'),
      data: { a: [1] },
      clock: '09:30:00',
      nothing: null,
    });
    expectTypeOf(values).toEqualTypeOf<{
      rounded: number;
      big: bigint;
      small: number;
      text: string;
      day: string;
      kind: 'art' | 'law';
      link: URL;
      data: unknown;
      clock: string;
      nothing: number | null;
    }>();
  });

  test('writes and locks take the names, and refuse windows', async () => {
    expect(
      await counted()
        .where({ liked: gte(2) })
        .update({ topic: 'hot' }),
    ).toBe(2);
    expect(await numbers("select id from post where topic = 'hot' order by 1")).toEqual([[1], [3]]);
    await run('delete from tip');
    const siblings = posts().compute((post) => ({ n: post.author.posts.count() }));
    expect(await siblings.where({ n: 2 }).delete()).toBe(2);
    expect((await numbers('select id from post order by 1')).flat()).toEqual([1, 2, 4, 6]);
    const locking = session();
    const locked = await locking.transaction(() =>
      locking
        .repository(Post)
        .query()
        .compute((post) => ({ n: post.fans.count() }))
        .where({ n: 3 })
        .lock('update')
        .all(),
    );
    expect(cells(locked)).toEqual([[1, 3]]);
    const numbered = posts()
      .compute((_, window) => ({ n: window().rowNumber() }))
      .where({ n: 1 });
    expect((await failure(numbered.delete())).message).toMatch(/cannot be combined with a window/);
    expect((await failure(numbered.lock('update').all())).message).toMatch(/lock\(\) cannot be combined/);
  });

  test('a cached value lasts until a table under it is written', async () => {
    const liked = async () => (await counted().where({ id: 4 }).cache({ ttl: 60_000 }).one()).liked;
    expect(await liked()).toBe(0);
    await run('insert into fan values (4, 1)');
    expect(await liked()).toBe(0);
    await t.db.execute(sql`insert into fan values (4, 2)`, { touches: ['fan'] });
    expect(await liked()).toBe(2);
  });

  test('mistakes are named, and those about collections point at compute', async () => {
    const message = async (work: Promise<unknown>) => {
      const error = await failure(work);
      expect(error).toBeInstanceOf(CriteriaError);
      return error.message;
    };
    const computing = (build) => message(posts().compute(build).all());
    const one = sql`1`.as('integer');
    expect(await computing(() => ({ topic: one }))).toMatch(/is a property of Post/);
    expect(await computing(() => ({ entity: one }))).toMatch(/has its entity/);
    expect(
      await message(
        counted()
          .compute(() => ({ liked: one }) as never)
          .all(),
      ),
    ).toMatch(/computed before/);
    expect(await computing(() => ({ n: sql`1` }))).toMatch(/without a type/);
    expect(await computing(() => ({ n: sql`1`.as('int' as never) }))).toMatch(/needs a column type/);
    expect(await computing((post) => ({ n: post.fans }))).toMatch(/Go on with count\(\)/);
    expect(await computing((post) => ({ n: sql`${post.fans}`.as('text') }))).toMatch(/Go on with count\(\)/);
    expect(await computing((post) => ({ n: post.fan.count() }))).toMatch(/no mapped property "fan"/);
    expect(await computing((post) => ({ n: post.fans.count({ id: 1 }) }))).toMatch(/takes no argument/);
    expect(await computing((post) => ({ n: post.fans.sum('name') }))).toMatch(/has no sum/);
    expect(await computing((post) => ({ n: post.fans.count() + 1 }))).toMatch(/no value in JavaScript/);
    expect(await computing((post) => ({ n: post.fans.sum(() => post.id) }))).toMatch(
      /reads nothing of the Reader/,
    );
    expect(await computing((_, window) => ({ n: window().rank() }))).toMatch(/needs an order/);
    for (const work of [
      () => posts().aggregate({ n: { count: 'fans' } }),
      () => posts().aggregate({ n: { count: 'fans.id' } }),
      () => posts().aggregate({ n: { count: '*' } }, { groupBy: 'fans.name' }),
      () => posts().orderBy({ fans: 'desc' }).all(),
    ])
      expect(await message(work())).toMatch(/compute\(\(row\) => \(\{ n: row\.fans\.count\(\)/);
  });
});

describe('computed values on pg-mem', () => {
  const t = useDatabase([Reader, Post, Tip], { engine: 'pg-mem' });

  test('existence and sql work, and the rest is refused', async () => {
    await t.db.execute(
      sql.unsafe(`insert into reader (id, name, parts, address_city) values ${ROWS.reader}`),
    );
    await t.db.execute(sql.unsafe(`insert into post (id, topic, at, author_id) values ${ROWS.post}`));
    const readers = t.db.session().repository(Reader).query();
    const query = readers.compute((reader) => ({
      writes: reader.posts.exists(),
      twice: sql`${reader.parts} * 2`.as('integer'),
    }));
    expect(
      cells(
        await query
          .where({ twice: gt(20) })
          .orderBy({ twice: 'desc' })
          .all(),
      ),
    ).toEqual([
      [3, false, 60],
      [2, true, 40],
    ]);
    for (const build of [
      (reader) => ({ n: reader.posts.count() }),
      (_, window) => ({ n: window().rowNumber() }),
    ])
      expect((await failure(readers.compute(build).all())).message).toMatch(/^pg-mem does not support/);
  });
});
