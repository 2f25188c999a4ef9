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

/** Reads the ISO date style. Text of another shape, or without the expected zone, is handed back as it is. */
export function parseTimestamp(text: string, zoned: boolean): Instant | string {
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

/** Always in UTC. A `timestamp` column ignores the zone, and so stores the time of day in UTC. */
export function formatTimestamp(instant: Instant): string {
  if (instant === Infinity) return 'infinity';
  if (instant === -Infinity) return '-infinity';
  const date = new Date(millisecondsOf(instant));
  const microseconds = microsecondsOf(instant);
  const year = date.getUTCFullYear();
  const afterYear = date.toISOString().slice(-20, -1);
  const extra = microseconds === 0 ? '' : String(microseconds).padStart(3, '0');
  return `${String(year > 0 ? year : 1 - year).padStart(4, '0')}${afterYear}${extra}Z${year > 0 ? '' : ' BC'}`;
}
