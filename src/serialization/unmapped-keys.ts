import { BadValue } from '../mapping/codecs/codec.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { type Holder, ORIGINS, unmappedKeys, valueOfPart } from '../mapping/documents/parts.js';
import type { Document } from '../mapping/model.js';
import { put } from '../mapping/plain.js';
import { parseExactly, spellExactly } from '../util/exact-json.js';

/** Holds the keys of a value object that its class does not map. They are JSON text, so that long numbers stay exact. */
export const UNMAPPED = '$unmapped';

/** What to add to the JSON form of a value object. */
export function unmappedToJson(document: Document, value: object): Holder {
  const origin = ORIGINS.get(value) ?? {};
  const entries = unmappedKeys(document, origin).map((key) => [key, origin[key]]);
  return entries.length > 0 ? { [UNMAPPED]: spellExactly(Object.fromEntries(entries)) } : {};
}

function parsed(json: unknown): unknown {
  try {
    return typeof json === 'string' ? parseExactly(json) : undefined;
  } catch {
    return undefined;
  }
}

/** Has `data` bring these keys along when it is written. One that the class maps by now becomes its field's value. */
export function takeUnmapped(document: Document, data: Holder, json: unknown): void {
  const origin = parsed(json);
  if (!isPlainObject(origin)) throw new BadValue('must be the text of a JSON object');
  for (const field of document.fields.values()) {
    const { property, column } = field;
    if (Object.hasOwn(origin, column.name) && !Object.hasOwn(data, property))
      put(data, property, valueOfPart(field, origin[column.name]));
  }
  ORIGINS.set(data, origin);
}
