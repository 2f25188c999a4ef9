import type { ComputedRow, ComputedValues } from '../../criteria/computed/types.js';
import type { Eager, NotLoaded, PropertyOf, Scalar } from '../../mapping/markers.js';
import type { TypedSql } from '../../sql/fragment.js';
import type { IsStrict } from '../../util/strict.js';
import type { LeadingBack } from '../types.js';

/** What a write is to give back of each row: all properties, some, or values that are computed from it. */
export type Returning<T> =
  '*' | readonly PropertyOf<T>[] | ((row: ComputedRow<T>) => Readonly<Record<string, TypedSql<unknown>>>);

/** Of a related entity, a row has the key alone. */
type KeyOnly<V, IsLazy> = V extends Scalar | readonly unknown[] | null | undefined
  ? V
  : V extends { id: unknown }
    ? Pick<V, 'id'>
    : IsLazy extends true
      ? Partial<V>
      : V;

type Returned<V> = unknown extends V
  ? V
  : KeyOnly<Eager<V>, [Extract<V, NotLoaded>] extends [never] ? false : true>;

type IsCollection<V> = unknown extends V
  ? false
  : NonNullable<Eager<V>> extends readonly (infer Item)[]
    ? [Item] extends [Scalar | null]
      ? false
      : true
    : false;

type WholeRow<T> = {
  [K in PropertyOf<T> as IsCollection<T[K]> extends true ? never : K]: Returned<T[K]>;
} & {};

/** The relations that may be the far side of a one-to-one, which has no column in the row. */
type MaybeFarSide<T> = {
  [K in PropertyOf<T>]: [NonNullable<Eager<T[K]>>] extends [Scalar | readonly unknown[]]
    ? never
    : [LeadingBack<NonNullable<Eager<T[K]>>, T>] extends [never]
      ? never
      : K;
}[PropertyOf<T>];

type WithOptional<Row, K> = {
  [P in keyof (Omit<Row, K & string> & Partial<Row>)]: P extends keyof Row ? Row[P] : never;
} & {};

/** A row as a write gives it back. */
export type ReturnedRow<T, R> = R extends '*'
  ? IsStrict extends true
    ? WithOptional<WholeRow<T>, MaybeFarSide<T>>
    : WholeRow<T>
  : R extends readonly (infer Name extends keyof T)[]
    ? { [K in Name]: Returned<T[K]> } & {}
    : R extends (row: never) => infer Values
      ? ComputedValues<Values>
      : never;
