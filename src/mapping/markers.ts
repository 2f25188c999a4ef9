// Type-only markers. They leave no trace at run time.

declare const generated: unique symbol;
declare const hidden: unique symbol;
declare const unloaded: unique symbol;

/** What `Generated` adds to a type. */
export interface GeneratedMark {
  readonly [generated]?: true;
}

/** Marks a property that `create` may leave out, because the database or Sluice gives it a value. */
export type Generated<T> = T extends null | undefined ? T : T & GeneratedMark;

export type IsGenerated<T> = typeof generated extends keyof NonNullable<T> ? true : false;

/** What `Hidden` adds to a type. */
export interface HiddenMark {
  readonly [hidden]?: true;
}

/** Marks a `hidden` column or relation, so that the types of `serialize` and `schemaFor` leave it out too. */
export type Hidden<T> = T extends null | undefined ? T : T & HiddenMark;

export type IsHidden<T> = typeof hidden extends keyof NonNullable<T> ? true : false;

/** What a `Lazy` property is until `include` or `load` has fetched it. */
export interface NotLoaded {
  readonly [unloaded]: true;
}

/** An entity of which only the key is known to be there. */
export type Reference<T> = NotLoaded & Pick<T, Extract<keyof T, 'id'>>;

/** Marks a relation or a lazy column, so that the compiler refuses to use it until it is loaded. */
export type Lazy<T> =
  T | (T extends null | undefined ? never : T extends readonly unknown[] ? UnloadedList : Reference<T>);

/** Branded as a primitive, so that `& object` removes it at once: TypeScript 5 iterates no union that is yet to be reduced. */
export type UnloadedList = NotLoaded & symbol;

/** A property's type without its `Lazy`. */
export type Eager<T> = Exclude<T, NotLoaded>;

/** Intersected with a `Lazy` type, this leaves only its loaded side. */
export interface IsLoaded {
  readonly [unloaded]?: undefined;
}

/** The values that are never entities. */
export type Scalar = string | number | bigint | boolean | Date | Uint8Array;

/** The names of a class's properties, without its methods. */
export type PropertyOf<T> = {
  [K in keyof T]-?: T[K] extends (...args: never[]) => unknown ? never : K;
}[keyof T] &
  string;

/** The entity type that a relation property leads to. */
export type Related<V> = NonNullable<Eager<V>> extends readonly (infer Item)[] ? Item : NonNullable<Eager<V>>;

type Identical<A, B> = (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;

/** The members of a union of objects, as the targets of a polymorphic relation are. For one type it is `never`. */
export type OneOfSeveral<T, All = T> = T extends object
  ? Identical<T, All> extends true
    ? never
    : T
  : never;

/** Tells which target of a polymorphic relation is meant. */
export interface TypeTag {
  readonly $type: string;
}
