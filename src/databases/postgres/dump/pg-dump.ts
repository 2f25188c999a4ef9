import { execFile } from 'node:child_process';
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { invalidOptions, MigrationError, quote } from '../../../errors.js';
import type { Settings } from '../session-settings.js';
import { type ClientLogin, environmentFor } from './environment.js';

const execute = promisify(execFile);

/** Where Debian, Red Hat, Homebrew and Windows keep versions that are not on the PATH. */
const INSTALLATIONS: readonly [parent: string, folder: RegExp][] = [
  ['/usr/lib/postgresql', /^\d/],
  ['/usr', /^pgsql-/],
  ['/opt/homebrew/opt', /^(?:libpq|postgresql)/],
  ['/usr/local/opt', /^(?:libpq|postgresql)/],
  ['C:\\Program Files\\PostgreSQL', /^\d/],
];

async function installedPrograms(): Promise<string[]> {
  const found = INSTALLATIONS.map(async ([parent, folder]) =>
    (await readdir(parent).catch(() => []))
      .filter((name) => folder.test(name))
      .map((name) => join(parent, name, 'bin', 'pg_dump')),
  );
  return ['pg_dump', ...(await Promise.all(found)).flat()];
}

async function versionOf(program: string): Promise<number | undefined> {
  const { stdout } = await execute(program, ['--version']).catch(() => ({ stdout: '' }));
  const major = /^pg_dump \(.*?\) (\d+)/.exec(stdout)?.[1];
  return major === undefined ? undefined : Number(major);
}

/** An older one refuses the server, and a newer one may write what the server cannot read, so the nearest is best. */
export async function findPgDump(server: number, named: string | undefined): Promise<string> {
  const programs = named === undefined ? await installedPrograms() : [named];
  const versions = await Promise.all(programs.map(versionOf));
  const known = versions.filter((version) => version !== undefined);
  const best = Math.min(...known.filter((version) => version >= server));
  if (best !== Infinity) return programs[versions.indexOf(best)];
  const none = named === undefined ? 'none was found' : `${quote(named)} does not run as one`;
  const older = `${named === undefined ? 'the newest here' : quote(named)} is version ${Math.max(...known)}`;
  throw invalidOptions(
    `A baseline of this server needs pg_dump ${server} or later, and ${known.length > 0 ? older : none}. ` +
      `Install it, as with apt install postgresql-client-${server} or brew install libpq, or give its path as pgDump (--pg-dump).`,
  );
}

function failed(cause: unknown, password: string | undefined): MigrationError {
  // The error itself is left out: it holds all that was dumped.
  const { stderr, code, signal } = cause as { stderr?: string; code?: unknown; signal?: string };
  const words =
    stderr?.trim().replace(/(LOCK TABLE .{200}).+/, '$1…') || `It ended with ${signal ?? String(code)}.`;
  const remedy = /permission denied/.test(words)
    ? 'Connect as a role that may read every table, or choose schemas (--schema).'
    : 'Check that it can reach the server itself, and not only through a pooler.';
  return new MigrationError(
    'MIGRATION_FAILED',
    `pg_dump failed, and no baseline was written. ${remedy}\n${password ? words.replaceAll(password, '…') : words}`,
  );
}

/** Gives the script that pg_dump writes, without what is meant for psql. */
export async function runPgDump(
  program: string,
  flags: readonly string[],
  login: ClientLogin,
  settings: Settings,
): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'sluice-dump-'));
  try {
    const env = await environmentFor(login, settings, folder);
    const { stdout } = await execute(program, ['--no-password', '--encoding=UTF8', ...flags], {
      env,
      maxBuffer: Infinity,
    }).catch((cause: unknown) => Promise.reject(failed(cause, env.PGPASSWORD)));
    // On Windows it adds a carriage return to every line feed.
    const script = stdout.startsWith('--\r\n') ? stdout.replaceAll('\r\n', '\n') : stdout;
    const key = /^(?:--.*\n|\n)*\\restrict (\w+)\n/.exec(script)?.[1];
    return key ? script.replace(new RegExp(`^\\\\(?:un)?restrict ${key}$`, 'gm'), '') : script;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
