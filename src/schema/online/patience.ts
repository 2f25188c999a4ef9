import { SluiceError, TimeoutError, TransactionConflictError } from '../../errors.js';
import type { Blocker, Predecessor } from '../../sql/online.js';
import { performance, sleep } from '../../util/timers.js';
import { runTexts, type SchemaPort } from '../port.js';
import { asking, onlineDialect } from './progress.js';
import type { OnlineScript } from './script.js';

const [FIRST_PAUSE, LONGEST_PAUSE] = [200, 2000];
const LOOK_AGAIN_AFTER = 100;
/** The least that a statement may wait, as a part of the timeout, once those before it have used that up. */
const LEAST_SHARE = 0.25;

function isBlocked(error: unknown): boolean {
  return (
    error instanceof TransactionConflictError ||
    (error instanceof SluiceError && error.code === 'LOCK_TIMEOUT')
  );
}

/** Runs statements so that the app never queues for long behind their wait for a lock. */
export class Patience {
  readonly #port: SchemaPort;
  readonly #limits: Pick<OnlineScript, 'lockTimeout' | 'giveUpAfter'>;

  constructor(port: SchemaPort, limits: OnlineScript) {
    this.#port = port;
    this.#limits = limits;
  }

  /** Runs the statements and then `last` as one transaction. Its limit on waits ends with it, and so reaches no other. */
  transaction(statements: readonly string[], last?: () => Promise<void>): Promise<void> {
    const [port, { lockTimeout }] = [this.#port, this.#limits];
    const online = onlineDialect(port);
    return this.retrying(statements, (blockers) =>
      port.inSession(async () => {
        for (const text of blockers.flatMap(({ displacedBy }) => displacedBy ?? []))
          await runTexts(port, [text]);
        const start = performance.now();
        // The statements share the timeout, since the app waits for the first one's lock all the while.
        for (const text of statements) {
          const left = Math.max(lockTimeout - (performance.now() - start), lockTimeout * LEAST_SHARE);
          await runTexts(port, [online.limitLockWaits(left), text]);
        }
        await last?.();
      }, true),
    );
  }

  /** Repeats an attempt that did not get its locks, after pauses in which the app catches up. */
  async retrying(
    statements: readonly string[],
    attempt: (blockers: readonly Blocker[]) => Promise<void>,
  ): Promise<void> {
    const { lockTimeout, giveUpAfter } = this.#limits;
    let blockers: Blocker[] = [];
    let end: number | undefined;
    for (let count = 1; ; count++) {
      try {
        return await attempt(blockers);
      } catch (cause) {
        if (!isBlocked(cause)) throw cause;
        end ??= performance.now() + giveUpAfter;
        const held = lockTimeout * LEAST_SHARE;
        blockers = await onlineDialect(this.#port).blockersOf(statements, held, asking(this.#port));
        const left = end - performance.now();
        if (left <= 0) throw givingUp(`It did not get its locks in ${count} attempts`, blockers, { cause });
        // Uneven, so as not to keep step with a job that recurs.
        const pause = Math.min(FIRST_PAUSE * 2 ** (count - 1), LONGEST_PAUSE) * (1 + Math.random() / 2);
        await sleep(Math.min(pause, left));
      }
    }
  }

  /**
   * Waits for what a concurrent build or drop would wait for, since that itself can be given no limit. Another build,
   * such as that of a process that was killed, has as long as it takes: to queue behind it would end in a deadlock.
   */
  async awaitTurn(statement: string): Promise<void> {
    const look = (): Promise<Predecessor[]> =>
      onlineDialect(this.#port).predecessorsOf(statement, asking(this.#port));
    const end = performance.now() + this.#limits.giveUpAfter;
    const first = await look();
    for (let left = first; left.length > 0;) {
      await sleep(LOOK_AGAIN_AFTER);
      left = (await look()).filter(
        ({ id, isBuilding }) => isBuilding || first.some((each) => each.id === id),
      );
      const stuck = left.filter(({ isBuilding }) => !isBuilding);
      if (stuck.length > 0 && performance.now() > end)
        throw givingUp('It has to wait for older transactions', stuck);
    }
  }
}

function givingUp(
  lead: string,
  holders: readonly { description: string }[],
  options?: ErrorOptions,
): TimeoutError {
  const who =
    holders.map(({ description }) => description).join('; ') || 'other transactions kept taking them';
  return new TimeoutError(
    'LOCK_TIMEOUT',
    `${lead}: ${who}. Wait for that to end, or raise give-up-after in the file's sluice:online line.`,
    options,
  );
}
