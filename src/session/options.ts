import { checkOptionNames, describeValue, invalidOptions } from '../errors.js';
import type { IsolationLevel } from '../sql/dialect.js';
import type { Interruption } from '../sql/driver.js';

export interface SessionOptions {
  /** Cancels what the session is running, and has it refuse all that follows. */
  signal?: AbortSignal | undefined;
  /** The most milliseconds that one round trip may take. It overrides the one given to `connect`. */
  statementTimeout?: number | undefined;
}

export interface TransactionOptions extends SessionOptions {
  /** By default the database's own, which for PostgreSQL is `read committed`. */
  isolation?: IsolationLevel | undefined;
  readOnly?: boolean | undefined;
  /** How often to run the function again, each time in a fresh session, after a conflict with another transaction. */
  retries?: number | undefined;
}

const SESSION_OPTIONS = ['signal', 'statementTimeout'];
const ISOLATION_LEVELS = ['read committed', 'repeatable read', 'serializable'];

/** Timers take no more. */
const LARGEST = 2 ** 31 - 1;

export function checkWholeNumber(name: string, value: number | undefined, least: number): void {
  if (value === undefined || (Number.isInteger(value) && value >= least && value <= LARGEST)) return;
  throw invalidOptions(
    `${name} must be a whole number from ${least} to ${LARGEST}, not ${describeValue(value)}.`,
  );
}

export function checkSessionOptions(options: SessionOptions, more: readonly string[] = []): void {
  checkOptionNames(more.length > 0 ? 'A transaction' : 'A session', options, [...SESSION_OPTIONS, ...more]);
  checkWholeNumber('statementTimeout', options.statementTimeout, 1);
  if (options.signal !== undefined && !(options.signal instanceof AbortSignal)) {
    throw invalidOptions(`signal must be an AbortSignal, not ${describeValue(options.signal)}.`);
  }
}

export function checkTransactionOptions(options: TransactionOptions): void {
  checkSessionOptions(options, ['isolation', 'readOnly', 'retries']);
  checkWholeNumber('retries', options.retries, 0);
  if (options.isolation !== undefined && !ISOLATION_LEVELS.includes(options.isolation)) {
    throw invalidOptions(
      `isolation must be one of ${ISOLATION_LEVELS.map((level) => `'${level}'`).join(', ')}.`,
    );
  }
}

/** Either signal cancels; the inner timeout replaces the outer. */
export function within(outer: Interruption, { signal, statementTimeout }: SessionOptions): Interruption {
  return {
    signal: signal && outer.signal ? AbortSignal.any([signal, outer.signal]) : (signal ?? outer.signal),
    statementTimeout: statementTimeout ?? outer.statementTimeout,
  };
}
