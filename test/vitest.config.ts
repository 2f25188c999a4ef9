import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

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
    alias: [
      { find: 'sluice-orm/tsyringe', replacement: at('../src/integrations/tsyringe.ts') },
      { find: 'sluice-orm/http', replacement: at('../src/integrations/http/index.ts') },
      { find: 'sluice-orm/redis', replacement: at('../src/integrations/redis.ts') },
      { find: 'sluice-orm/strict', replacement: at('../src/strict.ts') },
      { find: 'sluice-orm/testing', replacement: at('../src/testing/index.ts') },
      { find: 'sluice-orm/extensions', replacement: at('../src/extensions/index.ts') },
      { find: 'sluice-orm', replacement: at('../src/index.ts') },
    ],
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
