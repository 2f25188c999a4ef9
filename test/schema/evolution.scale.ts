import fc from 'fast-check';
import { describe, test } from 'vitest';
import { DIALECTS, useDatabase } from '../support/database.js';
import { evolve } from '../support/evolution/evolve.js';
import { changes } from '../support/evolution/model.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';

describe.each(DIALECTS)('random schema changes on %s', (engine) => {
  const t = useDatabase([], { engine });

  test(
    'a migration takes any schema to any other with its data, and back',
    { timeout: PROPERTY_TIMEOUT },
    async () => {
      await fc.assert(
        fc.asyncProperty(changes(engine), fc.noBias(fc.boolean()), (change, online) =>
          evolve(t, engine, change, online && engine === 'postgres'),
        ),
        { ...runs(6), endOnFailure: true },
      );
    },
  );
});
