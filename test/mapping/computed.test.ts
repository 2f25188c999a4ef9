import {
  Column,
  Computed,
  connect,
  describeEntity,
  deserialize,
  Embedded,
  Entity,
  GlobalFilter,
  gt,
  has,
  Index,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  MappingError,
  mixin,
  NotLoadedError,
  On,
  OneToMany,
  parseCriteria,
  parseOrderBy,
  PrimaryKey,
  schemaFor,
  serialize,
  SoftDeletes,
  some,
  sql,
  TenantScoped,
  UnsupportedError,
  ValidationError,
  Variant,
} from 'sluice-orm';
import { createTestDatabase } from 'sluice-orm/testing';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf, useDatabase } from '../support/database.js';

@Entity('writer', { cache: { ttl: 60_000 } })
class Writer {
  @PrimaryKey('integer') id!: number;
  @Column('text') name!: string;
  @Column('text', { lazy: true, nullable: true }) bio!: Lazy<string | null>;
  @OneToMany(() => Story, 'writer') stories!: Lazy<Story[]>;
  @Computed((writer) => writer.stories.count(), { lazy: false }) readonly written!: number;
  @Computed((writer) => writer.stories.sum('likes')) fame!: Lazy<number | null>;
  seenOnLoad?: number;

  @On('afterLoad') note() {
    this.seenOnLoad = this.written;
  }
}

@Entity('story')
class Story {
  @PrimaryKey('integer') id!: number;
  @Column('text') title!: string;
  @ManyToOne(() => Writer, { nullable: true }) writer!: Lazy<Writer | null>;
  @ManyToMany(() => Writer) fans!: Lazy<Writer[]>;
  @OneToMany(() => Remark, 'story') remarks!: Lazy<Remark[]>;
  @Computed((story) => story.fans.count()) likes!: Lazy<number>;
  @Computed((story) => story.fans.where({ name: 'Ann' }).exists()) likedByAnn!: Lazy<boolean>;
  @Computed((story) => story.remarks.count()) remarked!: Lazy<number>;
  @Computed((story) => story.writer.name, { hidden: true }) byline!: Lazy<string | null>;
}

@Entity('remark')
@GlobalFilter('polite', () => ({ isRude: false }))
class Remark extends mixin(IntId, SoftDeletes, TenantScoped) {
  @ManyToOne(() => Story) story!: Lazy<Story>;
  @Column('boolean') isRude!: boolean;
}

@Entity('prize', { discriminator: 'kind' })
abstract class Prize {
  @PrimaryKey('integer') id!: number;
  @Column('text') kind!: string;
}
@Variant('cup')
class Cup extends Prize {
  @Computed((cup) => sql`${cup.id} * 2`.as('integer'), { lazy: false }) readonly double!: number | null;
}
@Variant('medal')
class Medal extends Prize {}

const [ACME, OTHER] = ['a', 'b'].map((digit) => `${digit.repeat(8)}-0000-4000-8000-000000000000`);
const ids = (rows) => rows.map(({ id }) => id);

describe.each(DIALECTS)('computed properties on %s', (engine) => {
  const t = useDatabase([Writer, Story, Remark, Cup, Medal], { engine });
  const stories = (session = t.db.session()) => session.repository(Story);
  const writers = (session = t.db.session()) => session.repository(Writer);
  const byId = { id: 'asc' } as const;
  beforeEach(async () => {
    await t.db.execute(sql`insert into writer (id, name) values (1, 'Ann'), (2, 'Bo'), (3, 'Cy')`);
    await t.db.execute(
      sql`insert into story (id, title, writer_id) values (1, 'a', 1), (2, 'b', 1), (3, 'c', 2), (4, 'd', null)`,
    );
    await t.db.execute(
      sql`insert into story_fans (story_id, writer_id) values (2, 1), (2, 2), (3, 3), (4, 1)`,
    );
    await t.db.cache.evict();
  });

  test('have no column', async () => {
    expect(Object.keys((await t.db.execute(sql`select * from story`))[0])).toEqual([
      'id',
      'title',
      'writer_id',
    ]);
    await writers().insert([{ id: 4, name: 'Di' }]);
    const session = t.db.session();
    stories(session).upsert({ id: 5, title: 'e' });
    await session.flush();
    expect(await t.column(sql`select title from story where id = 5`)).toEqual(['e']);
  });

  test('are loaded by include and load, and throw before', async () => {
    const session = t.db.session();
    const all = await stories(session).query().orderBy(byId).include('likes').all();
    expect(all.map(({ likes }) => likes)).toEqual([0, 2, 1, 1]);
    expect(() => all[0].byline).toThrow(NotLoadedError);
    const before = session.statistics().statements;
    for (const story of all) await session.load(story, 'byline');
    expect(session.statistics().statements - before).toBe(1);
    expect(all.map(({ byline }) => byline)).toEqual(['Ann', 'Ann', 'Bo', null]);
    const [ann] = await writers().where({ id: 1 }).include(['stories.likedByAnn', 'fame']).all();
    expect([ann.fame, ann.stories.map(({ likedByAnn }) => likedByAnn)]).toEqual([2, [false, true]]);
    expect((await session.load(session.reference(Writer, 2), 'fame')).fame).toBe(1);
  });

  test('come with every read of the entity, if they are not lazy', async () => {
    const written = (found) => found.map((writer) => writer.written);
    const inOrder = () => writers().query().orderBy(byId);
    expect(await writers().get(1)).toMatchObject({ written: 2, seenOnLoad: 2 });
    expect(written(await inOrder().all())).toEqual([2, 1, 0]);
    expect(written(await inOrder().include('bio').all())).toEqual([2, 1, 0]);
    expect(written((await inOrder().page({ page: 1, size: 2 })).items)).toEqual([2, 1]);
    expect(written((await inOrder().cursorPage({ size: 2 })).items)).toEqual([2, 1]);
    expect(written(await inOrder().distinctOn('name').all())).toEqual([2, 1, 0]);
    expect(
      written(
        await writers()
          .from(sql`select * from writer order by id`)
          .all(),
      ),
    ).toEqual([2, 1, 0]);
    expect(written(await t.db.session().transaction((s) => writers(s).query().lock('update').all()))).toEqual(
      [2, 1, 0],
    );
    const streamed: unknown[] = [];
    for await (const writer of inOrder().include('fame').stream())
      streamed.push([writer.written, writer.fame]);
    expect(streamed).toEqual([
      [2, 2],
      [1, 1],
      [0, null],
    ]);
    const [story] = await stories().where({ id: 3 }).include(['writer', 'fans']).all();
    expect(written([story.writer, ...story.fans])).toEqual([1, 0]);
    const [{ fans }] = await stories()
      .where({ id: 2 })
      .include('fans', { orderBy: { written: 'asc' }, limit: 1 })
      .all();
    expect(written(fans)).toEqual([1]);
    const repository = writers();
    const found = await Promise.all(['Ann', 'Bo'].map((name) => repository.find({ name })));
    expect(written(found.flat())).toEqual([2, 1]);
  });

  testIf(engine === 'postgres')('cost no round trip of their own', async () => {
    const session = t.db.session();
    await stories(session).query().include(['likes', 'writer.fame', 'fans']).all();
    expect(session.statistics().roundTrips).toBe(1);
  });

  test('filter, sort, group and page as columns do', async () => {
    const found = async (criteria) => ids(await stories().where(criteria).orderBy(byId).all());
    expect(await found({ likes: gt(0), likedByAnn: true })).toEqual([2, 4]);
    expect(await found({ writer: has({ written: 1 }) })).toEqual([3]);
    expect(await found({ fans: some({ fame: null }) })).toEqual([3]);
    expect(
      await found(parseCriteria(Story, '{"writer.fame":{"$gte":"2"}}', { allow: ['writer.fame'] })),
    ).toEqual([1, 2]);
    expect(
      await stories()
        .where({ id: gt(2) })
        .orderBy(byId)
        .select('likes', 'writer.written'),
    ).toEqual([
      { likes: 1, writer: { written: 1 } },
      { likes: 1, writer: null },
    ]);
    expect(
      ids(
        await stories()
          .query()
          .orderBy({ writer: { written: 'asc' }, id: 'asc' })
          .all(),
      ),
    ).toEqual([3, 1, 2, 4]);
    expect(
      await stories()
        .query()
        .aggregate(
          { n: { count: '*' } },
          { groupBy: 'likes', having: { likes: gt(0) }, orderBy: { likes: 'desc' } },
        ),
    ).toEqual([
      { likes: 2, n: 1 },
      { likes: 1, n: 2 },
    ]);
    expect(
      await stories()
        .query()
        .aggregate({ most: { max: 'likes' } }, { groupBy: 'likedByAnn', orderBy: { likedByAnn: 'asc' } }),
    ).toEqual([
      { likedByAnn: false, most: 1 },
      { likedByAnn: true, most: 2 },
    ]);
    const popular = () =>
      stories()
        .query()
        .orderBy(parseOrderBy(Story, '-likes', { allow: ['likes'] }));
    const first = await popular().cursorPage({ size: 2 });
    const second = await popular().cursorPage({ size: 2, after: first.next! });
    expect(ids([...first.items, ...second.items])).toEqual([2, 3, 4, 1]);
    const ranked = await stories()
      .query()
      .compute((story, window) => ({
        place: window({ orderBy: { likes: 'desc' } }).rank(),
        fame: story.writer.fame,
      }))
      .orderBy(byId)
      .all();
    expect(ranked.map(({ place, fame }) => [place, fame])).toEqual([
      [4, 2],
      [1, 2],
      [2, 1],
      [2, null],
    ]);
    expect(await stories().where({ likes: 1 }).update({ title: 'x' })).toBe(2);
    expect(await stories().where({ likes: 0, byline: 'Ann' }).delete()).toBe(1);
    expect(await t.column(sql`select title from story order by id`)).toEqual(['b', 'x', 'x']);
  });

  test('hold what was last read, which is read anew after a write', async () => {
    const session = t.db.session({ tenant: ACME });
    const bo = (await writers(session).get(2))!;
    const story = stories(session).create({ id: 5, title: 'e', writer: bo, fans: [bo] });
    expect(story.likes).toBeUndefined();
    await session.flush();
    expect(() => story.likes).toThrow(NotLoadedError);
    expect(bo.written).toBe(1);
    expect((await session.load(story, 'likes')).likes).toBe(1);
    expect((await writers(session).get(2))!.written).toBe(2);

    await session.execute(sql`delete from story where id = 1`);
    await t.db.execute(sql`update story set writer_id = 2`, { touches: [Story] });
    await session.load(story, 'writer');
    expect(bo.written).toBe(4);
    await t.db.execute(sql`update story set writer_id = null where id = 2`);
    await t.db.execute(sql`insert into story_fans (story_id, writer_id) values (5, 1)`);
    await writers(session).find({ name: 'Bo' });
    await stories(session).query().include('likes').all();
    expect([bo.written, story.likes]).toEqual([3, 2]);
    await t.db.execute(sql`delete from story_fans`);
    await session.refresh(story);
    expect(story.likes).toBe(0);
    const like = sql`insert into story_fans (story_id, writer_id) values (5, 3)`;
    await session.transaction((inner) => inner.execute(like), { retries: 1 });
    expect((await session.load(story, 'likes')).likes).toBe(1);
  });

  test('forget what a transaction that was rolled back had shown', async () => {
    const session = t.db.session();
    const story = (await stories(session).where({ id: 2 }).include(['likes', 'byline']).first())!;
    await failure(
      session.transaction(async () => {
        await session.execute(sql`delete from story_fans`);
        expect((await session.load(story, 'likes')).likes).toBe(0);
        throw new Error('undone');
      }),
    );
    expect(() => story.likes).toThrow(NotLoadedError);
    expect(story.byline).toBe('Ann');
    expect((await session.load(story, 'likes')).likes).toBe(2);
  });

  test('cannot be written', async () => {
    const session = t.db.session();
    const story = (await stories(session).where({ id: 2 }).include('likes').first())!;
    story.likes = 9;
    await stories(session).query().include('likes').all();
    const refusal = await failure(session.flush());
    expect(refusal).toBeInstanceOf(ValidationError);
    expect(refusal.message).toMatch(/Story\.likes is computed, and cannot be set/);
    await session.refresh(story);
    await session.flush();
    expect(story.likes).toBe(2);
    session.add(Object.assign(new Story(), { id: 6, title: 'f', likes: 1 }));
    expect((await failure(session.flush())).message).toMatch(/likes is computed/);

    const data = { id: 7, title: 'g', likes: 1 };
    for (const write of [
      () => stories().create(data),
      () => stories().insert([data]),
      () => stories().upsert(data),
      () => stories().where({ id: 1 }).update({ likes: 1 }),
    ])
      expect((await failure(async () => write())).message).toMatch(/likes is computed/);
  });

  test("count the rows that the session's tenant and filters leave, and none that are soft-deleted", async () => {
    for (const [tenant, isRude, deleted] of [
      [ACME, false, false],
      [ACME, true, false],
      [ACME, false, true],
      [OTHER, false, false],
    ] as const) {
      const at = deleted ? new Date(0) : null;
      await t.db.execute(
        sql`insert into remark (story_id, tenant_id, is_rude, deleted_at) values (1, ${tenant}, ${isRude}, ${at})`,
      );
    }
    const remarked = async (options) =>
      (
        await stories(t.db.session(options))
          .where({ remarked: gt(0) })
          .withDeleted()
          .include('remarked')
          .all()
      ).map((story) => story.remarked);
    expect(await remarked({ tenant: ACME })).toEqual([1]);
    expect(await remarked({ tenant: ACME, filters: { polite: false } })).toEqual([2]);
    expect(await remarked({ crossTenant: true })).toEqual([2]);
  });

  test('leave the cache when a table that they read is written', async () => {
    const likes = async () =>
      (await stories().where({ id: 1 }).include('likes').cache({ ttl: 60_000 }).all())[0].likes;
    const read = async () => [await likes(), (await writers().get(3))!.written];
    await read();
    const { hits } = t.db.cache.statistics();
    expect(await read()).toEqual([0, 0]);
    expect(t.db.cache.statistics().hits).toBeGreaterThan(hits + 1);
    await t.db.execute(sql`insert into story_fans (story_id, writer_id) values (1, 1)`, {
      touches: ['story_fans'],
    });
    expect(await read()).toEqual([1, 0]);
    await stories().insert([{ id: 9, title: 'i', writer: 3 }]);
    expect(await read()).toEqual([1, 1]);
  });

  test('belong to the variant that declares them', async () => {
    await t.db.execute(sql`insert into prize (id, kind) values (1, 'cup'), (2, 'medal')`);
    const prizes = t.db.session().repository(Prize);
    expect(serialize(await prizes.query().orderBy(byId).all())).toEqual([
      { id: 1, kind: 'cup', double: 2 },
      { id: 2, kind: 'medal' },
    ]);
    expect(ids(await prizes.find({ double: null } as object))).toEqual([2]);
  });

  test('are serialized, and left out of what is read back', async () => {
    const plain = serialize((await stories().where({ id: 4 }).include(['likes', 'byline']).first())!);
    expect(plain).toEqual({ id: 4, title: 'd', writer: null, likes: 1 });
    expect(deserialize(Story, plain)).toStrictEqual({ id: 4, title: 'd', writer: null });
  });
});

test('factories leave computed properties alone, and pg-mem refuses a count', async () => {
  const kit = await createTestDatabase({ entities: [Writer, Story, Remark], engine: 'pg-mem' });
  const story = await kit.factory(Story, (id) => ({ id, title: 'a' })).create();
  expect(serialize(story)).not.toHaveProperty('likes');
  const counting = kit.db.session().repository(Story).query().include('likes').all();
  expect(await failure(counting).finally(() => kit.close())).toBeInstanceOf(UnsupportedError);
});

test('computed properties are described as read-only', async () => {
  const read = schemaFor(Writer, 'read').jsonSchema() as any;
  expect(read.properties.written).toMatchObject({ type: 'integer', readOnly: true });
  expect(read.required).toContain('written');
  expect(read.required).not.toContain('fame');
  for (const mode of ['create', 'update'] as const)
    expect((await failure(schemaFor(Writer, mode).parse({ written: 1 }))).message).toMatch(
      /written is not a property that can be set/,
    );
  expect(describeEntity(Story).properties.find(({ name }) => name === 'likes')).toMatchObject({
    columns: [],
    computed: true,
    lazy: true,
    nullable: false,
  });
});

test('mistakes in computed properties are reported together, by connect', async () => {
  @Entity('hen')
  class Hen extends mixin(IntId) {
    @OneToMany(() => Egg, 'hen') eggs!: Lazy<Egg[]>;
    @Computed((hen) => hen.eggs.max('age')) age!: Lazy<number | null>;
    @Computed((hen) => hen.age) again!: Lazy<number | null>;
    @Computed((hen: any) => hen.egs.count()) typo!: Lazy<number>;
    @Computed((hen) => sql`${hen.id} + 1` as never) untyped!: Lazy<number>;
    @Computed(() => sql`rank() over (order by 1)`.as('integer')) place!: Lazy<number>;
    @Computed((hen: any) => hen.id.count()) thrown!: Lazy<number>;
  }
  @Entity('egg')
  class Egg extends mixin(IntId) {
    @ManyToOne(() => Hen) hen!: Lazy<Hen>;
    @Computed((egg) => egg.hen.age) age!: Lazy<number | null>;
  }
  class Size {
    @Column('integer') width!: number;
    @Computed((size) => size.width) copy!: number;
  }
  @Entity('box')
  @Index(['twin'])
  class Box extends mixin(IntId) {
    @Embedded(() => Size) size!: Size;
    @Computed((box) => box.id, { eager: true } as object) twin!: Lazy<number>;
  }
  const problemsOf = async (entities) => {
    const error = await failure(connect({ url: 'sqlite::memory:', entities }));
    expect(error).toBeInstanceOf(MappingError);
    return error.problems;
  };
  expect(await problemsOf([Hen, Egg])).toEqual(
    [
      /^Hen.age: it is computed from itself: Hen.age uses Egg.age uses Hen.age/,
      /^Hen.typo: .*no mapped property "egs"/,
      /^Hen.untyped: its value is sql without a type/,
      /^Hen.place: a window/,
      /^Hen.thrown: its function threw TypeError/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect(await problemsOf([Box])).toEqual(
    [/^Box.size.copy: a value object takes only/, /^Box.twin: @Computed has no option "eager"/, /"twin"/].map(
      (pattern) => expect.stringMatching(pattern),
    ),
  );
});
