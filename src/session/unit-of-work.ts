import { CommitUnknownError, SessionError } from '../errors.js';
import { applyFlush } from '../flush/apply.js';
import type { Access, Cursor, SessionPort } from '../repository/port.js';
import type { Interruption, Result } from '../sql/driver.js';
import type { Select } from '../sql/tree.js';
import { Turnstile } from '../sql/turnstile.js';
import type { Checkpoint } from '../tracking/checkpoint.js';
import type { EntityState } from '../tracking/state.js';
import { Tracker } from '../tracking/tracker.js';
import type { Queued } from '../tracking/queue.js';
import { PoolChannel, type Round, type Runtime } from './channel.js';
import { Frames } from './current.js';
import { openCursor } from './cursor.js';
import { publicError } from './failures.js';
import { type FlushResult, FlushRun, type PlannedStatement } from './flush-run.js';
import { Scope, type ScopeHost } from './scope.js';

export const frames = new Frames<UnitOfWork, Scope>();

/** The workings of one session. */
export class UnitOfWork implements SessionPort, ScopeHost {
  readonly runtime: Runtime;
  readonly tracker: Tracker;
  readonly root: Scope;
  /** Flushes, and whatever else changes snapshots, take turns here. */
  readonly flushTurns = new Turnstile();
  writeInFlight: Promise<unknown> | undefined;
  /** Until a transaction has involved this session, every caller is in its root scope. */
  hasHadTransaction = false;
  isClosed = false;
  /** The `Session` that users see of it. */
  face: object | undefined;
  #cursors: Set<Cursor> | undefined;
  #doubt: unknown;

  constructor(runtime: Runtime, interruption: Interruption) {
    this.runtime = runtime;
    this.tracker = new Tracker(runtime.model);
    this.root = new Scope(this, undefined, new PoolChannel(runtime.driver), interruption, {});
  }

  checkOpen(): void {
    if (!this.isClosed) return;
    throw new SessionError(
      'SESSION_CLOSED',
      'The session is closed. Await all work before its function returns, or open another with db.withSession().',
    );
  }

  /** The scope that the running code belongs to. */
  callerScope(): Scope {
    const frame = this.hasHadTransaction ? frames.about(this) : undefined;
    if (frame && frame.session !== this) {
      throw new SessionError(
        'WRONG_SESSION',
        'Each attempt of a transaction with retries has a session of its own, and this call would run outside it. Use the session that the function is given.',
      );
    }
    const scope = frame?.scope ?? this.root;
    scope.checkLive();
    return scope;
  }

  usableTracker(): Tracker {
    this.callerScope();
    return this.tracker;
  }

  async access<T>(work: (scope: Scope) => Promise<T>): Promise<T> {
    const scope = this.callerScope();
    const turn = scope.enter(false);
    if (turn) await turn;
    try {
      scope.checkRunnable();
      return await work(scope);
    } finally {
      scope.turns.leave();
    }
  }

  accessAlone<T>(work: (scope: Scope & Access) => Promise<T>): Promise<T> {
    return this.access((scope) => this.flushTurns.alone(() => work(scope)));
  }

  add(entity: object): EntityState {
    const scope = this.callerScope();
    const state = this.tracker.add(entity);
    for (const checkpoint of this.#checkpointsInside(scope)) checkpoint.keep(state, state.status === 'new');
    return state;
  }

  remove(entity: object): void {
    const scope = this.callerScope();
    const state = this.tracker.remove(entity);
    for (const checkpoint of this.#checkpointsInside(scope)) checkpoint.keep(state, state.status === 'new');
  }

  queue(changes: readonly Queued[]): void {
    const inside = this.#checkpointsInside(this.callerScope());
    for (const change of changes) {
      this.tracker.queue.add(change);
      for (const checkpoint of inside) checkpoint.keepQueued(change);
    }
  }

  openCursor(select: Select): Promise<Cursor> {
    return openCursor(this.callerScope(), select, (this.#cursors ??= new Set()));
  }

  /** With `isLast`, the session is about to close, so what `afterCommit` callbacks change is flushed too. */
  async flush(isLast = false): Promise<FlushResult> {
    const scope = this.callerScope();
    let callbacks: (() => unknown)[];
    let result: FlushResult;
    // Spelt out, since each asynchronous wrapper shows in the time of a small request.
    const shared = scope.enter(false);
    if (shared) await shared;
    const alone = this.flushTurns.enter(true);
    if (alone) await alone;
    try {
      const due = scope.inTransaction ? 0 : scope.afterCommit.length;
      // An aborted signal is left for the driver to notice: with nothing to write, there is nothing to cancel.
      result = await this.flushWith(scope, (rounds) =>
        rounds.length > 0 ? scope.channel.atomically(rounds, scope.interruption) : undefined,
      );
      callbacks = scope.afterCommit.splice(0, due);
    } finally {
      this.flushTurns.leave();
      scope.turns.leave();
    }
    if (callbacks.length > 0)
      await runAfterCommit(isLast ? [...callbacks, () => this.flush(true)] : callbacks);
    return result;
  }

  plan(): Promise<PlannedStatement[]> {
    return this.accessAlone((scope) =>
      FlushRun.start(scope, this.runtime.driver.dialect.capabilities, async (run) => run.statements()),
    );
  }

  /** Flushes through `send`. The caller holds `flushTurns`. */
  flushWith(
    scope: Scope,
    send: (rounds: readonly Round[]) => Promise<Result[]> | undefined,
  ): Promise<FlushResult> {
    scope.checkLive();
    return FlushRun.start(scope, this.runtime.driver.dialect.capabilities, (run) => {
      const rounds = run.rounds();
      const work = async (): Promise<FlushResult> => {
        let results: Result[] | undefined;
        try {
          results = await send(rounds);
        } catch (error) {
          throw run.explain(error);
        }
        try {
          rounds.at(-1)?.accept(results!);
          applyFlush(run.plan);
        } catch (cause) {
          this.#doubt = cause;
          const fate = scope.inTransaction ? 'The flush was written' : 'The flush was committed';
          throw new SessionError(
            'SESSION_IN_DOUBT',
            `${fate}, but the session could not take in what came back: ${(cause as Error).message}`,
            { cause },
          );
        }
        return run.result();
      };
      return this.writing(work, rounds.length > 0);
    });
  }

  async writing<T>(work: () => Promise<T>, changesRows = true): Promise<T> {
    if (this.#doubt !== undefined) {
      throw new SessionError(
        'SESSION_IN_DOUBT',
        'This session does not know what its last write stored, so it writes no more. Open a new session.',
        { cause: this.#doubt },
      );
    }
    if (changesRows) for (const checkpoint of this.tracker.checkpoints) checkpoint.beforeWrite();
    const running = (this.writeInFlight = work());
    try {
      return await running;
    } catch (error) {
      if (error instanceof CommitUnknownError) this.#doubt = error;
      throw publicError(this.runtime.model, error);
    } finally {
      if (this.writeInFlight === running) this.writeInFlight = undefined;
    }
  }

  close(): void {
    this.isClosed = true;
    for (const cursor of this.#cursors ?? []) void cursor.close();
    this.tracker.clear();
  }

  /** A change made from outside an open transaction must outlive its rollback. */
  #checkpointsInside({ depth }: Scope): readonly Checkpoint[] {
    const { checkpoints } = this.tracker;
    return checkpoints.length > depth ? checkpoints.slice(depth) : NO_CHECKPOINTS;
  }
}

const NO_CHECKPOINTS: readonly Checkpoint[] = [];

/** Runs every callback, whichever of them fail. */
export async function runAfterCommit(callbacks: readonly (() => unknown)[]): Promise<void> {
  const errors: unknown[] = [];
  for (const callback of callbacks) {
    try {
      await callback();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length === 0) return;
  throw new SessionError(
    'AFTER_COMMIT_FAILED',
    'The changes are committed, so do not repeat them. An afterCommit callback failed; its error is the cause.',
    {
      cause: errors.length === 1 ? errors[0] : new AggregateError(errors),
    },
  );
}
