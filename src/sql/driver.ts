import type { Compiled, Dialect } from './dialect.js';
import type { Dump, DumpRequest } from './dump.js';
import type { ColumnRef, SqlType, Stored } from './types.js';

/** What became of one row of a write. `untouched` is one that the statement left as it was, or found gone. */
export type RowOutcome = 'inserted' | 'updated' | 'deleted' | 'untouched';

export interface Result {
  /** The caller may keep and change these arrays. */
  readonly rows: Stored[][];
  /** How many rows the statement wrote or read. */
  readonly count: number;
  /** Given for statements that have no `resultTypes`. */
  readonly columns?: readonly ColumnRef[] | undefined;
  /** For a write: the columns of `rows`, where they may not be those that it asked for. A cell that is not known is undefined. */
  readonly returned?: readonly ColumnRef[] | undefined;
  /** For a set-based update: the keys of reported rows that cannot be found any more, as when they left their view. */
  readonly vanished?: readonly Stored[][] | undefined;
  /** For a set-based write with `returning`: those columns of every row that it wrote. */
  readonly written?: Stored[][] | undefined;
  /** For a set-based delete: the reported rows that were changed instead. */
  readonly kept?: { readonly columns: readonly ColumnRef[]; readonly rows: readonly Stored[][] } | undefined;
  /** For each row that a write was given, where not all may have fared alike. */
  readonly outcomes?: readonly RowOutcome[] | undefined;
}

/** What may cut a call short. */
export interface Interruption {
  readonly signal?: AbortSignal | undefined;
  readonly statementTimeout?: number | undefined;
}

/** A connection that one caller has to itself, and uses for one call at a time. */
export interface Connection {
  /**
   * Runs statements in order, in one round trip, and stops at the first that fails. Unless a transaction is
   * open or they begin one, they commit together or not at all.
   */
  send(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]>;
  release(): void;
}

/**
 * When a connection is taken from the pool. With `onDemand`, a driver may take one for each call instead, until
 * a call leaves something on it, such as a transaction.
 */
export type Reservation = 'atOnce' | 'onDemand';

/** Later versions may add to these. */
export type DatabaseKind = 'postgres' | 'pglite' | 'pg-mem' | 'sqlite' | 'mariadb' | 'mysql' | (string & {});

/** What and where a database is. All but `kind` is in OpenTelemetry's terms. */
export interface Address {
  readonly kind: DatabaseKind;
  readonly system: string;
  readonly database?: string | undefined;
  /** Where a database has several: the first that its connections were told to search. */
  readonly schema?: string | undefined;
  readonly host?: string | undefined;
  readonly port?: number | undefined;
}

/** How many connections there are. */
export interface PoolState {
  readonly max: number;
  readonly open: number;
  readonly idle: number;
  /** Callers that wait for a connection. */
  readonly waiting: number;
}

/** The way of one session to its database. */
export type Gateway = Pick<Driver, 'read' | 'acquire'>;

/** Talks to one database. Its calls reject with a `DriverFailure`. */
export interface Driver {
  readonly dialect: Dialect;
  readonly address: Address;
  poolState(): PoolState;
  /** Whether all callers take turns on one connection, so that holding it would stop every other. */
  readonly hasOneConnection: boolean;
  /** Runs a statement that changes nothing and takes no row lock. */
  read(statement: Compiled, interruption: Interruption): Promise<Result>;
  acquire(interruption: Interruption, reservation?: Reservation): Promise<Connection>;
  /** A read that never waits behind users' work. It fails as `poolTimeout` if the server lives but has no room for it. */
  probe?(statement: Compiled, interruption: Interruption): Promise<Result>;
  /** Resolves if the database answers. It never waits behind users' work. */
  ping(signal: AbortSignal): Promise<void>;
  /** Runs `work` while no other process changes the schema. The pool's connections stay free for it. */
  withSchemaLock<T>(work: () => Promise<T>): Promise<T>;
  /** Unset where the database has no way to write out its own schema. */
  dumpSchema?(request: DumpRequest): Promise<Dump>;
  /** Has the tables inspected again before they are next used, since a result has hinted that one has changed. */
  doubtSchema?(): void;
  /** Statements under way get `timeout` milliseconds, where a driver can cut them off. */
  close(timeout?: number): Promise<void>;
}

export interface DriverOptions {
  readonly poolSize: number;
  readonly poolWaitTimeout: number;
  /** In milliseconds, as are the next two. Each is unset where the user has not set it. */
  readonly connectTimeout?: number | undefined;
  readonly idleTimeout?: number | undefined;
  readonly maxLifetime?: number | undefined;
  readonly role: 'primary' | 'replica';
  readonly prepare: boolean;
  readonly usesVectors: boolean;
  readonly createsDatabase: boolean;
  /** The default for its calls, given here so that a driver which cannot keep it can say so at once. */
  readonly statementTimeout: number | undefined;
  /** Keeps what the server says of its settings, so that the next driver with the same map need not ask. */
  readonly answers?: Map<string, Result> | undefined;
}

export type FailureKind =
  | 'unique'
  | 'foreignKey'
  | 'notNull'
  | 'check'
  | 'missedRow'
  /** A write was not done to a row, or what was done cannot be told. The message continues a sentence about the row. */
  | 'skippedRow'
  /** A new row did not get the key that was sent for it. */
  | 'changedKey'
  /** A table no longer behaves as it did when it was inspected. */
  | 'outdated'
  | 'denied'
  /** The table does not take the statement in this form, though it may in a plainer one. */
  | 'unsuited'
  | 'unsupported'
  | 'badParameter'
  | 'unreadable'
  | 'conflict'
  | 'transactionAborted'
  | 'connection'
  | 'aborted'
  | 'statementTimeout'
  | 'poolTimeout'
  | 'lockTimeout'
  | 'other';

export interface FailureDetails {
  readonly kind: FailureKind;
  readonly message: string;
  /** The same with the stored value that it is about, for `logParameters`. */
  readonly messageWithValue?: string | undefined;
  readonly cause?: unknown;
  readonly statement?: Compiled | undefined;
  readonly sqlState?: string | undefined;
  /** The database's own code, where it has one beside the SQLSTATE, such as MariaDB's `1146` or `SQLITE_BUSY`. */
  readonly nativeCode?: string | undefined;
  readonly schema?: string | undefined;
  readonly table?: string | undefined;
  readonly constraint?: string | undefined;
  readonly columns?: readonly string[] | undefined;
  /** Whether `table` may be a partition of the statement's table, or lie under it as under a view. */
  readonly isUnderlying?: boolean | undefined;
  /** The domain that refused a value. */
  readonly domain?: string | undefined;
  /** Whether a statement inside a trigger failed, and not the one that was sent. */
  readonly isFromTrigger?: boolean | undefined;
  /** Whether a trigger or function wrote the message, which may then hold any value in any form. */
  readonly isRaised?: boolean | undefined;
  /** Whether the database refused a value, and would take the same statement with another. */
  readonly isBadValue?: boolean | undefined;
  /** Whether the write may succeed, or fail with its real cause, on a route that needs its transaction to start again. */
  readonly isWorthRepeating?: boolean | undefined;
  /** For a failure of one row: its position in the statement, from 0. */
  readonly row?: number | undefined;
  /** For `unreadable`: the type that the value was to be read as. The message continues a sentence that starts with its property. */
  readonly type?: SqlType | undefined;
  /** For `connection`: whether the last statement of the call may have run to its end. */
  readonly mayHaveFinished?: boolean | undefined;
}

/** A driver's error in terms that hold for every database. The session turns it into a public error. */
export class DriverFailure extends Error {
  readonly details: FailureDetails;

  constructor(details: FailureDetails) {
    super(details.message);
    this.details = details;
  }
}

export function skippedRow(message: string, row?: number): DriverFailure {
  return new DriverFailure({ kind: 'skippedRow', message, row });
}

export function missedRow(row: number): DriverFailure {
  return new DriverFailure({ kind: 'missedRow', message: 'a row is missing', row });
}

export function isFailure(error: unknown, ...kinds: FailureKind[]): error is DriverFailure {
  return error instanceof DriverFailure && kinds.includes(error.details.kind);
}

export function hasSqlState(error: unknown, ...states: string[]): boolean {
  return error instanceof DriverFailure && states.includes(error.details.sqlState ?? '');
}

/** The causes of a `skippedRow`. */
export const SKIPPED = {
  insert:
    'was not inserted: a trigger, rule, policy or conflict clause skipped it, or put it where it cannot be found. ' +
    'Let the table store the row and give back its key, or use insert(), which counts what was written',
  update:
    'was not updated: a trigger, rule, policy or conflict clause skipped it. Have the table allow it, or do without the change',
  delete:
    'is still there after its delete: a trigger, rule or policy kept it. Have the table allow the delete, or do without it',
  lost:
    'cannot be found after it was written: a trigger or conflict clause removed it or changed its key. ' +
    'Have the table leave the row in place, or write it with insert() or update() and no returning()',
  order:
    'is upserted several times under keys that only a trigger makes equal, so the order of those upserts cannot be kept. Spell the key alike, or flush in between',
  hidden:
    'cannot be read back, since a policy or its view hides it, and so what was stored is not known. Let the role see the row, or use insert()',
  unreadable:
    'cannot be told its key, since the role may not read it. Grant SELECT on the key, give the key yourself, or use insert()',
} as const;

export const CLOSED = 'the database was closed';

export function connectionFailure(message: string, details?: Partial<FailureDetails>): DriverFailure {
  return new DriverFailure({ kind: 'connection', message, ...details });
}

export function abortedFailure(signal: AbortSignal): DriverFailure {
  return new DriverFailure({ kind: 'aborted', message: 'aborted', cause: signal.reason });
}

export function poolTimeoutFailure(timeout: number, cause?: unknown): DriverFailure {
  return new DriverFailure({
    kind: 'poolTimeout',
    message: `no connection became free within ${timeout} ms`,
    cause,
  });
}

/** `read`, for a gateway whose reads need a connection to themselves. */
export async function readOn(
  driver: Pick<Driver, 'acquire'>,
  statement: Compiled,
  interruption: Interruption,
): Promise<Result> {
  const connection = await driver.acquire(interruption, 'onDemand');
  try {
    return (await connection.send([statement], interruption))[0];
  } finally {
    connection.release();
  }
}

/** The `constraint` of a failure, where the database has no name for a primary key. */
export const PRIMARY_KEY = 'PRIMARY';
