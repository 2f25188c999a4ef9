import { groupBy } from '../../util/group-by.js';
import type { RowWrite } from '../change-set/row-write.js';
import { type Dependency, SAME_ROW } from './reasons.js';

/** For each write that waits for some of the upserts, the place of the last of those. */
function lastAwaited(upserts: readonly RowWrite[], known: readonly Dependency[]): Map<RowWrite, number> {
  const followers = groupBy(known, ({ first }) => first);
  const places = new Map<RowWrite, number>();
  for (let place = upserts.length - 1; place >= 0; place--) {
    const reached = [upserts[place]];
    for (const write of reached) {
      if (places.has(write)) continue;
      places.set(write, place);
      for (const { second } of followers.get(write) ?? []) reached.push(second);
    }
  }
  return places;
}

/**
 * Orders the writes of a table in which upserts may meet any row. The upserts keep the order in which they were queued,
 * and every other write goes before as many of them as the `known` dependencies allow.
 */
export function upsertsAfterAll(writes: readonly RowWrite[], known: readonly Dependency[]): Dependency[] {
  const upserts = writes
    .filter(({ upsert }) => upsert)
    .sort((a, b) => a.upsert!.position - b.upsert!.position);
  const found = upserts.slice(1).map((second, i): Dependency => {
    const first = upserts[i];
    return { first, second, reason: SAME_ROW, isWeak: first.batchNumber === second.batchNumber };
  });
  if (upserts.length === writes.length) return found;
  const awaited = lastAwaited(upserts, known);
  for (const first of writes) {
    const second = first.upsert ? undefined : upserts.at((awaited.get(first) ?? -1) + 1);
    if (second) found.push({ first, second, reason: SAME_ROW, isWeak: false });
  }
  return found;
}
