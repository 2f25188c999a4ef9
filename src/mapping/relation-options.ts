import type { Sql } from '../sql/fragment.js';
import type { Eager, PropertyOf, Scalar } from './markers.js';

/** Unless it says otherwise, NULL sorts as the largest value. */
export type Direction = 'asc' | 'desc' | `${'asc' | 'desc'} nulls ${'first' | 'last'}`;

type OrderOf<V> = [V] extends [Scalar | readonly unknown[]] ? Direction : Direction | Order<V>;

type Order<T> = { readonly [K in PropertyOf<T>]?: OrderOf<NonNullable<Eager<T[K]>>> };

/** What every side of every relation takes. */
export interface RelationOptions {
  /** Load it with every read of the entity, as if it were included. */
  eager?: boolean;
  /** Keep it out of `serialize` and `schemaFor`. */
  hidden?: boolean;
}

/** What a collection of `T` takes, on either side of its relation. */
export interface CollectionOptions<T = object> extends RelationOptions {
  /** The order of its members, wherever a query gives none: properties with their directions, `sql`, or a list of these. */
  orderBy?: Order<T> | Sql | readonly (Order<T> | Sql)[];
}
