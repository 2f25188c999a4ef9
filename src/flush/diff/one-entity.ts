import { isOrdered } from '../../mapping/links.js';
import type { EntityType, Field } from '../../mapping/model.js';
import { difference, isRearranged, membersIn, snapshotOf } from '../../tracking/diff.js';
import { connectedTo, reachableNew } from '../../tracking/reach.js';
import { EntityState, peek, stateOf } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import { EntityGraph, type Target, wrongValue } from '../change-set/entity-graph.js';
import type { KeyAssumptions } from '../change-set/key-assumptions.js';
import { collect, type Collected } from '../collect/collect.js';
import { unkeyedTargets } from '../collect/other-keys.js';
import { type Diff, Differ } from './diff.js';

// The first steps of a flush for one entity, to find its problems apart from those of all others. Nothing of it is planned.

/** An entity that was put into a collection has that collection's owner as its parent. */
function adoptByCollections(graph: EntityGraph, state: EntityState): void {
  const { map } = graph.tracker;
  for (const relation of state.type.toOnes) {
    const { inverse, target } = relation;
    if (!inverse || graph.newParent(state, relation)) continue;
    const holdsIt = (owner: EntityState): boolean =>
      owner.type === target &&
      membersIn(inverse, peek(owner.entity, inverse.property))?.includes(state.entity) === true &&
      !snapshotOf(owner, inverse).includes(state.entity);
    const owner =
      map.ofType(target).find(holdsIt) ??
      [...reachableNew(map), ...connectedTo([state]).values()].find(holdsIt);
    if (owner && !owner.removing) graph.adopt(state, relation, graph.resolve(relation, owner.entity));
  }
}

function checkCollections(graph: EntityGraph, state: EntityState): void {
  for (const relation of state.variant.collections) {
    if (!isRearranged(state, relation)) continue;
    const value = state.entity[relation.property];
    const members = membersIn(relation, value);
    if (!members) throw wrongValue(relation, value);
    for (const member of difference(members, snapshotOf(state, relation))) graph.resolve(relation, member);
  }
}

/** Following relations has drawn other entities in. */
function keepOnly({ touched }: EntityGraph, state: EntityState): void {
  touched.clear();
  touched.add(state);
}

export function collectOne(tracker: Tracker, type: EntityType, entity: object): Collected {
  const graph = new EntityGraph(tracker);
  const known = stateOf(entity);
  const state = known?.map ? known : graph.reach(entity, type);
  for (const relation of type.toOnes) graph.chosenParent(state, relation);
  adoptByCollections(graph, state);
  checkCollections(graph, state);
  // The flush finds a new link its place.
  for (const { position } of state.status === 'new' ? type.linkOf.filter(isOrdered) : []) {
    const field = position.members[0] as Field;
    if (peek(entity, field.property) === undefined) graph.assign(state, field, 0);
  }
  keepOnly(graph, state);
  const needsRow = state.status === 'reference' && (type.hasValidators || type.discriminator);
  const nothing = collect(tracker, undefined, new Set());
  return { ...nothing, graph, unread: needsRow ? [state] : [], unkeyed: unkeyedTargets(graph, []) };
}

export function diffOne(collected: Collected, assumptions: KeyAssumptions): Diff {
  const { graph } = collected;
  const [state] = graph.touched;
  const differ = new Differ(collected, assumptions);
  // New parents are started for their keys, and what is wrong with them is not this entity's problem.
  const parents = new Set<Target>([state]);
  for (const child of parents) {
    for (const relation of child.type.toOnes) {
      const parent =
        (child === state || relation.columns.some(({ inKey }) => inKey)) && graph.newParent(child, relation);
      if (!parent || parents.has(parent)) continue;
      parents.add(parent);
      if (!(parent instanceof EntityState)) differ.startUpsert(parent);
      else if (parent.status === 'new') differ.startInsert(parent);
    }
  }
  differ.problems.length = 0;
  if (state.status === 'new') {
    differ.startInsert(state);
    differ.finishCreation(differ.creations.at(-1)!);
  } else differ.update(state);
  keepOnly(graph, state);
  return differ;
}
