import { DriverFailure, type FailureDetails, type FailureKind } from '../../sql/driver.js';
import { failedCheck, OWN_CHECK } from '../portable/own-checks.js';
import { misfitIn } from './casts.js';
import { originOf } from './error-origins.js';

const KINDS: Readonly<Record<number, FailureKind>> = {
  1022: 'unique',
  1062: 'unique',
  1586: 'unique',
  1216: 'foreignKey',
  1217: 'foreignKey',
  1451: 'foreignKey',
  1452: 'foreignKey',
  1048: 'notNull',
  1364: 'notNull',
  3819: 'check',
  4025: 'check',
  1213: 'conflict',
  1020: 'conflict',
  // The table was rebuilt after the transaction took its snapshot.
  1412: 'conflict',
  1205: 'lockTimeout',
  3572: 'lockTimeout',
  1142: 'denied',
  1143: 'denied',
  1927: 'connection',
  1053: 'connection',
  4031: 'connection',
};

const OUT_OF_RANGE = 1690;
const PACKET_TOO_LARGE = '1153';

// A message may be in any language. Each has the same names in the same order, and InnoDB's part is never translated.
const FIRST_NAME = /(['"`])(.*?)\1/s;
const LAST_IN_SINGLE_QUOTES = /'([^']*)'[^']*$/;
const LAST_IN_DOUBLE_QUOTES = /"([^"]*)"[^"]*$/;
const BACKQUOTED = /`((?:[^`]|``)*)`/;
const FOREIGN_KEY = /`((?:[^`]|``)*)`, CONSTRAINT `((?:[^`]|``)*)`/;

function unquoted(name: string | undefined): string | undefined {
  return name?.replaceAll('``', '`');
}

function lastName(message: string): string | undefined {
  return (LAST_IN_SINGLE_QUOTES.exec(message) ?? LAST_IN_DOUBLE_QUOTES.exec(message))?.[1];
}

function placeOf(kind: FailureKind, message: string): Partial<FailureDetails> {
  switch (kind) {
    case 'unique':
      // MySQL puts the table in front.
      return { constraint: lastName(message)?.replace(/^[^.]*\./, '') };
    case 'foreignKey': {
      const [, table, constraint] = FOREIGN_KEY.exec(message) ?? [];
      return table === undefined ? {} : { table: unquoted(table), constraint: unquoted(constraint) };
    }
    case 'check':
      return { constraint: unquoted(BACKQUOTED.exec(message)?.[1]) ?? FIRST_NAME.exec(message)?.[2] };
    case 'notNull': {
      const column = lastName(message) ?? FIRST_NAME.exec(message)?.[2];
      return column === undefined ? {} : { columns: [column] };
    }
    default:
      return {};
  }
}

interface ClientError {
  readonly errno?: number;
  readonly sqlState?: string;
  readonly fatal?: boolean;
  readonly message: string;
  readonly code?: string;
}

function kindOf({ errno = 0, sqlState, fatal }: ClientError): FailureKind {
  return KINDS[errno] ?? (fatal || !sqlState || sqlState.startsWith('08') ? 'connection' : 'other');
}

export function failureOf(cause: unknown): DriverFailure {
  const error = cause as ClientError;
  const { errno = 0, sqlState, message } = error;
  if (sqlState === OWN_CHECK) return failedCheck(message);
  const misfit = errno === OUT_OF_RANGE && misfitIn(message);
  if (misfit)
    return new DriverFailure({
      kind: 'other',
      message: misfit.startsWith('json_')
        ? `a value object in JSON holds a value that is no ${misfit.slice('json_'.length)} that MariaDB can compute with`
        : `sql gave a value that is no ${misfit}, or out of range`,
      sqlState,
      isBadValue: true,
    });
  const kind = kindOf(error);
  return new DriverFailure({
    ...originOf(cause),
    kind,
    message: message || String(error.code),
    cause,
    sqlState,
    // Those of the operating system are negative.
    nativeCode: errno > 0 ? String(errno) : undefined,
    ...placeOf(kind, message),
  });
}

export function tooLarge(limit: number, cause?: unknown): DriverFailure {
  return new DriverFailure({
    kind: 'other',
    message: `it is larger than the server's max_allowed_packet of ${limit} bytes. Send less at once, or raise max_allowed_packet`,
    cause,
    nativeCode: PACKET_TOO_LARGE,
  });
}

export function hasCode(...codes: string[]): (error: unknown) => error is DriverFailure {
  return (error): error is DriverFailure =>
    error instanceof DriverFailure && codes.includes(error.details.nativeCode ?? '');
}

export const isTooLarge = hasCode(PACKET_TOO_LARGE);
/** By a kill, in general or in the middle of a sort. */
export const isInterrupted = hasCode('1317', '1028');
/** The table changed under a prepared statement, or under a snapshot. */
export const isOutdated = hasCode('1615', '1412');
/** By `read_only`, by a read-only transaction, or by InnoDB's read-only mode. */
export const isReadOnlyRefusal = hasCode('1290', '1792', '1836', '1874');
