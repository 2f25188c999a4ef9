import { test } from 'vitest';
import { DUMPED } from '../support/dumps.js';
import { PROPERTY_TIMEOUT } from '../support/random.js';
import { keepsUnmappedFeatures } from '../support/unmapped/property.js';

test.each(DUMPED)(
  'further migrations keep all that the entities are silent about, on %s',
  (engine) => keepsUnmappedFeatures(engine, engine === 'sqlite' ? 40 : 10, 1000),
  PROPERTY_TIMEOUT,
);
