import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalidOptions } from '../errors.js';
import { type GlobalOptions, print } from './context.js';
import { filesOf, type TemplateName, TEMPLATES } from './templates.js';

/** The copy that is running, unless that lies in npx's cache. */
function ownSource(version: string): string {
  const root = resolve(fileURLToPath(new URL('../..', import.meta.url)));
  return root.includes('_npx') ? `^${version}` : `file:${root}`;
}

export async function init(
  directory: string,
  template: TemplateName,
  version: string,
  options: GlobalOptions,
): Promise<void> {
  const name = basename(resolve(directory))
    .toLowerCase()
    .replace(/[^a-z\d-]+/g, '-');
  const files = filesOf(template, name, ownSource(version));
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
  const packages = Object.keys(TEMPLATES[template].dependencies);
  const steps = kept.includes('package.json')
    ? [
        'npm pkg set type=module',
        `npm install ${['tsx', ...packages].join(' ')}`,
        'npx tsx --env-file=.env src/main.ts',
      ]
    : ['npm install', 'npm start'];
  print(options, { written, kept }, [
    `Wrote ${written.join(', ')}.`,
    ...(kept.length > 0 ? [`Left as they were: ${kept.join(', ')}.`] : []),
    '',
    'Next:',
    ...[...(directory === '.' ? [] : [`cd ${directory}`]), ...steps].map((step) => `  ${step}`),
  ]);
}
