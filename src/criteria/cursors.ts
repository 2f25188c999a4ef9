import { createHash } from 'node:crypto';
import { CriteriaError } from '../errors.js';
import { BadValue, decodeWith } from '../mapping/codecs/codec.js';
import { codecFor } from '../mapping/codecs/index.js';
import {
  allOf,
  anyOf,
  compare,
  equals,
  FALSE,
  isNull,
  negate,
  TRUE,
  value as valueNode,
} from '../sql/build.js';
import { instantOf, type Instant, microsecondsOf, millisecondsOf } from '../sql/instant.js';
import type { Expression } from '../sql/tree.js';
import type { SqlType, Stored } from '../sql/types.js';
import type { SortKey } from './ordering.js';

// Format 1: base64url of the JSON array [1, order, ...values]. `order` is the first 8 hex digits of the SHA-256 of
// the sort keys' names and directions. Each value is null or a string: a timestamp as its microseconds since 1970.

const FORMAT = 1;
const MAX_CURSOR_LENGTH = 16_384;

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
  const isInstant = isTimestamp(type) && stored !== Infinity && stored !== -Infinity;
  return isInstant
    ? String(BigInt(millisecondsOf(stored as Instant)) * 1000n + BigInt(microsecondsOf(stored as Instant)))
    : String(stored);
}

function readValue(text: string, type: SqlType): Stored {
  if (isTimestamp(type) && /^-?\d{1,19}$/.test(text)) {
    const microseconds = ((BigInt(text) % 1000n) + 1000n) % 1000n;
    return instantOf(Number((BigInt(text) - microseconds) / 1000n), Number(microseconds));
  }
  if (type.name === 'bigint') return /^-?\d{1,20}$/.test(text) ? BigInt(text) : text;
  if (type.name === 'boolean') return text === 'true';
  return isTimestamp(type) || ['smallint', 'integer', 'real', 'double'].includes(type.name)
    ? Number(text)
    : text;
}

/** Refuses an order that a cursor cannot hold a place in. */
export function checkCursorOrder(keys: readonly SortKey[]): void {
  for (const { type, name } of keys) {
    if (type && !type.array && type.name !== 'jsonb' && type.name !== 'vector') continue;
    throw new CriteriaError(
      `cursorPage() cannot keep its place in an order by ${name}. Order by plain columns, or use page().`,
    );
  }
}

export function encodeCursor(keys: readonly SortKey[], values: readonly Stored[]): string {
  const payload = [FORMAT, fingerprint(keys), ...keys.map(({ type }, i) => writeValue(values[i], type!))];
  const cursor = Buffer.from(JSON.stringify(payload)).toString('base64url');
  if (cursor.length <= MAX_CURSOR_LENGTH) return cursor;
  throw new CriteriaError(
    `The values of this order make a cursor of more than ${MAX_CURSOR_LENGTH} characters. Order by shorter columns.`,
  );
}

/** The values in a cursor, which may have come from anywhere. */
export function decodeCursor(keys: readonly SortKey[], cursor: unknown): Stored[] {
  const refuse = (problem: string): CriteriaError =>
    new CriteriaError(
      `The cursor ${problem}. Pass one that cursorPage() gave for this query, or none to start over.`,
    );
  if (typeof cursor !== 'string' || cursor.length > MAX_CURSOR_LENGTH) throw refuse('is malformed');
  try {
    const [format, order, ...texts] = JSON.parse(Buffer.from(cursor, 'base64url').toString()) as unknown[];
    if (format !== FORMAT) throw refuse('is malformed');
    if (order !== fingerprint(keys)) throw refuse('belongs to another order');
    const values = keys.map(({ type, nullable }, i): Stored => {
      const text = texts[i];
      if (text === null && nullable) return null;
      if (typeof text !== 'string') throw refuse('is malformed');
      const codec = codecFor(type!);
      return codec.encode(decodeWith(codec, readValue(text, type!)));
    });
    // Only the one spelling that we write is a cursor.
    if (encodeCursor(keys, values) !== cursor) throw refuse('is malformed');
    return values;
  } catch (error) {
    throw error instanceof SyntaxError || error instanceof TypeError || error instanceof BadValue
      ? refuse('is malformed')
      : error;
  }
}

export function reversed(keys: readonly SortKey[]): SortKey[] {
  return keys.map((key) => ({
    ...key,
    descending: !key.descending,
    nulls: key.nulls && (key.nulls === 'first' ? 'last' : 'first'),
  }));
}

/** The rows that come after `values` in an order. */
export function after(keys: readonly SortKey[], values: readonly Stored[]): Expression {
  const beyond = (key: SortKey, stored: Stored, orEqual: boolean): Expression => {
    if (stored === null)
      return nullsLast(key)
        ? orEqual
          ? isNull(key.expression)
          : FALSE
        : orEqual
          ? TRUE
          : negate(isNull(key.expression));
    const operator = key.descending ? (orEqual ? '<=' : '<') : orEqual ? '>=' : '>';
    return anyOf([
      compare(key.expression, operator, valueNode(stored, key.type!)),
      key.nullable && nullsLast(key) ? isNull(key.expression) : FALSE,
    ]);
  };
  const exact = keys.reduceRight(
    (rest: Expression, key, i) =>
      anyOf([beyond(key, values[i], false), allOf([equals(key.expression, values[i], key.type!), rest])]),
    FALSE,
  );
  // The same bound on the first key alone is what lets an index skip the earlier rows.
  return keys.length > 1 ? allOf([beyond(keys[0], values[0], true), exact]) : exact;
}
