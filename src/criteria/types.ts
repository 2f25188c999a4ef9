import type { JsonNull } from '../mapping/codecs/json.js';
import type { Eager, KeyOf, Lazy, PropertyOf, Scalar } from '../mapping/markers.js';
import type { Sql } from '../sql/fragment.js';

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

type Test<V, Present = NonNullable<V>> = [Present] extends [Scalar]
  ? V | Operator<V>
  : [Present] extends [readonly (infer Item)[]]
    ? V | Operator<V> | ToManyFilter<Item>
    : | Lazy<V>
      | KeyOf<Present>
      | JsonNull
      | Operator<Lazy<V> | KeyOf<Present> | JsonNull>
      | ToOneFilter<Present>;

/** What criteria may say of a property of type `V`. */
export type Filter<V> = Test<Eager<V>> | Sql | Combination<Filter<V>>;

/** Which entities are meant. A bare value means equality, and `null` means IS NULL. */
export type Criteria<T> = { readonly [K in PropertyOf<T>]?: Filter<T[K]> } | Combination<Criteria<T>> | Sql;

export type Direction = 'asc' | 'desc';

export type OrderBy<T> = { readonly [K in PropertyOf<T>]?: Direction };
