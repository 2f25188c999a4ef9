import { setTimeout as sleep } from 'node:timers/promises';
import {
  Column,
  type Database,
  Entity,
  GlobalFilter,
  type Lazy,
  ManyToOne,
  none,
  OneToMany,
  PrimaryKey,
  sql,
} from 'sluice-orm';
import { redisCache } from 'sluice-orm/redis';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { failure, isPostgres, testIf, useDatabase, DIALECTS, type Engine } from '../support/database.js';
import { entity } from '../support/entities.js';
import { isMissing, startRedis } from '../support/services.js';

const ttl = 60_000;

@Entity('pot', { cache: { ttl, evictByKey: true, queries: true } })
class Pot {
  @PrimaryKey('integer') id!: number;
  @Column('varchar', { length: 20, unique: true }) name!: string;
  @ManyToOne(() => Pot, { nullable: true, onDelete: 'cascade' }) lid!: Lazy<Pot> | null;
}

@Entity('twig', { cache: { ttl, evictByKey: true } })
@GlobalFilter('tips', () => ({ twigs: none() }))
class Twig {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Twig, { nullable: true }) stem!: Lazy<Twig> | null;
  @OneToMany(() => Twig, 'stem') twigs!: Lazy<Twig[]>;
}

let redis: Awaited<ReturnType<typeof startRedis>>;
const hasRedis = !isMissing('redis-server');
beforeAll(async () => void (hasRedis && (redis = await startRedis())));
afterAll(() => redis?.dispose());

const SETUPS: [Engine, string][] = [
  ...DIALECTS.map((engine): [Engine, string] => [engine, 'memory']),
  ...(hasRedis ? [['postgres', 'Redis'] as [Engine, string]] : []),
];

describe.each(SETUPS)('on %s, a cache in %s', (engine, store) => {
  const code = PrimaryKey('varchar', {
    length: 20,
    ...(engine === 'mariadb' && { collation: 'utf8mb4_general_ci' }),
  });
  const Herb = entity('herb', { code, name: Column('text') }, { cache: { ttl, evictByKey: true } });
  const t = useDatabase([Pot, Herb], { engine });
  let reader: Database, writer: Database;
  beforeAll(async () => {
    reader = store === 'Redis' ? await t.connect({ cache: redisCache(redis.url) }) : t.db;
    writer = store === 'Redis' ? await t.connect({ cache: redisCache(redis.url) }) : t.db;
  });
  beforeEach(async () => {
    await t.db.execute(sql`insert into pot values (1, 'a', null), (2, 'b', null), (3, 'c', 2)`);
    await reader.cache.evict();
  });
  const pots = (db: Database) => db.session().repository(Pot);
  const stored = () => t.rows(sql`select id, name from pot order by id`);
  /** The keys whose lookups went to the database. Every answer must be what plain SQL gives. */
  async function missed() {
    const names = new Map((await stored()) as [number, string][]);
    const keys: number[] = [];
    for (const id of [1, 2, 3, 4]) {
      const session = reader.session();
      expect((await session.repository(Pot).get(id))?.name).toBe(names.get(id));
      if (session.statistics().statements > 0) keys.push(id);
    }
    return keys;
  }
  const rename = (session, id) => void (session.reference(Pot, id).name = `new ${id}`);

  test.each<[string, (db: Database) => Promise<unknown>, number[]]>([
    ['an update', (db) => db.withSession((s) => rename(s, 1)), [1, 4]],
    [
      'a transaction',
      (db) => db.transaction(async (s) => (rename(s, 1), await s.flush(), rename(s, 3))),
      [1, 3, 4],
    ],
    ['an insert', async (db) => pots(db).insert([{ id: 4, name: 'd' }]), [4]],
    [
      'an upsert on the key',
      (db) => db.withSession((s) => s.repository(Pot).upsert({ id: 2, name: 'z' })),
      [2, 4],
    ],
    [
      'an upsert on another key',
      (db) => db.withSession((s) => s.repository(Pot).upsert({ id: 9, name: 'a', lid: 2 }, { on: 'name' })),
      [1, 2, 3, 4],
    ],
    ['a removal that cascades', (db) => db.withSession((s) => s.remove(s.reference(Pot, 2))), [1, 2, 3, 4]],
    ['a set-based update', (db) => pots(db).where({ name: 'a' }).update({ name: 'z' }), [1, 2, 3, 4]],
    [
      'raw SQL',
      (db) => db.execute(sql`update pot set name = 'z' where id = 1`, { touches: [Pot] }),
      [1, 2, 3, 4],
    ],
    [
      'evictKeys',
      async (db) => (
        await t.db.execute(sql`update pot set name = 'z' where id = 3`),
        db.cache.evictKeys(Pot, [3])
      ),
      [3, 4],
    ],
    ['evict', (db) => db.cache.evict(Pot), [1, 2, 3, 4]],
  ])('after %s, keeps the lookups of the rows that it cannot have changed', async (_, write, keys) => {
    const listed = async () =>
      (await pots(reader).query().orderBy({ id: 'asc' }).all()).map(({ id, name }) => [id, name]);
    expect([await missed(), await missed(), await listed()]).toEqual([[1, 2, 3, 4], [], await stored()]);
    await write(writer);
    expect([await missed(), await missed(), await listed()]).toEqual([keys, [], await stored()]);
  });

  test('drops a row that is removed, or written under another spelling of its key', async () => {
    await t.db.execute(sql`insert into herb values ('dill', 'old'), ('mint', 'old')`);
    const nameOf = async (code) => (await reader.session().repository<any>(Herb).get(code))?.name;
    const spelling = engine === 'mariadb' ? 'DILL' : 'dill';
    expect([await nameOf('dill'), await nameOf(spelling), await nameOf('mint')]).toEqual([
      'old',
      'old',
      'old',
    ]);
    await writer.withSession((session) => void (session.reference<any>(Herb, spelling).name = 'new'));
    expect([await nameOf('dill'), await nameOf(spelling)]).toEqual(['new', 'new']);
    await writer.withSession((session) => session.remove(session.reference<any>(Herb, 'mint')));
    expect(await nameOf('mint')).toBeUndefined();
  });

  testIf(store === 'Redis')('is dropped by a writer whose entity declares no cache', async () => {
    await missed();
    await t.with({ entities: [], cache: redisCache(redis.url) }, async (db) =>
      (await db.table('pot')).where({ id: 1 }).update({ name: 'z' }),
    );
    expect(await missed()).toEqual([1, 2, 3, 4]);
  });

  testIf(isPostgres(engine) && store === 'memory')(
    'drops a row whose filter reads the row that was written',
    () =>
      t.with({ entities: [Twig] }, async (db) => {
        await db.schema.create();
        await db.execute(sql`insert into twig values (1, null)`);
        expect(await db.session().repository(Twig).get(1)).not.toBeNull();
        await db.withSession((session) => session.repository(Twig).create({ id: 2, stem: 1 }));
        expect(await db.session().repository(Twig).get(1)).toBeNull();
      }),
  );

  test('serves all queries of the entity, but for those with sql or cache(false)', async () => {
    const ask = async () => [
      await pots(reader).count({ name: 'a' }),
      (await pots(reader).where({ id: 3 }).include('lid').one()).lid!.name,
      await pots(reader)
        .where(sql`name = 'a'`)
        .count(),
      (await pots(reader).where({ id: 3 }).include('lid').cache(false).one()).lid!.name,
      await reader.transaction((session) => session.repository(Pot).count({ name: 'a' })),
    ];
    expect(await ask()).toEqual([1, 'b', 1, 'b', 1]);
    await t.db.execute(sql`update pot set name = case id when 1 then 'x' else 'y' end where id < 3`);
    expect(await ask()).toEqual([1, 'b', 0, 'y', 0]);
    expect(await failure(reader.cache.evictKeys(Pot, 1 as never))).toMatchObject({ code: 'INVALID_OPTIONS' });
  });

  test('gives no reader an older row than the last flush that resolved', async () => {
    let written = 0;
    let isWriting = true;
    await writer.withSession((session) => void (session.reference(Pot, 1).name = '0'));
    const read = async () => {
      while (isWriting) {
        const least = written;
        expect(Number((await pots(reader).getOrThrow(1)).name)).toBeGreaterThanOrEqual(least);
        await sleep(1);
      }
    };
    const write = async () => {
      for (let n = 1; n <= 40; written = n++)
        await writer.withSession((session) => void (session.reference(Pot, 1).name = String(n)));
    };
    await Promise.all([write().finally(() => (isWriting = false)), read(), read()]);
  });
});
