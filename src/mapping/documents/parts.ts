import type { Stored } from '../../sql/types.js';
import { deepEqual } from '../../util/deep-equal.js';
import { decodeWith, holds } from '../codecs/codec.js';
import { isPlainObject, jsonNull } from '../codecs/json.js';
import { dataIn } from '../data.js';
import type { Document, Field } from '../model.js';
import { fromPart, isJsonType } from './format.js';

// A part is parsed JSON: a whole document, or something in it. Parts are shared, and so never changed.

export type Holder = Record<string, unknown>;

/** The stored object that each value object was read from, with the keys that its class does not map. */
export const ORIGINS = new WeakMap<object, Holder>();

/** The values of an instance of the class, or of data for one. Gives nothing for anything else. */
export function valuesIn({ class: valueClass, fields }: Document, value: unknown): Holder | undefined {
  return value instanceof valueClass ? (value as Holder) : dataIn(value, (name) => fields.has(name));
}

/** What every object inherits, such as `constructor`, is no value. */
export function valueIn(holder: Holder, property: string): unknown {
  return property in Object.prototype && !Object.hasOwn(holder, property) ? undefined : holder[property];
}

/** What a field is when it is left out: its default, or else null if it may be. */
export function omittedPart({ column, omittedPart: part }: Field): unknown {
  return part === undefined && column.nullable ? null : part;
}

export function partIn(object: Holder, field: Field): unknown {
  const { name } = field.column;
  return Object.hasOwn(object, name) ? object[name] : omittedPart(field);
}

/** In a JSON field that cannot be NULL, a null is JSON's own. */
export function storedIn({ column: { type, nullable, document } }: Field, part: unknown): Stored {
  return part === null && isJsonType(type) && !type.array && !nullable && !document
    ? 'null'
    : fromPart(type, part);
}

export function valueOfPart(field: Field, part: unknown): unknown {
  return part === undefined ? undefined : decodeWith(field.column.codec, storedIn(field, part));
}

export function unmappedKeys({ keys }: Document, object: Holder): string[] {
  return Object.keys(object).filter((key) => !keys.has(key));
}

/** Whether writing `value` would change nothing. It throws for a part that cannot be read. */
export function fieldShows(field: Field, value: unknown, part: unknown): boolean {
  if (value === undefined) return deepEqual(part, omittedPart(field));
  if (part === undefined) return false;
  const { document, codec } = field.column;
  if (document) return documentShows(document, value, part);
  return (value === jsonNull && part === null) || holds(codec, value, storedIn(field, part));
}

export function objectShows(document: Document, value: unknown, object: unknown): boolean {
  const values = valuesIn(document, value);
  if (!values || !isPlainObject(object)) return false;
  for (const field of document.fields.values())
    if (!fieldShows(field, valueIn(values, field.property), partIn(object, field))) return false;
  if (!(value instanceof document.class) && Object.keys(values).some((name) => !document.fields.has(name)))
    return false;
  const origin = ORIGINS.get(value as object);
  return !origin || unmappedKeys(document, origin).every((key) => deepEqual(origin[key], object[key]));
}

export function documentShows(document: Document, value: unknown, part: unknown): boolean {
  if (value === null || part === null) return value === part;
  if (!document.isList) return objectShows(document, value, part);
  return (
    Array.isArray(value) &&
    Array.isArray(part) &&
    value.length === part.length &&
    part.every((item, i) => objectShows(document, value[i], item))
  );
}
