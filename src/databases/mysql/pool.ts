import {
  abortedFailure,
  CLOSED,
  connectionFailure,
  type DriverOptions,
  type PoolState,
  poolTimeoutFailure,
} from '../../sql/driver.js';
import { Drain, LONGEST_TIMER } from '../../util/drain.js';
import { clearTimeout, performance, setTimeout } from '../../util/timers.js';
import type { MysqlConnection } from './connection.js';

/** A connection that has been idle for longer, in milliseconds, is tried before it is handed out. */
const TRUSTED_IDLENESS = 500;
const TRIAL_TIMEOUT = 2000;

/** Where a pool's connections come from. */
export interface Supplier {
  /** The signal tells that the pool has closed. */
  open(signal: AbortSignal): Promise<MysqlConnection>;
  /** Never fails. */
  close(connection: MysqlConnection): Promise<void> | void;
  /** Set if the connections belong to another pool, which wants each back after its use. */
  readonly lends?: boolean;
}

export type PoolLimits = Pick<DriverOptions, 'poolSize' | 'poolWaitTimeout' | 'idleTimeout' | 'maxLifetime'>;

interface Waiter {
  resolve(connection: MysqlConnection): void;
  reject(error: unknown): void;
}

interface Idle {
  readonly connection: MysqlConnection;
  readonly since: number;
  readonly timer: NodeJS.Timeout | undefined;
}

/** First come, first served. mysql2's own pool cannot log in anew, nor forget a caller who has given up. */
export class Pool {
  readonly #supplier: Supplier;
  readonly #limits: PoolLimits;
  readonly #waiters = new Set<Waiter>();
  /** The last is used first, so that the others can time out. */
  readonly #idle: Idle[] = [];
  readonly #busy = new Set<MysqlConnection>();
  /** One for each connection that is being opened or tried. */
  readonly #arriving = new Set<AbortController>();
  readonly #drain = new Drain();
  #isClosed = false;

  constructor(supplier: Supplier, limits: PoolLimits) {
    this.#supplier = supplier;
    this.#limits = limits;
  }

  get state(): PoolState {
    const idle = this.#idle.length;
    return { max: this.#limits.poolSize, open: idle + this.#busy.size, idle, waiting: this.#waiters.size };
  }

  async take(signal: AbortSignal | undefined): Promise<MysqlConnection> {
    if (signal?.aborted) throw abortedFailure(signal);
    if (this.#isClosed) throw connectionFailure(CLOSED);
    const latest = this.#idle.at(-1);
    if (!latest || performance.now() - latest.since > TRUSTED_IDLENESS) return this.#wait(signal);
    this.#leaveIdle(latest);
    this.#busy.add(latest.connection);
    return latest.connection;
  }

  release(connection: MysqlConnection): void {
    const isFit = !connection.isLost && !connection.isTainted && this.#lifeLeft(connection) > 0;
    if (!isFit || this.#isClosed || this.#supplier.lends) return void this.#retire(connection);
    this.#busy.delete(connection);
    this.#offer(connection);
  }

  /** Has every connection replaced, since their server is no longer the one that is wanted. */
  renew(): void {
    for (const connection of this.#busy) connection.isTainted = true;
    while (this.#idle.length > 0) this.#dismiss(this.#idle[0]);
  }

  /** Waits up to `timeout` for the connections in use, and gives those that are still out. */
  async close(timeout: number): Promise<MysqlConnection[]> {
    this.#isClosed = true;
    for (const waiter of this.#waiters) waiter.reject(connectionFailure(CLOSED));
    for (const arrival of this.#arriving) arrival.abort();
    while (this.#idle.length > 0) this.#dismiss(this.#idle[0]);
    if (this.#busy.size > 0) await this.#drain.wait(timeout);
    return [...this.#busy];
  }

  #wait(signal: AbortSignal | undefined): Promise<MysqlConnection> {
    const timeout = this.#limits.poolWaitTimeout;
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiters.delete(waiter);
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
      };
      const waiter: Waiter = {
        resolve(connection) {
          leave();
          resolve(connection);
        },
        reject(error) {
          leave();
          reject(error);
        },
      };
      const abort = (): void => waiter.reject(abortedFailure(signal!));
      const timer = setTimeout(() => waiter.reject(poolTimeoutFailure(timeout)), timeout);
      signal?.addEventListener('abort', abort);
      this.#waiters.add(waiter);
      this.#supply();
    });
  }

  /** Sees to it that a connection is on its way for each waiter, as far as there is room. */
  #supply(): void {
    while (
      this.#arriving.size < this.#waiters.size &&
      this.#arriving.size + this.#busy.size < this.#limits.poolSize
    )
      void this.#fetch();
  }

  async #fetch(): Promise<void> {
    const arrival = new AbortController();
    this.#arriving.add(arrival);
    try {
      const connection = (await this.#revive(arrival.signal)) ?? (await this.#supplier.open(arrival.signal));
      connection.onLost = () => this.#forget(connection);
      this.#offer(connection);
    } catch (error) {
      const [first] = this.#waiters;
      first?.reject(error);
    } finally {
      this.#arriving.delete(arrival);
      this.#supply();
    }
  }

  /** An idle connection that still answers. The server or a firewall may have dropped it without a word. */
  async #revive(signal: AbortSignal): Promise<MysqlConnection | undefined> {
    const latest = this.#idle.at(-1);
    if (!latest) return undefined;
    this.#leaveIdle(latest);
    const { connection } = latest;
    signal.addEventListener('abort', () => connection.destroy());
    try {
      await connection.within(TRIAL_TIMEOUT, connection.ask('do 0'));
      return connection;
    } catch {
      connection.destroy();
      return undefined;
    }
  }

  #offer(connection: MysqlConnection): void {
    const [first] = this.#waiters;
    if (first) {
      this.#busy.add(connection);
      return first.resolve(connection);
    }
    if (this.#isClosed || this.#supplier.lends) return void this.#retire(connection);
    const stay = Math.min(this.#limits.idleTimeout || Infinity, this.#lifeLeft(connection));
    const timer = stay > LONGEST_TIMER ? undefined : setTimeout(() => this.#dismiss(idle), stay).unref();
    const idle: Idle = { connection, since: performance.now(), timer };
    this.#idle.push(idle);
  }

  #lifeLeft({ openedAt }: MysqlConnection): number {
    return Math.max(openedAt + (this.#limits.maxLifetime || Infinity) - performance.now(), 0);
  }

  #leaveIdle(idle: Idle): void {
    clearTimeout(idle.timer);
    this.#idle.splice(this.#idle.lastIndexOf(idle), 1);
  }

  #forget(lost: MysqlConnection): void {
    const idle = this.#idle.find(({ connection }) => connection === lost);
    if (idle) this.#leaveIdle(idle);
  }

  #dismiss(idle: Idle): void {
    this.#leaveIdle(idle);
    void this.#supplier.close(idle.connection);
  }

  async #retire(connection: MysqlConnection): Promise<void> {
    await this.#supplier.close(connection);
    this.#busy.delete(connection);
    if (this.#busy.size === 0) this.#drain.finish();
    this.#supply();
  }
}
