import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

import { ENTRIES, specifierOf } from '../.build/entries.js';
import { SlowestFirst } from './support/sequencer.js';
import { failOnSkip } from './support/skips.js';

const at = (path) => fileURLToPath(new URL(path, import.meta.url));

const withPglite = () =>
  readdirSync(at('.'), { recursive: true, encoding: 'utf8' })
    .filter(
      (path) =>
        path.endsWith('.test.ts') &&
        /\bDATABASES\b|\bengines\(.*'pglite'/.test(readFileSync(at(path), 'utf8')),
    )
    .map((path) => `test/${path}`);

/** PGlite takes seconds to open for each file, so its part of the conformance suite is a run of its own. */
const MODES = {
  test: () => ({
    include: ['test/**/*.test.ts', 'docs/examples/**/*.test.ts'],
    env: { WITHOUT_PGLITE: '1' },
  }),
  pglite: () => ({ include: withPglite(), testNamePattern: /pglite/, reporters: ['default'] }),
  scale: () => ({ include: ['test/**/*.scale.ts'] }),
};

export default defineConfig(({ mode }) => ({
  root: at('..'),
  resolve: {
    alias: Object.entries(ENTRIES).map(([entry, source]) => ({
      find: new RegExp(`^${specifierOf(entry)}$`),
      replacement: at(`../src/${source}.ts`),
    })),
  },
  test: {
    globalSetup: ['test/support/global-setup.ts'],
    reporters: ['default', failOnSkip],
    // One more than there are cores, since a test often waits for a server or a timer.
    maxWorkers: availableParallelism() + 1,
    sequence: { sequencer: SlowestFirst },
    // Loading the source anew for each file would take a fifth of the time.
    isolate: false,
    testTimeout: 120_000,
    hookTimeout: 120_000,
    ...MODES[mode](),
  },
}));
