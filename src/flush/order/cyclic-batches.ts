import { groupByComponent } from '../../util/components.js';
import { groupBy } from '../../util/group-by.js';
import type { RowWrite } from '../change-set/row-write.js';
import { type Batch, writesOf } from './batches.js';
import type { Dependency } from './reasons.js';

/** Rows that refer to each other in a circle, and so go into one statement together. Mostly a single row. */
interface Unit {
  readonly writes: RowWrite[];
  readonly batchNumber: number;
  readonly unblocks: Dependency[];
  waitsFor: number;
}

/** Batches that cannot be put in order as wholes, because rows of each wait for rows of another, or of their own. */
export class CyclicBatches {
  readonly #batches: readonly Batch[];
  readonly #dependencies: readonly Dependency[];
  readonly #units = new Map<RowWrite, Unit>();

  constructor(batches: readonly Batch[], dependencies: readonly Dependency[]) {
    this.#batches = batches;
    this.#dependencies = dependencies;
    const writes = writesOf(batches);
    const edges = dependencies.map(({ first, second }) => [first, second] as const);
    for (const members of groupByComponent(writes, edges).values()) {
      const unit: Unit = { writes: members, batchNumber: members[0].batchNumber, unblocks: [], waitsFor: 0 };
      for (const write of members) this.#units.set(write, unit);
    }
  }

  /** The circles that no single statement can hold. */
  cycles(): Dependency[][] {
    const inner = this.#dependencies.filter(
      ({ first, second }) => this.#units.get(first) === this.#units.get(second),
    );
    return [...groupBy(inner, ({ first }) => this.#units.get(first)).values()].filter((cycle) =>
      cycle.some(({ isWeak }) => !isWeak),
    );
  }

  /** Splits the batches into smaller ones, in a working order. There must be no `cycles`. */
  split(): Batch[] {
    const units = this.#units;
    const queues = new Map(
      this.#batches.map((batch) => [batch.writes[0].batchNumber, { batch, ready: [] as Unit[], blocked: 0 }]),
    );
    for (const dependency of this.#dependencies) {
      const first = units.get(dependency.first)!;
      const second = units.get(dependency.second)!;
      if (first === second) continue;
      first.unblocks.push(dependency);
      second.waitsFor++;
      if (!dependency.isWeak) queues.get(second.batchNumber)!.blocked++;
    }
    for (const unit of new Set(units.values()))
      if (unit.waitsFor === 0) queues.get(unit.batchNumber)!.ready.push(unit);

    const parts: Batch[] = [];
    for (;;) {
      const candidates = [...queues.values()].filter(({ ready }) => ready.length > 0);
      // A batch that can go as a whole goes first: splitting the others may then turn out to be needless.
      const queue = candidates.find(({ blocked }) => blocked === 0) ?? candidates[0];
      if (!queue) return parts;
      const going = queue.ready.splice(0);
      const release = ({ second, isWeak }: Dependency): void => {
        const unit = units.get(second)!;
        const itsQueue = queues.get(unit.batchNumber)!;
        if (!isWeak) itsQueue.blocked--;
        if (--unit.waitsFor === 0) (isWeak ? going : itsQueue.ready).push(unit);
      };
      for (const unit of going) unit.unblocks.filter(({ isWeak }) => isWeak).forEach(release);
      for (const unit of going) unit.unblocks.filter(({ isWeak }) => !isWeak).forEach(release);
      parts.push({ ...queue.batch, writes: going.flatMap((unit) => unit.writes) });
    }
  }
}
