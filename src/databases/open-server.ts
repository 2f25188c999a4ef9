import { invalidOptions, SluiceError } from '../errors.js';
import { refuseInWorker } from '../errors/workers.js';
import { type Driver, DriverFailure, type DriverOptions, hasSqlState, readOn } from '../sql/driver.js';
import { probe } from './postgres/probe.js';
import { identifier } from './postgres/spelling.js';
import type { Server } from './server.js';

const PROTOCOL_VIOLATION = '08P01';

async function checkSchema(
  driver: Driver,
  schema: string,
  { createsDatabase }: DriverOptions,
): Promise<void> {
  const isCurrent = async (): Promise<boolean> =>
    (await driver.read(probe('select current_schema()::text'), {})).rows[0][0] === schema;
  if (await isCurrent()) return;
  if (createsDatabase) {
    await readOn(driver, probe(`create schema if not exists ${identifier(schema)}`), {});
    if (await isCurrent()) return;
  }
  throw invalidOptions(
    'The schema that the database URL names is not in use. If it does not exist, create it or pass createDatabase: true. ' +
      'Otherwise grant the role its usage, and behind a pooler run: alter role … set search_path = …',
  );
}

async function openPostgresServer(server: Server, options: DriverOptions): Promise<Driver> {
  // A Worker's sockets would ignore them.
  if (server.tls.mode !== 'disable' && Object.keys(server.tls.options).length > 0)
    refuseInWorker(
      'A certificate or other TLS setting of your own',
      'Leave it out, and give it to Hyperdrive',
    );
  const { openPostgres } = await import('./postgres/open.js');
  if (server.schema === undefined) return openPostgres(server, options);
  const driver = await openPostgres(server, options).catch((error: unknown) => {
    const isDropped = error instanceof SluiceError && error.code === 'INVALID_OPTIONS';
    if (!hasSqlState(error, PROTOCOL_VIOLATION) && !isDropped) throw error;
    // A pooler does not pass the setting on, which is not needed where the role has that schema anyway.
    const { search_path: _, ...settings } = server.settings;
    return openPostgres({ ...server, settings }, options);
  });
  try {
    await checkSchema(driver, server.schema, options);
    return driver;
  } catch (error) {
    await driver.close();
    throw error;
  }
}

async function openMysqlServer(server: Server, options: DriverOptions): Promise<Driver> {
  const { openMysql } = await import('./mysql/driver.js');
  return openMysql(server, options).catch((error: unknown) => {
    const cause = error instanceof DriverFailure ? (error.details.cause as { code?: string }) : undefined;
    // mysql2 either demands TLS or never tries it.
    if (server.tls.mode !== 'prefer' || cause?.code !== 'HANDSHAKE_NO_SSL_SUPPORT') throw error;
    return openMysql({ ...server, tls: { mode: 'disable', options: {} } }, options);
  });
}

export async function openServer(server: Server, options: DriverOptions): Promise<Driver> {
  try {
    return await (server.kind === 'postgres' ? openPostgresServer : openMysqlServer)(server, options);
  } catch (error) {
    const sqlState = error instanceof DriverFailure ? error.details.sqlState : undefined;
    if (!server.mayEchoPassword || sqlState === undefined) throw error;
    throw new DriverFailure({
      kind: 'connection',
      sqlState,
      message:
        `the server refused the login or a parameter, with SQLSTATE ${sqlState}. Its words are left out, since the user's name or a ` +
        'parameter may hold part of the password. Put the password through encodeURIComponent(), or pass it as the password option',
    });
  }
}
