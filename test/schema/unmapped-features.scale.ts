import { test } from 'vitest';
import { DUMPED } from '../support/dumps.js';
import { PROPERTY_TIMEOUT } from '../support/random.js';
import { keepsUnmappedFeatures } from '../support/unmapped/property.js';

test.each(DUMPED)(
  'a migration keeps all that the entities are silent about, up and down, on %s',
  (engine) => keepsUnmappedFeatures(engine, engine === 'sqlite' ? 45 : 12),
  PROPERTY_TIMEOUT,
);
