import { AsyncLocalStorage } from 'node:async_hooks';
import type { ConnectionOptions, Pool as ClientPool } from 'mysql2';
import { invalidOptions, missingPackage } from '../../errors.js';
import { type Compiled, FEATURES, unsupported } from '../../sql/dialect.js';
import {
  type Address,
  type Connection,
  type Driver,
  type DriverOptions,
  type Interruption,
  isFailure,
  type PoolState,
  readOn,
  type Result,
} from '../../sql/driver.js';
import type { Dump, DumpRequest } from '../../sql/dump.js';
import { importPeer } from '../../util/optional-peers.js';
import { sleep } from '../../util/timers.js';
import { CLOSE_TIMEOUT, PlainConnection } from '../portable/connection.js';
import type { Server } from '../server.js';
import { loginFor } from './config.js';
import { ANSWER_TIMEOUT, type MysqlConnection } from './connection.js';
import { Control } from './control.js';
import { MysqlDialect } from './dialect.js';
import { dumpMariaDb } from './dump/dump.js';
import { hasCode } from './failures.js';
import { Pool, type Supplier } from './pool.js';
import { isMariaDb, variablesFor } from './settings.js';
import {
  borrowingSupplier,
  configOf,
  type Dial,
  dialLike,
  dialWith,
  type Mysql2,
  ownSupplier,
} from './suppliers.js';
import { MysqlWire } from './wire.js';

const isMissingDatabase = hasCode('1049');
/** How many milliseconds `close` waits for the server to end the statements that were cut off. */
const KILL_TIMEOUT = 500;
const MAX_REPEATS = 3;

interface ServerInfo {
  readonly version: string;
  readonly maxPacket: number;
}

/** The way to one server. */
interface Route extends ServerInfo {
  readonly login: ConnectionOptions;
  /** For users' statements. */
  readonly supplier: Supplier;
  /** For the driver's own. */
  readonly dial: Dial;
}

/** Runs `work` on a connection outside the pool. */
async function unpooled<T>(dial: Dial, work: (connection: MysqlConnection) => Promise<T>): Promise<T> {
  const connection = await ownSupplier(dial).open(new AbortController().signal);
  try {
    return await work(connection);
  } finally {
    connection.end();
  }
}

class MysqlDriver implements Driver {
  readonly dialect: MysqlDialect;
  readonly address: Address;
  readonly hasOneConnection = false;
  readonly #pool: Pool;
  readonly #control: Control;
  readonly #dial: Dial;
  readonly #changesSchema = new AsyncLocalStorage<true>();
  #closing: Promise<void> | undefined;

  constructor({ login, version, maxPacket, supplier, dial }: Route, options: DriverOptions) {
    const { host, port, database } = login;
    const kind = isMariaDb(version) ? 'mariadb' : 'mysql';
    this.address = { kind, system: kind, host, port, database };
    this.dialect = new MysqlDialect(isMariaDb(version), maxPacket);
    this.#pool = new Pool(supplier, options);
    this.#control = new Control(dial);
    this.#dial = dial;
  }

  poolState(): PoolState {
    return this.#pool.state;
  }

  async read(statement: Compiled, interruption: Interruption): Promise<Result> {
    for (let attempt = 0; ; attempt++) {
      try {
        return await readOn(this, statement, interruption);
      } catch (error) {
        // A read of two tables can lose a deadlock against a change to both.
        if (!isFailure(error, 'conflict') || attempt === MAX_REPEATS) throw error;
      }
    }
  }

  async acquire({ signal }: Interruption): Promise<Connection> {
    const commits = this.#changesSchema.getStore() ? 'expected' : 'forbidden';
    const wire = new MysqlWire(await this.#pool.take(signal), this.#pool, this.#control, commits);
    return new PlainConnection(wire, this.dialect);
  }

  ping(signal: AbortSignal): Promise<void> {
    return this.#control.ping(signal);
  }

  withSchemaLock<T>(work: () => Promise<T>): Promise<T> {
    return unpooled(this.#dial, async (holder) => {
      const lock = "select get_lock(concat('sluice ', md5(database())), 10)";
      // The lock ends with its connection, which is idle for as long as the work takes.
      await holder.ask('set session wait_timeout = 604800');
      while (Number((await holder.ask(lock))[0][0]) !== 1);
      return this.#changesSchema.run(true, work);
    });
  }

  async dumpSchema(request: DumpRequest): Promise<Dump> {
    if (!this.dialect.capabilities.features.migrations) throw unsupported('MySQL', FEATURES.migrations);
    return unpooled(this.#dial, (connection) => dumpMariaDb(connection, request));
  }

  close(timeout = CLOSE_TIMEOUT): Promise<void> {
    return (this.#closing ??= this.#close(timeout));
  }

  async #close(timeout: number): Promise<void> {
    const late = await this.#pool.close(timeout);
    // The server does not notice a closed socket while it works or waits for a lock.
    const running = late.filter(({ isRunning }) => isRunning);
    for (const connection of late) connection.destroy();
    const kills = running.map((connection) => this.#control.kill(connection, 'connection'));
    await Promise.race([Promise.allSettled(kills), sleep(KILL_TIMEOUT, { ref: false })]);
    await this.#control.close();
  }
}

async function loadMysql2(): Promise<Mysql2> {
  const loading = importPeer('mysql2', async () => {
    try {
      return await import(/* turbopackOptional: true */ 'mysql2');
    } catch (error) {
      return error as Error;
    }
  });
  return (await loading.catch(missingPackage('A mysql: URL', 'mysql2'))).default;
}

function askServer(dial: Dial): Promise<ServerInfo> {
  return unpooled(dial, async (connection) => {
    const asking = connection.ask('select version(), @@max_allowed_packet limit 1');
    const [[version, maxPacket]] = await connection.within(ANSWER_TIMEOUT, asking);
    return { version: String(version), maxPacket: Number(maxPacket) };
  });
}

export async function openMysql(server: Server, options: DriverOptions): Promise<Driver> {
  const mysql = await loadMysql2();
  const login = await loginFor(server);
  const dial = dialWith(mysql, () => loginFor(server), options.connectTimeout);
  const { version, maxPacket } = await askServer(dial).catch(async (error: unknown) => {
    if (!options.createsDatabase || !isMissingDatabase(error)) throw error;
    // The login is sent only once the server has greeted.
    const withoutDatabase: Dial = async () => {
      const client = await dial();
      delete client.config.database;
      return client;
    };
    await unpooled(withoutDatabase, (connection) =>
      connection.ask(`create database if not exists \`${login.database!.replaceAll('`', '``')}\``),
    );
    return askServer(dial);
  });
  const supplier = ownSupplier(dial, variablesFor(version));
  return new MysqlDriver({ login, version, maxPacket, supplier, dial }, options);
}

/** Works on a mysql2 pool of the app's, with callbacks or promises, and leaves it open. */
export async function adoptMysql(client: object, options: DriverOptions): Promise<Driver> {
  const pool = ('pool' in client ? client.pool : client) as ClientPool | undefined;
  if (typeof pool?.getConnection !== 'function' || !pool.config)
    throw invalidOptions(
      'Sluice needs a pool of mysql2, as from createPool(), not one connection or a cluster.',
    );
  const dial = dialLike(await loadMysql2(), pool);
  const { version, maxPacket } = await askServer(dial);
  const supplier = borrowingSupplier(pool, variablesFor(version));
  const poolSize = Math.min(options.poolSize, pool.config.connectionLimit || Infinity);
  const driver = new MysqlDriver(
    { login: configOf(pool), version, maxPacket, supplier, dial },
    { ...options, poolSize },
  );
  // So that a pool which cannot be used is refused now.
  (await driver.acquire({})).release();
  return driver;
}
