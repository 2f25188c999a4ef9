import {
  describeEntity,
  deserialize,
  every,
  exists,
  has,
  ne,
  none,
  noneOf,
  oneOf,
  or,
  parseCriteria,
  schemaFor,
  serialize,
  some,
  sql,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf, useDatabase } from '../support/database.js';
import { Activity, Comment, Cover, FORUM, Post, seedForum, Video, Writer } from '../support/forum.js';

const texts = (comments) =>
  comments
    .map(({ text }) => text)
    .sort()
    .join('');

describe.each([...DIALECTS, 'pg-mem'] as const)('a polymorphic relation on %s', (engine) => {
  const log: string[] = [];
  const t = useDatabase(FORUM, {
    engine,
    logger: (event) => void (event.type === 'query' && log.push(event.sql)),
  });
  const isReal = engine !== 'pg-mem';
  let s: any;
  let comments: any;
  beforeEach(async () => {
    await seedForum(t.db);
    s = t.db.session();
    comments = s.repository(Comment);
  });
  const stored = async () =>
    (await t.rows(sql`select text, subject_type, subject_id from comment order by text`)).map((row) =>
      row.join(' '),
    );
  const post = (id) => s.reference(Post, id);
  const video = (id) => s.reference(Video, id);

  describe('reading', () => {
    test('gives references, and tells targets with one key apart', async () => {
      const [a, b, c] = await comments.query().orderBy({ id: 'asc' }).all();
      expect(a.subject).toBe(post(1));
      expect(b.subject).toBe(video(1));
      expect(c.subject).toBe(a.subject);
      expect((await failure(() => a.subject.title)).name).toBe('NotLoadedError');
      await s.load([a, b], 'subject');
      expect([a.subject.title, b.subject.title]).toEqual(['p1', 'v1']);
      log.length = 0;
      await s.flush();
      expect(log).toEqual([]);
    });

    test('includes with one statement for each type, or one in all', async () => {
      log.length = 0;
      const found = await comments.query().orderBy({ id: 'asc' }).include('subject').all();
      expect(found.map(({ subject }) => subject.title)).toEqual(['p1', 'v1', 'p1', 'v2']);
      expect(log).toHaveLength(engine === 'postgres' ? 1 : 3);
      // Post 2 has the key of video 2, and was not read for it.
      expect((await failure(() => post(2).title)).name).toBe('NotLoadedError');
    });

    test.each(['include', 'load'])('%s follows a path for the types that have it', async (way) => {
      const paths = ['subject.writer', 'subject.comments'];
      const query = comments.query().orderBy({ id: 'asc' }).limit(2);
      const [a, b] = await (way === 'include' ? query.include(paths) : query).all();
      if (way === 'load') await s.load([a, b], paths);
      expect([a.subject.writer.name, texts(a.subject.comments)]).toEqual(['Ada', 'ac']);
      expect([b.subject.title, texts(b.subject.comments)]).toEqual(['v1', 'b']);
    });

    test('loads every target on the way to what only one has', async () => {
      const found = await comments.query().orderBy({ id: 'asc' }).include('subject.writer').all();
      expect(found[1].subject.title).toBe('v1');
      const error = await failure(() => comments.query().include('subject.writr').all());
      expect(error.message).toContain('no mapped property "writr"');
    });

    test('gives the other side the rows of its own type', async () => {
      await t.db.execute(sql`insert into cover (owner_type, owner_id) values ('video', 1), ('post', 2)`);
      const posts = await s
        .repository(Post)
        .query()
        .orderBy({ id: 'asc' })
        .include(['comments', 'cover'])
        .all();
      expect(posts.map((each) => [texts(each.comments), each.cover?.id])).toEqual([
        ['ac', undefined],
        ['', 2],
      ]);
      expect(
        await s.repository(Post).query().orderBy({ id: 'asc' }).select('cover.id', 'comments.text'),
      ).toEqual([
        { cover: null, comments: [{ text: 'a' }, { text: 'c' }] },
        { cover: { id: 2 }, comments: [] },
      ]);
    });

    test('filters by entities, keys and types', async () => {
      const find = async (subject) => texts(await comments.find({ subject }));
      expect(await find(post(1))).toBe('ac');
      expect(await find({ $type: 'video', id: 1 })).toBe('b');
      expect(await find({ $type: 'video' })).toBe('bd');
      expect(await find(ne(video(1)))).toBe('acd');
      expect(await find(oneOf([post(2), video(1)]))).toBe('b');
      expect(await find(noneOf([{ $type: 'post' }, video(2)]))).toBe('b');
      expect(await find(oneOf([]))).toBe('');
      expect(await find(null)).toBe('');
      const asked = (subject) => comments.find(parseCriteria(Comment, { subject }, { allow: ['subject'] }));
      expect(texts(await asked({ $type: 'video', id: '2' }))).toBe('d');
      expect(texts(await asked({ $in: [{ $type: 'post' }] }))).toBe('ac');
      expect((await failure(() => asked(1))).name).toBe('CriteriaError');
    });

    testIf(isReal)('filters by what the target holds, and from the other side', async () => {
      const find = async (subject) => texts(await comments.find({ subject }));
      expect(await find(has({ id: 1 }))).toBe('abc');
      expect(await find(has({ $type: 'video', seconds: 10 } as any))).toBe('b');
      expect(await find(or(has({ $type: 'video', seconds: 20 } as any), has({ $type: 'post' } as any)))).toBe(
        'acd',
      );
      expect(await find(oneOf(s.repository(Video).where({ seconds: 10 })))).toBe('b');
      const posts = async (criteria) =>
        (await s.repository(Post).find(criteria)).map(({ title }) => title).sort();
      expect(await posts({ comments: some() })).toEqual(['p1']);
      expect(await posts({ comments: none({ text: 'b' }) })).toEqual(['p1', 'p2']);
      expect(await posts({ comments: every({ text: oneOf(['a', 'c']) }) })).toEqual(['p1', 'p2']);
      expect(await posts(exists((row) => comments.where({ subject: row })))).toEqual(['p1']);
      const counted = await s
        .repository(Video)
        .query()
        .compute((row) => ({ n: row.comments.count() }))
        .all();
      expect(counted.map(({ n }) => n)).toEqual([1, 1]);
    });

    test('refuses what would not say which table is meant', async () => {
      const message = async (work) => (await failure(work)).message;
      expect(await message(() => comments.find({ subject: 1 }))).toContain('{ $type: "post", id: … }');
      expect(await message(() => comments.find({ subject: { $type: 'page', id: 1 } }))).toContain(
        '"post", "video", "comment"',
      );
      expect(await message(() => comments.find({ subject: { $type: 'post', title: 'p1' } }))).toContain(
        'has()',
      );
      expect(await message(() => comments.find({ subject: has({ seconds: 1 }) }))).toContain(
        'must fit all of its types',
      );
      expect(await message(() => comments.find({ subject: oneOf(s.repository(Writer).query()) }))).toContain(
        'is polymorphic',
      );
      expect(await message(() => comments.query().select('subject.id'))).toContain('is polymorphic');
      expect(
        await message(() =>
          comments
            .query()
            .orderBy({ subject: { id: 'asc' } })
            .all(),
        ),
      ).toContain('is polymorphic');
    });

    test('sorts by type, and then by key', async () => {
      const found = await comments.query().orderBy({ subject: 'desc', id: 'asc' }).all();
      expect(found.map(({ text }) => text)).toEqual(['d', 'b', 'a', 'c']);
    });

    test('refuses a row whose type it does not know, without repeating the value', async () => {
      await t.db.execute(sql`update comment set subject_type = 'secret' where text = 'a'`);
      const error = await failure(comments.find({}));
      expect(error.name).toBe('ValidationError');
      expect(error.message).toMatch(/subject has the type \[hidden\] in a row/);
      expect(texts(await comments.find({ subject: { $type: 'video' } }))).toBe('bd');
    });
  });

  describe('flushing', () => {
    test('refers to new targets, and takes keys and nested data', async () => {
      const made = s.repository(Post).create({ title: 'p3', comments: [{ text: 'e' }] });
      const nested = comments.create({ text: 'f', subject: { $type: 'video', title: 'v3' } });
      comments.create({ text: 'g', subject: { $type: 'video', id: 2 } });
      const reply = comments.create({ text: 'h', subject: nested });
      await s.flush();
      expect((await stored()).slice(4)).toEqual([
        'e post 3',
        'f video 3',
        'g video 2',
        `h comment ${nested.id}`,
      ]);
      expect(made.comments[0].subject).toBe(made);
      expect(texts(nested.subject.comments)).toBe('f');
      expect(reply.subject).toBe(nested);
    });

    test('moves between types from either side, and all loaded sides follow', async () => {
      const [p1, v1] = [post(1), video(1)];
      await s.load(p1, 'comments');
      await s.load(v1, 'comments');
      const [a, c] = p1.comments;
      a.subject = v1;
      p1.comments.push(v1.comments.pop());
      await s.flush();
      expect(await stored()).toEqual(['a video 1', 'b post 1', 'c post 1', 'd video 2']);
      expect([texts(p1.comments), texts(v1.comments)]).toEqual(['bc', 'a']);
      // With orphans: 'delete', a child that another type takes is no orphan.
      p1.comments.length = 0;
      v1.comments.push(c);
      await s.flush();
      expect(await stored()).toEqual(['a video 1', 'c video 1', 'd video 2']);
      expect(c.subject).toBe(v1);
    });

    test('refuses two sides that name different types', async () => {
      await s.load(post(1), 'comments');
      post(1).comments.push(comments.create({ text: 'e', subject: video(1) }));
      expect((await failure(s.flush())).code).toBe('RELATION_CONFLICT');
    });

    test('writes both columns, whatever someone else has made of one', async () => {
      const a = await comments.get(1);
      await t.db.execute(sql`update comment set subject_type = 'video' where id = 1`);
      a.subject = post(2);
      await s.flush();
      expect((await stored())[0]).toBe('a post 2');
    });

    test('clears both columns for null', async () => {
      const cover = s.repository(Cover).create({ owner: post(1) });
      s.repository(Cover).create({});
      await s.flush();
      await s.load(post(1), 'cover');
      post(1).cover = null;
      await s.flush();
      expect(cover.owner).toBeNull();
      expect(await t.rows(sql`select owner_type, owner_id from cover`)).toEqual([
        [null, null],
        [null, null],
      ]);
      expect(await s.repository(Cover).count({ owner: null })).toBe(2);
    });

    test('refuses a value that is no target', async () => {
      expect((await failure(() => comments.create({ text: 'e', subject: 1 }))).message).toContain('$type');
      const a = await comments.get(1);
      for (const wrong of [s.reference(Writer, 1), { $type: 'post', id: 1 }, null]) {
        a.subject = wrong;
        expect((await failure(s.flush())).problems).toMatchObject([{ path: 'subject' }]);
      }
    });

    test('refuses a target that does not exist, and leaves the session as it was', async () => {
      const made = comments.create({ text: 'e', subject: video(9) });
      expect(await failure(s.flush())).toMatchObject({
        name: 'ForeignKeyViolationError',
        properties: ['subject'],
      });
      made.subject = video(1);
      await s.flush();
      expect((await stored()).slice(4)).toEqual(['e video 1']);
    });

    test('keeps fields that share its columns in step', async () => {
      const activity = s.repository(Activity).create({ about: post(1) });
      await s.flush();
      expect(activity).toMatchObject({ trackableType: 'Post', trackableId: 1 });
      activity.trackableType = 'Video';
      await s.flush();
      expect(activity.about).toBe(video(1));
      activity.trackableType = 'Page';
      expect((await failure(s.flush())).problems).toMatchObject([{ path: 'trackableType' }]);
      expect((await t.db.session().repository(Activity).getOrThrow(1)).about.title).toBe('v1');
    });

    test('is validated, copied and merged', async () => {
      const [a, b] = await comments.query().orderBy({ id: 'asc' }).all();
      await s.validate(await s.copy(b, { values: { text: 'e' } }));
      const other = t.db.session();
      const detached: any = await other.repository(Comment).getOrThrow(1);
      detached.subject = other.reference(Video, 1);
      await s.merge(detached);
      expect(a.subject).toBe(video(1));
      s.remove(post(1));
      expect([s.stateOf(a), s.stateOf(b)]).toEqual(['stored', 'stored']);
      await s.flush();
      expect(await stored()).toEqual(['a video 1', 'b video 1', 'd video 2', 'e video 1']);
    });

    test('goes back with a rollback', async () => {
      const a = await comments.get(1);
      const work = async () => {
        a.subject = video(1);
        await s.flush();
        throw new Error('no');
      };
      await failure(s.transaction(work));
      expect(a.subject).toBe(post(1));
    });
  });

  describe('removing a target', () => {
    test('cascades to the rows of its own type', async () => {
      s.remove(post(1));
      await s.flush();
      expect(await stored()).toEqual(['b video 1', 'd video 2']);
    });

    test('is refused while a row refers to it', async () => {
      s.remove(video(1));
      expect(await failure(s.flush())).toMatchObject({ name: 'ForeignKeyViolationError', entity: 'Comment' });
      expect(await t.column(sql`select title from video order by id`)).toEqual(['v1', 'v2']);
      (await comments.get(2)).subject = post(1);
      await s.flush();
      expect(await t.column(sql`select title from video`)).toEqual(['v2']);
    });

    test('is refused for a direct delete too', async () => {
      expect((await failure(s.repository(Post).where({ id: 1 }).delete())).name).toBe(
        'ForeignKeyViolationError',
      );
      expect(await s.repository(Post).where({ id: 2 }).delete()).toBe(1);
      expect(await t.column(sql`select title from post`)).toEqual(['p1']);
    });

    test("is refused where the database's cascade would take it", async () => {
      const writers = s.repository(Writer);
      expect((await failure(writers.where({ id: 1 }).delete())).name).toBe('ForeignKeyViolationError');
      s.remove(s.reference(Writer, 1));
      expect((await failure(s.flush())).name).toBe('ForeignKeyViolationError');
      await s.repository(Post).get(1);
      await s.flush();
      expect(await stored()).toEqual(['b video 1', 'd video 2']);
    });

    test('takes rows that refer to each other together', async () => {
      await t.db.execute(
        sql`insert into comment (text, subject_type, subject_id) values ('e', 'comment', 4)`,
      );
      for (const each of await comments.find({ text: oneOf(['d', 'e']) })) s.remove(each);
      await s.flush();
      expect(await stored()).toHaveLength(3);
    });

    test('leaves a reference that cannot be loaded, with allowDangling', async () => {
      await s.repository(Activity).insert([{ about: post(2) }]);
      await s.repository(Post).where({ id: 2 }).delete();
      const other = t.db.session();
      // The highest key is not given out again.
      other.repository(Post).create({ title: 'p3' });
      await other.flush();
      const [activity] = await other.repository(Activity).find({});
      expect(activity.about).toBe(other.reference(Post, 2));
      expect((await failure(other.load(activity, 'about'))).name).toBe('NotFoundError');
    });

    testIf(engine === 'postgres' || engine === 'mariadb')(
      'is refused if another transaction has just referred to it',
      async () => {
        let removal: Promise<any> | undefined;
        await s.transaction(async () => {
          comments.create({ text: 'e', subject: post(2) });
          await s.flush();
          const other = t.db.session();
          const locked = other.transaction(() =>
            other.repository(Post).where({ id: 2 }).lock('update', { noWait: true }).all(),
          );
          expect((await failure(locked)).name).toBe('TimeoutError');
          removal = failure(other.repository(Post).where({ id: 2 }).delete());
        });
        expect((await removal).name).toBe('ForeignKeyViolationError');
      },
    );
  });

  describe('direct writes and upserts', () => {
    test('insert and update take entities and typed keys', async () => {
      const rows = [
        { text: 'e', subject: { $type: 'video', id: 2 } },
        { text: 'f', subject: post(2) },
      ];
      expect([...(await comments.insert(rows).returning(['subject']))]).toEqual([
        { subject: { $type: 'video', id: 2 } },
        { subject: { $type: 'post', id: 2 } },
      ]);
      const a = await comments.get(1);
      await comments.where({ subject: post(1) }).update({ subject: { $type: 'video', id: 1 } });
      expect(a.subject).toBe(video(1));
      expect(await stored()).toEqual([
        'a video 1',
        'b video 1',
        'c video 1',
        'd video 2',
        'e video 2',
        'f post 2',
      ]);
    });

    test('they refuse bare keys and missing targets', async () => {
      for (const [subject, name] of [
        [1, 'ValidationError'],
        [post(9), 'ForeignKeyViolationError'],
      ]) {
        expect((await failure(() => comments.insert([{ text: 'e', subject }]))).name).toBe(name);
        expect((await failure(() => comments.where({ id: 1 }).update({ subject }))).name).toBe(name);
      }
      expect((await failure(() => comments.insert([{ text: 'e' }]))).name).toBe('ValidationError');
      expect(await stored()).toEqual(['a post 1', 'b video 1', 'c post 1', 'd video 2']);
    });

    test('upserts take keys and handles, and move into a collection', async () => {
      await s.load(video(2), 'comments');
      const handle = s.repository(Video).upsert({ id: 7, title: 'v7' });
      const moved = comments.upsert({ text: 'a', subject: { $type: 'video', id: 1 } }, { on: 'text' });
      comments.upsert({ text: 'e', subject: handle }, { on: 'text' });
      comments.create({ text: 'f', subject: handle });
      video(2).comments.push(comments.upsert({ text: 'c', subject: video(2) }, { on: 'text', ignore: true }));
      await s.flush();
      expect(await stored()).toEqual([
        'a video 1',
        'b video 1',
        'c video 2',
        'd video 2',
        'e video 7',
        'f video 7',
      ]);
      expect(moved.entity.subject).toBe(video(1));
    });
  });

  test('goes to JSON and back', async () => {
    const [a, b] = await comments.query().orderBy({ id: 'asc' }).all();
    await s.load(b, 'subject.id');
    expect(serialize(b)).toEqual({
      id: 2,
      text: 'b',
      subject: { $type: 'video', id: 1, title: 'v1', seconds: 10 },
    });
    expect(serialize(b, { keys: ['subject'] }).subject).toEqual({ $type: 'video', id: 1 });
    expect(serialize(b, { fields: ['subject.title'] })).toEqual({ subject: { $type: 'video', title: 'v1' } });
    comments.assign(a, deserialize(Comment, { subject: JSON.parse(JSON.stringify(serialize(b))).subject }));
    expect(a.subject).toBe(video(1));
  });

  testIf(isReal)('has an index, no foreign key and no drift', async () => {
    expect(await t.db.schema.diff()).toEqual([]);
    await t.db.execute(sql`insert into comment (text, subject_type, subject_id) values ('e', 'post', 99)`);
    await t.db.execute(
      engine === 'mariadb'
        ? sql`drop index comment_subject_type_subject_id_idx on comment`
        : sql`drop index comment_subject_type_subject_id_idx`,
    );
    expect(await t.db.schema.diff()).toHaveLength(1);
  });
});

test('schemaFor takes a typed key, and describeEntity lists the targets', async () => {
  const schema = schemaFor(Comment, 'create');
  const data = { text: 'a', subject: { $type: 'video', id: 1 } };
  expect(await schema.parse(data)).toEqual(data);
  for (const subject of [
    1,
    { id: 1 },
    { $type: 'video' },
    { $type: 'video', id: 1, title: 'x' },
    undefined,
    null,
  ])
    expect((await failure(schema.parse({ ...data, subject }))).name).toBe('ValidationError');
  expect(await schemaFor(Cover, 'update').parse({ owner: null })).toEqual({ owner: null });
  expect((schema.jsonSchema() as any).properties.subject.oneOf[1]).toMatchObject({
    properties: { $type: { enum: ['video'] }, id: { type: 'integer' } },
    required: ['$type', 'id'],
  });
  expect(describeEntity(Cover).properties[1]).toMatchObject({
    kind: 'toOne',
    columns: ['owner_type', 'owner_id'],
    target: undefined,
    targets: { post: Post, video: Video },
  });
});
