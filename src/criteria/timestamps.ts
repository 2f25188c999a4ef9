import { gte } from './operators.js';
import type { Operator } from './types.js';

// Orders and criteria for entities with `Timestamps`.

/** An order: the latest created first. */
export const newest = Object.freeze({ createdAt: 'desc' });
/** An order: the earliest created first. */
export const oldest = Object.freeze({ createdAt: 'asc' });
/** An order: the latest updated first. */
export const lastChanged = Object.freeze({ updatedAt: 'desc' });

/** Created or updated at this time or later. */
export function changedSince(time: Date): { readonly updatedAt: Operator<Date> } {
  return { updatedAt: gte(time) };
}
