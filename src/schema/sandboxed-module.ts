import Module from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import type * as Esbuild from 'esbuild';
import { MigrationError } from '../errors.js';
import { hostGlobal, hostRequire, resolveOnHost } from '../util/host.js';

// Jest has no `import()` without a flag, and its `require` takes no ES module. Loading a migration outside the sandbox
// would give it second copies of Sluice and of the entities, and leave a loader in place for all later test files.
// So the file is compiled to CommonJS here, and what it imports comes from the sandbox's `require`.

const ALWAYS_ES_MODULE = /\.m[jt]s$/;

/** Takes in only the files that the sandbox could not load. */
const leaveToSandbox: Esbuild.Plugin = {
  name: 'leave-to-sandbox',
  setup(build) {
    // esbuild takes only a regular expression of its own realm.
    const filter = new (hostGlobal().RegExp)('.');
    build.onResolve({ filter }, async ({ path, kind, resolveDir, pluginData }) => {
      if (kind === 'entry-point' || pluginData) return undefined;
      if (!path.startsWith('.')) return { path, external: true };
      const found = await build.resolve(path, { kind, resolveDir, pluginData: true });
      return { path: found.path, errors: found.errors, external: !ALWAYS_ES_MODULE.test(found.path) };
    });
  },
};

async function compile(path: string): Promise<string> {
  // The compiler behind tsx.
  const esbuild = hostRequire(resolveOnHost('tsx'))('esbuild') as typeof Esbuild;
  const { outputFiles } = await esbuild.build({
    entryPoints: [path],
    bundle: true,
    write: false,
    format: 'cjs',
    platform: 'node',
    target: `node${process.versions.node}`,
    keepNames: true,
    logLevel: 'silent',
    supported: { 'dynamic-import': false },
    define: {
      'import.meta.url': JSON.stringify(pathToFileURL(path).href),
      'import.meta.filename': JSON.stringify(path),
      'import.meta.dirname': JSON.stringify(dirname(path)),
    },
    plugins: [leaveToSandbox],
  });
  return outputFiles[0].text;
}

/** Runs a file of the user's as the test runner would, whatever its format. */
export async function loadInSandbox(path: string): Promise<Record<string, unknown>> {
  const code = await compile(path).catch((cause: Error) => {
    const remedy = /top-level await/i.test(cause.message)
      ? 'Move the await into up() or down()'
      : 'Correct it';
    throw new MigrationError(
      'MIGRATION_FAILED',
      `${path} does not compile for Jest. ${remedy}. ${cause.message}`,
      { cause },
    );
  });
  // Spelt so that bundlers do not try to follow it.
  const createRequire = Reflect.get(Module, 'createRequire');
  const loaded = { exports: {} };
  // oxlint-disable-next-line no-implied-eval
  const run = new Function('exports', 'require', 'module', '__filename', '__dirname', code);
  run(loaded.exports, createRequire(path), loaded, path, dirname(path));
  return { default: loaded.exports };
}
