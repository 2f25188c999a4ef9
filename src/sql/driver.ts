import type { Compiled, Dialect } from './dialect.js';
import type { Turnstile } from './turnstile.js';
import type { ColumnRef, SqlType, Stored } from './types.js';

export interface Result {
  /** The caller may keep and change these arrays. */
  readonly rows: Stored[][];
  /** How many rows the statement wrote or read. */
  readonly count: number;
  /** Given for statements that have no `resultTypes`. */
  readonly columns?: readonly ColumnRef[] | undefined;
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

/** Where a database is, in OpenTelemetry's terms. */
export interface Address {
  readonly system: string;
  readonly database?: string | undefined;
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
  acquire(interruption: Interruption): Promise<Connection>;
  /** Runs `work` while no other process changes the schema. The pool's connections stay free for it. */
  withSchemaLock<T>(work: () => Promise<T>): Promise<T>;
  /** Statements under way get `timeout` milliseconds, where a driver can cut them off. */
  close(timeout?: number): Promise<void>;
}

export interface DriverOptions {
  readonly poolSize: number;
  readonly poolWaitTimeout: number;
  readonly prepare: boolean;
  readonly usesVectors: boolean;
  readonly createsDatabase: boolean;
  /** The default for its calls, given here so that a driver which cannot keep it can say so at once. */
  readonly statementTimeout: number | undefined;
}

export type FailureKind =
  | 'unique'
  | 'foreignKey'
  | 'notNull'
  | 'check'
  | 'missedRow'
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
  readonly cause?: unknown;
  readonly statement?: Compiled | undefined;
  readonly sqlState?: string | undefined;
  readonly schema?: string | undefined;
  readonly table?: string | undefined;
  readonly constraint?: string | undefined;
  readonly columns?: readonly string[] | undefined;
  /** For `missedRow`: the row's position in the statement, from 0. */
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

/** The state of a pool that is one connection. */
export function stateOfTurns({ isTaken, waiting }: Turnstile): PoolState {
  return { max: 1, open: 1, idle: isTaken ? 0 : 1, waiting };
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

/** Waits for a pool that is one connection. The caller leaves the turnstile. */
export async function takeTurn(
  turns: Turnstile,
  timeout: number,
  signal: AbortSignal | undefined,
): Promise<void> {
  if (signal?.aborted) throw abortedFailure(signal);
  await turns.enter(true, {
    timeout,
    onTimeout: () => poolTimeoutFailure(timeout),
    signal,
    onAbort: () => abortedFailure(signal!),
  });
}

/** `read`, for a gateway whose reads need a connection to themselves. */
export async function readOn(
  driver: Pick<Driver, 'acquire'>,
  statement: Compiled,
  interruption: Interruption,
): Promise<Result> {
  const connection = await driver.acquire(interruption);
  try {
    return (await connection.send([statement], interruption))[0];
  } finally {
    connection.release();
  }
}

/** The `constraint` of a failure, where the database has no name for a primary key. */
export const PRIMARY_KEY = 'PRIMARY';
