import { DriverFailure, type FailureKind } from '../../sql/driver.js';

const KINDS: Readonly<Record<number, FailureKind>> = {
  1062: 'unique',
  1451: 'foreignKey',
  1452: 'foreignKey',
  1048: 'notNull',
  1364: 'notNull',
  3819: 'check',
  4025: 'check',
  1213: 'conflict',
  1020: 'conflict',
  1205: 'lockTimeout',
  3572: 'lockTimeout',
  1142: 'denied',
  1143: 'denied',
  1927: 'connection',
  1053: 'connection',
};

export function failureOf(cause: unknown): DriverFailure {
  const error = cause as {
    errno?: number;
    sqlState?: string;
    fatal?: boolean;
    message: string;
    code?: string;
    sql?: string;
  };
  const { errno = 0, sqlState, fatal, message } = error;
  const kind = KINDS[errno] ?? (fatal || !sqlState || sqlState.startsWith('08') ? 'connection' : 'other');
  const [, table, constraint] = /`([^`]*)`, CONSTRAINT `([^`]*)`/.exec(message) ?? [];
  const named = /for key '(?:[^'.]*\.)?([^']*)'$|^(?:CONSTRAINT `|Check constraint ')([^`']*)/.exec(message);
  const column = kind === 'notNull' ? /'([^']*)'/.exec(message)?.[1] : undefined;
  return new DriverFailure({
    kind,
    message: message || String(error.code),
    cause,
    sqlState,
    ...(table && { table }),
    constraint: constraint ?? named?.[1] ?? named?.[2],
    columns: column === undefined ? undefined : [column],
  });
}
