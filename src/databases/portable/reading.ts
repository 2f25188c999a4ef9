import { isUtf8 } from 'node:buffer';
import { quote } from '../../errors.js';
import { isCalendarDate } from '../../mapping/codecs/time.js';
import { DriverFailure } from '../../sql/driver.js';
import { type Instant, instantOf } from '../../sql/instant.js';
import type { SqlType, Stored, TypeName } from '../../sql/types.js';
import { isBytes } from '../../util/built-ins.js';
import { formatDecimal, parseDecimal, readDecimal, sortKeyOf } from './decimals.js';
import { jsonArrayItems } from './json-arrays.js';

// A column that someone else made may hold anything. Each value is read as what it means, or refused as what it is.

/** What a driver takes and gives. */
export type Native = string | number | bigint | boolean | Uint8Array | null;
type Scalar = string | number | bigint | boolean;

/** The bytes of a BIT column, which are a number where other bytes are text. */
export class Bits extends Uint8Array {}

const DECIMAL = /^-?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?$/i;
const NOT_FINITE = /^(?:NaN|-?Infinity)$/;
const TIMESTAMP =
  /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d(?::\d\d)?)(?:\.(\d+))?)?(?: ?(?:Z|UTC|([+-]\d\d)(?::?(\d\d))?(?: UTC)?))?$/;
const TIME = /^(-?\d{2,3}:\d\d)(:\d\d)?(\.\d+)?$/;
const UUID_LENGTH = 36;
const SHOWN_BYTES = 16;

/** As databases without a boolean type have been given them. */
export const BOOLEAN_WORDS: ReadonlyMap<string, boolean> = new Map([
  ['t', true],
  ['true', true],
  ['f', false],
  ['false', false],
]);

function hexOf(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('hex');
}

function show(native: Scalar | Uint8Array): string {
  if (typeof native === 'string') return quote(native);
  if (!isBytes(native)) return `the number ${native}`;
  const start = hexOf(native.subarray(0, SHOWN_BYTES)) + (native.length > SHOWN_BYTES ? '…' : '');
  return `the ${native instanceof Bits ? 'BIT value' : 'bytes'} 0x${start}`;
}

/** `problem` goes on from "…, which", and ends in the remedy. */
export function unreadable(native: Scalar | Uint8Array, type: SqlType, problem: string): DriverFailure {
  return new DriverFailure({
    kind: 'unreadable',
    type,
    message: `holds a value, which ${problem}`,
    messageWithValue: `holds ${show(native)}, which ${problem}`,
  });
}

function notA(what: string, value: Scalar, type: SqlType): DriverFailure {
  return unreadable(value, type, `is no ${what}; correct the row, or map the column as 'text'`);
}

export function notBoolean(value: Scalar, type: SqlType): DriverFailure {
  const remedy = "map the column with a custom type that converts the column's own values";
  return unreadable(value, type, `is not how this database stores a boolean; ${remedy}`);
}

export function notBytes(value: Scalar, type: SqlType): DriverFailure {
  return unreadable(value, type, "is not stored as bytes; map the column as 'text'");
}

export function binaryUuid(bytes: Scalar | Uint8Array, type: SqlType): DriverFailure {
  return unreadable(bytes, type, "is a binary UUID; map the column with a custom type over 'bytea'");
}

function readNumber(value: Scalar, type: SqlType): number {
  const number = Number(value);
  if (typeof value === 'number' || typeof value === 'boolean') return number;
  if (typeof value === 'string' && !DECIMAL.test(value)) {
    if (NOT_FINITE.test(value) && (type.name === 'double' || type.name === 'real')) return number;
    throw notA('number', value, type);
  }
  if (Math.abs(number) <= Number.MAX_SAFE_INTEGER || !/^-?\d+(?:\.0*)?$/.test(String(value))) return number;
  // A large double is stored as its exact value, or as its shortest decimal.
  const spellings = Number.isFinite(number) ? [BigInt(number), String(number)] : [];
  if (spellings.some((each) => sortKeyOf(each) === sortKeyOf(value))) return number;
  throw unreadable(value, type, "a number cannot hold exactly; map the column as 'bigint' or 'numeric'");
}

function readBigint(value: Scalar, type: SqlType): bigint {
  if (typeof value === 'bigint') return value;
  if (Number.isInteger(value) || /^-?\d+$/.test(String(value))) return BigInt(value);
  if (!DECIMAL.test(String(value))) throw notA('number', value, type);
  const [whole, fraction = ''] = formatDecimal(parseDecimal(String(value))).split('.');
  if (/[1-9]/.test(fraction))
    throw unreadable(value, type, "is no whole number; map the column as 'numeric'");
  return BigInt(whole);
}

function readNumeric(value: Scalar, type: SqlType): string {
  if (DECIMAL.test(String(value))) return readDecimal(value as string | number | bigint, type);
  if (NOT_FINITE.test(String(value))) return String(value);
  throw notA('decimal', value, type);
}

function readBoolean(value: Scalar, type: SqlType): boolean {
  if (typeof value !== 'string' || DECIMAL.test(value)) return Number(value) !== 0;
  const word = BOOLEAN_WORDS.get(value.toLowerCase());
  if (word === undefined) throw notBoolean(value, type);
  return word;
}

function notATime(value: Scalar, type: SqlType): DriverFailure {
  const text = String(value);
  if (DECIMAL.test(text)) {
    const remedy = "map the column with a custom type over 'bigint' or 'double'";
    return unreadable(value, type, `may count seconds, milliseconds or days; ${remedy}`);
  }
  if (!/^\d{4}-\d\d-\d\d/.test(text) || isCalendarDate(text.slice(0, 10)))
    return notA('time in a known spelling, such as 2025-01-31 12:00:00', value, type);
  const what = /^0000|-00/.test(text.slice(0, 10)) ? 'a zero date' : 'no day of the calendar';
  return unreadable(value, type, `is ${what}; set it to NULL or to a real day, or map the column as 'text'`);
}

/** A time without a zone is in UTC. */
function readTimestamp(value: Scalar, type: SqlType): Instant {
  const match = TIMESTAMP.exec(String(value));
  if (!match) throw notATime(value, type);
  const [, day, time = '00:00', fraction = '', zoneHours = '+00', zoneMinutes = '00'] = match;
  const seconds = Date.parse(`${day}T${time}${zoneHours}:${zoneMinutes}`);
  // `Date.parse` takes year 0, and moves 30 February into March.
  const isSuspect = day.startsWith('0000') || day.slice(8) > '28';
  if (Number.isNaN(seconds) || (isSuspect && !isCalendarDate(day))) throw notATime(value, type);
  const microseconds = Number(fraction.padEnd(6, '0').slice(0, 6));
  return instantOf(seconds + Math.floor(microseconds / 1000), microseconds % 1000);
}

function readDate(value: Scalar, type: SqlType): string {
  const text = String(value);
  if (isCalendarDate(text)) return text;
  const day = text.slice(0, 10);
  const instant = readTimestamp(value, type);
  if (instant === Date.parse(day)) return day;
  throw unreadable(value, type, "has a time of day that a date would drop; map the column as 'timestamp'");
}

function readTime(value: Scalar, type: SqlType): string {
  const match = TIME.exec(String(value));
  if (!match) throw notA('time of day', value, type);
  const [, minutes, seconds = ':00', fraction = ''] = match;
  return minutes + seconds + fraction.slice(0, 7).replace(/\.?0*$/, '');
}

function readUuid(value: Scalar, type: SqlType): string {
  if (typeof value === 'string' && value.length === UUID_LENGTH) return value;
  throw notA('UUID in groups of 8-4-4-4-12 digits', value, type);
}

const READERS: Partial<Record<TypeName, (value: Scalar, type: SqlType) => Stored>> = {
  smallint: readNumber,
  integer: readNumber,
  real: readNumber,
  double: readNumber,
  bigint: readBigint,
  numeric: readNumeric,
  boolean: readBoolean,
  timestamp: readTimestamp,
  timestamptz: readTimestamp,
  date: readDate,
  time: readTime,
  uuid: readUuid,
};

function scalarOf(bytes: Uint8Array, type: SqlType): Scalar {
  if (bytes instanceof Bits) {
    if (READERS[type.name]) return BigInt(`0x0${hexOf(bytes)}`);
    throw unreadable(bytes, type, "is no text; map the column as 'boolean', 'bigint' or 'bytea'");
  }
  if (type.name === 'uuid' && bytes.length === 16) throw binaryUuid(bytes, type);
  if (!isUtf8(bytes)) throw unreadable(bytes, type, "is not UTF-8; map the column as 'bytea'");
  return Buffer.from(bytes).toString();
}

function readKeys(value: Scalar, type: SqlType): Stored {
  const items = jsonArrayItems(String(value), type);
  if (!items) throw unreadable(value, type, `is no JSON array of ${type.name} keys; correct the row`);
  const read = READERS[type.name];
  return read ? items.map((item) => (item === null ? null : read(item, type))) : items;
}

/** Throws an `unreadable` failure for a value that the type cannot show. */
export function fromNative(native: Native, type: SqlType): Stored {
  if (native === null) return null;
  if (type.name === 'bytea') return isBytes(native) ? hexOf(native) : String(native);
  const value = isBytes(native) ? scalarOf(native, type) : native;
  const read = type.array ? readKeys : READERS[type.name];
  return read ? read(value, type) : String(value);
}

/** For a database that has a type for bytes, where text or a number is not their hex digits. */
export function fromTypedNative(native: Native, type: SqlType): Stored {
  if (type.name === 'bytea' && native !== null && !isBytes(native)) throw notBytes(native, type);
  return fromNative(native, type);
}

/** The type that some values evidently have. */
export function evidentType(values: readonly Native[]): SqlType {
  const present = values.filter((value) => value !== null);
  if (present.every((value) => typeof value === 'bigint')) return { name: 'bigint' };
  if (present.every((value) => typeof value === 'number' || typeof value === 'bigint'))
    return { name: 'double' };
  return { name: isBytes(present[0]) ? 'bytea' : 'text' };
}
