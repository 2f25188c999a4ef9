import { CriteriaError, describeValue } from '../../errors.js';
import { BadValue } from '../../mapping/codecs/codec.js';
import { isPlainObject, jsonCodec, jsonNull } from '../../mapping/codecs/json.js';
import { bytesCodec, checkText } from '../../mapping/codecs/text.js';
import { timestampCodec } from '../../mapping/codecs/time.js';
import type { Instant } from '../../sql/instant.js';
import type { StoredRange } from '../../sql/ranges.js';
import { bitLength, type SqlType, type Stored, TEXT, type TypeName } from '../../sql/types.js';
import { isBytes, isDate } from '../../util/built-ins.js';
import { formatArray, formatIntegers, formatTexts, parseArray, quoteItem } from './array-text.js';
import { formatRange, parseRange } from './range-text.js';
import { formatTimestamp, formatTimestamps, parseTimestamp } from './timestamps.js';

// Values cross the wire as text in both directions, so that no driver's own conversions come into play.

/** Never throws: by the time a result is read, its statement may have committed. */
export type Reader = (text: string) => Stored;

interface Format {
  /** Left out where the text is the stored value. */
  readonly read?: Reader;
  readonly write: (stored: Stored) => string;
  /** Whether the text can stand in an array without quotes. */
  readonly bare?: boolean;
  /** A quicker way to write an array. */
  readonly writeAll?: (values: readonly never[]) => string;
}

const asIs = (stored: Stored): string => stored as string;
const STRING: Format = { write: asIs, writeAll: formatTexts };
const PLAIN: Format = { write: asIs, bare: true };
const NUMBER: Format = {
  read: Number,
  write: (stored) => (Object.is(stored, -0) ? '-0' : `${stored as number}`),
  bare: true,
};

const INTEGER: Format = { ...NUMBER, writeAll: formatIntegers };

function readBytes(text: string): string {
  if (text.startsWith('\\x')) return text.slice(2);
  const unescaped = text.replace(/\\(\\|[0-7]{3})/g, (_, code: string) =>
    code === '\\' ? code : String.fromCharCode(parseInt(code, 8)),
  );
  return Buffer.from(unescaped, 'latin1').toString('hex');
}

function timestamps({ zoned }: { zoned: boolean }): Format {
  return {
    read: (text) => parseTimestamp(text, zoned),
    write: (stored) => formatTimestamp(stored as Instant),
    writeAll: formatTimestamps,
  };
}

const FORMATS: Record<TypeName, Format> = {
  text: STRING,
  varchar: STRING,
  enum: STRING,
  interval: STRING,
  json: STRING,
  jsonb: STRING,
  uuid: PLAIN,
  time: PLAIN,
  date: PLAIN,
  numeric: PLAIN,
  smallint: INTEGER,
  integer: INTEGER,
  real: NUMBER,
  double: NUMBER,
  bigint: { read: (text) => (/^-?\d+$/.test(text) ? BigInt(text) : text), write: String, bare: true },
  boolean: { read: (text) => text === 't', write: (stored) => (stored ? 't' : 'f'), bare: true },
  timestamptz: timestamps({ zoned: true }),
  timestamp: timestamps({ zoned: false }),
  vector: {
    read: (text) => text.slice(1, -1).split(',').map(Number),
    write: (stored) => `[${(stored as number[]).join()}]`,
  },
  bytea: { read: readBytes, write: (stored) => `\\x${stored as string}` },
};

const NUMERIC_COLUMN = /^(?:smallint|int|bigint|numeric|decimal)/i;

/** A boolean or an integer in a column of another declared type is written as that type spells it. */
function formatOf(type: SqlType): Format {
  const { name, databaseType } = type;
  if (type.range) return { write: (stored) => formatRange(stored as StoredRange, FORMATS[name].write) };
  if (type.conversion?.write) return FORMATS[name];
  if (databaseType === undefined || !['boolean', 'smallint', 'integer', 'bigint'].includes(name))
    return FORMATS[name];
  const digits = bitLength(type) ?? (name === 'boolean' && NUMERIC_COLUMN.test(databaseType) ? 1 : undefined);
  if (digits === undefined) return FORMATS[name];
  const write = (stored: Stored): string =>
    BigInt(stored as boolean | number | bigint)
      .toString(2)
      .padStart(digits, '0');
  return { write, bare: true };
}

const ARRAY_READERS = new Map<TypeName, Reader>();
const RANGE_READERS = new Map<TypeName, Reader>();

/** The same function for the same type, since the driver caches its row parsers by their identity. */
export function readerFor({ name, array, range }: SqlType): Reader | undefined {
  const { read } = FORMATS[name];
  if (range) {
    if (!RANGE_READERS.has(name)) RANGE_READERS.set(name, (text) => parseRange(text, read ?? asIs));
    return RANGE_READERS.get(name);
  }
  if (!array) return read;
  if (!ARRAY_READERS.has(name)) ARRAY_READERS.set(name, (text) => parseArray(text, read ?? asIs));
  return ARRAY_READERS.get(name);
}

export function writeValue(stored: Stored, type: SqlType): string | null {
  if (stored === null) return null;
  return type.array ? writeList(stored as Stored[], { ...type, array: false }) : formatOf(type).write(stored);
}

/** One array of the values of many rows. Where these are arrays themselves, each becomes a text item. */
export function writeList(values: readonly Stored[], type: SqlType): string {
  if (type.array) return formatArray(values, (item) => quoteItem(writeValue(item, type)!));
  const { write, bare, writeAll } = formatOf(type);
  if (writeAll) return writeAll(values as never[]);
  return formatArray(values, bare ? write : (item) => quoteItem(write(item)));
}

const anyTimestamp = timestampCodec(undefined);

function writeUntyped(value: unknown): string {
  if (typeof value === 'string') return checkText(value);
  if (typeof value === 'number') return NUMBER.write(value);
  if (typeof value === 'bigint' || typeof value === 'boolean') return String(value);
  if (isDate(value)) return FORMATS.timestamptz.write(anyTimestamp.encode(value));
  if (isBytes(value)) return FORMATS.bytea.write(bytesCodec.encode(value));
  if (Array.isArray(value)) {
    return formatArray<unknown>(value, (item) =>
      Array.isArray(item) ? writeUntyped(item) : quoteItem(writeUntyped(item)),
    );
  }
  if (isPlainObject(value) || value === jsonNull) return jsonCodec.encode(value) as string;
  throw new BadValue(
    `is ${describeValue(value)}, which has no form in SQL; pass a plain value, such as an entity's key`,
  );
}

/** A value from an `sql` template. The server infers its type from where it stands. */
export function writeParameter(value: unknown): string | null {
  try {
    return value === null ? null : writeUntyped(value);
  } catch (error) {
    throw error instanceof BadValue
      ? new CriteriaError(`A value in an sql template ${error.message}.`)
      : error;
  }
}

/** The catalogue numbers of each type and of its array. */
const OIDS: readonly (readonly [TypeName, number, number])[] = [
  ['boolean', 16, 1000],
  ['bytea', 17, 1001],
  ['text', 19, 1003],
  ['bigint', 20, 1016],
  ['smallint', 21, 1005],
  ['integer', 23, 1007],
  ['text', 25, 1009],
  ['double', 26, 1028],
  ['json', 114, 199],
  ['real', 700, 1021],
  ['double', 701, 1022],
  ['text', 1042, 1014],
  ['varchar', 1043, 1015],
  ['date', 1082, 1182],
  ['time', 1083, 1183],
  ['timestamp', 1114, 1115],
  ['timestamptz', 1184, 1185],
  ['interval', 1186, 1187],
  ['numeric', 1700, 1231],
  ['uuid', 2950, 2951],
  ['jsonb', 3802, 3807],
];

const TYPES_BY_OID = new Map(
  OIDS.flatMap(([name, oid, arrayOid]): [number, SqlType][] => [
    [oid, { name }],
    [arrayOid, { name, array: true }],
  ]),
);

export function knownTypeOf(oid: number): SqlType | undefined {
  return TYPES_BY_OID.get(oid);
}

/** A type that Sluice does not know is read as text. */
export function typeOfOid(oid: number): SqlType {
  return knownTypeOf(oid) ?? TEXT;
}
