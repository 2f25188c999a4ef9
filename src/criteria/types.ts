import type { JsonNull } from '../mapping/codecs/json.js';
import type { Handle } from '../mapping/handles.js';
import type {
  Eager,
  KeyOf,
  Lazy,
  OneOfSeveral,
  PropertyOf,
  Scalar,
  TypedKey,
  TypeTag,
} from '../mapping/markers.js';
import type { Direction } from '../mapping/relation-options.js';
import type { Sql, TypedSql } from '../sql/fragment.js';

declare const meaning: unique symbol;

/** A test on one value, such as `gt(5)`. */
export interface Operator<V> {
  readonly [meaning]: { readonly tests: V };
}

/** `and`, `or` or `not` over criteria, or over the tests on one property. */
export interface Combination<C> {
  readonly [meaning]: { readonly combines: C };
}

/** Made by `has`. */
export interface ToOneFilter<T> {
  readonly [meaning]: { readonly has: T };
}

/** Made by `some`, `none` and `every`. */
export interface ToManyFilter<T> {
  readonly [meaning]: { readonly members: T };
}

/** A test on a JSON column. */
export interface JsonFilter {
  readonly [meaning]: { readonly json: true };
}

/** Made by `matches` over several properties. It serves as criteria, and as an order with the best match first. */
export interface TextSearch<Properties> {
  readonly [meaning]: { readonly searches: Properties };
}

/** Made by a query's `subquery`: values of type `V`, for `oneOf`, for a comparison or for `sql`. */
export interface Subquery<V> extends TypedSql<(V extends { id: infer Id } ? Id : V) | null> {
  readonly [meaning]: { readonly gives: V };
}

/** A row that stands for its own key. */
export type WholeRow = TypedSql<never>;

export declare const yields: unique symbol;

/** A query of entities or rows of type `T`. */
export interface QueryOf<T> {
  readonly [yields]: T;
}

/** Made by `nearestTo`. */
export interface Nearest {
  readonly [meaning]: { readonly nearest: true };
}

type Test<V, Present = NonNullable<V>> = unknown extends V
  ? unknown
  : [Present] extends [Scalar]
    ? V | Operator<V>
    : [Present] extends [readonly (infer Item)[]]
      ? V | Operator<Readonly<V>> | ToManyFilter<Item> | JsonFilter
      : | Lazy<V>
        | KeyOf<Present>
        | Handle<Present>
        | JsonNull
        | TypedKey<OneOfSeveral<Present>>
        | Operator<Lazy<V> | KeyOf<Present> | TypedKey<OneOfSeveral<Present>> | Handle<Present> | JsonNull>
        | ToOneFilter<Present>
        | JsonFilter;

/** What criteria may say of a property of type `V`. */
export type Filter<V> = Test<Eager<V>> | Sql | Operator<Sql> | Combination<Filter<V>>;

/** Which entities are meant. A bare value means equality, and `null` means IS NULL. */
export type Criteria<T> = Where<T> | Combination<Criteria<T>> | TextSearch<PropertyOf<T>> | Sql;

type Where<T> = { readonly [K in PropertyOf<T>]?: Filter<T[K]> };

/** Criteria for one target of a polymorphic relation. */
export type TypedWhere<T> = T extends unknown ? Where<T> & TypeTag : never;

export type { Direction };

type OrderOf<V> = [V] extends [Scalar]
  ? Direction
  : [V] extends [readonly unknown[]]
    ? Direction | Nearest
    : Direction | Order<V>;

type Order<T> = { readonly [K in PropertyOf<T>]?: OrderOf<NonNullable<Eager<T[K]>>> };

/** Properties with their directions, nested for related entities; a search; `sql`; or a list of these. */
export type OrderBy<T> = Order<T> | TextSearch<PropertyOf<T>> | Sql | readonly OrderBy<T>[];
