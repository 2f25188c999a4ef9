import { CriteriaError } from '../errors.js';
import { sentence } from '../errors/wording.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { omittedPart, valueIn, valueOfPart, valuesIn } from '../mapping/documents/parts.js';
import { fieldsIn, itemOf, itemTypeOf, partOn } from '../mapping/documents/paths.js';
import { unknownField } from '../mapping/documents/writer.js';
import type { Field } from '../mapping/model.js';
import { allOf, anyOf, call, column, compare, FALSE, isNull, negate, TRUE, value } from '../sql/build.js';
import { Sql } from '../sql/fragment.js';
import type { Expression, Select } from '../sql/tree.js';
import { BIGINT, JSONB } from '../sql/types.js';
import { combine, listOf, misplaced, undefinedError } from './combine.js';
import { type Meaning, OperatorNode } from './node.js';
import { type Operand, operandOf } from './operands.js';
import { TableRef } from './table-ref.js';
import { testValue } from './value-tests.js';

// Criteria on value objects in JSON, and on what they hold.

type ConditionFor = (table: TableRef, criteria: unknown) => Expression;

/** The same value for a comparison or an order, where one that the database cannot hold counts as its largest or least. */
export function forComparing(expression: Expression): Expression {
  const hasExtremes =
    expression.kind === 'jsonValue' && /^(?:double|numeric|date|timestamp)/.test(expression.type.name);
  return hasExtremes ? { ...expression, saturates: true } : expression;
}

function valueOperand(table: TableRef, field: Field): Operand {
  const operand = operandOf(table, field);
  return { ...operand, expression: forComparing(operand.expression) };
}

function isAbsent(table: TableRef, field: Field): Expression {
  return isNull({ kind: 'jsonValue', operand: partOn(table, field), type: JSONB });
}

function selectFrom(table: TableRef, list: Field, { alias }: TableRef, where: Expression): Select {
  return {
    kind: 'select',
    outputs: [],
    source: { from: { kind: 'jsonItems', array: partOn(table, list) }, alias },
    where,
  };
}

/** Selects from the items of an array of value objects. Gives their table and their position too. */
export function itemsOf(
  table: TableRef,
  list: Field,
  condition: (items: TableRef) => Expression,
): [Select, TableRef, Expression] {
  const items = new TableRef(table.scope, itemTypeOf(table.type, list));
  return [
    selectFrom(table, list, items, condition(items)),
    items,
    column(items.alias, { name: 'key', type: BIGINT }),
  ];
}

/** An `exists` would be planned as a join, which does not suit the few items of one row. */
export function hasItems(select: Select): Expression {
  if (select.where === FALSE) return FALSE;
  const outputs = [{ expression: call('countRows'), type: BIGINT }];
  return compare({ kind: 'subquery', select: { ...select, outputs } }, '>', value(0n, BIGINT));
}

function placeOf(table: TableRef, { property }: Field): string {
  return `${table.type.name}.${property}`;
}

function isList({ column: { type, document } }: Field): boolean {
  return type.array === true || document?.isList === true;
}

/** All that the class maps is equal. Spellings and unmapped keys do not count. */
function equalTo(table: TableRef, field: Field, given: unknown): Expression {
  const { document } = field.column;
  const place = placeOf(table, field);
  if (given === undefined) throw undefinedError(place);
  if (given === null) return isAbsent(table, field);
  if (isList(field)) {
    const remedy = document ? 'some(), none() or every()' : 'containsAll(), containsAny() or containedIn()';
    if (!Array.isArray(given)) throw misplaced(given, place, `It is an array: use ${remedy}.`);
    const items = Array.from(given, (item: unknown, i) => equalTo(table, itemOf(field, i), item));
    return allOf([
      negate(isAbsent(table, field)),
      ...items,
      isNull(partOn(table, itemOf(field, given.length))),
    ]);
  }
  if (!document) return testValue(valueOperand(table, field), given);
  const values =
    OperatorNode.meaningOf(given) || given instanceof Sql ? undefined : valuesIn(document, given);
  if (!values) throw misplaced(given, place, 'It is a value object: use has({ … }), an instance, or null.');
  const stray =
    given instanceof document.class
      ? undefined
      : Object.keys(values).find((name) => !document.fields.has(name));
  if (stray !== undefined)
    throw new CriteriaError(sentence(`${place}.${stray.slice(0, 80)} ${unknownField(document, stray)}`));
  const tests = Array.from(fieldsIn(field), ([name, inner]) => {
    const [own, declared] = [valueIn(values, name), document.fields.get(name)!];
    return equalTo(
      table,
      inner,
      own === undefined ? valueOfPart(declared, omittedPart(declared) ?? null) : own,
    );
  });
  return allOf([negate(isAbsent(table, field)), ...tests]);
}

/** What the operators for arrays, or those for JSON, work on. */
function wholeOperand(table: TableRef, field: Field): Operand {
  const { type, codec, document } = field.column;
  const operand = { table, place: placeOf(table, field), expression: partOn(table, field), type, codec };
  if (document) return operand;
  const item = itemOf(field);
  return {
    ...operand,
    expression: { kind: 'jsonValue', operand: operand.expression, type: JSONB },
    someItem(test) {
      const items = new TableRef(table.scope, table.type);
      return hasItems(selectFrom(table, field, items, test(valueOperand(items, item))));
    },
  };
}

function quantified(
  table: TableRef,
  list: Field,
  { quantifier, criteria }: Meaning & { kind: 'related' },
  conditionFor: ConditionFor,
): Expression {
  const [select] = itemsOf(table, list, (items) => {
    const condition = conditionFor(items, criteria);
    return quantifier === 'every' ? negate(condition) : condition;
  });
  const found = hasItems(select);
  return quantifier === 'some' ? found : negate(found);
}

/** For a field that is a document, or lies in one. */
export function documentCondition(
  table: TableRef,
  field: Field,
  filter: unknown,
  conditionFor: ConditionFor,
): Expression {
  const { document, type } = field.column;
  if (type.name === 'vector') {
    return combine(filter, (part, meaning) => {
      if ((meaning?.kind === 'equals' ? meaning.value : part) === null) return isAbsent(table, field);
      throw misplaced(part, placeOf(table, field), 'A vector in JSON can be tested only for null.');
    });
  }
  if (!document && !type.array) return testValue(valueOperand(table, field), filter);
  const isSingle = !isList(field);
  const test = (part: unknown, meaning?: Meaning): Expression => {
    if (meaning?.kind === 'equals') return test(meaning.value);
    if (meaning?.kind === 'valueTest') return meaning.test(wholeOperand(table, field), part as OperatorNode);
    if (meaning?.kind === 'oneOf')
      return anyOf(
        listOf(part, meaning.values, placeOf(table, field)).map((each) => equalTo(table, field, each)),
      );
    if (meaning?.kind === 'related' && document && isSingle === (meaning.quantifier === 'has')) {
      if (!isSingle) return quantified(table, field, meaning, conditionFor);
      const isRequired = !field.column.nullable && !field.column.sparse;
      return allOf([isRequired ? TRUE : negate(isAbsent(table, field)), combine(meaning.criteria, test)]);
    }
    if (!isSingle || !isPlainObject(part)) return equalTo(table, field, part);
    return allOf(
      Object.keys(part).map((name) => conditionFor(table, { [`${field.property}.${name}`]: part[name] })),
    );
  };
  return combine(filter, test);
}
