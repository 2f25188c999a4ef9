import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import postgres from 'postgres';
import { Column, connect, Index, sql } from 'sluice-orm';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { failure, until } from '../../support/database.js';
import { entity } from '../../support/entities.js';
import { CONSENT, eventEntities, EVENTS, id, SHOP, shopEntities } from '../../support/online.js';
import { startProxy } from '../../support/proxy.js';
import { startServer } from '../../support/server.js';
import { isMissing, startPgBouncer } from '../../support/services.js';

let server: Awaited<ReturnType<typeof startServer>>;
beforeAll(async () => {
  server = await startServer(['fsync=off', 'autovacuum_naptime=1', 'deadlock_timeout=300']);
});
afterAll(() => server.dispose());

/** What a dump would say, and also what is not valid. It is quick enough to take after every run. */
const CATALOGUE = `
  with own as (select oid, relname, relkind from pg_class where relnamespace = 'public'::regnamespace and relname !~ '^sluice_migrations(_pkey)?$')
  select concat_ws(' ', relname, attname, format_type(atttypid, atttypmod), attnotnull) from own join pg_attribute on attrelid = own.oid where attnum > 0 and not attisdropped
  union all select concat_ws(' ', relname, conname, pg_get_constraintdef(k.oid)) from own join pg_constraint k on conrelid = own.oid
  union all select concat_ws(' ', pg_get_indexdef(indexrelid), indisvalid) from own join pg_index on indexrelid = own.oid order by 1`;

async function setUp(script: string, entities: any[], online = true) {
  const migrations = await mkdtemp(join(tmpdir(), 'sluice-online-'));
  const client = postgres(server.url, { onnotice() {} });
  await client.unsafe(`drop schema public cascade; create schema public; ${script}`);
  const db = await connect({ url: server.url, entities, migrations });
  onTestFinished(async () => {
    await Promise.all([client.end({ timeout: 0 }), db.close(), rm(migrations, { recursive: true })]);
  });
  const { path } = (await db.migrations.generate('change', { ...CONSENT, online }))!;
  const catalogue = async () => (await client.unsafe(CATALOGUE).values()).flat();
  return { db, client, migrations, path, catalogue };
}

const go = (db, way) => (way === 'up' ? db.migrations.up() : db.migrations.down(CONSENT));

async function offlineCatalogues(script: string, entities: any[]) {
  const { db, catalogue } = await setUp(script, entities, false);
  return { up: await go(db, 'up').then(catalogue), down: await go(db, 'down').then(catalogue) };
}

/** Runs a migration through a proxy that goes dead, as for a killed process, once the server has its `nth` write. */
async function runUntilCut(migrations: string, way: string, nth: number) {
  const proxy = await startProxy(server.url);
  const db = await connect({ url: proxy.url, entities: [], migrations });
  let [writes, isWriting] = [0, false];
  proxy.saboteur = ({ type, sql: text }) => {
    if (writes >= nth) return 'cut before';
    isWriting ||= /^(?:create(?! table if)|alter|drop|insert|delete|commit|do)\b/i.test(text ?? '');
    if (!isWriting || !'SQ'.includes(type)) return undefined;
    isWriting = false;
    return ++writes === nth ? 'cut after' : undefined;
  };
  await go(db, way).catch((error) => (writes < nth ? Promise.reject(error) : undefined));
  await db.close();
  await proxy.close();
  return writes >= nth;
}

const SHOP_GUARDS = {
  '23505': `insert into item (id, shop_id, sku, price, label) values (9, 1, 'a', 1, '')`,
  '23514': `insert into item (id, shop_id, sku, price, label) values (9, 1, 'z', -1, '')`,
  '23503': `insert into item (id, shop_id, sku, price, label) values (9, 9, 'z', 1, '')`,
};

test.each([
  ['plain tables', SHOP, shopEntities, SHOP_GUARDS],
  ['a partitioned table', EVENTS, eventEntities, {}],
])(
  'a run on %s that is cut after any statement goes on to the same end',
  async (_, script, entities, guards) => {
    const wanted = await offlineCatalogues(script, entities());
    const { client, migrations, catalogue } = await setUp(script, entities());
    const stepsDone = () =>
      client`select from sluice_migrations_progress where is_done`.then(
        ({ count }) => count,
        () => 0,
      );
    const state = async () => [await catalogue(), await stepsDone()].join();
    for (const way of ['up', 'down']) {
      // Each run is cut a statement later than the one before, counted from where the last that stored anything got to.
      let [cuts, nth, before] = [0, 1, await state()];
      while (await runUntilCut(migrations, way, nth)) {
        // What both the old constraints and the new refuse gets in at no point.
        for (const [code, write] of Object.entries(guards))
          expect((await failure(client.unsafe(write))).code).toBe(code);
        const now = await state();
        [cuts, nth, before] = [cuts + 1, now === before ? nth + 1 : 1, now];
      }
      expect(cuts).toBeGreaterThan(15);
      expect(await catalogue()).toEqual(wanted[way]);
    }
  },
  400_000,
);

/** Its index is built only as far as the test lets it, by holding an advisory lock. */
const GATED = `
  create function gated(n int) returns int immutable language plpgsql
    as $$ begin perform pg_advisory_lock_shared(1); perform pg_advisory_unlock_shared(1); return n; end $$;
  create table tag (id int primary key, n int not null);
  insert into tag values (1, 1)`;

async function startGatedBuild() {
  const Tag = entity('tag', { id: id(), n: Column('integer') }, {}, Index([sql`gated(n)`], { name: 'slow' }));
  const setting = await setUp(GATED, [Tag]);
  const { client, migrations } = setting;
  const gate = await client.reserve();
  await gate`select pg_advisory_lock(1)`;
  const proxy = await startProxy(server.url);
  const first = await connect({ url: proxy.url, entities: [], migrations });
  onTestFinished(() => first.close().then(() => proxy.close()));
  const running = first.migrations.up();
  running.catch(() => {});
  const builders = () => client`select pid from pg_locks where locktype = 'advisory' and not granted`;
  await until(async () => (await builders()).length);
  return {
    ...setting,
    running,
    pid: (await builders())[0].pid,
    index: async () =>
      (
        await client`select indexrelid as oid, indisvalid, indisunique from pg_index where indexrelid = 'slow'::regclass`
      )[0],
    open: () => gate`select pg_advisory_unlock(1)`,
    kill: async () => {
      proxy.saboteur = () => 'cut before';
      proxy.cutAll();
      await failure(running);
    },
    /** Resolves once some deploy has sent a query like this. */
    seen: (pattern: string) =>
      until(async () => (await client`select from pg_stat_activity where query ~ ${pattern}`).length),
  };
}

test('a build that outlives its process is waited for, and kept', async () => {
  const { db, index, open, kill, seen } = await startGatedBuild();
  const { oid } = await index();
  await kill();
  const again = db.migrations.up();
  await seen('virtualtransaction');
  await open();
  expect(await again).toHaveLength(1);
  expect(await index()).toMatchObject({ oid, indisvalid: true });
});

test('it is made anew if its step was edited meanwhile', async () => {
  const { db, path, index, open, kill } = await startGatedBuild();
  await kill();
  await open();
  await writeFile(path, (await readFile(path, 'utf8')).replace('create index', 'create unique index'));
  await db.migrations.up();
  expect(await index()).toMatchObject({ indisvalid: true, indisunique: true });
});

test('the invalid index of a terminated backend is made anew', async () => {
  const { db, client, pid, running, index, open } = await startGatedBuild();
  await client`select pg_terminate_backend(${pid})`;
  await failure(running);
  expect(await index()).toMatchObject({ indisvalid: false });
  await open();
  await db.migrations.up();
  expect(await index()).toMatchObject({ indisvalid: true });
});

test('a build ends while a second deploy waits for its turn', async () => {
  const { db, running, open, seen } = await startGatedBuild();
  const second = db.migrations.up();
  await seen('^rollback');
  await open();
  expect([await running, await second]).toEqual([[expect.any(String)], []]);
});

test('autovacuum, which no short wait would move, gives way', async () => {
  const Tag = entity('tag', { id: id(), n: Column('integer', { nullable: true }) });
  const { db, client, path } = await setUp(
    `create table tag (id int primary key) with (autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1);
    insert into tag select generate_series(1, 200000); select pg_stat_force_next_flush()`,
    [Tag],
  );
  await until(
    async () => (await client`select from pg_stat_progress_vacuum where relid = 'tag'::regclass`).length,
  );
  await writeFile(
    path,
    (await readFile(path, 'utf8')).replace(/lock-timeout.*/, 'lock-timeout=20ms give-up-after=5s'),
  );
  expect(await db.migrations.up()).toHaveLength(1);
});

test.skipIf(isMissing('pgbouncer'))('behind PgBouncer it leaves no setting on any connection', async () => {
  const wanted = await offlineCatalogues(SHOP, shopEntities());
  const { migrations, catalogue } = await setUp(SHOP, shopEntities());
  const pooler = await startPgBouncer(server.url, 'public');
  const deploys = await Promise.all(
    [1, 2].map(() => connect({ url: pooler.url, entities: [], migrations, prepare: false })),
  );
  onTestFinished(async () => {
    await Promise.all(deploys.map((db) => db.close()));
    await pooler.dispose();
  });
  expect((await Promise.all(deploys.map((db) => db.migrations.up()))).flat()).toHaveLength(1);
  expect(await catalogue()).toEqual(wanted.up);
  for (let i = 0; i < 20; i++)
    expect(await deploys[0].execute(sql`show lock_timeout`)).toEqual([{ lock_timeout: '0' }]);
});
