import { AbortError, SessionError, TimeoutError } from '../errors.js';
import type { EntityType } from '../mapping/model.js';
import type { Access, Reader } from '../repository/port.js';
import type { Compiled, IsolationLevel, Statement } from '../sql/dialect.js';
import type { Driver, Interruption, Result } from '../sql/driver.js';
import { Turnstile } from '../sql/turnstile.js';
import { hasEditedColumns } from '../tracking/diff.js';
import { unload } from '../tracking/hydration.js';
import type { Queued } from '../tracking/queue.js';
import type { EntityState } from '../tracking/state.js';
import type { Tracker } from '../tracking/tracker.js';
import type { Channel, Runtime } from './channel.js';
import { publicError } from './failures.js';
import type { Hooks } from './hooks.js';
import type { Session } from './session.js';

export interface TransactionMode {
  readonly isolation?: IsolationLevel | undefined;
  readonly readOnly?: boolean | undefined;
}

/** What a scope needs of its session. */
export interface ScopeHost {
  readonly runtime: Runtime;
  readonly tracker: Tracker;
  /** The database's, or one that tells it the session's tenant. */
  readonly driver: Driver;
  readonly hooks: Hooks;
  readonly face: Session;
  /** Runs users' code in the middle of a call that holds the session's turns, so that it can use the session too. */
  asHook<T>(scope: Scope, afterCommit: (() => unknown)[], work: (inner: Scope) => Promise<T>): Promise<T>;
  /** Set while before-hooks run, to be told what other callers do meanwhile. */
  madeOutsideHooks: Set<EntityState | Queued> | undefined;
  /** Settles when the write that is under way has been applied to the session. */
  readonly writeInFlight: Promise<unknown> | undefined;
  checkOpen(): void;
  /** Runs a write, unless the session takes none any more. */
  writing<T>(work: () => Promise<T>): Promise<T>;
}

/** One level of a session: outside any transaction, a transaction, or a savepoint. */
export class Scope implements Access {
  readonly parent: Scope | undefined;
  readonly depth: number;
  readonly channel: Channel;
  readonly interruption: Interruption;
  readonly mode: TransactionMode;
  afterCommit: (() => unknown)[] = [];
  /** Set for the scope in which hooks run: it stands in for its parent, with turns of its own. */
  hookTurns: Turnstile | undefined;
  /** What a hook left running belongs to the parent again. */
  isFinishedHook = false;
  wasUsed = false;
  /** The error of an after-hook, which no `catch` may turn into a commit. */
  failure: { cause: unknown } | undefined;
  /** Calls share it; a nested transaction has it alone, so that nothing else is rolled back with that. */
  readonly turns = new Turnstile();
  readonly host: ScopeHost;
  loaders: Access['loaders'];
  #hasEnded = false;

  constructor(
    host: ScopeHost,
    parent: Scope | undefined,
    channel: Channel,
    interruption: Interruption,
    mode: TransactionMode,
    depth = parent ? parent.depth + 1 : 0,
  ) {
    this.host = host;
    this.parent = parent;
    this.depth = depth;
    this.channel = channel;
    this.interruption = interruption;
    this.mode = mode;
  }

  get tracker(): Tracker {
    return this.host.tracker;
  }

  get inTransaction(): boolean {
    return this.depth > 0;
  }

  get hasEnded(): boolean {
    return this.#hasEnded || this.parent?.hasEnded === true;
  }

  end(): void {
    this.#hasEnded = true;
  }

  checkLive(): void {
    if (this.hasEnded) {
      throw new SessionError(
        'TRANSACTION_ENDED',
        'The transaction that this call belongs to has ended, so it was not run. Await all work before the function returns, or start later work from afterCommit().',
      );
    }
    this.host.checkOpen();
  }

  checkRunnable(): void {
    this.checkLive();
    const { signal } = this.interruption;
    if (signal?.aborted) throw new AbortError(signal.reason);
  }

  /** Takes a turn, which the caller must leave. Gives no promise if there is no wait. */
  enter(alone: boolean): Promise<void> | undefined {
    const { signal } = this.interruption;
    const timeout = this.host.runtime.waitTimeout;
    const onTimeout = (): Error =>
      new TimeoutError(
        'SESSION_BUSY',
        `This call waited ${timeout} ms for a transaction of the same session that it is not part of. Make it inside that transaction's function, or use another session.`,
      );
    return this.turns.enter(alone, {
      timeout,
      onTimeout,
      signal,
      onAbort: () => new AbortError(signal!.reason),
    });
  }

  /** Runs `work` beside other calls, but not beside a nested transaction. */
  async sharing<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.enter(false);
    if (turn) await turn;
    try {
      return await work();
    } finally {
      this.turns.leave();
    }
  }

  compile(statement: Statement): Compiled {
    const compiled = this.host.driver.dialect.compile(statement);
    return 'onMiss' in statement ? { ...compiled, onMiss: statement.onMiss } : compiled;
  }

  afterLoad(type: EntityType): ReturnType<Reader['afterLoad']> {
    const { host } = this;
    if (!host.hooks.areHeard(type, 'afterLoad')) return undefined;
    return (states) =>
      host.asHook(this, this.afterCommit, async () => {
        for (const [i, { entity, form }] of states.entries()) {
          try {
            await host.hooks.call('afterLoad', form, {
              entity,
              operation: 'load',
              changes: {},
              soft: false,
              session: host.face,
            });
          } catch (error) {
            // So that the next read tries again.
            for (const state of states.slice(i))
              if (!hasEditedColumns(state)) unload(state.map ?? host.tracker.map, state);
            throw error;
          }
        }
      });
  }

  refuseInHook(call: string): void {
    if (this.hookTurns)
      throw new SessionError(
        'INSIDE_HOOK',
        `${call} cannot be called from a before-hook, a load hook or a rule. What a before-hook changes joins the flush that called it.`,
      );
  }

  async read(statement: Statement): Promise<Result> {
    this.checkRunnable();
    const host = this.host;
    let result: Result;
    try {
      result = await this.channel.read(this.compile(statement), this.interruption);
    } catch (error) {
      throw publicError(host.runtime.model, error);
    }
    // The rows may include one that a flush has just inserted, and whose entity has yet to get its key.
    while (host.writeInFlight) await host.writeInFlight.catch(() => {});
    this.checkLive();
    return result;
  }

  write(statements: readonly Statement[]): Promise<Result[]> {
    this.checkRunnable();
    const compiled = statements.map((statement) => this.compile(statement));
    return this.host.writing(() => this.channel.write(compiled, this.interruption));
  }
}
