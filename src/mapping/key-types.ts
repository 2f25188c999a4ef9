import type { IsStrict } from '../util/strict.js';
import type { Eager, Lazy, PropertyOf, Scalar, TypeTag } from './markers.js';
import type { HasKey, MarkedKeys } from './strict-markers.js';

export type KeyValue = string | number | bigint | Date | Uint8Array;

/** A primary key: its value, its text as in a URL, or for a composite key an object of its properties. */
export type KeyOf<T> = PlainKey<T> | KeyObject<T>;

type PlainKey<T> = IsStrict extends true ? OneValueKey<T> : IdOrValue<T>;
type KeyObject<T> = IsStrict extends true ? WholeKey<T> : SomeProperties<T>;

type IdOrValue<T> = T extends { id: infer Id } ? Id | string : KeyValue;

type SomeProperties<T> = {
  readonly [K in keyof T]?: T[K] extends Scalar ? T[K] | string : object | KeyValue;
};

type IsSeveral<K, All = K> = K extends unknown ? ([All] extends [K] ? false : true) : never;

type KeyPart<V, Present = NonNullable<Eager<V>>> = [Present] extends [Scalar]
  ? Present | string
  : Present | KeyOf<Present>;

type OneValueKey<T> = T extends unknown
  ? [MarkedKeys<T>] extends [never]
    ? IdOrValue<T>
    : IsSeveral<MarkedKeys<T>> extends true
      ? never
      : KeyPart<T[MarkedKeys<T>]>
  : never;

type Parts<T, K extends keyof T> = { readonly [P in K]: KeyPart<T[P]> };

/** An `id` without a mark may be part of the key too, since that of a mixin has none. */
type UnmarkedId<T> = Exclude<Extract<keyof T, 'id'>, MarkedKeys<T>>;

/** The entity itself, or all properties of its composite key. */
type WholeKey<T> = T extends unknown
  ? HasKey<T> extends false
    ? SomeProperties<T>
    : Lazy<T> | CompositeKey<T, MarkedKeys<T>>
  : never;

type CompositeKey<T, K extends keyof T> = [K] extends [never]
  ? never
  : IsSeveral<K> extends true
    ? Parts<T, K> & Partial<Parts<T, UnmarkedId<T>>>
    : [UnmarkedId<T>] extends [never]
      ? never
      : Parts<T, K | UnmarkedId<T>>;

/** The properties of the primary key, as far as types tell. */
export type KeyProperty<T> = [MarkedKeys<T>] extends [never] ? Extract<keyof T, 'id'> : MarkedKeys<T>;

export type PropertyOfAny<T> = T extends unknown ? PropertyOf<T> : never;

type KeyAlone<T, All> = Partial<Parts<T, KeyProperty<T>>> & {
  readonly [K in Exclude<PropertyOfAny<All>, KeyProperty<T>>]?: never;
};

/** A `$type`, with or without a key, for each of several entities. */
export type TypedKey<T, All = T> = T extends unknown
  ? (IsStrict extends true ? KeyAlone<T, All> : SomeProperties<T>) & TypeTag
  : never;
