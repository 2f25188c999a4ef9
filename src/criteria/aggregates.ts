import { checkOptionNames, CriteriaError, describeValue, quote, suggest } from '../errors.js';
import { BadValue, type Codec, decodeWith } from '../mapping/codecs/codec.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { bigintCodec, doubleCodec, numericCodec } from '../mapping/codecs/numbers.js';
import { allOf, call } from '../sql/build.js';
import { Sql } from '../sql/fragment.js';
import type { Aggregation, Expression, OrderTerm } from '../sql/tree.js';
import { BIGINT, DOUBLE, type TypeName } from '../sql/types.js';
import { combine } from './combine.js';
import { fragmentOn, type Operand, operandAt } from './operands.js';
import { readDirection } from './ordering.js';
import { seesRawColumn } from './search.js';
import type { TableRef, TypedValue } from './table-ref.js';
import { testValue } from './value-tests.js';

const AGGREGATIONS: readonly Aggregation[] = ['count', 'countDistinct', 'sum', 'avg', 'min', 'max'];
const SMALL_INTEGERS: readonly TypeName[] = ['smallint', 'integer'];
const FLOATS: readonly TypeName[] = ['real', 'double'];
const ADDABLE: readonly TypeName[] = [...SMALL_INTEGERS, ...FLOATS, 'bigint', 'numeric', 'interval'];
const UNORDERED: readonly TypeName[] = ['boolean', 'uuid', 'jsonb', 'json', 'bytea', 'vector'];
const COUNT = { type: BIGINT, codec: bigintCodec('number') };
/** A sum has more digits than its terms may. */
const MOST_DIGITS = 1000;

export const ROW_COUNT: TypedValue = { ...COUNT, expression: call('countRows'), isRequired: true };

/** A sum of small integers may pass their range, but it is still the property's kind of value. */
function widened(codec: Codec): Codec {
  const decode: Codec['decode'] = (stored) => {
    if (Number.isSafeInteger(Number(stored))) return decodeWith(codec, Number(stored));
    throw new BadValue('is an integer that a number cannot hold exactly');
  };
  return {
    ...COUNT.codec,
    decode,
    encode: (value) => (codec.base ? BigInt(codec.encode(value) as number) : COUNT.codec.encode(value)),
  };
}

function resultOf(
  aggregation: Aggregation,
  { place, type, codec }: Operand,
): Pick<Operand, 'type' | 'codec'> {
  if (aggregation === 'count' || aggregation === 'countDistinct') return COUNT;
  const isExtreme = aggregation === 'min' || aggregation === 'max';
  if (type.range) throw new CriteriaError(`${place} is a range, which has no ${aggregation}.`);
  if (type.conversion && !isExtreme) throw seesRawColumn(place, aggregation);
  if (type.array || (isExtreme ? UNORDERED.includes(type.name) : !ADDABLE.includes(type.name))) {
    throw new CriteriaError(
      `${place} is ${type.array ? 'an array' : type.name}, which has no ${aggregation}.`,
    );
  }
  if (isExtreme || type.name === 'interval') return { type, codec };
  if (aggregation === 'sum' && type.name === 'numeric' && type.precision !== undefined)
    return { type: { ...type, precision: MOST_DIGITS }, codec };
  if (aggregation === 'sum')
    return SMALL_INTEGERS.includes(type.name) ? { type: BIGINT, codec: widened(codec) } : { type, codec };
  const holdsNumbers =
    !codec.base &&
    (type.name === 'bigint' ? typeof decodeWith(codec, 0n) === 'number' : type.name !== 'numeric');
  return holdsNumbers
    ? { type: DOUBLE, codec: doubleCodec }
    : { type: { name: 'numeric' }, codec: numericCodec(undefined, undefined) };
}

export function aggregateOf(aggregation: Aggregation, operand: Operand): TypedValue {
  return { expression: call(aggregation, operand.expression), ...resultOf(aggregation, operand) };
}

/** The mean of integers has more digits than the number that is read, so the two would compare differently. */
export function inItsType(value: TypedValue): TypedValue {
  const { expression: operand, type } = value;
  return type === DOUBLE ? { ...value, expression: { kind: 'cast', operand, type } } : value;
}

function aggregateOperand(table: TableRef, name: string, spec: unknown): Operand {
  const entries = isPlainObject(spec) ? Object.entries(spec) : [];
  const [aggregation, path] = (entries[0] ?? []) as [Aggregation, unknown];
  if (entries.length !== 1 || !AGGREGATIONS.includes(aggregation)) {
    throw new CriteriaError(
      `The aggregate ${quote(name)} must be like { sum: 'price' } or { count: '*' }, with one of ${AGGREGATIONS.join(', ')}.`,
    );
  }
  const place = `The aggregate ${quote(name)}`;
  if (aggregation === 'count' && path === '*') return { table, place, ...ROW_COUNT };
  return { table, place, ...aggregateOf(aggregation, operandAt(table, path)) };
}

export interface Grouping {
  readonly groupBy?: unknown;
  readonly having?: unknown;
  readonly orderBy?: unknown;
  readonly limit?: number | undefined;
  readonly offset?: number | undefined;
}

export interface Aggregates {
  /** The groups by their paths, then the aggregates by their names. */
  readonly results: ReadonlyMap<string, Operand>;
  readonly groupBy: readonly Expression[];
  readonly having: Expression | undefined;
  readonly orderBy: readonly OrderTerm[];
}

/** Reads what `aggregate` was given. */
export function readAggregates(table: TableRef, values: unknown, grouping: Grouping): Aggregates {
  checkOptionNames('aggregate()', grouping, ['groupBy', 'having', 'orderBy', 'limit', 'offset']);
  if (!isPlainObject(values))
    throw new CriteriaError(
      `aggregate() needs an object such as { total: { sum: 'price' } }, not ${describeValue(values)}.`,
    );
  const paths = [grouping.groupBy ?? []].flat() as string[];
  const results = new Map(paths.map((path) => [path, operandAt(table, path)]));
  const groupBy = [...results.values()].map(({ expression }) => expression);
  for (const [name, spec] of Object.entries(values)) {
    if (name.includes('.') || paths.some((path) => path.split('.')[0] === name))
      throw new CriteriaError(`The aggregate ${quote(name)} has the name of a group, or a dot. Rename it.`);
    results.set(name, aggregateOperand(table, name, spec));
  }
  for (const path of paths) {
    if (paths.some((other) => other.startsWith(`${path}.`)))
      throw new CriteriaError(
        `groupBy has both ${quote(path)} and a path below it. Name its key instead, as in '${path}.id'.`,
      );
  }
  if (results.size === 0) throw new CriteriaError('aggregate() was given nothing to compute.');

  const entriesOf = (given: unknown, option: string): [Operand, unknown][] => {
    if (!isPlainObject(given))
      throw new CriteriaError(
        `The ${option} of aggregate() must be an object of its aggregates and groups, not ${describeValue(given)}.`,
      );
    return Object.entries(given).map(([name, each]) => {
      const operand = results.get(name);
      if (operand) return [operand, each];
      throw new CriteriaError(
        `The ${option} of aggregate() names ${quote(name)}, which is neither an aggregate nor a group. ${suggest(name, results.keys())}`,
      );
    });
  };
  const groupCondition = (part: unknown): Expression => {
    if (part instanceof Sql) return fragmentOn(table, part);
    return allOf(entriesOf(part, 'having').map(([operand, filter]) => testValue(operand, filter)));
  };
  const having = grouping.having === undefined ? undefined : combine(grouping.having, groupCondition);
  const chosen = entriesOf(grouping.orderBy ?? {}, 'orderBy').map(([{ expression, place }, direction]) => ({
    expression,
    ...readDirection(place, direction),
  }));
  const byGroups = groupBy.map((expression) => ({ expression, descending: false }));
  return { results, groupBy, having, orderBy: [...chosen, ...byGroups] };
}
