import { type Instant, instantOf, microsecondsOf, millisecondsOf } from '../../sql/instant.js';

const TIMESTAMP =
  /^(\d{4,6})-(\d\d)-(\d\d) (\d\d):(\d\d):(\d\d)(?:\.(\d{1,6}))?(?:([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?)?( BC)?$/;
const DAY = 86_400_000;
const DAYS_IN_400_YEARS = 146_097;

/** `Date.UTC` reads years below 100 as 19xx and stops at 275760; the calendar repeats every 400 years. */
function startOfDay(year: number, month: number, day: number): number {
  const cycles = Math.floor((year - 2000) / 400);
  return Date.UTC(year - cycles * 400, month - 1, day) + cycles * DAYS_IN_400_YEARS * DAY;
}

function twoDigits(text: string, at: number): number {
  return (text.charCodeAt(at) - 48) * 10 + text.charCodeAt(at + 1) - 48;
}

/** Days since 1970, counting years from March so that a leap day comes last. */
function dayNumber(year: number, month: number, day: number): number {
  const years = month > 2 ? year : year - 1;
  const leapDays = (years >> 2) - ((years / 100) | 0) + ((years / 400) | 0);
  return years * 365 + leapDays + (((153 * (month > 2 ? month - 3 : month + 9) + 2) / 5) | 0) + day - 719_469;
}

const USUAL = {
  zoned: /^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d{1,6})?[+-]\d\d$/,
  plain: /^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d{1,6})?$/,
};

/** A year of four digits, in a zone of whole hours: most timestamps, read without cutting them into strings. */
function parseUsual(text: string, zoned: boolean): Instant {
  const end = zoned ? text.length - 3 : text.length;
  let microseconds = 0;
  for (let at = 20; at < 26; at++)
    microseconds = microseconds * 10 + (at < end ? text.charCodeAt(at) - 48 : 0);
  const zone = zoned ? twoDigits(text, end + 1) * (text[end] === '-' ? -1 : 1) : 0;
  const day = dayNumber(
    twoDigits(text, 0) * 100 + twoDigits(text, 2),
    twoDigits(text, 5),
    twoDigits(text, 8),
  );
  const seconds = ((twoDigits(text, 11) - zone) * 60 + twoDigits(text, 14)) * 60 + twoDigits(text, 17);
  return instantOf(day * DAY + seconds * 1000 + ((microseconds / 1000) | 0), microseconds % 1000);
}

/** Reads the ISO date style. Text of another shape, or without the expected zone, is handed back as it is. */
export function parseTimestamp(text: string, zoned: boolean): Instant | string {
  if ((zoned ? USUAL.zoned : USUAL.plain).test(text)) return parseUsual(text, zoned);
  const match = TIMESTAMP.exec(text);
  if (!match) return text === 'infinity' ? Infinity : text === '-infinity' ? -Infinity : text;
  const [
    ,
    year,
    month,
    day,
    hour,
    minute,
    second,
    fraction = '',
    sign,
    zoneHour,
    zoneMinute,
    zoneSecond,
    era,
  ] = match;
  if (zoned !== (sign !== undefined)) return text;
  const seconds = (h = '0', m = '0', s = '0'): number => Number(h) * 3600 + Number(m) * 60 + Number(s);
  const offset = (sign === '-' ? -1 : 1) * seconds(zoneHour, zoneMinute, zoneSecond);
  const microseconds = Number(fraction.padEnd(6, '0'));
  const midnight = startOfDay(era ? 1 - Number(year) : Number(year), Number(month), Number(day));
  const milliseconds =
    midnight + (seconds(hour, minute, second) - offset) * 1000 + Math.floor(microseconds / 1000);
  return instantOf(milliseconds, microseconds % 1000);
}

const calendar = new Date(0);
const [DASH, COLON, POINT, T, Z] = Buffer.from('-:.TZ');

function digit(number: number, place: number): number {
  return 48 + (((number / place) | 0) % 10);
}

/** Always in UTC. A `timestamp` column ignores the zone, and so stores the time of day in UTC. */
export function formatTimestamp(instant: Instant): string {
  if (instant === Infinity) return 'infinity';
  if (instant === -Infinity) return '-infinity';
  const milliseconds = calendar.setTime(millisecondsOf(instant));
  const signedYear = calendar.getUTCFullYear();
  const year = signedYear > 0 ? signedYear : 1 - signedYear;
  const [month, day] = [calendar.getUTCMonth() + 1, calendar.getUTCDate()];
  const time = (milliseconds - Math.floor(milliseconds / DAY) * DAY) | 0;
  const minute = ((time / 60_000) | 0) % 60;
  const micro = (time % 60_000) * 1000 + microsecondsOf(instant);
  // One flat string: `toISOString` and joining pieces each take several times as long.
  // prettier-ignore
  const text = String.fromCharCode(
  digit(year, 1000), digit(year, 100), digit(year, 10), digit(year, 1), DASH,
  digit(month, 10), digit(month, 1), DASH, digit(day, 10), digit(day, 1), T,
  digit(time, 36_000_000), digit(time, 3_600_000), COLON, digit(minute, 10), digit(minute, 1), COLON,
  digit(micro, 1e7), digit(micro, 1e6), POINT,
  digit(micro, 1e5), digit(micro, 1e4), digit(micro, 1e3), digit(micro, 100), digit(micro, 10), digit(micro, 1), Z,
);
  return `${year > 9999 ? Math.floor(year / 10_000) : ''}${text}${signedYear > 0 ? '' : ' BC'}`;
}
