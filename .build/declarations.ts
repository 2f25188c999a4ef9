import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ENTRIES } from './entries.js';
import { writeFiles } from './files.js';
import { ROOT } from './manifest.js';

/** What programs add to with `declare module 'sluice-orm'`. */
const AUGMENTED = [
  'ColumnOptions',
  'ConnectOptions',
  'Database',
  'Query<T, P, C>',
  'Repository<T>',
  'Session',
  'SessionContext',
  'SessionOptions',
  'TransactionOptions',
];

/**
 * The compiler copies a re-exported type when it is first augmented, once for each format, so that the additions of an
 * ES module would hide those of CommonJS. After this empty augmentation, all of them go into one copy.
 */
const PRIMER = `declare module './index.cjs' {\n${AUGMENTED.map((name) => `  interface ${name} {}\n`).join('')}}\n`;

/**
 * There is one set of declarations, so that a class is the same type to an ES module and to CommonJS.
 * The set counts as CommonJS, which both may import, and each entry point of either format re-exports from it.
 */
export async function writeDeclarations(folder: string): Promise<void> {
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  const args = [tsc, '-p', ROOT, '--emitDeclarationOnly', '--outDir', join(folder, 'types')];
  await promisify(execFile)(process.execPath, args).catch((error: Error & { stdout: string }) => {
    throw new Error(`The source does not compile.\n${error.stdout || error.message}`);
  });
  const entries = Object.entries(ENTRIES).flatMap(([entry, source]) => [
    [`${entry}.d.cts`, `export * from './types/${source}.js';\n${entry === 'index' ? PRIMER : ''}`],
    [`${entry}.d.ts`, `export * from './${entry}.cjs';\n`],
  ]);
  await writeFiles(folder, {
    'types/package.json': '{ "type": "commonjs" }\n',
    ...Object.fromEntries(entries),
  });
}
