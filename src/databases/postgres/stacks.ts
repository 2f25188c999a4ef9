import type { CommonTable } from '../../sql/tree.js';
import { identifier } from './spelling.js';

/** A select list has at most 1,664 entries, and one tells the part. */
export const MAX_STACKED_OUTPUTS = 1663;

/**
 * The rows of each table in turn. Every column has an output of its own, since a column need not have its mapped type,
 * and a union would convert it. The unions are nested so that each NULL meets its column at once, and takes that type.
 */
export function spellStack(tables: readonly CommonTable[]): string {
  let text = '';
  let width = 0;
  for (const [i, { name, columns }] of tables.entries()) {
    const own = `select ${i}, ${'null, '.repeat(width)}* from ${identifier(name)}`;
    text =
      i === 0 ? own : `select *${', null'.repeat(columns.length)} from (${text}) as above union all ${own}`;
    width += columns.length;
  }
  return text;
}

/**
 * A planner that expects one key scans a table without an index once for each that comes. Ten rows of NULL, which match
 * nothing, keep it from that. A union also spares it a guess of how many keys differ, which would be 200 of any number.
 */
export function spellKeyList(select: string, width: number): string {
  return `(${select}) union select null${', null'.repeat(width - 1)} from generate_series(1, 10)`;
}
