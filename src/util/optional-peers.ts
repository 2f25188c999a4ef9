import { importOnHost, importOutsideSandbox } from './host.js';

/** Next.js with webpack puts an empty module in place of a missing package. */
function isMissing(loaded: object | undefined): boolean {
  const exports: unknown = loaded && 'default' in loaded ? loaded.default : loaded;
  return typeof exports !== 'function' && Object.keys(exports ?? {}).length === 0;
}

/**
 * Loads an optional package that bundlers must take in where it is installed, since an app may be deployed as one file.
 * `importBundled` has a literal `import()` directly inside a `try`, the only form that they also accept without the package.
 */
export async function importPeer<T extends object>(
  name: string,
  importBundled: () => Promise<T | undefined>,
): Promise<T> {
  const loaded = await importOutsideSandbox(name, importBundled);
  // That finds a package that was installed after the build, or else gives the reason.
  return isMissing(loaded) ? importOnHost(name) : loaded!;
}
