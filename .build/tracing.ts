import { ENTRIES } from './entries.js';
import type { Files } from './files.js';

// Tools such as @vercel/nft choose the files of a deployment by following imports. See `src/util/traced-imports.ts`.

const UNBUNDLED_IMPORT = /\bimport\(\s*(\/\* webpackIgnore: true \*\/(?:\s*\/\*.*?\*\/)*)\s*("[^"]+")\s*\)/g;

/** For `require`, Node 20 takes an entry point's ES module, but a tracer takes its CommonJS. This leads the tracer on. */
function leadToModule(path: string): string {
  const entry = path.replace(/\.cjs$/, '');
  if (!Object.hasOwn(ENTRIES, entry)) return '';
  return `\nfunction neverCalled() { return import(/* webpackIgnore: true */ /* @vite-ignore */ "./${entry}.js"); }\n`;
}

/** Hides the name in each import that is not to be bundled. It is the last step, since rolldown would undo it. */
export function showToTracers(files: Files): Files {
  return Object.fromEntries(
    Object.entries(files).map(([path, code]) => [
      path,
      (code + leadToModule(path)).replace(
        UNBUNDLED_IMPORT,
        '(() => { let unbundled = $2; return import($1 unbundled); })()',
      ),
    ]),
  );
}
