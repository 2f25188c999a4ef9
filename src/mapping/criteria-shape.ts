import type { Sql } from '../sql/fragment.js';
import type { IsStrict } from '../util/strict.js';

// What all criteria have in common, whichever entity they are for.

/** The one member of every operator's type. */
export declare const meaning: unique symbol;

/** The compiler prints this name where criteria hold `undefined`, so the name is the remedy. */
export type AValueOrEverything = {} | null;

/** In strict mode, any value but `undefined`. */
export type AnyFilter = IsStrict extends true ? AValueOrEverything : unknown;

/**
 * Refuses `undefined` under these names, and still lets them be left out. An optional property takes `undefined` and an
 * index signature does not. But a signature for all strings would admit misspelt names, so each name has a pattern of its own.
 * The rest of `All`, such as a property that only one target of a polymorphic relation has, takes no value at all.
 */
export type WithoutUndefined<Names, All extends string = Names & string> = IsStrict extends true
  ? {
      readonly [Name in All as `${Name}${string}` & `${string}${Name}`]: Name extends Names
        ? AValueOrEverything
        : never;
    }
  : unknown;

type DefinedParts<V> = unknown extends V
  ? unknown
  : V extends readonly (infer Item)[]
    ? readonly DefinedParts<Item>[]
    : V extends object
      ? { readonly [K in keyof V]: DefinedParts<V[K]> }
      : Exclude<V, undefined>;

/** In strict mode, JSON of the type `V` that has no `undefined` at any depth. */
export type JsonPart<V> = IsStrict extends true ? V & AValueOrEverything & NoInfer<DefinedParts<V>> : unknown;

type DefinedCriteria = Readonly<Record<string, AValueOrEverything>> | { readonly [meaning]?: unknown } | Sql;

/** Criteria for an entity that the compiler does not know. */
export type AnyCriteria = IsStrict extends true ? DefinedCriteria : object;
