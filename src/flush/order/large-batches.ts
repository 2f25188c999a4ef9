import { runsOf } from '../../sql/sizes.js';
import type { Edge } from '../../util/components.js';
import { circlesOf, isTooLarge, sizeOfRows, splitRows } from '../../writes/large-writes.js';
import type { RowWrite } from '../change-set/row-write.js';
import type { Batch } from './batches.js';
import type { Dependency } from './reasons.js';

function referencesIn(dependencies: readonly Dependency[]): Edge<RowWrite>[] {
  return dependencies.filter(({ isWeak }) => isWeak).map(({ first, second }) => [second, first]);
}

function splitBatch(batch: Batch, dependencies: readonly Dependency[]): Batch[] {
  if (!isTooLarge(batch.writes)) return [batch];
  return splitRows(batch.writes, referencesIn(dependencies)).map((writes) => ({ ...batch, writes }));
}

/** The batches of one round trip, in as many as their size takes. */
export function splitRound(round: readonly Batch[], dependencies: readonly Dependency[]): Batch[][] {
  const batches = round.flatMap((batch) => splitBatch(batch, dependencies));
  return runsOf(batches, ({ writes }) => sizeOfRows(writes));
}

/** The circles that one statement could hold, were it not for their size. */
export function largeCycles({ writes }: Batch, dependencies: readonly Dependency[]): Dependency[][] {
  if (!isTooLarge(writes)) return [];
  return circlesOf(writes, referencesIn(dependencies))
    .filter((circle) => circle.length > 1 && isTooLarge(circle))
    .map((circle) => {
      const members = new Set(circle);
      return dependencies.filter(({ first, second }) => members.has(first) && members.has(second));
    });
}
