// oxlint-disable typescript/no-redundant-type-constituents -- they count in strict mode, which this source is never in
import type { JsonNull } from '../mapping/codecs/json.js';
import type { AValueOrEverything, meaning, WithoutUndefined } from '../mapping/criteria-shape.js';
import type { Handle } from '../mapping/handles.js';
import type { Eager, Lazy, OneOfSeveral, PropertyOf, Scalar, TypeTag } from '../mapping/markers.js';
import type { KeyOf, KeyValue, PropertyOfAny, TypedKey } from '../mapping/key-types.js';
import type { Direction } from '../mapping/relation-options.js';
import type { HasKey, IsJson } from '../mapping/strict-markers.js';
import type { Sql, TypedSql } from '../sql/fragment.js';
import type { IsStrict } from '../util/strict.js';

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

/** What may stand for an object: a key for an entity, some fields for a value object, and nothing for JSON. */
type StandIn<V> = IsStrict extends true
  ? IsJson<V> extends true
    ? never
    : HasKey<V> extends true
      ? KeyOf<V>
      : KeyValue | Where<V>
  : KeyOf<V>;

type Comparable<V> = IsStrict extends true ? Exclude<Eager<V>, undefined> : Eager<V>;

type Test<V, Present = NonNullable<V>> = unknown extends V
  ? unknown
  : [Present] extends [Scalar]
    ? V | Operator<V>
    : [Present] extends [readonly (infer Item)[]]
      ? V | Operator<Readonly<V>> | ToManyFilter<Item> | JsonFilter
      : | Lazy<V>
        | StandIn<Present>
        | Handle<Present>
        | JsonNull
        | TypedKey<OneOfSeveral<Present>>
        | Operator<Lazy<V> | KeyOf<Present> | TypedKey<OneOfSeveral<Present>> | Handle<Present> | JsonNull>
        | ToOneFilter<Present>
        | JsonFilter;

/** What criteria may say of a property of type `V`. */
export type Filter<V> = Test<Comparable<V>> | Sql | Operator<Sql> | Combination<Filter<V>>;

/** Which entities are meant. A bare value means equality, and `null` means IS NULL. */
export type Criteria<T> = Where<T> | Combination<Criteria<T>> | TextSearch<PropertyOf<T>> | Sql;

/** The arguments of a call that takes criteria or none. In strict mode, `undefined` does not stand for none. */
export type OptionalCriteria<C> = IsStrict extends true ? [] | [criteria: C] : [criteria?: C];

/** The compiler prints this name for a wrong filter on a relation, so the name is the remedy. */
type EntityKeyOrHas<V> = Filter<V>;

type FilterFor<V> = IsStrict extends true
  ? unknown extends V
    ? AValueOrEverything
    : HasKey<NonNullable<Eager<V>>> extends true
      ? EntityKeyOrHas<V>
      : Filter<V>
  : Filter<V>;

type Filters<T> = { readonly [K in PropertyOf<T>]?: FilterFor<T[K]> };

/** No value has this type, whose name is a remedy. But beside a `void`, the compiler adds no `undefined` to an optional property. */
type EverythingIfAbsent = void & { readonly [meaning]: never };

/** As `Filters` without `undefined`, for a value whose type is an interface, and so fits no index signature. */
type InterfaceFilters<T, All = Filters<T>> = {
  [K in keyof All]: FilterFor<T[K & keyof T]> | EverythingIfAbsent;
};

/** Only `{}` fits, which it must even where `T` is a type parameter. */
interface NoFilters {
  readonly [meaning]?: never;
}

type Where<T> = IsStrict extends true
  ? (Filters<T> & WithoutUndefined<PropertyOf<T>, PropertyOfAny<T>>) | InterfaceFilters<T> | NoFilters
  : Filters<T>;

/** Criteria for one target of a polymorphic relation. */
export type TypedWhere<T, All = T> = T extends unknown
  ? Filters<T> & TypeTag & WithoutUndefined<PropertyOf<T>, PropertyOfAny<All>>
  : never;

export type { Direction };

type OrderOf<V> = [V] extends [Scalar]
  ? Direction
  : [V] extends [readonly unknown[]]
    ? Direction | Nearest
    : Direction | OrderWithin<V>;

type OrderWithin<V> = IsStrict extends true ? (IsJson<V> extends true ? never : Order<V>) : Order<V>;

type Order<T> = { readonly [K in PropertyOf<T>]?: OrderOf<NonNullable<Eager<T[K]>>> };

/** Properties with their directions, nested for related entities; a search; `sql`; or a list of these. */
export type OrderBy<T> = Order<T> | TextSearch<PropertyOf<T>> | Sql | readonly OrderBy<T>[];
