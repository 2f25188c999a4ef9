import { quote } from '../../errors.js';
import { type Instant, instantOf, microsecondsOf, millisecondsOf } from '../../sql/instant.js';
import type { SqlType, Stored, TypeName } from '../../sql/types.js';
import { base64ToHex, hexToBase64 } from '../../util/bytes.js';
import { exactNumberOf, parseExactly, spellExactly, withoutExponent } from '../../util/exact-json.js';
import { badStored, BadValue } from '../codecs/codec.js';
import { numericCodec } from '../codecs/numbers.js';
import { uuidCodec } from '../codecs/text.js';
import { dateCodec, isCalendarDate, timeCodec } from '../codecs/time.js';

// How each type's values stand in a document. What `toPart` writes is a stored format, and never changes.

const NUMBER = /^[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?$/i;
const NOT_FINITE = /^(?:NaN|-?Infinity)$/;
const INSTANT =
  /^(\d{4,6})(-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?)(?:\.(\d+))? ?(?:Z|([+-]\d\d)(?::?(\d\d))?)?)?( BC)?$/;
const MIDNIGHT = /[T ]00:00(?::00(?:\.0+)?)?Z?$/;
const TRUTHS = new Map([
  ['true', true],
  ['false', false],
  ['1', true],
  ['0', false],
]);
const TIME = timeCodec(undefined);

/** Always with six decimals, so that usual times sort as text. Others are spelt as PostgreSQL reads them. */
function spellInstant(instant: Instant): string {
  if (instant === Infinity || instant === -Infinity) return String(instant).toLowerCase();
  const date = new Date(millisecondsOf(instant));
  const year = date.getUTCFullYear();
  const rest = date.toISOString().slice(-20, -1) + String(microsecondsOf(instant)).padStart(3, '0');
  return `${String(year > 0 ? year : 1 - year).padStart(4, '0')}${rest}Z${year > 0 ? '' : ' BC'}`;
}

/** A time without a zone is in UTC. */
function readInstant(text: string): Instant | undefined {
  if (/^-?infinity$/.test(text)) return text.startsWith('-') ? -Infinity : Infinity;
  const match = INSTANT.exec(text);
  if (!match) return undefined;
  const [, count, day, time = '00:00', fraction = '', hours = '+00', minutes = '00', era = ''] = match;
  const year = era ? 1 - Number(count) : Number(count);
  const signedYear = (year < 0 ? '-' : '+') + String(Math.abs(year)).padStart(6, '0');
  const start = Date.parse(`${signedYear}${day}T${time}${hours}:${minutes}`);
  if (Number.isNaN(start) || !isCalendarDate(count + day + era)) return undefined;
  const microseconds = Number(fraction.padEnd(6, '0').slice(0, 6));
  return instantOf(start + Math.floor(microseconds / 1000), microseconds % 1000);
}

function plainDecimal(text: string): string | undefined {
  return NUMBER.test(text) ? withoutExponent(text.replace(/^\+/, '')) : undefined;
}

function readBigint(text: string): bigint | undefined {
  const digits = plainDecimal(text)?.replace(/\.0*$/, '');
  return digits !== undefined && /^-?\d+$/.test(digits) ? BigInt(digits) : undefined;
}

function readInteger(text: string): number | undefined {
  const number = Number(readBigint(text));
  return Number.isSafeInteger(number) ? number : undefined;
}

function readFloat(text: string): number | undefined {
  return NUMBER.test(text) || NOT_FINITE.test(text) ? Number(text) : undefined;
}

/** Each takes the text of a string, a number or a boolean, as SQL does. For no value of its type, it gives nothing or throws. */
const READERS: Partial<Record<TypeName, (text: string, type: SqlType) => Stored | undefined>> = {
  smallint: readInteger,
  integer: readInteger,
  bigint: readBigint,
  real: readFloat,
  double: readFloat,
  numeric: (text, { precision, scale }) => numericCodec(precision, scale).encode(plainDecimal(text) ?? text),
  boolean: (text) => TRUTHS.get(text),
  timestamp: readInstant,
  timestamptz: readInstant,
  date: (text) => dateCodec.encode(text.replace(MIDNIGHT, '')),
  time: (text) => TIME.encode(text),
  uuid: (text) => uuidCodec.encode(text),
  bytea: base64ToHex,
};

export function isJsonType({ name }: SqlType): boolean {
  return name === 'json' || name === 'jsonb';
}

export function misfit(part: unknown, what: string): BadValue {
  return badStored(quote(spellExactly(part)), `which is no ${what}; correct the row, or the mapping`);
}

function readItem(type: SqlType, part: unknown): Stored {
  if (part === null) return null;
  if (isJsonType(type)) return spellExactly(part);
  if (type.name === 'vector') {
    if (Array.isArray(part)) return part.map((item) => readItem({ name: 'double' }, item));
  } else if (typeof part !== 'object') {
    const text = exactNumberOf(part) ?? String(part as string | number | boolean);
    const read = READERS[type.name];
    try {
      const stored = read ? read(text, type) : text;
      if (stored !== undefined) return stored;
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
    }
  }
  throw misfit(part, type.name);
}

/** The stored value that a part of a document stands for, in Sluice's spelling or in another's. */
export function fromPart(type: SqlType, part: unknown): Stored {
  if (!type.array || part === null) return readItem(type, part);
  if (!Array.isArray(part)) throw misfit(part, 'array');
  return part.map((item) => readItem(type, item));
}

function writeItem({ name }: SqlType, stored: Stored): unknown {
  if (stored === null) return null;
  switch (name) {
    case 'bigint':
      return String(stored);
    case 'real':
    case 'double':
      return Object.is(stored, -0) ? '-0' : Number.isFinite(stored) ? stored : String(stored);
    case 'timestamp':
    case 'timestamptz':
      return spellInstant(stored as Instant);
    case 'json':
    case 'jsonb':
      return parseExactly(stored as string);
    case 'bytea':
      return hexToBase64(stored as string);
    default:
      return stored;
  }
}

export function toPart(type: SqlType, stored: Stored): unknown {
  return type.array && stored !== null
    ? (stored as Stored[]).map((item) => writeItem(type, item))
    : writeItem(type, stored);
}
