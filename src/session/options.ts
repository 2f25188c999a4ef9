import { checkOptionNames, describeSetting, describeValue, invalidOptions, SessionError } from '../errors.js';
import { NO_CONTEXT, type SessionContext } from '../mapping/context.js';
import type { Model } from '../mapping/model-class.js';
import type { IsolationLevel } from '../sql/dialect.js';
import type { Interruption } from '../sql/driver.js';
import { deepEqual } from '../util/deep-equal.js';
import { LONGEST_TIMER } from '../util/drain.js';

/** What holds for the whole of a session. */
export interface SessionOptions {
  /** Whose rows the session sees and writes. It may be text, as from a request. */
  tenant?: string | number | bigint | undefined;
  /** See and write the rows of all tenants. New rows then name their own. */
  crossTenant?: boolean | undefined;
  /** Who is acting, for `createdById` and `updatedById`. */
  actor?: string | number | bigint | undefined;
  /** By the name of a `@GlobalFilter`: false to turn it off, or the value to pass it. */
  filters?: Readonly<Record<string, unknown>> | undefined;
  /** From `session.readToken()`: read only from replicas that have what that session wrote. */
  readToken?: string | undefined;
  /** Read from the primary, and not from a replica or an entity's cache, so that no edit rests on a stale row. */
  primary?: boolean | undefined;
  /** Run none of the hooks, or none of these subscribers. */
  withoutHooks?: boolean | readonly object[] | undefined;
  /** Cancels what the session is running, and has it refuse all that follows. */
  signal?: AbortSignal | undefined;
  /** The most milliseconds that one round trip may take. It overrides the one given to `connect`. */
  statementTimeout?: number | undefined;
}

/** What `transaction` takes. Those of a session apply if it opens one. */
export interface TransactionOptions extends SessionOptions {
  /** By default the database's own, which for PostgreSQL is `read committed`. */
  isolation?: IsolationLevel | undefined;
  readOnly?: boolean | undefined;
  /** How often to run the function again, each time in a fresh session, after a conflict with another transaction. */
  retries?: number | undefined;
}

const SETTINGS = ['tenant', 'crossTenant', 'actor', 'filters', 'withoutHooks', 'readToken'] as const;
const SESSION_OPTIONS = ['signal', 'statementTimeout', 'primary', ...SETTINGS];
const ISOLATION_LEVELS = ['read committed', 'repeatable read', 'serializable'];

export function checkWholeNumber(name: string, value: number | undefined, least: number): void {
  if (value === undefined || (Number.isInteger(value) && value >= least && value <= LONGEST_TIMER)) return;
  throw invalidOptions(
    `${name} must be a whole number from ${least} to ${LONGEST_TIMER}, not ${describeSetting(value)}.`,
  );
}

export function checkSessionOptions(options: SessionOptions, more: readonly string[] = []): void {
  checkOptionNames(more.length > 0 ? 'A transaction' : 'A session', options, [...SESSION_OPTIONS, ...more]);
  checkWholeNumber('statementTimeout', options.statementTimeout, 1);
  if (typeof (options.primary ?? false) !== 'boolean')
    throw invalidOptions(`primary must be true or false, not ${describeValue(options.primary)}.`);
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

/** What stays the same for the whole of a session. */
export type SessionSettings = SessionContext & Pick<SessionOptions, 'withoutHooks' | 'readToken' | 'primary'>;

export function settingsFrom(
  { types }: Model,
  { tenant, actor, crossTenant, filters, withoutHooks, readToken, primary }: SessionOptions,
  primaryByDefault?: boolean,
): SessionSettings {
  for (const key of [tenant, actor]) {
    if (key !== undefined && (key === '' || !['string', 'number', 'bigint'].includes(typeof key)))
      throw invalidOptions(
        `A tenant or an actor must be a key, not ${key === '' ? 'empty text' : describeValue(key)}. For none, leave it out.`,
      );
  }
  if (
    crossTenant !== undefined &&
    (typeof crossTenant !== 'boolean' || (crossTenant && tenant !== undefined))
  )
    throw invalidOptions('crossTenant must be true or false, and cannot be true beside a tenant.');
  if (typeof (withoutHooks ?? false) !== 'boolean' && !Array.isArray(withoutHooks))
    throw invalidOptions('withoutHooks must be true, or an array of subscribers.');
  if (filters)
    checkOptionNames(
      'filters',
      filters,
      types.flatMap((type) => type.filters.map(({ name }) => name)),
    );
  return {
    tenant,
    actor,
    crossTenant: crossTenant === true,
    filters: filters ? { ...filters } : NO_CONTEXT.filters,
    withoutHooks,
    readToken,
    primary: primary ?? primaryByDefault,
  };
}

export function checkSameSettings(settings: SessionSettings, options: SessionOptions): void {
  const other = SETTINGS.find(
    (name) => options[name] !== undefined && !deepEqual(options[name], settings[name]),
  );
  if (other)
    throw new SessionError(
      'TRANSACTION_OPTIONS',
      `This transaction joins a session, so it cannot have another ${other}. Open a session with that option.`,
    );
}
