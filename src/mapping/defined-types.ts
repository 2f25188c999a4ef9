import type { IsStrict } from '../util/strict.js';
import type { ValueRange } from './codecs/range.js';
import type { FieldDecorator } from './field-decorator.js';
import type { Generated, Hidden, Lazy } from './markers.js';
import type { PropertyFacts } from './property-facts.js';
import type { ComputedMark, IsJson, Json, Key, Linked, Marked, Summable } from './strict-markers.js';
import type { HookDecorator } from './traits.js';

// The types that `defineEntity` infers. The names and modifiers of the properties never depend on a `value`, which the
// compiler resolves only when it needs that property's type. That is what lets entities refer to each other.

/** The facts that are asked for here are inferred by each call in this place, which so learns that it is in `defineEntity`. */
export type DefinedProperty =
  FieldDecorator<{ defined: true }> | { readonly '~facts'?: { defined: true } } | HookDecorator;

type FactsOf<Decorator> = '~facts' extends keyof Decorator
  ? NonNullable<Decorator['~facts']>
  : Decorator extends FieldDecorator<infer Facts>
    ? Facts
    : unknown;

/** `unknown` cannot carry a marker, and `Hidden` and `Generated` would make it an object with no properties. */
type AnyJson = string | number | boolean | unknown[] | Record<string, unknown>;

type Shaped<Shape, Item> = Shape extends 'array' ? Item[] : Shape extends 'range' ? ValueRange<Item> : Item;

type Plain<F extends PropertyFacts> = [F['kind'], F['type']] extends ['column', 'json' | 'jsonb']
  ? unknown extends F['value']
    ? [F['shape'], true] extends ['one', F['hidden']]
      ? AnyJson
      : Shaped<F['shape'], unknown>
    : // The schema is of the whole value, an array too.
      NonNullable<F['value']>
  : Shaped<F['shape'], F['value']>;

/** With the markers that only strict mode reads. */
type Strictly<F extends PropertyFacts, V> = IsStrict extends false
  ? V
  : F['kind'] extends 'computed'
    ? Marked<V, ComputedMark>
    : F['kind'] extends 'manyToMany'
      ? Linked<V>
      : [F['kind'], F['type'], IsJson<V>] extends ['column', 'json' | 'jsonb', false]
        ? Json<V>
        : [F['kind'], F['type'], V] extends ['column', 'numeric' | 'interval' | 'bigint', string]
          ? Summable<V>
          : V;

/** `create` may leave out `id` and what is nullable anyway. */
type Filled<F extends PropertyFacts, V, Name, Discriminator> = unknown extends V
  ? V
  : Name extends 'id'
    ? V
    : Name extends Discriminator
      ? Generated<V>
      : [F['generated'], F['nullable']] extends [true, false]
        ? Generated<V>
        : V;

type Loading<F extends PropertyFacts, V> = true extends F['lazy'] ? Lazy<V> : V;

type Hiding<F extends PropertyFacts, V> = [true, unknown] extends [F['hidden'], V]
  ? V
  : true extends F['hidden']
    ? Hidden<V>
    : V;

type Keyed<V, IsMarked> = [IsStrict, IsMarked] extends [true, true] ? Key<V> : V;

type Nullable<F extends PropertyFacts, V> = true extends F['nullable'] ? V | null : V;

type Inferred<F extends PropertyFacts, Name, Keys, Discriminator> = Nullable<
  F,
  Keyed<
    Hiding<F, Loading<F, Filled<F, Strictly<F, Plain<F>>, Name, Discriminator>>>,
    [Keys] extends ['id'] ? false : F['key']
  >
>;

type NamesWith<Properties, Fact extends keyof PropertyFacts> = {
  [Name in keyof Properties]: FactsOf<Properties[Name]> extends Record<Fact, true> ? Name : never;
}[keyof Properties];

/** A decorator of the user's that is declared as a plain `FieldDecorator` tells nothing. */
type PropertyType<Properties, Name extends keyof Properties, Discriminator> =
  FactsOf<Properties[Name]> extends infer F extends PropertyFacts
    ? Inferred<F, Name, NamesWith<Properties, 'key'>, Discriminator>
    : unknown;

type IsHook<Decorator> = '~facts' extends keyof Decorator
  ? false
  : Decorator extends HookDecorator
    ? true
    : false;

type Flat<T> = { [Name in keyof T]: T[Name] } & {};

type Own<Properties, Discriminator, Fixed = NamesWith<Properties, 'readonly'>> = Flat<
  {
    -readonly [
      Name in keyof Properties as Name extends Fixed
        ? never
        : IsHook<Properties[Name]> extends true
          ? never
          : Name
    ]: PropertyType<Properties, Name, Discriminator>;
  } & {
    readonly [Name in keyof Properties as Name extends Fixed ? Name : never]: PropertyType<
      Properties,
      Name,
      Discriminator
    >;
  }
>;

/** `Omit` would make properties of the methods, so it is kept for a property that is declared anew. */
type Inherited<Base, Names> = [keyof Base & Names] extends [never] ? Base : Omit<Base, keyof Base & Names>;

/** Strict mode takes an object literal type without a key for JSON, and an intersection with `object` for a class. */
type AsClass<Properties> = [IsStrict, 'id' extends keyof Properties ? true : false] extends [true, false]
  ? object
  : unknown;

/** The class that `defineEntity` gives. As a conditional type, it leaves no name in hovers and declaration files. */
export type DefinedClass<Properties, Base, Discriminator> = [Base] extends [never]
  ? new () => Own<Properties, Discriminator> & AsClass<Properties>
  : Base extends abstract new (...args: infer Args) => infer Instance
    ? new (
        ...args: Args
      ) => Inherited<Instance, keyof Own<Properties, Discriminator>> & Own<Properties, Discriminator>
    : never;
