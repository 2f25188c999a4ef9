import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import type { OutputChunk, Plugin } from 'rolldown';
import { bundle, sourceOf } from './bundles.js';
import { BROWSER_ENTRIES, ENTRIES } from './entries.js';
import type { Files } from './files.js';
import { ROOT } from './manifest.js';

/** The files from which the main entry point exports what `src/browser.ts` stands in for. */
const SERVER_FILES = ['./connect.js', './database.js', './session/session.js', './repository/repository.js'];

const withoutServer: Plugin = {
  name: 'without-server',
  resolveId(id, importer) {
    if (isBuiltin(id)) this.error(`${importer} is part of the build for browsers, and imports ${id}.`);
    return importer === sourceOf('index') && SERVER_FILES.includes(id) ? sourceOf('browser') : null;
  },
};

/** A file for each module of the source, and none shared between copies, so that bundlers drop what an app does not use. */
export function bundleForBrowsers(): Promise<OutputChunk[]> {
  return bundle({
    input: Object.fromEntries(BROWSER_ENTRIES.map((entry) => [entry, sourceOf(ENTRIES[entry])])),
    external: ['reflect-metadata'],
    treeshake: { moduleSideEffects: (_, isExternal) => isExternal },
    plugins: [withoutServer],
    output: {
      format: 'esm',
      preserveModules: true,
      preserveModulesRoot: join(ROOT, 'src'),
      // npm packs no folder that is called node_modules.
      entryFileNames: ({ name }) => `browser/${name.replace(/^.*node_modules\//, 'vendor/')}.js`,
    },
  });
}

/** Tells bundlers that only the switch does anything by being imported. */
export const BROWSER_MANIFEST: Files = {
  'browser/package.json': '{ "type": "module", "sideEffects": ["./strict.js"] }\n',
};
