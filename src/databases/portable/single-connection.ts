import type { Compiled, Dialect } from '../../sql/dialect.js';
import {
  abortedFailure,
  type Address,
  CLOSED,
  type Connection,
  connectionFailure,
  type Driver,
  type DriverFailure,
  type DriverOptions,
  type Interruption,
  type PoolState,
  poolTimeoutFailure,
  readOn,
  type Result,
} from '../../sql/driver.js';
import { Drain } from '../../util/drain.js';
import { ReadWriteLock } from '../../util/read-write-lock.js';
import { sleep } from '../../util/timers.js';
import { CLOSE_TIMEOUT } from './connection.js';

/** One caller's use of the connection. */
export interface Turn {
  /** False while it stands aside, and after it has failed to get back. */
  readonly isHeld: boolean;
  /** Lets other callers go first for `milliseconds`. */
  standAside(milliseconds: number, signal: AbortSignal | undefined): Promise<void>;
  end(): void;
}

export function closedFailure(): DriverFailure {
  return connectionFailure(CLOSED, { mayHaveFinished: false });
}

/** A database inside the process, on whose one connection callers take turns. */
export abstract class SingleConnectionDriver implements Driver {
  abstract readonly dialect: Dialect;
  abstract readonly address: Address;
  readonly hasOneConnection = true;
  protected readonly waitTimeout: number;
  protected isClosed = false;
  readonly #lock = new ReadWriteLock();
  readonly #drain = new Drain();
  /** Those who have the connection, wait for it or stand aside. */
  #callers = 0;
  #closing: Promise<void> | undefined;

  constructor({ poolWaitTimeout }: DriverOptions) {
    this.waitTimeout = poolWaitTimeout;
  }

  abstract acquire(interruption: Interruption): Promise<Connection>;
  abstract withSchemaLock<T>(work: () => Promise<T>): Promise<T>;
  /** Called once, when no caller can get a turn any more. */
  protected abstract dispose(): Promise<void> | void;

  poolState(): PoolState {
    return { max: 1, open: 1, idle: this.#lock.isTaken ? 0 : 1, waiting: this.#lock.waiting };
  }

  read(statement: Compiled, interruption: Interruption): Promise<Result> {
    return readOn(this, statement, interruption);
  }

  async ping(): Promise<void> {
    if (this.isClosed) throw closedFailure();
  }

  close(timeout = CLOSE_TIMEOUT): Promise<void> {
    return (this.#closing ??= this.#turnAway(timeout).then(() => this.dispose()));
  }

  protected async takeTurn(signal: AbortSignal | undefined): Promise<Turn> {
    const leave = (): void => {
      if (turn.isHeld && !this.isClosed) this.#lock.leave();
      turn.isHeld = false;
    };
    const turn = {
      isHeld: false,
      standAside: async (milliseconds: number, later: AbortSignal | undefined): Promise<void> => {
        leave();
        await sleep(milliseconds);
        await this.#enter(later);
        turn.isHeld = true;
      },
      end: (): void => {
        leave();
        if (--this.#callers === 0) this.#drain.finish();
      },
    };
    this.#callers++;
    try {
      await this.#enter(signal);
    } catch (error) {
      turn.end();
      throw error;
    }
    turn.isHeld = true;
    return turn;
  }

  /** Gives the callers `timeout` milliseconds to end, and then turns away those that are left. */
  async #turnAway(timeout: number): Promise<void> {
    if (this.#callers > 0) await this.#drain.wait(timeout);
    this.isClosed = true;
    if (this.#lock.isTaken) this.#lock.leave();
  }

  async #enter(signal: AbortSignal | undefined): Promise<void> {
    if (signal?.aborted) throw abortedFailure(signal);
    await this.#lock.enter('exclusive', {
      timeout: this.waitTimeout,
      onTimeout: () => poolTimeoutFailure(this.waitTimeout),
      signal,
      onAbort: () => abortedFailure(signal!),
    });
    if (!this.isClosed) return;
    this.#lock.leave();
    throw closedFailure();
  }
}
