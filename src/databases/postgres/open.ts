import type postgres from 'postgres';
import { invalidOptions } from '../../errors.js';
import { bindToRequest } from '../../errors/workers.js';
import { type Driver, type DriverOptions, hasSqlState } from '../../sql/driver.js';
import {
  clearImmediate,
  clearTimeout,
  nextTick,
  performance,
  setImmediate,
  setTimeout,
} from '../../util/timers.js';
import type { Server } from '../server.js';
import { createDatabase } from './administration.js';
import { type ClientOptions, createClient, loadPostgres } from './client.js';
import { PostgresDriver } from './driver.js';
import {
  droppedSettings,
  LocalSettings,
  refuseUnfit,
  type Settings,
  startupSettings,
  unfitSettings,
} from './session-settings.js';

const NO_SUCH_DATABASE = '3D000';
const PROTOCOL_VIOLATION = '08P01';

/** postgres.js would take whichever timers are global when a client is made, and writes nothing under fake ones. */
const REAL_TIME: object = {
  timers: { setTimeout, clearTimeout, setImmediate, clearImmediate, nextTick, now: () => performance.now() },
};

const REQUIRED: ClientOptions = {
  // Or a slow statement would hold up those of other sessions behind it, and its cancel could hit them.
  max_pipeline: 1,
  scheduler: false,
  fetch_types: false,
  onnotice: false,
  ...REAL_TIME,
};

/** What undoes an app's own ways in a copy of its client's parsed options. */
const UNCUSTOMIZED = { types: {}, transform: { column: {}, value: {}, row: {} }, min: 0 };

/** postgres.js fails calls at once until then, and would wait up to 20 seconds, long after the server is back. */
function secondsToNextAttempt(failures: number): number {
  return (0.5 + Math.random() / 2) * Math.min(3 ** failures / 100, 1);
}

function clientOptions(options: DriverOptions): ClientOptions {
  const { poolSize, poolWaitTimeout, prepare, connectTimeout, idleTimeout, maxLifetime } = options;
  return {
    ...REQUIRED,
    max: poolSize,
    queue_timeout: poolWaitTimeout / 1000,
    prepare,
    backoff: secondsToNextAttempt,
    ...(connectTimeout !== undefined && { connect_timeout: connectTimeout / 1000 }),
    ...(idleTimeout !== undefined && { idle_timeout: idleTimeout / 1000 }),
    ...(maxLifetime !== undefined && { max_lifetime: maxLifetime / 1000 }),
  };
}

function isEmpty(settings: Settings): boolean {
  return Object.keys(settings).length === 0;
}

/** A driver that has connected, with the settings that its client asks for and those that it has yet to get. */
interface Opened {
  readonly driver: PostgresDriver;
  readonly given: Settings;
  readonly unfit: Settings;
}

async function closingOnFailure<T>(driver: Driver, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    await driver.close(0);
    throw error;
  }
}

/** Has each transaction set what the connections lack. */
function completed({ driver, given, unfit }: Opened): Promise<Driver> {
  return closingOnFailure(driver, async () => {
    const lacking = { ...(await droppedSettings(driver.settingsReader, given)), ...unfit };
    if (!isEmpty(lacking)) driver.sendAlong(new LocalSettings(lacking));
    return driver;
  });
}

/** Connects, and asks for other output settings only where it must: a pooler refuses most of them at start-up. */
export async function openPostgres(server: Server, options: DriverOptions): Promise<Driver> {
  const makeClient = await loadPostgres();
  const make = (own: ClientOptions): [PostgresDriver, postgres.Sql] => {
    const another = (overrides: ClientOptions): postgres.Sql =>
      createClient(makeClient, server, options.role, { ...clientOptions(options), ...own, ...overrides });
    const main = another({});
    return [new PostgresDriver({ main, owner: 'sluice', another }, options), main];
  };
  const [driver, client] = make({});
  let unfit: Settings;
  try {
    unfit = await closingOnFailure(driver, () => unfitSettings(driver.settingsReader));
  } catch (error) {
    if (!options.createsDatabase || !hasSqlState(error, NO_SUCH_DATABASE)) throw error;
    await createDatabase(driver.address.database!, make({ database: 'postgres' })[0]);
    return openPostgres(server, { ...options, createsDatabase: false });
  }
  const given = startupSettings(client.options.connection);
  if (isEmpty(unfit)) return completed({ driver, given, unfit });

  await closingOnFailure(driver, () => refuseUnfit(client.options.connection));
  const [adjusted] = make({ connection: unfit });
  try {
    const stillUnfit = await closingOnFailure(adjusted, () => unfitSettings(adjusted.settingsReader));
    await driver.close();
    return await completed({ driver: adjusted, given, unfit: stillUnfit });
  } catch (error) {
    if (hasSqlState(error, PROTOCOL_VIOLATION)) return completed({ driver, given, unfit });
    await driver.close();
    throw error;
  }
}

/** In a Worker, a client's connections belong to the first request that used it. */
const requestChecks = new WeakMap<object, (() => void) | undefined>();

function checkRequestOf(client: object): void {
  if (!requestChecks.has(client))
    requestChecks.set(
      client,
      bindToRequest('The client', 'Call postgres() in each request, or pass a url instead.'),
    );
  requestChecks.get(client)?.();
}

/** A driver on a client of the app's, which keeps its own options and stays open. */
export async function adoptPostgres(client: object, options: DriverOptions): Promise<Driver> {
  const main = client as postgres.Sql;
  if (typeof main.batch !== 'function')
    throw invalidOptions(
      'The client comes from a version of postgres before 4.3. Upgrade that, or pass a url instead.',
    );
  checkRequestOf(client);
  const makeClient = await loadPostgres();
  const another = (overrides: ClientOptions): postgres.Sql =>
    makeClient({ ...main.options, ...REQUIRED, ...UNCUSTOMIZED, ...overrides } as unknown as ClientOptions);
  const driver = new PostgresDriver({ main, owner: 'app', another }, options);
  const unfit = await closingOnFailure(driver, () => unfitSettings(driver.settingsReader));
  return completed({ driver, given: startupSettings(main.options.connection), unfit });
}
