import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './project.js';

/** The README and every page of the manual, as paths from the root. */
export const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.md') && !path.includes('node_modules'))
    .map((path) => `docs/${path.replaceAll('\\', '/')}`),
];
