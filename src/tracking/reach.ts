import { isInstance } from '../mapping/twins/recognition.js';
import type { IdentityMap } from './identity-map.js';
import { EntityState, NO_ROW, peek, stateOf } from './state.js';

/** The new entities that were never added, but that tracked ones lead to. Each gets a state that no session holds. */
export function reachableNew(map: IdentityMap): EntityState[] {
  const found = new Map<unknown, EntityState>();
  const visit = ({ type, entity }: EntityState): void => {
    for (const member of [...type.toOnes, ...type.collections]) {
      const value = peek(entity, member.property);
      for (const each of Array.isArray(value) ? (value as unknown[]) : [value]) {
        if (!isInstance(member.target, each) || stateOf(each) || found.has(each)) continue;
        found.set(each, new EntityState(each, member.target, 'new', undefined, NO_ROW));
      }
    }
  };
  for (const state of map.all()) visit(state);
  for (const state of found.values()) visit(state);
  return [...found.values()];
}

/** The entities that loaded relations lead to from some, and those themselves. */
export function connectedTo(states: readonly EntityState[]): Map<object, EntityState> {
  const found = new Map<object, EntityState>(states.map((state) => [state.entity, state]));
  for (const { entity, type } of found.values()) {
    for (const { property, target } of [...type.toOnes, ...type.collections]) {
      for (const each of [peek(entity, property)].flat()) {
        if (!isInstance(target, each) || found.has(each)) continue;
        found.set(each, stateOf(each) ?? new EntityState(each, target, 'new', undefined, NO_ROW));
      }
    }
  }
  return found;
}
