import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './project.js';

/** The README and every page of the manual, as paths from the root. */
export const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.md') && !path.includes('node_modules'))
    .map((path) => `docs/${path.replaceAll('\\', '/')}`),
];

/** The pages whose samples build on each other, so that together they are one module. */
export const RECIPES = ['counts-and-flags', 'find-or-create', 'jobs', 'reports'].map(
  (name) => `docs/how-to/${name}.md`,
);

/** A page's blocks of code. The line that opens a block has its language, and perhaps a note. */
export const fencesOf = (page: string) =>
  Array.from(
    readFileSync(join(ROOT, page), 'utf8').matchAll(/^```(\w+) ?(.*)\n([^]*?)^```$/gm),
    ([, language, note, code]) => ({ language, note, code }),
  );

export const moduleOf = (page: string) =>
  fencesOf(page)
    .flatMap(({ language, code }) => (language === 'ts' ? code : []))
    .join('\n');
