import { TRUE } from '../../sql/build.js';
import {
  type ColumnValues,
  type Conflict,
  type DeleteRows,
  type InsertRows,
  type LockRows,
  type ReadRows,
  type RequireNone,
  type ReserveKeys,
  STORED_ROW,
  type UpdateRows,
} from '../../sql/row-writes.js';
import type { Expression, ValueList } from '../../sql/tree.js';
import type { ColumnRef } from '../../sql/types.js';
import { FIRST_VALUE, type QueryWriter, VALUE_COUNT } from './query-writer.js';
import { identifier, nameList, qualified } from './spelling.js';

// Many rows travel as one array per column, so a statement's text does not depend on their number. A single
// row gets plain parameters, for which the server keeps one plan where it would plan an `unnest` every time.

/** What a failed cast shows in its message, followed by the number of the row. */
export const MISSED_ROW = 'sluice missed row ';

/**
 * True if `written` holds as many rows as `rows`. If not, a cast fails on purpose: plain SQL has no other way to raise an
 * error, and only an error keeps the statements sent along with this one from committing.
 */
function guard(writer: QueryWriter, rows: ValueList): string {
  if (rows.values.length === 1)
    return `(select case when count(*) = 1 then 1 else ('${MISSED_ROW}' || count(*) + 1)::int end from written) = 1`;
  const total = `${writer.bindFrom(rows, VALUE_COUNT)}::bigint`;
  const missed = `select min(n) from (select generate_series(1, ${total}) except select n from written) as missed(n)`;
  return `(select case when count(*) = ${total} then 1 else ('${MISSED_ROW}' || coalesce((${missed}), 1))::int end from written) = 1`;
}

/** `written` gives the row number and then `columns`. */
function guarded(
  writer: QueryWriter,
  written: string,
  rows: ValueList,
  columns: readonly ColumnRef[],
): string {
  const names = columns.map((_, i) => `r${i + 1}`);
  const start = `with written(${['n', ...names].join(', ')}) as (${written}) select`;
  if (columns.length === 0 && rows.values.length === 1)
    return `${start} ('${MISSED_ROW}' || count(*) + 1)::int from written having count(*) <> 1`;
  if (columns.length === 0) return `${start} where ${guard(writer, rows)}`;
  return `${start} ${names.join(', ')} from written where ${guard(writer, rows)} order by n`;
}

interface Rows {
  readonly cells: readonly string[];
  /** The `from` item that holds them, for more than one row. */
  readonly from: string | undefined;
  readonly number: string;
}

function rowsOf(writer: QueryWriter, columns: readonly ColumnValues[], count: number): Rows {
  if (count > 1) return { ...writer.unnest(columns, true), number: 'v.n' };
  return {
    cells: columns.map((list) => writer.bindFrom(list, FIRST_VALUE)),
    from: undefined,
    number: '1',
  };
}

function pairs(columns: readonly ColumnRef[], cells: readonly string[], source = ''): string[] {
  return columns.map(({ name }, i) => `${source && `${source}.`}${identifier(name)} = ${cells[i]}`);
}

function matching(
  writer: QueryWriter,
  match: readonly ColumnRef[],
  cells: readonly string[],
  where: Expression = TRUE,
): string {
  return `where ${pairs(match, cells, STORED_ROW).join(' and ')}${where === TRUE ? '' : ` and ${writer.operand(where)}`}`;
}

function withNumber(rows: Rows, columns: readonly ColumnRef[], source: string): string {
  return columns.length > 0 ? `${rows.number}, ${nameList(columns, source)}` : rows.number;
}

function insertSource(writer: QueryWriter, { columns, count }: InsertRows): string {
  if (columns.length === 0) {
    return count === 1
      ? 'default values'
      : `select from generate_series(1, ${writer.bind(String(count))}::int)`;
  }
  if (count === 1) return `values (${rowsOf(writer, columns, 1).cells.join(', ')})`;
  const { from, cells, needsCasts } = writer.unnest(columns, false);
  return `select ${needsCasts ? cells.join(', ') : '*'} from ${from}`;
}

const MET_ROW = "'sluice.met_row'";

/**
 * How an upsert tells a row that it inserted from one that it updated. An updated row carries the upsert's lock in
 * `xmax`. A partitioned table does not show that, so there the update leaves a note for RETURNING to read and clear.
 */
function insertedTest(isPartitioned: boolean): { onUpdate?: string; returned: string } {
  if (!isPartitioned) return { returned: 'xmax = 0' };
  return {
    onUpdate: `set_config(${MET_ROW}, 'yes', true) = 'yes'`,
    returned: `case current_setting(${MET_ROW}, true) when 'yes' then set_config(${MET_ROW}, '', true) <> '' else true end`,
  };
}

function conflictClause(
  writer: QueryWriter,
  { on, onWhere, set, where }: Conflict,
  onUpdate: string | undefined,
): string {
  const target =
    on.length === 0 ? '' : ` (${nameList(on)})${onWhere ? ` where ${writer.inlined(onWhere)}` : ''}`;
  if (set.length === 0) return ` on conflict${target} do nothing`;
  const update = ` on conflict${target} do update set ${writer.assignments(set)}`;
  if (onUpdate === undefined) return update + writer.where(where);
  return `${update} where ${where ? `case when ${writer.expression(where)} then ${onUpdate} end` : onUpdate}`;
}

export function insertRows(writer: QueryWriter, node: InsertRows, isPartitioned: boolean): string {
  const { columns, conflict, returning, tellsInserted } = node;
  const test = tellsInserted && conflict?.set.length ? insertedTest(isPartitioned) : undefined;
  let text = `insert into ${qualified(node.table)}`;
  if (conflict?.set.length) text += ` as ${STORED_ROW}`;
  if (columns.length > 0) text += ` (${nameList(columns)})`;
  if (node.setsIdentity) text += ' overriding system value';
  text += ` ${insertSource(writer, node)}`;
  if (conflict) text += conflictClause(writer, conflict, test?.onUpdate);
  const outputs = returning.map(({ name }) => identifier(name));
  if (tellsInserted) outputs.push(test?.returned ?? 'true');
  return outputs.length > 0 ? `${text} returning ${outputs.join(', ')}` : text;
}

export function updateRows(
  writer: QueryWriter,
  { table, count, set, match, where, increment, returning }: UpdateRows,
): string {
  const rows = rowsOf(writer, [...set, ...match], count);
  const assignments = pairs(set, rows.cells);
  if (increment)
    assignments.push(`${identifier(increment.name)} = ${STORED_ROW}.${identifier(increment.name)} + 1`);
  const update =
    `update ${qualified(table)} as ${STORED_ROW} set ${assignments.join(', ')}${rows.from ? ` from ${rows.from}` : ''} ` +
    `${matching(writer, match, rows.cells.slice(set.length), where)} returning ${withNumber(rows, returning, STORED_ROW)}`;
  return guarded(writer, update, match[0], returning);
}

function amongRows(writer: QueryWriter, match: readonly ColumnValues[]): string {
  return writer.among(
    match.map(({ name }) => identifier(name)),
    match,
  );
}

export function deleteRows(
  writer: QueryWriter,
  { table, count, match, where, mustMatch }: DeleteRows,
): string {
  if (!mustMatch) return `delete from ${qualified(table)} where ${amongRows(writer, match)}`;
  const rows = rowsOf(writer, match, count);
  const remove =
    `delete from ${qualified(table)} as ${STORED_ROW}${rows.from ? ` using ${rows.from}` : ''} ` +
    `${matching(writer, match, rows.cells, where)} returning ${rows.number}`;
  return guarded(writer, remove, match[0], []);
}

export function readRows(writer: QueryWriter, { table, count, match, where, columns }: ReadRows): string {
  const rows = rowsOf(writer, match, count);

  const read =
    `select ${withNumber(rows, columns, STORED_ROW)} from ${qualified(table)} as ${STORED_ROW}` +
    `${rows.from ? `, ${rows.from}` : ''} ${matching(writer, match, rows.cells, where)}`;
  return guarded(writer, read, match[0], columns);
}

export function requireNone(writer: QueryWriter, { select }: RequireNone): string {
  const found = writer.select({ ...select, limit: 1 });
  return `select ('${MISSED_ROW}' || count(*))::int from (${found}) as found having count(*) > 0`;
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
  return `select nextval((${sequence})) from generate_series(1, ${writer.bind(String(count))}::int)`;
}
