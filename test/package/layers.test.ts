import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/project.js';

const LAYERS = [
  'util',
  'errors',
  'sql',
  'mapping',
  'criteria',
  'tracking',
  'writes',
  'flush',
  'cache',
  'schema',
  'repository',
  'serialization',
  'session',
  'databases',
  'database',
  'connect',
  'index',
  'browser',
  'strict',
  'integrations',
  'extensions',
  'testing',
  'cli',
];
const SOURCE = join(ROOT, 'src');
const layerOf = (path) =>
  LAYERS.indexOf(
    relative(SOURCE, path)
      .split(sep)[0]
      .replace(/\.[jt]s$/, ''),
  );

const files = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => join(SOURCE, file));

/** Those of types too. */
function importsOf(file: string) {
  let code = readFileSync(file, 'utf8').replace(/^\s*\/\*\*[^]*?\*\//gm, '');
  // The templates of `sluice init` hold their users' code, so only the imports at their top are their own.
  if (dirname(file) === join(SOURCE, 'cli/templates')) code = /^(?:import [^;]*;\s*)*/.exec(code)![0];
  return Array.from(code.matchAll(/(?:from |import ?\(?)'(\.[^'$]+)\.js'/g), ([, target]) =>
    join(dirname(file), `${target}.ts`),
  );
}
const imports = new Map(files.map((file) => [file, importsOf(file)]));

test('each part of the source imports only from the layers before it', () => {
  const pairs = [...imports].flatMap(([file, targets]) => targets.map((target) => [file, target]));
  expect(pairs.length).toBeGreaterThan(files.length);
  expect(pairs.filter(([file, target]) => layerOf(target) < 0 || layerOf(target) > layerOf(file))).toEqual(
    [],
  );
});

test('no files import each other in a circle', () => {
  const circles: string[] = [];
  const visited = new Set<string>();
  const visit = (file: string, path: string[]) => {
    if (path.includes(file))
      circles.push(
        [...path.slice(path.indexOf(file)), file].map((each) => relative(SOURCE, each)).join(' → '),
      );
    if (visited.has(file)) return;
    visited.add(file);
    for (const target of imports.get(file)!) visit(target, [...path, file]);
  };
  for (const file of files) visit(file, []);
  expect(circles).toEqual([]);
});
