import { quote } from '../../errors.js';
import type { Stored } from '../../sql/types.js';
import { parseExactly, spellExactly } from '../../util/exact-json.js';
import { badStored, BadValue, type Codec, remember } from '../codecs/codec.js';
import { isPlainObject } from '../codecs/json.js';
import type { Document } from '../model.js';
import { setOwn } from '../plain.js';
import { misfit } from './format.js';
import {
  documentShows,
  type Holder,
  ORIGINS,
  partIn,
  storedIn,
  unmappedKeys,
  valueIn,
  valueOfPart,
  valuesIn,
} from './parts.js';
import { DocumentWriter } from './writer.js';

function at(path: string, message: string): string {
  return path === '' ? message : `at ${path.replace(/^\./, '')} ${message}`;
}

function located(path: string, { message, messageWithValue }: BadValue): BadValue {
  return new BadValue(at(path, message), messageWithValue && at(path, messageWithValue));
}

export function parseDocument(stored: Stored): unknown {
  try {
    return parseExactly(stored as string);
  } catch {
    throw badStored(quote(stored as string), 'which is not JSON; correct the row');
  }
}

function readObject(document: Document, object: unknown, path: string): object {
  if (!isPlainObject(object)) throw located(path, misfit(object, 'object'));
  const instance = Object.create(document.class.prototype as object) as object;
  for (const field of document.fields.values()) {
    const { property, column } = field;
    const part = partIn(object, field);
    if (part === undefined) continue;
    if (column.document) {
      setOwn(instance, property, read(column.document, part, `${path}.${property}`));
      continue;
    }
    try {
      setOwn(instance, property, valueOfPart(field, part));
    } catch (error) {
      throw error instanceof BadValue ? located(`${path}.${property}`, error) : error;
    }
  }
  ORIGINS.set(instance, object);
  return instance;
}

function read(document: Document, part: unknown, path: string): unknown {
  if (part === null) return null;
  if (!document.isList) return readObject(document, part, path);
  if (!Array.isArray(part)) throw located(path, misfit(part, 'array'));
  return part.map((item, i) => readObject(document, item, `${path}.${i}`));
}

/** Shows an object the defaults that it is written with. False if one of its fields would not be seen to hold its part. */
function settleObject(document: Document, value: unknown, object: Holder): boolean {
  const values = valuesIn(document, value)!;
  if (document.isList && !ORIGINS.has(values) && unmappedKeys(document, object).length > 0)
    ORIGINS.set(values, object);
  const settled = Array.from(document.fields.values(), (field) => {
    const { property, column } = field;
    const [own, part] = [valueIn(values, property), partIn(object, field)];
    if (own === undefined && part !== undefined && Object.isExtensible(values))
      setOwn(values, property, valueOfPart(field, part));
    if (own === undefined || own === null || part === null) return true;
    return column.document
      ? settle(column.document, own, part)
      : remember(column.codec, own, storedIn(field, part));
  });
  return !settled.includes(false);
}

function settle(document: Document, value: unknown, part: unknown): boolean {
  if (!document.isList) return settleObject(document, value, part as Holder);
  return !(part as Holder[])
    .map((item, i) => settleObject(document, (value as unknown[])[i], item))
    .includes(false);
}

const WRITER = new DocumentWriter(
  (path, message) => {
    throw new BadValue(at(path, message));
  },
  { checks: false },
);

/** Converts between value objects and the text of their document. */
export function documentCodec(document: Document): Codec {
  return {
    encode: (value) => spellExactly(WRITER.document(document, value)),
    decode: (stored) => read(document, parseDocument(stored), ''),
    same(value, stored) {
      try {
        return documentShows(document, value, parseDocument(stored));
      } catch {
        return false;
      }
    },
    remember: (value, stored) => settle(document, value, parseDocument(stored)),
    readsAsNull: (stored) => /^\s*null\s*$/.test(stored as string),
    mutable: true,
  };
}
