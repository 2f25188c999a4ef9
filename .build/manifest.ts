import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BROWSER_ENTRIES, ENTRIES } from './entries.js';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
const PATH = join(ROOT, 'package.json');

export const manifest = JSON.parse(await readFile(PATH, 'utf8')) as {
  version: string;
  dependencies: Record<string, string>;
  optionalDependencies: Record<string, string>;
  peerDependencies: Record<string, string>;
};

/** Node and bundlers get the ES module for `require` too. CommonJS is for loaders that cannot take one, such as Jest. */
function conditionsOf(entry: string): object {
  const module = `./dist/${entry}.js`;
  // Test runners with jsdom ask for `browser` too, and must be able to connect. Only bundlers ask for `module`.
  const bundled = BROWSER_ENTRIES.includes(entry)
    ? { workerd: module, node: module, browser: `./dist/browser/${entry}.js`, default: module }
    : module;
  return { module: bundled, 'module-sync': module, import: module, default: `./dist/${entry}.cjs` };
}

/** The fields of package.json that follow from the list of entry points. */
export function entryFields(): object {
  const others = Object.keys(ENTRIES).filter((entry) => entry !== 'index');
  return {
    exports: {
      '.': conditionsOf('index'),
      ...Object.fromEntries(others.map((entry) => [`./${entry}`, conditionsOf(entry)])),
      './package.json': './package.json',
    },
    typesVersions: { '*': Object.fromEntries(others.map((entry) => [entry, [`./dist/${entry}.d.cts`]])) },
  };
}

export async function updateManifest(): Promise<void> {
  const [before, after] = [manifest, { ...manifest, ...entryFields() }].map((each) =>
    JSON.stringify(each, null, 2),
  );
  if (after !== before) await writeFile(PATH, `${after}\n`);
}
