import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { connect, type ConnectOptions, type Database } from 'sluice-orm';
import { inject, onTestFinished } from 'vitest';
import { DIALECTS, type Engine } from './engines.js';
import { isMissing, pathOf } from './services.js';

/** The databases whose own tools are there to run scripts and dump schemas. */
export const DUMPED = DIALECTS.filter((engine) => engine !== 'postgres' || !isMissing('pg_ctl'));

function tool(program: string, args: string[], input = '') {
  return new Promise<string>((resolve, reject) => {
    execFile(pathOf(program)!, args, { maxBuffer: 2 ** 28 }, (failure, out, error) =>
      failure ? reject(new Error(`${program}: ${error}`)) : resolve(out),
    ).stdin!.end(input || undefined);
  });
}

async function onPostgres(name: string) {
  const server = inject('installedPostgresUrl');
  const url = server.replace(/postgres$/, name);
  const psql = (where, script) => tool('psql', ['-qXAt', '-F\t', '-v', 'ON_ERROR_STOP=1', where], script);
  await psql(server, `create database ${name}`);
  return {
    url,
    run: (script: string) => psql(url, script),
    dump: async () =>
      (await tool('pg_dump', ['--schema-only', '--exclude-table=*.*sluice_migrations', url])).replace(
        /^(?:--.*|\\(?:un)?restrict .*|)\n/gm,
        '',
      ),
    drop: () => psql(server, `drop database ${name} with (force)`),
  };
}

async function onMariaDb(name: string) {
  const server = inject('mariadbUrl');
  const login = ['--no-defaults', '-h127.0.0.1', `-P${new URL(server).port}`, '-uroot'];
  const client = (database, script) =>
    tool('mariadb', [...login, '-N', '--default-character-set=utf8mb4', database], script);
  await client('test', `create database ${name} character set utf8mb4`);
  const options = ['-d', '--routines', '--events', '--compact', `--ignore-table=${name}.sluice_migrations`];
  return {
    url: server.replace(/test$/, name),
    run: (script: string) => client(name, script),
    dump: async () =>
      (await tool('mariadb-dump', [...login, ...options, name])).replace(/ AUTO_INCREMENT=\d+/g, ''),
    drop: () => client('test', `drop database ${name}`),
  };
}

async function onSqlite() {
  const directory = await mkdtemp(join(tmpdir(), 'sluice-sqlite-'));
  const path = join(directory, 'data');
  const run = async (script: string) => {
    const file = new Sqlite(path);
    try {
      if (!/^\s*select\b/i.test(script)) return file.exec(script) && '';
      const rows = file.prepare(script).raw().all() as unknown[][];
      return rows.map((row) => `${row.join('\t')}\n`).join('');
    } finally {
      file.close();
    }
  };
  return {
    url: `sqlite:${path}`,
    run,
    dump: () =>
      run(`select sql from sqlite_schema where sql is not null and name not glob 'sqlite_*'
        and tbl_name <> 'sluice_migrations' order by tbl_name, type, name`),
    drop: () => rm(directory, { recursive: true }),
  };
}

/**
 * An empty database until the test ends. `run` gives a script to the database's own client, and answers with a line
 * for each row; `dump` is its own account of the schema, without the ledger. Neither goes through Sluice.
 */
export async function dumpableDatabase(engine: Engine, script?: string) {
  const name = `test_${randomUUID().replaceAll('-', '')}`;
  const open = { postgres: onPostgres, mariadb: onMariaDb, sqlite: onSqlite }[engine as string]!;
  const { url, run, dump, drop } = await open(name);
  const migrations = join(inject('projectDirectory'), name);
  onTestFinished(async () => void (await drop()));
  if (script) await run(script);
  return {
    url,
    run,
    dump,
    migrations,
    /** Runs `work` on a pool of its own. */
    async with<T>(options: ConnectOptions, work: (db: Database) => Promise<T>) {
      const db = await connect({ url, migrations, ...options });
      return work(db).finally(() => db.close());
    },
  };
}
