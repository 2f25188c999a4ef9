// A database of the test's own, reached through the bare drivers.
import { randomUUID } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { createConnection } from 'mysql2/promise';
import postgres from 'postgres';
import { inject } from 'vitest';
import { withParameters } from '../engines.js';
import type { Dialect } from './tables.js';

export interface Result {
  readonly rows: any[];
  /** The rows written, by the driver's word. */
  readonly count: number;
}
export type Query = (text: string) => Promise<Result>;

export interface Access {
  /** Sees every row. */
  readonly owner: Query;
  /** Has the rights that Sluice has. */
  readonly application: Query;
}

export interface Server {
  readonly role: string;
  readonly owner: Query;
  /** Leaves an empty database, and gives the URLs of its owner and of the role. */
  wipe(): Promise<{ owner: string; role: string }>;
  /** Runs `work` in a transaction that outlives failed statements, and rolls that back. */
  tryOut<T>(as: 'owner' | 'role', work: (access: Access) => Promise<T>): Promise<T>;
  close(): Promise<void>;
}

export const READ_EVERYTHING = 'select * from everything order by marker';

const freshName = () => `foreign_${randomUUID().slice(0, 8)}`;

async function rolledBack<T>(query: Query, work: () => Promise<T>) {
  await query('begin');
  return work().finally(() => query('rollback'));
}

async function openPostgres(): Promise<Server> {
  // An extension belongs to a whole database, so a schema in the shared one would not do.
  const name = freshName();
  const options = { max: 1, onnotice() {} };
  const admin = postgres(inject('postgresUrl'), options);
  await admin.unsafe(`create database ${name}`);
  await admin.unsafe(`create role ${name}; alter database ${name} set search_path = app, public`);
  const url = Object.assign(new URL(inject('postgresUrl')), { pathname: name }).href;
  const client = postgres(url, options);
  const owner: Query = async (text) => {
    // This one is read after each statement, and takes longer to plan than to run.
    const rows = await (text === READ_EVERYTHING
      ? client.unsafe(text, [], { prepare: true, simple: false } as object)
      : client.unsafe(text));
    return { rows, count: rows.count };
  };
  await owner('create extension citext schema public');

  const guarded = async (as: 'owner' | 'role', text: string) => {
    const texts =
      as === 'role'
        ? [`savepoint attempt; set local role ${name}`, text, 'reset role']
        : ['savepoint attempt', text];
    try {
      const [, result] = await Promise.all(texts.map(owner));
      return result;
    } catch (error) {
      await owner('rollback to attempt');
      throw error;
    }
  };
  return {
    role: name,
    owner,
    async wipe() {
      await owner(
        `drop schema if exists app cascade; create schema app; grant usage on schema app to ${name}`,
      );
      return { owner: url, role: withParameters(url, { options: `-crole=${name}` }) };
    },
    tryOut: (as, work) => rolledBack(owner, () => work({ owner, application: (text) => guarded(as, text) })),
    async close() {
      await client.end();
      await admin.unsafe(`drop database ${name} with (force)`);
      await admin.unsafe(`drop role ${name}`);
      await admin.end();
    },
  };
}

async function openSqlite(): Promise<Server> {
  const directory = await mkdtemp(join(tmpdir(), 'sluice-sqlite-'));
  const file = join(directory, 'data');
  let client: Sqlite.Database | undefined;
  const owner: Query = async (text) => {
    const statement = client!.prepare(text);
    return statement.reader
      ? { rows: statement.all(), count: 0 }
      : { rows: [], count: statement.run().changes };
  };
  return {
    role: '',
    owner,
    async wipe() {
      client?.close();
      await rm(file, { force: true });
      client = new Sqlite(file);
      client.exec('pragma journal_mode = wal; pragma synchronous = off; pragma foreign_keys = on');
      return { owner: `sqlite:${file}`, role: '' };
    },
    tryOut: (_, work) => rolledBack(owner, () => work({ owner, application: owner })),
    async close() {
      client?.close();
      await rm(directory, { recursive: true });
    },
  };
}

async function connectToMariaDb(url: string) {
  const client = await createConnection({ uri: url, trace: false });
  const query: Query = async (text) => {
    const [result]: any[] = await client.query(text);
    return Array.isArray(result) ? { rows: result, count: 0 } : { rows: [], count: result.affectedRows };
  };
  return { query, close: () => client.end() };
}

async function openMariaDb(): Promise<Server> {
  const name = freshName();
  const user = `${name}@localhost`;
  const url = inject('mariadbUrl').replace(/test$/, name);
  const roleUrl = Object.assign(new URL(url), { username: name }).href;
  const admin = await connectToMariaDb(inject('mariadbUrl'));
  const owner = admin.query;
  let limited: typeof admin | undefined;
  async function dropAll() {
    await limited?.close();
    limited = undefined;
    await owner(`drop database if exists ${name}`);
    await owner(`drop user if exists ${user}`);
  }
  return {
    role: user,
    owner,
    async wipe() {
      await dropAll();
      await owner(`create database ${name} character set utf8mb4 collate utf8mb4_nopad_bin`);
      await owner(`create user ${user}`);
      await owner(`use ${name}`);
      return { owner: url, role: roleUrl };
    },
    async tryOut(as, work) {
      // A connection cannot give up rights. The user's own reads every row through `everything`, a view of the owner's.
      const { query } = as === 'role' ? (limited ??= await connectToMariaDb(roleUrl)) : admin;
      return rolledBack(query, () => work({ owner: query, application: query }));
    },
    async close() {
      await dropAll();
      await admin.close();
    },
  };
}

export const openServer = (dialect: Dialect) =>
  ({ postgres: openPostgres, sqlite: openSqlite, mariadb: openMariaDb })[dialect]();
