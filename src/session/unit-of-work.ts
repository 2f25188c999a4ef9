import { SessionError } from '../errors.js';
import type { StreamCursor, SessionPort } from '../repository/port.js';
import type { Interruption } from '../sql/driver.js';
import type { Select } from '../sql/tree.js';
import { hasChanges } from '../tracking/changes.js';
import type { Checkpoint } from '../tracking/checkpoint.js';
import type { Queued } from '../tracking/queue.js';
import type { EntityState, Removal } from '../tracking/state.js';
import { Tracker } from '../tracking/tracker.js';
import { type AccessHost, SessionAccess } from './context/access.js';
import { runAfterCommit } from './context/after-commit.js';
import { openCursor } from './context/cursor.js';
import { type Caller, Frames, type HookFrame } from './context/frames.js';
import { type Callback, TransactionContext } from './context/transaction-context.js';
import { WriteQueue } from './context/write-queue.js';
import { type Flushed, flushThrough, type PartialFlush } from './flusher/flusher.js';
import type { FlushResult } from './flusher/run.js';
import { flushToTheEnd } from './hooks/flush-hooks.js';
import { Listeners } from './hooks/listeners.js';
import { type HookHost, HookRunner } from './hooks/runner.js';
import type { SessionSettings } from './options.js';
import { PoolChannel } from './routing/channel.js';
import { SessionGateway } from './routing/gateway.js';
import type { Runtime } from './runtime.js';

export const frames = new Frames<UnitOfWork>();

/** With the `last` flush before a session closes, what its callbacks change is flushed too. */
export type FlushTiming = 'midway' | 'last';

export interface SessionStart {
  readonly interruption: Interruption;
  readonly settings: SessionSettings;
  readonly readSignal?: AbortSignal | undefined;
  /** Makes what users see of a session. */
  readonly facadeOf: (work: UnitOfWork) => object;
}

const NO_CHECKPOINTS: readonly Checkpoint[] = [];

/** The workings of one session. It finds the transaction or hook that each call comes from, and runs the call there. */
export class UnitOfWork implements SessionPort, AccessHost, HookHost {
  readonly runtime: Runtime;
  readonly settings: SessionSettings;
  readonly readSignal: AbortSignal | undefined;
  readonly tracker: Tracker;
  readonly gateway: SessionGateway;
  readonly writes: WriteQueue;
  readonly hooks: HookRunner;
  /** A caller outside any transaction and hook. */
  readonly root: Caller;
  isClosed = false;
  readonly #start: SessionStart;
  /** Until a transaction or a hook has involved this session, every caller is the root. */
  #hasInnerFrames = false;
  #facade: object | undefined;
  #cursors: Set<StreamCursor> | undefined;

  constructor(runtime: Runtime, start: SessionStart, gateway = new SessionGateway(runtime, start.settings)) {
    const { interruption, settings, readSignal } = start;
    this.#start = start;
    this.runtime = runtime;
    this.settings = settings;
    this.readSignal = readSignal;
    this.tracker = new Tracker(runtime.model, settings);
    this.gateway = gateway;
    this.writes = new WriteQueue(runtime.model);
    this.hooks = new HookRunner(this, new Listeners(runtime, settings));
    const channel = new PoolChannel(gateway, runtime.driver.dialect);
    this.root = {
      access: new SessionAccess(this, new TransactionContext({ depth: 0, channel, interruption })),
    };
  }

  get facade(): object {
    return (this.#facade ??= this.#start.facadeOf(this));
  }

  /** An empty session with the same options, to stand in for this one. */
  fork(): UnitOfWork {
    this.#hasInnerFrames = true;
    return new UnitOfWork(this.runtime, this.#start, this.gateway);
  }

  runAs<T>(caller: Caller, work: () => T): T {
    this.#hasInnerFrames ||= caller !== this.root;
    return frames.run(caller, this, work);
  }

  isWithin(hook: HookFrame): boolean {
    return frames.isWithin(hook);
  }

  checkOpen(): void {
    if (!this.isClosed) return;
    throw new SessionError(
      'SESSION_CLOSED',
      'The session is closed. Await all work before its function returns, or open another with db.withSession().',
    );
  }

  /** Where the running code is in this session. */
  caller(): Caller {
    const frame = this.#hasInnerFrames ? frames.about(this) : undefined;
    if (frame && frame.session !== this) {
      throw new SessionError(
        'WRONG_SESSION',
        'Each attempt of a transaction with retries has a session of its own, and this call would run outside it. Use the session that the function is given.',
      );
    }
    const caller = frame ?? this.root;
    caller.access.checkLive();
    return caller;
  }

  /** The caller of something that no hook may do. */
  callerOutsideHooks(call: string): Caller {
    const caller = this.caller();
    if (!caller.hook) return caller;
    throw new SessionError(
      'INSIDE_HOOK',
      `${call} cannot be called from a before-hook, a load hook or a rule. What a before-hook changes joins the flush that called it.`,
    );
  }

  usableTracker(): Tracker {
    this.caller();
    return this.tracker;
  }

  async access<T>(work: (access: SessionAccess, hook: HookFrame | undefined) => Promise<T>): Promise<T> {
    const { access, hook } = this.caller();
    this.hooks.round?.callStarted(hook);
    const waiting = access.context.enter('shared', this.runtime.waitTimeout);
    if (waiting) await waiting;
    try {
      access.checkRunnable();
      return await work(access, hook);
    } finally {
      access.context.lock.leave();
      this.hooks.round?.callEnded(hook);
    }
  }

  accessAlone<T>(work: (access: SessionAccess) => Promise<T>): Promise<T> {
    return this.access((access, hook) =>
      (hook?.writeLock ?? this.writes.lock).alone(() => work(access.forWriting)),
    );
  }

  add(entity: object): EntityState {
    const caller = this.caller();
    const state = this.tracker.add(entity);
    this.#keepChange(caller, state);
    return state;
  }

  remove(entity: object, how: Removal): void {
    const caller = this.caller();
    this.hooks.round?.callStarted(caller.hook);
    this.hooks.round?.callEnded(caller.hook);
    this.#keepChange(caller, this.tracker.remove(entity, how));
  }

  queue(changes: readonly Queued[]): void {
    const caller = this.caller();
    const inside = this.#checkpointsInside(caller);
    for (const change of changes) {
      this.hooks.round?.noteChange(caller.hook, change);
      this.tracker.queue.add(change);
      for (const checkpoint of inside) checkpoint.keepQueued(change);
    }
  }

  openCursor(select: Select): Promise<StreamCursor> {
    return openCursor(this.caller().access, select, (this.#cursors ??= new Set()));
  }

  async flush(timing: FlushTiming = 'midway', partial?: PartialFlush): Promise<FlushResult> {
    const { access } = this.callerOutsideHooks('flush()');
    const { context } = access;
    let callbacks: Callback[] = [];
    let flushed: Flushed;
    // Spelt out, since each asynchronous wrapper shows in the time of a small request.
    const sharing = context.enter('shared', this.runtime.waitTimeout);
    if (sharing) await sharing;
    const locking = this.writes.lock.enter('exclusive');
    if (locking) await locking;
    try {
      const due = partial ? 0 : context.afterCommit.length;
      // An aborted signal is left for the driver to notice: with nothing to write, there is nothing to cancel.
      flushed = await flushThrough(
        access,
        this.hooks,
        (rounds) =>
          rounds.length > 0 ? context.channel.atomically(rounds, context.interruption) : undefined,
        partial,
      );
      if (flushed.catchUp) await flushed.catchUp(access);
      if (context.inTransaction) {
        for (const callback of flushed.afterCommit) context.afterCommit.push(callback);
      } else
        callbacks = [...flushed.afterFlush, ...context.afterCommit.splice(0, due), ...flushed.afterCommit];
    } finally {
      this.writes.lock.leave();
      context.lock.leave();
    }
    try {
      if (context.inTransaction) for (const hook of flushed.afterFlush) await hook();
    } catch (cause) {
      context.hookFailure ??= { cause };
      throw cause;
    }
    if (callbacks.length > 0) await this.runCallbacks(callbacks, timing);
    return flushed.result;
  }

  /** Runs what was waiting for a commit. */
  runCallbacks(callbacks: readonly Callback[], timing: FlushTiming): Promise<void> {
    const flushAgain = async (): Promise<boolean> => {
      const hasCallbacks = this.root.access.context.afterCommit.length > 0;
      return (await this.flush()).statements > 0 || hasCallbacks;
    };
    return runAfterCommit(timing === 'last' ? [...callbacks, () => flushToTheEnd(flushAgain)] : callbacks);
  }

  /** Whether closing it now would discard anything. */
  get hasUnsaved(): boolean {
    const { tracker } = this;
    return tracker.queue.size > 0 || tracker.checkpoints.length > 0 || hasChanges(tracker.map);
  }

  close(): void {
    this.isClosed = true;
    for (const cursor of this.#cursors ?? []) void cursor.close();
    this.tracker.clear();
  }

  #keepChange(caller: Caller, state: EntityState): void {
    this.hooks.round?.noteChange(caller.hook, state);
    for (const checkpoint of this.#checkpointsInside(caller)) checkpoint.keep(state);
  }

  /** A change made from outside an open transaction must outlive its rollback. */
  #checkpointsInside({ access: { context } }: Caller): readonly Checkpoint[] {
    const { checkpoints } = this.tracker;
    return checkpoints.length > context.depth ? checkpoints.slice(context.depth) : NO_CHECKPOINTS;
  }
}
