import { pathToFileURL } from 'node:url';
import { missingPackage } from '../errors.js';
import { canImportInSandbox, importOnHost, importUnbundled, isSandboxed } from '../util/host.js';
import { loadInSandbox } from './sandboxed-module.js';

type Exports = Record<string, unknown>;

let hasLoader: Promise<void> | undefined;

async function registerLoader(): Promise<void> {
  const { bun, deno } = process.versions;
  if (bun ?? deno) return;
  for (const name of ['tsx/esm/api', 'tsx/cjs/api']) {
    const loader = await importOnHost<{ register(): unknown }>(name).catch(
      missingPackage('A migration in TypeScript', 'tsx'),
    );
    loader.register();
  }
}

async function importFile(path: string): Promise<Exports> {
  if (isSandboxed()) {
    if (!canImportInSandbox()) return loadInSandbox(path);
  } else if (/\.[cm]?ts$/i.test(path)) await (hasLoader ??= registerLoader());
  return (await importUnbundled(pathToFileURL(path).href)) as Exports;
}

/** Imports a file of the user's, TypeScript too, without a build step. */
export async function loadModule(path: string): Promise<Exports> {
  const loaded = await importFile(path);
  const main = loaded.default as Exports | undefined;
  // What was compiled to CommonJS comes wrapped, and Node finds only some names in `module.exports = { … }`.
  return main?.__esModule ? main : { ...main, ...loaded };
}
