import type { Stored } from '../../sql/types.js';
import { spellExactly } from '../../util/exact-json.js';
import { isPlainObject } from '../codecs/json.js';
import type { Column, Document } from '../model.js';
import { put } from '../plain.js';
import { parseDocument } from './codec.js';
import { type Holder, objectShows, ORIGINS, partIn, valueIn, valuesIn } from './parts.js';

// A value object that was read brings its unmapped keys along. These functions keep those of one that was replaced.

function mergeObject(document: Document, value: unknown, written: Holder, before: unknown): Holder {
  if (!isPlainObject(before)) return written;
  const values = valuesIn(document, value)!;
  const merged = { ...before, ...written };
  for (const field of document.fields.values()) {
    const { name, document: inner } = field.column;
    if (inner)
      put(merged, name, merge(inner, valueIn(values, field.property), written[name], partIn(before, field)));
  }
  return merged;
}

/** An item has no identity, so a new one takes the place only of one that it equals. */
function mergeList(
  document: Document,
  items: readonly object[],
  written: Holder[],
  before: unknown[],
): Holder[] {
  if (items.every((item) => ORIGINS.has(item))) return written;
  const left = [...before];
  const take = (item: object): unknown => {
    const at = left.findIndex((each) => objectShows(document, item, each));
    return at < 0 ? undefined : left.splice(at, 1)[0];
  };
  for (const item of items) if (ORIGINS.has(item)) take(item);
  return items.map((item, i) =>
    ORIGINS.has(item) ? written[i] : mergeObject(document, item, written[i], take(item)),
  );
}

function merge(document: Document, value: unknown, written: unknown, before: unknown): unknown {
  if (value === null || value === undefined) return written;
  if (!document.isList) return mergeObject(document, value, written as Holder, before);
  return Array.isArray(before) && hasUnmapped(document, before)
    ? mergeList(document, value as object[], written as Holder[], before)
    : written;
}

function hasUnmapped(document: Document, part: unknown): boolean {
  if (Array.isArray(part)) return part.some((item) => hasUnmapped(document, item));
  return (
    isPlainObject(part) &&
    (Object.keys(part).some((key) => !document.keys.has(key)) ||
      [...document.fields.values()].some(
        ({ column }) => column.document && hasUnmapped(column.document, part[column.name]),
      ))
  );
}

/** `written`, which is what `value` encodes to, with the keys of the row's document that no class maps. */
export function withUnmapped(
  { document }: Column,
  value: unknown,
  written: Stored,
  before: Stored | undefined,
): Stored {
  if (written === null || before === null || before === undefined) return written;
  const stored = parseDocument(before);
  return hasUnmapped(document!, stored)
    ? spellExactly(merge(document!, value, parseDocument(written), stored))
    : written;
}
