import { QueryError } from '../errors.js';
import type { Column, EntityType } from '../mapping/model.js';
import type { Result } from '../sql/driver.js';
import type { ColumnValues, InsertRows, RowStatement } from '../sql/row-writes.js';
import type { Stored } from '../sql/types.js';
import type { UpsertOutcome } from '../tracking/upsert.js';
import type { Batch } from './groups.js';
import { awaitsStatement, type Cell, type RowWrite, settled, tokenOf } from './writes.js';

/** What a statement of a flush is for. */
export type Operation =
  'insert' | 'update' | 'delete' | 'upsert' | 'link' | 'unlink' | 'lock' | 'reserve' | 'read';

/** One statement of a flush. */
export interface Step {
  readonly operation: Operation;
  readonly type: EntityType;
  readonly writes: readonly RowWrite[];
  /** To be called once the keys that the statement needs have arrived. */
  statement(): RowStatement;
  accept?(result: Result): void;
  /** How many rows it wrote, where that may be fewer or more than it was given. */
  written?: number;
}

/** What the database gave back for a batch: `rows[i]` holds `columns` of its write `i`. */
export interface Returned {
  readonly batch: Batch;
  columns: readonly Column[];
  rows: readonly Stored[][];
  outcomes: readonly UpsertOutcome[];
}

export function columnValues(
  columns: readonly Column[],
  writes: readonly RowWrite[],
  side: 'values' | 'before',
): ColumnValues[] {
  return columns.map(({ name, type, index }) => ({
    name,
    type,
    values: writes.map((write) => settled(write[side][index]) as Stored),
  }));
}

function matchOf({ type, writes }: Batch, columns: readonly Column[]): ColumnValues[] {
  const match = columnValues([...columns, ...writes[0].expects], writes, 'before');
  if (writes[0].version === undefined) return match;
  const { name, type: versionType } = type.version!.column;
  return [...match, { name, type: versionType, values: writes.map((write) => write.version!) }];
}

export function insertOf({ type, writes, columns }: Batch, returning: readonly Column[]): InsertRows {
  const setsIdentity = columns.some((column) => column.identity);
  return {
    kind: 'insertRows',
    table: type.table,
    count: writes.length,
    columns: columnValues(columns, writes, 'values'),
    setsIdentity,
    returning,
  };
}

/** Two transactions that insert the same values wait for each other. In the same order, they cannot deadlock. */
export function sortBy(writes: RowWrite[], columns: readonly Column[]): void {
  const sortKey = (row: readonly Cell[]): string => {
    const token = tokenOf(columns, row.map(settled));
    return typeof token === 'object' ? '' : String(token);
  };
  const keyed = writes.map((write) => ({ write, key: sortKey(write.values) }));
  keyed.sort((a, b) => (a.key < b.key ? -1 : a.key > b.key ? 1 : 0));
  keyed.forEach(({ write }, i) => (writes[i] = write));
}

export function receive(returned: Returned, columns: readonly Column[], { rows }: Result): void {
  const { type, writes } = returned.batch;
  if (columns.length > 0 && rows.length !== writes.length) {
    throw new QueryError(
      `The database wrote ${rows.length} of ${writes.length} rows of ${type.name}, so their keys cannot be matched. ` +
        'A trigger on the table must return each row that it is given.',
    );
  }
  returned.columns = columns;
  returned.rows = rows;
  writes.forEach(({ returnedKey }, i) => {
    for (const cell of returnedKey ?? []) {
      if (!awaitsStatement(cell) || cell.write !== writes[i]) continue;
      const at = columns.indexOf(cell.column);
      cell.value = at < 0 ? settled(writes[i].values[cell.column.index]) : rows[i][at];
    }
  });
}

function counting(step: Step): Step {
  return Object.assign(step, { accept: ({ count }: Result) => (step.written = count) });
}

export function insertSteps(returned: Returned): Step[] {
  const { batch } = returned;
  const { type, writes, columns } = batch;
  if (!type.class) {
    const statement = (): RowStatement => (
      sortBy(writes, type.key),
      { ...insertOf(batch, []), conflict: { on: [], set: [] } }
    );
    return [counting({ operation: 'link', type, writes, statement })];
  }
  const returning = type.columns.filter((column) => column.readBack !== 'never' || !columns.includes(column));
  const statement = (): RowStatement => insertOf(batch, returning);
  return [
    {
      operation: 'insert',
      type,
      writes,
      statement,
      accept: (result) => receive(returned, returning, result),
    },
  ];
}

export function updateSteps(returned: Returned): Step[] {
  const { batch } = returned;
  const { type, writes, columns } = batch;
  const increment = writes[0].partOf ? undefined : type.version?.column;
  const returning = type.columns.filter(
    (column) => column.readBack === 'always' || (column === increment && writes[0].version === undefined),
  );
  const statement = (): RowStatement => ({
    kind: 'updateRows',
    table: type.table,
    count: writes.length,
    set: columnValues(columns, writes, 'values'),
    match: matchOf(batch, type.key),
    increment,
    returning,
  });
  return [
    {
      operation: 'update',
      type,
      writes,
      statement,
      accept: (result) => receive(returned, returning, result),
    },
  ];
}

export function deleteSteps({ batch }: Returned): Step[] {
  const { type, writes, columns } = batch;
  const mustMatch = writes[0].version !== undefined || writes[0].expects.length > 0;
  const statement = (): RowStatement => ({
    kind: 'deleteRows',
    table: type.table,
    count: writes.length,
    match: matchOf(batch, columns),
    mustMatch,
  });
  const step: Step = { operation: type.class ? 'delete' : 'unlink', type, writes, statement };
  return [type.class ? step : counting(step)];
}
