import type { CommonTable, Expression, Select, Source } from './tree.js';

const HOLDS_NO_NODES = ['lists', 'shape', 'type', 'value', 'codec'];

/** Whether a select reads a column of the statement around it. */
export function isCorrelated(select: Select | CommonTable): boolean {
  const own = new Set<string>();
  const used = new Set<string>();
  const visit = (node: unknown): void => {
    if (typeof node !== 'object' || node === null) return;
    if ('from' in node) own.add((node as Source).alias);
    const expression = node as Expression;
    if (expression.kind === 'column' && expression.source !== undefined) used.add(expression.source);
    for (const [key, inner] of Object.entries(node)) if (!HOLDS_NO_NODES.includes(key)) visit(inner);
  };
  visit(select);
  return [...used].some((alias) => !own.has(alias));
}

/** Whether a select gives only some of the rows that match. */
export function isCut({ limit, offset }: Select): boolean {
  return limit !== undefined || Boolean(offset);
}
