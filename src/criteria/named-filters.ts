import { checkOptionNames, CriteriaError, describeValue, invalidOptions, quote } from '../errors.js';
import { printable, shortened } from '../errors/wording.js';
import { decodeWith } from '../mapping/codecs/codec.js';
import { codecFor } from '../mapping/codecs/index.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { booleanCodec } from '../mapping/codecs/numbers.js';
import type { StandardSchema } from '../mapping/standard-schema.js';
import { isPromise } from '../util/built-ins.js';
import { blame, encodeFromText } from './keys.js';
import { not } from './operators.js';
import type { Criteria } from './types.js';

interface ArgumentValues {
  text: string;
  uuid: string;
  numeric: string;
  date: string;
  integer: number;
  double: number;
  bigint: bigint;
  boolean: boolean;
  timestamptz: Date;
}
type ArgumentType = keyof ArgumentValues;

const ARGUMENT_TYPES: readonly ArgumentType[] = [
  'text',
  'uuid',
  'numeric',
  'date',
  'integer',
  'double',
  'bigint',
  'boolean',
  'timestamptz',
];
const MAX_TEXT_LENGTH = 1000;

type ValueOf<A> = A extends ArgumentType
  ? ArgumentValues[A]
  : A extends StandardSchema<unknown, infer Output>
    ? Output
    : never;

/** Criteria that a request may ask for by name: as they are, from a function, or made from a checked argument. */
export type NamedFilter<T, A> =
  | Criteria<T>
  | (() => Criteria<T>)
  | {
      argument: A & (ArgumentType | StandardSchema<unknown, unknown>);
      where: (value: NoInfer<ValueOf<A>>) => Criteria<T>;
    };

/** Gives a filter's criteria for what a request says. `count` is told of the parts of a large argument. */
export type FilterReader = (input: unknown, count: (more: number) => void) => unknown;

function checkSize(place: string, input: unknown, count: (more: number) => void): void {
  const pending = [input];
  for (const each of pending) {
    if (typeof each === 'string' && each.length > MAX_TEXT_LENGTH)
      throw new CriteriaError(`${place} has more than ${MAX_TEXT_LENGTH} characters. Shorten it.`);
    if (!Array.isArray(each) && !isPlainObject(each)) continue;
    const parts: unknown[] = Object.values(each);
    count(parts.length);
    for (const part of parts) pending.push(part);
  }
}

function readTyped(place: string, name: ArgumentType, input: unknown): unknown {
  if (input === undefined || typeof input === 'object')
    throw new CriteriaError(`${place} must be text, a number or a boolean, not ${describeValue(input)}.`);
  const codec = codecFor({ name });
  // JSON has no other way to write these, but a number past 2^53 has lost digits already.
  const isExactNumber =
    (name === 'numeric' || name === 'bigint') &&
    typeof input === 'number' &&
    Math.abs(input) <= Number.MAX_SAFE_INTEGER;
  const stored = encodeFromText(place, codec, isExactNumber ? String(input) : input);
  try {
    return decodeWith(codec, stored);
  } catch (error) {
    throw blame(place, error);
  }
}

function readBySchema(place: string, schema: StandardSchema, input: unknown): unknown {
  const result = schema['~standard'].validate(input);
  if (isPromise(result)) {
    result.catch(() => {});
    throw invalidOptions(
      `${place} has an asynchronous schema, which parseCriteria() cannot await. Use another.`,
    );
  }
  if (!result.issues) return result.value;
  throw new CriteriaError(
    `${place} is not valid: ${printable(shortened(result.issues[0]?.message ?? '', 200))}`,
  );
}

/** A mistake in the program must not pass for one in the request. */
function checked(name: string, criteria: unknown): unknown {
  if (typeof criteria === 'object' && criteria !== null && !Array.isArray(criteria) && !isPromise(criteria))
    return criteria;
  throw invalidOptions(`In filters: ${quote(name)} must give criteria, not ${describeValue(criteria)}.`);
}

function withArgument(name: string, filter: Record<string, unknown>): FilterReader {
  checkOptionNames(`The filter ${quote(name)}`, filter, ['argument', 'where']);
  const { argument, where } = filter as { argument: unknown; where: (value: unknown) => unknown };
  const isSchema = typeof (argument as StandardSchema | undefined)?.['~standard']?.validate === 'function';
  if (!isSchema && !ARGUMENT_TYPES.includes(argument as ArgumentType))
    throw invalidOptions(
      `In filters: the argument of ${quote(name)} must be a Standard Schema, or one of ${ARGUMENT_TYPES.join(', ')}.`,
    );
  const place = `The value for ${quote(name)}`;
  return (input, count) => {
    checkSize(place, input, count);
    const value = isSchema
      ? readBySchema(place, argument as StandardSchema, input)
      : readTyped(place, argument as ArgumentType, input);
    return checked(name, where(value));
  };
}

function readerFor(name: string, filter: unknown): FilterReader {
  // No criteria hold a function.
  if (isPlainObject(filter) && typeof filter.where === 'function') return withArgument(name, filter);
  if (typeof filter !== 'function') checked(name, filter);
  return (input) => {
    const isWanted = encodeFromText(`The value for ${quote(name)}`, booleanCodec, input);
    const criteria = typeof filter === 'function' ? checked(name, (filter as () => unknown)()) : filter;
    return isWanted ? criteria : not(criteria);
  };
}

/** Checks the option `filters`. A name must differ from the `paths` that a request may use too. */
export function readNamedFilters(filters: unknown = {}, paths: readonly string[]): Map<string, FilterReader> {
  if (!isPlainObject(filters))
    throw invalidOptions(`filters must be an object of criteria by name, not ${describeValue(filters)}.`);
  return new Map(
    Object.entries(filters).map(([name, filter]) => {
      if (/^(?:\$|$)|\./.test(name) || paths.some((path) => path.split('.')[0] === name))
        throw invalidOptions(
          `In filters: ${quote(name)} could be taken for an operator or a path in allow. Choose another name.`,
        );
      return [name, readerFor(name, filter)];
    }),
  );
}
