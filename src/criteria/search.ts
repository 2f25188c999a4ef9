import { CriteriaError } from '../errors.js';
import { textCodec } from '../mapping/codecs/text.js';
import { call, value } from '../sql/build.js';
import type { Expression, Search } from '../sql/tree.js';
import { type Metric, METRICS } from '../sql/types.js';
import { encodeCriterion, memberOf } from './keys.js';
import type { Meaning } from './node.js';
import { type Operand, operandAt } from './operands.js';
import type { TableRef } from './table-ref.js';

const TEXT_CODEC = textCodec(undefined);
const MAX_SEARCH_LENGTH = 1000;

export function isText({ type }: Pick<Operand, 'type'>): boolean {
  return (type.name === 'text' || type.name === 'varchar') && !type.array && !type.conversion;
}

/** For what would look into a column as if it held the values that its type converts it to. */
export function seesRawColumn(place: string, what: string): CriteriaError {
  return new CriteriaError(
    `${what} cannot be used on ${place}, whose type converts in SQL. Write it in sql, where the property is the column as it is stored.`,
  );
}

export function textToFind(place: string, text: unknown): string {
  return encodeCriterion(`The text to find in ${place}`, TEXT_CODEC, text) as string;
}

export function searchIn(
  operands: readonly Operand[],
  { text, language = 'english' }: Meaning & { kind: 'search' },
): Search {
  const place = operands.map((operand) => operand.place).join(', ');
  if (operands.some(({ type }) => type.conversion)) throw seesRawColumn(place, 'matches()');
  const isIndexedText = operands.some(({ type }) => type.databaseType === 'tsvector');
  if (!operands.every(isText) || (isIndexedText && operands.length > 1))
    throw new CriteriaError(
      `matches() searches text columns, or one tsvector column, and cannot search ${place}.`,
    );
  if (typeof language !== 'string' || !/^[\w.]{1,63}$/.test(language))
    throw new CriteriaError(
      "The language of matches() must name a text search configuration, such as 'english' or 'simple'.",
    );
  const words = textToFind(place, text);
  if (words.length > MAX_SEARCH_LENGTH)
    throw new CriteriaError(
      `The text to find in ${place} has more than ${MAX_SEARCH_LENGTH} characters. Shorten it.`,
    );
  return { operands: operands.map(({ expression }) => expression), isIndexedText, text: words, language };
}

export function searchOn(table: TableRef, meaning: Meaning & { kind: 'search' }): Search {
  const { properties } = meaning;
  if (!Array.isArray(properties) || properties.length === 0)
    throw new CriteriaError(
      `matches() needs the properties of ${table.type.name} to search, as in matches(['title'], text).`,
    );
  const operands = properties.map((property: string) =>
    operandAt(table, memberOf(table.type, property).property),
  );
  return searchIn(operands, meaning);
}

export function distanceTo(
  { place, expression, type, codec }: Operand,
  { vector, metric = 'l2' }: { vector: unknown; metric: unknown },
): Expression {
  if (type.conversion) throw seesRawColumn(place, 'A distance');
  if (type.name !== 'vector' || type.array)
    throw new CriteriaError(`${place} is no vector, so it has no distance to one.`);
  if (!METRICS.includes(metric as Metric))
    throw new CriteriaError(`The metric must be one of ${METRICS.join(', ')}.`);
  const stored = encodeCriterion(`The vector to compare with ${place}`, codec, vector);
  return call(`${metric as Metric}Distance`, expression, value(stored, type));
}
