import { SessionError } from '../errors.js';
import type { Checkpoint } from '../tracking/checkpoint.js';
import { SessionAccess } from './context/access.js';
import { type Callback, TransactionContext } from './context/transaction-context.js';
import { type Flushed, flushThrough } from './flusher/flusher.js';
import { flushToTheEnd } from './hooks/flush-hooks.js';
import { AFTER } from './hooks/listeners.js';
import { type TransactionOptions, within } from './options.js';
import { TransactionChannel } from './routing/transaction-channel.js';
import type { FlushTiming, UnitOfWork } from './unit-of-work.js';

export type Work<T> = (session: UnitOfWork) => T | Promise<T>;

function checkNesting({ mode }: TransactionContext, { isolation, readOnly }: TransactionOptions): void {
  if (
    (isolation === undefined || isolation === mode!.isolation) &&
    (readOnly === undefined || readOnly === (mode!.readOnly ?? false))
  )
    return;
  throw new SessionError(
    'TRANSACTION_OPTIONS',
    'A nested transaction is a savepoint, so its isolation and readOnly are those of the outermost one. Set them there.',
  );
}

/** One run of a transaction, or of a savepoint if its parent is in one. It has its parent's lock to itself. */
class Transaction {
  /** That of its last flush. */
  catchUp: Flushed['catchUp'];
  readonly #session: UnitOfWork;
  readonly #parent: TransactionContext;
  readonly #savepoint: string | undefined;
  readonly #channel: TransactionChannel;
  readonly #access: SessionAccess;
  readonly #checkpoint: Checkpoint;

  constructor(session: UnitOfWork, parent: TransactionContext, options: TransactionOptions) {
    const { isolation, readOnly } = parent.mode ?? options;
    if (parent.inTransaction) {
      this.#savepoint = `sluice_${parent.depth}`;
      this.#channel = parent.channel as TransactionChannel;
      this.#channel.savepoint(this.#savepoint);
    } else
      this.#channel = new TransactionChannel(session.runtime, session.gateway, {
        kind: 'begin',
        isolation,
        readOnly,
      });
    const context = new TransactionContext({
      parent,
      depth: parent.depth + 1,
      channel: this.#channel,
      interruption: within(parent.interruption, options),
      mode: { isolation, readOnly },
    });
    this.#session = session;
    this.#parent = parent;
    this.#access = new SessionAccess(session, context);
    this.#checkpoint = session.tracker.openCheckpoint();
  }

  async run<T>(work: Work<T>): Promise<T> {
    const isOutermost = this.#savepoint === undefined;
    // Its locks go at once, however long the function takes to notice.
    const signal = isOutermost ? this.#access.context.interruption.signal : undefined;
    const abandon = (): void => void this.#channel.rollback(undefined);
    signal?.addEventListener('abort', abandon);
    try {
      return await this.#session.runAs({ access: this.#access }, async () => {
        const value = await work(this.#session);
        await this.#commit();
        return value;
      });
    } catch (error) {
      await this.#rollBack();
      throw error;
    } finally {
      signal?.removeEventListener('abort', abandon);
      if (isOutermost) this.#channel.close();
    }
  }

  async #commit(): Promise<void> {
    const session = this.#session;
    const { context } = this.#access;
    if (context.hookFailure)
      throw new SessionError(
        'TRANSACTION_ABORTED',
        'An after-hook failed, so the transaction is rolled back. Its error is the cause.',
        context.hookFailure,
      );
    // After-hooks belong inside the transaction, so their flush cannot carry the commit.
    if (hasAfterHooks(session)) await flushToTheEnd(async () => (await session.flush()).statements > 0);
    // Calls that are under way finish first. Those that come later find the transaction ended.
    const callbacks = await context.lock.alone(() => session.writes.lock.alone(() => this.#flushAndEnd()));
    session.tracker.closeCheckpoint(this.#checkpoint);
    for (const callback of callbacks) this.#parent.afterCommit.push(callback);
  }

  async #flushAndEnd(): Promise<Callback[]> {
    const { context } = this.#access;
    try {
      this.#access.checkRunnable();
      const { afterFlush, afterCommit, catchUp } = await flushThrough(
        this.#access,
        this.#session.hooks,
        (rounds) => this.#channel.finish(this.#savepoint, rounds, context.interruption),
      );
      this.catchUp = catchUp;
      return context.afterCommit.concat(afterFlush, afterCommit);
    } finally {
      context.end();
    }
  }

  #rollBack(): Promise<void> {
    this.#access.context.end();
    return this.#session.writes.lock.alone(async () => {
      // An outer rollback has undone this level too.
      if (this.#parent.hasEnded) return;
      await this.#channel.rollback(this.#savepoint);
      this.#session.tracker.rewindTo(this.#checkpoint);
    });
  }
}

function hasAfterHooks({ hooks: { listeners }, runtime }: UnitOfWork): boolean {
  return (
    !listeners.areSilent &&
    runtime.model.entities.some((type) => listeners.hear(type, ...Object.values(AFTER)))
  );
}

/** Runs a transaction or a savepoint, and after the outermost commit what was waiting for it. */
export async function runOnce<T>(
  session: UnitOfWork,
  work: Work<T>,
  options: TransactionOptions,
  timing: FlushTiming,
): Promise<T> {
  const caller = session.caller();
  const parent = caller.access.context;
  if (parent.inTransaction) checkNesting(parent, options);
  const waiting = parent.enter('exclusive', session.runtime.waitTimeout);
  if (waiting) await waiting;
  let value: T;
  let callbacks: Callback[];
  try {
    caller.access.checkRunnable();
    const transaction = new Transaction(session, parent, options);
    value = await transaction.run(work);
    const { catchUp } = transaction;
    if (catchUp) await session.writes.lock.alone(() => catchUp(caller.access));
    callbacks = parent.inTransaction ? [] : parent.afterCommit.splice(0);
  } finally {
    parent.lock.leave();
  }
  if (callbacks.length > 0) await session.runAs(caller, () => session.runCallbacks(callbacks, timing));
  return value;
}
