import type { Collection } from '../../mapping/model.js';
import type { Stored } from '../../sql/types.js';
import { groupBy } from '../../util/group-by.js';
import type { MemberChoice } from './member-tree.js';
import type { SortRows } from './stack.js';

// A database that sorts the rows of a stack holds all of them back until it is done. Where the order of children is that
// of their keys, and those compare the same everywhere, it costs less to let the rows come and to put them right here.

const COUNTED = ['smallint', 'integer', 'bigint'];

/** Rows with counted keys mostly lie in order already. */
function sortedAt(rows: Stored[][], at: number): Stored[][] {
  for (let i = 1; i < rows.length; i++)
    if (rows[i][at]! < rows[i - 1][at]!) return rows.sort((a, b) => (a[at]! < b[at]! ? -1 : 1));
  return rows;
}

/** Many short sorts take fewer comparisons than a long one. */
function sortedByOwner(rows: Stored[][], at: number, ownerAt: number): Stored[][] {
  let next = 0;
  for (const [owner, own] of groupBy(rows, (row) => row[ownerAt]))
    for (const row of sortedAt(own, at)) {
      // The session then keeps one copy of the text for all of these children.
      row[ownerAt] = owner;
      rows[next++] = row;
    }
  return rows;
}

/** What puts the rows of each owner in order. Gives nothing where only the database can sort the members. */
export function sortingOf(relation: Collection, { orderBy, limit }: MemberChoice): SortRows | undefined {
  const { key } = relation.target;
  if (relation.kind !== 'children' || (orderBy ?? relation.orderBy) !== undefined || limit !== undefined)
    return undefined;
  if (key.length !== 1 || key[0].type.array) return undefined;
  const [{ type, index }] = key;
  if (COUNTED.includes(type.name)) return (rows) => sortedAt(rows, index);
  const [owner, ...more] = relation.via.columns;
  const isPlainOwner =
    more.length === 0 && ['uuid', ...COUNTED].includes(owner.type.name) && !owner.type.databaseType;
  return type.name === 'uuid' && !type.databaseType && isPlainOwner
    ? (rows) => sortedByOwner(rows, index, owner.index)
    : undefined;
}
