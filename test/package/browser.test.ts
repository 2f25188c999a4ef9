import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as main from 'sluice-orm';
import { expect, inject, test } from 'vitest';

const BUILT = join(inject('projectDirectory'), 'node_modules/sluice-orm/dist/browser');

test('the build for browsers uses no module or global of Node', () => {
  const files = readdirSync(BUILT, { recursive: true, encoding: 'utf8' }).filter((file) =>
    file.endsWith('.js'),
  );
  const matches = (pattern: RegExp) =>
    files.flatMap((file) => {
      const code = readFileSync(join(BUILT, file), 'utf8').replace(/^\s*\/\/.*|^\s*\/\*[^]*?\*\//gm, '');
      return Array.from(code.matchAll(pattern), ([, name]) => `${file}: ${name}`);
    });
  expect(matches(/(?:^(?:import|export)\b.*?|\bimport\()"([^."][^"]*)"(?:;$|\))/gm)).toEqual([
    'mapping/declarations.js: reflect-metadata',
  ]);
  expect(matches(/(?<![\w.$"'`])((?:Buffer|process|global)\.\w|(?:require|setImmediate)\()/g)).toEqual([]);
});

test('the build for browsers has every name of the main entry point, and says which need a server', async () => {
  const browser = await import(join(BUILT, 'index.js'));
  expect(Object.keys(browser).sort()).toEqual(Object.keys(main).sort());
  await expect(browser.connect({})).rejects.toThrow(/^connect\(\) needs a server/);
  for (const name of ['Database', 'Session', 'Repository'])
    expect(() => new (class extends browser[name] {})()).toThrow(browser.UnsupportedError);
});
