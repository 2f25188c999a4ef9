import { DriverFailure, type FailureKind } from '../../sql/driver.js';
import { originOf } from './error-origins.js';

const KINDS: Readonly<Record<string, FailureKind>> = {
  SQLITE_CONSTRAINT_UNIQUE: 'unique',
  SQLITE_CONSTRAINT_PRIMARYKEY: 'unique',
  SQLITE_CONSTRAINT_ROWID: 'unique',
  SQLITE_CONSTRAINT_FOREIGNKEY: 'foreignKey',
  SQLITE_CONSTRAINT_NOTNULL: 'notNull',
  SQLITE_CONSTRAINT_CHECK: 'check',
  // No wait makes an old snapshot new.
  SQLITE_BUSY_SNAPSHOT: 'conflict',
};

/** With their extended codes. The last two come of losing a race for the log, or against changes to the schema. */
const PASSING = /^SQLITE_(?:BUSY|LOCKED|PROTOCOL|SCHEMA)/;

const TOO_BIG = 'a value or a row is larger than the 512 MB that SQLite takes. Store it in parts';

/** A query that fails with the message if it has a row. Outside a trigger SQLite has no RAISE, but it repeats a bad path. */
export function failing(message: string): string {
  return `select json_extract('{}', 'sluice: ' || ${message})`;
}

function kindOf(code: string, message: string): FailureKind {
  if (code in KINDS) return KINDS[code];
  if (PASSING.test(code)) return 'lockTimeout';
  if (message.startsWith('FOREIGN KEY')) return 'foreignKey';
  return message === 'The database connection is not open' ? 'connection' : 'other';
}

export function failureOf(cause: unknown): DriverFailure {
  if (cause instanceof DriverFailure) return cause;
  const { code = '', message } = cause as { code?: string; message: string };
  const own = /^bad JSON path: 'sluice: (.*)'$/s.exec(message)?.[1];
  if (own !== undefined) return new DriverFailure({ kind: 'other', message: own, mayHaveFinished: false });
  const kind = kindOf(code, message);
  const named = /failed: (.*)$/s.exec(message)?.[1] ?? '';
  const places =
    kind === 'unique' || kind === 'notNull' ? named.split(', ').filter((place) => place.includes('.')) : [];
  return new DriverFailure({
    ...originOf(cause),
    kind,
    message: code === 'SQLITE_TOOBIG' ? TOO_BIG : message,
    cause,
    nativeCode: code.startsWith('SQLITE_') ? code : undefined,
    mayHaveFinished: false,
    ...(places.length > 0 && { table: places[0].slice(0, places[0].indexOf('.')) }),
    constraint: kind === 'check' ? named : /^index '(.*)'$/.exec(named)?.[1],
    columns: places.map((place) => place.slice(place.indexOf('.') + 1)),
  });
}
