import { decodeWith, holds } from '../mapping/codecs/codec.js';
import { canSetPath } from '../mapping/embedded.js';
import type { Field } from '../mapping/model.js';
import type { Stored } from '../sql/types.js';
import { decodeAs } from './hydration.js';
import type { IdentityMap } from './identity-map.js';
import { define, type EntityState, peek } from './state.js';

// A computed property has no cell in its entity's row, so nothing that writes rows can meet it.

/** What is needed of a session's tracker. */
interface Clock {
  readonly writeCount: number;
}

/** What the database gave for a computed property, and how often the session had written by then. */
interface Reading extends Clock {
  readonly stored: Stored;
}

const readings = new WeakMap<object, Map<Field, Reading>>();

function readingOf({ entity }: EntityState, field: Field): Reading | undefined {
  return Object.hasOwn(entity, field.property) ? readings.get(entity)?.get(field) : undefined;
}

export function isComputedEdited(state: EntityState, field: Field): boolean {
  const value = peek(state.entity, field.property);
  if (value === undefined) return false;
  const reading = readingOf(state, field);
  return !reading || !holds(field.column.codec, value, reading.stored);
}

/** Whether a stored entity lacks the value, or has one from before the session's last write. */
export function isComputedDue({ writeCount }: Clock, state: EntityState, field: Field): boolean {
  if (state.status === 'new' || !state.variant.computed.includes(field)) return false;
  return readingOf(state, field)?.writeCount !== writeCount;
}

/** Whether it takes a read of its row to give an entity as a query would. */
export function isRowDue(clock: Clock & { readonly readsAnew: boolean }, state: EntityState): boolean {
  const { eagerComputed } = state.type;
  if (state.status === 'reference' || (clock.readsAnew && state.status === 'loaded')) return true;
  return eagerComputed.some((field) => isComputedDue(clock, state, field));
}

/** Gives an entity a value that was just read. An edit stays, for the flush to refuse. */
export function showComputed({ writeCount }: Clock, state: EntityState, field: Field, stored: Stored): void {
  const { entity, type, variant } = state;
  const { property, column } = field;
  if (!variant.computed.includes(field) || !canSetPath(entity, property)) return;
  if (!isComputedEdited(state, field))
    define(entity, property, decodeAs(type.name, property, column.codec, stored));
  readings.set(
    entity,
    (readings.get(entity) ?? new Map<Field, Reading>()).set(field, { stored, writeCount }),
  );
}

/** After a rollback: undoes edits, and unloads what was read after one of the writes that are now undone. */
export function rewindComputed(map: IdentityMap, { writeCount }: Clock): void {
  for (const state of map.all()) {
    for (const field of state.type.computed.values()) {
      const reading = readingOf(state, field);
      if (!reading || reading.writeCount > writeCount) Reflect.deleteProperty(state.entity, field.property);
      else if (isComputedEdited(state, field))
        Reflect.set(state.entity, field.property, decodeWith(field.column.codec, reading.stored));
    }
  }
}
