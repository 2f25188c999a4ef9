import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import {
  Column,
  Computed,
  connect,
  type Database,
  descendantOf,
  Entity,
  type Lazy,
  type LogEvent,
  ManyToOne,
  OneToMany,
  PrimaryKey,
  sql,
} from 'sluice-orm';
import { nodeSession } from 'sluice-orm/http';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { failure, until } from '../support/database.js';
import { startFreezer } from '../support/freezer.js';
import { startServer } from '../support/server.js';

// The tests run in order, and each leaves fewer servers for the next.

@Entity('note')
class Note {
  @PrimaryKey('integer') id!: number;
  @Column('text') text!: string;
}

@Entity('topic')
class Topic {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Topic, { nullable: true }) parent!: Lazy<Topic> | null;
  @OneToMany(() => Topic, 'parent') children!: Lazy<Topic[]>;
  @Computed(() => sql`pg_is_in_recovery()`.as('boolean')) isCopy!: Lazy<boolean>;
}

let primary: Awaited<ReturnType<typeof startServer>>;
let db: Database;
const warnings: LogEvent[] = [];
const open = (options) =>
  connect({
    url: primary.url,
    entities: [Note, Topic],
    logger: (event) => void (event.type === 'replicaDown' && warnings.push(event)),
    ...options,
  });
async function onReplicas(statement) {
  const found: unknown[] = [];
  for (const { url } of primary.replicas) {
    const direct = await connect({ url, entities: [] });
    found.push(...(await direct.execute(statement).finally(() => direct.close())).flatMap(Object.values));
  }
  return found;
}
const write = async (id) => {
  const session = db.session();
  session.repository(Note).create({ id, text: '' });
  await session.flush();
  return session;
};
/** The port of the server that answers a session's next read. */
async function portOf(session = db.session(), shape = (query) => query) {
  for (const { port } of [primary, ...primary.replicas])
    if (await shape(session.repository(Note).where(sql`inet_server_port() = ${port}`)).first()) return port;
  return undefined;
}
const ports = async () => new Set([await portOf(), await portOf(), await portOf(), await portOf()]);

beforeAll(async () => {
  primary = await startServer(['fsync=off'], { replicas: 2 });
  db = await open({ replicas: primary.replicas.map(({ url }) => url), maxReplicaLag: 60_000 });
  await db.schema.create();
  await db.execute(sql`insert into topic (id, parent_id) values (1, null), (2, 1), (3, 2)`);
  await write(1);
  await until(
    async () => (await onReplicas(sql`select count(*) from note`).catch(() => [])).join() === '1,1',
  );
});
afterAll(async () => {
  await db.close();
  await primary.dispose();
});

test('reads are spread over the replicas; transactions, locks and what follows a write stay on the primary', async () => {
  expect(await ports()).toEqual(new Set(primary.replicas.map(({ port }) => port)));
  expect(await db.transaction((session) => portOf(session))).toBe(primary.port);
  expect(await db.transaction((session) => portOf(session, (query) => query.lock('update')))).toBe(
    primary.port,
  );
  const reader = db.session();
  await reader.transaction(() => Promise.all([1, 2].map((id) => reader.repository(Note).count({ id }))));
  expect(await portOf(reader)).not.toBe(primary.port);
  expect(await portOf(await write(2))).toBe(primary.port);
  expect(await db.execute(sql`select pg_is_in_recovery() as replica`)).toEqual([{ replica: false }]);
});

test('a page and its total come from one replica', async () => {
  const query = db.session().repository(Note).query();
  const { total } = await query
    .where({ id: 1 })
    .where(sql`pg_is_in_recovery()`)
    .page({ size: 1 });
  expect(total).toBe(1);
});

test('computed values, include trees, subqueries and from are read on a replica', async () => {
  const topics = () => db.session().repository(Topic);
  const [root] = await topics().where({ id: 1 }).include(['isCopy', 'children.isCopy']).all();
  expect([root.isCopy, root.children.map(({ id, isCopy }) => [id, isCopy])]).toEqual([true, [[2, true]]]);
  const below = await topics()
    .where(descendantOf(1, 'parent'))
    .compute((topic, window) => ({
      n: topic.children.count(),
      place: window({ orderBy: { id: 'desc' } }).rank(),
    }))
    .orderBy({ id: 'asc' })
    .select('n', 'place', 'isCopy');
  expect(below).toEqual([
    { n: 1, place: 2, isCopy: true },
    { n: 0, place: 1, isCopy: true },
  ]);
  const [leaf] = await topics()
    .from(sql`select * from topic where id = 3 and pg_is_in_recovery()`)
    .include('parent', { depth: Infinity })
    .all();
  expect(leaf).toMatchObject({ parent: { parent: { id: 1, parent: null } } });
  const session = db.session();
  await session.repository(Topic).insert([{ id: 4 }]);
  expect(await session.repository(Topic).count({ isCopy: true })).toBe(0);
});

test('a session can ask for the primary, as the middleware does for all but GET and HEAD', async () => {
  expect(await portOf(db.session({ primary: true }))).toBe(primary.port);
  const server = createServer(
    nodeSession(
      db,
      async (_, response, session) => response.setHeader('port', (await portOf(session))!).end(),
      {
        session: ({ url }) => ({ primary: { '/primary': true, '/any': false }[url!] }),
      },
    ),
  ).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const usesPrimary = async (method, path = '/') => {
    const { headers } = await fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`, {
      method,
    });
    return Number(headers.get('port')) === primary.port;
  };
  try {
    for (const method of ['GET', 'HEAD']) expect(await usesPrimary(method), method).toBe(false);
    for (const method of ['POST', 'PUT', 'PATCH', 'DELETE'])
      expect(await usesPrimary(method), method).toBe(true);
    expect([await usesPrimary('GET', '/primary'), await usesPrimary('POST', '/any')]).toEqual([true, false]);
  } finally {
    server.close().closeAllConnections();
  }
});

test('a URL of several hosts finds a replica among them, and a span names the host that answered', async () => {
  const hosts = [primary.replicas[0], primary].map(({ port }) => `127.0.0.1:${port}`);
  const ports: unknown[] = [];
  const own = await open({
    url: `postgres://postgres@${hosts.join()}/postgres`,
    replicas: [`postgres://postgres@${hosts.toReversed().join()}/postgres`],
    tracer: {
      startSpan(_, { attributes }) {
        ports.push(attributes['server.port']);
        return { setAttribute() {}, setStatus() {}, end() {} };
      },
    },
  });
  await own.execute(sql`select 1`);
  await own.session().repository(Note).count();
  await own.close();
  expect(ports).toEqual([primary.port, primary.replicas[0].port]);
});

test('with replay paused, a token carries a write to the next session', async () => {
  await onReplicas(sql`select pg_wal_replay_pause()`);
  await until(
    async () => (await onReplicas(sql`select pg_get_wal_replay_pause_state()`)).join() === 'paused,paused',
  );
  const readToken = await (await write(3)).readToken();
  const sees = async (options) => (await db.session(options).repository(Note).get(3)) !== null;
  expect([await sees({}), await sees({ readToken }), await sees({ readToken: 'forged' })]).toEqual([
    false,
    true,
    true,
  ]);
  expect(await db.session({ readToken }).readToken()).toBe(readToken);
  expect(await db.session().repository(Note).where({ id: 3 }).cache({ ttl: 9000 }).count()).toBe(1);
  expect(await portOf(db.session({ readToken: '1.1' }))).not.toBe(primary.port);

  const edit = (text) =>
    db.withSession(async (session) => void ((await session.repository(Note).getOrThrow(1)).text = text), {
      primary: true,
    });
  await edit('edited');
  await edit('');
  expect(await db.execute(sql`select text from note where id = 1`)).toEqual([{ text: '' }]);

  await db.execute(sql`alter table note add added int`);
  expect(
    await db
      .session()
      .repository(Note)
      .count(sql`added is null and id = 1`),
  ).toBe(1);

  const strict = await open({ replicas: [primary.replicas[0].url], maxReplicaLag: 1 });
  await until(async () => !(await strict.health()).replicas[0].ok);
  expect(await portOf(strict.session())).toBe(primary.port);
  await until(async () => warnings.length);
  expect(warnings.splice(0)).toMatchObject([{ message: expect.stringContaining('behind') }]);
  await strict.close();

  await onReplicas(sql`select pg_wal_replay_resume()`);
  await until(async () => (await portOf(db.session({ readToken }))) !== primary.port);
  expect(await sees({ readToken })).toBe(true);
});

test('a replica that is killed fails no read, and is used again when it is back', async () => {
  const [first, second] = primary.replicas;
  await first.stop('immediate');
  expect((await ports()).has(undefined)).toBe(false);
  expect(await ports()).toEqual(new Set([second.port]));
  expect((await db.health()).replicas.map(({ ok }) => ok)).toEqual([false, true]);
  expect(warnings.map(({ message }) => message)).toEqual([
    expect.stringMatching(/^Replica 1 takes no reads/),
  ]);
  await first.start();
  await until(async () => (await ports()).has(first.port));
});

test('a read on a replica that hangs is repeated on the primary', async () => {
  const [{ url, data }] = primary.replicas;
  const own = await open({ replicas: [`${url}?application_name=hanging`], pool: { max: 1 } });
  const backends = await onReplicas(sql`select pid from pg_stat_activity where application_name = 'hanging'`);
  const pids = [parseInt(await readFile(join(data, 'postmaster.pid'), 'utf8')), ...(backends as number[])];
  for (const pid of pids) process.kill(pid, 'SIGSTOP');
  try {
    expect(await portOf(own.session())).toBe(primary.port);
    await own.close({ timeout: 10 });
  } finally {
    for (const pid of pids) process.kill(pid, 'SIGCONT');
  }
});

test('close does not wait for a replica that never answers', async () => {
  const freezer = await startFreezer(primary.replicas[0].url);
  freezer.freeze();
  const own = await open({
    replicas: [freezer.url],
    pool: { connectTimeout: 600_000, waitTimeout: 600_000 },
  });
  expect((await own.health()).replicas).toMatchObject([{ ok: false }]);
  await own.close({ timeout: 20 });
  freezer.thaw();
  expect((await failure(own.execute(sql`select 1`))).code).toBe('CONNECTION_FAILED');
  freezer.close();
});

test('a replica whose pool is full of slow reads is not taken for down', async () => {
  const [, { url }] = primary.replicas;
  const told: string[] = [];
  const own = await open({ replicas: [url], pool: { max: 2 }, logger: ({ type }) => told.push(type) });
  const slow = sql`pg_sleep(2.7) is not null and pg_is_in_recovery()`;
  const found = await Promise.all([1, 2].map(() => own.session().repository(Note).where(slow).first()));
  await own.close();
  expect(found.map(Boolean)).toEqual([true, true]);
  expect(told).not.toContain('replicaDown');
});

test('under a URL with several hosts, writes follow a promotion', async () => {
  const [heir] = primary.replicas;
  await db.close();
  db = await open({
    url: `postgres://postgres@127.0.0.1:${heir.port},127.0.0.1:${primary.port}/postgres`,
    replicas: [heir.url],
  });
  await write(4);
  await until(async () => (await onReplicas(sql`select count(*) from note`)).join() === '4,4');
  await primary.stop('immediate');
  await heir.promote();
  await until(async () => (await db.health()).ok);
  const readToken = await (await write(5)).readToken();
  expect(await db.session({ readToken }).repository(Note).count()).toBe(5);
  await until(async () => !(await db.health()).replicas[0].ok);
});
