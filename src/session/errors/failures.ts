import {
  AbortError,
  CheckViolationError,
  CommitUnknownError,
  ConnectionError,
  type ConstraintPlace,
  CriteriaError,
  ForeignKeyViolationError,
  NotNullViolationError,
  QueryError,
  remedyForDeleting,
  SessionError,
  StaleEntityError,
  TimeoutError,
  TransactionConflictError,
  UniqueViolationError,
  UnsupportedError,
  ValidationError,
  withRemedy,
} from '../../errors.js';
import { storedValueProblem } from '../../errors/redaction.js';
import { blameValue } from '../../errors/refusals.js';
import type { TableType, UniqueKey } from '../../mapping/model.js';
import type { Model } from '../../mapping/model-class.js';
import { propertiesOf } from '../../mapping/model-facts.js';
import { DriverFailure, type FailureDetails, PRIMARY_KEY } from '../../sql/driver.js';
import { shownText } from '../../sql/literals.js';
import type { ReadRows } from '../../sql/row-writes.js';
import { computesValues, hasValues, refusedProperty } from './refused-values.js';
import { redactFailure } from './server-messages.js';

const EXCLUSION_VIOLATION = '23P01';
const NO_SEQUENCE =
  "It is mapped as generated: 'identity', but no sequence numbers its column. Make it an identity column, or map it with default: sql`…`.";

/** The entity or join table that a statement writes. */
function writtenBy({ types }: Model, { statement }: FailureDetails): TableType | undefined {
  const source = statement?.source;
  return source && 'table' in source ? types.find(({ table }) => table === source.table) : undefined;
}

/** Of a value that a domain refuses, the server names only the domain. */
function ofDomain(type: TableType | undefined, { domain }: FailureDetails): string[] {
  if (domain === undefined || type?.kind !== 'entity') return [];
  return propertiesOf(
    type.columns.filter((each) => each.type.databaseType?.split('.').at(-1)?.replaceAll('"', '') === domain),
  );
}

function placeOf(model: Model, details: FailureDetails): ConstraintPlace {
  const { schema, table, constraint, columns = [], isUnderlying } = details;
  const named = model.types.filter((type) => type.table.name === table);
  const own =
    named.find((each) => each.table.schema === schema) ??
    named.find((each) => each.table.schema === undefined);
  const written = writtenBy(model, details);
  // Of an index on expressions, SQLite tells the name alone.
  const hasIndex = (each: TableType | undefined): boolean =>
    each?.uniqueIndexes.some(({ name }) => name === constraint) === true;
  const indexed = table === undefined ? [written, ...model.types].find(hasIndex) : undefined;
  const type = indexed ?? (isUnderlying ? (written ?? own) : own);
  // A trigger's write to a table that is not mapped is still a failure of the entity that set it off.
  if (!type) return { entity: written?.name, properties: ofDomain(written, details), table, constraint };
  if (type.kind !== 'entity') return { entity: type.name, properties: [], table, constraint };
  const isOnColumns = (key: UniqueKey): boolean =>
    columns.length > 0 && key.columns.map(({ name }) => name).join() === columns.join();
  const properties =
    [...type.uniqueIndexes, ...type.exclusions].find((key) => key.name === constraint)?.properties ??
    type.uniques.find(
      (key, i) => key.name === constraint || (i === 0 && constraint === PRIMARY_KEY) || isOnColumns(key),
    )?.properties ??
    // MariaDB names an index after its first column.
    type.uniques.find((key) => key.columns[0].name === constraint)?.properties ??
    type.toOnes.filter((relation) => relation.constraint === constraint).map(({ property }) => property);
  const inColumns = propertiesOf(
    columns.flatMap((name) => type.columns.find((column) => column.name === name) ?? []),
  );
  return {
    entity: type.name,
    properties: properties.length > 0 ? properties : inColumns,
    table: table ?? indexed?.table.name,
    constraint,
  };
}

/** Each column has a type object of its own, which leads back to it from any statement. */
function unreadable(
  { types }: Model,
  { type, messageWithValue }: FailureDetails,
  message: string,
): ValidationError {
  const at = (entity: string, path: string): ValidationError =>
    new ValidationError([storedValueProblem(entity, path, { message, messageWithValue })]);
  for (const { name, columns } of types) {
    const column = columns.find((each) => each.type === type);
    if (column) return at(name, propertiesOf([column])[0]);
  }
  return at('A column of the result', '*');
}

export function transactionAborted(cause: unknown): SessionError {
  return new SessionError(
    'TRANSACTION_ABORTED',
    'An earlier statement of this transaction failed, so the database rolls all of it back. ' +
      'To go on after an error, run what may fail in a nested transaction(fn).',
    { cause },
  );
}

/** A value that only the database could judge. */
function refusedValue(model: Model, details: FailureDetails, message: string): Error {
  const { kind, cause, sqlState, statement } = details;
  const options = cause === undefined ? undefined : { cause };
  const entity = writtenBy(model, details)?.name;
  const found = refusedProperty(model, details);
  const place = found ? `${found.type.name}.${found.property}` : entity;
  const remedy =
    !found && computesValues(statement?.source)
      ? 'If the statement computed it, give it a type that it fits, with as().'
      : 'Give one that fits the column.';
  const text = `The database refused a value${place === undefined ? '' : ` for ${place}`}: ${message}. ${remedy}`;
  const sql = statement && shownText(statement.text, model);
  const error =
    kind === 'badParameter'
      ? new CriteriaError(text, options)
      : new QueryError(text, { sqlState, sql, entity }, options);
  const isWrite = /^(?:insert|update|raw)/.test(statement?.kind ?? '');
  return blameValue(error, { isWrite, properties: found ? [found.property] : [] });
}

function translate(model: Model, details: FailureDetails): Error {
  const { sqlState, statement } = details;
  const message = redactFailure(model, details);
  if (details.isBadValue && hasValues(statement?.source)) return refusedValue(model, details, message);
  const sql = statement && shownText(statement.text, model);
  const options = details.cause === undefined ? undefined : { cause: details.cause };
  const written = writtenBy(model, details);
  const entity = written?.name;
  switch (details.kind) {
    case 'unique':
      return new UniqueViolationError(placeOf(model, details), options);
    case 'foreignKey': {
      const isDeleting = statement?.kind === 'deleteRows' || statement?.kind === 'deleteWhere';
      // Without the key's name, the table is only that of the row that was to go.
      const table = details.constraint === undefined ? undefined : details.table;
      const known = isDeleting ? { ...details, table, statement: undefined } : details;
      const place = placeOf(model, known);
      const isUnnamed = isDeleting && place.entity === undefined && entity !== undefined;
      const advised = isUnnamed ? withRemedy(place, remedyForDeleting(`that ${entity}`)) : place;
      return new ForeignKeyViolationError(advised, options, isDeleting);
    }
    case 'notNull': {
      const place = placeOf(model, details);
      const isIdentity = written?.key.some(
        ({ identity, name }) => identity && details.columns?.includes(name),
      );
      const lacksSequence = isIdentity === true && place.entity === entity;
      return new NotNullViolationError(lacksSequence ? withRemedy(place, NO_SEQUENCE) : place, options);
    }
    case 'check':
      return new CheckViolationError(placeOf(model, details), options, sqlState === EXCLUSION_VIOLATION);
    case 'badParameter':
      return refusedValue(model, details, message);
    case 'unsupported':
      return new UnsupportedError(message, options);
    case 'unreadable':
      return unreadable(model, details, message);
    case 'outdated':
    case 'conflict':
    case 'missedRow':
      return (
        (details.kind === 'missedRow' &&
          (statement?.source as ReadRows | undefined)?.onMiss?.(details.cause)) ||
        new TransactionConflictError(message, options)
      );
    case 'transactionAborted':
      return transactionAborted(details.cause);
    case 'connection':
      return new ConnectionError(
        `The connection to the database failed: ${message}. Check that it runs and that the URL is right, then try again.`,
        options,
      );
    case 'aborted':
      return new AbortError(details.cause);
    case 'statementTimeout':
      return new TimeoutError(
        'STATEMENT_TIMEOUT',
        `A statement was cancelled: ${message}. Make it faster, or raise statementTimeout.`,
        options,
      );
    case 'lockTimeout':
      return new TimeoutError(
        'LOCK_TIMEOUT',
        `Another transaction holds a lock that this one needs: ${message}. Try again later.`,
        options,
      );
    case 'poolTimeout':
      return new TimeoutError(
        'POOL_TIMEOUT',
        `The database is busy: ${message}. Keep transactions short, open no second session inside one, or raise pool.max or pool.waitTimeout.`,
        options,
      );
    case 'skippedRow':
    case 'changedKey':
      return new QueryError(`A row of ${entity ?? 'the table'} ${message}.`, { sql, entity }, options);
    case 'denied':
    case 'unsuited':
    case 'other':
      return new QueryError(
        `The database refused a statement${entity === undefined ? '' : ` on ${entity}`}: ${message}.`,
        { sqlState, sql, entity },
        options,
      );
  }
}

/** The error to show users for whatever a driver threw. */
export function publicError(model: Model, error: unknown): unknown {
  if (error instanceof DriverFailure) return translate(model, error.details);
  // These are made of a driver's failure before it gets here.
  if (error instanceof CommitUnknownError)
    redactFailure(model, { kind: 'connection', message: '', cause: error.cause, mayHaveFinished: true });
  else if (error instanceof StaleEntityError || error instanceof QueryError)
    redactFailure(model, { kind: 'other', message: '', cause: error.cause });
  return error;
}
