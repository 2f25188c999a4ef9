import { fragmentOn } from '../../criteria/operands.js';
import { StatementContext } from '../../criteria/statement-context.js';
import { TableRef } from '../../criteria/table-ref.js';
import type { SessionContext } from '../../mapping/context.js';
import type { Column, TableType } from '../../mapping/model.js';
import { columnsOf } from '../../mapping/model-facts.js';
import { isGuardedBranch } from '../../mapping/polymorphism.js';
import { Sql } from '../../sql/fragment.js';
import type { Expression } from '../../sql/tree.js';
import type { Properties } from '../../tracking/state.js';
import { storedMemberOf } from '../../writes/assignments.js';
import type { RowEncoder } from '../../writes/row-encoder.js';

/** Where a tree holds data and parts of the model, and no nodes. */
const SKIPPED_KEYS = ['lists', 'shape', 'type', 'table', 'codec'];

function someNode(node: unknown, visit: (node: { kind?: string; source?: unknown }) => boolean): boolean {
  if (typeof node !== 'object' || node === null) return false;
  if (visit(node)) return true;
  const { kind } = node as { kind?: string };
  if (kind === 'parameter' || kind === 'value' || kind === 'column') return false;
  return Object.entries(node).some(([key, inner]) => !SKIPPED_KEYS.includes(key) && someNode(inner, visit));
}

/** About how many parameters a statement needs for an expression. */
export function parametersOf(expression: Expression): number {
  let count = 0;
  someNode(expression, ({ kind }) => {
    if (kind === 'parameter' || kind === 'value' || kind === 'in') count++;
    return false;
  });
  return count;
}

/** Why a column takes no value that Sluice has not seen. */
function refusalFor(type: TableType, column: Column): string | undefined {
  if (column.computed) return 'is computed by the database, and cannot be set';
  if (column === type.tenant?.column || column === type.discriminator?.column)
    return 'says whose row it is, so it takes no sql; give it a value, or leave it out';
  if (type.toOnes.some((each) => isGuardedBranch(each) && columnsOf(each).includes(column)))
    return 'is part of a polymorphic relation, so it takes no sql; give it a value';
  const isPointer = type.toOnes.some((each) => each.target.tenant && columnsOf(each).includes(column));
  return isPointer ? 'leads to rows of tenants, so it takes no sql; give it an entity or a key' : undefined;
}

/** The values of a row that are `sql`, if any is. `data` has its value objects flattened. */
export function sqlCellsIn(
  type: TableType,
  data: Properties,
  session: SessionContext,
  encoder: RowEncoder,
): Map<Column, Expression> | undefined {
  let cells: Map<Column, Expression> | undefined;
  for (const property in data) {
    const value = data[property];
    if (!(value instanceof Sql)) continue;
    const [column, ...more] = columnsOf(storedMemberOf(type, property));
    const table = new TableRef(new StatementContext(() => session), type);
    const expression = fragmentOn(table, value);
    const readsRow = someNode(expression, ({ kind, source }) => kind === 'column' && source === table.alias);
    const hasRival = column.members.some(
      (other) => other.property !== property && data[other.property] !== undefined,
    );
    const refusal =
      refusalFor(type, column) ??
      (more.length > 0 ? 'has several columns, so it takes no sql' : undefined) ??
      (readsRow ? 'cannot read the row that is being inserted; repeat the value in its sql' : undefined) ??
      (hasRival ? 'contradicts a property that shares its column' : undefined);
    if (refusal) encoder.report(type, property, refusal);
    (cells ??= new Map()).set(column, expression);
  }
  return cells;
}
