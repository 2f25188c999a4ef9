import { type Instant, microsecondsOf, millisecondsOf } from '../../sql/instant.js';
import type { Stored, TypeName } from '../../sql/types.js';
import { BadValue } from './codec.js';
import { isCalendarDate } from './time.js';

// The order of the stored values that ranges have as ends, and the steps between those that are discrete.

const DAY = /^(\d+)-(\d\d)-(\d\d)( BC)?$/;
const GREATEST = { integer: 2 ** 31 - 1, bigint: 2n ** 63n - 1n };

/** The year before 1 is 0. */
function partsOf(date: string): [year: number, month: number, day: number] {
  const [, year, month, day, era] = DAY.exec(date)!;
  return [era ? 1 - Number(year) : Number(year), Number(month), Number(day)];
}

function dateOf(year: number, month: number, day: number): string {
  const digits = (number: number, width: number): string => String(number).padStart(width, '0');
  return `${digits(year > 0 ? year : 1 - year, 4)}-${digits(month, 2)}-${digits(day, 2)}${year > 0 ? '' : ' BC'}`;
}

function dayAfter(date: string): string {
  const [year, month, day] = partsOf(date);
  return [dateOf(year, month, day + 1), dateOf(year, month + 1, 1), dateOf(year + 1, 1, 1)].find(
    isCalendarDate,
  )!;
}

/** A number that sorts as the end does. A decimal is scaled to `decimals`. */
function placeOf(name: TypeName, end: Stored, decimals: number): number | bigint {
  if (typeof end !== 'string') {
    if (!name.startsWith('timestamp') || end === Infinity || end === -Infinity) return end as number | bigint;
    return BigInt(millisecondsOf(end as Instant)) * 1000n + BigInt(microsecondsOf(end as Instant));
  }
  if (end === 'NaN') throw new BadValue('cannot have NaN as an end; use null for no bound');
  if (/infinity$/i.test(end)) return end.startsWith('-') ? -Infinity : Infinity;
  if (name === 'date') return partsOf(end).reduce((place, part) => place * 100 + part);
  const [whole, fraction = ''] = end.split('.');
  return BigInt(whole + fraction.padEnd(decimals, '0'));
}

/** Negative if `a` comes before `b`, and 0 if they are equal. */
export function compareEnds(name: TypeName, a: Stored, b: Stored): number {
  const decimals = name === 'numeric' ? Math.max((a as string).length, (b as string).length) : 0;
  const [first, second] = [placeOf(name, a, decimals), placeOf(name, b, decimals)];
  return first < second ? -1 : first > second ? 1 : 0;
}

/** Gives nothing where there is no next value: for a continuous type, and for an infinite date. */
export function endAfter(name: TypeName, end: Stored): Stored | undefined {
  if (name === 'date') return DAY.test(end as string) ? dayAfter(end as string) : undefined;
  if (name !== 'integer' && name !== 'bigint') return undefined;
  if (end === GREATEST[name])
    throw new BadValue(`would be stored with an end past the greatest ${name}; use null for no bound`);
  return typeof end === 'bigint' ? end + 1n : (end as number) + 1;
}
