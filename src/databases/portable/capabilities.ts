import { type Capabilities, type Feature, featuresOf } from '../../sql/dialect.js';

/** Those of a database that takes plain SQL: it draws no keys ahead, and checks foreign keys row by row. */
export function plainCapabilities(name: string, has: readonly Feature[]): Capabilities {
  return {
    name,
    features: featuresOf((feature) => has.includes(feature)),
    maxNameBytes: 63,
    reservesKeys: false,
    checksKeysPerStatement: false,
  };
}
