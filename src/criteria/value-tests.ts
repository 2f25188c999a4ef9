import { CriteriaError } from '../errors.js';
import { jsonCodec, jsonNull } from '../mapping/codecs/json.js';
import {
  allOf,
  among,
  anyOf,
  call,
  compare,
  equals,
  FALSE,
  isNull,
  negate,
  TRUE,
  value as valueNode,
} from '../sql/build.js';
import { Sql } from '../sql/fragment.js';
import type { Comparison, Expression } from '../sql/tree.js';
import { DOUBLE, JSONB, type Stored, TEXT } from '../sql/types.js';
import { combine, listOf, misplaced, undefinedError } from './filters.js';
import { encodeCriterion } from './keys.js';
import type { Meaning } from './node.js';
import { fragmentOn, type Operand } from './operands.js';
import { distanceTo, isText, searchIn, textToFind } from './search.js';

type Of<Kind> = Meaning & { kind: Kind };

function encode({ place, codec, isKey }: Operand, value: unknown): Stored {
  if (value === undefined) throw undefinedError(place);
  return encodeCriterion(place, codec, value, isKey === true);
}

function isAbsent(operand: Operand): Expression {
  const { expression } = operand;
  return operand.isJsonPart
    ? anyOf([isNull(expression), equals(expression, encode(operand, jsonNull), JSONB)])
    : isNull(expression);
}

function hasJsonType({ expression }: Operand, name: string): Expression {
  return equals(call('jsonTypeOf', expression), name, TEXT);
}

function comparison(operand: Operand, operator: Comparison, value: unknown): Expression {
  if (value instanceof Sql) return compare(operand.expression, operator, fragmentOn(operand.table, value));
  if (value === null && operator === '=') return isAbsent(operand);
  if (value === null)
    throw new CriteriaError(
      `${operand.place} cannot be greater or less than null. Use null or ne(null) to test for NULL.`,
    );
  const test = compare(operand.expression, operator, valueNode(encode(operand, value), operand.type));
  if (!operand.isJsonPart || operator === '=') return test;
  // JSON has an order across its types, in which any array is greater than any number.
  if (typeof value !== 'number' && typeof value !== 'string')
    throw misplaced(value, operand.place, 'Only numbers and strings have an order.');
  return allOf([hasJsonType(operand, typeof value), test]);
}

function likePattern(place: string, { text, shape }: Of<'like'>): string {
  const given = textToFind(place, text);
  if (shape === 'pattern') {
    if (given.replace(/\\[^]/g, '').endsWith('\\'))
      throw new CriteriaError(`The pattern for ${place} ends in a lone backslash. Double it.`);
    return given;
  }
  const escaped = given.replace(/[\\%_]/g, '\\$&');
  return (
    (shape === 'end' || shape === 'within' ? '%' : '') +
    escaped +
    (shape === 'start' || shape === 'within' ? '%' : '')
  );
}

function likeTest(operand: Operand, filter: unknown, meaning: Of<'like'>): Expression {
  const { expression, place, isJsonPart } = operand;
  if (!isText(operand) && !isJsonPart)
    throw misplaced(
      filter,
      place,
      operand.type.array ? 'For an array, use containsAll().' : 'It is for text columns.',
    );
  const test = {
    kind: 'like',
    pattern: likePattern(place, meaning),
    ignoreCase: meaning.ignoreCase,
  } as const;
  // So that an empty prefix cannot get `delete` past its guard.
  if (operand.isRequired && /^%+$/.test(test.pattern)) return TRUE;
  return isJsonPart
    ? allOf([hasJsonType(operand, 'string'), { ...test, operand: call('jsonText', expression) }])
    : { ...test, operand: expression };
}

function itemsTest(operand: Operand, filter: unknown, { test, values }: Of<'items'>): Expression {
  const { expression, place, type } = operand;
  if (!type.array || type.name === 'json')
    throw misplaced(filter, place, 'It is for array columns; in JSON, use jsonContains().');
  const items = listOf(filter, values, place);
  if (items.includes(null)) throw misplaced(null, `An item of ${place}`, 'In an array, NULL equals nothing.');
  if (items.length === 0 && test === 'any') return FALSE;
  const list = valueNode(encode(operand, items), type);
  return test === 'within'
    ? call('arrayContains', list, expression)
    : call(test === 'all' ? 'arrayContains' : 'arrayOverlaps', expression, list);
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

function jsonTest(
  operand: Operand,
  filter: unknown,
  meaning: Of<'jsonAt' | 'jsonContains' | 'jsonHasKey'>,
): Expression {
  if (operand.type.name !== 'jsonb' || operand.type.array)
    throw misplaced(filter, operand.place, 'It is for JSON columns.');
  if (meaning.kind === 'jsonAt') return testValue(jsonPart(operand, meaning.path), meaning.filter);
  if (meaning.kind === 'jsonHasKey') return negate(isNull(jsonPart(operand, meaning.path).expression));
  const part = encode({ ...operand, codec: jsonCodec }, meaning.value);
  if (holdsUndefined(meaning.value)) throw undefinedError(`A part of ${operand.place}`);
  return call('jsonContains', operand.expression, valueNode(part, JSONB));
}

/** JSON would leave it out, and so ask for less than was meant. */
function holdsUndefined(value: unknown): boolean {
  return (
    value === undefined ||
    (typeof value === 'object' && value !== null && Object.values(value).some(holdsUndefined))
  );
}

/** Turns what criteria say of one value into a condition. */
export function testValue(operand: Operand, whole: unknown): Expression {
  const { expression, place, type } = operand;
  return combine(whole, (filter, meaning) => {
    switch (meaning?.kind) {
      case undefined:
        return comparison(operand, '=', filter);
      case 'equals':
        return comparison(operand, '=', meaning.value);
      case 'compare':
        return comparison(operand, meaning.operator, meaning.value);
      case 'oneOf': {
        const values = listOf(filter, meaning.values, place);
        const rows = values.filter((value) => value !== null).map((value) => [encode(operand, value)]);
        return anyOf([among([expression], [type], rows), values.includes(null) ? isAbsent(operand) : FALSE]);
      }
      case 'like':
        return likeTest(operand, filter, meaning);
      case 'items':
        return itemsTest(operand, filter, meaning);
      case 'jsonAt':
      case 'jsonContains':
      case 'jsonHasKey':
        return jsonTest(operand, filter, meaning);
      case 'search':
        if (meaning.properties !== undefined)
          throw misplaced(filter, place, 'With a list of properties, it stands for the whole criteria.');
        return { kind: 'search', ...searchIn([operand], meaning) };
      case 'withinDistance':
        if (!Number.isFinite(meaning.distance))
          throw new CriteriaError(`The distance from ${place} must be a finite number.`);
        return compare(distanceTo(operand, meaning), '<=', valueNode(meaning.distance as number, DOUBLE));
      default:
        throw misplaced(
          filter,
          place,
          meaning?.kind === 'nearest'
            ? 'It is for orderBy(); here, use withinDistance().'
            : 'It is a column, not a relation.',
        );
    }
  });
}
