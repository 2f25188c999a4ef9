import { TRUE } from '../../sql/build.js';
import {
  type ColumnValues,
  type DeleteRows,
  type FindRows,
  type LockRows,
  type ReadRows,
  type RequireNone,
  type ReserveKeys,
  STORED_ROW,
  type UpdateRows,
} from '../../sql/row-writes.js';
import { mayKeepRows } from '../../sql/table-behaviour.js';
import type { Expression } from '../../sql/tree.js';
import type { ColumnRef } from '../../sql/types.js';
import { andUnchanged, guarded, isUnchanged, raise } from './guards.js';
import { findByIndex } from './index-targets.js';
import { FIRST_VALUE, type QueryWriter, VALUE_COUNT } from './query-writer.js';
import { returnedCells } from './returning.js';
import { identifier, literal, nameList, qualified } from './spelling.js';

// Many rows travel as one array per column, so a statement's text does not depend on their number. A single
// row gets plain parameters, for which the server keeps one plan where it would plan an `unnest` every time.

interface Rows {
  readonly cells: readonly string[];
  /** The `from` item that holds them, for more than one row. */
  readonly from: string | undefined;
  readonly number: string;
}

export function rowsOf(writer: QueryWriter, columns: readonly ColumnValues[], count: number): Rows {
  if (count > 1) return { ...writer.unnest(columns, 'numbered'), number: 'v.n' };
  const cells = columns.map((list) => writer.incoming(writer.bindFrom(list, FIRST_VALUE), list.type));
  return { cells, from: undefined, number: '1' };
}

function pairs(columns: readonly ColumnRef[], cells: readonly string[], source = ''): string[] {
  return columns.map(({ name }, i) => `${source && `${source}.`}${identifier(name)} = ${cells[i]}`);
}

function equalTo(writer: QueryWriter, columns: readonly ColumnRef[], cells: readonly string[]): string {
  const comparable = columns.map(({ type }, i) => writer.comparable(cells[i], type));
  return pairs(columns, comparable, STORED_ROW).join(' and ');
}

function matching(
  writer: QueryWriter,
  match: readonly ColumnRef[],
  cells: readonly string[],
  where: Expression = TRUE,
): string {
  return `where ${equalTo(writer, match, cells)}${where === TRUE ? '' : ` and ${writer.operand(where)}`}`;
}

function withNumber(writer: QueryWriter, rows: Rows, columns: readonly ColumnRef[], source: string): string {
  return columns.length > 0 ? `${rows.number}, ${returnedCells(writer, columns, source)}` : rows.number;
}

export function updateRows(writer: QueryWriter, node: UpdateRows): string {
  const { table, count, set, match, keyLength, where, increment, returning, behaviour } = node;
  const rows = rowsOf(writer, [...set, ...match], count);
  const assignments = pairs(set, rows.cells);
  if (increment)
    assignments.push(`${identifier(increment.name)} = ${STORED_ROW}.${identifier(increment.name)} + 1`);
  const matchCells = rows.cells.slice(set.length);
  // A row whose key a trigger has changed counts as missed.
  const keepsKey = equalTo(writer, match.slice(0, keyLength), matchCells);
  const mayChangeKey = behaviour !== undefined && behaviour.reactions.update !== 'none';
  const number = mayChangeKey ? `case when ${keepsKey} then ${rows.number} end` : rows.number;
  const update =
    `update ${qualified(table)} as ${STORED_ROW} set ${assignments.join(', ')}${rows.from ? ` from ${rows.from}` : ''} ` +
    `${matching(writer, match, matchCells, where)}${andUnchanged(node)} returning ${withNumber(writer, { ...rows, number }, returning, STORED_ROW)}`;
  return guarded(writer, update, match[0], returning);
}

function amongRows(writer: QueryWriter, match: readonly ColumnValues[]): string {
  return writer.among(
    match.map(({ name }) => identifier(name)),
    match,
  );
}

/** Whether the statement gives the positions of the rows that it did not find. */
export function listsGone({ tellsGone, mustMatch, behaviour }: DeleteRows): boolean {
  return tellsGone === 'rows' && !mustMatch && !mayKeepRows(behaviour!);
}

export function deleteRows(writer: QueryWriter, node: DeleteRows): string {
  const { table, count, match, where, mustMatch, tellsGone, behaviour } = node;
  const total = (): string => `${writer.bindFrom(match[0], VALUE_COUNT)}::int`;
  if (!mustMatch && !listsGone(node)) {
    const remove = `delete from ${qualified(table)} where ${amongRows(writer, match)}${andUnchanged(node)}`;
    if (!tellsGone || !mayKeepRows(behaviour!)) return remove;
    return `with written as (${remove} returning 1) select ${raise('skippedRow', 'count(*) * 0')} from written having count(*) <> ${total()}`;
  }
  const rows = rowsOf(writer, match, count);
  const remove =
    `delete from ${qualified(table)} as ${STORED_ROW}${rows.from ? ` using ${rows.from}` : ''} ` +
    `${matching(writer, match, rows.cells, where)}${andUnchanged(node)} returning ${rows.number}`;
  if (mustMatch) return guarded(writer, remove, match[0], []);
  // A row that was not deleted is gone, provided that the table still cannot keep one.
  const gone = `select generate_series(1, ${total()}) except select n::int from written`;
  return `with written(n) as (${remove}) select case when ${isUnchanged(node)} then n - 1 end from (${gone}) as gone(n)`;
}

export function readRows(writer: QueryWriter, { table, count, match, where, columns }: ReadRows): string {
  const rows = rowsOf(writer, match, count);

  const read =
    `select ${withNumber(writer, rows, columns, STORED_ROW)} from ${qualified(table)} as ${STORED_ROW}` +
    `${rows.from ? `, ${rows.from}` : ''} ${matching(writer, match, rows.cells, where)}`;
  return guarded(writer, read, match[0], columns);
}

export function requireNone(writer: QueryWriter, { select }: RequireNone): string {
  const found = writer.select({ ...select, limit: 1 });
  return `select ${raise('missedRow', 'count(*)')} from (${found}) as found having count(*) > 0`;
}

/** The place of a row's version. From there, the versions that later updates made can be followed. */
export const ROW_ID: ColumnRef = { name: 'ctid', type: { name: 'text' } };

export function findRows(writer: QueryWriter, node: FindRows): string {
  if (node.index) return findByIndex(writer, node, node.index);
  const { table, count, match, where, columns } = node;
  const rows = rowsOf(writer, match, count);
  const cells = rows.cells.map((cell, i) =>
    match[i].type === ROW_ID.type ? `(select currtid2(${literal(qualified(table))}, ${cell}::tid))` : cell,
  );
  const source = `from ${qualified(table)} as ${STORED_ROW}${rows.from ? `, ${rows.from}` : ''} ${matching(writer, match, cells, where)}`;
  if (node.expectsNone)
    return `select ${raise('skippedRow', `min(${rows.number})`)} ${source} having count(*) > 0`;
  const outputs = withNumber(writer, { ...rows, number: `(${rows.number} - 1)::int` }, columns, STORED_ROW);
  return `select ${outputs} ${source}${node.locks ? ` for no key update of ${STORED_ROW}` : ''}`;
}

export function lockRows(writer: QueryWriter, { table, key, matches, where }: LockRows): string {
  const order = nameList(key);
  const found = matches.map(
    (match) =>
      `select ${order} from ${qualified(table)} as ${STORED_ROW} where ${amongRows(writer, match)}${where === TRUE ? '' : ` and ${writer.operand(where)}`}`,
  );
  // A union, because with `or` a match on several columns could not use its index.
  const rows =
    found.length === 1
      ? found[0]
      : `select from ${qualified(table)} where (${order}) in (${found.join(' union all ')})`;
  return `select count(*) from (${rows} order by ${order} for no key update) as locked`;
}

export function reserveKeys(writer: QueryWriter, { table, column, count }: ReserveKeys): string {
  const tableName = `${writer.bind(qualified(table))}::text`;
  const columnName = `${writer.bind(column.name)}::text`;
  // The second way finds a sequence that the column's default uses without owning it.
  const sequence =
    `select coalesce(pg_get_serial_sequence(${tableName}, ${columnName})::regclass, (` +
    'select min(s.seqrelid)::regclass from pg_attribute a join pg_attrdef d on (d.adrelid, d.adnum) = (a.attrelid, a.attnum) ' +
    "join pg_depend p on (p.classid, p.objid) = ('pg_attrdef'::regclass, d.oid) join pg_sequence s on s.seqrelid = p.refobjid " +
    `where a.attrelid = ${tableName}::regclass and a.attname = ${columnName}))`;
  const usable = `select s from (${sequence}) as found(s) where has_sequence_privilege(s, 'usage, update') and has_column_privilege(${tableName}, ${columnName}, 'insert')`;
  return `select nextval((${usable})) from generate_series(1, ${writer.bind(String(count))}::int)`;
}
