import { isPlainObject } from '../../mapping/codecs/json.js';
import { parseDocument } from '../../mapping/documents/codec.js';
import { type Holder, ORIGINS, partIn, valueIn, valueOfPart } from '../../mapping/documents/parts.js';
import { canSetPath } from '../../mapping/embedded.js';
import type { Document, Field } from '../../mapping/model.js';
import { define, peek, stateOf } from '../../tracking/state.js';
import type { Batch } from '../order/batches.js';

// Objects and arrays are changed in place, so that an edit through a variable that holds one is still seen.

/** Leaves alone what is frozen or has accessors. */
function replace(holder: object, key: string | number, value: unknown): void {
  const own = Object.getOwnPropertyDescriptor(holder, key);
  if (own?.writable && own.value !== value) Reflect.set(holder, key, value);
}

/** Only text has several spellings. What a custom type was given stays. */
function spelt(field: Field, value: unknown, part: unknown): unknown {
  const { codec, type } = field.column;
  if ((codec.element ?? codec).base) return value;
  if (typeof value === 'string') return valueOfPart(field, part);
  if (type.array && Array.isArray(value)) {
    for (const [i, item] of (valueOfPart(field, part) as unknown[]).entries())
      if (typeof item === 'string') replace(value, i, item);
  }
  return value;
}

function shownObject(document: Document, given: Holder, part: Holder): object {
  let object = given;
  if (isPlainObject(given)) {
    if (!Object.isExtensible(given)) {
      // Only a frozen one cannot be edited, and so may give way to a copy.
      if (Object.isFrozen(given)) object = { ...given };
      if (ORIGINS.has(given)) ORIGINS.set(object, ORIGINS.get(given)!);
    }
    Reflect.setPrototypeOf(object, document.class.prototype as object);
  }
  for (const field of document.fields.values()) {
    const { property, column } = field;
    const [value, own] = [valueIn(object, property), partIn(part, field)];
    if (value === undefined && object !== given) define(object, property, valueOfPart(field, own));
    if (value === undefined || value === null) continue;
    replace(
      object,
      property,
      column.document ? shown(column.document, value, own) : spelt(field, value, own),
    );
  }
  return object;
}

function shown(document: Document, value: unknown, part: unknown): unknown {
  if (!document.isList) return shownObject(document, value as Holder, part as Holder);
  const items = (value as Holder[]).map((item, i) => shownObject(document, item, (part as Holder[])[i]));
  if (Object.isFrozen(value))
    return items.every((item, i) => item === (value as Holder[])[i]) ? value : items;
  items.forEach((item, i) => replace(value as Holder[], i, item));
  return value;
}

/** Has the value objects that a batch wrote as JSON look as they would when loaded: instances, in the stored spelling. */
export function showDocuments({ type, writes }: Batch): void {
  for (const { document, codec, index, members } of type.columns) {
    if (!document) continue;
    for (const write of writes) {
      const state = write.values[index] === undefined ? undefined : stateOf(write.state!.entity);
      const stored = state?.row[index];
      if (!state || stored === undefined || stored === null) continue;
      for (const member of members) {
        if (member.kind !== 'field' || !state.variant.members.has(member)) continue;
        const value = peek(state.entity, member.property);
        // An edit made while the flush was under way stays pending.
        if (value === undefined || value === null || !codec.same(value, stored)) continue;
        const now = shown(document, value, parseDocument(stored));
        if (now !== value && canSetPath(state.entity, member.property))
          define(state.entity, member.property, now);
      }
    }
  }
}
