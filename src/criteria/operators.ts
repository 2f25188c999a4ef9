import type { OneOfSeveral } from '../mapping/markers.js';
import type { Sql } from '../sql/fragment.js';
import { copied, type Meaning, operator } from './node.js';
import type {
  Combination,
  Criteria,
  Operator,
  OptionalCriteria,
  QueryOf,
  Subquery,
  ToManyFilter,
  ToOneFilter,
  TypedWhere,
} from './types.js';

type Values<V> = readonly V[] | ReadonlySet<V> | Subquery<V> | QueryOf<V>;

type TargetCriteria<T> = Criteria<T> | TypedWhere<OneOfSeveral<T>>;

function negated(name: string, meaning: Meaning): never {
  return operator(name, { kind: 'not', part: operator(name, meaning) });
}

/**
 * Not equal. Like `!==`, it includes the rows where the property is NULL.
 *
 * @example
 * ```ts
 * await customers.find({ country: ne('NO') });
 * ```
 */
export function ne<const V>(value: V | Sql): Operator<V> {
  return negated('ne', { kind: 'equals', value });
}

/**
 * Greater than.
 *
 * @example
 * ```ts
 * await products.find({ stock: gt(0) });
 * ```
 */
export function gt<const V>(value: V | Sql): Operator<V> {
  return operator('gt', { kind: 'compare', operator: '>', value });
}

/**
 * Greater than or equal.
 *
 * @example
 * ```ts
 * await users.find({ age: gte(18) });
 * ```
 */
export function gte<const V>(value: V | Sql): Operator<V> {
  return operator('gte', { kind: 'compare', operator: '>=', value });
}

/**
 * Less than.
 *
 * @example
 * ```ts
 * await visits.find({ at: lt(new Date('2024-01-01')) });
 * ```
 */
export function lt<const V>(value: V | Sql): Operator<V> {
  return operator('lt', { kind: 'compare', operator: '<', value });
}

/**
 * Less than or equal.
 *
 * @example
 * ```ts
 * await products.find({ stock: lte(5) });
 * ```
 */
export function lte<const V>(value: V | Sql): Operator<V> {
  return operator('lte', { kind: 'compare', operator: '<=', value });
}

/**
 * From `low` to `high`, both included.
 *
 * @example
 * ```ts
 * await books.find({ year: between(1840, 1849) });
 * ```
 */
export function between<V>(low: V | Sql, high: V | Sql): Operator<V> {
  return operator('between', { kind: 'and', parts: [gte(low), lte(high)] });
}

/**
 * Equal to one of the values, or to one that a query gives. An empty list matches nothing.
 *
 * @example
 * ```ts
 * await users.find({ role: oneOf(['admin', 'editor']) });
 * await books.find({ author: oneOf(authors.where({ name: startsWith('A') })) });
 * ```
 */
export function oneOf<V>(values: Values<V>): Operator<V> {
  return operator('oneOf', { kind: 'oneOf', values: copied(values) });
}

/**
 * Equal to none of the values, or to none that a query gives. NULL rows are included, unless a list holds `null`.
 *
 * @example
 * ```ts
 * await customers.find({ country: noneOf(['NO', 'SE']) });
 * ```
 */
export function noneOf<V>(values: Values<V>): Operator<V> {
  return negated('noneOf', { kind: 'oneOf', values: copied(values) });
}

/**
 * All of these hold. With none given, it matches every row. It joins criteria, or tests on one property.
 *
 * @example
 * ```ts
 * await books.find({ title: and(startsWith('Notes'), not(contains('draft'))) });
 * ```
 */
export function and<C>(...parts: NoInfer<C>[]): Combination<C> {
  return operator('and', { kind: 'and', parts });
}

/**
 * At least one of these holds. With none given, it matches no row. It joins criteria, or tests on one
 * property.
 *
 * @example
 * ```ts
 * await users.find(or({ role: 'admin' }, { age: gte(18) }));
 * await books.find({ year: or(null, lt(1900)) });
 * ```
 */
export function or<C>(...parts: NoInfer<C>[]): Combination<C> {
  return operator('or', { kind: 'or', parts });
}

/**
 * Exactly the rows that `part` does not match, those with NULLs included.
 *
 * @example
 * ```ts
 * await users.find(not({ role: 'admin' }));
 * ```
 */
export function not<C>(part: NoInfer<C>): Combination<C> {
  return operator('not', { kind: 'not', part });
}

/**
 * Matches every row. `update` and `delete` refuse criteria that constrain nothing, unless you say this.
 *
 * @example
 * ```ts
 * await visits.where(everything()).delete();
 * ```
 */
export function everything(): Combination<never> {
  return operator('everything', { kind: 'everything' });
}

// With rest parameters, `some()` differs from `some(undefined)`, which is a mistake.

/**
 * The related entity exists, and meets the criteria. For a polymorphic relation, a `$type` in them chooses the target.
 *
 * @example
 * ```ts
 * await books.find({ author: has({ name: startsWith('Ada') }) });
 * ```
 */
export function has<T>(...criteria: OptionalCriteria<NoInfer<TargetCriteria<T>>>): ToOneFilter<T> {
  return operator('has', { kind: 'related', quantifier: 'has', criteria: and(...criteria) });
}

/**
 * At least one member of the collection meets the criteria. Without criteria, it asks for any member.
 *
 * @example
 * ```ts
 * await authors.find({ books: some({ inPrint: true }) });
 * ```
 */
export function some<T>(...criteria: OptionalCriteria<NoInfer<Criteria<T>>>): ToManyFilter<T> {
  return operator('some', { kind: 'related', quantifier: 'some', criteria: and(...criteria) });
}

/**
 * No member of the collection meets the criteria. Without criteria, it asks for an empty collection.
 *
 * @example
 * ```ts
 * await authors.find({ books: none({ inPrint: true }) });
 * ```
 */
export function none<T>(...criteria: OptionalCriteria<NoInfer<Criteria<T>>>): ToManyFilter<T> {
  return operator('none', { kind: 'related', quantifier: 'none', criteria: and(...criteria) });
}

/**
 * All members of the collection meet the criteria, which an empty collection does.
 *
 * @example
 * ```ts
 * await authors.find({ books: every({ inPrint: true }) });
 * ```
 */
export function every<T>(criteria: NoInfer<Criteria<T>>): ToManyFilter<T> {
  return operator('every', { kind: 'related', quantifier: 'every', criteria });
}
