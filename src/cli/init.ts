import { existsSync, readFileSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalidOptions } from '../errors.js';
import { type GlobalOptions, print } from './context.js';
import { type DatabaseName, urlOf } from './templates/databases.js';
import { TEMPLATES } from './templates/index.js';
import { editsFor, filesOf, installsFor } from './templates/setup.js';
import type { Project } from './templates/template.js';

export interface Choices {
  readonly template: keyof typeof TEMPLATES;
  readonly database: DatabaseName;
}

/** Where the running copy came from: as the project that installed it says, or the checkout itself. */
function ownSource(version: string): string {
  const root = resolve(fileURLToPath(new URL('../..', import.meta.url)));
  if (basename(dirname(root)) !== 'node_modules') return `file:${root}`;
  const project = resolve(root, '../..');
  const manifest = join(project, 'package.json');
  const { dependencies, devDependencies } = (
    existsSync(manifest) ? JSON.parse(readFileSync(manifest, 'utf8')) : {}
  ) as Record<string, Record<string, string> | undefined>;
  const source = { ...devDependencies, ...dependencies }['sluice-orm'] ?? `^${version}`;
  return source.startsWith('file:') ? `file:${resolve(project, source.slice('file:'.length))}` : source;
}

function projectIn(directory: string, database: DatabaseName): Project {
  const name = basename(resolve(directory))
    .toLowerCase()
    .replace(/[^a-z\d-]+/g, '-');
  const has = (path: string): boolean => existsSync(join(directory, path));
  return {
    name,
    database,
    url: urlOf(database, name),
    isNew: !has('package.json'),
    has,
    read: (path) => (has(path) ? readFileSync(join(directory, path), 'utf8') : undefined),
  };
}

export async function init(
  directory: string,
  { template, database }: Choices,
  version: string,
  options: GlobalOptions,
): Promise<void> {
  const project = projectIn(directory, database);
  const plan = TEMPLATES[template](project);
  const source = ownSource(version);
  const files = filesOf(project, plan, source);
  const kept = Object.keys(files).filter(project.has);
  const clash = kept.find((file) => /\.tsx?$/.test(file));
  if (clash)
    throw invalidOptions(
      `${join(directory, clash)} exists already, so nothing was written. Move that file, or choose another folder.`,
    );
  const edits = editsFor(project, plan);
  const commands = [
    ...(directory === '.' ? [] : [`cd ${directory}`]),
    ...installsFor(project, plan, source),
    ...plan.commands,
  ];
  const written = Object.keys(files).filter((file) => !kept.includes(file));
  for (const file of written) {
    await mkdir(dirname(join(directory, file)), { recursive: true });
    await writeFile(join(directory, file), files[file], { flag: 'wx' });
  }
  const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`.trimEnd());
  print(options, { written, kept, edits, commands }, [
    `Wrote ${written.join(', ')}.`,
    ...(kept.length > 0 ? [`Left as they were: ${kept.join(', ')}.`] : []),
    ...edits.flatMap(({ file, action, lines }) => ['', `In ${file}, ${action}:`, ...indented(lines)]),
    '',
    'Next:',
    ...indented(commands),
  ]);
}
