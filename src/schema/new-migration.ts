import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describeSetting, invalidOptions } from '../errors.js';
import { type MigrationFile, templateFor, writeScript } from './migration-files.js';
import { onlineDialect } from './online/progress.js';
import { writeOnlineScript } from './online/write.js';
import type { SchemaPort } from './port.js';
import type { SchemaStep } from './steps.js';

/** What sort of file is asked for. */
interface FileForm {
  readonly empty: 'sql' | 'ts' | undefined;
  readonly online: boolean;
}

export function checkForm(port: SchemaPort, { empty, online }: FileForm): void {
  if (typeof online !== 'boolean')
    throw invalidOptions(`online must be true or false, not ${describeSetting(online)}.`);
  if (online) onlineDialect(port);
  if (online && empty === 'ts')
    throw invalidOptions(
      "An online migration is SQL. Use empty: 'sql' (--empty) for one to fill in by hand.",
    );
}

export async function textOf(
  port: SchemaPort,
  steps: readonly SchemaStep[],
  { empty, online }: FileForm,
): Promise<string> {
  return empty ? templateFor(empty, online) : (online ? writeOnlineScript : writeScript)(port, steps);
}

export function slugOf(name: string): string {
  const slug = String(name)
    .toLowerCase()
    .replace(/[^\p{L}\d]+/gu, '_')
    .replace(/^_|_$/g, '');
  if (typeof name !== 'string' || slug === '' || slug.length > 100)
    throw invalidOptions("A migration needs a name of up to 100 letters, such as 'add users'.");
  return slug;
}

/** Writes a file that comes after `files`, whatever the clocks of those who wrote them said, and gives its path. */
export async function writeMigration(
  directory: string,
  files: readonly MigrationFile[],
  ending: string,
  text: string,
): Promise<string> {
  const [now, last] = [
    new Date().toISOString().replace(/\D/g, '').slice(0, 14),
    /^\d+/.exec(files.at(-1)?.name ?? '0')![0],
  ].map(BigInt);
  const path = join(directory, `${now > last ? now : last + 1n}_${ending}`);
  await mkdir(directory, { recursive: true });
  await writeFile(path, text, { flag: 'wx' });
  return path;
}
