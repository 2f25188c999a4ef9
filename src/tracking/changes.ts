import { isOrdered } from '../mapping/links.js';
import {
  difference,
  hasRearranged,
  isEdited,
  isReordered,
  membersIn,
  snapshotOf,
  wantedValue,
} from './diff.js';
import { isKnown, valueFrom } from './hydration.js';
import type { IdentityMap } from './identity-map.js';
import { rowCodeOf } from './row-code.js';
import type { EntityState } from './state.js';

export interface Change {
  readonly from: unknown;
  readonly to: unknown;
}

/** How an entity differs from its row, property by property. */
export function changesOf(map: IdentityMap, state: EntityState): Record<string, Change> {
  const { type, row } = state;
  const changes: [string, Change][] = [];
  for (const member of type.members.values()) {
    const to = wantedValue(state, member);
    if (to === undefined) continue;
    if (member.kind === 'field' || member.kind === 'toOne') {
      if (!isEdited(state, member)) continue;
      const from = isKnown(member, row) ? valueFrom(map, type, member, row) : undefined;
      changes.push([member.property, { from, to }]);
      continue;
    }
    const before = snapshotOf(state, member);
    const now = membersIn(member, to);
    const isSame = now && difference(now, before).length + difference(before, now).length === 0;
    if (isSame && !(isOrdered(member) && isReordered(state, member))) continue;
    changes.push([member.property, { from: member.single ? (before[0] ?? null) : [...before], to }]);
  }
  return Object.fromEntries(changes);
}

/** Unlike `collect`, this refuses nothing, so it works after a hook that failed half-way. */
export function changedIn(map: IdentityMap): EntityState[] {
  return map.all().filter((state) => {
    if (state.status === 'new' || state.removing) return true;
    return rowCodeOf(state.type, state.variant).deviating(state).length > 0 || hasRearranged(state);
  });
}

/** Sorting a collection that has no order, or unsetting a property, is no change. Nor is a new entity that was removed. */
export function hasChanges(map: IdentityMap): boolean {
  return changedIn(map).some((state) => {
    if (state.status === 'new') return !state.removing;
    return state.removing !== undefined || Object.keys(changesOf(map, state)).length > 0;
  });
}
