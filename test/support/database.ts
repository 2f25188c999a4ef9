import { randomUUID } from 'node:crypto';
import { cp, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect, type ConnectOptions, type Database, type EntityClass, sql, type Sql } from 'sluice-orm';
import { afterAll, beforeAll, beforeEach, inject } from 'vitest';
import { type Proxy, startProxy } from './proxy.js';

export const ENGINES = ['postgres', 'pglite'] as const;

export function withParameters(url: string, parameters: Record<string, string>) {
  const extended = new URL(url);
  for (const [name, value] of Object.entries(parameters)) extended.searchParams.set(name, value);
  return extended.href;
}

export async function copyOfPglite() {
  const directory = await mkdtemp(join(tmpdir(), 'sluice-pglite-'));
  await cp(inject('pgliteTemplate'), directory, { recursive: true });
  return directory;
}

type Options = Omit<ConnectOptions, 'entities'> & { engine?: (typeof ENGINES)[number]; create?: boolean };

/** A database for the tests of a `describe`, in a schema of its own, with its tables emptied before each test. */
export function useDatabase(
  entities: EntityClass[],
  { engine = 'postgres', create = true, ...options }: Options = {},
) {
  const schema = `test_${randomUUID().replaceAll('-', '')}`;
  const cleanups: (() => unknown)[] = [];
  const t = {
    db: undefined as unknown as Database,
    /** On PostgreSQL, what `db` sends passes through here. */
    proxy: undefined as unknown as Proxy,
    /** Reaches the same schema without the proxy. */
    url: '',
    schema,
    /** A statement's rows as arrays. */
    rows: async (statement: Sql) => (await t.db.execute(statement)).map((row) => Object.values(row)),
    column: async (statement: Sql) => (await t.rows(statement)).map(([value]) => value),
    /** Another pool on the same tables. */
    async connect(more: Partial<ConnectOptions> = {}) {
      const db = await connect({ url: t.proxy.url, entities, ...more });
      cleanups.push(() => db.close());
      return db;
    },
    /** Those of enum types too. */
    tableNames: () =>
      t.column(
        sql`select tablename::text from pg_tables where schemaname = current_schema() union all select typname from pg_type where typtype = 'e' and pg_type_is_visible(oid) order by 1`,
      ),
    /** Leaves the schema without any table or type. */
    async wipe() {
      await t.db.execute(sql`drop schema ${sql.identifier(schema)} cascade`);
      await t.db.execute(sql`create schema ${sql.identifier(schema)}`);
    },
    /** Runs `work` on a pool with other entities, and closes that. */
    async with<T>(more: Partial<ConnectOptions>, work: (db: Database) => Promise<T>) {
      const db = await connect({ url: t.url, entities, ...more });
      return work(db).finally(() => db.close());
    },
    async empty() {
      const tables = await t.column(
        sql`select format('%I.%I', schemaname, tablename) from pg_tables where schemaname = current_schema()`,
      );
      if (tables.length > 0)
        await t.db.execute(sql`truncate ${sql.unsafe(tables.join(', '))} restart identity cascade`);
    },
  };

  beforeAll(async () => {
    if (engine === 'pglite') {
      const directory = await copyOfPglite();
      t.db = await connect({ ...options, url: `pglite:${directory}`, entities });
      cleanups.push(
        () => rm(directory, { recursive: true }),
        () => t.db.close(),
      );
    } else {
      t.url = withParameters(inject('postgresUrl'), { search_path: schema, application_name: schema });
      t.proxy = await startProxy(t.url);
      t.db = await connect({ ...options, url: t.proxy.url, entities });
      await t.db.execute(sql`create schema ${sql.identifier(schema)}`);
      cleanups.push(
        () => t.proxy.close(),
        () => t.db.close(),
        () => t.db.execute(sql`drop schema ${sql.identifier(schema)} cascade`),
      );
    }
    if (create) await t.db.schema.create();
  });
  beforeEach(() => t.empty());
  afterAll(async () => {
    for (const cleanup of cleanups.toReversed()) await cleanup();
  });
  return t;
}

/** The error that a promise rejects with, or that a function throws. */
export async function failure(work: Promise<unknown> | (() => unknown)): Promise<any> {
  try {
    await (typeof work === 'function' ? work() : work);
  } catch (error) {
    return error;
  }
  throw new Error('Expected a failure, and there was none');
}

/** A promise that the test resolves, to hold concurrent work at a known point. */
export function gate() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

export async function until(condition: () => Promise<unknown>) {
  for (let attempt = 0; attempt < 2000; attempt++) {
    if (await condition()) return;
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  throw new Error('The condition never came true');
}

/** The backends of this test's pools that wait for a lock, once there are `count` of them. */
export async function blockedBackends(t: ReturnType<typeof useDatabase>, count = 1) {
  let pids: unknown[] = [];
  const waiting = sql`select pid from pg_stat_activity where application_name = ${t.schema} and wait_event_type = 'Lock'`;
  await until(
    async () =>
      (pids = await t.db
        .session()
        .execute(waiting)
        .then((rows) => rows.map(({ pid }) => pid))).length >= count,
  );
  return pids;
}

/** Runs a statement in a transaction that stays open until the returned function is called. */
export async function holdOpen(db: Database, statement: Sql) {
  const held = gate();
  const release = gate();
  const done = db.session().transaction(async (session) => {
    await session.execute(statement);
    held.open();
    await release.opened;
  });
  await Promise.race([held.opened, done]);
  return () => (release.open(), done);
}
