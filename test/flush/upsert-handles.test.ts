import {
  Column,
  Entity,
  Index,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  OneToOne,
  oneOf,
  sql,
  TenantScoped,
  Version,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf, useDatabase } from '../support/database.js';
import { storedKeys } from '../support/key-arrays.js';

@Entity('label')
class Label extends mixin(IntId) {
  @Column('text', { unique: true }) name!: string;
  @Column('text', { nullable: true }) colour!: string | null;
  @ManyToMany(() => Post, 'labels') posts!: Post[];
}

@Entity('post')
class Post extends mixin(IntId) {
  @Column('text', { unique: true }) slug!: string;
  @ManyToMany(() => Label, { table: 'post_label' }) labels!: Label[];
  @OneToMany(() => Photo, 'post', { orphans: 'delete' }) photos!: Photo[];
  @OneToOne(() => Cover, 'post') cover!: Lazy<Cover> | null;
}

@Entity('cover')
class Cover extends mixin(IntId) {
  @Column('text', { unique: true }) file!: string;
  @OneToOne(() => Post, { nullable: true }) post!: Lazy<Post> | null;
}

@Entity('photo')
class Photo extends mixin(IntId) {
  @Column('text', { unique: true }) path!: string;
  @Version() version?: number;
  @ManyToOne(() => Post, { nullable: true }) post!: Lazy<Post> | null;
}

@Entity('topic')
class Topic extends mixin(IntId, TenantScoped) {
  @Column('text', { unique: true }) name!: string;
}

@Entity('memo')
class Memo extends mixin(IntId, TenantScoped) {
  @ManyToMany(() => Topic, { table: 'memo_topic' }) topics!: Topic[];
}

@Entity('board')
class Board extends mixin(IntId) {
  @ManyToMany(() => Label, { keyArray: 'label_ids' }) labels!: Label[];
}

const [ONE, TWO] = ['1', '2'].map((digit) => `00000000-0000-4000-8000-00000000000${digit}`);
const names = (labels) => labels.map(({ name }) => name);

describe.each(DIALECTS)('handles of upserts on %s', (engine) => {
  const t = useDatabase([Label, Post, Photo, Cover, Topic, Memo, Board], { engine });
  const links = async () =>
    (
      await t.rows(sql`select p.slug, l.name from post_label j join post p on p.id = j.post_id
        join label l on l.id = j.label_id order by p.slug, l.name`)
    ).map((row) => row.join(':'));

  /** The post `first` has the labels `a` and `b`. `c` is unused. */
  async function start() {
    await t.db.execute(sql`insert into label (name) values ('a'), ('b'), ('c')`);
    await t.db.execute(sql`insert into post (slug) values ('first')`);
    await t.db.execute(sql`insert into post_label (post_id, label_id) values (1, 1), (1, 2)`);
    const session = t.db.session();
    const [posts, labels] = [session.repository(Post), session.repository(Label)];
    const label = (name: string, options = {}) => labels.upsert({ name }, { on: 'name', ...options });
    const first = () => posts.where({ id: 1 }).include('labels').one();
    return { session, posts, labels, label, first };
  }

  test('find or create the members of a new entity, each once', async () => {
    const { session, posts, labels, label } = await start();
    const loaded = await labels.where({ name: 'c' }).include('posts').one();
    const handles = [
      label('new'),
      label('c', { ignore: true }),
      labels.upsert({ name: 'a', colour: 'red' }, { on: 'name' }),
      label('new'),
    ];
    const post = posts.create({ slug: 'second', labels: [...handles, loaded] });
    const array = post.labels;
    expect(await session.flush()).toMatchObject({ inserted: 1, linked: 3 });
    expect(await links()).toEqual(['first:a', 'first:b', 'second:a', 'second:c', 'second:new']);
    expect(post.labels).toBe(array);
    expect(post.labels.map((each) => handles.findIndex(({ entity }) => entity === each))).toEqual([0, 1, 2]);
    expect(post.labels[1]).toBe(loaded);
    expect(loaded.posts).toEqual([post]);
    expect((await session.flush()).statements).toBe(0);
  });

  test('replace the members of a loaded collection, and leave the links that stay', async () => {
    const { session, posts, label, first } = await start();
    const post = await first();
    const [a] = post.labels;
    posts.assign(post, { labels: [label('new'), label('a')] });
    expect(await session.flush()).toMatchObject({ unlinked: 1 });
    expect(await links()).toEqual(['first:a', 'first:new']);
    expect(names(post.labels)).toEqual(['new', 'a']);
    expect(post.labels[1]).toBe(a);

    posts.assign(post, { labels: [label('a'), label('new')] });
    expect(await session.flush()).toMatchObject({ unlinked: 0 });
    const flushed = label('c');
    await session.flush();
    post.labels.push(flushed as never, label('a') as never);
    await session.flush();
    expect(await links()).toEqual(['first:a', 'first:c', 'first:new']);
    expect(names(post.labels)).toEqual(['a', 'new', 'c']);
    expect((await session.flush()).statements).toBe(0);
  });

  test('are linked and unlinked at either end, and the last call for a pair counts', async () => {
    const { session, posts, label, first } = await start();
    const post = await first();
    session.unlink(post, 'labels', [label('a'), 2]);
    session.link(post, 'labels', [label('b'), label('c'), label('new')]);
    session.unlink(post, 'labels', 3);
    session.link(posts.upsert({ slug: 'second' }, { on: 'slug' }), 'labels', [1, label('new')]);
    await session.flush();
    expect(await links()).toEqual(['first:b', 'first:new', 'second:a', 'second:new']);
    expect(names(post.labels)).toEqual(['b', 'new']);
  });

  test('leave the session as it was if the flush fails', async () => {
    const { session, posts, label, first } = await start();
    const handles = [label('new'), label('a')];
    const post = posts.create({ slug: 'first', labels: handles });
    expect(await failure(session.flush())).toMatchObject({ code: 'UNIQUE_VIOLATION' });
    post.slug = 'second';
    await failure(session.transaction(() => session.flush().then(() => Promise.reject(new Error('no')))));
    expect(post.labels.map((each) => handles.indexOf(each as never))).toEqual([0, 1]);
    expect(await t.column(sql`select name from label order by name`)).toEqual(['a', 'b', 'c']);

    // A collection and unlink() disagree, which shows only once the upsert has run.
    (await first()).labels.push(label('c') as never);
    session.unlink(await first(), 'labels', 3);
    expect(await failure(session.flush())).toMatchObject({ code: 'RELATION_CONFLICT' });
    expect(await links()).toEqual(['first:a', 'first:b']);
    session.link(await first(), 'labels', 3);
    await session.flush();
    expect(await links()).toEqual(['first:a', 'first:b', 'first:c', 'second:a', 'second:new']);
  });

  test('move their rows into a one-to-many collection', async () => {
    const { session, posts } = await start();
    await t.db.execute(
      sql`insert into photo (path, version, post_id) values ('stays', 1, 1), ('goes', 1, 1), ('free', 1, null)`,
    );
    const post = await posts.where({ id: 1 }).include('photos').one();
    const [stays] = post.photos;
    const photos = session.repository(Photo);
    const handles = photos.upsertMany([{ path: 'new' }, { path: 'stays' }, { path: 'free' }], { on: 'path' });
    posts.assign(post, { photos: handles });
    await session.flush();
    expect(await t.rows(sql`select path, version, post_id from photo order by path`)).toEqual([
      ['free', 2, 1],
      ['new', 1, 1],
      ['stays', 1, 1],
    ]);
    expect(handles.map(({ outcome }) => outcome)).toEqual(['inserted', 'ignored', 'updated']);
    expect(post.photos.map(({ path }) => path)).toEqual(['new', 'stays', 'free']);
    expect(post.photos[1]).toBe(stays);

    const second = posts.create({
      slug: 'second',
      photos: [photos.upsert({ path: 'free' }, { on: 'path' })],
    });
    await session.flush();
    expect(await t.column(sql`select post_id from photo where path = 'free'`)).toEqual([second.id]);
    expect(post.photos.map(({ path }) => path)).toEqual(['new', 'stays']);
    expect(second.photos[0].post).toBe(second);
    expect((await session.flush()).statements).toBe(0);
  });

  test('stand in nested data, and at the far side of a one-to-one', async () => {
    const { session, label } = await start();
    await t.db.execute(sql`insert into cover (file) values ('old')`);
    const covers = session.repository(Cover);
    const photo = session.repository(Photo).create({
      path: 'p',
      post: {
        slug: 'second',
        labels: [label('a'), { name: 'made' }],
        cover: covers.upsert({ file: 'old' }, { on: 'file', ignore: true }),
      },
    });
    await session.flush();
    const post = photo.post as Post;
    expect(await links()).toEqual(['first:a', 'first:b', 'second:a', 'second:made']);
    expect(await t.rows(sql`select file, post_id from cover`)).toEqual([['old', post.id]]);
    expect(post.cover).toBe(await covers.get(1));
    expect((await session.flush()).statements).toBe(0);
  });

  test('keep their place in an array of keys', async () => {
    const { session, label } = await start();
    const boards = session.repository(Board);
    const board = boards.create({ labels: [label('c'), 2, label('new'), label('b'), 1] });
    await session.flush();
    const made = board.labels[2].id;
    expect(await storedKeys(t, sql`select label_ids from board`)).toEqual([[3, 2, made, 1]]);
    boards.assign(board, { labels: [label('a'), label('c'), 2] });
    session.unlink(board, 'labels', label('b'));
    await session.flush();
    expect(await storedKeys(t, sql`select label_ids from board`)).toEqual([[1, 3]]);
    expect(names(board.labels)).toEqual(['a', 'c']);
  });

  test('stand for their entities in criteria and keys, once they are flushed', async () => {
    const { session, posts } = await start();
    const photos = session.repository(Photo);
    const handle = posts.upsert({ slug: 'first' }, { on: 'slug' });
    const photo = photos.create({ path: 'p', post: handle });
    expect(await failure(() => photos.count({ post: handle }))).toMatchObject({ code: 'NOT_FLUSHED' });
    await session.flush();
    expect(await photos.find({ post: handle })).toEqual([photo]);
    expect(await photos.count({ post: oneOf([handle]) })).toBe(1);
    await photos.insert([{ path: 'q', post: handle }]);
    expect(await photos.where({ post: handle }).update({ post: handle })).toBe(2);
  });

  test('are refused where they are of another entity or session', async () => {
    const { session, posts, label } = await start();
    const wrong = posts.upsert({ slug: 'x' }, { on: 'slug' });
    expect(() => posts.create({ slug: 'y', labels: [wrong as never] })).toThrow(/must be a Label/);
    const withdrawn = label('c');
    expect(() => t.db.session().link(wrong, 'labels', 1)).toThrow(/not queued/);
    session.link(wrong, 'labels', withdrawn);
    session.detach(withdrawn);
    expect(await session.flush()).toMatchObject({ upserted: 1, linked: 0 });
    posts.create({ slug: 'y', labels: [withdrawn] });
    expect(await failure(session.flush())).toMatchObject({ code: 'RELATION_CONFLICT' });
  });

  test("find the rows of the session's tenant, and link with no other's", async () => {
    for (const tenant of [ONE, TWO, ONE]) {
      await t.db.withSession(
        (session) => {
          const topic = session.repository(Topic).upsert({ name: 'shared' }, { on: 'name' });
          session.repository(Memo).create({ topics: [topic] });
        },
        { tenant },
      );
    }
    const pairs = sql`select m.tenant_id as one, o.tenant_id as other from memo_topic j
      join memo m on m.id = j.memo_id join topic o on o.id = j.topic_id order by m.id`;
    expect(await t.rows(pairs)).toEqual([ONE, TWO, ONE].map((tenant) => [tenant, tenant]));
    expect(await t.column(sql`select name from topic`)).toHaveLength(2);

    const foreign = t.db.session({ tenant: TWO });
    foreign.link(
      foreign.reference(Memo, 1),
      'topics',
      foreign.repository(Topic).upsert({ name: 'x' }, { on: 'name' }),
    );
    expect(await failure(foreign.flush())).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
    const across = t.db.session({ crossTenant: true });
    const topic = across.repository(Topic).upsert({ name: 'x', tenantId: TWO }, { on: 'name' });
    across.repository(Memo).create({ tenantId: ONE, topics: [topic] });
    expect(await failure(across.flush())).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
  });

  test('give concurrent flushes the same rows', async () => {
    const wanted = ['p', 'q', 'r', 's'];
    await Promise.all(
      [0, 1, 2, 3, 4, 5].map((i) =>
        t.db.withSession((session) => {
          const own = (i % 2 ? wanted : wanted.toReversed()).map((name) => ({ name }));
          const labels = session.repository(Label).upsertMany(own, { on: 'name' });
          session.repository(Post).create({ slug: `post${i}`, labels });
        }),
      ),
    );
    expect(await t.column(sql`select name from label order by name`)).toEqual(wanted);
    expect(await links()).toHaveLength(24);
  });

  testIf(engine !== 'mariadb')('may meet one row by an index on an expression', async () => {
    @Entity('word')
    @Index([sql`lower(text)`], { unique: true, name: 'word_text' })
    class Word extends mixin(IntId) {
      @Column('text') text!: string;
    }
    @Entity('verse')
    class Verse extends mixin(IntId) {
      @ManyToMany(() => Word, { table: 'verse_word' }) words!: Word[];
    }
    await t.with({ entities: [Word, Verse] }, async (db) => {
      await db.schema.create();
      for (const ignore of [false, true]) {
        const session = db.session();
        const rows = ['Sea', 'sky', 'SEA'].map((text) => ({ text }));
        const words = session.repository(Word).upsertMany(rows, { on: 'text', ignore });
        const verse = session.repository(Verse).create({ words });
        expect(await session.flush()).toMatchObject({ linked: 2 });
        expect(verse.words.map(({ text }) => text)).toEqual(['SEA', 'sky']);
      }
      expect(await db.execute(sql`select * from verse_word`)).toHaveLength(4);
    });
  });

  testIf(engine === 'postgres')('take two round trips', async () => {
    const { session, posts, label } = await start();
    for (const slug of ['warm', 'counted']) {
      posts.create({ slug, labels: [label('a'), label(slug)] });
      const before = t.proxy.roundTrips;
      await session.flush();
      if (slug === 'counted') expect(t.proxy.roundTrips - before).toBe(2);
    }
  });
});
