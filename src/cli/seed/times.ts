import { invalidOptions, quote } from '../../errors.js';
import { BadValue } from '../../mapping/codecs/codec.js';

export type DateOrder = 'dmy' | 'mdy';

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const YEAR_FIRST = /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)/;
const YEAR_LAST = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})(?!\d)/;
const BY_NAME = /^(?:(\d\d?)[ -]([a-z]{3,9})|([a-z]{3,9})\.? (\d\d?)),?[ -](\d{4})(?!\d)/i;
const CLOCK = /^(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([ap]m)?\s*(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$/i;
const HOUR = 3_600_000;

const two = (digits: string | number): string => String(digits).padStart(2, '0');

/** The one order that a date can be read in, if it rules out the other. */
export function orderShownBy(text: string): DateOrder | undefined {
  const match = YEAR_LAST.exec(text);
  return match && Number(match[1]) > 12 ? 'dmy' : match && Number(match[3]) > 12 ? 'mdy' : undefined;
}

/** Splits a text into its day, as `YYYY-MM-DD`, and what follows that. */
export function readDay(text: string, known: DateOrder | undefined): [day: string, rest: string] {
  const result = (
    match: RegExpExecArray,
    year: string,
    month: string | number,
    day: string,
  ): [string, string] => [
    `${year}-${two(month)}-${two(day)}`,
    text.slice(match[0].length).replace(/^(?:T|,?\s+)/i, ''),
  ];
  let match = YEAR_FIRST.exec(text);
  if (match) return result(match, match[1], match[2], match[3]);
  if ((match = BY_NAME.exec(text)))
    return result(
      match,
      match[5],
      MONTHS.indexOf((match[2] ?? match[3]).slice(0, 3).toLowerCase()) + 1,
      match[1] ?? match[4],
    );
  if (!(match = YEAR_LAST.exec(text)))
    throw new BadValue('is no date with a year of four digits; write it like 2025-03-04');
  const [, first, separator, second, year] = match;
  // No country writes the month first with dots.
  const order = known ?? (separator === '.' || Number(first) === Number(second) ? 'dmy' : undefined);
  if (!order)
    throw new BadValue(
      'can be read day first or month first; settle it with --date-order dmy or --date-order mdy',
    );
  return order === 'dmy' ? result(match, year, second, first) : result(match, year, first, second);
}

/** A time of day as `HH:MM:SS`, and its zone as ISO 8601 has it. */
export function readClock(text: string): [time: string, zone: string | undefined] {
  const match = CLOCK.exec(text);
  if (!match || (match[5] && Number(match[1]) > 12))
    throw new BadValue('has no time of day that can be read; write it like 14:30:00');
  const [, hours, minutes, seconds = '00', fraction, half, zone] = match;
  const hour = half ? (Number(hours) % 12) + (half.toLowerCase() === 'pm' ? 12 : 0) : hours;
  const offset =
    zone && (/^[+-]/.test(zone) ? `${zone.slice(0, 3)}:${zone.length > 3 ? zone.slice(-2) : '00'}` : 'Z');
  return [`${two(hour)}:${minutes}:${seconds}${fraction ? `.${fraction}` : ''}`, offset];
}

/** What gives the offset of a zone at a local time, as `+01:00`. */
export function offsetsOf(timeZone: string): (local: string) => string {
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  } catch {
    throw invalidOptions(`There is no time zone ${quote(timeZone)}. Name one like UTC or Europe/Oslo.`);
  }
  const offsetAt = (time: number): string => /[+-]\d\d:\d\d/.exec(format.format(time))?.[0] ?? '+00:00';
  return (local) => {
    const asUtc = Date.parse(`${local}Z`);
    if (Number.isNaN(asUtc)) return 'Z';
    const nearby = new Set([offsetAt(asUtc - 24 * HOUR), offsetAt(asUtc + 24 * HOUR)]);
    const fitting = [...nearby].filter((offset) => offsetAt(Date.parse(local + offset)) === offset);
    if (fitting.length === 1) return fitting[0];
    throw new BadValue(
      `${fitting.length === 0 ? 'is skipped' : 'comes twice'} in ${timeZone}, as the clocks change; write its offset after it, like +01:00`,
    );
  };
}
