// Changes to the list of a `create table` statement that leave all the rest as it is written, comments too.

import { endsInLineComment, locatedPieces, replaced, without } from './definition-text.js';
import type { Clause, Item, TableText } from './table-text.js';

/** The space that comes before an item, as the table's author lays them out. */
function spaceBefore({ text }: TableText, { start }: Item): string {
  return /\r?\n[ \t]*$/.exec(text.slice(0, start))?.[0] ?? ' ';
}

/** Adds an item behind `previous`, and behind any comment that follows that. */
export function withItem(table: TableText, previous: Item, item: string): string {
  const { text, items, list } = table;
  const next = items.at(items.indexOf(previous) + 1);
  const space = spaceBefore(table, previous);
  if (next) return replaced(text, { start: next.start, end: next.start }, `${item},${space}`);
  const comments = text.slice(previous.end, list.end - 1).trimEnd();
  const gap = endsInLineComment(comments) && space === ' ' ? '\n' : space;
  const span = { start: previous.end, end: previous.end + comments.length };
  return replaced(text, span, `,${comments}${gap}${item}`);
}

export function withoutItem({ text, items, list }: TableText, item: Item): string {
  const commas = locatedPieces(text, list).filter((piece) => piece.text === ',');
  const at = items.indexOf(item);
  if (at === items.length - 1) return replaced(without(text, item), commas[at - 1], '');
  const rest = replaced(text, commas[at], '');
  return at === 0
    ? rest.slice(0, item.start) + rest.slice(item.end).replace(/^\s+/, '')
    : without(rest, item);
}

export function withoutClause(table: TableText, clause: Clause): string {
  const item = table.items.find(({ clauses }) => clauses.includes(clause))!;
  const isAll = item.column === undefined && item.clauses.length === 1;
  return isAll ? withoutItem(table, item) : without(table.text, clause);
}
