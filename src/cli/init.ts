import { existsSync, readFileSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalidOptions } from '../errors.js';
import { type GlobalOptions, print } from './context.js';
import { type Choices, DATABASES, filesOf, TEMPLATES, urlOf } from './templates.js';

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

export async function init(
  directory: string,
  choices: Choices,
  version: string,
  options: GlobalOptions,
): Promise<void> {
  const name = basename(resolve(directory))
    .toLowerCase()
    .replace(/[^a-z\d-]+/g, '-');
  const files = filesOf(choices, name, ownSource(version));
  const kept = Object.keys(files).filter((file) => existsSync(join(directory, file)));
  const clash = kept.find((file) => file.endsWith('.ts'));
  if (clash)
    throw invalidOptions(
      `${join(directory, clash)} exists already, so nothing was written. Choose another folder.`,
    );
  const written = Object.keys(files).filter((file) => !kept.includes(file));
  for (const file of written) {
    await mkdir(dirname(join(directory, file)), { recursive: true });
    await writeFile(join(directory, file), files[file], { flag: 'wx' });
  }
  const { isServer, dependencies: driver } = DATABASES[choices.database];
  const packages = [
    ...Object.keys(TEMPLATES[choices.template].dependencies),
    ...Object.entries(driver).map(([each, range]) => `${each}@${/\d+/.exec(range)![0]}`),
  ];
  const needsUrl = isServer || (kept.includes('.env') && choices.database !== 'pglite');
  const steps = kept.includes('package.json')
    ? [
        'npm pkg set type=module',
        `npm install ${['tsx', ...packages].join(' ')}`,
        `npm install --save-dev ${['typescript', '@types/node', ...Object.keys(TEMPLATES[choices.template].types)].join(' ')}`,
        'npx tsx --env-file=.env src/main.ts',
      ]
    : ['npm install', 'npm start'];
  print(options, { written, kept }, [
    `Wrote ${written.join(', ')}.`,
    ...(kept.length > 0 ? [`Left as they were: ${kept.join(', ')}.`] : []),
    ...(needsUrl
      ? [`Check that DATABASE_URL in .env names your database, as in ${urlOf(choices, name)}`]
      : []),
    '',
    'Next:',
    ...[...(directory === '.' ? [] : [`cd ${directory}`]), ...steps].map((step) => `  ${step}`),
  ]);
}
