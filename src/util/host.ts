import type NodeModule from 'node:module';

// The host is Node itself, as against a bundle or a test runner's sandbox that Sluice may be running in.

type Modules = typeof NodeModule;

/** Not by an import, since bundlers follow what `createRequire` is used for. */
function modules(): Modules | undefined {
  return (globalThis.process as Partial<NodeJS.Process> | undefined)?.getBuiltinModule?.('node:module');
}

/** Whether Sluice runs in another realm than Node's own modules, as it does under Jest. */
export function isSandboxed(): boolean {
  const own: unknown = modules()?.isBuiltin;
  return typeof own === 'function' && Object.getPrototypeOf(own) !== Function.prototype;
}

/** The global object outside any sandbox. */
export function hostGlobal(): typeof globalThis {
  if (!isSandboxed()) return globalThis;
  return process.getBuiltinModule('node:vm').runInThisContext('globalThis') as typeof globalThis;
}

/** Node's own `require`, as the given file would have it. Jest hands out a subclass of `Module` with its own. */
export function hostRequire(from: string): NodeJS.Require {
  const given = modules()!;
  return ((Object.getPrototypeOf(given) as Partial<Modules>).createRequire ?? given.createRequire)(from);
}

/** In a bundle Sluice's own file is unknown or elsewhere, and pnpm keeps its dependencies out of the app's sight. */
const STARTING_POINTS: readonly (() => string)[] = [
  () => import.meta.url ?? __filename,
  () => `${process.cwd()}/`,
  () => hostRequire(`${process.cwd()}/`).resolve('sluice-orm/package.json'),
];

/** The file of an installed package. */
export function resolveOnHost(name: string): string {
  let failure: unknown;
  for (const from of STARTING_POINTS) {
    try {
      return hostRequire(from()).resolve(name);
    } catch (error) {
      failure ??= error;
    }
  }
  throw failure;
}

function requireOnHost(name: string): unknown {
  const file = resolveOnHost(name);
  const loaded = hostRequire(file)(file) as object;
  return 'default' in loaded ? loaded : { ...loaded, default: loaded };
}

/** An `import()` that bundlers leave for run time. */
export function importUnbundled(specifier: string): Promise<unknown> {
  return import(/* webpackIgnore: true */ /* turbopackIgnore: true */ /* @vite-ignore */ specifier);
}

/**
 * Loads a package that no bundler may take in, and loads it outside any sandbox. Inside Jest's, a package cannot call
 * `import()`, meets the test's fake timers, and if it is native keeps the classes of the first test file.
 */
export async function importOnHost<T>(name: string): Promise<T> {
  if (isSandboxed()) return requireOnHost(name) as T;
  try {
    return (await importUnbundled(name)) as T;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw error;
    return requireOnHost(name) as T;
  }
}

/** The same for a package that may be bundled, which `importBundled` names literally. */
export function importOutsideSandbox<T>(name: string, importBundled: () => Promise<T>): Promise<T> {
  return isSandboxed() ? importOnHost(name) : importBundled();
}
