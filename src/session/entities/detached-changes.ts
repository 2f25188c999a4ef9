import { isEntity } from '../../criteria/keys.js';
import { SessionError, ValidationError } from '../../errors.js';
import { relationConflict, wrongValue } from '../../flush/change-set/entity-graph.js';
import { computedProblems } from '../../flush/diff/computed.js';
import { isOrdered } from '../../mapping/links.js';
import type { Collection, Field, ToOne } from '../../mapping/model.js';
import {
  difference,
  isEdited,
  isReordered,
  membersIn,
  snapshotOf,
  wantedValue,
} from '../../tracking/diff.js';
import { label } from '../../tracking/keys.js';
import { EntityState, NO_ROW, peek, stateOf } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import { settledMember, Upsert } from '../../tracking/upsert.js';
import { typeOfEntity } from './lifecycle.js';
import { cloneValue } from './transfer.js';

export interface CollectionChange {
  readonly relation: Collection;
  readonly members: readonly unknown[];
  readonly added: readonly unknown[];
  readonly takenOut: readonly unknown[];
  /** Whether the order is stored, and the change says more of it than "append these". */
  readonly givesOrder: boolean;
}

/** What was done to an entity outside the session. Of a new one, that is all it has. */
export interface DetachedChange {
  readonly source: EntityState;
  readonly values: ReadonlyMap<Field | ToOne, unknown>;
  readonly collections: readonly CollectionChange[];
}

export function keepsOrder(relation: Collection): boolean {
  return isOrdered(relation) || (relation.kind === 'keyArray' && !relation.inverseOf);
}

function collectionChange(source: EntityState, relation: Collection): CollectionChange[] {
  const value = peek(source.entity, relation.property);
  if (value === undefined) return [];
  const shown = membersIn(relation, value);
  if (!shown) throw wrongValue(relation, value);
  const members = [...new Set(shown.map(settledMember))];
  const before = snapshotOf(source, relation);
  const [added, takenOut] = [difference(members, before), difference(before, members)];
  const isAppended = added.every((member, i) => members[members.length - added.length + i] === member);
  const givesOrder = keepsOrder(relation) && (!isAppended || isReordered(source, relation));
  if (givesOrder && source.collections?.[relation.slot]?.partial)
    throw relationConflict(
      `${relation.owner.name}.${relation.property} of ${label(source)} was put in another order, but is loaded only in part or sorted. Load all of it, and order that.`,
    );
  const isChanged = givesOrder || added.length + takenOut.length > 0;
  return isChanged ? [{ relation, members, added, takenOut, givesOrder }] : [];
}

function changeOf(tracker: Tracker, source: EntityState): DetachedChange {
  const { type, variant, status } = source;
  const problems = status === 'new' ? [] : computedProblems(tracker, { writes: [] }, [source]);
  if (problems.length > 0) throw new ValidationError(problems);
  const values = new Map<Field | ToOne, unknown>();
  for (const member of variant.stored) {
    // The version of a stored entity is what it expects of its row.
    if (!isEdited(source, member) || (member === type.version && status !== 'new')) continue;
    const value = wantedValue(source, member);
    values.set(member, member.kind === 'field' ? cloneValue(type, member, value) : settledMember(value));
  }
  return {
    source,
    values,
    collections: variant.collections.flatMap((each) => collectionChange(source, each)),
  };
}

/** What an entity's loaded relations hold, or held when they were read. */
function neighboursOf(state: EntityState): unknown[] {
  const { entity, variant } = state;
  return [...variant.members].flatMap((member) => {
    if (member.kind === 'field') return [];
    const shown = [peek(entity, member.property)].flat().map(settledMember);
    return member.kind === 'toOne' ? shown : [...shown, ...snapshotOf(state, member)];
  });
}

/** The changes of all entities outside this session that `roots` lead to, by entity. Some are empty. */
export function detachedChanges(tracker: Tracker, roots: readonly object[]): Map<unknown, DetachedChange> {
  const changes = new Map<unknown, DetachedChange>();
  const found = new Set<unknown>(roots);
  for (const entity of found) {
    const upsert = Upsert.queuedIn(entity);
    if (upsert && !tracker.queue.has(upsert))
      throw relationConflict(
        `merge() met an upsert of ${upsert.type.name} that another session has not flushed. Upsert the row in this session, and use that handle.`,
      );
    const known = stateOf(entity);
    // The flush explains a value that is no entity, or a deleted one.
    if (!isEntity(entity) || known?.map === tracker.map || known?.status === 'deleted') continue;
    const type = typeOfEntity(tracker.model, entity, 'merge()');
    if (known && known.type !== type)
      throw new SessionError(
        'WRONG_SESSION',
        `${label(known)} was read through another connect(). Merge it into a session of that database, or copy() it.`,
      );
    const source = known ?? new EntityState(entity as object, type, 'new', undefined, NO_ROW);
    changes.set(entity, changeOf(tracker, source));
    for (const neighbour of neighboursOf(source)) found.add(neighbour);
  }
  return changes;
}
