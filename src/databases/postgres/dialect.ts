import { CriteriaError, UnsupportedError } from '../../errors.js';
import {
  type Compiled,
  type Dialect,
  type Inspector,
  type RawStatement,
  type Statement,
} from '../../sql/dialect.js';
import type { Result, RowOutcome } from '../../sql/driver.js';
import { outlinesOf, refuseTransactionControl } from '../../sql/script.js';
import { isStringTooLong, statementTooLarge } from '../../sql/sizes.js';
import { findingColumns } from '../../sql/row-writes.js';
import { mayKeepRows } from '../../sql/table-behaviour.js';
import {
  BIGINT,
  BOOLEAN,
  type ColumnRef,
  INTEGER,
  type SqlType,
  type Stored,
  TEXT,
} from '../../sql/types.js';
import { POSTGRES_CAPABILITIES } from './capabilities.js';
import { resultSelect } from './conversions.js';
import { insertRows, isCountGuarded, meetRow, rereadRows } from './insert-statements.js';
import { POSTGRES_INSPECTOR } from './inspector.js';
import { probe } from './probe.js';
import { QueryWriter } from './query-writer.js';
import { returningResult, setWriteReturning } from './returning.js';
import { actAs } from './row-security.js';
import {
  deleteRows,
  findRows,
  listsGone,
  lockRows,
  readRows,
  requireNone,
  reserveKeys,
  updateRows,
} from './row-statements.js';
import { POSTGRES_OBJECTS } from './objects.js';
import { LEXICON, POSTGRES_SCHEMA } from './schema-dialect.js';
import { sharedSelect, sharingRuns } from './shared-selects.js';
import { identifier } from './spelling.js';
import { Templates } from './templates.js';

const MAX_PARAMETERS = 32_767;
/** It would wait for good for the other end of its stream. */
const CLIENT_COPY = /^copy\b.*\b(?:from|to) std(?:in|out)\b/;
/** Past this, postgres.js may grow its buffer beyond 2 GB, where Node writes nothing for a string and reports no error. */
const MAX_BYTES = 2 ** 29;
const LIMIT = 'the 512 MB that Sluice can send to PostgreSQL at once';

function isTooLarge({ text, parameters }: Compiled): boolean {
  let length = text.length;
  for (const parameter of parameters as (string | null)[]) length += parameter?.length ?? 0;
  // A character takes one to three bytes, so they rarely have to be counted.
  if (length * 3 <= MAX_BYTES || length > MAX_BYTES) return length > MAX_BYTES;
  const texts = [text, ...(parameters as (string | null)[])];
  return texts.reduce((bytes: number, each) => bytes + Buffer.byteLength(each ?? ''), 0) > MAX_BYTES;
}

function rawText(writer: QueryWriter, { parts }: RawStatement): string {
  const text = writer.fragment(parts);
  refuseTransactionControl(text, LEXICON);
  if (
    /\bstd(?:in|out)\b/i.test(text) &&
    outlinesOf(text, LEXICON).some((outline) => CLIENT_COPY.test(outline))
  )
    throw new UnsupportedError('execute() cannot copy from or to the client. Use insert() or stream().');
  return text;
}

function typesOf(columns: readonly Pick<ColumnRef, 'type'>[]): SqlType[] {
  return columns.map((column) => column.type);
}

function spell(writer: QueryWriter, node: Statement): [text: string, resultTypes?: SqlType[]] {
  switch (node.kind) {
    case 'raw':
      return [rawText(writer, node)];
    case 'select':
      if (node.standsFor) return sharedSelect(writer, node.standsFor);
      return [resultSelect(writer, node), typesOf(node.outputs)];
    case 'explain':
      return [`explain ${node.analyze ? 'analyze ' : ''}${resultSelect(writer, node.select)}`, [TEXT]];
    case 'openCursor':
      return [
        `declare ${identifier(node.name)} no scroll cursor ${node.hold ? 'with hold ' : ''}for ${resultSelect(writer, node.select)}`,
        [],
      ];
    case 'fetch':
      return [`fetch ${node.count} from ${identifier(node.name)}`, typesOf(node.select.outputs)];
    case 'closeCursor':
      return [`close ${identifier(node.name)}`, []];
    case 'updateWhere':
    case 'deleteWhere':
      if (node.returning) return setWriteReturning(writer, node);
      return [writer.setWrite(node), node.report ? [BIGINT, ...typesOf(node.report.columns)] : []];
    case 'insertRows':
      return [
        insertRows(writer, node),
        [...typesOf(node.returning), ...(node.tellsInserted ? [BOOLEAN] : [])],
      ];
    case 'updateRows':
      return [updateRows(writer, node), typesOf(node.returning)];
    case 'deleteRows':
      return [deleteRows(writer, node), listsGone(node) ? [INTEGER] : []];
    case 'readRows':
      return [readRows(writer, node), typesOf(node.columns)];
    case 'requireNone':
      return [requireNone(writer, node), []];
    case 'findRows':
      return [findRows(writer, node), node.expectsNone ? [] : [INTEGER, ...typesOf(node.columns)]];
    case 'rereadRows':
      return [rereadRows(writer, node), [INTEGER, ...typesOf(node.columns)]];
    case 'meetRow':
      return [meetRow(writer, node), typesOf(findingColumns(node))];
    case 'lockRows':
      return [lockRows(writer, node), [BIGINT]];
    case 'reserveKeys':
      return [reserveKeys(writer, node), [node.column.type]];
    case 'actAs':
      return [actAs(writer, node), [TEXT, TEXT]];
    case 'begin':
      return [
        `begin${node.isolation ? ` isolation level ${node.isolation}` : ''}${node.readOnly ? ' read only' : ''}`,
        [],
      ];
    case 'commit':
    case 'rollback':
      return [node.kind, []];
    case 'savepoint':
      return [`savepoint ${identifier(node.name)}`, []];
    case 'releaseSavepoint':
      return [`release savepoint ${identifier(node.name)}`, []];
    case 'rollbackToSavepoint':
      return [`rollback to savepoint ${identifier(node.name)}`, []];
  }
}

export class PostgresDialect implements Dialect {
  readonly capabilities = POSTGRES_CAPABILITIES;
  readonly inspector: Inspector = {
    ...POSTGRES_INSPECTOR,
    forgetSpellings: () => void (this.#templates = new Templates()),
  };
  readonly schema = { ...POSTGRES_SCHEMA, objects: POSTGRES_OBJECTS };
  readonly sharingRuns = sharingRuns;
  readonly positions = {
    written: probe("select (pg_current_wal_insert_lsn() - '0/0')::text"),
    // One that was promoted follows nobody any more.
    replayed: probe("select case when pg_is_in_recovery() then (pg_last_wal_replay_lsn() - '0/0')::text end"),
  };

  #templates = new Templates();

  compile(statement: Statement): Compiled {
    try {
      const compiled = this.#compile(statement);
      if (!isTooLarge(compiled)) return compiled;
    } catch (error) {
      if (!isStringTooLong(error)) throw error;
    }
    throw statementTooLarge(LIMIT);
  }

  #compile(statement: Statement): Compiled {
    const shape = 'shape' in statement && statement.shape?.lists.length ? statement.shape : undefined;
    const known = shape && this.#templates.fill(shape, statement);
    if (known) return known;
    const writer = new QueryWriter();
    const [text, resultTypes] = spell(writer, statement);
    const { parameters } = writer;
    if (parameters.length > MAX_PARAMETERS) {
      throw new CriteriaError(
        `The statement has ${parameters.length} separate values, and the limit is ${MAX_PARAMETERS}. Pass long lists as one array, or with oneOf().`,
      );
    }
    const compiled = { kind: statement.kind, text, parameters, resultTypes, source: statement };
    if (shape) this.#templates.keep(shape, compiled, writer.origins);
    return compiled;
  }
}

/** A guard has seen to the count of these, and the server's is that of the guard's own select. */
function isGuarded(node: Statement): node is Statement & { count: number } {
  if (node.kind === 'deleteRows')
    return node.mustMatch || (node.tellsGone !== undefined && mayKeepRows(node.behaviour!));
  return node.kind === 'updateRows' || (node.kind === 'insertRows' && isCountGuarded(node));
}

function deletedAllBut(gone: readonly Stored[][], count: number): Result {
  const outcomes = new Array<RowOutcome>(count).fill('deleted');
  for (const [position] of gone) outcomes[position as number] = 'untouched';
  return { rows: [], count: count - gone.length, outcomes };
}

/** The result of a statement, from what the server sent for it. */
export function resultOf(
  { kind, resultTypes, source }: Compiled,
  rows: Stored[][],
  count: number,
  columns?: readonly ColumnRef[],
): Result {
  if (source && isGuarded(source)) return { rows, count: source.count };
  if (source?.kind === 'deleteRows' && listsGone(source)) return deletedAllBut(rows, source.count);
  if ((source?.kind === 'updateWhere' || source?.kind === 'deleteWhere') && source.returning)
    return returningResult(source, rows);
  if ((kind !== 'updateWhere' && kind !== 'deleteWhere') || resultTypes?.length === 0)
    return { rows, count, columns };
  const reported = rows.map((row) => row.slice(1)).filter((row) => row.some((cell) => cell !== null));
  return { rows: reported, count: Number(rows[0][0]) };
}
