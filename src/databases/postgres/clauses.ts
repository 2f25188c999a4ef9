import type { Expression } from '../../sql/tree.js';
import type { Grant } from './extras.js';
import { QueryWriter } from './query-writer.js';
import { literal } from './spelling.js';

const VARCHAR_LIST =
  /\b(ANY|ALL) \(\((ARRAY\[(?:'(?:[^']|'')*'::character varying(?:, )?)+\])\)::text\[\]\)/g;

export function textOf(expression: Expression): string {
  return new QueryWriter().inlined(expression);
}

/** The catalogue's spelling of `in (…)` on a varchar would be stored as another expression. Without its cast, it is not. */
export function storedText(expression: Expression): string {
  return textOf(expression).replace(VARCHAR_LIST, '$1 ($2)');
}

export function defaultText(expression: Expression): string {
  return expression.kind === 'value' ? textOf(expression) : `(${textOf(expression)})`;
}

export function doBlock(body: string): string {
  return `do ${body.includes('$') ? literal(body) : `$$ ${body} $$`}`;
}

/** `object` is its kind and its name. */
export function commentOn(object: string, comment: string | null | undefined): string {
  return `comment on ${object} is ${literal(comment || null)}`;
}

export function commentIfAny(object: string, comment: string | null | undefined): string[] {
  return comment ? [commentOn(object, comment)] : [];
}

export function grantsOn(object: string, grants: readonly Grant[] = [], columns = ''): string[] {
  return grants.map(([privilege, receiver]) => `grant ${privilege}${columns} on ${object} to ${receiver}`);
}
