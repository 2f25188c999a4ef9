import type { ValueRange } from './codecs/range.js';
import type { Eager, IsHidden } from './markers.js';
import type { PropertyFacts } from './property-facts.js';
import type { IsJson, IsKey, IsLinked, IsSummable, MarkedKeys } from './strict-markers.js';

// Strict mode's checks of a property's written type `P` against the facts `F` of its decorator. Each gives the message for
// the compiler to show, or `never`. A narrower type is the user's knowledge, and a wider one tells no lie, so both pass.

type Overlaps<A, B> = [A] extends [B] ? true : [B] extends [A] ? true : false;

type NameOf<V> = [V] extends [string]
  ? 'string'
  : [V] extends [number]
    ? 'number'
    : [V] extends [bigint]
      ? 'bigint'
      : [V] extends [boolean]
        ? 'boolean'
        : [V] extends [Date]
          ? 'Date'
          : [V] extends [Uint8Array]
            ? 'Uint8Array'
            : 'number[]';

type WrongColumnValue<Type, V> = Type extends 'custom'
  ? 'Declare the type that fromDatabase() of this custom type returns.'
  : Type extends 'bigint'
    ? `This bigint column is read as a ${NameOf<V>}. Declare ${NameOf<V>}, or change the option as: 'bigint', 'number' or 'string'.`
    : Type extends 'numeric'
      ? "A numeric column is read as a string, to stay exact. Declare string, or use 'double' or a custom type."
      : Type extends 'date'
        ? "A date column is read as a string, 'YYYY-MM-DD'. Declare string, or use 'timestamptz' for a Date."
        : `A column of type ${Type & string} is read as ${NameOf<V>}. Declare ${NameOf<V>}, or change the column's type.`;

type EnumProblem<P, V> = [P] extends [`${V & string}`]
  ? never
  : string extends P
    ? never
    : 'The type has a value that this enum column lacks. Declare a union of its values, or add to values.';

type JsonProblem<P> = [Extract<P, Date | bigint | Uint8Array>] extends [never]
  ? never
  : 'JSON holds no Date, bigint or bytes. Declare a JSON type, or convert with a custom type.';

type ValueProblem<F extends PropertyFacts, P, V = NonNullable<F['value']>> = [F['type']] extends [
  'json' | 'jsonb',
]
  ? JsonProblem<P>
  : unknown extends F['value']
    ? never
    : [F['kind'], F['type']] extends ['column', 'enum']
      ? EnumProblem<P, V>
      : Overlaps<P, V extends readonly unknown[] ? Readonly<V> : V> extends true
        ? never
        : [V] extends [P]
          ? never
          : F['kind'] extends 'column'
            ? WrongColumnValue<F['type'], V>
            : [P] extends [readonly unknown[]]
              ? F['kind'] extends 'embedded'
                ? 'This holds one value object. Remove the [], or add { json: true, array: true }.'
                : 'This relation holds one entity. Remove the [], or use @OneToMany or @ManyToMany.'
              : 'The type is not the class that the decorator names. Declare that class, or name another.';

type ItemProblem<F extends PropertyFacts, Item> = unknown extends Item
  ? never
  : ValueProblem<F, NonNullable<Item>>;

type ShapeProblem<F extends PropertyFacts, P> = [F['shape']] extends ['one']
  ? ValueProblem<F, P> extends infer Problem
    ? [Problem] extends [never]
      ? never
      : [F['kind'], P, F['value']] extends [
            'column',
            readonly unknown[],
            string | number | bigint | boolean | Date,
          ]
        ? 'This column holds one value. Add { array: true }, or remove the [].'
        : Problem
    : never
  : [F['shape']] extends ['array']
    ? [P] extends [readonly (infer Item)[]]
      ? ItemProblem<F, Item>
      : F['value'][] extends P
        ? never
        : 'This property holds an array. Declare it with [].'
    : [F['shape']] extends ['range']
      ? [P] extends [Readonly<ValueRange<infer End>>]
        ? ItemProblem<F, End>
        : 'This column holds a range. Declare it as ValueRange<…>.'
      : never;

type NullProblem<F extends PropertyFacts, P> = [F['nullable']] extends [true]
  ? null extends P
    ? never
    : F['kind'] extends 'inverseOne'
      ? 'The other side of a one-to-one is null if no row refers to it. Add | null to the type.'
      : 'This property is nullable. Add | null to the type, or remove nullable: true.'
  : // Without strictNullChecks, every type takes null.
    [F['nullable'], null extends P ? true : false, null extends 0 ? true : false] extends [false, true, false]
    ? F['kind'] extends 'oneToMany' | 'manyToMany'
      ? 'A collection is never null. Remove | null from the type.'
      : TakesNullAsValue<F, P> extends true
        ? never
        : F['key'] extends true
          ? 'A key is never null. Remove | null from the type.'
          : 'This property is not nullable. Add { nullable: true }, or remove | null from the type.'
    : never;

/** As a type for any JSON does, or a custom type that reads some value as null. */
type TakesNullAsValue<F extends PropertyFacts, P> = [F['kind'], F['type']] extends [
  'column',
  'json' | 'jsonb',
]
  ? string | number extends P
    ? true
    : false
  : [F['kind'], F['type'], null] extends ['column', 'custom', F['value']]
    ? true
    : false;

type HiddenProblem<Hides, P> = [Hides, IsHidden<Eager<P>>] extends [true, false]
  ? 'serialize() leaves this hidden property out. Declare it as Hidden<…>, so that the types do too.'
  : [Hides, IsHidden<Eager<P>>] extends [false, true]
    ? 'The type is Hidden, but serialize() would send the value. Add { hidden: true }.'
    : never;

/** A `Key` on another column passes, since `@View` may name it as its key. */
type KeyProblem<F extends PropertyFacts, P, Owner, Name> = [F['key'], IsKey<P>] extends [true, false]
  ? [Name, MarkedKeys<Owner>] extends ['id', never]
    ? never
    : 'This property is part of a primary key that is not just id. Declare it as Key<…>.'
  : never;

/** The markers are for the types of queries, which see only public properties. */
type MarkerProblem<F extends PropertyFacts, P, Owner, Name> =
  | HiddenProblem<F['hidden'], P>
  | KeyProblem<F, P, Owner, Name>
  | ([F['kind'], F['type']] extends ['column', 'json' | 'jsonb']
      ? IsJson<P> extends true
        ? never
        : 'This type could be taken for an entity or a value object. Declare it as Json<…>.'
      : never)
  | ([F['kind'], IsLinked<P>] extends ['oneToMany', true]
      ? 'Only a many-to-many has links. Remove Linked from the type.'
      : never)
  | ([F['kind'], F['type'], IsSummable<P>] extends [
      'column',
      'text' | 'varchar' | 'uuid' | 'enum' | 'date',
      true,
    ]
      ? 'This column cannot be summed. Remove Summable from the type.'
      : never);

type Or<First, Second> = [First] extends [never] ? Second : First;

type Problem<F extends PropertyFacts, P, Owner, Name> = unknown extends P
  ? never
  : Or<
      Or<ShapeProblem<F, NonNullable<Eager<P>>>, NullProblem<F, P>>,
      Name extends keyof Owner ? MarkerProblem<F, P, Owner, Name> : never
    >;

/**
 * What a decorator returns in strict mode: `void`, or a message that the compiler refuses and so shows. Outside a tuple,
 * the message would show as `string`. While it depends on a type parameter of the user's class, the compiler takes `Found`
 * for `unknown`, and the property passes.
 */
type Reported<Message> = [Message] extends [infer Found]
  ? unknown extends Found
    ? void
    : [Found] extends [never]
      ? void
      : [Found]
  : never;

export type Verdict<F extends PropertyFacts, P, Owner, Name> = Reported<Problem<F, P, Owner, Name>>;

/** For `@Computed`, which checks the value's type in every mode. */
export type HiddenVerdict<Hides, P> = Reported<unknown extends P ? never : HiddenProblem<Hides, P>>;
