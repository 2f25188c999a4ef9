import { gte } from './operators.js';
import type { Operator } from './types.js';

// Orders and criteria for entities with `Timestamps`.

export const newest = Object.freeze({ createdAt: 'desc' });
export const oldest = Object.freeze({ createdAt: 'asc' });
export const lastChanged = Object.freeze({ updatedAt: 'desc' });

/** Created or updated at this time or later. */
export function changedSince(time: Date): { readonly updatedAt: Operator<Date> } {
  return { updatedAt: gte(time) };
}
