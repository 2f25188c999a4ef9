import type {
  Assignment,
  Comparison,
  Expression,
  FunctionName,
  OrderTerm,
  Output,
  ValueList,
} from './tree.js';
import { BIGINT, type ColumnRef, type SqlType, type Stored } from './types.js';

// These fold constants as they go, so that criteria which constrain nothing come out as `TRUE` itself.

export const TRUE: Expression = { kind: 'constant', value: true };
export const FALSE: Expression = { kind: 'constant', value: false };

export function column(
  source: string | undefined,
  { name, type }: { readonly name: string; readonly type?: SqlType },
): Expression {
  return { kind: 'column', source, name, type };
}

export function outputsOf(source: string, columns: readonly ColumnRef[]): Output[] {
  return columns.map((each) => ({ expression: column(source, each), type: each.type }));
}

export function value(stored: Stored, type: SqlType): Expression {
  return { kind: 'value', value: stored, type };
}

export function assignment(target: ColumnRef, stored: Stored): Assignment {
  return { column: target, value: value(stored, target.type) };
}

export function compare(left: Expression, operator: Comparison, right: Expression): Expression {
  return { kind: 'compare', operator, left, right };
}

export function call(name: FunctionName, ...operands: Expression[]): Expression {
  return { kind: 'call', name, operands };
}

export function isNull(operand: Expression): Expression {
  return { kind: 'isNull', operand };
}

export function equals(operand: Expression, stored: Stored, type: SqlType): Expression {
  return stored === null ? isNull(operand) : compare(operand, '=', value(stored, type));
}

function connect(
  kind: 'and' | 'or',
  parts: readonly Expression[],
  neutral: Expression,
  decisive: Expression,
): Expression {
  if (parts.includes(decisive)) return decisive;
  const operands = parts.filter((part) => part !== neutral);
  return operands.length > 1 ? { kind, operands } : (operands[0] ?? neutral);
}

export function allOf(parts: readonly Expression[]): Expression {
  return connect('and', parts, TRUE, FALSE);
}

export function anyOf(parts: readonly Expression[]): Expression {
  return connect('or', parts, FALSE, TRUE);
}

export function negate(operand: Expression): Expression {
  if (operand.kind === 'constant') return operand.value ? FALSE : TRUE;
  return { kind: 'not', operand };
}

/** The operands equal one of `rows`, which hold no NULL. */
export function among(
  operands: readonly Expression[],
  types: readonly SqlType[],
  rows: readonly (readonly Stored[])[],
): Expression {
  if (rows.length === 0) return FALSE;

  const lists = types.map((type, i): ValueList => ({ type, values: rows.map((row) => row[i]) }));
  return { kind: 'in', operands, lists };
}

export function columnsAmong(
  source: string,
  columns: readonly ColumnRef[],
  rows: readonly (readonly Stored[])[],
): Expression {
  return among(
    columns.map((each) => column(source, each)),
    columns.map((each) => each.type),
    rows,
  );
}

/** The expression with each column outside subqueries replaced. */
export function replaceColumns(
  node: Expression,
  replace: (column: Expression & { kind: 'column' }) => Expression,
): Expression {
  const inner = (each: Expression): Expression => replaceColumns(each, replace);
  if (node.kind === 'column') return replace(node);
  if (node.kind === 'compare') return { ...node, left: inner(node.left), right: inner(node.right) };
  if ('operand' in node) return { ...node, operand: inner(node.operand) };
  if ('operands' in node) return { ...node, operands: node.operands.map(inner) };
  if (node.kind !== 'fragment') return node;
  const parts = node.parts.map((part) =>
    part.kind === 'expression' ? { ...part, expression: inner(part.expression) } : part,
  );
  return { ...node, parts };
}

/** The join condition between two lists of columns. */
export function columnsEqual(
  leftSource: string,
  left: readonly ColumnRef[],
  rightSource: string,
  right: readonly ColumnRef[],
): Expression {
  return allOf(left.map((each, i) => compare(column(leftSource, each), '=', column(rightSource, right[i]))));
}

export function rowNumber(partition: readonly Expression[], order: readonly OrderTerm[]): Expression {
  return {
    kind: 'window',
    call: { kind: 'call', name: 'rowNumber', operands: [] },
    type: BIGINT,
    partition,
    order,
  };
}
