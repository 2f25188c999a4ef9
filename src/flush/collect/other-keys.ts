import type { ToOne } from '../../mapping/model.js';
import { EntityState } from '../../tracking/state.js';
import { knowsAll } from '../../tracking/target-keys.js';
import type { QueuedUpsert } from '../../tracking/upsert.js';
import type { EntityGraph, Parent } from '../change-set/entity-graph.js';

/** A reference that `relation` is to lead to. */
export interface UnkeyedTarget {
  readonly relation: ToOne;
  readonly state: EntityState;
}

const NONE: readonly never[] = [];

/** The new targets of which the primary key is known, but not the key that is referred to. */
export function unkeyedTargets(
  graph: EntityGraph,
  upserts: readonly QueuedUpsert[],
): readonly UnkeyedTarget[] {
  if (!graph.tracker.model.hasOtherKeys) return NONE;
  const found: UnkeyedTarget[] = [];
  const check = (relation: ToOne, state: Parent | undefined): void => {
    if (!(state instanceof EntityState) || state.status !== 'reference' || graph.removed.has(state)) return;
    if (!knowsAll(relation.referredKey, state.row)) found.push({ relation, state });
  };
  for (const state of [...graph.touched, ...graph.removed]) {
    if (graph.removed.has(state) && !graph.isSoftRemoved(state)) continue;
    for (const relation of state.type.otherKeyToOnes) check(relation, graph.newParent(state, relation));
  }
  for (const upsert of upserts)
    for (const relation of upsert.type.otherKeyToOnes) check(relation, graph.newParent(upsert, relation));
  return found;
}
