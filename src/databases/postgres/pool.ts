import type postgres from 'postgres';
import { bindToRequest } from '../../errors/workers.js';
import type { Compiled } from '../../sql/dialect.js';
import {
  abortedFailure,
  type Address,
  CLOSED,
  connectionFailure,
  DriverFailure,
  type DriverOptions,
  type Interruption,
  type PoolState,
  poolTimeoutFailure,
} from '../../sql/driver.js';
import { Drain } from '../../util/drain.js';
import { performance } from '../../util/timers.js';
import { requestCancel } from './cancel-request.js';
import { cancellable, Cancelled, CANCELLED } from './cancelling.js';
import { failureOf } from './client-failures.js';
import type { Client, Pending, Rows } from './queries.js';
import { firstSchemaOf } from './session-settings.js';

/** How long a server that should answer at once may take, in milliseconds, before it counts as hung. */
export const HUNG_AFTER = 5000;
/** How long `close` gives its cancels to arrive. */
const CANCEL_GRACE = 100;
const RECYCLE_INTERVAL = 1000;

export type Owner = 'sluice' | 'app';

/** A client of postgres.js, with an account of the work that Sluice has on it. */
export class Pool {
  readonly client: postgres.Sql;
  readonly owner: Owner;
  /** Of several hosts, the one that answered last. */
  address: Address;
  /** How many calls the server has answered without an error, as a sign of life. */
  answers = 0;
  readonly #waitTimeout: number;
  readonly #running = new Set<Pending<unknown>>();
  readonly #reserved = new Set<postgres.ReservedSql>();
  readonly #drain = new Drain();
  readonly #checkRequest = bindToRequest('This Database');
  /** The callers that have a connection, or are about to ask for one. */
  #users = 0;
  #state: 'open' | 'closing' | 'closed' = 'open';
  #recycledAt = -Infinity;

  constructor(client: postgres.Sql, owner: Owner, { poolWaitTimeout }: DriverOptions) {
    const { connection, database, host, port } = client.options;
    this.client = client;
    this.owner = owner;
    this.address = {
      kind: 'postgres',
      system: 'postgresql',
      database: database ?? undefined,
      schema: firstSchemaOf(connection),
      host: host[0],
      port: port[0],
    };
    this.#waitTimeout = poolWaitTimeout;
  }

  state(): PoolState {
    const { connections, idle, waiting } = this.client.stats;
    return { max: this.client.options.max, open: connections, idle, waiting };
  }

  /** Whether one more caller would have to wait for another's work. */
  get isFull(): boolean {
    const { max, open, idle, waiting } = this.state();
    return this.#users >= max || waiting > 0 || (open >= max && idle === 0);
  }

  enter(): void {
    this.#checkRequest?.();
    if (this.#state !== 'open') throw connectionFailure(CLOSED);
    this.#users++;
  }

  leave(reserved: postgres.ReservedSql | undefined): void {
    if (reserved && this.#reserved.delete(reserved)) reserved.release();
    if (--this.#users === 0) this.#drain.finish();
  }

  async reserve({ signal, statementTimeout }: Interruption): Promise<postgres.ReservedSql> {
    // Unlike a query, a reservation is under way at once, and would never be released.
    if (signal?.aborted) throw abortedFailure(signal);
    const limit = this.#limitOfWait(statementTimeout);
    const reserving = this.client.reserve();
    try {
      const reserved = await this.#tracked(reserving, { signal, statementTimeout: limit });
      this.#reserved.add(reserved);
      return reserved;
    } catch (error) {
      if (!(error instanceof Cancelled) || error.failure.details.kind === 'aborted')
        throw this.#failure(error, [], reserving);
      if (limit === this.#waitTimeout) throw poolTimeoutFailure(limit, error.cause);
      throw connectionFailure(`the server did not answer within ${limit} ms`);
    }
  }

  /** Sends the queries of some statements in one round trip. */
  async run(
    client: Client,
    statements: readonly Compiled[],
    queries: readonly Pending<Rows>[],
    interruption: Interruption,
  ): Promise<Rows[]> {
    if (interruption.signal?.aborted) throw abortedFailure(interruption.signal);
    if (this.#state === 'closed') throw connectionFailure(CLOSED);
    // Even one query goes as a batch: only there does postgres.js drop a statement whose column has changed its length.
    const batch = client.batch(queries as never[]) as unknown as Pending<Rows[]>;
    try {
      const results = await this.#tracked(batch, interruption);
      this.answers++;
      return results;
    } catch (error) {
      throw this.#failure(error, statements, batch);
    } finally {
      this.#noteServer(batch);
    }
  }

  /** Has every connection replaced once its work is done, as when they lead to a server that is no longer the primary. */
  recycle(): void {
    const now = performance.now();
    if (now - this.#recycledAt < RECYCLE_INTERVAL) return;
    this.#recycledAt = now;
    void this.client.close();
  }

  async close(timeout: number): Promise<void> {
    this.#state = 'closing';
    await this.#idle(timeout);
    this.#state = 'closed';
    if (this.#running.size > 0) {
      for (const pending of this.#running) requestCancel(this.client, pending);
      await this.#idle(CANCEL_GRACE);
    }
    // postgres.js closes one that is still in a transaction.
    for (const reserved of this.#reserved) reserved.release();
    this.#reserved.clear();
    if (this.owner === 'sluice')
      await this.client.end({ timeout: this.#users > 0 ? 0 : CANCEL_GRACE / 1000 });
  }

  /** Sluice's own client keeps the limit of its queue itself. */
  #limitOfWait(statementTimeout: number | undefined): number | undefined {
    if (this.owner === 'app') return this.#waitTimeout;
    const waitsOnlyForServer = this.#users <= this.client.options.max;
    if (statementTimeout === undefined || !waitsOnlyForServer) return undefined;
    return Math.min(statementTimeout + HUNG_AFTER, this.#waitTimeout);
  }

  async #tracked<T>(pending: Pending<T>, interruption: Interruption): Promise<T> {
    const mayBeCancelled = interruption.signal !== undefined || interruption.statementTimeout !== undefined;
    this.#running.add(pending);
    try {
      return await (mayBeCancelled ? cancellable(this.client, pending, interruption) : pending);
    } finally {
      this.#running.delete(pending);
    }
  }

  #idle(timeout: number): Promise<void> | undefined {
    return this.#users > 0 ? this.#drain.wait(timeout) : undefined;
  }

  #noteServer({ connection }: Pending<unknown>): void {
    if (!connection || this.client.options.host.length === 1) return;
    const { host, port } = connection;
    if (host !== this.address.host || port !== this.address.port)
      this.address = { ...this.address, host, port };
  }

  #failure(cause: unknown, statements: readonly Compiled[], { connection }: Pending<unknown>): DriverFailure {
    const wasSent = connection !== undefined;
    if (cause instanceof Cancelled) {
      const statement = cause.index === undefined ? undefined : statements[cause.index];
      return new DriverFailure({ ...cause.failure.details, statement });
    }
    if (this.#state === 'closed' && (cause as { code?: string }).code === CANCELLED)
      return connectionFailure(CLOSED, { cause, mayHaveFinished: wasSent });
    return failureOf(cause, { statements, wasSent, waitTimeout: this.#waitTimeout });
  }
}
