import type { Relation } from '../../mapping/model.js';
import { call, TRUE, value } from '../../sql/build.js';
import type { Expression, Select } from '../../sql/tree.js';
import { BIGINT, type TypeName } from '../../sql/types.js';
import type { TableRef, TypedValue } from '../table-ref.js';

// Relations are followed by subqueries. Unlike joins, those fit into any statement, and multiply no row.

/** The way from a statement's row to a related one. */
export interface Reach {
  /** What `compute` makes of the related row. Without one, it is null, or what `otherwise` says. */
  value(compute: (table: TableRef) => TypedValue, otherwise?: 'zero'): TypedValue;
  /** Whether there is such a row, and `test` holds for it. */
  holds(test: (table: TableRef) => Expression): Expression;
}

/** Other programs may store these in other spellings, which a column allows for and a subquery's result does not. */
const SPELT: readonly TypeName[] = ['timestamp', 'timestamptz', 'time', 'date', 'boolean'];

/** The one value that a select gives. */
export function valueFrom(select: Select, { expression, type, codec, isKey }: TypedValue): TypedValue {
  const operand: Expression = { kind: 'subquery', select: { ...select, outputs: [{ expression, type }] } };
  const isSpelt =
    SPELT.includes(type.name) && !type.array && type.databaseType === undefined && !type.conversion;
  return {
    expression: isSpelt ? { kind: 'cast', operand, type: { name: type.name } } : operand,
    type,
    codec,
    isKey,
  };
}

export function reachOf(table: TableRef): Reach {
  return { value: (compute) => compute(table), holds: (test) => test(table) };
}

/** One step further, along a relation that leads to at most one row. */
export function reachThrough(from: Reach, relation: Relation): Reach {
  return {
    value: (compute, otherwise) =>
      from.value((table) => {
        const [select, target] = rowsOf(table, relation, () => TRUE);
        const found = valueFrom(select, compute(target));
        if (!otherwise) return found;
        const expression = call('coalesce', found.expression, value(0n, BIGINT));
        return { ...found, expression, isRequired: true };
      }, otherwise),
    holds: (test) => from.holds((table) => ({ kind: 'exists', select: table.correlated(relation, test) })),
  };
}

/** As `correlated`, with the table of the related rows, and their own order if they have one. */
export function rowsOf(
  table: TableRef,
  relation: Relation,
  condition: (target: TableRef) => Expression,
): [Select, TableRef, Expression | undefined] {
  let related!: [TableRef, Expression | undefined];
  const select = table.correlated(relation, (target, position) => {
    related = [target, position];
    return condition(target);
  });
  return [select, ...related];
}
