import type { Expression } from '../../sql/tree.js';
import type { SqlType } from '../../sql/types.js';

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

export function isJson(type: SqlType | undefined): boolean {
  return (type?.name === 'json' || type?.name === 'jsonb') && !type.conversion;
}

export function isContainer(json: Json): json is Json & object {
  return typeof json === 'object' && json !== null;
}

/** The steps that the second operand of `jsonAt` holds. */
export function stepsIn(path: Expression): readonly string[] {
  return (path as Expression & { kind: 'value' }).value as string[];
}

/** The place in an array that a step of a path names, as PostgreSQL reads it. A negative one counts from the end. */
export function indexIn(step: string): number | undefined {
  const index = /^[ \t-\r]*[+-]?\d+$/.test(step) ? Number(step) + 0 : Infinity;
  return Math.abs(index) < 2 ** 31 ? index : undefined;
}
