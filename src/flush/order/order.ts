import type { Model } from '../../mapping/model-class.js';
import type { Capabilities } from '../../sql/dialect.js';
import { groupByComponent } from '../../util/components.js';
import { type Cell, isStored } from '../../writes/cells.js';
import { isTooLarge } from '../../writes/large-writes.js';
import type { KeyAssumptions } from '../change-set/key-assumptions.js';
import { awaitedBy, type RowWrite } from '../change-set/row-write.js';
import { type Batch, batchWrites } from './batches.js';
import { breakCycle, canBreak } from './cycles.js';
import { CyclicBatches } from './cyclic-batches.js';
import { DependencyFinder } from './dependencies.js';
import { largeCycles, splitRound } from './large-batches.js';
import type { Holders } from './opaque-keys.js';
import { orderingHints } from './ordering-hints.js';
import type { Dependency } from './reasons.js';

/** One batch, or several that wait for each other. */
interface Cluster {
  readonly numbers: readonly number[];
  readonly cyclic: CyclicBatches | undefined;
}

/** For each batch, the numbers of those that must go before it. */
function prerequisitesOf(batches: readonly Batch[], dependencies: readonly Dependency[]): number[][] {
  const needed = batches.map(() => new Set<number>());
  for (const { first, second, isWeak } of dependencies)
    if (!isWeak) needed[second.batchNumber].add(first.batchNumber);
  return needed.map((numbers) => [...numbers]);
}

function clustersOf(
  batches: readonly Batch[],
  dependencies: readonly Dependency[],
  needs: readonly number[][],
): Cluster[] {
  const edges = needs.flatMap((earlier, number) => earlier.map((other) => [number, other] as const));
  return Array.from(groupByComponent([...batches.keys()], edges).values(), (numbers) => {
    if (numbers.length === 1 && !needs[numbers[0]].includes(numbers[0]))
      return { numbers, cyclic: undefined };
    const own = new Set(numbers);
    const members = numbers.map((number) => batches[number]);
    const inside = dependencies.filter(
      ({ first, second }) => own.has(first.batchNumber) && own.has(second.batchNumber),
    );
    return { numbers, cyclic: new CyclicBatches(members, inside) };
  });
}

/** Batches by round trip. A new one begins where a batch needs a key that an earlier statement has to return. */
class Rounds {
  readonly all: Batch[][] = [[]];
  #awaited = new Set<RowWrite>();

  fits({ writes, columns, type }: Batch): boolean {
    if (this.#awaited.size === 0) return true;
    const isAwaited = (cell: Cell): boolean =>
      !isStored(cell) && awaitedBy(cell).some((write) => this.#awaited.has(write));
    return !writes.some(
      ({ values, before }) =>
        columns.some(({ index }) => isAwaited(values[index])) ||
        type.key.some(({ index }) => isAwaited(before[index])),
    );
  }

  add(batch: Batch): void {
    if (!this.fits(batch)) {
      this.all.push([]);
      this.#awaited = new Set();
    }
    this.all.at(-1)!.push(batch);
    for (const write of batch.writes) if (write.returnedKey) this.#awaited.add(write);
  }
}

function schedule(
  batches: readonly Batch[],
  clusters: readonly Cluster[],
  needs: readonly number[][],
): Batch[][] {
  const hints = orderingHints(batches);
  const waiting = new Set(clusters);
  const done = new Set<number>();
  const rounds = new Rounds();
  const isFree = ({ numbers }: Cluster, before: readonly number[][]): boolean =>
    numbers.every((number) => before[number].every((other) => done.has(other) || numbers.includes(other)));
  while (waiting.size > 0) {
    const possible = [...waiting].filter((cluster) => isFree(cluster, needs));
    const safe = possible.filter((cluster) => isFree(cluster, hints));
    const next =
      safe.find(({ numbers }) => numbers.every((number) => rounds.fits(batches[number]))) ??
      safe[0] ??
      possible[0];
    for (const batch of next.cyclic?.split() ?? [batches[next.numbers[0]]]) rounds.add(batch);
    for (const number of next.numbers) done.add(number);
    waiting.delete(next);
  }
  return rounds.all;
}

/** Whether the batches fit one round trip, and follow every ordering hint. */
function isFineAsItIs(batches: readonly Batch[]): boolean {
  if (batches.length === 1) return true;
  if (batches.some(({ writes }) => writes.some(({ returnedKey }) => returnedKey))) return false;
  return orderingHints(batches).every((earlier, number) => earlier.every((other) => other < number));
}

/**
 * Puts writes into batches, in an order that breaks no foreign key or unique constraint on the way, and the
 * batches into round trips. It orders whole batches where that is enough, and rows where it is not.
 */
export function order(
  unordered: readonly RowWrite[],
  model: Model,
  capabilities: Capabilities,
  assumptions: KeyAssumptions,
  holders: Holders | undefined,
): Batch[][] {
  const isLarge = isTooLarge(unordered);
  let writes = unordered;
  // Breaking a cycle adds writes, so it then starts over.
  for (;;) {
    const batches = batchWrites(writes, model);
    const finder = new DependencyFinder(batches, capabilities, holders);
    if (!isLarge && finder.areMet && isFineAsItIs(batches)) return [batches];
    const dependencies = finder.byRow();
    if (!isLarge && batches.length === 1 && dependencies.length === 0) return [batches];
    const needs = prerequisitesOf(batches, dependencies);
    const clusters = clustersOf(batches, dependencies, needs);
    let cycles = clusters.flatMap(({ cyclic }) => cyclic?.cycles() ?? []);
    if (isLarge && cycles.length === 0)
      cycles = batches
        .flatMap((batch) => largeCycles(batch, dependencies))
        .filter((cycle) => canBreak(cycle, assumptions));
    if (cycles.length === 0) {
      const rounds = schedule(batches, clusters, needs);
      return isLarge ? rounds.flatMap((round) => splitRound(round, dependencies)) : rounds;
    }
    writes = [...writes, ...cycles.flatMap((cycle) => breakCycle(cycle, assumptions))];
  }
}
