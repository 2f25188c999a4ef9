import { CriteriaError, describeValue } from '../errors.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { textCodec } from '../mapping/codecs/text.js';
import type { Collection, Field, Member, Relation, ToOne } from '../mapping/model.js';
import {
  allOf,
  among,
  anyOf,
  columnsAmong,
  compare,
  FALSE,
  isNull,
  negate,
  TRUE,
  value as valueNode,
} from '../sql/build.js';
import { fromFragment, Sql } from '../sql/fragment.js';
import type { Expression } from '../sql/tree.js';
import type { Stored } from '../sql/types.js';
import { encodeCriterion, memberOf, readKey } from './keys.js';
import { type Meaning, OperatorNode } from './node.js';
import type { Table } from './scope.js';

const TEXT_TYPES = ['text', 'varchar'];
const TEXT_CODEC = textCodec(undefined);

function undefinedError(place: string): CriteriaError {
  return new CriteriaError(
    `${place} is undefined in the criteria. Leave it out to match any value, or use null for NULL.`,
  );
}

function misplaced(filter: unknown, place: string, remedy: string): CriteriaError {
  const what = filter instanceof OperatorNode ? `${filter.name}()` : describeValue(filter);
  return new CriteriaError(`${place} cannot be matched with ${what}. ${remedy}`);
}

/** Unfolds `and`, `or` and `not`, and gives all else to `leaf`. */
function combine(
  filter: unknown,
  leaf: (filter: unknown, meaning: Meaning | undefined) => Expression,
): Expression {
  const meaning = OperatorNode.meaningOf(filter);
  switch (meaning?.kind) {
    case 'and':
      return allOf(meaning.parts.map((part) => combine(part, leaf)));
    case 'or':
      return anyOf(meaning.parts.map((part) => combine(part, leaf)));
    case 'not':
      return negate(combine(meaning.part, leaf));
    case 'everything':
      return TRUE;
    default:
      return leaf(filter, meaning);
  }
}

function listOf(filter: unknown, values: unknown, place: string): unknown[] {
  if (!Array.isArray(values))
    throw new CriteriaError(
      `${(filter as OperatorNode).name}() on ${place} needs an array, not ${describeValue(values)}.`,
    );
  if (values.includes(undefined)) throw undefinedError(`An item for ${place}`);
  return values as unknown[];
}

function likePattern({ text, shape }: Meaning & { kind: 'like' }, place: string): string {
  if (typeof text !== 'string')
    throw new CriteriaError(`The text to find in ${place} must be a string, not ${describeValue(text)}.`);
  encodeCriterion(place, TEXT_CODEC, text, false);
  if (shape === 'pattern') {
    if (text.replace(/\\[^]/g, '').endsWith('\\'))
      throw new CriteriaError(`The pattern for ${place} ends in a lone backslash. Double it.`);
    return text;
  }
  const escaped = text.replace(/[\\%_]/g, '\\$&');
  return (
    (shape === 'end' || shape === 'within' ? '%' : '') +
    escaped +
    (shape === 'start' || shape === 'within' ? '%' : '')
  );
}

function fieldCondition(
  table: Table,
  field: Field,
  filter: unknown,
  meaning: Meaning | undefined,
): Expression {
  const { column } = field;
  const place = `${table.type.name}.${field.property}`;
  const operand = table.column(column);
  const encode = (value: unknown): Stored => encodeCriterion(place, column.codec, value, column.inKey);
  const right = (value: unknown): Expression => {
    if (value === undefined) throw undefinedError(place);
    return value instanceof Sql ? fromFragment(value) : valueNode(encode(value), column.type);
  };
  switch (meaning?.kind) {
    case undefined:
    case 'equals': {
      const value = meaning ? meaning.value : filter;
      return value === null ? isNull(operand) : compare(operand, '=', right(value));
    }
    case 'compare':
      return compare(operand, meaning.operator, right(meaning.value));
    case 'oneOf': {
      const values = listOf(filter, meaning.values, place);
      const rows = values.filter((value) => value !== null).map((value) => [encode(value)]);
      return anyOf([among([operand], [column.type], rows), values.includes(null) ? isNull(operand) : FALSE]);
    }
    case 'like':
      if (!TEXT_TYPES.includes(column.type.name) || column.type.array)
        throw misplaced(filter, place, 'It is for text columns.');
      return { kind: 'like', operand, pattern: likePattern(meaning, place), ignoreCase: meaning.ignoreCase };
    default:
      throw misplaced(filter, place, 'It is a column, not a relation.');
  }
}

function exists(table: Table, relation: Relation, condition: (target: Table) => Expression): Expression {
  const { select } = table.correlated(relation, condition);
  return select.where === FALSE ? FALSE : { kind: 'exists', select };
}

/** The related entity is one of `values`: entities, keys or null. */
function isOneOf(table: Table, relation: ToOne | Collection, values: readonly unknown[]): Expression {
  const { target } = relation;
  const place = `${table.type.name}.${relation.property}`;
  const keys = values
    .filter((value) => value !== null)
    .map((value) => {
      if (value === undefined) throw undefinedError(place);
      if (isPlainObject(value) && target.keyMembers.length === 1 && target.key.length === 1) {
        throw misplaced(
          value,
          place,
          `Give an entity or a key; for criteria on the ${target.name}, use has({ … }).`,
        );
      }
      return readKey(target, value);
    });
  if (relation.kind === 'toOne') {
    const absent = anyOf(
      relation.columns.filter((column) => column.nullable).map((column) => isNull(table.column(column))),
    );
    return anyOf([columnsAmong(table.alias, relation.columns, keys), values.includes(null) ? absent : FALSE]);
  }
  const present = exists(table, relation, ({ alias }) => columnsAmong(alias, target.key, keys));
  return anyOf([present, values.includes(null) ? negate(exists(table, relation, () => TRUE)) : FALSE]);
}

function relationCondition(
  table: Table,
  relation: Relation,
  filter: unknown,
  meaning: Meaning | undefined,
): Expression {
  const place = `${table.type.name}.${relation.property}`;
  const isSingle = relation.kind === 'toOne' || relation.single;
  if (filter === undefined) throw undefinedError(place);
  if (meaning?.kind === 'related' && isSingle === (meaning.quantifier === 'has')) {
    const { quantifier, criteria } = meaning;
    const found = exists(table, relation, (target) => {
      const condition = conditionFor(target, criteria);
      return quantifier === 'every' ? negate(condition) : condition;
    });
    return quantifier === 'none' || quantifier === 'every' ? negate(found) : found;
  }
  if (!isSingle) throw misplaced(filter, place, 'It is a collection: use some(), none() or every().');
  if (meaning === undefined) return isOneOf(table, relation, [filter]);
  if (meaning.kind === 'equals') return isOneOf(table, relation, [meaning.value]);
  if (meaning.kind === 'oneOf') return isOneOf(table, relation, listOf(filter, meaning.values, place));
  throw misplaced(
    filter,
    place,
    'It leads to one entity: use an entity, a key, null, ne(), oneOf() or has().',
  );
}

function memberCondition(table: Table, member: Member, filter: unknown): Expression {
  return combine(filter, (part, meaning) =>
    member.kind === 'field'
      ? fieldCondition(table, member, part, meaning)
      : relationCondition(table, member, part, meaning),
  );
}

/** Turns criteria into a condition on the rows of `table`. */
export function conditionFor(table: Table, criteria: unknown): Expression {
  return combine(criteria, (part) => {
    if (part instanceof Sql) return fromFragment(part);
    if (!isPlainObject(part)) {
      const what =
        part instanceof OperatorNode ? `${part.name}(), which belongs on a property` : describeValue(part);
      throw new CriteriaError(
        `Criteria for ${table.type.name} must be an object such as { id: 1 }, not ${what}.`,
      );
    }
    return allOf(
      Object.keys(part).map((property) =>
        memberCondition(table, memberOf(table.type, property), part[property]),
      ),
    );
  });
}

/** Whether the criteria say `everything()` in so many words. */
export function saysEverything(criteria: unknown): boolean {
  return OperatorNode.meaningOf(criteria)?.kind === 'everything';
}
