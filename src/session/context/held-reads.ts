import { AsyncResource } from 'node:async_hooks';
import DataLoader from 'dataloader';
import type { Dialect } from '../../sql/dialect.js';
import type { Result } from '../../sql/driver.js';
import { likenessOf } from '../../sql/likeness.js';
import type { Select } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import { groupBy } from '../../util/group-by.js';
import { afterTick } from '../../util/timers.js';

/** Reads one select in the place of a shared statement that has failed. */
export type ReadApart = (select: Select) => Promise<Result>;

/** Where selects go. Only those of one sender share a statement. */
export interface Sender {
  sendAlone(select: Select): Promise<Result>;
  /** Gives nothing if it has called `instead`. */
  sendShared(select: Select, instead: (read: ReadApart) => Promise<unknown>): Promise<Result | undefined>;
}

interface Held {
  readonly sender: Sender;
  readonly select: Select;
  /** That of the caller, whose span and logging context the statement belongs to. */
  readonly scope: AsyncResource;
}

function sendAlone({ sender, select, scope }: Held): Promise<Result> {
  return scope.runInAsyncScope(() => sender.sendAlone(select));
}

function split({ rows }: Result, callers: number): Result[] {
  const own = Array.from({ length: callers }, (): Stored[][] => []);
  for (const row of rows) own[row.pop() as number].push(row);
  return own.map((some) => ({ rows: some, count: some.length }));
}

function sendShared(run: readonly Held[]): Promise<Result>[] {
  const [{ sender, select, scope }] = run;
  const shared: Select = { ...select, shape: undefined, standsFor: run.map((each) => each.select) };
  const answers = new Promise<(Result | Promise<Result>)[]>((resolve, reject) => {
    const instead = (read: ReadApart): Promise<unknown> => {
      const apart = run.map((each) => each.scope.runInAsyncScope(() => read(each.select)));
      resolve(apart);
      return Promise.allSettled(apart);
    };
    scope
      .runInAsyncScope(() => sender.sendShared(shared, instead))
      .then((result) => result && resolve(split(result, run.length)))
      .catch(reject);
  });
  return run.map((_, i) => answers.then((all) => all[i]));
}

/** A select that cannot be spelt must fail no other caller. It gets its error when it is sent alone. */
function unlessFailing(group: () => Held[][]): Held[][] {
  try {
    return group();
  } catch {
    return [];
  }
}

/** Holds the selects of one database until their tick ends, so that those which are alike can share a statement. */
export class HeldReads {
  readonly #dialect: Dialect;
  readonly #loader: DataLoader<Held, Promise<Result>>;
  #dispatch: (() => void) | undefined;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
    // Each answer is a promise of its own, so that no caller waits for another's statement.
    this.#loader = new DataLoader((reads) => Promise.resolve(this.#answer(reads)), {
      cache: false,
      batchScheduleFn: (dispatch) => {
        this.#dispatch = dispatch;
        afterTick(() => this.send());
      },
    });
  }

  read(sender: Sender, select: Select): Promise<Result> {
    if (!this.#dialect.sharingRuns) return sender.sendAlone(select);
    const answer: Promise<unknown> = this.#loader.load({
      sender,
      select,
      scope: new AsyncResource('SluiceRead'),
    });
    return answer as Promise<Result>;
  }

  /** Sends what is held at once. Whatever must not overtake a read calls this first. */
  send(): void {
    const dispatch = this.#dispatch;
    this.#dispatch = undefined;
    dispatch?.();
  }

  #answer(reads: readonly Held[]): Promise<Result>[] {
    if (reads.length === 1) return [sendAlone(reads[0])];
    const runs = [...groupBy(reads, ({ sender }) => sender).values()].flatMap((own) =>
      this.#sharingRuns(own),
    );
    const runFrom = new Map(runs.map((run) => [run[0], run]));
    const answers = new Map<Held, Promise<Result>>();
    // Each statement goes in the place of its first caller.
    return reads.map((read) => {
      const run = runFrom.get(read);
      if (run) for (const [i, answer] of sendShared(run).entries()) answers.set(run[i], answer);
      return answers.get(read) ?? sendAlone(read);
    });
  }

  /** The reads of one sender that share a statement with others. */
  #sharingRuns(reads: readonly Held[]): Held[][] {
    if (reads.length === 1) return [];
    const groups = unlessFailing(() => [
      ...groupBy(reads, (read) => likenessOf(read.select) ?? read).values(),
    ]);
    return groups
      .flatMap((alike) => (alike.length > 1 ? unlessFailing(() => this.#dialect.sharingRuns!(alike)) : []))
      .filter((run) => run.length > 1);
  }
}
