import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { DIALECTS } from '../support/database.js';
import { type Scope, scopeOf, sequencesToCover, trials } from '../support/foreign-schema/generate.js';
import { reproduction, Search, titleOf } from '../support/foreign-schema/search.js';
import { openServer, type Server } from '../support/foreign-schema/servers.js';
import type { Dialect } from '../support/foreign-schema/tables.js';
import { Tally } from '../support/foreign-schema/tally.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';

/** How many different faults to find before the test stops. */
const MOST_FAULTS = Number(process.env.SCHEMA_FAULTS ?? 1);

describe.each(DIALECTS as Dialect[])('generated schemas on %s', (dialect) => {
  let server: Server;
  let search: Search;
  beforeAll(async () => {
    server = await openServer(dialect);
    search = new Search(server, dialect);
  });
  afterAll(async () => {
    await search.close();
    await server.close();
  });

  async function findFaults(scope: Scope, tally: Tally) {
    const faults = new Map<string, string>();
    for (const { traits, sequences } of trials(scope, runs(sequencesToCover(scope)), () =>
      tally.neglected(),
    )) {
      for (const sequence of sequences) {
        const found = await search.attempt(traits, sequence, tally);
        if (!found) continue;
        const narrowed = await search.shrinkSchema(found);
        if (faults.has(titleOf(narrowed))) continue;
        const fault = await search.shrink(narrowed);
        faults.set(titleOf(fault), reproduction(fault));
        if (faults.size >= MOST_FAULTS) return faults;
      }
    }
    return faults;
  }

  test(
    'on a schema that someone else made, a write does and reports what plain SQL does, or fails for a cause and changes nothing',
    async () => {
      const scope = scopeOf(dialect, process.env.SCHEMA_FEATURES);
      const tally = new Tally(scope.features);
      const faults = await findFaults(scope, tally);
      if (process.env.PROPERTY_RUNS) console.log(tally.counts);
      if (faults.size > 0)
        expect.fail([...faults].map(([title, text]) => `## ${title}\n${text}`).join('\n\n'));
      expect(tally.unreached()).toEqual([]);
    },
    PROPERTY_TIMEOUT,
  );
});
