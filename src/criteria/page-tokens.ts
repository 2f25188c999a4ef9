import { createHash } from 'node:crypto';
import { CriteriaError } from '../errors.js';
import { BadValue, decodeWith } from '../mapping/codecs/codec.js';
import { codecFor } from '../mapping/codecs/index.js';
import { allOf, anyOf, compare, equals, FALSE, isNull, negate, TRUE, value } from '../sql/build.js';
import { instantOf, type Instant, microsecondsOf, millisecondsOf } from '../sql/instant.js';
import type { Comparison, Expression } from '../sql/tree.js';
import type { SqlType, Stored } from '../sql/types.js';
import { isErrorOf } from '../util/built-ins.js';
import type { SortKey } from './ordering.js';

// A page token holds a place in an order. Users know it as the cursor of cursorPage().
// Format 1: base64url of the JSON array [1, order, ...values]. `order` is the first 8 hex digits of the SHA-256 of
// the sort keys' names and directions. Each value is null or a string: a timestamp as its microseconds since 1970.

const FORMAT = 1;
const MAX_TOKEN_LENGTH = 16_384;

function nullsLast({ descending, nulls }: SortKey): boolean {
  return nulls === undefined ? !descending : nulls === 'last';
}

function fingerprint(keys: readonly SortKey[]): string {
  const order = keys.map((key) => [key.name, key.descending, nullsLast(key)]);
  return createHash('sha256').update(JSON.stringify(order)).digest('hex').slice(0, 8);
}

function isTimestamp({ name }: SqlType): boolean {
  return name === 'timestamp' || name === 'timestamptz';
}

function writeValue(stored: Stored, type: SqlType): string | null {
  if (stored === null) return null;
  if (type.name === 'uuid') return (stored as string).toLowerCase();
  if (!isTimestamp(type) || stored === Infinity || stored === -Infinity) return String(stored);
  return String(
    BigInt(millisecondsOf(stored as Instant)) * 1000n + BigInt(microsecondsOf(stored as Instant)),
  );
}

function readValue(text: string, type: SqlType): Stored {
  if (isTimestamp(type) && /^-?\d{1,19}$/.test(text)) {
    const microseconds = ((BigInt(text) % 1000n) + 1000n) % 1000n;
    return instantOf(Number((BigInt(text) - microseconds) / 1000n), Number(microseconds));
  }
  if (type.name === 'bigint') return /^-?\d{1,20}$/.test(text) ? BigInt(text) : text;
  if (type.name === 'boolean') return text === 'true';
  const isNumber = isTimestamp(type) || ['smallint', 'integer', 'real', 'double'].includes(type.name);
  return isNumber ? Number(text) : text;
}

/** Refuses an order that a token cannot hold a place in. */
export function checkTokenOrder(keys: readonly SortKey[]): void {
  for (const { type, name } of keys) {
    // What a conversion gives need not lead back to the very value that the rows are sorted by.
    const isPlain = type && !type.array && !type.range && !type.conversion;
    if (isPlain && type.name !== 'jsonb' && type.name !== 'vector') continue;
    throw new CriteriaError(
      `cursorPage() cannot keep its place in an order by ${name}. Order by plain columns, or use page().`,
    );
  }
}

export function encodePageToken(keys: readonly SortKey[], values: readonly Stored[]): string {
  const payload = [FORMAT, fingerprint(keys), ...keys.map(({ type }, i) => writeValue(values[i], type!))];
  const token = Buffer.from(JSON.stringify(payload)).toString('base64url');
  if (token.length <= MAX_TOKEN_LENGTH) return token;
  throw new CriteriaError(
    `The values of this order make a cursor of more than ${MAX_TOKEN_LENGTH} characters. Order by shorter columns.`,
  );
}

/** The values in a token, which may have come from anywhere. */
export function decodePageToken(keys: readonly SortKey[], token: unknown): Stored[] {
  const refuse = (problem: string): CriteriaError =>
    new CriteriaError(
      `The cursor ${problem}. Pass one that cursorPage() gave for this query, or none to start over.`,
    );
  if (typeof token !== 'string' || token.length > MAX_TOKEN_LENGTH) throw refuse('is malformed');
  try {
    const [format, order, ...texts] = JSON.parse(Buffer.from(token, 'base64url').toString()) as unknown[];
    if (format !== FORMAT) throw refuse('is malformed');
    if (order !== fingerprint(keys)) throw refuse('belongs to another order');
    const values = keys.map(({ type, nullable }, i): Stored => {
      const text = texts[i];
      if (text === null && nullable) return null;
      if (typeof text !== 'string') throw refuse('is malformed');
      const codec = codecFor(type!);
      return codec.encode(decodeWith(codec, readValue(text, type!)));
    });
    // Only the one spelling that we write is a token.
    if (encodePageToken(keys, values) !== token) throw refuse('is malformed');
    return values;
  } catch (error) {
    const isMalformed =
      isErrorOf(error, SyntaxError) || isErrorOf(error, TypeError) || error instanceof BadValue;
    throw isMalformed ? refuse('is malformed') : error;
  }
}

export function reversed(keys: readonly SortKey[]): SortKey[] {
  return keys.map((key) => ({
    ...key,
    descending: !key.descending,
    nulls: key.nulls && (key.nulls === 'first' ? 'last' : 'first'),
  }));
}

function compared(key: SortKey, operator: Comparison, stored: Stored): Expression {
  const nulls = key.nullable && nullsLast(key) ? isNull(key.expression) : FALSE;
  return anyOf([compare(key.expression, operator, value(stored, key.type!)), nulls]);
}

function after(key: SortKey, stored: Stored): Expression {
  if (stored !== null) return compared(key, key.descending ? '<' : '>', stored);
  return nullsLast(key) ? FALSE : negate(isNull(key.expression));
}

function atOrAfter(key: SortKey, stored: Stored): Expression {
  if (stored !== null) return compared(key, key.descending ? '<=' : '>=', stored);
  return nullsLast(key) ? isNull(key.expression) : TRUE;
}

/** The rows that come after `values` in an order. */
export function rowsAfter(keys: readonly SortKey[], values: readonly Stored[]): Expression {
  const exact = keys.reduceRight((rest: Expression, key, i) => {
    const tied = equals(key.expression, values[i], key.type!);
    return anyOf([after(key, values[i]), allOf([tied, rest])]);
  }, FALSE);
  // The same bound on the first key alone is what lets an index skip the earlier rows.
  return keys.length > 1 ? allOf([atOrAfter(keys[0], values[0]), exact]) : exact;
}
