// oxlint-disable typescript/no-redundant-type-constituents -- they count in strict mode, which this source is never in
import type { NullIfDeleted } from '../criteria/computed/types.js';
import type { PathToAdd } from '../criteria/sum-types.js';
import type { Combination, Criteria, Direction, Filter, OrderBy } from '../criteria/types.js';
import type { WithoutUndefined } from '../mapping/criteria-shape.js';
import type { Eager, IsLoaded, NotLoaded, Related } from '../mapping/markers.js';
import type { HeadOf, Path, RestOf, ValueAt } from '../mapping/paths.js';
import type { Sql } from '../sql/fragment.js';
import type { SummableText } from '../sql/summable.js';
import type { Aggregation } from '../sql/tree.js';
import type { IsStrict } from '../util/strict.js';

type LoadedValue<V, P extends string> = V extends null | undefined
  ? V
  : V extends readonly (infer Item)[]
    ? Loaded<Item, P>[] & object
    : Loaded<V, P> & IsLoaded;

/** An entity with the relations along the paths `P` loaded, so that their `Lazy` is gone. */
export type Loaded<T, P extends string> = [P] extends [never]
  ? T
  : { [K in HeadOf<P> & keyof T]: LoadedValue<Eager<T[K]>, RestOf<P, K>> } & T;

/** What a query gives for each row: the entity, or after `compute` the entity beside the computed values `C`. */
export type QueryResult<T, P extends string, C> = unknown extends C
  ? Loaded<T, P>
  : { [K in keyof C | 'entity']: K extends keyof C ? C[K] : Loaded<T, P> };

type LazyCollectionOf<T> = {
  [K in keyof T]-?: [Extract<T[K], NotLoaded>] extends [never]
    ? never
    : Eager<T[K]> extends readonly object[]
      ? K
      : never;
}[keyof T];

/** A new entity has all of its collections. */
export type Created<T> = T & { [K in LazyCollectionOf<T>]: Eager<T[K]> & object };

/** The entity type at the end of a path of relations. */
type EntityAt<T, P extends string> = P extends `${infer Head}.${infer Rest}`
  ? Head extends keyof T
    ? EntityAt<Related<T[Head]>, Rest>
    : never
  : P extends keyof T
    ? Related<T[P]>
    : never;

/** Which members of an included collection to load, for each of its owners. */
export type IncludeOptions<T, P extends string> = MemberChoice<T, P> & WithoutUndefined<'where'>;

interface MemberChoice<T, P extends string> {
  where?: Criteria<EntityAt<T, P>>;
  orderBy?: OrderBy<EntityAt<T, P>>;
  limit?: number;
  /** For a relation from an entity to itself: how many levels of the tree to load, or `Infinity`. */
  depth?: number;
}

type NullIfHidden<T> = IsStrict extends true ? NullIfDeleted<T> : never;

type SelectedValue<V, P extends string> = V extends null | undefined
  ? V
  : V extends readonly (infer Item)[]
    ? Selected<Item, P>[]
    : Selected<V, P> | NullIfHidden<V>;

/** A plain row with the paths `P` of `T`, nested as they are in the entity. */
export type Selected<T, P extends string> = {
  [K in HeadOf<P> & keyof T]: K extends P ? Eager<T[K]> : SelectedValue<Eager<T[K]>, RestOf<P, K>>;
} & {};

/** What to compute, by the name to give it: `{ total: { sum: 'price' }, orders: { count: '*' } }`. */
export type Aggregates = Readonly<Record<string, { readonly [K in Aggregation]?: string }>>;

export type CheckedAggregates<T, A extends Aggregates> = {
  readonly [Name in keyof A]: {
    readonly [K in keyof A[Name]]: K extends Aggregation
      ? [K, A[Name][K]] extends ['count', '*']
        ? '*'
        : K extends 'sum' | 'avg'
          ? PathToAdd<T, A[Name][K] & string>
          : Path<T, A[Name][K] & string>
      : never;
  };
};

export type AggregateValue<T, Spec> = Spec extends { count: string } | { countDistinct: string }
  ? number
  : Spec extends { avg: infer P extends string }
    ? (NonNullable<ValueAt<T, P>> extends number ? number : SummableText) | null
    : ValueAt<T, Spec[keyof Spec] & string> | null;

/** The results of `aggregate`, by the names that were given. */
export type Aggregated<T, A> = { -readonly [Name in keyof A]: AggregateValue<T, A[Name]> } & {};

/** The paths that `aggregate` grouped by. A related entity that is absent leaves its columns null. */
export type Group<T, P extends string, Absent = never> = {
  [K in HeadOf<P> & keyof T]: K extends P
    ? GroupValue<NonNullable<Eager<T[K]>>> | Extract<T[K], null> | Absent
    : Group<Related<T[K]>, RestOf<P, K>, Absent | Extract<T[K], null> | NullIfHidden<Related<T[K]>>>;
} & {};

/** What `subquery` gives for a path. A relation fits where its entity does, and where its id does. */
export type SubqueryValue<T, P extends string, V = NonNullable<ValueAt<T, P>>> = string extends keyof T
  ? never
  : V extends { id: infer Id }
    ? V & Id
    : V;

type GroupValue<V> = V extends { id: infer Id } ? Id : V;

type Having<T, A, G extends string> =
  | ({ readonly [Name in keyof A]?: Filter<AggregateValue<T, A[Name]>> } & {
      readonly [P in G]?: Filter<ValueAt<T, P>>;
    } & WithoutUndefined<(keyof A & string) | G>)
  | Combination<Having<T, A, G>>
  | Sql;

export interface GroupOptions<T, A, G extends string> {
  /** Paths through to-one relations. */
  groupBy: Path<T, G> | readonly Path<T, G>[];
  /** Criteria on the aggregates, by name, and on the groups, by path. */
  having?: NoInfer<Having<T, A, G>>;
  /** By the same names. Groups are sorted by their values after that. */
  orderBy?: NoInfer<{ readonly [K in keyof A | G]?: Direction }>;
  limit?: number;
  offset?: number;
}
