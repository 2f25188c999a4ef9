import {
  type ColumnValues,
  type Conflict,
  expressionOf,
  findingColumns,
  type InsertRows,
  keptKeys,
  MANY_ROWS,
  type MeetRow,
  mustWriteAll,
  type RereadRows,
  STORED_ROW,
  unionOf,
} from '../../sql/row-writes.js';
import type { ColumnRef } from '../../sql/types.js';
import { isUnchanged, raise } from './guards.js';
import { indexTarget } from './index-targets.js';
import { type QueryWriter, VALUE_COUNT } from './query-writer.js';
import { returnedCell } from './returning.js';
import { rowsOf } from './row-statements.js';
import { castType, identifier, nameList, qualified } from './spelling.js';

// Settings that last for the transaction. In them, one part of a write leaves a note for a later part.
const MET_ROW = "'sluice.met_row'";
const WRITTEN_KEYS = "'sluice.written_keys'";

function insertSource(writer: QueryWriter, node: InsertRows | MeetRow): string {
  const { columns, count } = node;
  const check = node.kind === 'insertRows' && node.checksBehaviour ? ` where ${isUnchanged(node)}` : '';
  if (columns.some(({ expressions }) => expressions)) {
    const rows = columns[0].values.map((_, row) =>
      columns.map(({ expressions, values, type }) => {
        const expression = expressions?.[row];
        return expression ? writer.operand(expression) : writer.value(values[row], type);
      }),
    );
    return `values ${rows.map((cells) => `(${cells.join(', ')})`).join(', ')}`;
  }
  if (count === 1) {
    const cells = rowsOf(writer, columns, 1).cells.join(', ');
    if (check) return `select ${cells}${check}`;
    return columns.length === 0 ? 'default values' : `values (${cells})`;
  }
  if (columns.length === 0)
    return `select from generate_series(1, ${writer.bind(String(count))}::int)${check}`;
  const { from, cells, needsCasts } = writer.unnest(columns);
  return `select ${needsCasts ? cells.join(', ') : '*'} from ${from}${check}`;
}

function insertInto(writer: QueryWriter, node: InsertRows | MeetRow): string {
  const { columns, conflict } = node;
  let text = `insert into ${qualified(node.table)}`;
  if (conflict?.set.length || node.kind === 'meetRow' || node.returning.some(expressionOf))
    text += ` as ${STORED_ROW}`;
  if (columns.length > 0) text += ` (${nameList(columns)})`;
  if (node.setsIdentity) text += ' overriding system value';
  return `${text} ${insertSource(writer, node)}`;
}

/** Whether an upsert may meet an update trigger, which can skip its row or give it another key. */
function mayBeDiverted({ behaviour }: InsertRows): boolean {
  return behaviour !== undefined && behaviour.reactions.update !== 'none';
}

/**
 * How an upsert tells a row that it inserted from one that it updated. An updated row carries the upsert's lock in
 * `xmax`. Where that cannot be read or does not tell all, the update leaves a note of its key for RETURNING to read and
 * clear. A note of another key gives NULL: a trigger has changed the key, or skipped the update before.
 */
function insertedTest(node: InsertRows): { onUpdate?: string; returned: string } {
  const { behaviour, key, conflict } = node;
  if (!behaviour?.isPartitioned && !behaviour?.readable && !mayBeDiverted(node))
    return { returned: 'xmax = 0' };
  const statement = 'statement_timestamp()::text';
  const note = `${statement} || row(${nameList(key.length > 0 ? key : conflict!.on, STORED_ROW)})::text`;
  const noted = `current_setting(${MET_ROW}, true)`;
  const clear = `set_config(${MET_ROW}, '', true)`;
  return {
    onUpdate: `set_config(${MET_ROW}, ${note}, true) <> ''`,
    returned: `case when ${noted} = ${note} then ${clear} <> '' when starts_with(${noted}, ${statement}) then nullif(${clear}, '') <> '' else true end`,
  };
}

function conflictTarget(writer: QueryWriter, { on, onWhere, index }: Conflict): string {
  if (index) return ` on conflict ${indexTarget(writer, index)}`;
  if (on.length === 0) return ' on conflict';
  return ` on conflict (${nameList(on)})${onWhere ? ` where ${writer.inlined(onWhere)}` : ''}`;
}

function conflictClause(writer: QueryWriter, conflict: Conflict, onUpdate: string | undefined): string {
  const { set, where } = conflict;
  const target = conflictTarget(writer, conflict);
  if (set.length === 0) return `${target} do nothing`;
  const update = `${target} do update set ${writer.assignments(set)}`;
  if (onUpdate === undefined) return update + writer.where(where);
  return `${update} where ${where ? `case when ${writer.expression(where)} then ${onUpdate} end` : onUpdate}`;
}

/** Whether the rows of `written` hold the values that were sent: row for row, or else among any. */
function holdsSent(
  writer: QueryWriter,
  sent: readonly ColumnValues[],
  stored: readonly string[],
  pairing: 'inOrder' | 'anyOrder',
): string {
  const { from, cells } = writer.unnest(sent, 'numbered');
  const equal = stored.map((name, i) => `w.${name} = ${writer.comparable(cells[i], sent[i].type)}`);
  if (pairing === 'inOrder') equal.push('w.n = v.n');
  const numbered = '(select row_number() over () as n, * from written) as w';
  return `not exists (select from ${numbered} where not exists (select from ${from} where ${equal.join(' and ')}))`;
}

function keysAsJson(cells: readonly string[]): string {
  return `array[${cells.map((cell) => `${cell}::text`).join(', ')}]`;
}

function jsonAsKeys(json: string, columns: readonly ColumnRef[]): string[] {
  return columns.map(({ type }, i) => `(${json} ->> ${i})::${castType(type)}`);
}

/** An insert that has seen for itself that nothing can skip a row need not count them. */
export function isCountGuarded(node: InsertRows): boolean {
  const { checksBehaviour, behaviour } = node;
  if (!mustWriteAll(node)) return false;
  if (!checksBehaviour || behaviour!.isPartitioned || behaviour!.lacksPrimaryKey) return true;
  const { insert, update } = behaviour!.reactions;
  return insert !== 'none' || (node.conflict !== undefined && update !== 'none');
}

export function insertRows(writer: QueryWriter, node: InsertRows): string {
  const { conflict, returning, tellsInserted, columns, count } = node;
  const keeps = keptKeys(node);
  const test = tellsInserted && conflict?.set.length ? insertedTest(node) : undefined;
  const insert =
    insertInto(writer, node) + (conflict ? conflictClause(writer, conflict, test?.onUpdate) : '');
  const outputs = unionOf(unionOf(returning, keeps), node.isReread ? node.key : []);
  const cellsOf = (some: readonly ColumnRef[]): string[] =>
    some.map(({ name }) => `r${outputs.findIndex((output) => output.name === name) + 1}`);
  const returned = outputs.map((column) => returnedCell(writer, column));
  if (tellsInserted) returned.push(test?.returned ?? 'true');

  const conditions: string[] = [];
  const isCounted = isCountGuarded(node);
  if (isCounted && count > 1) {
    const total = columns.length > 0 ? writer.bindFrom(columns[0], VALUE_COUNT) : writer.bind(String(count));
    conditions.push(`count(one) = ${total}::bigint`);
  }
  if (keeps.length > 0)
    conditions.push(holdsSent(writer, keeps, cellsOf(keeps), mustWriteAll(node) ? 'inOrder' : 'anyOrder'));
  if (test && node.mustStore && mayBeDiverted(node)) conditions.push(`count(r${returned.length}) = count(*)`);
  if (node.isReread) {
    const keys = `coalesce(json_agg(${keysAsJson(cellsOf(node.key))})::text, '[]')`;
    conditions.push(`set_config(${WRITTEN_KEYS}, ${keys}, true) <> ''`);
  }
  if (conditions.length === 0 && !isCounted) {
    // Where a rule has done away with the insert and its check, RETURNING is an error.
    if (returned.length === 0 && node.checksBehaviour && count < MANY_ROWS) returned.push('1');
    return returned.length > 0 ? `${insert} returning ${returned.join(', ')}` : insert;
  }

  const names = returned.map((_, i) => `r${i + 1}`);
  const shown = [...cellsOf(returning), ...(tellsInserted ? names.slice(-1) : [])];
  // A row without a key is no row to the session.
  const generated = node.behaviour?.lacksPrimaryKey
    ? node.key.filter((column) => returning.includes(column))
    : [];
  const one = generated.length > 0 ? `case when (${nameList(generated)}) is not null then 1 end` : '1';
  const start = `with written(${['one', ...names].join(', ')}) as (${insert} returning ${[one, ...returned].join(', ')}) select ${shown.join(', ')}`;
  // For one row, this join costs a third of what an aggregate does.
  if (conditions.length === 0)
    return `${start} from (select) as just left join written on true where case when one is null then ${raise('skippedRow', 'coalesce(one, 1)')} = 1 else true end`;
  if (isCounted && count === 1) conditions.push('count(one) = 1');
  return `${start} from written where (select case when ${conditions.join(' and ')} then 1 else ${raise('skippedRow', 'count(*) * 0')} end from written) = 1`;
}

export function rereadRows(writer: QueryWriter, { table, key, columns, expectsAll }: RereadRows): string {
  const noted = `current_setting(${WRITTEN_KEYS})::json`;
  const equal = jsonAsKeys('v.key', key).map(
    (cell, i) => `${STORED_ROW}.${identifier(key[i].name)} = ${writer.comparable(cell, key[i].type)}`,
  );
  const found =
    `select ${['(v.n - 1)::int', ...columns.map((column) => returnedCell(writer, column, STORED_ROW))].join(', ')} ` +
    `from json_array_elements(${noted}) with ordinality as v(key, n) join ${qualified(table)} as ${STORED_ROW} on ${equal.join(' and ')}`;
  if (!expectsAll) return found;
  return `with found as (${found}) select * from found where (select case when count(*) = json_array_length(${noted}) then 1 else ${raise('skippedRow', 'count(*) * 0')} end from found) = 1`;
}

/** The update's condition notes the row and is false, so no update trigger has a say. */
export function meetRow(writer: QueryWriter, node: MeetRow): string {
  const on = findingColumns(node);
  // An identity column cannot even be set to itself.
  const { name: idle } =
    node.columns.find(({ name }) => !node.key.some((each) => each.name === name)) ?? on[0];
  const set = identifier(node.conflict.index ? idle : on[0].name);
  const stored = on.map(({ name }) => `${STORED_ROW}.${identifier(name)}`);
  const insert =
    `${insertInto(writer, node)}${conflictTarget(writer, node.conflict)} do update set ${set} = ${STORED_ROW}.${set} ` +
    `where set_config(${MET_ROW}, to_json(${keysAsJson(stored)})::text, true) = ''`;
  const note = `select case when count(*) = 0 then current_setting(${MET_ROW}, true) end from written`;
  return (
    `with written as (${insert} returning 1), met(note) as materialized (${note}) ` +
    `select ${jsonAsKeys('note::json', on).join(', ')} from met where note like '[%'`
  );
}
