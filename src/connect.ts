import { ResultCache } from './cache/result-cache.js';
import type { SharedCache } from './cache/store.js';
import { checkDefaultOrders } from './criteria/member-order.js';
import { Database } from './database.js';
import { type Findings, RecentFindings } from './databases/findings.js';
import { checkLocationOptions, type LocationOptions, refuseOptions } from './databases/location/options.js';
import { NO_LIMIT, type PoolParameters } from './databases/location/pool-parameters.js';
import { type Engine, locate, replicaEngineFor } from './databases/open.js';
import { verifying } from './databases/verification/driver.js';
import {
  checkFunction,
  checkOptionNames,
  describeValue,
  invalidOptions,
  UnsupportedError,
} from './errors.js';
import { IN_WORKER, refuseInWorker, requireRequest } from './errors/workers.js';
import { KeyAssumptions } from './flush/change-set/key-assumptions.js';
import { buildModel } from './mapping/build/entities.js';
import { KEY_GENERATORS } from './mapping/key-generators.js';
import type { Model } from './mapping/model-class.js';
import { type NamingOption, namesFor } from './mapping/naming-strategy.js';
import type { EntityClass } from './mapping/options.js';
import { checkSchemaObjects } from './schema/objects/declared.js';
import { checkSupported } from './schema/support.js';
import { HeldReads } from './session/context/held-reads.js';
import { publicError } from './session/errors/failures.js';
import { type Listener, Observer, type ObserverOptions } from './session/routing/observer.js';
import { checkWholeNumber } from './session/options.js';
import { Replicas } from './session/routing/replicas.js';
import type { Runtime } from './session/runtime.js';
import type { DriverOptions } from './sql/driver.js';
import type { Sql } from './sql/fragment.js';
import { type Log, logTo } from './util/log.js';
import { installGuards } from './tracking/unloaded.js';

/** What `connect` takes, and `sluice.config.ts` exports. */
export interface ConnectOptions extends LocationOptions, ObserverOptions {
  entities: readonly EntityClass[];
  pool?: {
    /** The most connections at a time. The default is 10, and 5 in a Cloudflare Worker. */
    max?: number;
    /** The most milliseconds to wait for one of them. The default is 30,000. */
    waitTimeout?: number;
    /** The most milliseconds to open a connection to a server, and log in. */
    connectTimeout?: number;
    /** The milliseconds after which a connection to a server is closed if nobody has used it. */
    idleTimeout?: number;
    /** The age in milliseconds at which a connection to a server is replaced, once its work is done. */
    maxLifetime?: number;
  };
  /** The most milliseconds that one round trip may take. By default there is no limit. */
  statementTimeout?: number | undefined;
  /** Set to false behind a pooler that does not keep prepared statements. */
  prepare?: boolean;
  /** How tables and columns are named where the mapping does not say. The default is `'snake_case'`. */
  naming?: NamingOption | undefined;
  /** Goes before the names of the entities' tables, their join tables and the ledger of migrations. */
  tablePrefix?: string;
  /** Have the database itself confine tenants' tables, so that raw SQL is confined too. */
  rowLevelSecurity?: boolean;
  /** The folder of the migration files. The default is `migrations`. */
  migrations?: string;
  /** Extensions that the schema needs, such as `citext`. */
  extensions?: readonly string[];
  /** Functions, procedures, triggers and views that migrations keep, each as its `create` statement. */
  schemaObjects?: readonly Sql[];
  /** Create the database if the server has none of that name. */
  createDatabase?: boolean;
  /** URLs of read-only copies, over which reads outside transactions are spread. */
  replicas?: readonly string[];
  /** The milliseconds that a replica may be behind and still take reads. The default is 10,000. */
  maxReplicaLag?: number;
  /** `redisCache(url)`, or the size of the cache in this process's memory, by default 64 MB. */
  cache?: SharedCache | { maxBytes: number } | undefined;
  limits?: {
    /** The largest `size` that `page` and `cursorPage` take. The default is 1,000. */
    pageSize?: number;
  };
}

const OPTION_NAMES: Record<keyof ConnectOptions, true> = {
  url: true,
  host: true,
  port: true,
  database: true,
  dialect: true,
  user: true,
  password: true,
  ssl: true,
  client: true,
  entities: true,
  pool: true,
  statementTimeout: true,
  prepare: true,
  naming: true,
  tablePrefix: true,
  rowLevelSecurity: true,
  migrations: true,
  extensions: true,
  schemaObjects: true,
  createDatabase: true,
  replicas: true,
  maxReplicaLag: true,
  cache: true,
  limits: true,
  logger: true,
  logParameters: true,
  slowQueryTime: true,
  repeatedQueryCount: true,
  tracer: true,
};

export function checkConnectOptions(options: ConnectOptions): void {
  if (!Array.isArray(options?.entities))
    throw invalidOptions(
      `connect() needs { entities: [...] }, an array of classes, not ${describeValue(options?.entities)}.`,
    );
  const {
    pool = {},
    limits = {},
    cache,
    logger,
    replicas = [],
    statementTimeout,
    maxReplicaLag,
    slowQueryTime,
    repeatedQueryCount,
  } = options;
  checkOptionNames('connect()', options, Object.keys(OPTION_NAMES));
  checkOptionNames('pool', pool, ['max', 'waitTimeout', 'connectTimeout', 'idleTimeout', 'maxLifetime']);
  checkOptionNames('limits', limits, ['pageSize']);
  const counts = {
    'pool.max': pool.max,
    'pool.waitTimeout': pool.waitTimeout,
    'pool.connectTimeout': pool.connectTimeout,
    'pool.idleTimeout': pool.idleTimeout,
    'pool.maxLifetime': pool.maxLifetime,
    'limits.pageSize': limits.pageSize,
    statementTimeout,
    maxReplicaLag,
    slowQueryTime,
    repeatedQueryCount,
  };
  for (const [name, value] of Object.entries(counts)) checkWholeNumber(name, value, 1);
  if (cache !== undefined && cache?.['kind' as keyof typeof cache] === undefined)
    checkWholeNumber('cache.maxBytes', (cache as { maxBytes?: number })?.maxBytes ?? NaN, 1);
  if (logger !== undefined) checkFunction('logger', logger);
  if (!Array.isArray(replicas)) throw invalidOptions('replicas must be an array of URLs.');
  namesFor(options.naming);
  checkSchemaObjects(options.schemaObjects ?? []);
  checkLocationOptions(options);
  if (options.client !== undefined) {
    const reason =
      'does not go with client, which has its own connections. Leave it out, and set up the client';
    const { max, connectTimeout, idleTimeout, maxLifetime } = pool;
    const own = {
      'pool.max': max,
      'pool.connectTimeout': connectTimeout,
      'pool.idleTimeout': idleTimeout,
      'pool.maxLifetime': maxLifetime,
      prepare: options.prepare,
      createDatabase: options.createDatabase || undefined,
    };
    refuseOptions(own, Object.keys(own) as (keyof typeof own)[], reason);
  }
}

/** A Worker's request may have six connections, and a cancel needs one of its own. */
const DEFAULT_POOL_SIZE = IN_WORKER ? 5 : 10;

/** An option counts before the URL's parameter for the same thing. What of a URL has no effect is told. */
function poolOptionsFor(
  { pool: fromUrl = {}, warnings = [] }: Engine,
  { pool = {}, prepare }: ConnectOptions,
  log: Log,
): Pick<DriverOptions, keyof PoolParameters> {
  // Programs may switch over the types of events, so these get no type of their own.
  const warn = (message: string): void => log({ type: 'query', level: 'warn', message });
  const choose = <T>(name: string, option: T | undefined, parameter: T | undefined): T | undefined => {
    if (option !== undefined && parameter !== undefined && option !== parameter)
      warn(`The database URL's parameter for ${name} has no effect: that option takes its place.`);
    return option ?? parameter;
  };
  const duration = (name: 'connectTimeout' | 'idleTimeout' | 'maxLifetime'): number | undefined => {
    const milliseconds = choose(`pool.${name}`, pool[name], fromUrl[name]);
    return milliseconds && Math.min(milliseconds, NO_LIMIT);
  };
  warnings.forEach(warn);
  return {
    poolSize: choose('pool.max', pool.max, fromUrl.poolSize) ?? DEFAULT_POOL_SIZE,
    poolWaitTimeout: choose('pool.waitTimeout', pool.waitTimeout, fromUrl.poolWaitTimeout) ?? 30_000,
    connectTimeout: duration('connectTimeout'),
    idleTimeout: duration('idleTimeout'),
    maxLifetime: duration('maxLifetime'),
    prepare: choose('prepare', prepare, fromUrl.prepare) ?? true,
  };
}

/** The options that the model depends on. */
type MappingOptions = Pick<
  ConnectOptions,
  'entities' | 'naming' | 'tablePrefix' | 'rowLevelSecurity' | 'logParameters'
>;

function modelFor({ capabilities }: Engine, options: MappingOptions): Model {
  const model = buildModel(options.entities, {
    tablePrefix: options.tablePrefix ?? '',
    names: namesFor(options.naming),
    maxNameBytes: capabilities.maxNameBytes,
    naming: capabilities.naming,
    boundsOf: capabilities.boundsOf,
    rowLevelSecurity: options.rowLevelSecurity,
    showsValues: options.logParameters,
    keyGenerators: KEY_GENERATORS,
  });
  checkDefaultOrders(model);
  checkSupported(model, capabilities);
  model.entities.forEach(installGuards);
  return model;
}

function checkForWorker({ cache, replicas = [] }: ConnectOptions): void {
  requireRequest();
  // Their lag is watched over time, which a database of one request does not have.
  if (replicas.length > 0)
    refuseInWorker('The option replicas', 'Leave it out, or connect to a replica by its url');
  // Entries are kept under the database's URL, and Hyperdrive gives each instance of a Worker another.
  if (cache && 'kind' in cache) refuseInWorker('redisCache()', 'Leave the option cache out');
}

const recentFindings = IN_WORKER ? new RecentFindings() : undefined;

/** As `connect`, on an engine that the caller has chosen. `listener` is told all that sessions send. */
export async function connectTo(
  engine: Engine,
  options: ConnectOptions,
  listener?: Listener,
): Promise<Database> {
  const { entities, naming, tablePrefix, rowLevelSecurity, logParameters } = options;
  const { statementTimeout, cache, replicas = [], logger, tracer } = options;
  checkForWorker(options);
  const mapping = { entities: [...entities], naming, tablePrefix, rowLevelSecurity, logParameters };
  const key = [engine.identity, mapping];
  const findings: Findings = recentFindings?.get(key) ?? {
    model: modelFor(engine, mapping),
    answers: new Map(),
  };
  const { model } = findings;
  const replicaEngines = replicas.map((url) => replicaEngineFor(url, options));
  const log = logTo(logger);
  const driverOptions = {
    ...poolOptionsFor(engine, options, log),
    role: 'primary' as const,
    statementTimeout,
    usesVectors: model.usesVectors,
    createsDatabase: options.createDatabase === true,
  };
  const driver = await engine
    .open({ ...driverOptions, answers: recentFindings && findings.answers })
    .then((opened) => verifying(opened, findings))
    .catch((error: unknown) => Promise.reject(publicError(model, error)));
  recentFindings?.set(key, findings);
  try {
    if (replicas.length > 0 && (!driver.dialect.positions || driver.hasOneConnection))
      throw new UnsupportedError('Only a PostgreSQL server has replicas. Leave that option out.');
    const opens = replicaEngines.map((each) => {
      const pool = poolOptionsFor(each, options, log);
      return () => each.open({ ...driverOptions, ...pool, role: 'replica', createsDatabase: false });
    });
    const runtime: Runtime = {
      model,
      driver,
      heldReads: new HeldReads(driver.dialect),
      keyAssumptions: new KeyAssumptions(driver.dialect.capabilities),
      statementTimeout,
      waitTimeout: driverOptions.poolWaitTimeout,
      log,
      maxPageSize: options.limits?.pageSize ?? 1000,
      cache: new ResultCache(
        engine.identity,
        cache && 'kind' in cache ? await cache.open() : undefined,
        cache && 'maxBytes' in cache ? cache.maxBytes : 64 * 2 ** 20,
        log,
      ),
      replicas:
        opens.length > 0
          ? await new Replicas(driver, opens, options.maxReplicaLag ?? 10_000, log).start()
          : undefined,
      observer: (logger ?? tracer ?? listener) && new Observer(options, log, listener),
      subscribers: new Set(),
    };
    return new Database(runtime, options);
  } catch (error) {
    await driver.close();
    throw error;
  }
}

/**
 * Checks the mapping, then connects. A `MappingError` lists every mistake in the entities.
 *
 * @example
 * ```ts
 * const db = await connect({ url: 'postgres://localhost/library', entities: [Author, Book, Tag] });
 * const found = await db.withSession((session) => session.repository(Book).find());
 * await db.close();
 * ```
 */
export async function connect(options: ConnectOptions): Promise<Database> {
  checkConnectOptions(options);
  return connectTo(locate(options), options);
}
