import { cp, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { inject } from 'vitest';
import { folderIn, ROOT } from '../../support/project.js';
import { emptyProject, npmInstall } from './projects.js';

// The two programs that each toolchain must run: `start`, the README's quick start on PGlite, and `main`, on PostgreSQL.

export const QUICK_START = /```ts\n([^]*?)```/.exec(await readFile(join(ROOT, 'README.md'), 'utf8'))![1];
export const OUTPUTS = { start: 'updated: 1', main: '{"bio":"Wrote Notes","version":2,"titles":["Notes"]}' };

export const LEGACY = { experimentalDecorators: true };

/** CommonJS has no top-level await. */
const inFunction = (source) => `${source.replace(/^const db = /m, 'void (async () => {\n$&')}})();\n`;

/** A folder of the project with both programs, and these compiler options. */
export async function programsIn(project: string, name: string, options: object, type?: string) {
  const cwd = await folderIn(project, name, options, type);
  await cp(join(ROOT, 'test/package/app'), cwd, { recursive: true });
  await writeFile(join(cwd, 'start.ts'), type ? inFunction(QUICK_START) : QUICK_START);
  return cwd;
}

/** An empty project outside the checkout, with the tarball and these packages installed. */
export async function projectWith(name: string, packages: string[] = []) {
  const folder = await emptyProject(name);
  await npmInstall(folder, [inject('tarball'), ...packages]);
  return folder;
}

export const asName = (title: string) => title.replace(/\W+/g, '_').toLowerCase();
