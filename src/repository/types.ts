import type { JsonNull } from '../mapping/codecs/json.js';
import type { KeyOf } from '../mapping/key-types.js';
import type {
  Eager,
  IsGenerated,
  Lazy,
  OneOfSeveral,
  PropertyOf,
  Related,
  Scalar,
  TypeTag,
} from '../mapping/markers.js';
import type { HasKey, IsComputed, IsLinked } from '../mapping/strict-markers.js';
import type { Sql } from '../sql/fragment.js';
import type { Upsert } from '../tracking/upsert.js';
import type { IsStrict, Refused } from '../util/strict.js';

type Same<A, B> = (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;

/** Without its marker, no type tells `@Computed` from a lazy column. But these are not worth being lazy as columns, and all else that is computed may be null. */
type IsLazyNumberOrFlag<V> = [Eager<V>] extends [number | boolean]
  ? [V] extends [number | boolean]
    ? false
    : true
  : false;

type MayBeLeftOut<T, K extends keyof T> = K extends 'id'
  ? true
  : null extends T[K]
    ? true
    : undefined extends T[K]
      ? true
      : IsGenerated<Eager<T[K]>> extends true
        ? true
        : Eager<T[K]> extends readonly object[]
          ? true
          : Same<Pick<T, K>, Readonly<Pick<T, K>>>;

type RequiredOf<T> = {
  [K in PropertyOf<T>]: MayBeLeftOut<T, K> extends true ? never : UnlessComputed<T[K], K, never>;
}[PropertyOf<T>];

type UnlessComputed<V, Then, Else> = IsStrict extends true
  ? IsComputed<V> extends true
    ? Else
    : Then
  : Then;

type SurelyRequiredOf<T> = IsStrict extends true
  ? RequiredOf<T>
  : { [K in RequiredOf<T>]: IsLazyNumberOrFlag<T[K]> extends true ? never : K }[RequiredOf<T>];

/** What may be given for a related entity: itself, its key, or data for it. */
type EntityInput<T> = Lazy<T> | KeyOf<T> | EntityData<T>;

/** The same for one target of a polymorphic relation. */
type TypedData<T> = T extends unknown ? EntityData<T> & TypeTag : never;

type Input<V, Present = NonNullable<V>> = unknown extends V
  ? V
  : [Present] extends [Scalar]
    ? V
    : [Present] extends [readonly (infer Item)[]]
      ? | V
        | ([Item] extends [Scalar | null]
            ? readonly Item[]
            : readonly (EntityInput<Item> | Upsert<Item & object>)[])
      : V | JsonNull | EntityInput<Present> | Upsert<Present & object> | TypedData<OneOfSeveral<Present>>;

/** What may be given for a property of type `V`. */
type Value<V> = UnlessComputed<V, Input<Eager<V>>, Refused<'a computed property takes no value'>>;

type ValueOrSql<V> = Value<V> | UnlessComputed<V, Sql, never>;

/** Values for any of an entity's properties. */
export type EntityData<T> = { readonly [K in PropertyOf<T>]?: Value<T[K]> };

/** The same, as they are read: with the computed ones. */
export type ReadData<T> = IsStrict extends true
  ? { readonly [K in PropertyOf<T>]?: Input<Eager<T[K]>> }
  : EntityData<T>;

/** Values for a new entity. It may leave out `id`, collections, and what is nullable, readonly or `Generated`. */
export type CreateData<T> = DataWithoutComputed<T> & { readonly [K in RequiredOf<T>]: Value<T[K]> };

/** What `create` takes: a `CreateData` that may also lack `Lazy` numbers and booleans, which may be `@Computed`. */
export type DataWithoutComputed<T> = EntityData<T> & {
  readonly [K in SurelyRequiredOf<T>]: Value<T[K]>;
};

/** The field that shows the foreign key of the relation `K`, as far as its name tells. */
type KeyFieldOf<T, K extends keyof T & string> = [NonNullable<T[K]>] extends [Scalar]
  ? never
  : Extract<`${K}Id` | `${K}ID` | `${K}_id`, keyof T>;

type WithKeyField<T> = {
  [K in PropertyOf<T>]: [KeyFieldOf<T, K>] extends [never] ? never : K;
}[PropertyOf<T>];

type Given<T, K> = K extends keyof T ? { readonly [P in K]: Value<T[K]> } : never;

/** For each of the relations `R`: itself or its field, if either is required. */
type EitherSide<T, R extends keyof T & string> = {
  [K in R]: (
    data: [Extract<K | KeyFieldOf<T, K>, SurelyRequiredOf<T>>] extends [never]
      ? unknown
      : Given<T, K | KeyFieldOf<T, K>>,
  ) => void;
}[R] extends (data: infer All) => void
  ? All
  : never;

type EitherData<T, R extends keyof T & string> = EntityData<T> & {
  readonly [K in Exclude<SurelyRequiredOf<T>, R | { [P in R]: KeyFieldOf<T, P> }[R]>]: Value<T[K]>;
} & EitherSide<T, R>;

/** What `create` also takes: data in which `authorId` stands for `author`, or the other way round. */
export type DataWithKeyFields<T> = [WithKeyField<T>] extends [never] ? never : EitherData<T, WithKeyField<T>>;

/** Values for a row of `insert`, or `sql` that computes them. */
export type InsertData<T> = Assignments<T> & {
  readonly [K in SurelyRequiredOf<T>]: ValueOrSql<T[K]>;
};

/** The to-one relations of `T` that lead to `Owner`. One of them may be the other side of a relation of `Owner`. */
export type LeadingBack<T, Owner> = {
  [K in PropertyOf<T>]: [Owner] extends [NonNullable<Eager<T[K]>>]
    ? HasKey<NonNullable<Eager<T[K]>>> extends true
      ? K
      : never
    : never;
}[PropertyOf<T>];

/** A one-to-many needs a to-one that leads back, so without one a collection needs no marker. */
type IsManyToMany<T, V> = [NonNullable<Eager<V>>] extends [readonly (infer Item)[]]
  ? IsLinked<V> extends true
    ? true
    : [LeadingBack<Item, T>] extends [never]
      ? HasKey<Item>
      : false
  : false;

/** `K`, which in strict mode must name a many-to-many of `T`. */
export type LinkedProperty<T, K extends keyof T> = IsStrict extends true
  ? IsManyToMany<T, T[K]> extends true
    ? K
    : Refused<'set the to-one side, or type a many-to-many as Linked'>
  : K;

/** What `link` and `unlink` take for a relation property of type `V`: an entity, its key or an upsert's handle. */
export type Linkable<V> = Lazy<Related<V>> | KeyOf<Related<V>> | Upsert<Related<V> & object>;

/** A statement as it is sent. */
export interface SqlText {
  readonly sql: string;
  readonly parameters: readonly unknown[];
}

/** The columns of a row, for use in `sql`. */
export type Columns<T> = { readonly [K in PropertyOf<T>]: Sql };

/** New values, or `sql` that computes them. */
export type Assignments<T> = { readonly [K in PropertyOf<T>]?: ValueOrSql<T[K]> };

/** How an upsert finds the existing row, and what it changes there. */
export interface UpsertOptions<T> {
  /** The properties of the unique key that finds the existing row, or the name of a unique index. The default is the primary key. */
  on?: PropertyOf<T> | readonly PropertyOf<T>[] | { readonly index: string };
  /** What to change in an existing row: `'all'` that was given (the default), some properties, or what a function says. */
  update?: 'all' | readonly PropertyOf<T>[] | ((stored: Columns<T>, incoming: Columns<T>) => Assignments<T>);
  /** Update only a row for which this holds. */
  where?: (stored: Columns<T>, incoming: Columns<T>) => Sql;
  /** Leave an existing row as it is. */
  ignore?: boolean;
}

export interface LockOptions {
  /** Leave out rows that others have locked. */
  skipLocked?: boolean;
  /** Fail at once, with a `TimeoutError`, on a row that others have locked. */
  noWait?: boolean;
}
