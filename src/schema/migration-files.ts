import { createHash } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MigrationError, quote } from '../errors.js';
import { refuseInWorker } from '../errors/workers.js';
import type { QualifiedName } from '../sql/types.js';
import { ONLINE_DIRECTIVES, ONLINE_LINE, type OnlineScript, parseOnline } from './online/script.js';
import type { SchemaPort } from './port.js';
import { changeOf } from './changes.js';
import type { SchemaStep } from './steps.js';
import { written } from './statement-text.js';
import { decodeUnicode } from './text-files.js';

const FILE_NAME = /^(\d+[_-].*)\.(sql|[cm]?[jt]s)$/i;
const DIRECTIVE = /^[ \t]*--[ \t]*sluice:(\S*)[ \t]*(.*)$/gim;
export const LOSES_DATA = '-- sluice:loses-data';

export interface MigrationFile {
  /** Without the extension. */
  readonly name: string;
  readonly path: string;
  readonly checksum: string;
  /** Unset for one that is code. */
  readonly script: Script | undefined;
}

interface Script {
  readonly up: string;
  readonly down: string | undefined;
  readonly inTransaction: boolean;
  readonly downLosesData: boolean;
  /** Set for one that runs step by step. */
  readonly online: OnlineScript | undefined;
  /** The tables that entities mapped when it was generated. */
  readonly tables: readonly QualifiedName[] | undefined;
}

function malformed(path: string, problem: string): MigrationError {
  return new MigrationError('MIGRATION_FAILED', `${path} ${problem}.`);
}

function readTables(path: string, json: string): QualifiedName[] {
  try {
    return (JSON.parse(json) as string[][]).map((parts) => ({ schema: parts.at(-2), name: parts.at(-1)! }));
  } catch {
    throw malformed(path, 'has a damaged sluice:tables line. Restore it, or delete that line');
  }
}

function parseScript(path: string, text: string): Script {
  const found = [...text.matchAll(DIRECTIVE)].map((match) => ({
    name: match[1].toLowerCase(),
    argument: match[2],
    at: match.index,
  }));
  const stray = found.find(
    ({ name }) =>
      !['up', 'down', 'no-transaction', 'loses-data', 'tables', ...ONLINE_DIRECTIVES].includes(name),
  );
  if (stray)
    throw malformed(
      path,
      `has the unknown line ${quote(`-- sluice:${stray.name}`)}. Use up, down or no-transaction`,
    );
  const [ups, downs, tables] = ['up', 'down', 'tables'].map((wanted) =>
    found.filter(({ name }) => name === wanted),
  );
  const [up, down] = [ups[0], downs.at(0)];
  if (
    ups.length !== 1 ||
    downs.length > 1 ||
    (down && down.at < up.at) ||
    /^[ \t]*(?!--)\S/m.test(text.slice(0, up.at))
  )
    throw malformed(
      path,
      'needs one line "-- sluice:up" before its statements, and may have one "-- sluice:down" after them',
    );
  return {
    up: text.slice(up.at, down?.at),
    down: down && text.slice(down.at),
    inTransaction: !found.some(({ name }) => name === 'no-transaction'),
    downLosesData: found.some(({ name, at }) => name === 'loses-data' && down !== undefined && at > down.at),
    online: parseOnline(path, text, found),
    tables: tables.length > 0 ? readTables(path, tables[0].argument) : undefined,
  };
}

export function compareNames(a: string, b: string): number {
  const [x, y] = [a, b].map((name) => BigInt(/^\d*/.exec(name)![0]));
  return x === y ? (a < b ? -1 : Number(a > b)) : x < y ? -1 : 1;
}

async function readMigration(directory: string, file: string): Promise<MigrationFile> {
  const path = join(directory, file);
  const match = FILE_NAME.exec(file);
  if (!match)
    throw malformed(
      path,
      'has no place in the order. Start its name with a number, as in 20250131120000_add_users.sql',
    );
  const text = decodeUnicode(await readFile(path));
  if (text === undefined) throw malformed(path, 'is neither UTF-8 nor UTF-16. Save it as UTF-8');
  const script = match[2].toLowerCase() === 'sql' ? parseScript(path, text) : undefined;
  // Of a script only the way up counts, so that the way down can still be mended.
  const checksum = createHash('sha256')
    .update((script?.up ?? text).trim())
    .digest('hex');
  return { name: match[1], path, checksum, script };
}

/** In the order in which they run. */
export async function readMigrationFiles(directory: string): Promise<MigrationFile[]> {
  // A Worker has a file system without the project's files, so it would find nothing to run.
  refuseInWorker('Migration files', 'Run sluice migrate up from your machine or from CI, before you deploy');
  const names = await readdir(directory).catch((error: NodeJS.ErrnoException) =>
    error.code === 'ENOENT' ? [] : Promise.reject(error),
  );
  const own = names.filter(
    (name) => /^[^._].*\.(?:sql|[cm]?[jt]s)$/i.test(name) && !/\.d\.[cm]?ts$/.test(name),
  );
  const files = (await Promise.all(own.map((name) => readMigration(directory, name)))).sort((a, b) =>
    compareNames(a.name, b.name),
  );
  const twin = files.find(({ name }, i) => name === files[i - 1]?.name);
  if (twin) throw malformed(twin.path, 'has the same name as another migration. Keep one of the two');
  return files;
}

/** Names may hold anything, and must not get out of a comment. */
export function comment(text: string): string {
  return `-- ${text.replace(/[\p{Cc}\u2028\u2029]/gu, ' ')}`;
}

function section(
  { dialect }: SchemaPort,
  lines: readonly (string | false | undefined)[],
  statements: readonly string[],
): string[] {
  return statements.length === 0
    ? []
    : [[...lines.filter(Boolean), ...statements.map((each) => written(each, dialect))].join('\n')];
}

export function tablesLine(port: SchemaPort): string {
  const tables = port.model.types.map(({ table: { schema, name } }) =>
    schema === undefined ? [name] : [schema, name],
  );
  return `-- sluice:tables ${JSON.stringify(tables)}`;
}

export function writeScript(port: SchemaPort, steps: readonly SchemaStep[]): string {
  const changes = steps.map((step) => ({ ...changeOf(port, step), undoLoses: step.undoLoses }));
  return `${[
    tablesLine(port),
    '-- sluice:up',
    ...changes.flatMap((each) =>
      section(
        port,
        [
          comment(each.description),
          each.losesData && LOSES_DATA,
          each.locksLong && '-- Blocks writes for a time that grows with the table.',
        ],
        each.sql,
      ),
    ),
    '-- sluice:down',
    ...changes
      .toReversed()
      .flatMap((each) =>
        section(
          port,
          [
            comment(`Undo: ${each.description}`),
            each.undoLoses && LOSES_DATA,
            each.losesData && '-- Values that were lost do not come back.',
          ],
          each.undo,
        ),
      ),
  ].join('\n\n')}\n`;
}

const CODE_TEMPLATE = `import { type Session, sql } from 'sluice-orm';

export async function up(session: Session): Promise<void> {
  await session.execute(sql\`select 1\`);
}

export async function down(session: Session): Promise<void> {
  await session.execute(sql\`select 1\`);
}
`;

/** A migration to fill in by hand. */
export function templateFor(language: 'sql' | 'ts', online: boolean): string {
  if (language === 'ts') return CODE_TEMPLATE;
  return online
    ? `${ONLINE_LINE}\n\n-- sluice:up\n\n-- sluice:step\n\n-- sluice:down\n\n-- sluice:step\n`
    : '-- sluice:up\n\n-- sluice:down\n';
}
