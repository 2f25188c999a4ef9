import { CriteriaError } from '../errors.js';
import { sameStored } from '../mapping/codecs/codec.js';
import { jsonNull } from '../mapping/codecs/json.js';
import { allOf, among, anyOf, call, compare, equals, FALSE, isNull, value } from '../sql/build.js';
import { Sql } from '../sql/fragment.js';
import type { Comparison, Expression } from '../sql/tree.js';
import { JSONB, type Stored, TEXT } from '../sql/types.js';
import { combine, listOf, misplaced, undefinedError } from './combine.js';
import { encodeCriterion, encodeFromText } from './keys.js';
import type { OperatorNode } from './node.js';
import { fragmentOn, type Operand } from './operands.js';
import { searchIn, seesRawColumn } from './search.js';
import { amongSelected, membersOf, type NestedQuery, nestedQueryOf } from './subqueries.js';

export function encodeFor({ place, codec, isKey }: Operand, given: unknown): Stored {
  if (given === undefined) throw undefinedError(place);
  return isKey ? encodeFromText(place, codec, given) : encodeCriterion(place, codec, given);
}

/** No row equals a value whose custom type writes it differently each time, so `ne` would match them all. */
function encodeToMatch(operand: Operand, given: unknown): Stored {
  const stored = encodeFor(operand, given);
  if (!operand.codec.base || sameStored(stored, encodeFor(operand, given))) return stored;
  throw new CriteriaError(
    `${operand.place} cannot be searched for a value, since its type's toDatabase() gives another result each time. Keep a digest of the value in a column of its own, and search that.`,
  );
}

function isAbsent(operand: Operand): Expression {
  const { expression } = operand;
  return operand.isJsonPart
    ? anyOf([isNull(expression), equals(expression, encodeFor(operand, jsonNull), JSONB)])
    : isNull(expression);
}

export function hasJsonType({ expression }: Operand, name: string): Expression {
  return equals(call('jsonTypeOf', expression), name, TEXT);
}

function comparison(operand: Operand, operator: Comparison, given: unknown): Expression {
  if (given instanceof Sql) return compare(operand.expression, operator, fragmentOn(operand.table, given));
  if (nestedQueryOf(given))
    throw new CriteriaError(
      `${operand.place} cannot be compared with a whole query. Use oneOf(), or subquery(path).`,
    );
  if (given === null && operator === '=') return isAbsent(operand);
  if (given === null)
    throw new CriteriaError(
      `${operand.place} cannot be greater or less than null. Use null or ne(null) to test for NULL.`,
    );
  const stored = operator === '=' ? encodeToMatch(operand, given) : encodeFor(operand, given);
  const test = compare(operand.expression, operator, value(stored, operand.type));
  if (!operand.isJsonPart || operator === '=') return test;
  // JSON has an order across its types, in which any array is greater than any number.
  if (typeof given !== 'number' && typeof given !== 'string')
    throw misplaced(given, operand.place, 'Only numbers and strings have an order.');
  return allOf([hasJsonType(operand, typeof given), test]);
}

function amongQueried({ table, place, expression, isJsonPart }: Operand, query: NestedQuery): Expression {
  if (isJsonPart)
    throw new CriteriaError(
      `${place} is a part of JSON, which no subquery's values equal. Compare them in sql.`,
    );
  return amongSelected([expression], membersOf(table.scope, query, { place, width: 1 }));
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
        const query = nestedQueryOf(meaning.values);
        if (query) return amongQueried(operand, query);
        const values = listOf(filter, meaning.values, place);
        const rows = values.filter((each) => each !== null).map((each) => [encodeToMatch(operand, each)]);
        return anyOf([among([expression], [type], rows), values.includes(null) ? isAbsent(operand) : FALSE]);
      }
      case 'valueTest':
        if (type.conversion) throw seesRawColumn(place, `${(filter as OperatorNode).name}()`);
        return meaning.test(operand, filter as OperatorNode);
      case 'search':
        if (meaning.properties !== undefined)
          throw misplaced(filter, place, 'With a list of properties, it stands for the whole criteria.');
        return { kind: 'search', ...searchIn([operand], meaning) };
      case 'nearest':
        throw misplaced(filter, place, 'It is for orderBy(); here, use withinDistance().');
      default:
        throw misplaced(filter, place, 'It is a column, not a relation.');
    }
  });
}
