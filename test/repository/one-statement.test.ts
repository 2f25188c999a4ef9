import fc from 'fast-check';
import { gt, lte, NotLoadedError, sql } from 'sluice-orm';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { blockedBackends, engines, holdOpen, useDatabase } from '../support/database.js';
import {
  Desk,
  Label,
  Note,
  Post,
  PRESS,
  PRESS_ROWS,
  PRESS_TABLES,
  withSeparateStatements,
  Writer,
} from '../support/press.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';

const ids = (entities) => entities.map(({ id }) => id);

function usePress(engine) {
  const log: string[] = [];
  const t = useDatabase(PRESS, {
    engine,
    create: false,
    logger: (event) => void (event.type === 'query' && log.push(event.sql)),
  });
  beforeAll(async () => {
    for (const table of PRESS_TABLES) await t.db.execute(table);
  });
  beforeEach(async () => {
    await t.db.execute(PRESS_ROWS);
    // The first read of a table asks how its keys compare.
    await t.db.session().repository(Label).find();
  });
  return Object.assign(t, {
    writers: () => t.db.session().repository(Writer).query(),
    posts: () => t.db.session().repository(Post).query(),
    /** What `work` gives, if it takes so many statements and round trips. */
    async within<T>(count: number, work: () => Promise<T>) {
      log.length = 0;
      const { result, roundTrips = count } = t.proxy
        ? await t.proxy.watch(work)
        : ({ result: await work() } as any);
      expect([log.length, roundTrips]).toEqual([count, count]);
      return result as T;
    },
  });
}

describe.each(engines('postgres', 'pgbouncer', 'pglite'))('a query with its includes on %s', (engine) => {
  const t = usePress(engine);

  test('is one round trip with its total, and keeps values exact', async () => {
    const query = t.writers().include(['posts.labels', 'posts.body', 'posts.editor', 'posts.pins', 'desk']);
    const { items, total } = await t.within(1, () => query.page({ page: 1, size: 3 }));
    const found = items.flatMap(({ initials, posts }) =>
      posts.map((post) => [
        initials,
        post.id,
        post.mood,
        post.fee,
        String(post.views),
        post.body,
        post.editor?.id ?? null,
        ids(post.labels),
        ids(post.pins),
      ]),
    );
    expect(total).toBe(8);
    expect(found).toEqual(
      await t.rows(sql`
        select w.initials, p.id, p.mood::text, p.fee::text, p.views::text, p.body, (select id from desk where code = p.editor_code),
          array(select label_id from post_label where post_id = p.id order by 1), p.pin_ids
        from writer w join post p on p.writer_id = w.id where w.id <= 3 and p.deleted_at is null order by w.id, p.id`),
    );
  });

  if (engine !== 'postgres') return;

  test('is one round trip however it is run', async () => {
    const query = () => t.posts().include(['writer.posts', 'notes.text']).orderBy({ id: 'desc' });
    await t.within(1, () => query().all());
    await t.within(1, () => query().untracked().withDeleted().all());
    await t.within(1, () => t.posts().all());
    expect((await t.within(1, () => query().first()))!.notes).toEqual([]);
    expect((await t.within(1, () => query().where({ id: 5 }).one())).notes[1].text).toBe('5.2');
    const { next } = await t.within(1, () => query().cursorPage({ size: 2 }));
    expect(ids((await t.within(1, () => query().cursorPage({ size: 2, after: next }))).items)).toEqual([
      28, 27,
    ]);
    for (const [page, length] of [
      [1, 14],
      [2, 14],
      [3, 0],
    ]) {
      const { items, total } = await t.within(1, () => query().page({ page, size: 14 }));
      expect([items.length, total]).toEqual([length, 28]);
    }
    await t.db.transaction(async (session) => {
      await session.execute(sql`select 1`);
      await t.within(1, () => session.repository(Writer).query().include('posts.labels').page({ size: 2 }));
    });
    await t.within(1, () => query().cache({ ttl: 60_000 }).all());
    expect((await t.within(0, () => query().cache({ ttl: 60_000 }).all()))[1].notes[0].text).toBe('29.1');
    await t.db.session().repository(Note).where({ line: 1 }).update({ text: 'new' });
    expect((await t.within(1, () => query().cache({ ttl: 60_000 }).all()))[1].notes[0].text).toBe('new');
  });

  test('is what toSQL and explain show, and gives a shared row once', async () => {
    const query = t.posts().include('writer');
    const { statements } = await t.proxy.watch(() => query.all());
    expect(statements).toEqual([query.toSQL().sql]);
    // The posts, the keys of their three editors, and their seven writers that are not deleted.
    expect((await query.explain({ analyze: true })).split('\n')[0]).toMatch(/actual .* rows=38\b/);
  });

  test('loads for the very rows that a random order picks', async () => {
    const stored = new Map(
      (await t.rows(
        sql`select id, array(select label_id from post_label where post_id = id order by 1) from post`,
      )) as any,
    );
    const orderBy = sql`random()`;
    for (let round = 0; round < 5; round++) {
      const query = t
        .writers()
        .orderBy(orderBy)
        .include('posts', { orderBy, limit: 2 })
        .include('posts.labels');
      const { items } = await t.within(1, () => query.where({ id: lte(8) }).page({ size: 3 }));
      const posts = items.flatMap((writer) => writer.posts);
      expect(posts.length).toBe(6);
      for (const post of posts) expect(ids(post.labels)).toEqual(stored.get(post.id));
    }
  });

  test('is never torn by a writer, as separate statements are', async () => {
    // The writer's lock lets the read begin, and then holds it up at the table of posts.
    const readBesideWriter = async () => {
      const commit = await holdOpen(
        t.db,
        sql`do $$ begin lock table post; update post set words = words + 1; update writer set total = total + 1; end $$`,
      );
      const reading = t.writers().where({ id: 2 }).include('posts').one();
      await blockedBackends(t);
      await commit();
      const { total, posts } = await reading;
      return posts[0].words - total;
    };
    expect(await readBesideWriter()).toBe(1);
    expect(await withSeparateStatements(readBesideWriter)).toBe(2);

    let isReading = true;
    const writing = (async () => {
      while (isReading)
        await t.db
          .session()
          .execute(
            sql`with posts as (update post set words = words + 1) update writer set total = total + 1`,
          );
    })();
    const gaps = new Set();
    try {
      for (let round = 0; round < 20; round++)
        for (const { total, posts } of (await t.writers().include('posts').page({ size: 5 })).items)
          for (const { words } of posts) gaps.add(words - total);
    } finally {
      isReading = false;
      await writing;
    }
    expect([...gaps]).toEqual([1]);
  });

  test('reads them after a lock, so that they show what its last holder wrote', async () => {
    const commit = await holdOpen(
      t.db,
      sql`with posts as (update post set words = 8) update writer set total = 7`,
    );
    const reading = t.db.session().transaction(async (session) => {
      const locked = session
        .repository(Writer)
        .where({ id: 2 })
        .lock('update')
        .include(['posts.labels', 'desk']);
      const { total, posts } = await locked.one();
      await t.within(2, () => locked.one());
      return [total, posts[0].words];
    });
    await blockedBackends(t);
    await commit();
    expect(await reading).toEqual([7, 8]);
  });

  test('gives each of several equal queries at once its own rows', async () => {
    const session = t.db.session();
    const plain = session.repository(Writer).where({ id: 2 }).include('posts.labels').untracked();
    for (const query of [plain, plain.cache({ ttl: 59_000 })])
      for (const [{ posts }] of await Promise.all([query.all(), query.all(), query.all()]))
        expect([ids(posts), ids(posts[1].labels)]).toEqual([[5, 21, 29], ['l1']]);
  });

  test('keeps children in key order, however they are stored', async () => {
    await t.db.execute(sql`update post set words = 2 where id = 5`);
    expect(ids((await t.writers().where({ id: 2 }).include('posts').all())[0].posts)).toEqual([5, 21, 29]);
  });

  test('goes by what the session has', async () => {
    const session = t.db.session();
    const post = await session.repository(Post).getOrThrow(1);
    Object.assign(post, { words: 99, writer: session.reference(Writer, 3) });
    const found = await session.repository(Post).where({ id: 1 }).include('writer.posts').one();
    expect([found.words, found.writer.code, ids(found.writer.posts)]).toEqual([99, 'w3', [2, 10, 18]]);
    expect(() => session.reference(Writer, 6).code).toThrow(NotLoadedError);
  });

  test('shows what a hook has written in between', async () => {
    const unsubscribe = t.db.subscribe({
      entities: [Desk],
      afterLoad: ({ session }) => session.repository(Post).where({ id: 3 }).update({ words: 5 }),
    });
    const query = t.db.session().repository(Desk).where({ id: 1 }).include('edited');
    const { edited } = await query.one().finally(unsubscribe);
    expect([edited[0].id, edited[0].words]).toEqual([3, 5]);
  });

  test('takes a further statement for a foreign key that its target cannot be compared with', async () => {
    await t.db.execute(sql`alter table note drop constraint note_post_id_fkey, alter post_id type text`);
    try {
      await t.with({}, async (db) => {
        const { notes } = await db.session().repository(Post).where({ id: 2 }).include('notes').one();
        const { post } = await db.session().repository(Note).where({ post: 4 }).include('post').one();
        const chosen = await db.session().repository(Post).where({ id: 4 }).select('notes.line');
        expect([notes.length, post.mood, chosen]).toEqual([2, 'calm', [{ notes: [{ line: 1 }] }]]);
      });
    } finally {
      await t.db.execute(
        sql`alter table note alter post_id type integer using post_id::integer, add foreign key (post_id) references post`,
      );
    }
  });

  test('loads nothing for the row that a cursor page looks ahead to', async () => {
    const session = t.db.session();
    await session.repository(Post).query().include('writer').cursorPage({ size: 1 });
    expect(session.reference(Writer, 6).code).toBe('w6');
    expect(() => session.reference(Writer, 3).code).toThrow(NotLoadedError);
  });

  test('is one statement for load, also in parallel and in a loop', async () => {
    const session = t.db.session();
    const [first, ...others] = await session.repository(Writer).find();
    const paths = ['posts.labels', 'posts.notes.text', 'desk'] as const;
    const loaded = await t.within(1, () => session.load(first, paths));
    expect([ids(loaded.posts), ids(loaded.posts[0].labels)]).toEqual([
      [8, 16, 24],
      ['l0', 'l2'],
    ]);
    await t.within(0, async () => {
      for (const writer of others) await session.load(writer, paths);
    });
    const other = t.db.session();
    const desks = [1, 3].map((id) => other.reference(Desk, id));
    const found = await t.within(1, () => Promise.all(desks.map((desk) => other.load(desk, 'writer.posts'))));
    expect(found.map(({ writer }) => ids(writer.posts))).toEqual([
      [5, 21, 29],
      [1, 9, 17, 25],
    ]);
  });

  test('is one round trip for chosen columns', async () => {
    const select = ['code', 'mentor.code', 'posts.id', 'posts.labels.id'] as const;
    const { items, total } = await t.within(1, () => t.writers().page({ page: 2, size: 1, select }));
    const posts = [
      { id: 5, labels: [{ id: 'l3' }] },
      { id: 21, labels: [{ id: 'l1' }] },
      { id: 29, labels: [] },
    ];
    expect([items, total]).toEqual([[{ code: 'w2', mentor: { code: 'w1' }, posts }], 8]);
    expect(
      await t.within(1, () =>
        t
          .writers()
          .where({ id: 2 })
          .select(...select),
      ),
    ).toEqual(items);
  });

  const MEMBERS = new Map<unknown, Record<string, [target: unknown, isCollection?: boolean]>>([
    [Writer, { mentor: [Writer], pupils: [Writer, true], posts: [Post, true], desk: [Desk] }],
    [Desk, { writer: [Writer], edited: [Post, true] }],
    [
      Post,
      {
        body: [null],
        writer: [Writer],
        editor: [Desk],
        parent: [Post],
        labels: [Label, true],
        pins: [Label, true],
        notes: [Note, true],
      },
    ],
    [Label, { posts: [Post, true], pinned: [Post, true] }],
    [Note, { post: [Post], text: [null] }],
  ]);
  const CHOICES = new Map<unknown, object[]>([
    [Writer, [{ orderBy: { code: 'desc' }, limit: 1 }]],
    [
      Post,
      [
        { where: { id: gt(9) } },
        { orderBy: { fee: 'desc' } },
        { orderBy: { writer: { code: 'desc' } }, limit: 2 },
      ],
    ],
    [Label, [{ limit: 1 }, { orderBy: { id: 'desc' } }]],
    [Note, [{ where: { line: 2 } }, { limit: 0 }]],
  ]);

  function pathFrom(root, turns: number[], choice: number | null) {
    const names: string[] = [];
    let [type, isCollection]: [unknown, boolean?] = [root];
    for (const turn of turns) {
      const members = Object.entries(MEMBERS.get(type) ?? {});
      if (members.length === 0) break;
      names.push(members[turn % members.length][0]);
      [type, isCollection] = members[turn % members.length][1];
    }
    const choices = isCollection && choice !== null ? CHOICES.get(type)! : [undefined];
    return [names.join('.'), choices[(choice ?? 0) % choices.length]] as const;
  }

  /** Every object that a value leads to, with a number in place of each, so that identity counts too. */
  function graphOf(value) {
    const numbers = new Map<object, number>();
    const flat = (each) => {
      if (Array.isArray(each)) return each.map(flat);
      if (typeof each !== 'object' || each === null || each instanceof Date) return each;
      if (!numbers.has(each)) numbers.set(each, numbers.size);
      return `#${numbers.get(each)}`;
    };
    const graph = [flat(value)];
    for (const object of numbers.keys())
      graph.push([
        object.constructor.name,
        Object.keys(object)
          .sort()
          .map((key) => [key, flat(object[key])]),
      ]);
    return graph;
  }

  test('gives what separate statements give', { timeout: PROPERTY_TIMEOUT }, async () => {
    const paths = fc.array(
      fc.tuple(fc.array(fc.nat(34), { minLength: 1, maxLength: 3 }), fc.option(fc.nat(5), { freq: 2 })),
      { minLength: 1, maxLength: 3 },
    );
    const read = fc.record({
      root: fc.constantFrom<any>(Writer, Post, Label, Note),
      paths,
      way: fc.constantFrom('all', 'first', 'page', 'cursorPage', 'stream', 'load', 'select'),
      size: fc.integer({ min: 1, max: 6 }),
      withDeleted: fc.boolean(),
    });
    const run = async (session, { root, paths, way, size, withDeleted }) => {
      const includes = paths.map(([turns, choice]) => pathFrom(root, turns, choice));
      let query = session
        .repository(root)
        .query()
        .orderBy(root === Note ? { post: 'desc', line: 'asc' } : { id: 'desc' });
      if (withDeleted) query = query.withDeleted();
      if (way === 'load')
        return session.load(
          await query.limit(size).all(),
          includes.map(([path]) => path),
        );
      if (way === 'select') {
        const select = includes.map(([path]) =>
          /(body|text)$/.test(path) ? path : `${path}.${path.endsWith('notes') ? 'line' : 'id'}`,
        );
        return query.cursorPage({ size, select });
      }
      for (const [path, choice] of includes) query = query.include(path, choice);
      if (way !== 'stream') return query[way](way === 'page' ? { page: 2, size } : { size });
      const chunks: unknown[] = [];
      for await (const chunk of query.limit(8).stream({ chunkSize: size + 2 })) chunks.push(chunk);
      return chunks;
    };
    // The second read meets what the first has left in the session.
    const outcome = async (reads) => {
      const session = t.db.session();
      const results: unknown[] = [];
      for (const each of reads)
        results.push(await run(session, each).catch((error) => error.code ?? Promise.reject(error)));
      return graphOf(results);
    };
    await fc.assert(
      fc.asyncProperty(fc.tuple(read, read), async (reads) => {
        expect(await outcome(reads)).toEqual(await withSeparateStatements(() => outcome(reads)));
      }),
      runs(30),
    );
  });
});
