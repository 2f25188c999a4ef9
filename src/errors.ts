import { defineUnprinted, printedMessage } from './errors/redaction.js';
import { refusedDeletes } from './errors/refusals.js';
import { describeValue, listing, printable, quote, sentence, shortened, suggest } from './errors/wording.js';
import { lacksRequire } from './util/host.js';

export { describeSetting, describeValue, quote, suggest } from './errors/wording.js';

/** Every value that `SluiceError.code` takes. Codes are stable; messages are for people and may improve. */
export type ErrorCode =
  | 'INVALID_OPTIONS'
  | 'INVALID_MAPPING'
  | 'INVALID_CRITERIA'
  | 'INVALID_VALUE'
  | SessionErrorCode
  | 'NOT_FOUND'
  | 'TOO_MANY_ROWS'
  | 'NOT_LOADED'
  | 'STALE_ENTITY'
  | 'UNIQUE_VIOLATION'
  | 'FOREIGN_KEY_VIOLATION'
  | 'NOT_NULL_VIOLATION'
  | 'CHECK_VIOLATION'
  | 'TRANSACTION_CONFLICT'
  | 'FLUSH_ORDER'
  | 'CONNECTION_FAILED'
  | 'COMMIT_UNKNOWN'
  | TimeoutErrorCode
  | 'ABORTED'
  | 'QUERY_FAILED'
  | 'UNSUPPORTED'
  | MigrationErrorCode;

type MigrationErrorCode = 'DATA_LOSS' | 'MIGRATION_MISMATCH' | 'MIGRATION_FAILED';

type SessionErrorCode =
  | 'NO_SESSION'
  | 'SESSION_CLOSED'
  | 'SESSION_IN_DOUBT'
  | 'WRONG_SESSION'
  | 'NOT_TRACKED'
  | 'KEY_CHANGED'
  | 'RELATION_CONFLICT'
  | 'ORPHAN_REFUSED'
  | 'NOT_FLUSHED'
  | 'NO_TRANSACTION'
  | 'TRANSACTION_OPTIONS'
  | 'TRANSACTION_ENDED'
  | 'TRANSACTION_ABORTED'
  | 'AFTER_COMMIT_FAILED'
  | 'NO_TENANT'
  | 'WRONG_TENANT'
  | 'INSIDE_HOOK'
  | 'HOOK_LOOP';

type TimeoutErrorCode = 'STATEMENT_TIMEOUT' | 'POOL_TIMEOUT' | 'LOCK_TIMEOUT' | 'SESSION_BUSY';

/** The base of every error that Sluice throws. A driver's own error, if there was one, is its `cause`. */
export class SluiceError extends Error {
  override readonly name: string = 'SluiceError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** The entity classes do not describe a usable model. */
export class MappingError extends SluiceError {
  override readonly name = 'MappingError';
  /** Each mistake with its fix. */
  readonly problems: readonly string[];

  constructor(problems: readonly string[]) {
    super('INVALID_MAPPING', listing('The mapping has', 'mistake', problems));
    this.problems = problems;
  }
}

/** Criteria, a key, an order or another part of a query is malformed. */
export class CriteriaError extends SluiceError {
  override readonly name = 'CriteriaError';

  constructor(message: string, options?: ErrorOptions) {
    super('INVALID_CRITERIA', message, options);
  }
}

/** One value that cannot be stored as it is. */
export interface ValidationProblem {
  readonly entity: string;
  /** The property, with dots where the value lies deeper. */
  readonly path: string;
  readonly message: string;
}

/** Values do not fit their columns. */
export class ValidationError extends SluiceError {
  override readonly name = 'ValidationError';
  readonly problems: readonly ValidationProblem[];

  constructor(problems: readonly ValidationProblem[]) {
    const lines = problems.map((problem) => {
      const place =
        problem.path === '*' ? problem.entity : `${problem.entity}.${shortened(problem.path, 200)}`;
      return printable(sentence(`${place} ${printedMessage(problem)}`));
    });
    super('INVALID_VALUE', listing('The data has', 'problem', lines));
    this.problems = problems;
    const holdsValues = problems.some((problem) => printedMessage(problem) !== problem.message);
    if (holdsValues) defineUnprinted(this, 'problems', problems);
  }
}

/** A session, a transaction or an entity was used in a way that its state does not allow. */
export class SessionError extends SluiceError {
  override readonly name = 'SessionError';
  declare readonly code: SessionErrorCode;
  // oxlint-disable-next-line no-useless-constructor -- narrows the codes
  constructor(code: SessionErrorCode, message: string, options?: ErrorOptions) {
    super(code, message, options);
  }
}

/** A row that had to exist does not. */
export class NotFoundError extends SluiceError {
  override readonly name = 'NotFoundError';
  readonly entity: string;

  constructor(entity: string, message: string) {
    super('NOT_FOUND', message);
    this.entity = entity;
  }
}

/** A relation or a column was used before it was loaded. */
export class NotLoadedError extends SluiceError {
  override readonly name = 'NotLoadedError';
  readonly entity: string;
  readonly property: string;

  constructor(entity: string, property: string, remedy: string) {
    super('NOT_LOADED', `${entity}.${property} is not loaded. ${remedy}`);
    this.entity = entity;
    this.property = property;
  }
}

/** A row was deleted or changed since it was read. Nothing of the flush was stored. */
export class StaleEntityError extends SluiceError {
  override readonly name = 'StaleEntityError';
  readonly entity: string;
  /** The row's key, in the form that `get` takes. Printing the error does not show it. */
  declare readonly key: unknown;

  constructor(
    row: { entity: string; key: unknown; label: string; remedy?: string },
    what: string,
    options?: ErrorOptions,
  ) {
    super(
      'STALE_ENTITY',
      `${row.label} ${what}. ${row.remedy ?? 'Read it again with session.refresh() and repeat the change, or drop it with session.detach().'}`,
      options,
    );
    this.entity = row.entity;
    defineUnprinted(this, 'key', row.key);
  }
}

/** Where a constraint failed, as far as the database and the mapping tell. */
export interface ConstraintPlace {
  readonly entity: string | undefined;
  readonly properties: readonly string[];
  readonly table: string | undefined;
  readonly constraint: string | undefined;
}

const REMEDIES = new WeakMap<ConstraintPlace, string>();

/** Has the error that is made of `place` give this remedy instead of its usual one. */
export function withRemedy(place: ConstraintPlace, remedy: string): ConstraintPlace {
  REMEDIES.set(place, remedy);
  return place;
}

export function remedyForDeleting(row: string): string {
  return `To delete ${row}, first remove or relink the rows that refer to it, or declare onDelete or cascadeRemove.`;
}

abstract class ConstraintError extends SluiceError implements ConstraintPlace {
  readonly entity: string | undefined;
  readonly properties: readonly string[];
  readonly table: string | undefined;
  readonly constraint: string | undefined;

  constructor(
    code: ErrorCode,
    place: ConstraintPlace,
    fault: string,
    remedy: string,
    options?: ErrorOptions,
  ) {
    const owner = place.entity ?? (place.table === undefined ? 'A row' : `Table ${quote(place.table)}`);
    const { properties } = place;
    const members =
      properties.length > 1 ? ` (${properties.join(', ')})` : properties.map((p) => `.${p}`).join('');
    const constraint = place.constraint === undefined ? '' : ` (constraint ${quote(place.constraint)})`;
    super(code, `${owner}${members} ${fault}${constraint}. ${REMEDIES.get(place) ?? remedy}`, options);
    this.entity = place.entity;
    this.properties = properties;
    this.table = place.table;
    this.constraint = place.constraint;
  }
}

/** Another row has the same value in a primary key or unique constraint. */
export class UniqueViolationError extends ConstraintError {
  override readonly name = 'UniqueViolationError';

  constructor(place: ConstraintPlace, options?: ErrorOptions, isHidden = false) {
    const remedy = isHidden
      ? 'That row is hidden from this session or is another variant, so it is left alone. Choose another value.'
      : 'Choose another value, or use upsert() to update the existing row.';
    super('UNIQUE_VIOLATION', place, 'must be unique, and another row has this value', remedy, options);
  }
}

/** A row refers to one that does not exist, or that is being deleted. */
export class ForeignKeyViolationError extends ConstraintError {
  override readonly name = 'ForeignKeyViolationError';

  constructor(place: ConstraintPlace, options?: ErrorOptions, isDeleting = false) {
    const [fault, remedy] = isDeleting
      ? ['still refers to a row that is being deleted', remedyForDeleting('that row')]
      : [
          'would refer to a row that does not exist',
          `Point it at a row that exists. ${remedyForDeleting('a row')}`,
        ];
    super('FOREIGN_KEY_VIOLATION', place, fault, remedy, options);
    if (isDeleting) refusedDeletes.add(this);
  }
}

/** The database refused a NULL. */
export class NotNullViolationError extends ConstraintError {
  override readonly name = 'NotNullViolationError';

  constructor(place: ConstraintPlace, options?: ErrorOptions) {
    const remedy = 'Give it a value, or let the column take NULL.';
    super('NOT_NULL_VIOLATION', place, 'cannot be NULL in the database', remedy, options);
  }
}

/** A check or exclusion constraint refused a row. */
export class CheckViolationError extends ConstraintError {
  override readonly name = 'CheckViolationError';

  constructor(place: ConstraintPlace, options?: ErrorOptions, isExclusion = false) {
    const [fault, remedy] = isExclusion
      ? ['conflicts with another row', 'Change the values of either row, or remove that one first.']
      : ['fails a check', 'Change the values so that the check holds.'];
    super('CHECK_VIOLATION', place, fault, remedy, options);
  }
}

/** A serialization failure or a deadlock. Running the whole transaction again may succeed. */
export class TransactionConflictError extends SluiceError {
  override readonly name = 'TransactionConflictError';

  constructor(reason: string, options?: ErrorOptions) {
    super(
      'TRANSACTION_CONFLICT',
      `The transaction conflicted with another: ${reason}. Run it again, or let transaction(fn, { retries }) do so.`,
      options,
    );
  }
}

const LISTED = 10;

/** No order of statements satisfies the constraints. Nothing was sent. */
export class FlushOrderError extends SluiceError {
  override readonly name = 'FlushOrderError';
  /** The rows that wait for each other. */
  readonly rows: readonly string[];

  constructor(rows: readonly string[], constraints: readonly string[]);
  /** @internal `follower` is a table whose foreign key keeps a NULL from cutting the circle. */
  constructor(rows: readonly string[], constraints: readonly string[], follower: string | undefined);
  constructor(rows: readonly string[], constraints: readonly string[], follower?: string) {
    const named = rows.length > LISTED ? [...rows.slice(0, LISTED), `${rows.length - LISTED} more`] : rows;
    super(
      'FLUSH_ORDER',
      `${named.join(' and ')} cannot be written in any order: each waits for another through ${constraints.join(' and ')}. ` +
        (follower === undefined
          ? 'Make one of those nullable or deferrable ({ deferrable: true }), or flush an intermediate value first, inside a transaction.'
          : `A NULL in between would spread to the table ${quote(follower)} through its foreign key. Flush an intermediate value first, inside a transaction.`),
    );
    this.rows = rows;
  }
}

/** The database cannot be reached, or the connection was lost. What was under way is not stored. */
export class ConnectionError extends SluiceError {
  override readonly name = 'ConnectionError';

  constructor(message: string, options?: ErrorOptions) {
    super('CONNECTION_FAILED', message, options);
  }
}

/** The connection was lost after the commit was sent: the changes are stored whole, or not at all. */
export class CommitUnknownError extends SluiceError {
  override readonly name = 'CommitUnknownError';

  constructor(options?: ErrorOptions) {
    super(
      'COMMIT_UNKNOWN',
      'The connection was lost before the database confirmed the commit, so the changes are either all stored or not at all. ' +
        'Look in a new session before you repeat them.',
      options,
    );
  }
}

/** A statement, a lock or the wait for a connection took too long. */
export class TimeoutError extends SluiceError {
  override readonly name = 'TimeoutError';
  declare readonly code: TimeoutErrorCode;
  /** @internal Narrows the codes that the base class takes. */
  constructor(code: TimeoutErrorCode, message: string, options?: ErrorOptions) {
    super(code, message, options);
  }
}

/** The session's `AbortSignal` fired. Its reason is the `cause`. */
export class AbortError extends SluiceError {
  override readonly name = 'AbortError';

  constructor(reason: unknown) {
    super(
      'ABORTED',
      "The session's signal was aborted, or its client went away, so this call was cancelled and stored nothing.",
      {
        cause: reason,
      },
    );
  }
}

/** The database refused a statement for a reason that has no class of its own. */
export class QueryError extends SluiceError {
  override readonly name = 'QueryError';
  /** The SQLSTATE, such as `42P01`. */
  readonly sqlState: string | undefined;
  /** The statement's text, without its parameters. Unless `logParameters` is set, each literal in it is `?`. */
  readonly sql: string | undefined;

  /** The entity that was being written, if any. */
  readonly entity?: string | undefined;

  constructor(
    message: string,
    details: { sqlState?: string; sql?: string; entity?: string } = {},
    options?: ErrorOptions,
  ) {
    super('QUERY_FAILED', message, options);
    if (details.entity !== undefined) this.entity = details.entity;
    this.sqlState = details.sqlState;
    this.sql = details.sql;
  }
}

/** This database cannot do what was asked. */
export class UnsupportedError extends SluiceError {
  override readonly name = 'UnsupportedError';

  constructor(message: string, options?: ErrorOptions) {
    super('UNSUPPORTED', message, options);
  }
}

/** A change to the schema lacks consent, does not agree with the ledger, or failed. */
export class MigrationError extends SluiceError {
  override readonly name = 'MigrationError';
  declare readonly code: MigrationErrorCode;

  /** @internal Narrows the codes that the base class takes. */
  constructor(code: MigrationErrorCode, message: string, options?: ErrorOptions) {
    super(code, message, options);
  }
}

export function invalidOptions(message: string): SluiceError {
  return new SluiceError('INVALID_OPTIONS', message);
}

/** Refuses options that do not exist, since a misspelt one would otherwise be ignored in silence. */
export function checkOptionNames(where: string, options: object, known: readonly string[]): void {
  for (const name in options) {
    if (!known.includes(name)) {
      throw invalidOptions(`${where} has no option ${quote(name)}. ${suggest(name, known)}`);
    }
  }
}

/** For the `catch` of an optional package's import. */
export function missingPackage(feature: string, name: string): (cause: unknown) => never {
  return (cause) => {
    const problem = lacksRequire(cause)
      ? `needs ${name}, which cannot run in this bundle, since an ES module has no require. Bundle with --format=cjs, or deploy node_modules with the bundle.`
      : `needs a package that is not installed. Run: npm install ${name}`;
    throw new UnsupportedError(`${feature} ${problem}`, { cause });
  };
}

export function checkFunction(method: string, given: unknown): void {
  if (typeof given !== 'function')
    throw invalidOptions(`${method} needs a function, not ${describeValue(given)}.`);
}
