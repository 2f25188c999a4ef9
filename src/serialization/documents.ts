import { BadValue, expected } from '../mapping/codecs/codec.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { type Holder, partIn, storedIn } from '../mapping/documents/parts.js';
import { unknownField } from '../mapping/documents/writer.js';
import type { Column, Document, Field } from '../mapping/model.js';
import { put } from '../mapping/plain.js';
import type { Stored } from '../sql/types.js';
import { unmappedToJson } from './unmapped-keys.js';

// Value objects in JSON have a JSON form like any others, which goes by property.

export function documentToJson(
  document: Document,
  part: unknown,
  toJson: (column: Column, stored: Stored) => unknown,
): unknown {
  if (part === null) return null;
  if (Array.isArray(part)) return part.map((item) => documentToJson(document, item, toJson));
  const plain = {};
  for (const field of document.fields.values()) {
    const own = partIn(part as Holder, field);
    if (own !== undefined) put(plain, field.property, toJson(field.column, storedIn(field, own)));
  }
  return plain;
}

/** Gives plain data, for `create` or `insert`. */
export function documentFromJson(
  document: Document,
  json: unknown,
  fromJson: (column: Column, json: unknown) => unknown,
): unknown {
  const objectFrom = (given: unknown): object => {
    if (!isPlainObject(given)) throw expected('an object', given);
    const data = {};
    for (const [name, own] of Object.entries(given)) {
      const field = document.fields.get(name);
      try {
        if (!field) throw new BadValue(unknownField(document, name));
        put(data, name, fromJson(field.column, own));
      } catch (error) {
        throw error instanceof BadValue ? new BadValue(`at ${name.slice(0, 80)} ${error.message}`) : error;
      }
    }
    return data;
  };
  if (!document.isList) return objectFrom(json);
  if (!Array.isArray(json)) throw expected('an array', json);
  return json.map(objectFrom);
}

/** What `serialize` was asked to show, at any level of a document. */
export interface Chooser<Choice> {
  /** The choice within a field, or nothing if it is left out. */
  within(choice: Choice, field: Field): Choice | undefined;
  /** The JSON of the getters that are chosen on this very object. */
  getters(choice: Choice, value: object): Holder;
  /** Whether this object is written whole, with the keys that its class does not map. */
  keepsUnmapped(choice: Choice): boolean;
}

/** `json`, which is the JSON form of `value`, with just what is chosen. */
export function narrowed<Choice>(
  document: Document | undefined,
  value: unknown,
  json: unknown,
  choice: Choice,
  chooser: Chooser<Choice>,
): unknown {
  if (!document || json === null) return json;
  if (Array.isArray(json))
    return json.map((item, i) =>
      narrowed(document, (value as unknown[] | undefined)?.[i], item, choice, chooser),
    );
  const plain = {};
  for (const [name, own] of Object.entries(json as Holder)) {
    const field = document.fields.get(name)!;
    const inner = chooser.within(choice, field);
    if (inner)
      put(
        plain,
        name,
        narrowed(field.column.document, (value as Holder | undefined)?.[name], own, inner, chooser),
      );
  }
  if (!value) return plain;
  const unmapped = chooser.keepsUnmapped(choice) ? unmappedToJson(document, value) : undefined;
  return { ...plain, ...chooser.getters(choice, value), ...unmapped };
}
