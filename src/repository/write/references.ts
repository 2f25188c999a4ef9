import { readKey, spellsKey } from '../../criteria/keys.js';
import { CriteriaError } from '../../errors.js';
import { dataFor } from '../../mapping/data.js';
import type { EntityType, Relation, ToOne } from '../../mapping/model.js';
import { tenantOf } from '../../mapping/tenants.js';
import { isSameClass } from '../../mapping/twins/definitions.js';
import { isInstance } from '../../mapping/twins/recognition.js';
import { additionsTo } from '../../tracking/additions.js';
import { reference } from '../../tracking/hydration.js';
import { keyOf, rowWith } from '../../tracking/keys.js';
import { type Key, type Properties, stateOf } from '../../tracking/state.js';
import { assignedKeyOf, type Tracker } from '../../tracking/tracker.js';
import { Upsert } from '../../tracking/upsert.js';

// Which entity a key, or nested data, stands for.

/** The session's entity for a key that a user gave: the one that waits to be inserted, or else the row's. */
export function entityWithKey(
  tracker: Tracker,
  type: EntityType,
  key: unknown,
  entityClass = type.class,
): object {
  if (type.tenant) tenantOf(type, tracker.context);
  const row = rowWith(type.key, readKey(type, key));
  const state = tracker.lookUp(type, keyOf(type.key, row)!) ?? reference(tracker.map, type, row);
  if (!isSameClass(entityClass, type.class)) tracker.claim(state, entityClass);
  return state.entity;
}

/** An entity that is being filled, and the way to it from the root of the data. */
export interface Level {
  readonly type: EntityType;
  readonly entity: Properties;
  readonly isNew: boolean;
  /** As the user gave it, and its values. */
  readonly given: unknown;
  readonly data: Properties;
  readonly path: string;
  readonly depth: number;
  readonly outer: Level | undefined;
}

export function findLevel(from: Level | undefined, test: (level: Level) => boolean): Level | undefined {
  let level = from;
  while (level && !test(level)) level = level.outer;
  return level;
}

/** The level that data comes round to, if it runs in a circle. */
export function levelOf(type: EntityType, given: unknown, outer: Level): Level | undefined {
  return findLevel(outer, (level) => level.given === given && level.type === type);
}

/** The key that the data of a new entity gives it, if that is a whole and a good one. */
function plannedKey({ type, data }: Level): Key | undefined {
  const parts = type.keyMembers.map(({ property }) => data[property]);
  try {
    return keyFrom(type, joinKey(type, parts));
  } catch (error) {
    if (error instanceof CriteriaError) return undefined;
    throw error;
  }
}

function joinKey({ keyMembers }: EntityType, parts: readonly unknown[]): unknown {
  if (parts.length === 1) return parts[0];
  return Object.fromEntries(keyMembers.map(({ property }, i) => [property, parts[i]]));
}

export function keyFrom(type: EntityType, key: unknown): Key {
  return keyOf(type.key, rowWith(type.key, readKey(type, key)))!;
}

export function hasGeneratedKey({ keyMembers }: EntityType): boolean {
  return keyMembers.every(
    (member) =>
      member.kind === 'field' && (member.initial ?? member.onCreate ?? member.column.filledWhenOmitted),
  );
}

/**
 * Whether the key of a collection's members includes their owner, as that of an order's line may. Such a row cannot
 * exist outside the collection, so a key that is not among the loaded members is that of a new one.
 */
function keysByOwner(relation: Relation): boolean {
  return (
    relation.kind === 'children' &&
    relation.via.columns.every(({ inKey }) => inKey) &&
    relation.target.keyMembers.some(({ kind }) => kind === 'toOne')
  );
}

/** The values of nested data. Gives nothing for what can only be a key. */
export function nestedData(relation: Relation, given: unknown): Properties | undefined {
  const { target } = relation;
  const mayBeNew = keysByOwner(relation) && target.keyMembers.length > 1;
  return mayBeNew || !spellsKey(target, given) ? dataFor(target, given) : undefined;
}

/** The new entity further out in the data that is to have this key. */
function newAncestor(type: EntityType, key: unknown, from: Level): Properties | undefined {
  return findLevel(
    from,
    (level) => level.isNew && level.type === type && plannedKey(level) === keyFrom(type, key),
  )?.entity;
}

/** The entity for a key in nested data. */
export function entityAt(tracker: Tracker, type: EntityType, key: unknown, outer: Level): Properties {
  return newAncestor(type, key, outer) ?? (entityWithKey(tracker, type, key) as Properties);
}

/** The new child with this key that an earlier `assign` added, while the collection was not loaded. */
function addedEarlier(
  { queue }: Tracker,
  relation: Relation,
  key: unknown,
  outer: Level,
): Properties | undefined {
  const owner = stateOf(outer.entity);
  if (!owner || relation.kind !== 'children' || hasGeneratedKey(relation.target)) return undefined;
  const { target: type } = relation;
  const wanted = keyFrom(type, key);
  return additionsTo(queue, relation)
    ?.get(owner)
    ?.find((entity) => isInstance(type, entity) && assignedKeyOf({ type, entity }) === wanted) as
    Properties | undefined;
}

/** The entity that nested data stands for, unless it describes a new one. */
export function existingFor(
  tracker: Tracker,
  relation: Relation,
  data: Properties,
  outer: Level,
): Properties | undefined {
  const { target: type } = relation;
  const { keyMembers } = type;
  const via = relation.kind === 'children' ? relation.via : undefined;
  const parts = keyMembers.map((member) => {
    const part = data[member.property] ?? (member === via ? outer.entity : undefined);
    return member.kind === 'toOne' && part !== undefined ? storedParent(tracker, member, part, outer) : part;
  });
  if (parts.includes(undefined)) return undefined;
  const key = joinKey(type, parts);
  const known =
    newAncestor(type, key, outer) ??
    tracker.lookUp(type, keyFrom(type, key))?.entity ??
    addedEarlier(tracker, relation, key, outer);
  if (known) return known;
  // Where users assign keys, a new entity carries one too.
  const isBareKey =
    !keysByOwner(relation) &&
    Object.keys(data).every(
      (name) => data[name] === undefined || keyMembers.some(({ property }) => property === name),
    );
  return isBareKey || hasGeneratedKey(type) ? entityAt(tracker, type, key, outer) : undefined;
}

/** The entity or key for a relation that is part of a key. Gives nothing if that parent has no row yet. */
export function storedParent(tracker: Tracker, relation: ToOne, given: unknown, outer: Level): unknown {
  const { target } = relation;
  const upsert = Upsert.queuedIn(given);
  if (upsert) return upsert.result?.state.entity;
  if (spellsKey(target, given)) return given;
  const circle = levelOf(target, given, outer);
  const data = circle ? undefined : dataFor(target, given);
  const parent = data ? existingFor(tracker, relation, data, outer) : (circle?.entity ?? given);
  return (stateOf(parent)?.status ?? 'new') === 'new' ? undefined : parent;
}
