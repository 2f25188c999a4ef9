import { describeValue, SessionError, SluiceError } from '../../errors.js';
import { collect } from '../../flush/collect/collect.js';
import type { EntityType, ToOne } from '../../mapping/model.js';
import type { Model } from '../../mapping/model-class.js';
import { columnsOf } from '../../mapping/model-facts.js';
import { isEdited, membersIn, staysDeleted } from '../../tracking/diff.js';
import { targetKeyOf } from '../../tracking/keys.js';
import { type EntityState, peek, stateOf } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';

export type Lifecycle = 'new' | 'stored' | 'removed' | 'detached';

/** The type of what a session's method was given as an entity, whoever tracks it. */
export function typeOfEntity(model: Model, entity: unknown, call: string): EntityType {
  const known = stateOf(entity);
  const type = known ? model.typeOf(known.type.class) : model.typeOfInstance(entity);
  if (type) return type;
  throw new SessionError(
    'NOT_TRACKED',
    `${call} needs an instance of a class in connect({ entities }), not ${describeValue(entity)}.`,
  );
}

/** Those that a child may have been given to without its relation showing it, and that could take it along. */
function adopters({ map, hasOrphanRules }: Tracker, child: EntityState, relation: ToOne): EntityState[] {
  const { target, inverse } = relation;
  const hasNewKey = columnsOf(relation).some(({ members }) =>
    members.some((member) => member.kind === 'field' && isEdited(child, member)),
  );
  if (!hasNewKey && !inverse) return [];
  const hasParent = target.toOnes.some((its) => its.isRemovedWithTarget || (its.inverse && hasOrphanRules));
  const holdsChild = ({ entity }: EntityState): boolean | undefined =>
    inverse && membersIn(inverse, peek(entity, inverse.property))?.includes(child.entity);
  return map
    .ofType(target)
    .filter((owner) => (owner.removing || hasParent) && (hasNewKey || holdsChild(owner)));
}

/** A quick look at an entity's parents, which spares nearly every call the walk over the whole session. */
function mayGoWithParent(tracker: Tracker, first: EntityState): boolean {
  const { map, hasOrphanRules } = tracker;
  const states = new Set([first]);
  for (const state of states) {
    const { type, entity, row, removing } = state;
    if (removing) return true;
    for (const relation of type.toOnes) {
      const { property, target, inverse, isRemovedWithTarget } = relation;
      const deletesOrphans = inverse !== undefined && (inverse.orphans === 'delete' || hasOrphanRules);
      if (!isRemovedWithTarget && !deletesOrphans) continue;
      for (const parent of [map.find(target, targetKeyOf(relation, row)), stateOf(peek(entity, property))]) {
        if (!parent) continue;
        if (isRemovedWithTarget) states.add(parent);
        const members = deletesOrphans && membersIn(inverse, peek(parent.entity, inverse.property));
        if (members && !members.includes(entity)) return true;
      }
      if (isRemovedWithTarget) for (const owner of adopters(tracker, state, relation)) states.add(owner);
    }
  }
  return false;
}

/** Whether the next flush removes a tracked entity: as it was asked to, by a cascade, or as an orphan. */
export function isDueForRemoval(tracker: Tracker, state: EntityState): boolean {
  if (state.removing) return true;
  if (!mayGoWithParent(tracker, state)) return false;
  try {
    return collect(tracker, undefined).graph.removed.has(state);
  } catch (error) {
    // The flush would fail in the same way, and remove nothing.
    if (error instanceof SluiceError) return false;
    throw error;
  }
}

export function lifecycleOf(tracker: Tracker, entity: object): Lifecycle {
  typeOfEntity(tracker.model, entity, 'stateOf()');
  const state = stateOf(entity);
  if (!state || (state.status === 'new' && !state.map)) return 'new';
  if (state.status === 'deleted') return 'removed';
  if (state.map !== tracker.map) return 'detached';
  if (staysDeleted(state) || isDueForRemoval(tracker, state)) return 'removed';
  return state.status === 'new' ? 'new' : 'stored';
}
