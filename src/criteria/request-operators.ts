import { CriteriaError, describeValue } from '../errors.js';
import { decodeWith } from '../mapping/codecs/codec.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { booleanCodec } from '../mapping/codecs/numbers.js';
import { mapEnds, type ValueRange } from '../mapping/codecs/range.js';
import type { Column, Member, Polymorphism } from '../mapping/model.js';
import { isPolymorphic } from '../mapping/polymorphism.js';
import { containedIn, containsAll, containsAny, matches } from './content-operators.js';
import { blame, encodeFromText, readKey } from './keys.js';
import { between, gt, gte, lt, lte, ne, noneOf, oneOf } from './operators.js';
import { rangeContainedIn, rangeContains, rangeOverlaps } from './range-operators.js';
import { isText, textToFind } from './search.js';
import { contains, endsWith, equalsIgnoreCase, ilike, like, startsWith } from './text-operators.js';
import { entityOrKey, isTypeAlone, requireTyped } from './typed-keys.js';

interface Subject {
  readonly member: Member;
  readonly path: string;
}

type Kind = 'any' | 'equatable' | 'ordered' | 'text' | 'array' | 'range';

interface Definition {
  readonly for: Kind;
  /** It can be costly, so `allow` must name it. */
  readonly onlyByName?: boolean;
  build(operand: unknown, subject: Subject): unknown;
}

const MAX_TEXT_LENGTH = 1000;

/** The column whose values a request gives: for a relation, the key of its target. */
function columnOf(member: Member): Column | undefined {
  if (member.kind === 'field') return member.column;
  const isSingle = member.kind === 'toOne' || member.single;
  return isSingle && member.target.key.length === 1 ? member.target.key[0] : undefined;
}

function checkLength(operand: unknown, path: string): void {
  if (typeof operand !== 'string' || operand.length <= MAX_TEXT_LENGTH) return;
  throw new CriteriaError(`A value for ${path} has more than ${MAX_TEXT_LENGTH} characters. Shorten it.`);
}

/** A property's value from its form in JSON or in a query string. */
function present(operand: unknown, subject: Subject): unknown {
  if (isPolymorphic(subject.member)) return typedKey(subject.member.polymorphism, operand, subject.path);
  return columnOf(subject.member)!.type.range ? range(operand, subject) : single(operand, subject);
}

/** A query string has no null, so an end that is left out or empty is no bound. */
function range(operand: unknown, subject: Subject): ValueRange<unknown> {
  try {
    const given = isPlainObject(operand) ? { lower: null, upper: null, ...operand } : operand;
    const [lower, upper, bounds] = mapEnds(given, (end) => (end === '' ? null : single(end, subject)));
    columnOf(subject.member)!.codec.encode({ lower, upper, bounds });
    return { lower, upper, bounds };
  } catch (error) {
    throw blame(subject.path, error);
  }
}

/** The same for one value: that of a property, an item of an array, or an end of a range. */
function single(operand: unknown, { member, path }: Subject): unknown {
  checkLength(operand, path);
  if (operand === undefined || typeof operand === 'object')
    throw new CriteriaError(
      `A value for ${path} must be text, a number or a boolean, not ${describeValue(operand)}.`,
    );
  const { codec: whole, type } = columnOf(member)!;
  const codec = whole.element ?? whole.end ?? whole;
  // JSON has no other way to write these, but a number past 2^53 has lost digits already.
  const isExactNumber =
    (type.name === 'numeric' || type.name === 'bigint') &&
    typeof operand === 'number' &&
    Math.abs(operand) <= Number.MAX_SAFE_INTEGER;
  const stored = encodeFromText(path, codec.base ?? codec, isExactNumber ? String(operand) : operand);
  try {
    const value = decodeWith(codec, stored);
    codec.encode(value);
    return value;
  } catch (error) {
    throw blame(path, error);
  }
}

/** A `$type`, alone or with a key. */
function typedKey(polymorphism: Polymorphism, operand: unknown, path: string): unknown {
  const typed = requireTyped(polymorphism, operand);
  if (isTypeAlone(typed)) return operand;
  const key = entityOrKey(typed);
  checkLength(key, path);
  readKey(typed.branch.target, key);
  return operand;
}

function valueOrNull(operand: unknown, subject: Subject): unknown {
  return operand === null ? null : present(operand, subject);
}

/** A query string gives a list of one as a bare value. */
function list(operand: unknown, subject: Subject, read = valueOrNull): unknown[] {
  return Array.from(Array.isArray(operand) ? operand : [operand], (item) => read(item, subject));
}

function onValue(make: (value: unknown) => unknown): Definition {
  return { for: 'ordered', build: (operand, subject) => make(present(operand, subject)) };
}

function onText(make: (text: string) => unknown): Definition {
  return {
    for: 'text',
    build(operand, { path }) {
      checkLength(operand, path);
      return make(textToFind(path, operand));
    },
  };
}

function onItems(make: (items: unknown[]) => unknown): Definition {
  return { for: 'array', build: (operand, subject) => make(list(operand, subject, present)) };
}

export const REQUEST_OPERATORS: Record<RequestOperator, Definition> = {
  $eq: { for: 'equatable', build: valueOrNull },
  $ne: { for: 'equatable', build: (operand, subject) => ne(valueOrNull(operand, subject)) },
  $in: { for: 'equatable', build: (operand, subject) => oneOf(list(operand, subject)) },
  $nin: { for: 'equatable', build: (operand, subject) => noneOf(list(operand, subject)) },
  $null: {
    for: 'any',
    build: (operand, { path }) =>
      encodeFromText(`$null on ${path}`, booleanCodec, operand) ? null : ne(null),
  },
  $gt: onValue(gt),
  $gte: onValue(gte),
  $lt: onValue(lt),
  $lte: onValue(lte),
  $between: {
    for: 'ordered',
    build(operand, subject) {
      const bounds = list(operand, subject, present);
      if (bounds.length !== 2) throw new CriteriaError(`$between on ${subject.path} needs two values.`);
      return between(bounds[0], bounds[1]);
    },
  },
  $startsWith: onText(startsWith),
  $endsWith: onText(endsWith),
  $contains: onText(contains),
  $ieq: onText(equalsIgnoreCase),
  $istartsWith: onText((text) => startsWith(text, { ignoreCase: true })),
  $iendsWith: onText((text) => endsWith(text, { ignoreCase: true })),
  $icontains: onText((text) => contains(text, { ignoreCase: true })),
  $like: { ...onText(like), onlyByName: true },
  $ilike: { ...onText(ilike), onlyByName: true },
  $matches: { ...onText(matches), onlyByName: true },
  $containsAll: onItems(containsAll),
  $containsAny: onItems(containsAny),
  $containedIn: onItems(containedIn),
  $rangeOverlaps: { for: 'range', build: (operand, subject) => rangeOverlaps(range(operand, subject)) },
  $rangeContains: {
    for: 'range',
    build: (operand, subject) => rangeContains((isPlainObject(operand) ? range : single)(operand, subject)),
  },
  $rangeContainedIn: { for: 'range', build: (operand, subject) => rangeContainedIn(range(operand, subject)) },
};

/** An operator in a filter from a request. */
export type RequestOperator =
  `$${'eq' | 'ne' | 'in' | 'nin' | 'null' | 'gt' | 'gte' | 'lt' | 'lte' | 'between' | 'startsWith' | 'endsWith' | 'contains' | 'ieq' | 'istartsWith' | 'iendsWith' | 'icontains' | 'like' | 'ilike' | 'matches' | 'containsAll' | 'containsAny' | 'containedIn' | 'rangeOverlaps' | 'rangeContains' | 'rangeContainedIn'}`;

function kindsOf(member: Member): Kind[] {
  if (isPolymorphic(member)) return ['any', 'equatable'];
  const column = columnOf(member);
  if (!column) return member.kind === 'toOne' ? ['any'] : [];
  if (['json', 'jsonb', 'bytea', 'vector'].includes(column.type.name)) return ['any'];
  if (member.kind !== 'field') return ['any', 'equatable'];
  if (column.type.array) return ['any', 'array'];
  if (column.type.range) return ['any', 'equatable', 'range'];
  const { databaseType } = column.type;
  const takesPatterns =
    isText(column) && (databaseType === undefined || /^(?:citext|char)/i.test(databaseType));
  return takesPatterns ? ['any', 'equatable', 'ordered', 'text'] : ['any', 'equatable', 'ordered'];
}

export function operatorsFor(member: Member): RequestOperator[] {
  const kinds = kindsOf(member);
  return (Object.keys(REQUEST_OPERATORS) as RequestOperator[]).filter((name) =>
    kinds.includes(REQUEST_OPERATORS[name].for),
  );
}
