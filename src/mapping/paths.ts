import type { IsStrict } from '../util/strict.js';
import type { Eager, PropertyOf, Related, Scalar } from './markers.js';
import type { IsJson } from './strict-markers.js';

// Paths are checked one step at a time, against the path that was written. Listing all that exist would grow with
// every relation in the model.

type Leading<T> = {
  [K in PropertyOf<T>]: [NonNullable<T[K]>] extends [Scalar] ? never : UnlessJson<T[K], K>;
}[PropertyOf<T>];

type UnlessJson<V, K> = IsStrict extends true ? (IsJson<V> extends true ? never : K) : K;

/** `P` itself if it is a path of properties from `T`, such as `'books.tags'`; otherwise the paths that were possible. */
export type Path<T, P extends string, Before extends string = ''> = string extends keyof T
  ? P
  : P extends `${infer Head}.${infer Rest}`
    ? Head extends Leading<T>
      ? PathFromAny<Related<T[Head]>, Rest, `${Before}${Head}.`>
      : `${Before}${Leading<T>}`
    : P extends PropertyOf<T>
      ? `${Before}${P}`
      : `${Before}${PropertyOf<T>}`;

/** Past a polymorphic relation, a path may be that of any of its targets. */
type PathFromAny<T, P extends string, Before extends string> = T extends unknown ? Path<T, P, Before> : never;

export type HeadOf<P extends string> = P extends `${infer Head}.${string}` ? Head : P;
export type RestOf<P extends string, Head extends string> = P extends `${Head}.${infer Rest}` ? Rest : never;

/** The value at the end of a path through to-one relations. */
export type ValueAt<T, P extends string> = P extends `${infer Head extends keyof T & string}.${infer Rest}`
  ? ValueAt<Related<T[Head]>, Rest> | Extract<T[Head], null>
  : P extends keyof T
    ? Eager<T[P]>
    : never;
