import {
  Column,
  Computed,
  connect,
  Entity,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  MappingError,
  mixin,
  OneToMany,
  OneToOne,
  PrimaryKey,
  sql,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

@Entity('topic')
class Topic {
  @PrimaryKey('integer') id!: number;
  @Column('text') name!: string;
  @ManyToOne(() => Topic, { nullable: true }) parent!: Lazy<Topic> | null;
  @OneToMany(() => Topic, 'parent', { orderBy: { name: 'asc' } }) children!: Lazy<Topic[]>;
  @OneToMany(() => Post, 'topic', { orderBy: { score: 'desc nulls last' } }) posts!: Lazy<Post[]>;
  @ManyToMany(() => Post, { orderBy: [{ topic: { name: 'asc' } }, sql`score desc`] }) picks!: Lazy<Post[]>;
  @Computed((topic) => topic.posts.first('id')) best!: Lazy<number | null>;
}

@Entity('post')
class Post {
  @PrimaryKey('integer') id!: number;
  @Column('integer', { nullable: true }) score!: number | null;
  @ManyToOne(() => Topic) topic!: Lazy<Topic>;
  @ManyToMany(() => Topic, 'picks', { orderBy: { name: 'asc' } }) pickedBy!: Lazy<Topic[]>;
}

const ids = (entities) => entities.map(({ id }) => id);

describe.each(DIALECTS)('the default order of a collection on %s', (engine) => {
  const t = useDatabase([Topic, Post], { engine });
  const first = (session = t.db.session()) => session.repository(Topic).where({ id: 1 });

  beforeEach(() =>
    t.db.transaction(async () => {
      for (const values of [
        "topic (id, name, parent_id) values (1, 'z', null), (2, 'b', 1), (3, 'a', 1), (4, 'y', 2), (5, 'x', 2)",
        'post (id, score, topic_id) values (1, null, 1), (2, 5, 1), (3, 9, 1), (4, 5, 1), (5, 1, 2)',
        'topic_picks (topic_id, post_id) values (1, 2), (1, 3), (1, 5), (2, 2), (3, 2)',
      ])
        await t.db.execute(sql`insert into ${sql.unsafe(values)}`);
    }),
  );

  test('include, load and select use it on every side, and ties go by the key', async () => {
    const paths = ['posts', 'picks.pickedBy'] as const;
    const session = t.db.session();
    for (const { posts, picks } of [
      await first().include(paths).one(),
      await session.load(await first(session).one(), paths),
      (await first().select('posts.id', 'picks.id', 'picks.pickedBy.id'))[0],
    ])
      expect([ids(posts), ids(picks), ids(picks[2].pickedBy)]).toEqual([
        [3, 2, 4, 1],
        [5, 3, 2],
        [3, 2, 1],
      ]);
  });

  test('a limit, a depth and first() go by it, unless they have an order of their own', async () => {
    const all = await t.db
      .session()
      .repository(Topic)
      .query()
      .orderBy({ id: 'asc' })
      .include('posts', { limit: 2 })
      .all();
    expect(all.slice(0, 2).map(({ posts }) => ids(posts))).toEqual([[3, 2], [5]]);
    const own = await first()
      .include('posts', { orderBy: { id: 'desc' } })
      .one();
    expect(ids(own.posts)).toEqual([4, 3, 2, 1]);
    const { children } = await first().include('children', { depth: 2 }).one();
    expect([ids(children), ids(children[1].children)]).toEqual([
      [3, 2],
      [5, 4],
    ]);
    const values = await first()
      .compute((topic) => ({ last: topic.posts.orderBy({ id: 'desc' }).first('id'), n: topic.posts.count() }))
      .select('best', 'last', 'n');
    expect(values).toEqual([{ best: 3, last: 4, n: 4 }]);
  });

  test('a flush appends, and the next include or refresh sorts again', async () => {
    const session = t.db.session();
    const topic = await first(session).include('posts').one();
    session.repository(Post).create({ id: 6, score: 7, topic });
    await session.flush();
    expect(ids(topic.posts)).toEqual([3, 2, 4, 1, 6]);
    await first(session).include('posts').one();
    expect(ids(topic.posts)).toEqual([3, 6, 2, 4, 1]);

    await first(session)
      .include('posts', { orderBy: { id: 'asc' } })
      .one();
    await session.refresh(topic);
    expect(ids(topic.posts)).toEqual([3, 6, 2, 4, 1]);
    topic.posts.push(session.repository(Post).create({ id: 7, score: 99 } as never));
    await first(session).include('posts').one();
    expect(ids(topic.posts)).toEqual([3, 6, 2, 4, 1, 7]);
  });
});

describe('connect refuses a default order', () => {
  const problem = async (decorator) => {
    @Entity('node')
    class Node extends mixin(IntId) {
      @Column('text') name!: string;
      @ManyToOne(() => Node) parent!: Node;
      @OneToOne(() => Node) twin!: Node;
      @decorator(() => Node) others!: Node[];
    }
    const error = await failure(connect({ url: 'sqlite::memory:', entities: [Node] }));
    expect(error).toBeInstanceOf(MappingError);
    return error.message;
  };
  const children = (orderBy) => (node) => OneToMany<any>(node, 'parent', { orderBy });

  test('that no query could use', async () => {
    expect(await problem(children({ nmae: 'asc' }))).toMatch(/Node.others: its orderBy is wrong.*nmae.*name/);
    expect(await problem(children({ name: 'up' }))).toContain("must be 'asc' or 'desc'");
    expect(await problem(children('name'))).toContain('must be an object');
    expect(await problem(children({ others: { name: 'asc' } }))).toContain('is a collection');
  });

  test('where there is nothing to sort, or an order already', async () => {
    const orderBy = { name: 'asc' } as const;
    expect(await problem((node) => OneToOne<any>(node, 'twin', { orderBy } as never))).toContain(
      'has no option "orderBy"',
    );
    expect(await problem((node) => ManyToMany<any>(node, { keyArray: 'ids', orderBy }))).toContain(
      'Remove orderBy',
    );
  });
});
