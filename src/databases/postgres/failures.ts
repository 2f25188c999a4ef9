import type { Compiled } from '../../sql/dialect.js';
import { DriverFailure, type FailureKind } from '../../sql/driver.js';
import { failedCheck, OWN_CHECK } from '../portable/own-checks.js';
import { raisedFailure } from './guards.js';

/** The fields of an error that the server sent, whichever driver received it. */
export interface ServerError {
  readonly code: string;
  readonly message: string;
  readonly detail: string | undefined;
  readonly hint: string | undefined;
  readonly where: string | undefined;
  readonly schema: string | undefined;
  readonly table: string | undefined;
  readonly column: string | undefined;
  readonly constraint: string | undefined;
}

/** Where the server noticed an error. Both drivers have these fields under the same names. */
interface Origin {
  readonly routine?: string | undefined;
  readonly position?: string | undefined;
  /** The drivers spell it differently. */
  readonly dataType?: string | undefined;
  readonly data_type_name?: string | undefined;
}

const KINDS: Readonly<Record<string, FailureKind>> = {
  '23505': 'unique',
  '23503': 'foreignKey',
  '23001': 'foreignKey',
  '23502': 'notNull',
  '23514': 'check',
  '23P01': 'check',
  '40001': 'conflict',
  '40P01': 'conflict',
  '25P02': 'transactionAborted',
  '55P03': 'lockTimeout',
  '57014': 'statementTimeout',
  '42501': 'denied',
  '0A000': 'unsuited',
  '21000': 'unsuited',
};

const POOLER_REMEDY =
  'Behind a pooler that does not keep prepared statements, connect with { prepare: false }.';

/** By SQLSTATE. */
const REMEDIES: Readonly<Record<string, string>> = {
  '42P01': 'Run the migrations or db.schema.sync(), or check the name and the search path.',
  '42703': 'Check that the mapping matches the table; { name } sets the name of a column.',
  '42P07': 'To change tables that exist, use a migration or db.schema.sync().',
  '42P10': "The upsert's key needs a unique constraint in the database.",
  '42804': "Declare the column's real type, with { databaseType } if Sluice has no name for it.",
  '25006': 'Write outside the read-only transaction, or on the primary.',
  '26000': POOLER_REMEDY,
  '42P05': POOLER_REMEDY,
};

function columnsIn({ column, detail, code }: ServerError): string[] | undefined {
  if (column !== undefined) return [column];
  // For a foreign key the detail may list the other table's columns.
  const listed = code === '23505' && /^[^(]*\((.*?)\)=\(/.exec(detail ?? '');
  return listed ? listed[1].split(', ').map((name) => name.replace(/^"(.*)"$/, '$1')) : undefined;
}

/** The routines that pass on what a function's own code has raised, under whichever SQLSTATE it chose. */
const RAISING_ROUTINE = /^(?:exec_stmt_(?:raise|assert)|PLy_|plperl|pltcl|throw_tcl)/;
/** The line of `where` that lists parameters, in any language. The lines before it are of what ran inside the statement. */
const PARAMETER_LINE = /^[^\n"«»]*\$\d+(?: = |$)/;

/** Only the server can judge the text of an interval, or of a type that Sluice does not know. */
function isAboutValue(code: string, { position }: Origin, statement: Compiled | undefined): boolean {
  // A statement's own syntax error has a position. One in the text of a tsvector or an ltree has none.
  if (code === '42601') return position === undefined && statement?.kind !== 'raw';
  const isExhaustedSequence = code === '2200H';
  const isTooLargeForIndex = code === '54000';
  return (code.startsWith('22') && !isExhaustedSequence) || isTooLargeForIndex;
}

export function serverFailure(
  error: ServerError,
  cause: unknown,
  statement: Compiled | undefined,
): DriverFailure {
  const { code: sqlState, schema, table, constraint, where } = error;
  if (sqlState === OWN_CHECK) return failedCheck(error.message);
  const origin = cause as Origin;
  // A guard casts to an integer. A user's text that looks like a guard's fails in another routine.
  const mayBeGuard = sqlState === '22P02' && /strtoint|atoi|^$/.test(origin.routine ?? '');
  const raised = mayBeGuard && raisedFailure(error.message, cause, statement);
  if (raised) return raised;

  const isFromTrigger = where !== undefined && !PARAMETER_LINE.test(where);
  const isBadParameter =
    statement?.kind === 'select' && sqlState.startsWith('22') && /\$\d+/.test(where ?? '');
  // A row that fits no partition fails as a check that has no name.
  const fitsNoPartition = sqlState === '23514' && constraint === undefined && table !== undefined;
  const kind = isBadParameter ? 'badParameter' : fitsNoPartition ? 'other' : (KINDS[sqlState] ?? 'other');
  const remedy = fitsNoPartition
    ? 'Add a partition for these values, or change them.'
    : (REMEDIES[sqlState] ?? error.hint);
  const isShown = kind === 'other' || kind === 'denied' || kind === 'unsuited';
  const message = isShown && remedy ? `${error.message}. ${remedy.replace(/\.$/, '')}` : error.message;
  return new DriverFailure({
    kind,
    message,
    cause,
    statement,
    sqlState,
    schema,
    table,
    constraint,
    columns: columnsIn(error),
    domain: isFromTrigger ? undefined : (origin.dataType ?? origin.data_type_name),
    isFromTrigger,
    isRaised: sqlState === 'P0001' || RAISING_ROUTINE.test(origin.routine ?? ''),
    isBadValue: fitsNoPartition || isAboutValue(sqlState, origin, statement),
  });
}

/** COMMIT does not fail after an error in its transaction: it rolls back, and says so only in its tag. */
export function rolledBackInstead(statement: Compiled): DriverFailure {
  return new DriverFailure({
    kind: 'transactionAborted',
    message: 'the transaction was rolled back',
    statement,
  });
}
