import type { Expression } from '../../sql/tree.js';

const NO_NODES = ['lists', 'type', 'table', 'codec'];

/** Whether any node of an expression passes `test`. */
function holdsNode(node: unknown, test: (node: Expression) => boolean, skipped = NO_NODES): boolean {
  if (typeof node !== 'object' || node === null) return false;
  const { kind } = node as { kind?: string };
  if (kind === 'parameter' || kind === 'value') return false;
  if (kind !== undefined && test(node as Expression)) return true;
  return Object.entries(node).some(
    ([key, inner]) => !skipped.includes(key) && holdsNode(inner, test, skipped),
  );
}

export function holdsSql(expression: Expression): boolean {
  return holdsNode(expression, ({ kind }) => kind === 'fragment');
}

/** Whether it reads a column at all, or one of the table with this alias. */
export function readsColumn(expression: Expression, alias?: string): boolean {
  return holdsNode(expression, (node) => node.kind === 'column' && (alias ?? node.source) === node.source);
}

function isWindow(node: Expression): boolean {
  return (
    node.kind === 'fragment' &&
    node.parts.some((part) => part.kind === 'text' && /\)\s*over\s*\(/i.test(part.text))
  );
}

/** Whether a user's SQL has a window of its own, outside subqueries. */
export function holdsWindow(expression: Expression): boolean {
  return holdsNode(expression, isWindow, [...NO_NODES, 'select']);
}
