import type { SqlType, Stored, TypeName } from './types.js';

/** A square bracket includes its end, and a round one leaves it out. */
export type Bounds = '[)' | '[]' | '(]' | '()' | 'empty';
export const BOUNDS: readonly Bounds[] = ['[)', '[]', '(]', '()', 'empty'];

/** The stored value of a range, in the one form in which the database keeps it. NULL is no bound. */
export type StoredRange = readonly [lower: Stored, upper: Stored, bounds: Bounds];

export const EMPTY_RANGE: StoredRange = [null, null, 'empty'];

/** The types that have ranges, with the name that those are declared by. */
export const RANGE_TYPES: Readonly<Partial<Record<TypeName, string>>> = {
  integer: 'int4range',
  bigint: 'int8range',
  numeric: 'numrange',
  date: 'daterange',
  timestamp: 'tsrange',
  timestamptz: 'tstzrange',
};

/** The type of a range's ends. */
export function endTypeOf({ name, precision, scale }: SqlType): SqlType {
  return { name, precision, scale };
}
