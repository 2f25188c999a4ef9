import type { summable, SummableMark } from '../sql/summable.js';
import type { Eager, PropertyOf, Scalar } from './markers.js';

// Type-only markers for the facts that strict mode needs, and that a property's type does not show by itself.

declare const key: unique symbol;
declare const json: unique symbol;
declare const computed: unique symbol;
declare const linked: unique symbol;

/** `T` with a mark. Any value of `T` still fits, since a mark's one member is optional. */
export type Marked<T, Mark> = unknown extends T ? T : T extends null | undefined ? T : T & Mark;

type HasMark<V, Name> = unknown extends V
  ? false
  : [NonNullable<Eager<V>>] extends [never]
    ? false
    : Name extends keyof NonNullable<Eager<V>>
      ? true
      : false;

/** What `Key` adds to a type. */
export interface KeyMark {
  readonly [key]?: true;
}

/** Marks each property of a primary key that is not just `id`, so that strict mode asks for the whole key. */
export type Key<T> = Marked<T, KeyMark>;

export type IsKey<V> = HasMark<V, typeof key>;

/** The names of the properties that are marked as `Key`. */
export type MarkedKeys<T> = { [K in PropertyOf<T>]: IsKey<T[K]> extends true ? K : never }[PropertyOf<T>];

/** Whether an object type has a primary key, as entities do and value objects do not. */
export type HasKey<T> = [T] extends [Scalar | readonly unknown[]]
  ? false
  : string extends keyof T
    ? false
    : 'id' extends PropertyOf<T>
      ? true
      : [MarkedKeys<T>] extends [never]
        ? false
        : true;

/** What `Json` adds to a type. */
export interface JsonMark {
  readonly [json]?: true;
}

/** Marks a JSON column whose type could be taken for an entity or a value object, such as an interface. */
export type Json<T> = Marked<T, JsonMark>;

/** Object literal types have an implicit index signature, which classes and interfaces lack. */
type IsPlainData<V> = V extends Scalar | null | undefined
  ? true
  : V extends readonly (infer Item)[]
    ? [Item] extends [Scalar | null | Record<string, unknown> | readonly unknown[]]
      ? IsPlainData<Exclude<Item, readonly unknown[]>>
      : unknown extends Item
        ? true
        : false
    : V extends Record<string, unknown>
      ? string extends keyof V
        ? true
        : HasKey<V> extends true
          ? false
          : true
      : false;

/** Whether the type shows that a property is one column, and neither a relation nor a value object. */
export type IsJson<V> = unknown extends V
  ? true
  : HasMark<V, typeof json> extends true
    ? true
    : false extends IsPlainData<Eager<V>>
      ? false
      : true;

/** What `Computed` adds to a type. */
export interface ComputedMark {
  readonly [computed]?: true;
}

export type IsComputed<V> = HasMark<V, typeof computed>;

export type { SummableMark };

/** Marks a string that holds a decimal, a bigint or an interval, so that strict mode allows its `sum` and `avg`. */
export type Summable<T> = Marked<T, SummableMark>;

export type IsSummable<V> = HasMark<V, typeof summable>;

/** What `Linked` adds to a type. */
export interface LinkedMark {
  readonly [linked]?: true;
}

/** Marks a many-to-many that could be taken for a one-to-many, so that strict mode allows `link` and `unlink`. */
export type Linked<T> = Marked<T, LinkedMark>;

export type IsLinked<V> = HasMark<V, typeof linked>;
