import type { Expression } from './tree.js';

const TERM = /^\s*(?:`((?:[^`]|``)+)`|([\p{L}\d_$]+))\s*(?:\(\s*([1-9]\d*)\s*\))?\s*(asc|desc)?\s*$/iu;

/** All that a term of an index can be in MySQL: a column, or its start, in either order. */
export interface IndexTerm {
  readonly name: string;
  readonly length?: number | undefined;
  readonly isDescending?: boolean | undefined;
}

/** Reads a term such as sql`bio(20)` or sql`sent_at desc`. Nothing for any other expression. */
export function indexTermOf(term: Expression): IndexTerm | undefined {
  if (term.kind === 'column') return { name: term.name };
  if (term.kind !== 'fragment') return undefined;
  const text = term.parts.map((part) => {
    if (part.kind === 'text') return part.text;
    return part.kind === 'identifier' ? `\`${part.names.join('.').replaceAll('`', '``')}\`` : '?';
  });
  const match = TERM.exec(text.join(''));
  if (!match) return undefined;
  const [, quoted, bare, length, order] = match;
  return {
    name: bare ?? quoted.replaceAll('``', '`'),
    length: length === undefined ? undefined : Number(length),
    isDescending: order === undefined ? undefined : order.toLowerCase() === 'desc',
  };
}
