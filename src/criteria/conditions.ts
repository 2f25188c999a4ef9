import { CriteriaError, describeValue } from '../errors.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { flatten } from '../mapping/embedded.js';
import type { Embedding, Member, Relation } from '../mapping/model.js';
import { mayBeNull } from '../mapping/model-facts.js';
import { isPolymorphic } from '../mapping/polymorphism.js';
import { allOf, anyOf, columnsAmong, FALSE, isNull, negate, TRUE } from '../sql/build.js';
import { Sql } from '../sql/fragment.js';
import type { Expression } from '../sql/tree.js';
import { combine, listOf, misplaced, undefinedError } from './combine.js';
import { documentCondition } from './documents.js';
import { amongQueried, equalToComputed, type KeyTest, readKeys, testKey, testTarget } from './key-tests.js';
import { memberOf } from './keys.js';
import { type Meaning, OperatorNode } from './node.js';
import { fragmentOn, operandNamed, operandOf } from './operands.js';
import { polymorphicCondition } from './polymorphic.js';
import type { TableRef } from './table-ref.js';
import { searchOn } from './search.js';
import { nestedQueryOf } from './subqueries.js';
import { testValue } from './value-tests.js';

function exists(
  table: TableRef,
  relation: Relation,
  condition: (target: TableRef) => Expression,
): Expression {
  const select = table.correlated(relation, condition);
  return select.where === FALSE ? FALSE : { kind: 'exists', select };
}

/** The related entity is one of `values`: entities, keys or null. */
function isOneOf(table: TableRef, relation: Relation, values: readonly unknown[]): Expression {
  const { target } = relation;
  const place = `${table.type.name}.${relation.property}`;
  const keys = readKeys(
    target,
    values.filter((value) => value !== null),
    place,
    'has({ … })',
  );
  if (relation.kind === 'toOne') {
    const absent = anyOf(relation.columns.filter(mayBeNull).map((column) => isNull(table.column(column))));
    return anyOf([table.leadsTo(relation, keys), values.includes(null) ? absent : FALSE]);
  }
  const present = exists(table, relation, ({ alias }) => columnsAmong(alias, target.key, keys));
  return anyOf([present, values.includes(null) ? negate(exists(table, relation, () => TRUE)) : FALSE]);
}

function leadsTo(table: TableRef, relation: Relation, test: KeyTest): Expression {
  return relation.kind === 'toOne'
    ? testTarget(table, relation, test)
    : exists(table, relation, (target) => testKey(target, test));
}

function relationCondition(
  table: TableRef,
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
  if (meaning === undefined || meaning.kind === 'equals') {
    const given = meaning ? meaning.value : filter;
    const test = equalToComputed(table, relation.target, given, place);
    return test ? leadsTo(table, relation, test) : isOneOf(table, relation, [given]);
  }
  if (meaning.kind === 'oneOf') {
    const query = nestedQueryOf(meaning.values);
    if (query) return leadsTo(table, relation, amongQueried(table, relation.target, query, place));
    return isOneOf(table, relation, listOf(filter, meaning.values, place));
  }
  throw misplaced(
    filter,
    place,
    'It leads to one entity: use an entity, a key, null, ne(), oneOf() or has().',
  );
}

function memberCondition(table: TableRef, member: Member, filter: unknown): Expression {
  if (member.kind === 'field' && (member.column.document ?? member.column.derivation?.inDocument))
    return documentCondition(table, member, filter, conditionFor);
  if (member.kind === 'field') return testValue(operandOf(table, member), filter);
  if (isPolymorphic(member))
    return polymorphicCondition(table, member.polymorphism, filter, (...given) =>
      relationCondition(table, ...given),
    );
  return combine(filter, (part, meaning) => relationCondition(table, member, part, meaning));
}

/** A value object is matched field by field: with a plain object, with `has`, or as a whole with an instance or null. */
function embeddedCondition(table: TableRef, embedding: Embedding, filter: unknown): Expression {
  const { property, fields } = embedding;
  const place = `${table.type.name}.${property}`;
  const isAbsent = allOf(fields.map(({ column }) => isNull(table.column(column))));
  const test = (part: unknown, meaning?: Meaning): Expression => {
    if (part === null) return isAbsent;
    if (meaning?.kind === 'equals') return test(meaning.value);
    if (meaning?.kind === 'related' && meaning.quantifier === 'has')
      return allOf([embedding.nullable ? negate(isAbsent) : TRUE, combine(meaning.criteria, test)]);
    if (part === undefined) throw undefinedError(place);
    if (part instanceof embedding.class)
      return conditionFor(table, flatten(table.type, { [property]: part }, 'null'));
    if (!isPlainObject(part))
      throw misplaced(part, place, 'It is a value object: use has({ … }), an instance, or null.');
    return allOf(
      Object.keys(part).map((name) => propertyCondition(table, `${property}.${name}`, part[name])),
    );
  };
  return combine(filter, test);
}

function propertyCondition(table: TableRef, property: string, filter: unknown): Expression {
  const named = operandNamed(table, property);
  if (named) return testValue(named, filter);
  const embedding = table.type.embeddings.get(property);
  return embedding
    ? embeddedCondition(table, embedding, filter)
    : memberCondition(table, memberOf(table.type, property), filter);
}

/** Turns criteria into a condition on the rows of `table`. */
export function conditionFor(table: TableRef, criteria: unknown): Expression {
  return combine(criteria, (part, meaning) => {
    if (part instanceof Sql) return fragmentOn(table, part);
    if (meaning?.kind === 'rowTest') return meaning.test(table);
    if (meaning?.kind === 'search' && meaning.properties !== undefined)
      return { kind: 'search', ...searchOn(table, meaning) };
    if (!isPlainObject(part)) {
      const what =
        part instanceof OperatorNode ? `${part.name}(), which belongs on a property` : describeValue(part);
      throw new CriteriaError(
        `Criteria for ${table.type.name} must be an object such as { id: 1 }, not ${what}.`,
      );
    }
    return allOf(Object.keys(part).map((property) => propertyCondition(table, property, part[property])));
  });
}

/** Whether the criteria say `everything()` in so many words. */
export function saysEverything(criteria: unknown): boolean {
  return OperatorNode.meaningOf(criteria)?.kind === 'everything';
}
