import type { Children, Collection, Column } from '../../mapping/model.js';
import { columnsOf } from '../../mapping/model-facts.js';
import { columnsEqual, negate } from '../../sql/build.js';
import { INCOMING_ROW, STORED_ROW } from '../../sql/row-writes.js';
import { keyOf, rowWith } from '../../tracking/keys.js';
import { EntityState } from '../../tracking/state.js';
import { columnsSetBy, type QueuedUpsert, type UpsertRule } from '../../tracking/upsert.js';
import { editedCell, type EntityGraph, relationConflict } from '../change-set/entity-graph.js';

// A handle in a one-to-many collection. Its row, new or not, is to have the collection's owner.

function refusal({ owner, property }: Collection, reason: string): Error {
  return relationConflict(
    `${owner.name}.${property} holds an upsert ${reason}. Flush the upsert first, and put its entity into the collection.`,
  );
}

/** The rule that also moves an existing row to the owner. */
export function movingRule(rule: UpsertRule, relation: Children): UpsertRule {
  const { on, type, where } = rule;
  const isGiven = (column: Column): boolean => on.columns.includes(column) || column === type.tenant?.column;
  const columns = columnsOf(relation.via).filter((column) => !isGiven(column));
  if (columns.length === 0) return rule;
  const isFixed = (column: Column): boolean =>
    column.inKey || column.immutable || rule.expressions.some((each) => each.column === column);
  if ((where && !rule.onlyMoves) || columns.some(isFixed))
    throw refusal(relation, `that may leave an existing row with another ${relation.via.property}`);
  if (!where && columns.every((column) => rule.overwrites.includes(column))) return rule;
  const overwrites = type.columns.filter((each) => rule.overwrites.includes(each) || columns.includes(each));
  const signature = `${rule.signature}|${overwrites.map(({ index }) => index).join()}`;
  if (columnsSetBy(rule).length > 0 && !rule.onlyMoves) return { ...rule, overwrites, signature };
  const isElsewhere = negate(columnsEqual(STORED_ROW, overwrites, INCOMING_ROW, overwrites));
  return { ...rule, overwrites, where: isElsewhere, signature, onlyMoves: true };
}

/** Tells which of the children that were taken out of a collection are still in it, as the row of a handle. */
export function namedBy(
  graph: EntityGraph,
  relation: Collection,
  upserts: readonly QueuedUpsert[],
  isDeleting: boolean,
): (child: EntityState) => boolean {
  const named = new Map<UpsertRule['on'], Set<unknown>>();
  for (const upsert of upserts) {
    const { on } = upsert.rule;
    // A child that is set free is taken back by its upsert. One that is deleted would lose its key and its dependants.
    if (on.indexed && isDeleting)
      throw refusal(relation, 'on an index, which may meet one of the members that are to be deleted');
    const row = upsert.values.slice();
    for (const toOne of upsert.type.toOnes) {
      const parent = graph.newParent(upsert, toOne);
      if (!(parent instanceof EntityState) || parent.type !== toOne.target) continue;
      toOne.columns.forEach(({ index }, i) => (row[index] = parent.row[toOne.referredKey[i].index]));
      if (toOne.polymorphism) row[toOne.polymorphism.typeColumn.index] = toOne.typeValue;
    }
    const key = on.indexed ? undefined : keyOf(on.columns, row);
    if (key !== undefined) named.set(on, (named.get(on) ?? new Set()).add(key));
  }
  const keyAfterEdits = (child: EntityState, { columns }: UpsertRule['on']): unknown =>
    keyOf(
      columns,
      rowWith(
        columns,
        columns.map((column) => editedCell(child, column) ?? null),
      ),
    );
  return (child) => [...named].some(([on, keys]) => keys.has(keyAfterEdits(child, on)));
}
