import type { Relation } from '../../mapping/model.js';
import { membersIn } from '../../tracking/diff.js';
import { type EntityState, peek, stateOf } from '../../tracking/state.js';
import type { Reader } from '../port.js';
import type { MemberNode } from './member-tree.js';

/** The tracked entities that a loaded relation of `states` leads to, each once. */
export function targetsOf(reader: Reader, states: readonly EntityState[], relation: Relation): EntityState[] {
  const targets = new Set<EntityState>();
  for (const { entity } of states) {
    const value = peek(entity, relation.property);
    for (const each of (relation.kind === 'toOne' ? [value] : membersIn(relation, value)) ?? []) {
      const state = stateOf(each);
      if (state?.map === reader.tracker.map && state.type === relation.target) targets.add(state);
    }
  }
  return [...targets];
}

/** What a loaded relation of `states` leads to in up to `depth` steps, each with the fewest steps that it takes. */
export function levelsOf(
  reader: Reader,
  states: readonly EntityState[],
  relation: Relation,
  depth: number,
): Map<EntityState, number> {
  const levels = new Map<EntityState, number>();
  for (let level = 1; level <= depth && states.length > 0; level++) {
    states = targetsOf(reader, states, relation).filter((state) => !levels.has(state));
    for (const state of states) levels.set(state, level);
  }
  return levels;
}

/** The entities that the paths below a node are for. */
export function targetsAt(
  reader: Reader,
  states: readonly EntityState[],
  relation: Relation,
  { choice }: MemberNode,
): EntityState[] {
  const depth = choice?.depth;
  return depth ? [...levelsOf(reader, states, relation, depth).keys()] : targetsOf(reader, states, relation);
}
