import { StatementContext } from '../criteria/statement-context.js';
import { TableRef } from '../criteria/table-ref.js';
import type { SessionContext } from '../mapping/context.js';
import type { Column, TableType } from '../mapping/model.js';
import { hasRowFilters } from '../mapping/model-facts.js';
import { TRUE } from '../sql/build.js';
import { type ColumnValues, type InsertRows, STORED_ROW } from '../sql/row-writes.js';
import type { Expression } from '../sql/tree.js';
import type { Stored } from '../sql/types.js';
import { settled, type WrittenRow } from './cells.js';

/** Rows of one table that send the same columns. */
export interface RowBatch {
  readonly type: TableType;
  readonly columns: readonly Column[];
  readonly writes: readonly WrittenRow[];
}

/** Turns rows into one list for each column. */
export function columnValues(
  columns: readonly Column[],
  rows: readonly WrittenRow[],
  side: 'values' | 'before',
): ColumnValues[] {
  return columns.map(({ name, type, index }) => {
    const values = new Array<Stored>(rows.length);
    for (let i = 0; i < rows.length; i++) {
      const cell = (side === 'values' ? rows[i].values : rows[i].before!)[index];
      values[i] = (typeof cell === 'object' ? settled(cell) : cell) as Stored;
    }
    return { name, type, values };
  });
}

export interface InsertOptions extends Pick<InsertRows, 'returning' | 'conflict' | 'tracked' | 'mustStore'> {
  /** Has the statement's text reused. Only for a caller that adds nothing to the statement. */
  readonly shapeKey?: string | undefined;
  /** The columns whose values other statements rely on. */
  readonly keeps?: readonly Column[] | undefined;
}

/** The insert or upsert of a batch. */
export function insertStatement(
  { type, columns, writes }: RowBatch,
  { returning, conflict, tracked, mustStore, shapeKey, keeps }: InsertOptions,
): InsertRows {
  const lists = columnValues(columns, writes, 'values');
  return {
    kind: 'insertRows',
    shape: shapeKey === undefined ? undefined : { key: shapeKey, lists },
    table: type.table,
    count: writes.length,
    columns: lists,
    key: type.key,
    setsIdentity: columns.some((column) => column.identity),
    returning,
    conflict,
    tracked,
    mustStore,
    keeps: keeps?.map((column) => lists[columns.indexOf(column)]),
  };
}

/** The condition that `STORED_ROW` is a row that the session may see. */
export function visibleRows(
  type: TableType,
  session: SessionContext,
  rows: 'live' | 'withDeleted',
): Expression {
  if (!type.deletedAt && !hasRowFilters(type)) return TRUE;
  const context = new StatementContext(() => session, rows === 'withDeleted');
  return new TableRef(context, type, [], STORED_ROW).where();
}
