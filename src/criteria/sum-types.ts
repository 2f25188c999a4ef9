import type { Eager, Related, Scalar } from '../mapping/markers.js';
import type { Path } from '../mapping/paths.js';
import type { IsSummable } from '../mapping/strict-markers.js';
import type { IsStrict, Refused } from '../util/strict.js';

type Remedy = 'only numbers add up; type a decimal as Summable<string>';

/** A custom type may well be a number in the database, so any class passes. */
type LacksSum<V, Present = NonNullable<V>> = unknown extends V
  ? false
  : [Present] extends [number | bigint]
    ? false
    : IsSummable<V> extends true
      ? false
      : [Present] extends [Scalar | readonly unknown[]]
        ? true
        : false;

export type Addable<V> = LacksSum<V> extends true ? Refused<Remedy> : unknown;

/** Not by `ValueAt`, which the compiler would follow for ever where `T` is a type parameter. */
type LacksSumAt<T, P extends string> = P extends `${infer Head}.${infer Rest}`
  ? Head extends keyof T
    ? LacksSumAt<Related<T[Head]>, Rest>
    : false
  : P extends keyof T
    ? LacksSum<Eager<T[P]>>
    : false;

/** As `Path`, but in strict mode only to a value that has a sum and a mean. The remedy is also there for a wrong callback, which is reported against the overload for paths. */
export type PathToAdd<T, P extends string> = IsStrict extends true
  ? LacksSumAt<T, P> extends true
    ? Refused<Remedy>
    : Path<T, P> | ([P] extends [never] ? Refused<Remedy> : never)
  : Path<T, P>;
