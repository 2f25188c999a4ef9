import { isError } from './built-ins.js';
import { importOnHost, importOutsideSandbox, lacksRequire } from './host.js';

/** Next.js with webpack puts an empty module in place of a missing package. */
function isEmpty(loaded: object): boolean {
  const exports: unknown = 'default' in loaded ? loaded.default : loaded;
  return typeof exports !== 'function' && Object.keys(exports ?? {}).length === 0;
}

/**
 * Loads an optional package that bundlers must take in where it is installed, since an app may be deployed as one file.
 * `importBundled` has a literal `import()` directly inside a `try`, the only form that they also accept without the package.
 * It returns the error that it catches.
 */
export async function importPeer<T extends object>(
  name: string,
  importBundled: () => Promise<T | Error>,
): Promise<T> {
  const loaded = await importOutsideSandbox(name, importBundled);
  if (!isError(loaded) && !isEmpty(loaded)) return loaded;
  // That finds a package that was installed after the build, or that cannot run in the bundle.
  return importOnHost<T>(name).catch((error: unknown) => {
    throw lacksRequire(loaded) ? loaded : error;
  });
}
