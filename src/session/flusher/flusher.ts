import { SessionError } from '../../errors.js';
import { applyFlush } from '../../flush/apply/apply.js';
import { columnsChangedBy } from '../../flush/apply/target-keys.js';
import type { FlushScope } from '../../flush/collect/scope.js';
import { DoubtfulOrder, OutdatedLinks, WrongPlan } from '../../flush/plan/wrong-plan.js';
import { followKeys } from '../../repository/read/target-keys.js';
import type { Result } from '../../sql/driver.js';
import type { Tracker } from '../../tracking/tracker.js';
import { isPromise } from '../../util/built-ins.js';
import type { SessionAccess } from '../context/access.js';
import { publicError } from '../errors/failures.js';
import type { AfterCallbacks } from '../hooks/flush-hooks.js';
import type { HookRunner } from '../hooks/runner.js';
import type { Round } from '../routing/channel.js';
import { findHolders } from './holders.js';
import { Preparation, type PreparedFlush } from './preparation.js';
import { type FlushResult, FlushRun } from './run.js';

export interface Flushed extends AfterCallbacks {
  readonly result: FlushResult;
  /** Reads what the session has yet to learn of the writes. A flush that ends a transaction leaves that to the level above. */
  readonly catchUp: ((access: SessionAccess) => Promise<void>) | undefined;
}

/** A flush of only some changes. It is called while the lock of writes is held. */
export interface PartialFlush {
  readonly scope: FlushScope;
  begin(tracker: Tracker): void;
  /** Nothing was stored. What the hooks changed is yet to be undone. */
  fail(tracker: Tracker): void;
}

type Send = (rounds: readonly Round[]) => Promise<Result[]> | undefined;

const NO_CALLBACKS: AfterCallbacks = { afterFlush: [], afterCommit: [] };

function doubt(access: SessionAccess, cause: unknown): SessionError {
  access.host.writes.doubt(cause);
  const fate = access.inTransaction ? 'The flush was written' : 'The flush was committed';
  return new SessionError(
    'SESSION_IN_DOUBT',
    `${fate}, but the session could not take in what came back: ${(cause as Error).message}`,
    { cause },
  );
}

function applyTo(access: SessionAccess, run: FlushRun, last: Round | undefined, results: Result[]): void {
  try {
    access.tracker.followEquality();
    last?.accept(results);
    applyFlush(run.plan);
  } catch (cause) {
    throw doubt(access, cause);
  }
}

async function followKeysOf(access: SessionAccess, { plan }: FlushRun): Promise<void> {
  const writes = plan.returned.flatMap(({ batch }) =>
    batch.type.kind === 'entity' ? [{ type: batch.type, changed: columnsChangedBy(batch) }] : [],
  );
  try {
    await followKeys(access, writes);
  } catch (cause) {
    throw doubt(access, cause);
  }
}

/** Prepares, plans, sends and applies a flush, and plans again if the plan proves wrong. The caller holds the lock of writes. */
export async function flushThrough(
  { forWriting: access }: SessionAccess,
  hooks: HookRunner,
  send: Send,
  partial?: PartialFlush,
): Promise<Flushed> {
  access.checkLive();
  partial?.begin(access.tracker);
  let preparation = new Preparation(access, hooks, partial?.scope);
  let attempts = 0;
  let isStored = false;
  let doubted: DoubtfulOrder | undefined;
  for (let isRepeatable = true; ; isRepeatable = false) {
    try {
      const preparing = preparation.run();
      const prepared = isPromise(preparing) ? await preparing : preparing;
      const holders = doubted && (await findHolders(access, prepared.diffed.writes));
      if (doubted?.failure && holders!.size === 0) throw publicError(access.runtime.model, doubted.failure);
      const run = new FlushRun(access, prepared, holders);
      if (run.plan.doubt === 'now') throw new DoubtfulOrder();
      const rounds = run.rounds({ isRepeatable });
      if (rounds.length > 0) access.beforeWrite();
      await access.host.writes.run(async () => {
        let results: Result[] | undefined;
        try {
          results = await send(rounds);
        } catch (error) {
          throw run.explain(error);
        }
        isStored = true;
        applyTo(access, run, rounds.at(-1), results!);
      });
      const callbacks = preparation.hooks?.afterCallbacks(run.untouchedEntities()) ?? NO_CALLBACKS;
      const catchUp = access.tracker.model.hasOtherKeys
        ? (later: SessionAccess) => followKeysOf(later.forWriting, run)
        : undefined;
      return { result: run.result(), catchUp, ...callbacks };
    } catch (error) {
      if (error instanceof WrongPlan) {
        if (error.refuted) access.runtime.keyAssumptions.learn(error.refuted);
        if (error instanceof DoubtfulOrder) doubted = error;
        continue;
      }
      if (isStored) throw error;
      if (error instanceof OutdatedLinks && ++attempts < error.patience) {
        preparation.hooks?.undo();
        preparation = new Preparation(access, hooks, partial?.scope);
        continue;
      }
      partial?.fail(access.tracker);
      preparation.hooks?.undo();
      throw error instanceof OutdatedLinks ? publicError(access.runtime.model, error.failure) : error;
    }
  }
}

/** Reads what a flush would do now. It leaves the session as it was, whatever the before-hooks change. */
export async function dryRun<T>(
  access: SessionAccess,
  hooks: HookRunner,
  read: (prepared: PreparedFlush) => T,
): Promise<T> {
  const preparation = new Preparation(access, hooks);
  try {
    return read(await preparation.run());
  } finally {
    preparation.hooks?.undo();
  }
}
