import { randomUUID } from 'node:crypto';
import { connect, type ConnectOptions, type Database, type EntityClass, sql, type Sql } from 'sluice-orm';
import { createTestDatabase } from 'sluice-orm/testing';
import { afterAll, beforeAll, beforeEach } from 'vitest';
import { emptyTables } from '../../src/schema/changes.js';
import { raw } from '../../src/sql/fragment.js';
import { type Engine, isPostgres, makeRoom } from './engines.js';
import { type Proxy, startProxy } from './proxy.js';

export * from './engines.js';

type Options = Omit<ConnectOptions, 'entities'> & { engine?: Engine; create?: boolean };

/** Truncating makes new files for a table and its indexes, so one with no page and no number drawn is left alone. */
const USED_TABLES = sql`
  -- Materialized, so that no function touches what another test may be dropping.
  with own as materialized (select oid, relkind from pg_class where relnamespace = to_regnamespace(quote_ident(current_schema()))),
    used as materialized (select oid from own where case when relkind = 'S' then pg_sequence_last_value(oid) is not null end)
  select t.oid::regclass::text from own t
  where t.relkind = 'p' or t.relkind = 'r' and (pg_relation_size(t.oid) > 0 or exists (
    select from pg_depend d join used s on d.classid = 'pg_class'::regclass and d.objid = s.oid
    where d.refclassid = 'pg_class'::regclass and d.refobjid = t.oid))`;

/** A database for the tests of a `describe`, in a schema of its own, with its tables emptied before each test. */
export function useDatabase(
  entities: EntityClass[],
  { engine = 'postgres', create = true, ...options }: Options = {},
) {
  const schema = `test_${randomUUID().replaceAll('-', '')}`;
  const cleanups: (() => unknown)[] = [];
  const prepare = engine !== 'pgbouncer';
  let reset: (() => Promise<void>) | undefined;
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
      const db = await connect({ url: t.proxy?.url ?? t.url, entities, prepare, ...more });
      cleanups.push(() => db.close());
      return db;
    },
    /** Those of enum types too. */
    tableNames: () =>
      t.column(
        engine === 'sqlite'
          ? sql`select name from sqlite_schema where type = 'table' and name not like 'sqlite%' order by 1`
          : engine === 'mariadb'
            ? sql`select table_name from information_schema.tables where table_schema = database() and table_type = 'BASE TABLE' order by binary table_name`
            : sql`select tablename::text from pg_tables where schemaname = current_schema() union all select typname from pg_type where typtype = 'e' and pg_type_is_visible(oid) order by 1`,
      ),
    /** Leaves the schema without any table or type. */
    async wipe() {
      if (isPostgres(engine)) {
        const own = sql.identifier((await t.column(sql`select current_schema()::text`))[0] as string);
        await t.db.execute(sql`drop schema ${own} cascade`);
        return void (await t.db.execute(sql`create schema ${own}`));
      }
      const names = (await t.tableNames()) as string[];
      await t.db.schemaPort.withSchemaLock(() =>
        t.db.transaction(async () => {
          await t.db.execute(
            engine === 'sqlite' ? sql`pragma defer_foreign_keys = on` : sql`set foreign_key_checks = 0`,
          );
          for (const name of names)
            await t.db.schemaPort.write([raw(sql`drop table ${sql.identifier(name)}`)]);
          if (engine === 'mariadb') await t.db.execute(sql`set foreign_key_checks = 1`);
        }),
      );
    },
    /** Runs `work` on a pool with other entities, and closes that. */
    async with<T>(more: Partial<ConnectOptions>, work: (db: Database) => Promise<T>) {
      const db = await connect({ url: t.url, entities, prepare, ...more });
      return work(db).finally(() => db.close());
    },
    async empty() {
      if (reset) return reset();
      if (!isPostgres(engine)) return create ? emptyTables(t.db.schemaPort) : undefined;
      const tables = await t.column(USED_TABLES);
      if (tables.length > 0)
        await t.db.execute(sql`truncate ${sql.unsafe(tables.join(', '))} restart identity cascade`);
    },
  };

  beforeAll(async () => {
    if (engine === 'pg-mem') {
      const made = await createTestDatabase({ ...options, entities, engine });
      [t.db, reset] = [made.db, () => made.reset()];
      return void cleanups.push(() => made.close());
    }
    t.url = await makeRoom(engine, cleanups, schema);
    if (engine === 'postgres' || engine === 'pgbouncer') {
      t.proxy = await startProxy(t.url);
      cleanups.push(() => t.proxy.close());
    }
    t.db = await t.connect(options);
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
