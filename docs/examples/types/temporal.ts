import type { CustomType } from 'sluice-orm';
import { Temporal } from 'temporal-polyfill';

function checkMicroseconds(nanoseconds: number | bigint): void {
  if (Number(nanoseconds) !== 0) throw new Error('the column holds no nanoseconds; round it first');
}

const plainDate: CustomType<Temporal.PlainDate, string> = {
  type: 'date',
  toDatabase: (date) => date.toString(),
  fromDatabase: (text) => Temporal.PlainDate.from(text),
};

// As text, since a Date does not show its microseconds.
const instant: CustomType<Temporal.Instant, string> = {
  type: 'text',
  databaseType: 'timestamptz',
  toDatabase(time) {
    checkMicroseconds(time.epochNanoseconds % 1000n);
    return time.toString();
  },
  fromDatabase: (text) => Temporal.Instant.from(text),
};

const plainDateTime: CustomType<Temporal.PlainDateTime, string> = {
  type: 'text',
  databaseType: 'timestamp',
  toDatabase(time) {
    checkMicroseconds(time.nanosecond);
    return time.toString();
  },
  fromDatabase: (text) => Temporal.PlainDateTime.from(text),
};

const UNITS = ['years', 'months', 'weeks', 'days', 'hours', 'minutes', 'seconds'] as const;

const duration: CustomType<Temporal.Duration, string> = {
  type: 'interval',
  toDatabase(span) {
    checkMicroseconds(span.nanoseconds);
    const parts = UNITS.map((unit) => `${span[unit]} ${unit}`);
    return `${parts.join(' ')} ${span.milliseconds} milliseconds ${span.microseconds} microseconds`;
  },
  // From text such as '1 year 2 mons 3 days 04:05:06.5'.
  fromDatabase(text) {
    const count = (unit: string) => Number(new RegExp(`(-?\\d+) ${unit}`).exec(text)?.[1] ?? 0);
    const [, sign = '', h = 0, m = 0, s = 0] = /(-?)(\d+):(\d+):([\d.]+)/.exec(text) ?? [];
    const time = Temporal.Duration.from(`${sign}PT${h}H${m}M${s}S`);
    return time.with({ years: count('year'), months: count('mon'), days: count('day') });
  },
};

export { duration, instant, plainDate, plainDateTime };
