import { CriteriaError, type UnsupportedError } from '../../errors.js';
import { blameValue } from '../../errors/refusals.js';
import { BadValue, decodeWith, encodeToFit } from '../../mapping/codecs/codec.js';
import { codecFor } from '../../mapping/codecs/index.js';
import { unsupported } from '../../sql/dialect.js';
import { DriverFailure } from '../../sql/driver.js';
import { type Instant, microsecondsOf, millisecondsOf } from '../../sql/instant.js';
import type { SqlType, Stored, TypeName } from '../../sql/types.js';
import { isBytes, isDate } from '../../util/built-ins.js';
import { roundDecimal } from './decimals.js';
import { jsonArrayText } from './json-arrays.js';
import { fromNative, type Native } from './reading.js';

export { fromNative, type Native };

/** In UTC and without trailing zeros, which sorts as text and is how `current_timestamp` spells a whole second. */
export function timestampText(instant: Instant): string {
  const text = new Date(millisecondsOf(instant)).toISOString();
  return `${text.slice(0, -1).replace('T', ' ')}${String(microsecondsOf(instant)).padStart(3, '0')}`.replace(
    /\.?0*$/,
    '',
  );
}

/** For a value that is right for its type, and that this database cannot hold. */
export function unsupportedValue(database: string, what: string): UnsupportedError {
  return blameValue(unsupported(database, what), { isWrite: true, properties: [] });
}

/** A value as these databases take it. It refuses those that only PostgreSQL holds. */
export function toNative(database: string, stored: Stored, { name, array }: SqlType): Native {
  if (stored === null) return null;
  if (array) return jsonArrayText(stored as Stored[]);
  if (name === 'bytea') return Buffer.from(stored as string, 'hex');
  const isTimestamp = name === 'timestamp' || name === 'timestamptz';
  const native = isTimestamp ? timestampText(stored as Instant) : (stored as Native);
  if ((isTimestamp || name === 'date') && !/^(?!0000)\d{4}-[\d :.-]+$/.test(native as string))
    throw unsupportedValue(database, 'dates outside the years 1 to 9999');
  if (['real', 'double', 'numeric'].includes(name) && /^(?:NaN|-?Infinity)$/.test(String(native)))
    throw unsupportedValue(database, 'NaN or infinite numbers');
  return native;
}

/** A value that the database computed, as a column of this type holds it. Like PostgreSQL, it rounds numbers and refuses the rest. */
export function fitted(database: string, native: Native, type: SqlType): Native {
  if (native === null) return null;
  const rounds = typeof native === 'number' && type.name.includes('int');
  const given = rounds ? Math.sign(native) * Math.round(Math.abs(native)) + 0 : native;
  const codec = codecFor(type);
  try {
    if (given === '' && !['text', 'varchar', 'enum'].includes(type.name)) throw new BadValue('is empty');
    const read = fromNative(given, type);
    const stored = type.name === 'numeric' ? roundDecimal(read as string, type) : read;
    return toNative(database, encodeToFit(codec, decodeWith(codec, stored)), type);
  } catch (cause) {
    throw new DriverFailure({
      kind: 'other',
      message: `a value for a ${type.name} column ${(cause as Error).message}`,
      isBadValue: true,
    });
  }
}

function evidentTypeName(value: unknown): TypeName {
  if (value === null || typeof value === 'string') return 'text';
  if (typeof value === 'number' && !Number.isSafeInteger(value)) return 'double';
  if (typeof value === 'number' || typeof value === 'bigint') return 'bigint';
  if (Array.isArray(value)) throw new BadValue('is an array, which only PostgreSQL takes; use sql.join()');
  if (typeof value === 'boolean') return 'boolean';
  if (isDate(value)) return 'timestamptz';
  return isBytes(value) ? 'bytea' : 'json';
}

/** A value from an `sql` template, with the type that it evidently has. */
export function typed(value: unknown): [Stored, SqlType] {
  try {
    const type = { name: evidentTypeName(value) };
    return [value === null ? null : codecFor(type).encode(value), type];
  } catch (error) {
    throw error instanceof BadValue
      ? new CriteriaError(`A value in an sql template ${error.message}.`)
      : error;
  }
}
