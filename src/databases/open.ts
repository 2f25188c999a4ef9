import { invalidOptions, quote } from '../errors.js';
import { refuseInWorker } from '../errors/workers.js';
import type { Capabilities } from '../sql/dialect.js';
import type { Driver, DriverOptions } from '../sql/driver.js';
import { type KnownClient, recognizeClient } from './location/client.js';
import { parseFileUrl } from './location/file-url.js';
import {
  HOST_OPTIONS,
  type LocationOptions,
  LOGIN_OPTIONS,
  type LoginOptions,
  refuseOptions,
} from './location/options.js';
import { Parameters } from './location/parameters.js';
import type { PoolParameters } from './location/pool-parameters.js';
import { readServer } from './location/read-server.js';
import { parseServerUrl, PASSWORD_KEYS, type ServerUrl } from './location/server-url.js';
import { MYSQL_CAPABILITIES } from './mysql/capabilities.js';
import { openServer } from './open-server.js';
import { POSTGRES_CAPABILITIES } from './postgres/capabilities.js';
import { SQLITE_CAPABILITIES } from './sqlite/capabilities.js';

/** A database that can be opened. Its driver's code is loaded only then. */
export interface Engine {
  readonly capabilities: Capabilities;
  /** Tells this database from others in a shared cache. It is only ever stored as a hash. */
  readonly identity: string;
  readonly pool?: PoolParameters;
  /** What of its URL does not take effect as written. */
  readonly warnings?: readonly string[];
  readonly open: (options: DriverOptions) => Promise<Driver>;
  /** Another database on the same server. Only a server has this. */
  readonly beside?: (database: string) => Neighbours;
}

export interface Neighbours {
  readonly made: Engine;
  /** The database that the URL names, from which the other can be dropped. It need not have the URL's schema. */
  readonly named: Engine;
}

type Adopt = (client: object, options: DriverOptions) => Promise<Driver>;

const FORMS =
  "'postgres://user:password@host/database', 'pglite:./directory', 'pglite:' for one in memory, 'sqlite:./file', 'sqlite::memory:' or 'mysql://user:password@host/database'";

const NAMES = { pglite: 'PGlite', sqlite: 'SQLite', mysql: 'MySQL' };

/** The other drivers need files, native code or code made from text. */
function checkRunsHere(kind: KnownClient['kind']): void {
  if (kind !== 'postgres')
    refuseInWorker(NAMES[kind], "Connect to a PostgreSQL server, as with url: 'postgres://…'");
}

function serverEngine(url: ServerUrl, login: LoginOptions, place: string): Engine {
  checkRunsHere(url.kind);
  const { server, pool } = readServer(url, login);
  const identity = login.user === undefined ? place : `${place}\0${login.user}`;
  const engine: Engine = {
    capabilities: server.kind === 'postgres' ? POSTGRES_CAPABILITIES : MYSQL_CAPABILITIES,
    identity,
    pool,
    warnings: url.parameters.warnings,
    open: (options) => openServer(server, options),
  };
  const beside = (database: string): Neighbours => ({
    made: {
      ...engine,
      identity: `${identity}\0${database}`,
      open: (options) => openServer({ ...server, database }, options),
    },
    named: {
      ...engine,
      warnings: [],
      // The named one may be yet to be made. MySQL can drop the database that it is in, and PostgreSQL cannot.
      open: (options) =>
        openServer({ ...server, schema: undefined }, options).catch(() =>
          openServer(
            { ...server, schema: undefined, database: server.kind === 'postgres' ? 'postgres' : database },
            options,
          ),
        ),
    },
  });
  return { ...engine, beside };
}

function fileEngine(scheme: string, rest: string, identity: string): Engine {
  const kind = scheme.toLowerCase() === 'pglite' ? 'pglite' : 'sqlite';
  checkRunsHere(kind);
  const { path, pool, warnings } = parseFileUrl(rest);
  const shared = { identity, pool, warnings };
  if (kind === 'pglite') {
    return {
      ...shared,
      capabilities: POSTGRES_CAPABILITIES,
      open: async (options) => (await import('./pglite/driver.js')).openPglite(path ?? '', options),
    };
  }
  return {
    ...shared,
    capabilities: SQLITE_CAPABILITIES,
    open: async (options) => (await import('./sqlite/driver.js')).openSqlite(path ?? ':memory:', options),
  };
}

/** Without the space and quotes that a file of variables may leave around it. */
function unwrap(url: string): string {
  return url.trim().replace(/^(["'`])(.*)\1$/s, '$2');
}

export function engineFor(url: string | undefined, login: LoginOptions = {}): Engine {
  if (typeof url !== 'string' || url === '') {
    throw invalidOptions(`No database is named. Pass connect({ url }) or set DATABASE_URL, to ${FORMS}.`);
  }
  // Entries in shared caches are stored under this, so it must not change.
  const identity = url.replace(/(\/\/[^:/@]*):[^/]*@/, '$1@');
  const text = unwrap(url);
  const serverUrl = parseServerUrl(text);
  if (serverUrl) return serverEngine(serverUrl, login, identity);

  const file = /^(?:jdbc:)?(pglite|sqlite(?=[^:]*:.))3?(?:\+\w+)?:(.*)$/is.exec(text);
  if (file) {
    refuseOptions(login, LOGIN_OPTIONS, 'is for a server, and this database is a file. Leave it out');
    return fileEngine(file[1], file[2], identity);
  }
  if (/^(?:host|hostaddr|server|port|dbname|database|user|password|sslmode)\s*=/i.test(text))
    throw invalidOptions(
      'The database is named by key=value pairs, which is no URL. Pass them as the options host, port, user, password, database and ssl, or write postgres://user:password@host/database.',
    );
  const scheme = /^([a-z][a-z\d+]*:)\/\//i.exec(text)?.[1];
  throw invalidOptions(
    `Sluice cannot open ${scheme ? `a ${quote(scheme)} URL` : 'this database URL'}. Use ${FORMS}.`,
  );
}

/** A replica is logged in to as the primary is, unless its URL has a login of its own. */
export function replicaEngineFor(url: string, { user, password, ssl }: LoginOptions): Engine {
  const own = typeof url === 'string' ? parseServerUrl(unwrap(url)) : undefined;
  if (!own) return engineFor(url);
  const hasUser = own.user !== '' || own.parameters.take('user', 'username') !== undefined;
  const hasPassword = own.password !== '' || own.parameters.take(...PASSWORD_KEYS) !== undefined;
  return engineFor(url, {
    user: hasUser ? undefined : user,
    password: hasPassword ? undefined : password,
    ssl,
  });
}

const ADOPTERS: Record<KnownClient['kind'], [Capabilities, () => Promise<Adopt>]> = {
  postgres: [POSTGRES_CAPABILITIES, async () => (await import('./postgres/open.js')).adoptPostgres],
  pglite: [POSTGRES_CAPABILITIES, async () => (await import('./pglite/driver.js')).adoptPglite],
  mysql: [MYSQL_CAPABILITIES, async () => (await import('./mysql/driver.js')).adoptMysql],
  sqlite: [SQLITE_CAPABILITIES, async () => (await import('./sqlite/driver.js')).adoptSqlite],
};

function clientEngine(client: object): Engine {
  const { kind, identity, poolSize } = recognizeClient(client);
  checkRunsHere(kind);
  const [capabilities, load] = ADOPTERS[kind];
  return {
    capabilities,
    identity: `${kind}\0${identity}`,
    pool: { poolSize },
    open: async (options) => (await load())(client, options),
  };
}

/** The database that these options name, or else `DATABASE_URL`. */
export function locate(options: LocationOptions): Engine {
  const { url, client, host, port, database = '', dialect: kind = 'postgres' } = options;
  if (client !== undefined) {
    const reason = 'does not go with client, which has its own connections. Leave one of the two out';
    refuseOptions(options, ['url', ...HOST_OPTIONS, ...LOGIN_OPTIONS], reason);
    return clientEngine(client);
  }
  if (url !== undefined)
    refuseOptions(options, HOST_OPTIONS, 'does not go with url. Put it in the URL, or leave the URL out');
  if (host === undefined) {
    refuseOptions(options, HOST_OPTIONS, 'needs a host. Pass that too, or name the database by url');
    return engineFor(url === undefined ? process.env.DATABASE_URL : url, options);
  }
  const endpoints = [{ host, port }];
  const parameters = new Parameters('');
  return serverEngine(
    { kind, endpoints, database, user: '', password: '', parameters, hasTlsScheme: false },
    options,
    JSON.stringify([kind, host, port, database]),
  );
}
