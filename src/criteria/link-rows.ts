import type { ManyToMany } from '../mapping/model.js';
import { allOf, anyOf, column, columnsEqual, compare, FALSE, isNull, negate } from '../sql/build.js';
import type { Expression, Source } from '../sql/tree.js';

interface LinkTable {
  readonly alias: string;
  readonly source: Source;
  where(...conditions: Expression[]): Expression;
}

/**
 * A pair is unique among the live links of one tenant, and a statement may see more than those. Of several links for
 * one pair, this holds for one: a live one if there is any, and of equals the one with the highest key.
 */
export function standsForPair({ near, far }: ManyToMany, link: LinkTable, other: LinkTable): Expression {
  const { key, deletedAt } = near.owner;
  const pair = [...new Set([...near.columns, ...far.columns])];
  let isBetter = key.reduceRight((later, each) => {
    const [theirs, own] = [column(other.alias, each), column(link.alias, each)];
    return anyOf([compare(theirs, '>', own), allOf([compare(theirs, '=', own), later])]);
  }, FALSE);
  if (deletedAt) {
    const isLive = isNull(column(other.alias, deletedAt.column));
    const isOwnDeleted = negate(isNull(column(link.alias, deletedAt.column)));
    isBetter = anyOf([allOf([isLive, isOwnDeleted]), allOf([anyOf([isLive, isOwnDeleted]), isBetter])]);
  }
  const where = other.where(columnsEqual(other.alias, pair, link.alias, pair), isBetter);
  return negate({ kind: 'exists', select: { kind: 'select', outputs: [], source: other.source, where } });
}
