// oxlint-disable typescript/no-redundant-type-constituents -- they count in strict mode, which this source is never in
import { checkOptionNames, CriteriaError, describeValue } from '../errors.js';
import type { KeyOf, KeyProperty } from '../mapping/key-types.js';
import type { Lazy, PropertyOf } from '../mapping/markers.js';
import { rowOf } from './computed/row.js';
import type { ComputedRow } from './computed/types.js';
import { keyTestFor, testKey } from './key-tests.js';
import { memberOf } from './keys.js';
import { copied, operator } from './node.js';
import { nestedQueryOf } from './subqueries.js';
import type { TableRef } from './table-ref.js';
import { checkDepth, parentRelation, reachedBy, type Walk } from './trees.js';
import type { Combination, Criteria, QueryOf, WholeRow } from './types.js';
import type { Sql } from '../sql/fragment.js';
import type { Expression } from '../sql/tree.js';
import type { IsStrict } from '../util/strict.js';

type OneOrMore<V> = V | readonly V[] | ReadonlySet<V>;

type WithKey<T> = IsStrict extends true ? Pick<T, KeyProperty<T>> : unknown;

/** Where in a tree to start: at entities, at keys, at the outer row, or at what a query gives. */
type Start<T> =
  OneOrMore<Lazy<Partial<T> & WithKey<T>> | KeyOf<T>> | QueryOf<Partial<T>> | ComputedRow<T> | Sql;

function walking(
  name: string,
  direction: Walk['direction'],
  given: unknown,
  property: string,
  options: { depth?: number },
): never {
  checkOptionNames(`${name}()`, options, ['depth']);
  const depth = checkDepth(`${name}()`, options.depth ?? Infinity);
  const start = copied(given);
  const test = (table: TableRef): Expression => {
    const parent = parentRelation(table.type, memberOf(table.type, property));
    const isStart = keyTestFor(table, parent.target, start, `The start of ${name}()`);
    return reachedBy(table, { parent, direction, depth, starts: (row) => testKey(row, isStart) });
  };
  return operator(name, { kind: 'rowTest', test });
}

/**
 * The rows below `start` in the tree that a relation forms: to the end, or `depth` levels down. `start` is an entity,
 * a key, a list of those, or a query.
 *
 * @example
 * ```ts
 * const staff = await employees.find(descendantOf(boss, 'manager', { depth: 2 }));
 * ```
 */
export function descendantOf<T>(
  start: NoInfer<Start<T>>,
  relation: NoInfer<PropertyOf<T>>,
  options: { depth?: number } = {},
): Combination<Criteria<T>> {
  return walking('descendantOf', 'down', start, relation, options);
}

/**
 * The rows above `start` in the tree that a relation forms: to the root, or `depth` levels up. `start` is an entity,
 * a key, a list of those, or a query.
 *
 * @example
 * ```ts
 * const superiors = await employees.find(ancestorOf(7, 'manager'));
 * ```
 */
export function ancestorOf<T>(
  start: NoInfer<Start<T>>,
  relation: NoInfer<PropertyOf<T>>,
  options: { depth?: number } = {},
): Combination<Criteria<T>> {
  return walking('ancestorOf', 'up', start, relation, options);
}

/**
 * The query gives at least one row. `row` stands for the row that is being tested, and its properties for its columns.
 *
 * @example
 * ```ts
 * const whoAlsoBuy = await authors.find(exists((author) => customers.where({ email: author.email })));
 * ```
 */
export function exists<T>(
  query: (row: NoInfer<ComputedRow<T> & WholeRow>) => QueryOf<unknown>,
): Combination<Criteria<T>> {
  const refuse = (given: unknown): never => {
    throw new CriteriaError(
      `exists() needs a function that returns a query, as in exists((row) => bans.where({ email: row.email })), not ${describeValue(given)}.`,
    );
  };
  if (typeof query !== 'function') refuse(query);
  const test = (table: TableRef): Expression => {
    const given = query(rowOf(table) as never);
    const { select } = (nestedQueryOf(given) ?? refuse(given)).rowsIn(table.scope, 'existence');
    return { kind: 'exists', select };
  };
  return operator('exists', { kind: 'rowTest', test });
}
