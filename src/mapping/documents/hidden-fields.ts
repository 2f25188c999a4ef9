import type { Document, Field } from '../model.js';
import { fieldShows, omittedPart, valueIn, valuesIn } from './parts.js';
import type { Report } from './writer.js';

// A request can neither see nor send a hidden field, so data that leaves one out does not ask to clear it.

function objectsIn({ isList }: Document, value: unknown): readonly unknown[] {
  return !isList ? [value] : Array.isArray(value) ? value : [];
}

/** Whether an object has a value in the field that a new one would not get anyway. */
function holdsValue(field: Field, value: unknown): boolean {
  return value !== undefined && value !== null && !fieldShows(field, value, omittedPart(field));
}

/** The hidden fields, at any depth, that `given` leaves out and one of `replaced` has a value in. Without `replaced`, any may have. */
function* lostFields(
  document: Document,
  given: unknown,
  replaced: readonly unknown[] | undefined,
  path: string,
): Generator<[path: string, field: Field]> {
  const data = valuesIn(document, given);
  if (!data) return;
  for (const field of document.fields.values()) {
    const { property, hidden, column } = field;
    const inner = column.document;
    if (!hidden && !inner) continue;
    const value = valueIn(data, property);
    const olds = replaced?.map((each) => valueIn(valuesIn(document, each) ?? {}, property));
    if (value === undefined) {
      if (hidden && (olds?.some((old) => holdsValue(field, old)) ?? true))
        yield [`${path}.${property}`, field];
    } else if (inner) {
      const within = olds?.flatMap((old) => objectsIn(inner, old));
      for (const [i, item] of objectsIn(inner, value).entries())
        yield* lostFields(inner, item, within, `${path}.${property}${inner.isList ? `.${i}` : ''}`);
    }
  }
}

function giveIt({ column }: Field): string {
  return column.nullable ? 'give the field (null to clear it)' : 'give the field';
}

/** Items have no identity, so a new one may be any of `dropped` with an edit. True if it was refused. */
export function refuseLossInItem(
  document: Document,
  item: unknown,
  dropped: readonly unknown[],
  path: string,
  report: Report,
): boolean {
  const lost = [...lostFields(document, item, dropped, path)];
  for (const [at, field] of lost)
    report(
      at,
      `is hidden and left out of a new or changed item, so the value of an item that the data drops would be lost; ${giveIt(field)}, or edit the item in place`,
    );
  return lost.length > 0;
}

/** Of a column that is not loaded, no hidden field can be kept. True if it was refused. */
export function refuseLossInUnloaded(document: Document, given: unknown, report: Report): boolean {
  const lost = objectsIn(document, given).flatMap((item, i) => [
    ...lostFields(document, item, undefined, document.isList ? `.${i}` : ''),
  ]);
  for (const [at, field] of lost)
    report(
      at,
      `is hidden and left out, and its column is not loaded, so a stored value would be lost; load the column first, or ${giveIt(field)}`,
    );
  return lost.length > 0;
}
