import { CriteriaError } from '../errors.js';
import { jsonCodec } from '../mapping/codecs/json.js';
import type { AnyFilter, JsonPart } from '../mapping/criteria-shape.js';
import { allOf, call, compare, FALSE, isNull, negate, value as valueNode } from '../sql/build.js';
import type { Expression } from '../sql/tree.js';
import { DOUBLE, JSONB, type Metric } from '../sql/types.js';
import { listOf, misplaced, undefinedError } from './combine.js';
import { copied, operator, valueOperator } from './node.js';
import type { Operand } from './operands.js';
import { distanceTo, textToFind } from './search.js';
import type { JsonFilter, Nearest, Operator, TextSearch } from './types.js';
import { encodeFor, testValue } from './value-tests.js';

// Operators that look inside a value: arrays, JSON, running text and vectors.

function itemsInJson(
  { expression, someItem }: Operand,
  items: unknown[],
  match: 'all' | 'any' | 'within',
): Expression {
  const isAmong = (item: Operand, values: unknown[]): Expression =>
    testValue(item, operator('oneOf', { kind: 'oneOf', values }));
  if (match === 'any') return someItem!((item) => isAmong(item, items));
  const tests =
    match === 'all'
      ? items.map((wanted) => someItem!((item) => isAmong(item, [wanted])))
      : [negate(someItem!((item) => negate(isAmong(item, items))))];
  return allOf([negate(isNull(expression)), ...tests]);
}

function arrayOperator(name: string, given: unknown, match: 'all' | 'any' | 'within'): never {
  const values = copied(given);
  return valueOperator(name, (operand, self) => {
    const { expression, place, type } = operand;
    if (!type.array || type.name === 'json')
      throw misplaced(self, place, 'It is for array columns; in JSON, use jsonContains().');
    const items = listOf(self, values, place);
    if (items.includes(null))
      throw misplaced(null, `An item of ${place}`, 'In an array, NULL equals nothing.');
    if (items.length === 0 && match === 'any') return FALSE;
    if (operand.someItem) return itemsInJson(operand, items, match);
    const list = valueNode(encodeFor(operand, items), type);
    if (match === 'within') return call('arrayContains', list, expression);
    return call(match === 'all' ? 'arrayContains' : 'arrayOverlaps', expression, list);
  });
}

/**
 * The array holds all of these items.
 *
 * @example
 * ```ts
 * await photos.find({ keywords: containsAll(['sea', 'night']) });
 * ```
 */
export function containsAll<V>(items: readonly V[]): Operator<V[]> {
  return arrayOperator('containsAll', items, 'all');
}

/**
 * The array holds at least one of these items.
 *
 * @example
 * ```ts
 * await photos.find({ keywords: containsAny(['sea', 'lake']) });
 * ```
 */
export function containsAny<V>(items: readonly V[]): Operator<V[]> {
  return arrayOperator('containsAny', items, 'any');
}

/**
 * The array holds nothing but these items.
 *
 * @example
 * ```ts
 * await photos.find({ keywords: containedIn(['sea', 'lake', 'river']) });
 * ```
 */
export function containedIn<V>(items: readonly V[]): Operator<V[]> {
  return arrayOperator('containedIn', items, 'within');
}

/** `'a.b'`, or as a list, `['a', 0, 'key.with.dots']`. */
type JsonPath = string | readonly (string | number)[];

function jsonOperator(name: string, test: (operand: Operand) => Expression): JsonFilter {
  return valueOperator(name, (operand, self) => {
    if (operand.type.name === 'jsonb' && !operand.type.array) return test(operand);
    throw misplaced(self, operand.place, 'It is for JSON columns.');
  });
}

function jsonPart(operand: Operand, path: unknown): Operand {
  const steps: unknown = typeof path === 'string' ? path.split('.') : path;
  if (!Array.isArray(steps) || steps.length === 0)
    throw new CriteriaError(`A path into ${operand.place} must be like 'a.b', or like ['a', 0].`);
  const names = steps.map((step: unknown) =>
    textToFind(operand.place, Number.isInteger(step) ? String(step) : step),
  );
  const expression = call('jsonAt', operand.expression, valueNode(names, { name: 'text', array: true }));
  return { ...operand, expression, type: JSONB, codec: jsonCodec, isJsonPart: true };
}

/** JSON would leave it out, and so ask for less than was meant. */
function holdsUndefined(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return value === undefined;
  return Object.values(value).some(holdsUndefined);
}

/**
 * The part of the JSON at `path` equals a value or passes an operator. `null` matches JSON's null and a
 * missing part.
 *
 * @example
 * ```ts
 * await trips.find({ booking: jsonAt('seats', gte(2)) });
 * ```
 */
export function jsonAt(path: JsonPath, filter: AnyFilter): JsonFilter {
  const steps = copied(path);
  return jsonOperator('jsonAt', (operand) => testValue(jsonPart(operand, steps), filter));
}

/**
 * The JSON holds this structure, and possibly more.
 *
 * @example
 * ```ts
 * await trips.find({ booking: jsonContains({ seats: 2 }) });
 * ```
 */
export function jsonContains<V>(value: JsonPart<V>): JsonFilter {
  return jsonOperator('jsonContains', (operand) => {
    const part = encodeFor({ ...operand, codec: jsonCodec }, value);
    if (holdsUndefined(value)) throw undefinedError(`A part of ${operand.place}`);
    return call('jsonContains', operand.expression, valueNode(part, JSONB));
  });
}

/**
 * The JSON has something at `path`, if only a null.
 *
 * @example
 * ```ts
 * await trips.find({ booking: jsonHasKey('payment.card') });
 * ```
 */
export function jsonHasKey(path: JsonPath): JsonFilter {
  const steps = copied(path);
  return jsonOperator('jsonHasKey', (operand) => negate(isNull(jsonPart(operand, steps).expression)));
}

export interface SearchOptions {
  /** The text search configuration. The default is `english`. */
  language?: string;
}

/**
 * Full-text search in one property, in the syntax of a search box: words, `"a phrase"`, `or` and `-not`.
 *
 * @example
 * ```ts
 * await books.find({ title: matches('"analytical engine" -babbage') });
 * ```
 */
export function matches(text: string, options?: SearchOptions): Operator<string>;
/**
 * Full-text search over several properties. It is criteria by itself, and also an order: the best match
 * first, with earlier properties weighing more.
 *
 * @example
 * ```ts
 * const search = matches(['title', 'body'], 'analytical engine');
 * await books.where(search).orderBy(search).all();
 * ```
 */
export function matches<const P extends string>(
  properties: readonly P[],
  text: string,
  options?: SearchOptions,
): TextSearch<P>;
export function matches(
  first: string | readonly string[],
  second?: string | SearchOptions,
  third?: SearchOptions,
): never {
  const [properties, text, options] = Array.isArray(first)
    ? [copied(first), second, third]
    : [undefined, first, second as SearchOptions | undefined];
  return operator('matches', { kind: 'search', properties, text, language: options?.language });
}

export interface VectorOptions {
  /** The default is `l2`. An index serves only the metric that it was made for. */
  metric?: Metric;
}

/**
 * In `orderBy`: the nearest vectors first.
 *
 * @example
 * ```ts
 * await passages.query().orderBy({ embedding: nearestTo(question, { metric: 'cosine' }) }).limit(5).all();
 * ```
 */
export function nearestTo(vector: readonly number[], options?: VectorOptions): Nearest {
  return operator('nearestTo', { kind: 'nearest', vector: copied(vector), metric: options?.metric });
}

/**
 * The vector is at most `distance` from this one.
 *
 * @example
 * ```ts
 * await passages.find({ embedding: withinDistance(question, 0.3, { metric: 'cosine' }) });
 * ```
 */
export function withinDistance(
  vector: readonly number[],
  distance: number,
  options?: VectorOptions,
): Operator<number[]> {
  const point = { vector: copied(vector), metric: options?.metric };
  return valueOperator('withinDistance', (operand) => {
    if (Number.isFinite(distance))
      return compare(distanceTo(operand, point), '<=', valueNode(distance, DOUBLE));
    throw new CriteriaError(`The distance from ${operand.place} must be a finite number.`);
  });
}
