import type { ColumnValues, InsertRows } from './row-writes.js';
import { runsOf } from './sizes.js';
import type { Expression } from './tree.js';
import type { SqlType, Stored } from './types.js';

/** Well below the columns that a select can have. */
const MOST_OUTPUTS = 200;

/** A value of an insert that the database computes. */
export interface ComputedCell {
  readonly list: ColumnValues;
  readonly row: number;
  readonly expression: Expression;
  readonly type: SqlType;
}

/**
 * The computed cells of an insert, row by row, in runs that one select can compute. Those of converted columns are left
 * out: to be read and sent again, they would have to be converted.
 */
export function computedCells({ columns, count }: InsertRows): ComputedCell[][] {
  const lists = columns.filter(({ expressions, type }) => expressions && !type.conversion);
  const cells: ComputedCell[] = [];
  for (let row = 0; row < count && lists.length > 0; row++) {
    for (const list of lists) {
      const expression = list.expressions![row];
      if (expression) cells.push({ list, row, expression, type: list.type });
    }
  }
  return runsOf(cells, () => 0, { maxCount: MOST_OUTPUTS });
}

/** The insert with `values` in the place of `cells`, for a way of writing that has to know what it sends. */
export function withValues(
  node: InsertRows,
  cells: readonly ComputedCell[],
  values: readonly Stored[],
): InsertRows {
  if (cells.length === 0) return node;
  const filled = new Map(node.columns.map((list) => [list, list.values.slice()]));
  cells.forEach(({ list, row }, i) => (filled.get(list)![row] = values[i]));
  const columns = Array.from(filled, ([list, own]) =>
    list.type.conversion ? list : { name: list.name, type: list.type, values: own },
  );
  return { ...node, columns };
}
