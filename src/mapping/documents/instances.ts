import { describeValue } from '../../errors.js';
import { holds } from '../codecs/codec.js';
import type { Document, Field } from '../model.js';
import { put, setOwn } from '../plain.js';
import { refuseLossInItem } from './hidden-fields.js';
import { type Holder, omittedPart, ORIGINS, valueIn, valueOfPart, valuesIn } from './parts.js';
import { type Report, unknownField } from './writer.js';

/** Runs the constructor, for its field initializers, unless it asks for arguments. */
function instantiate({ class: valueClass }: Document): Holder {
  return (
    valueClass.length === 0
      ? Reflect.construct(valueClass, [])
      : Object.create(valueClass.prototype as object)
  ) as Holder;
}

function isSameValue(field: Field, given: unknown, before: unknown): boolean {
  const { document, codec } = field.column;
  const value = given === undefined ? valueOfPart(field, omittedPart(field)) : given;
  if (value === before) return true;
  if (value === null || value === undefined || before === null || before === undefined) return false;
  if (document && !document.isList) return restates(document, value, before);
  if (document) {
    const [items, others] = [value as unknown[], before as unknown[]];
    return items.length === others.length && others.every((other, i) => restates(document, items[i], other));
  }
  try {
    return holds(codec, value, codec.encode(before));
  } catch {
    return false;
  }
}

/** Whether data says just what an object holds, apart from hidden fields that it leaves out. */
function restates(document: Document, given: unknown, before: unknown): boolean {
  const [data, values] = [valuesIn(document, given), valuesIn(document, before)];
  if (!data || !values) return false;
  return [...document.fields.values()].every((field) => {
    const value = valueIn(data, field.property);
    return (
      (field.hidden && value === undefined) || isSameValue(field, value, valueIn(values, field.property))
    );
  });
}

function withDefaults(document: Document, object: Holder): Holder {
  for (const field of Object.isExtensible(object) ? document.fields.values() : []) {
    const part = valueIn(object, field.property) === undefined ? omittedPart(field) : undefined;
    if (part !== undefined) setOwn(object, field.property, valueOfPart(field, part));
  }
  return object;
}

function objectFrom(
  document: Document,
  given: unknown,
  before: unknown,
  path: string,
  report: Report,
): unknown {
  if (given instanceof document.class) return withDefaults(document, given as Holder);
  const data = valuesIn(document, given);
  if (!data) return report(path, `must be an object, not ${describeValue(given)}`);
  for (const name of Object.keys(data))
    if (!document.fields.has(name)) report(`${path}.${name.slice(0, 80)}`, unknownField(document, name));
  const made = instantiate(document);
  const earlier = valuesIn(document, before);
  for (const field of document.fields.values()) {
    const { property, column, hidden } = field;
    const old = earlier && valueIn(earlier, property);
    const value = valueIn(data, property);
    if (value !== undefined) {
      const inner = column.document;
      put(made, property, inner ? instancesFrom(inner, value, old, report, `${path}.${property}`) : value);
    } else if (hidden && old !== undefined) {
      // A request can neither see nor send it.
      put(made, property, old);
    }
  }
  const origin = ORIGINS.get(given as object) ?? (earlier && ORIGINS.get(earlier));
  if (origin) ORIGINS.set(made, origin);
  return withDefaults(document, made);
}

/** Makes instances of plain data. They take the hidden fields and unmapped keys of the objects that they stand for in `before`. */
export function instancesFrom(
  document: Document,
  given: unknown,
  before: unknown,
  report: Report,
  path = '',
): unknown {
  if (given === null) return null;
  if (!document.isList) return objectFrom(document, given, before, path, report);
  if (!Array.isArray(given)) return report(path, `must be an array, not ${describeValue(given)}`);
  const kept = new Set<unknown>(given);
  const left = Array.isArray(before) ? before.filter((item) => !kept.has(item)) : [];
  const restated = Array.from(given, (item: unknown): unknown => {
    const at = item instanceof document.class ? -1 : left.findIndex((each) => restates(document, item, each));
    return at < 0 ? undefined : left.splice(at, 1)[0];
  });
  // Of items that look alike, it cannot be told which one was dropped.
  const alike = restated.filter((old, i) => old && left.some((each) => restates(document, given[i], each)));
  const dropped = [...left, ...alike];
  const olds = new Set<unknown>(dropped.length > 0 ? (before as unknown[]) : []);
  return Array.from(given, (item: unknown, i) => {
    const mayReplace = dropped.length > 0 && !restated[i] && !olds.has(item);
    if (mayReplace && refuseLossInItem(document, item, dropped, `${path}.${i}`, report)) return undefined;
    return objectFrom(document, item, restated[i], `${path}.${i}`, report);
  });
}

/** Each value in a document that is not null, at any depth. */
export function* valuesWithin(
  document: Document,
  value: unknown,
  path: string,
): Generator<{ field: Field; value: unknown; path: string }> {
  for (const [i, item] of (document.isList ? (value as Holder[]) : [value as Holder]).entries()) {
    for (const field of document.fields.values()) {
      const own = valueIn(item, field.property);
      if (own === null || own === undefined) continue;
      const ownPath = `${path}${document.isList ? `.${i}` : ''}.${field.property}`;
      yield { field, value: own, path: ownPath };
      if (field.column.document) yield* valuesWithin(field.column.document, own, ownPath);
    }
  }
}
