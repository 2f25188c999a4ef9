import { type Capabilities, featuresOf } from '../../sql/dialect.js';
import { MAX_STACKED_OUTPUTS } from './stacks.js';

export const POSTGRES_CAPABILITIES: Capabilities = {
  name: 'PostgreSQL',
  features: featuresOf(() => true),
  maxNameBytes: 63,
  reservesKeys: true,
  checksKeysPerStatement: true,
  maxStackedOutputs: MAX_STACKED_OUTPUTS,
};
