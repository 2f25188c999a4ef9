import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import { build, type BuildOptions, type OutputChunk, type Plugin } from 'rolldown';
import { ENTRIES } from './entries.js';
import type { Files } from './files.js';
import { manifest, ROOT } from './manifest.js';

/** Loading these from node_modules would add a third to a cold import. They are dependencies for their types. */
const INLINED = ['dataloader', 'lru-cache', 'reflect-metadata'];

const INSTALLED = Object.keys({
  ...manifest.dependencies,
  ...manifest.optionalDependencies,
  ...manifest.peerDependencies,
}).filter((name) => !INLINED.includes(name));

/** What users have in node_modules. Any other package is inlined. */
const isInstalled = (id: string): boolean =>
  isBuiltin(id) || INSTALLED.some((name) => id === name || id.startsWith(`${name}/`));

export const sourceOf = (name: string): string => join(ROOT, 'src', `${name}.ts`);

export async function bundle({ output, ...options }: BuildOptions): Promise<OutputChunk[]> {
  const built = await build({
    cwd: ROOT,
    // For 'node', every chunk would import node:module, which Workers and browsers lack.
    platform: 'neutral',
    // The `browser` forms of inlined packages run everywhere.
    resolve: { mainFields: ['module', 'main'], conditionNames: ['browser', 'import', 'default'] },
    external: isInstalled,
    transform: { target: 'node20' },
    experimental: { attachDebugInfo: 'none' },
    checks: { pluginTimings: false },
    onLog: (level, log, handle) => handle(level === 'warn' ? 'error' : level, log),
    ...options,
    write: false,
    // One character beyond ASCII makes V8 hold the whole text at two bytes each.
    output: { charset: 'ascii', comments: { jsdoc: false }, minifyInternalExports: false, ...output },
  });
  return built.output.filter((each) => each.type === 'chunk');
}

export const filesOf = (chunks: readonly OutputChunk[]): Files =>
  Object.fromEntries(chunks.map(({ fileName, code }) => [fileName, code]));

/** Lets a text stand for the file of that name. */
const virtual = (path: string, code: string): Plugin => ({
  name: 'virtual',
  resolveId: { filter: { id: new RegExp(`^${path}$`) }, handler: () => path },
  load: { filter: { id: new RegExp(`^${path}$`) }, handler: () => code },
});

/** Packages that are each one file of CommonJS in `vendor/`, with what the source takes from them. */
const VENDORED = {
  // It has no CommonJS of its own. The ES modules import the installed package.
  postgres: 'default',
  // npm refuses to install it beside postgres 4, since it names version 3 as a peer.
  'pg-mem': 'newDb',
};

/** The path by which a chunk imports one of those. */
const vendorPath = (chunk: string, name: string): string =>
  `${chunk.includes('/') ? '..' : '.'}/vendor/${name}.cjs`;

export async function bundleVendors(): Promise<OutputChunk[]> {
  const bundles = Object.entries(VENDORED).map(([name, binding]) =>
    bundle({
      input: { [name]: 'vendor' },
      platform: 'node',
      resolve: {},
      external: isBuiltin,
      plugins: [virtual('vendor', `export { ${binding} } from '${name}';`)],
      output: { format: 'cjs', entryFileNames: 'vendor/[name].cjs' },
    }),
  );
  return (await Promise.all(bundles)).flat();
}

/**
 * Rolldown loads CommonJS as `(wrap(code))()`, and marks the inner call as pure. The minifier of Next.js takes the mark
 * for the outer call's, and so would drop reflect-metadata, of which nothing is imported.
 */
const keepSideEffects: Plugin = {
  name: 'keep-side-effects',
  renderChunk: (code) => code.replaceAll('/* @__PURE__ */ __commonJS', '__commonJS'),
};

/** All that the main entry point needs at once is one chunk, since every further file slows a cold start. */
export function bundleModules(): Promise<OutputChunk[]> {
  const entries = Object.entries({ ...ENTRIES, 'cli/main': 'cli/main' });
  return bundle({
    input: Object.fromEntries(entries.map(([entry, source]) => [entry, sourceOf(source)])),
    preserveEntrySignatures: 'strict',
    // tsyringe needs reflect-metadata before it loads, and only the order of two imports makes sure of that.
    external: (id, importer) =>
      id === 'pg-mem' ||
      isInstalled(id) ||
      (id === 'reflect-metadata' && importer === sourceOf(ENTRIES.tsyringe)),
    plugins: [
      keepSideEffects,
      {
        name: 'pg-mem',
        renderChunk: (code, { fileName }) =>
          code.replace('import("pg-mem")', `import("${vendorPath(fileName, 'pg-mem')}")`),
      },
    ],
    output: {
      format: 'esm',
      chunkFileNames: ({ name, moduleIds }) => `chunks/${chunkName(name, moduleIds)}.js`,
      codeSplitting: { groups: [{ name: 'core', test: (id) => id === sourceOf('index') }] },
    },
  });
}

/** Stack traces show it, and several files are called `driver.ts`. */
function chunkName(name: string, moduleIds: readonly string[]): string {
  const database = /[\\/]src[\\/]databases[\\/]([\w-]+)[\\/]/.exec(moduleIds.at(-1) ?? '')?.[1];
  return database && name !== 'core' ? `${database}-${name}` : name;
}

/** Jest cannot run `import()`. Rolldown's own option would also change those that are not to be bundled, which have to stay. */
const requireForImport: Plugin = {
  name: 'require-for-import',
  renderChunk: (code) =>
    code.replace(
      /\bimport\(\s*(?:\/\*(?! webpackIgnore).*?\*\/\s*)*("[\w@./:-]+")\s*\)/g,
      'Promise.resolve().then(() => require($1)).then((loaded) => ({ default: loaded, ...loaded }))',
    ),
};

/** The same chunks as CommonJS, file for file. */
export async function toCommonJs(modules: Files): Promise<Files> {
  const convert = async ([path, code]: [string, string]): Promise<OutputChunk[]> =>
    bundle({
      input: path,
      platform: 'node',
      external: (id) => id !== path,
      makeAbsoluteExternalsRelative: false,
      treeshake: false,
      plugins: [virtual(path, code), requireForImport],
      output: {
        format: 'cjs',
        exports: 'named',
        strict: true,
        entryFileNames: path.replace(/\.js$/, '.cjs'),
        paths: (id) => {
          if (id === 'postgres') return vendorPath(path, id);
          return id.startsWith('.') ? id.replace(/\.js$/, '.cjs') : id;
        },
      },
    });
  return filesOf((await Promise.all(Object.entries(modules).map(convert))).flat());
}
