import { CriteriaError } from '../../errors.js';
import { BadValue, decodeWith, encodeToFit } from '../../mapping/codecs/codec.js';
import { codecFor } from '../../mapping/codecs/index.js';
import { unsupported } from '../../sql/dialect.js';
import { DriverFailure } from '../../sql/driver.js';
import { type Instant, instantOf, microsecondsOf, millisecondsOf } from '../../sql/instant.js';
import type { SqlType, Stored, TypeName } from '../../sql/types.js';
import { readDecimal } from './decimals.js';

/** What a driver takes and gives. */
export type Native = string | number | bigint | boolean | Uint8Array | null;

const TIMESTAMP = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d(?::\d\d)?)(?:\.(\d+))?)?(Z|[+-]\d\d:\d\d)?$/;

/** In UTC and without trailing zeros, which sorts as text and is how `current_timestamp` spells a whole second. */
export function timestampText(instant: Instant): string {
  const text = new Date(millisecondsOf(instant)).toISOString();
  return `${text.slice(0, -1).replace('T', ' ')}${String(microsecondsOf(instant)).padStart(3, '0')}`.replace(
    /\.?0*$/,
    '',
  );
}

function readTimestamp(text: string): Stored {
  const match = TIMESTAMP.exec(text);
  if (!match) return text;
  const [, day, time = '00:00', fraction = '', zone = 'Z'] = match;
  const microseconds = Number(fraction.padEnd(6, '0').slice(0, 6));
  return instantOf(
    Date.parse(`${day}T${time}${zone}`) + Math.floor(microseconds / 1000),
    microseconds % 1000,
  );
}

/** A value as these databases take it. It refuses those that only PostgreSQL holds. */
export function toNative(database: string, stored: Stored, { name }: SqlType): Native {
  if (stored === null) return null;
  if (name === 'bytea') return Buffer.from(stored as string, 'hex');
  const isTimestamp = name === 'timestamp' || name === 'timestamptz';
  const native = isTimestamp ? timestampText(stored as Instant) : (stored as Native);
  if ((isTimestamp || name === 'date') && !/^(?!0000)\d{4}-[\d :.-]+$/.test(native as string))
    throw unsupported(database, 'dates outside the years 1 to 9999');
  if (['real', 'double', 'numeric'].includes(name) && /^(?:NaN|-?Infinity)$/.test(String(native)))
    throw unsupported(database, 'NaN or infinite numbers');
  return native;
}

export function fromNative(native: Native, type: SqlType): Stored {
  if (native === null) return null;
  if (type.name === 'bytea')
    return native instanceof Uint8Array ? Buffer.from(native).toString('hex') : String(native);
  const value = native instanceof Uint8Array ? Buffer.from(native).toString() : native;
  switch (type.name) {
    case 'smallint':
    case 'integer':
    case 'real':
    case 'double':
      return Number(value);
    case 'boolean':
      return Number(value) !== 0;
    case 'bigint':
      return /^-?\d+$/.test(String(value)) ? BigInt(value) : String(value);
    case 'numeric':
      return /^-?[\d.]+(?:e[+-]?\d+)?$/.test(String(value))
        ? readDecimal(value as string, type)
        : String(value);
    case 'timestamp':
    case 'timestamptz':
      return readTimestamp(String(value));
    case 'time':
      return String(value).replace(/(?<=:\d\d)\.0*$|(?<=\.\d*[1-9])0+$/, '');
    default:
      return String(value);
  }
}

/** A value that the database computed, as a column of this type holds it. Like PostgreSQL, it rounds numbers and refuses the rest. */
export function fitted(database: string, native: Native, type: SqlType): Native {
  if (native === null) return null;
  const rounds = typeof native === 'number' && type.name.includes('int');
  const given = rounds ? Math.sign(native) * Math.round(Math.abs(native)) + 0 : native;
  const codec = codecFor(type);
  try {
    if (given === '' && !['text', 'varchar', 'enum'].includes(type.name)) throw new BadValue('is empty');
    return toNative(database, encodeToFit(codec, decodeWith(codec, fromNative(given, type))), type);
  } catch (cause) {
    throw new DriverFailure({
      kind: 'other',
      message: `a value for a ${type.name} column ${(cause as Error).message}`,
      cause,
    });
  }
}

/** A value from an `sql` template, with the type that it evidently has. */
export function typed(value: unknown): [Stored, SqlType] {
  const as = (name: TypeName): [Stored, SqlType] => [
    value === null ? null : codecFor({ name }).encode(value),
    { name },
  ];
  try {
    if (value === null || typeof value === 'string') return as('text');
    if (typeof value === 'number' && !Number.isSafeInteger(value)) return as('double');
    if (typeof value === 'number' || typeof value === 'bigint') return as('bigint');
    if (Array.isArray(value)) throw new BadValue('is an array, which only PostgreSQL takes; use sql.join()');
    return as(
      typeof value === 'boolean'
        ? 'boolean'
        : value instanceof Date
          ? 'timestamptz'
          : value instanceof Uint8Array
            ? 'bytea'
            : 'json',
    );
  } catch (error) {
    throw error instanceof BadValue
      ? new CriteriaError(`A value in an sql template ${error.message}.`)
      : error;
  }
}
