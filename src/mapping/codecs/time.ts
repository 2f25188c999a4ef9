import { quote } from '../../errors.js';
import {
  fromDate,
  type Instant,
  instantOf,
  microsecondsOf,
  millisecondsOf,
  toDate,
} from '../../sql/instant.js';
import { isDate } from '../../util/built-ins.js';
import { badStored, BadValue, type Codec, expected, sameInAnySpelling, strictlySame } from './codec.js';
import { encodeText } from './text.js';

const FIRST_TIMESTAMP = Date.UTC(-4713, 10, 24);
const ISO_INSTANT = /^(\d{4}-\d\d-\d\d)(?:T\d\d:\d\d(?::\d\d(?:\.(\d{1,9}))?)?(?:Z|[+-]\d\d:\d\d))?$/;

export function isCalendarDate(text: string): boolean {
  const match = /^(\d{4,7})-(\d\d)-(\d\d)( BC)?$/.exec(text);
  if (!match) return false;
  const [count, month, day] = match.slice(1, 4).map(Number);
  const year = match[4] ? 1 - count : count;
  const leap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const days = [31, leap ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month - 1] ?? 0;
  return count > 0 && day >= 1 && day <= days;
}

function checkDecimals(microseconds: number, precision: number): void {
  if (microseconds % 10 ** (6 - precision) !== 0) {
    throw new BadValue(`is finer than the column's ${precision} decimals of a second; round it first`);
  }
}

export function timestampCodec(precision: number | undefined): Codec {
  const codec: Codec = {
    encode(value) {
      if (!isDate(value)) throw expected('a Date', value);
      const instant = fromDate(value);
      if (Number.isNaN(instant)) throw new BadValue('is an invalid Date');
      if (instant < FIRST_TIMESTAMP && typeof instant === 'number' && instant !== -Infinity) {
        throw new BadValue('lies before 4713 BC, where timestamps begin');
      }
      return instant;
    },
    decode(stored) {
      if (typeof stored === 'string') {
        throw badStored(
          quote(stored),
          'which shows that the column has another type than its mapping; check timestamp against timestamptz and date',
        );
      }
      const date = toDate(stored as Instant);
      if (Number.isNaN(date.getTime())) throw new BadValue('holds a time past the last that a Date can show');
      return date;
    },
    same(value, stored) {
      if (!isDate(value)) return false;
      // A copy that lost the microseconds, say through JSON, is no reason to drop them from the row.
      const instant = fromDate(value);
      return instant === stored || instant === millisecondsOf(stored as Instant);
    },
    parse(text) {
      const match = ISO_INSTANT.exec(text);
      const digits = (match?.[2] ?? '').padEnd(6, '0');
      const milliseconds =
        match && isCalendarDate(match[1]) && !/[1-9]/.test(digits.slice(6)) ? Date.parse(text) : NaN;
      if (!Number.isNaN(milliseconds)) return toDate(instantOf(milliseconds, Number(digits.slice(3, 6))));
      throw new BadValue("must be a day or a time with its zone, as in '2025-03-04T10:00:00Z'");
    },
    mutable: true,
  };
  if (precision === undefined) return codec;
  return {
    ...codec,
    checkFit(stored) {
      const instant = stored as Instant;
      if (instant === Infinity || instant === -Infinity) return;
      checkDecimals((millisecondsOf(instant) % 1000) * 1000 + microsecondsOf(instant), precision);
    },
  };
}

export const dateCodec: Codec = {
  encode(value) {
    if (typeof value !== 'string') throw expected("a day as 'YYYY-MM-DD'", value);
    if (isCalendarDate(value) || value === 'infinity' || value === '-infinity') return value;
    throw new BadValue("must be a day of the calendar, as 'YYYY-MM-DD'");
  },
  same: strictlySame,
};

const TIME = /^(?:((?:[01]\d|2[0-3]):[0-5]\d)(?:(:[0-5]\d)(\.\d{1,6})?)?|24:00(?::00)?)$/;

function encodeTime(value: unknown): string {
  if (typeof value !== 'string') throw expected("a time as 'HH:MM:SS'", value);
  const match = TIME.exec(value);
  if (!match) throw new BadValue("must be a time of day, as 'HH:MM:SS' with up to six decimals");
  return (match[1] ?? '24:00') + (match[2] ?? ':00') + (match[3] ?? '').replace(/\.?0*$/, '');
}

export function timeCodec(precision: number | undefined): Codec {
  return {
    encode: encodeTime,
    same: sameInAnySpelling(encodeTime),
    checkFit: (stored) => checkDecimals(Number((stored as string).slice(9).padEnd(6, '0')), precision ?? 6),
  };
}

export const intervalCodec: Codec = {
  encode: encodeText,
  same: strictlySame,
  checkFit(stored) {
    if (/\.\d{6}0*[1-9]/.test(stored as string)) {
      throw new BadValue('has more than six decimals, which an interval would round');
    }
  },
};
