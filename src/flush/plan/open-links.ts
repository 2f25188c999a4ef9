import { keyOf } from '../../tracking/keys.js';
import { groupBy } from '../../util/group-by.js';
import { type Cell, settled } from '../../writes/cells.js';
import { type Link, overrule } from '../change-set/links.js';
import { awaitsStatement, type RowWrite } from '../change-set/row-write.js';
import { type Batch, writesOf } from '../order/batches.js';
import { deleteSteps, insertSteps, type Planning, type Returned, type Step } from './steps.js';

function cellsOf({ kind, before, values }: RowWrite): readonly Cell[] {
  return kind === 'delete' ? before : values;
}

/**
 * The rows of those join tables in which a handle is linked or unlinked. Any two of them may turn out to be one, so
 * they go last, when all keys are there. No other write waits for a link.
 */
export class OpenLinks {
  readonly #rows: ReadonlyMap<Link, RowWrite>;
  readonly #links: ReadonlyMap<RowWrite, Link>;
  #first: Batch | undefined;

  constructor(rows: ReadonlyMap<Link, RowWrite>) {
    this.#rows = rows;
    this.#links = new Map(Array.from(rows, ([link, write]) => [write, link]));
  }

  has(write: RowWrite): boolean {
    return this.#links.has(write);
  }

  /** Puts their batches into the last round, or into one after it if that gives a key. */
  append(rounds: Batch[][], batches: Batch[]): void {
    const last = new Set(writesOf(rounds.at(-1)!));
    const isAwaited = (cell: Cell): boolean => awaitsStatement(cell) && last.has(cell.write);
    if (batches.length === 0) return;
    [this.#first] = batches;
    if ([...this.#rows.values()].some((write) => cellsOf(write).some(isAwaited))) rounds.push(batches);
    else rounds.at(-1)!.push(...batches);
  }

  /** The step of a batch, which leaves out the rows that are overruled. */
  step(returned: Returned, planning: Planning): Step {
    const { batch } = returned;
    const writes = batch.writes.slice();
    const make = batch.kind === 'insert' ? insertSteps : deleteSteps;
    const [step] = make({ ...returned, batch: { ...batch, writes } }, planning);
    step.isNeeded = () => {
      if (batch === this.#first) this.#settle();
      writes.length = 0;
      for (const write of batch.writes) if (!this.#links.get(write)!.isOverruled) writes.push(write);
      return writes.length > 0;
    };
    return step;
  }

  #settle(): void {
    const pairOf = (link: Link): ReturnType<typeof keyOf> => {
      const write = this.#rows.get(link)!;
      return keyOf(write.type.key, cellsOf(write).map(settled));
    };
    for (const links of groupBy([...this.#rows.keys()], ({ relation }) => relation).values())
      overrule(links, pairOf);
  }
}
