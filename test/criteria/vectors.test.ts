import {
  Column,
  Entity,
  Index,
  nearestTo,
  PrimaryKey,
  sql,
  ValidationError,
  withinDistance,
} from 'sluice-orm';
import { beforeEach, expect, test } from 'vitest';
import { ids } from '../support/catalogue.js';
import { failure, useDatabase } from '../support/database.js';

@Entity('passage')
@Index(['embedding'], { metric: 'cosine' })
class Passage {
  @PrimaryKey('integer') id!: number;
  @Column('vector', { dimensions: 2, nullable: true }) embedding!: number[] | null;
}

const t = useDatabase([Passage], { engine: 'pglite' });
const passages = () => t.db.session().repository(Passage).query();
beforeEach(() =>
  t.db.withSession((session) =>
    [[10, 0], [0.1, 1], [1, 1], null].forEach((embedding, id) =>
      session.repository(Passage).create({ id, embedding }),
    ),
  ),
);

test('vectors come back, and are saved when changed in place', async () => {
  await t.db.withSession(
    async (session) => void ((await session.repository(Passage).find({ id: 1 }))[0].embedding![1] = 2),
  );
  expect(await passages().where({ id: 1 }).select('embedding')).toEqual([{ embedding: [0.1, 2] }]);
  expect(
    await failure(
      t.db.withSession((session) => session.repository(Passage).create({ id: 9, embedding: [1] })),
    ),
  ).toBeInstanceOf(ValidationError);
});

test('the nearest come first, by each metric', async () => {
  const nearest = async (metric) =>
    ids(
      await passages()
        .orderBy({ embedding: nearestTo([1, 0], { metric }) })
        .limit(3)
        .all(),
    );
  expect([await nearest('l2'), await nearest('cosine'), await nearest('innerProduct')]).toEqual([
    [2, 1, 0],
    [0, 2, 1],
    [0, 2, 1],
  ]);
  expect(
    ids(
      await passages()
        .where({ embedding: withinDistance([1, 0], 1) })
        .all(),
    ),
  ).toEqual([2]);
});

test('the index serves the order of its metric', async () => {
  const plan = await t.db.transaction(async (session) => {
    await session.execute(sql`set local enable_seqscan = off`);
    return session
      .repository(Passage)
      .query()
      .orderBy({ embedding: nearestTo([1, 0], { metric: 'cosine' }) })
      .limit(2)
      .explain();
  });
  expect(plan).toMatch(/Index Scan using passage_embedding_idx/);
});

test('the index gives as many rows as the limit asks for', async () => {
  await t.db.execute(
    sql`insert into passage select n, array[cos(n / 99.0), sin(n / 99.0)]::vector from generate_series(10, 300) as n`,
  );
  await t.db.transaction(async (session) => {
    await session.execute(sql`set local enable_seqscan = off`);
    const nearest = session
      .repository(Passage)
      .query()
      .orderBy({ embedding: nearestTo([1, 0], { metric: 'cosine' }) });
    expect(await nearest.limit(100).all()).toHaveLength(100);
    expect((await nearest.page({ page: 5, size: 20 })).items).toHaveLength(20);
  });
});

test('a computed distance is served by the index, also beside sql that is computed once', async () => {
  await t.db.execute(
    sql`insert into passage select n, array[cos(n / 99.0), sin(n / 99.0)]::vector from generate_series(10, 300) as n`,
  );
  await t.db.transaction(async (session) => {
    await session.execute(sql`set local enable_seqscan = off`);
    const nearest = session
      .repository(Passage)
      .query()
      .compute(({ id, embedding }) => ({
        distance: embedding.distanceTo([1, 0], { metric: 'cosine' }),
        isEven: sql`${id} % 2 = 0`.as('boolean'),
      }))
      .where({ isEven: true })
      .orderBy({ distance: 'asc' })
      .limit(100);
    expect(await nearest.explain()).toMatch(/Index Scan using passage_embedding_idx/);
    expect(await nearest.all()).toHaveLength(100);
  });
});
