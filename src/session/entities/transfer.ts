import { ValidationError } from '../../errors.js';
import { BadValue, decodeWith, holds } from '../../mapping/codecs/codec.js';
import { isObject } from '../../mapping/codecs/plain-data.js';
import { lastStep, readPath } from '../../mapping/embedded.js';
import type { EntityType, EntityVariant, Field, Member } from '../../mapping/model.js';
import { putAt } from '../../mapping/plain.js';
import { memberTree } from '../../repository/read/includes.js';
import { loadingSteps } from '../../repository/read/loading.js';
import { runPlan } from '../../repository/read/plan.js';
import { contextOf, type Reader } from '../../repository/port.js';
import { buildEntity } from '../../repository/write/assign.js';
import { reference } from '../../tracking/hydration.js';
import { rowWith, valuesOf } from '../../tracking/keys.js';
import { type EntityState, peek, type Properties } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import { groupBy } from '../../util/group-by.js';

// What `copy` and `merge` share: carrying values from one instance to another, so that the two have nothing in common.

/** An equal value that can be edited without touching the first. */
export function cloneValue(
  type: EntityType,
  { column: { codec }, property }: Field,
  value: unknown,
): unknown {
  if (!isObject(value)) return value;
  try {
    const clone = decodeWith(codec, codec.encode(value));
    // A custom type that cannot read back what it writes, as a hash cannot, must get the value that it was given.
    return !codec.base || holds(codec, value, codec.encode(clone)) ? clone : value;
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    throw new ValidationError([{ entity: type.name, path: property, message: error.message }]);
  }
}

/** A new entity with clones of these fields, and with value objects of its own. It is not yet in the session. */
export function withFieldsOf(
  tracker: Tracker,
  type: EntityType,
  variant: EntityVariant,
  source: object,
  fields: readonly Field[],
): Properties {
  const data: Properties = {};
  for (const field of fields) {
    const absent = field.within.find(({ property }) => readPath(source, property) === null);
    const value = peek(source, field.property);
    if (absent) putAt(data, absent.property.split('.'), null);
    else if (value !== undefined) putAt(data, field.property.split('.'), cloneValue(type, field, value));
  }
  return buildEntity(tracker, type, variant.class, data) as Properties;
}

/** Sets a field. The value objects around it are replaced, since other entities may hold them too. */
export function setField(entity: Properties, field: Field, value: unknown): void {
  let holder = entity;
  for (const { property } of field.within) {
    const inner = peek(holder, lastStep(property));
    if (!isObject(inner)) break;
    const own = Object.assign(Object.create(Object.getPrototypeOf(inner) as object), inner) as Properties;
    holder[lastStep(property)] = own;
    holder = own;
  }
  entity[field.property] = value;
}

/** This session's instance for the row of an entity that may be another's. */
export function instanceFor({ map, model }: Tracker, { type, row }: EntityState): EntityState {
  const own = model.typeOf(type.class);
  return reference(map, own, rowWith(own.key, valuesOf(type.key, row)));
}

export interface Lack {
  readonly state: EntityState;
  readonly member: Member;
}

/** Loads members in full, for all entities that lack one at once. */
export async function loadLacking(reader: Reader, lacks: readonly Lack[]): Promise<void> {
  const steps = [...groupBy(lacks, ({ member }) => member)].flatMap(([{ property: path }, own]) => {
    const { type } = own[0].state;
    const tree = memberTree({ method: 'load()', type, context: () => contextOf(reader) }, [
      { path, choice: undefined },
    ]);
    return loadingSteps(reader, type, [...new Set(own.map(({ state }) => state))], tree);
  });
  await runPlan(reader, steps);
}
