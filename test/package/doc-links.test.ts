import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { PAGES } from '../support/pages.js';
import { ROOT } from '../support/project.js';

const proseOf = (path) => readFileSync(path, 'utf8').replace(/^```[^]*?^```/gm, '');

/** As GitHub makes them of headings. */
const anchorsOf = (path) =>
  Array.from(proseOf(path).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\d _-]/gu, '')
      .replaceAll(' ', '-'),
  );

const links = PAGES.flatMap((page) =>
  Array.from(
    proseOf(join(ROOT, page)).matchAll(/\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]+))?\)/g),
    ([, path, anchor]) => ({
      page,
      file: join(ROOT, path ? join(dirname(page), path) : page),
      anchor,
    }),
  ),
);

test('every link in the docs leads to a file, and to a heading in it', () => {
  expect(links.length).toBeGreaterThan(PAGES.length);
  expect(
    links.filter(({ file, anchor }) => !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor))),
  ).toEqual([]);
});

test('the index of the manual lists every page', () => {
  const listed = links.filter(({ page }) => page === 'docs/README.md').map(({ file }) => file);
  expect(PAGES.filter((page) => !page.endsWith('README.md') && !listed.includes(join(ROOT, page)))).toEqual(
    [],
  );
});
