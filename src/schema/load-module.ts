import { createRequire } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';

let hasLoader: Promise<void> | undefined;

async function registerLoader(): Promise<void> {
  (await import('tsx/esm/api')).register();
  (await import('tsx/cjs/api')).register();
}

/** The loader would give CommonJS files a second copy of a module, whose classes and decorators are not ours. */
export function shareWithCommonJs(url: URL, exports: object): void {
  const filename = fileURLToPath(url);
  createRequire(import.meta.url).cache[filename] = {
    id: filename,
    filename,
    loaded: true,
    exports,
  } as NodeJS.Module;
}

/** Imports a file of the user's, TypeScript too, without a build step. */
export async function loadModule(path: string): Promise<Record<string, unknown>> {
  if (/\.[cm]?ts$/.test(path)) await (hasLoader ??= registerLoader());
  const loaded = (await import(pathToFileURL(path).href)) as { default?: { __esModule?: boolean } };
  // What was compiled to CommonJS comes wrapped.
  return loaded.default?.__esModule ? loaded.default : loaded;
}
