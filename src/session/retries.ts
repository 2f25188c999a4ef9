import { AbortError, SessionError, StaleEntityError, TransactionConflictError } from '../errors.js';
import { Checkpoint } from '../tracking/checkpoint.js';
import { followKeys } from '../repository/read/target-keys.js';
import { label } from '../tracking/keys.js';
import type { EntityState } from '../tracking/state.js';
import { mergeCommitted } from '../tracking/written.js';
import { sleep } from '../util/timers.js';
import { checkSameSettings, checkTransactionOptions, type TransactionOptions, within } from './options.js';
import { runOnce, type Work } from './transactions.js';
import { frames, type UnitOfWork } from './unit-of-work.js';

const FIRST_BACKOFF = 10;
const LONGEST_BACKOFF = 1000;

function isConflict(error: unknown): boolean {
  if (error instanceof SessionError && error.code === 'TRANSACTION_ABORTED') return isConflict(error.cause);
  return error instanceof TransactionConflictError || error instanceof StaleEntityError;
}

/** An edit to an entity of the outer session would be repeated by each attempt, and stored outside the transaction. */
async function refusingOuterEdits<T>({ tracker }: UnitOfWork, work: () => T | Promise<T>): Promise<T> {
  const checkpoint = new Checkpoint(tracker.map, tracker.queue);
  let value: T;
  let edited: EntityState[];
  try {
    value = await work();
  } finally {
    edited = checkpoint.revertEdits();
  }
  if (edited.length === 0) return value;
  throw new SessionError(
    'WRONG_SESSION',
    `${label(edited[0])} belongs to the session outside this transaction, which has retries and so a session of its own. The edit was undone. Read the entity inside the function.`,
  );
}

async function takeIn({ tracker, root }: UnitOfWork, written: ReadonlySet<EntityState>): Promise<void> {
  // What the other session wrote counts as this one's, even if it went through no entity.
  tracker.writeCount++;
  mergeCommitted(tracker, written);
  if (!tracker.model.hasOtherKeys) return;
  const types = new Set(Array.from(written, ({ type }) => type));
  await followKeys(
    root.access.forWriting,
    Array.from(types, (type) => ({ type, changed: type.columns })),
  );
}

/** Runs a transaction in a session that stands in for `outer`, and after a conflict again in another. */
export async function runInFreshSessions<T>(
  outer: UnitOfWork,
  work: Work<T>,
  options: TransactionOptions,
): Promise<T> {
  const { root, tracker } = outer;
  const { signal } = within(root.access.context.interruption, options);
  for (let attempt = 0; ; attempt++) {
    const session = outer.fork();
    let guarded = work;
    if (tracker.map.buckets().size > 0) {
      const written = (session.tracker.written = new Set<EntityState>());
      session.root.access.context.afterCommit.push(() =>
        outer.writes.lock.alone(() => takeIn(outer, written)),
      );
      guarded = () => refusingOuterEdits(outer, () => work(session));
    }
    try {
      return await frames.run(session.root, session, () => runOnce(session, guarded, options, 'last'), outer);
    } catch (error) {
      if (attempt >= (options.retries ?? 0) || !isConflict(error)) throw error;
    } finally {
      session.close();
    }
    // A random wait, so that those who collided do not meet again.
    await sleep(Math.random() * Math.min(FIRST_BACKOFF * 2 ** attempt, LONGEST_BACKOFF), {
      signal,
    }).catch(() => {
      throw new AbortError(signal!.reason);
    });
  }
}

export async function runTransaction<T>(
  session: UnitOfWork,
  work: Work<T>,
  options: TransactionOptions,
): Promise<T> {
  checkTransactionOptions(options);
  checkSameSettings(session.settings, options);
  const { access } = session.callerOutsideHooks('transaction()');
  // A conflict dooms the outermost transaction, so only that one can try again.
  const retries = options.retries !== undefined && !access.inTransaction;
  return retries ? runInFreshSessions(session, work, options) : runOnce(session, work, options, 'midway');
}
