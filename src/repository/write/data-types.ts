import type { Eager, PropertyOf, Related, Scalar } from '../../mapping/markers.js';
import type { Path } from '../../mapping/paths.js';
import type { UpsertOptions } from '../types.js';

type RelationOf<T> = {
  [K in PropertyOf<T>]: [Related<T[K]>] extends [Scalar] ? never : K;
}[PropertyOf<T>];

/** A unique key as the `on` of an upsert names it, or `true` for the primary key. */
type KeyChoice<T> = UpsertOptions<T>['on'] | boolean;

/** Only the first step of a path is typed. The call checks the rest. */
type CreateIfAbsent<T> = { readonly [K in RelationOf<T>]?: KeyChoice<Related<Eager<T[K]>>> } & {
  readonly [path: `${string}.${string}`]: KeyChoice<Record<string, unknown>>;
};

type OrphanChoice = 'delete' | 'nullify' | 'refuse' | 'keep';

/** What `create` takes beside its data. */
export interface CreateOptions<T, P extends string = never> {
  /** By relation path: the unique key by which nested data finds its row. A row that is absent is created. */
  createIfAbsent?: CreateIfAbsent<T>;
  /** The relations that the data gives as entities or as data for new ones. The result has them typed as loaded. */
  loaded?: Path<T, P> | readonly Path<T, P>[];
}

/** What `assign` takes beside its data. */
export interface AssignOptions<T> {
  /** By relation path: the unique key by which nested data finds its row. A row that is absent is created. */
  createIfAbsent?: CreateIfAbsent<T>;
  /** What becomes of the members that the data leaves out: of all its collections, or by path. */
  orphans?:
    | OrphanChoice
    | ({ readonly [K in RelationOf<T>]?: OrphanChoice } & {
        readonly [path: `${string}.${string}`]: OrphanChoice | undefined;
      });
}

/**
 * Nothing, unless the compiler has erased `P`, as it does to compare an override with overloads. Then it admits all, so
 * that a subclass may give a method a further parameter of its own.
 */
export type InOverride<P> = 0 extends 1 & P ? P : never;
