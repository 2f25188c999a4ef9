import type { SqlType, Stored, TypeName } from '../../sql/types.js';
import { binaryUuid, fromNative, notBoolean, notBytes, unreadable } from '../portable/reading.js';
import { parseArray } from './array-text.js';
import { RANGE_OIDS } from './range-text.js';
import { parseTimestamp } from './timestamps.js';
import { knownTypeOf } from './wire.js';

// A column of another type than its mapping's arrives as text, and is checked value by value.

const INTEGERS: readonly TypeName[] = ['smallint', 'integer'];
const TIMESTAMPS: readonly TypeName[] = ['timestamp', 'timestamptz'];

/** For each mapped type, the column types whose every value its usual reader takes. One not listed takes any text. */
const TAKES: Partial<Record<TypeName, readonly TypeName[]>> = {
  boolean: ['boolean'],
  smallint: INTEGERS,
  integer: INTEGERS,
  bigint: [...INTEGERS, 'bigint'],
  numeric: [...INTEGERS, 'bigint', 'numeric'],
  real: [...INTEGERS, 'real', 'double'],
  double: [...INTEGERS, 'real', 'double'],
  uuid: ['uuid'],
  date: ['date'],
  bytea: ['bytea'],
  timestamp: TIMESTAMPS,
  timestamptz: TIMESTAMPS,
};

/** `bit` and `varbit`, and their arrays. */
const BIT_OIDS = new Set([1560, 1561, 1562, 1563]);

export function isForeign({ name, array = false, range }: SqlType, oid: number): boolean {
  if (range) return RANGE_OIDS.has(oid) ? RANGE_OIDS.get(oid) !== name : knownTypeOf(oid) !== undefined;
  const takes = TAKES[name];
  if (!takes && !array) return false;
  const actual = knownTypeOf(oid);
  if (array && actual && !actual.array) return true;
  if (!takes) return false;
  return !actual || !takes.includes(actual.name) || (actual.array ?? false) !== array;
}

function readBits(text: string, type: SqlType): Stored {
  if (type.name === 'boolean' && text.length === 1) return text === '1';
  const declared = `bit(${text.length})`;
  // Without the declaration, a number would be written and searched in decimal digits.
  if (type.databaseType?.toLowerCase() === declared || (text.length === 1 && type.name !== 'bytea'))
    return fromNative(BigInt(`0b${text}`), type);
  throw unreadable(text, type, `is a bit string; map it as an integer with { databaseType: '${declared}' }`);
}

/** Only the values that a search for true or false would find. */
function readBoolean(text: string, type: SqlType, actual: TypeName | undefined): boolean {
  const isNumeric = actual !== undefined && TAKES.numeric!.includes(actual);
  const [no, yes] = isNumeric ? ['0', '1'] : ['f', 't'];
  const value = text.trimEnd();
  if (value !== no && value !== yes) throw notBoolean(text, type);
  return value === yes;
}

function readItem(text: string, type: SqlType, oid: number): Stored {
  const actual = knownTypeOf(oid)?.name;
  if (type.name === 'bytea') throw notBytes(text, type);
  if (BIT_OIDS.has(oid)) return readBits(text, type);
  if (type.name === 'boolean') return readBoolean(text, type, actual);
  if (type.name === 'uuid' && actual === 'bytea') throw binaryUuid(text, type);
  const stored = fromNative(text, type);
  // The server would not compare other spellings as times, which the codec then says.
  return TIMESTAMPS.includes(type.name) ? parseTimestamp(text, type.name === 'timestamptz') : stored;
}

function readCell(text: string, type: SqlType, oid: number): Stored {
  if (type.range) {
    const remedy = RANGE_OIDS.has(oid) ? `as '${RANGE_OIDS.get(oid)}'` : 'without { range: true }';
    throw unreadable(text, type, `is no range of ${type.name}; map it ${remedy}`);
  }
  if (!type.array) return readItem(text, type, oid);
  if (!/^[{[].*}$/s.test(text)) throw unreadable(text, type, 'is no array; map it without { array: true }');
  return parseArray(text, (item) => readItem(item, type, oid));
}

/** Replaces the texts in one column of a result with their stored values. It throws for one that is unreadable. */
export function readForeignColumn(
  rows: readonly Stored[][],
  index: number,
  type: SqlType,
  oid: number,
): void {
  for (const row of rows) if (row[index] !== null) row[index] = readCell(row[index] as string, type, oid);
}
