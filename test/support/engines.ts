import { randomUUID } from 'node:crypto';
import { cp, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect, sql } from 'sluice-orm';
import { inject, test } from 'vitest';
import { engineFor } from '../../src/databases/open.js';
import { PG_MEM_CAPABILITIES } from '../../src/databases/pg-mem/dialect.js';
import type { Feature } from '../../src/sql/dialect.js';
import { isMissing, startPgBouncer } from './services.js';

export type Engine = 'postgres' | 'pgbouncer' | 'pglite' | 'sqlite' | 'mariadb' | 'pg-mem';

function isThere(engine: Engine) {
  if (engine === 'pglite') return !process.env.WITHOUT_PGLITE;
  return !(engine === 'mariadb' ? isMissing('mariadbd') : engine === 'pgbouncer' && isMissing('pgbouncer'));
}
export const engines = (...wanted: Engine[]) => wanted.filter(isThere);

/** A suite that loops over these is part of the conformance suite. */
export const DATABASES = engines('postgres', 'pglite', 'sqlite', 'mariadb');
/** PGlite takes seconds to open, and runs the same SQL as the server. */
export const DIALECTS = engines('postgres', 'sqlite', 'mariadb');
export const POOLED = engines('pgbouncer');

/** By what the database declares. */
export function supports(engine: Engine, feature: Feature) {
  if (engine === 'pg-mem') return PG_MEM_CAPABILITIES.features[feature];
  return engineFor({ sqlite: 'sqlite::memory:', mariadb: 'mysql://' }[engine as string] ?? 'pglite:')
    .capabilities.features[feature];
}

export const isPostgres = (engine: Engine) => ['postgres', 'pgbouncer', 'pglite'].includes(engine);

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

async function runOn(url: string, statement) {
  const db = await connect({ url, entities: [] });
  await db.execute(statement).finally(() => db.close());
}

/** An empty schema, database or file. Its clean-ups are to be run last first. */
export async function makeRoom(
  engine: Engine,
  cleanups: (() => unknown)[],
  name = `test_${randomUUID().replaceAll('-', '')}`,
) {
  if (engine === 'pglite' || engine === 'sqlite') {
    const directory =
      engine === 'pglite' ? await copyOfPglite() : await mkdtemp(join(tmpdir(), 'sluice-sqlite-'));
    cleanups.push(() => rm(directory, { recursive: true }));
    return engine === 'pglite' ? `pglite:${directory}` : `sqlite:${join(directory, 'data')}`;
  }
  const server = inject(engine === 'mariadb' ? 'mariadbUrl' : 'postgresUrl');
  await runOn(server, sql`create schema ${sql.identifier(name)}`);
  cleanups.push(() =>
    runOn(
      server,
      sql`drop schema ${sql.identifier(name)} ${sql.unsafe(engine === 'mariadb' ? '' : 'cascade')}`,
    ),
  );
  if (engine === 'mariadb') return server.replace(/test$/, name);
  if (engine === 'postgres') return withParameters(server, { search_path: name, application_name: name });
  const bouncer = await startPgBouncer(server, name);
  cleanups.push(() => bouncer.dispose());
  return withParameters(bouncer.url, { application_name: name });
}

/** A test of what a database lacks, or of PostgreSQL's own SQL, does not exist on the others. So any skip is a fault. */
export const testIf = (applies: boolean) =>
  applies ? test : (Object.assign(() => {}, { each: () => () => {} }) as unknown as typeof test);
