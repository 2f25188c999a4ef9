import { CriteriaError } from '../errors.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import type { EntityType, ToOne } from '../mapping/model.js';
import { refersToOtherKey } from '../mapping/model-facts.js';
import { isOfType } from '../mapping/polymorphism.js';
import { allOf, among, compare, outputsOf } from '../sql/build.js';
import { Sql } from '../sql/fragment.js';
import type { Expression } from '../sql/tree.js';
import type { Stored } from '../sql/types.js';
import { misplaced, undefinedError } from './combine.js';
import { keyOfRow } from './computed/row-keys.js';
import { readKey } from './keys.js';
import { fragmentOn } from './operands.js';
import { amongSelected, membersOf, type NestedQuery, nestedQueryOf } from './subqueries.js';
import { TableRef } from './table-ref.js';

/** Tells whether some columns hold the primary key of one of the rows that are meant. */
export type KeyTest = (columns: readonly Expression[]) => Expression;

/** The keys of entities, or keys as users give them. */
export function readKeys(
  target: EntityType,
  values: readonly unknown[],
  place: string,
  remedy: string,
): Stored[][] {
  return values.map((value) => {
    if (value === undefined) throw undefinedError(place);
    if (isPlainObject(value) && target.keyMembers.length === 1 && target.key.length === 1)
      throw misplaced(
        value,
        place,
        `Give an entity or a key; for criteria on the ${target.name}, use ${remedy}.`,
      );
    return readKey(target, value);
  });
}

export function amongQueried(
  table: TableRef,
  target: EntityType,
  query: NestedQuery,
  place: string,
): KeyTest {
  const select = membersOf(table.scope, query, { place, width: target.key.length, target });
  return (columns) => amongSelected(columns, select);
}

/** For a key that the database works out. Gives nothing for an entity or a plain key. */
export function equalToComputed(
  table: TableRef,
  target: EntityType,
  given: unknown,
  place: string,
): KeyTest | undefined {
  if (!(given instanceof Sql)) {
    if (nestedQueryOf(given))
      throw new CriteriaError(`${place} cannot be compared with a whole query. Use oneOf().`);
    return undefined;
  }
  const row = keyOfRow(given);
  if (row) {
    if (row.type !== target)
      throw new CriteriaError(
        `${place} cannot be matched with a row of ${row.type.name}. Give one of ${target.name}.`,
      );
    return (columns) => allOf(columns.map((column, i) => compare(column, '=', row.key[i].expression)));
  }
  if (target.key.length > 1)
    throw misplaced(given, place, 'Its key has several columns. Test each by itself.');
  const key = fragmentOn(table, given);
  return ([column]) => compare(column, '=', key);
}

/** For rows that are named in any way: by entities, keys, a query or `sql`. */
export function keyTestFor(table: TableRef, target: EntityType, given: unknown, place: string): KeyTest {
  const query = nestedQueryOf(given);
  if (query) return amongQueried(table, target, query, place);
  const computed = equalToComputed(table, target, given, place);
  if (computed) return computed;
  const keys = readKeys(target, Array.isArray(given) ? given : [given], place, 'a query');
  const types = target.key.map(({ type }) => type);
  return (columns) => among(columns, types, keys);
}

export function testKey(table: TableRef, test: KeyTest): Expression {
  return test(table.type.key.map((column) => table.column(column)));
}

/** A to-one relation leads to a row whose key passes the test. It adds no join, so that a write can use it. */
export function testTarget(table: TableRef, relation: ToOne, test: KeyTest): Expression {
  const columns = relation.columns.map((column) => table.column(column));
  if (!refersToOtherKey(relation)) return allOf([isOfType(table.alias, relation), test(columns)]);
  const target = new TableRef(table.scope, relation.target);
  return amongSelected(columns, {
    kind: 'select',
    outputs: outputsOf(target.alias, relation.referredKey),
    source: target.source,
    where: testKey(target, test),
  });
}
