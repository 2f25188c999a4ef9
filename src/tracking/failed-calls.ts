import type { Tracker } from './tracker.js';

/**
 * Runs what reads a user's data. If that throws, the session forgets the references that it has made, since it takes
 * each for a row that exists.
 */
export function keepingReferencesIfDone<T>(tracker: Tracker, work: () => T): T {
  const { map } = tracker;
  const outer = map.madeReferences;
  const made = (map.madeReferences ??= []);
  const from = made.length;
  try {
    return work();
  } catch (error) {
    for (const state of made.splice(from)) tracker.detach(state);
    throw error;
  } finally {
    map.madeReferences = outer;
  }
}
