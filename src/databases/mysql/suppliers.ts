import type { Connection, ConnectionOptions, Pool as ClientPool, PoolConnection } from 'mysql2';
import { invalidOptions, quote } from '../../errors.js';
import { connectionFailure, DriverFailure } from '../../sql/driver.js';
import { clearTimeout, setTimeout } from '../../util/timers.js';
import { ANSWER_TIMEOUT, type Facts, MAX_PREPARED, MysqlConnection } from './connection.js';
import { failureOf } from './failures.js';
import type { Supplier } from './pool.js';
import { assignments, CLIENT_SETTINGS, factsOf, type Variables } from './settings.js';

export type Mysql2 = typeof import('mysql2');

/** Starts a connection that is Sluice's alone. */
export type Dial = () => Promise<Connection>;

const CONNECT_TIMEOUT = 10_000;
/** The protocol's flag for counting the rows that an update matched, rather than those that it changed. */
const FOUND_ROWS = 2;
/** The server has room for no more connections, or none of this user's. */
export const NO_ROOM: ReadonlySet<string | undefined> = new Set(['1040', '1203', '1226']);

/** What mysql2 has made of its options. */
export interface ClientConfig extends ConnectionOptions {
  readonly clientFlags: number;
}

/** A login may wait for the app's password function, which must not keep a place in the pool for ever. */
function inTime<T>(login: Promise<T>, timeout: number): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void =>
      reject(connectionFailure(`the password function took more than ${timeout} ms`));
    const timer = setTimeout(giveUp, timeout);
    void login.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

export function dialWith(mysql: Mysql2, login: () => Promise<ConnectionOptions>, timeout?: number): Dial {
  return async () => {
    const given = await inTime(login(), timeout || CONNECT_TIMEOUT);
    const flags = [given.flags ?? []].flat().flatMap((each) => each.split(','));
    const client = mysql.createConnection({
      ...given,
      ...(timeout !== undefined && { connectTimeout: timeout }),
      charset: 'utf8mb4',
      maxPreparedStatements: 2 * MAX_PREPARED,
      flags: [...flags.filter((flag) => !/FOUND_ROWS|LOCAL_FILES/i.test(flag)), '-LOCAL_FILES'],
    });
    Object.assign(client.config, CLIENT_SETTINGS);
    return client;
  };
}

function withSettings(config: object, more?: object): ClientConfig {
  return Object.assign(Object.create(Object.getPrototypeOf(config)), config, CLIENT_SETTINGS, more);
}

export function configOf(pool: ClientPool): ClientConfig {
  return (pool.config as unknown as { connectionConfig: ClientConfig }).connectionConfig;
}

/** Logs in as the app's pool does, but takes none of its places. */
export function dialLike(mysql: Mysql2, pool: ClientPool): Dial {
  const { Connection: Client } = mysql as unknown as { Connection: new (options: object) => Connection };
  return async () => new Client({ config: withSettings(configOf(pool), { pool: undefined }) });
}

function asConnectionFailure(error: unknown): unknown {
  return error instanceof DriverFailure ? new DriverFailure({ ...error.details, kind: 'connection' }) : error;
}

/** Connections of Sluice's own. With `variables` they are fit for users' statements. */
export function ownSupplier(dial: Dial, variables?: Variables): Supplier {
  const prepare = async (connection: MysqlConnection): Promise<void> => {
    await connection.connect();
    if (!variables) return;
    await connection.ask(`set ${assignments(variables)}`);
    connection.facts = await factsOf(connection);
  };
  return {
    async open(signal) {
      const connection = new MysqlConnection(await dial());
      const giveUp = (): void => connection.destroy();
      signal.addEventListener('abort', giveUp);
      try {
        if (signal.aborted) giveUp();
        const timeout = connection.client.config.connectTimeout || CONNECT_TIMEOUT;
        await connection.within(timeout, prepare(connection));
        return connection;
      } catch (error) {
        connection.destroy();
        throw asConnectionFailure(error);
      } finally {
        signal.removeEventListener('abort', giveUp);
      }
    },
    close: (connection) => connection.end(),
  };
}

/** These are agreed when a connection is made, and cannot be changed for a while. */
async function checkBorrowable(connection: MysqlConnection): Promise<void> {
  if (!((connection.client.config as ClientConfig).clientFlags & FOUND_ROWS))
    throw invalidOptions(
      "Sluice cannot tell a missing row from an unchanged one on a mysql2 pool with the flag '-FOUND_ROWS'. Remove the flag, or connect with a URL.",
    );
  const [charsets] = await connection.ask(
    'select @@character_set_client, @@character_set_connection, @@character_set_results',
  );
  const other = charsets.find((charset) => charset !== 'utf8mb4');
  if (other !== undefined)
    throw invalidOptions(
      `The mysql2 pool talks in ${quote(String(other))}, which would lose characters. Create it with charset: 'utf8mb4', or connect with a URL.`,
    );
}

function takeFrom(pool: ClientPool): Promise<PoolConnection> {
  return new Promise((resolve, reject) => {
    pool.getConnection((error, client) => {
      if (!error) return resolve(client);
      const isFull = /^(?:No connections available|Queue limit reached)/.test(error.message);
      reject(new DriverFailure({ ...failureOf(error).details, kind: isFull ? 'poolTimeout' : 'connection' }));
    });
  });
}

/** Connections of the app's pool. Each has Sluice's settings while it is borrowed, and gets the app's back. */
export function borrowingSupplier(pool: ClientPool, variables: Variables): Supplier {
  const names = Object.keys(variables);
  const save = names.map((name) => `@sluice_${name} = @@session.${name}`).join(', ');
  const restore = assignments(Object.fromEntries(names.map((name) => [name, `@sluice_${name}`])));
  const appConfigs = new WeakMap<Connection, ConnectionOptions>();
  const knownFacts = new WeakMap<Connection, Facts>();

  const prepare = async (connection: MysqlConnection): Promise<void> => {
    const { client } = connection;
    await connection.ask(`set ${save}, ${assignments(variables)}`);
    if (!knownFacts.has(client)) {
      await checkBorrowable(connection);
      knownFacts.set(client, await factsOf(connection));
    }
    connection.facts = knownFacts.get(client)!;
  };

  const open = async (retries: number): Promise<MysqlConnection> => {
    const client = await takeFrom(pool);
    appConfigs.set(client, client.config);
    client.config = withSettings(client.config);
    const connection = new MysqlConnection(client);
    try {
      await connection.within(ANSWER_TIMEOUT, prepare(connection));
      return connection;
    } catch (error) {
      const wasDead = connection.isLost;
      connection.destroy();
      if (wasDead && retries > 0) return open(retries - 1);
      throw asConnectionFailure(error);
    }
  };

  return {
    lends: true,
    // Each idle connection may have died while it waited.
    open: () => open(pool.config.connectionLimit || 1),
    async close(connection) {
      if (connection.isTainted) return connection.destroy();
      try {
        await connection.within(ANSWER_TIMEOUT, connection.ask(`set ${restore}`));
      } catch {
        return connection.destroy();
      }
      const client = connection.client as PoolConnection;
      connection.detach();
      client.config = appConfigs.get(client)!;
      client.release();
    },
  };
}
