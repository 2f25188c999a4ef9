import { type Bounds, EMPTY_RANGE, type StoredRange } from '../../sql/ranges.js';
import type { Stored, TypeName } from '../../sql/types.js';

/** No end of the built-in ranges holds a quote, a comma or a backslash. */
const RANGE = /^([[(])"?([^",]*)"?,"?([^",]*)"?([\])])$/;

/** The types of the ends, by the catalogue number of their range. */
export const RANGE_OIDS: ReadonlyMap<number, TypeName> = new Map([
  [3904, 'integer'],
  [3906, 'numeric'],
  [3908, 'timestamp'],
  [3910, 'timestamptz'],
  [3912, 'date'],
  [3926, 'bigint'],
]);

/** Text of another form is handed back as it is. */
export function parseRange(text: string, parseEnd: (text: string) => Stored): Stored {
  if (text === 'empty') return EMPTY_RANGE;
  const match = RANGE.exec(text);
  if (!match) return text;
  const [lower, upper] = [match[2], match[3]].map((end) => (end === '' ? null : parseEnd(end)));
  return [lower, upper, (match[1] + match[4]) as Bounds];
}

export function formatRange([lower, upper, bounds]: StoredRange, formatEnd: (end: Stored) => string): string {
  if (bounds === 'empty') return bounds;
  const ends = [lower, upper].map((end) => (end === null ? '' : `"${formatEnd(end)}"`));
  return bounds[0] + ends.join() + bounds[1];
}
