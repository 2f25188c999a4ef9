import type NodeModule from 'node:module';
import { TRACED_IMPORTS } from './traced-imports.js';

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

/** Node has the class only with `--experimental-vm-modules`. */
export function canImportInSandbox(): boolean {
  return 'SourceTextModule' in process.getBuiltinModule('node:vm');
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
    return (await (TRACED_IMPORTS[name]?.() ?? importUnbundled(name))) as T;
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).code?.endsWith('MODULE_NOT_FOUND')) throw error;
    return requireOnHost(name) as T;
  }
}

/** The text of the function that a package exports, or else of its functions, which is the same in any realm. */
function codeOf(loaded: unknown): string {
  const main = (loaded as { default?: object }).default ?? {};
  const members: unknown[] = typeof main === 'function' ? [main] : Object.values(main);
  return members.filter((each) => typeof each === 'function').join();
}

/** The same for a package that may be bundled, which `importBundled` names literally, and which a test may mock. */
export async function importOutsideSandbox<T>(name: string, importBundled: () => Promise<T>): Promise<T> {
  if (!isSandboxed()) return importBundled();
  const inside =
    canImportInSandbox() && ((await importUnbundled(name).catch(() => undefined)) as T | undefined);
  if (!inside) return importOnHost(name);
  const outside = await importOnHost<T>(name).catch(() => inside);
  // A test that has put a mock in the driver's place must not reach a real server.
  return codeOf(inside) === codeOf(outside) ? outside : inside;
}

/** Whether a bundled package has failed because its bundle is an ES module of esbuild's, which has no `require`. */
export function lacksRequire(error: unknown): boolean {
  return error instanceof Error && error.message.startsWith('Dynamic require of ');
}
