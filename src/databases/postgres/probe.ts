import type { Compiled } from '../../sql/dialect.js';

/** A statement of a driver's own. */
export function probe(text: string): Compiled {
  return { kind: 'raw', text, parameters: [], resultTypes: undefined };
}
