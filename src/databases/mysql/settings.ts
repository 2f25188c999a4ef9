import type { ConnectionOptions } from 'mysql2';
import { isFailure } from '../../sql/driver.js';
import type { Facts, MysqlConnection } from './connection.js';

/** How mysql2 is to send queries and read their results. */
export const CLIENT_SETTINGS = {
  rowsAsArray: true,
  dateStrings: true,
  jsonStrings: true,
  supportBigNumbers: true,
  bigNumberStrings: true,
  decimalNumbers: false,
  typeCast: true,
  nestTables: undefined,
  namedPlaceholders: false,
  queryFormat: undefined,
  infileStreamFactory: undefined,
} as const satisfies { [Name in keyof ConnectionOptions]: unknown };

/** Sluice makes no zero dates, and allows them: a table that has them could else be neither added to nor altered. */
const SQL_MODE = 'NO_AUTO_VALUE_ON_ZERO,STRICT_ALL_TABLES,ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION';
/** In the order in which the server gives it back. */
export const MARIADB_MODE = `${SQL_MODE},SIMULTANEOUS_ASSIGNMENT`;

/** The values of a connection's variables, in SQL, by name. */
export type Variables = Readonly<Record<string, string>>;

export function isMariaDb(version: string): boolean {
  return /mariadb/i.test(version);
}

/** Strict, so that nothing is cut or made up; in UTC; and seeing others' commits as PostgreSQL does by default. */
export function variablesFor(version: string): Variables {
  const hasOldNames = isMariaDb(version) ? /^(?:10\.|11\.0\.)/.test(version) : version.startsWith('5.');
  return {
    sql_mode: `'${isMariaDb(version) ? MARIADB_MODE : SQL_MODE}'`,
    time_zone: "'+00:00'",
    autocommit: '1',
    completion_type: "'NO_CHAIN'",
    max_sort_length: '8192',
    sql_select_limit: '18446744073709551615',
    // At this limit, which is 1,000 by default, MariaDB ends a recursion and gives the rows that it has so far.
    ...(isMariaDb(version) && { max_recursive_iterations: '4294967295' }),
    [hasOldNames ? 'tx_isolation' : 'transaction_isolation']: "'READ-COMMITTED'",
  };
}

export function assignments(variables: Variables): string {
  return Object.entries(variables)
    .map(([name, value]) => `session ${name} = ${value}`)
    .join(', ');
}

/** The server's name for a thread, with the port that its client calls from. Nothing if there is no such thread. */
export async function identityOf(connection: MysqlConnection, thread: string): Promise<string | undefined> {
  try {
    const [found] = await connection.ask(
      `select id, host, @@hostname, @@port from information_schema.processlist where id = ${thread}`,
    );
    return found?.join(' ');
  } catch (error) {
    if (isFailure(error, 'connection')) throw error;
    // A proxy may have no such list. It hands out the ids itself then.
    return '';
  }
}

export async function factsOf(connection: MysqlConnection): Promise<Facts> {
  const [[step, maxPacket, mode]] = await connection.ask(
    'select @@auto_increment_increment, @@max_allowed_packet, @@sql_mode',
  );
  const identity = (await identityOf(connection, String(connection.client.threadId))) ?? '';
  return {
    step: BigInt(step as string),
    maxPacket: Number(maxPacket),
    identity,
    hasMariaDbMode: mode === MARIADB_MODE,
  };
}
