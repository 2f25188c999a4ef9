import type postgres from 'postgres';
import type { Compiled } from '../../sql/dialect.js';
import {
  type Address,
  type Connection,
  type Driver,
  type DriverOptions,
  hasSqlState,
  type Interruption,
  isFailure,
  type PoolState,
  poolTimeoutFailure,
  type Result,
  type Reservation,
} from '../../sql/driver.js';
import type { Dump, DumpRequest } from '../../sql/dump.js';
import { clearTimeout, setTimeout } from '../../util/timers.js';
import { holdingSchemaLock } from './administration.js';
import type { ClientOptions } from './client.js';
import { type ConnectionContext, PostgresConnection } from './connection.js';
import { PostgresDialect } from './dialect.js';
import { probe } from './probe.js';
import type { ClientLogin } from './dump/environment.js';
import { HUNG_AFTER, type Owner, Pool } from './pool.js';
import type { LocalSettings } from './session-settings.js';

const DEADLOCK = '40P01';
const TOO_MANY_CONNECTIONS = '53300';
/** A probe without an answer by then looks for other signs of life, in time for a caller that waits two seconds. */
const PROBE_TIMEOUT = 1800;
/** In seconds. postgres.js keeps a refusal for lack of room to itself until the time to connect is over. */
const PROBE_CLIENT: ClientOptions = { max: 1, idle_timeout: 5, connect_timeout: 1.4, backoff: () => 0.1 };

/** A client, and the way to make more that reach the same database. */
export interface Clients {
  readonly main: postgres.Sql;
  readonly owner: Owner;
  readonly another: (overrides: ClientOptions) => postgres.Sql;
}

export class PostgresDriver implements Driver {
  readonly dialect = new PostgresDialect();
  readonly hasOneConnection = false;
  readonly #clients: Clients;
  readonly #options: DriverOptions;
  readonly #pool: Pool;
  #context: ConnectionContext;
  /** One connection beside the pool, for probes while that is full. */
  #prober: PostgresDriver | undefined;
  #isClosed = false;

  constructor(clients: Clients, options: DriverOptions) {
    this.#clients = clients;
    this.#options = options;
    this.#pool = new Pool(clients.main, clients.owner, options);
    this.#context = { pool: this.#pool, prepare: options.prepare, localSettings: undefined };
  }

  get address(): Address {
    return this.#pool.address;
  }

  /** Reads settings, unless a client with the same start-up parameters has left the answer in the options. */
  get settingsReader(): Pick<Driver, 'read'> {
    const { answers } = this.#options;
    if (!answers) return this;
    return {
      read: async (statement, interruption) => {
        const question = JSON.stringify([
          this.#clients.main.options.connection,
          statement.text,
          statement.parameters,
        ]);
        if (!answers.has(question)) answers.set(question, await this.read(statement, interruption));
        return answers.get(question)!;
      },
    };
  }

  poolState(): PoolState {
    return this.#pool.state();
  }

  sendAlong(localSettings: LocalSettings): void {
    this.#context = { ...this.#context, localSettings };
  }

  async read(statement: Compiled, interruption: Interruption): Promise<Result> {
    const connection = new PostgresConnection(this.#context);
    try {
      return (await connection.send([statement], interruption))[0];
    } catch (error) {
      // Only a change to the schema can be the other party, and it has gone ahead by now.
      if (!hasSqlState(error, DEADLOCK)) throw error;
      return (await connection.send([statement], interruption))[0];
    } finally {
      connection.release();
    }
  }

  async acquire(interruption: Interruption, reservation: Reservation = 'atOnce'): Promise<Connection> {
    const connection = new PostgresConnection(this.#context);
    try {
      if (reservation === 'atOnce') await connection.reserve(interruption);
      return connection;
    } catch (error) {
      connection.release();
      throw error;
    }
  }

  async probe(statement: Compiled, interruption: Interruption): Promise<Result> {
    const isAside = this.#pool.isFull && !this.#isClosed;
    const driver = isAside ? (this.#prober ??= this.#sibling(PROBE_CLIENT)) : this;
    const reading = driver.read(statement, interruption);
    const { answers } = this.#pool;
    let timer: NodeJS.Timeout | undefined;
    // A pooler that is full keeps any new client waiting.
    const busy = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        if (this.#pool.answers > answers) reject(poolTimeoutFailure(PROBE_TIMEOUT));
      }, PROBE_TIMEOUT);
    });
    try {
      return await Promise.race([reading, busy]);
    } catch (error) {
      const hasNoRoom = isAside && hasSqlState(error, TOO_MANY_CONNECTIONS);
      throw hasNoRoom ? poolTimeoutFailure(PROBE_TIMEOUT, error) : error;
    } finally {
      clearTimeout(timer);
    }
  }

  async ping(signal: AbortSignal): Promise<void> {
    try {
      await this.probe(probe('select 1'), { signal });
    } catch (error) {
      if (!isFailure(error, 'poolTimeout')) throw error;
    }
  }

  async withSchemaLock<T>(work: () => Promise<T>): Promise<T> {
    const holder = this.#sibling({ max: 1 });
    try {
      return await holdingSchemaLock(holder, work);
    } finally {
      await holder.close();
    }
  }

  async dumpSchema(request: DumpRequest): Promise<Dump> {
    const { dumpPostgres } = await import('./dump/dump.js');
    return dumpPostgres(this.#clients.main.options as unknown as ClientLogin, request);
  }

  async close(timeout = HUNG_AFTER): Promise<void> {
    this.#isClosed = true;
    await Promise.all([this.#pool.close(timeout), this.#prober?.close(0)]);
  }

  #sibling(overrides: ClientOptions): PostgresDriver {
    const { another } = this.#clients;
    return new PostgresDriver({ main: another(overrides), owner: 'sluice', another }, this.#options);
  }
}
