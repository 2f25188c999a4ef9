import type { TypedSql } from '../sql/fragment.js';
import type { TypeName } from '../sql/types.js';
import type { ValueOfType } from '../sql/value-types.js';
import type { Role } from './options.js';
import type { StandardSchema } from './standard-schema.js';

// What the compiler can tell of a property from the arguments of its decorator. `defineEntity` makes the property's type
// from these facts, and strict mode holds a written type to them.

/** A flag is `boolean`, and the shape a union, where the options are not literals. */
export interface PropertyFacts {
  kind: 'column' | 'embedded' | 'computed' | 'toOne' | 'inverseOne' | 'oneToMany' | 'manyToMany';
  /** Of a column that names it. */
  type: TypeName | 'custom' | undefined;
  /** One value or item, without null. The targets of a relation are resolved only when this member is read. */
  value: unknown;
  shape: 'one' | 'array' | 'range';
  nullable: boolean;
  lazy: boolean;
  hidden: boolean;
  generated: boolean;
  readonly: boolean;
  key: boolean;
}

/** A parameter of the type `Allowed`, whose argument is also inferred as `Given`. A plain type parameter would admit misspelt options. */
export type Inferring<Given, Allowed> = [Given] extends [never] ? Given : Allowed;

/**
 * Admits an overload only inside `defineEntity`, where `Defined` is inferred as `true` from the place of the call. There a call
 * must not look into a function that names an entity, since the type of that entity may wait for this very call. So such an
 * overload takes a `Function`: against a signature, the compiler would work out the function's types at once.
 */
export type OnlyIfDefined<Defined> = Defined extends true ? unknown : never;

type Option<O, Name> = O extends unknown ? (Name extends keyof O ? O[Name] : undefined) : never;
type Is<Value, Wanted> = Value extends Wanted ? true : false;
export type Flag<O, Name> = Is<Option<O, Name>, true>;
type Not<B> = B extends true ? false : true;

type TypeNameOf<Type, O> = Type extends TypeName
  ? Type
  : Type extends object
    ? 'custom'
    : O extends { generated: 'uuid' | 'uuid7' }
      ? 'uuid'
      : O extends { values: object }
        ? 'enum'
        : undefined;

type BigintValue<As> = As extends 'number' ? number : As extends 'string' ? string : bigint;

type EnumValue<Values> = Values extends readonly (infer Value)[]
  ? Value
  : Values extends object
    ? Values[keyof Values]
    : string;

/** A schema checks a value and does not replace it, so the property has the schema's input. */
type JsonValue<Schema> = Schema extends StandardSchema<infer Input, unknown> ? Input : unknown;

type ColumnValue<Type, O, Name = TypeNameOf<Type, O>> = Name extends 'bigint'
  ? BigintValue<Option<O, 'as'>>
  : Name extends 'enum'
    ? EnumValue<Option<O, 'values'>>
    : Name extends 'json' | 'jsonb'
      ? JsonValue<Option<O, 'schema'>>
      : Name extends undefined
        ? unknown
        : ValueOfType<Name extends 'custom' ? Exclude<Type, string | undefined> : Name, {}>;

type Shape<IsArray, IsRange = false> = IsArray extends true
  ? 'array'
  : IsRange extends true
    ? 'range'
    : 'one';

type IsFilled<O> = O extends
  | { default: {} }
  | { generated: {} }
  | { onCreate: {} }
  | { databaseFilled: {} }
  | { role: Exclude<Role, 'deletedAt'> }
  ? true
  : false;

// Each ends in `& {}`, so that a user's declaration file spells it out, and needs no name for it.

export type ColumnFacts<Type, O, IsKey = false> = {
  kind: 'column';
  type: TypeNameOf<Type, O>;
  value: ColumnValue<Type, O>;
  shape: Shape<Flag<O, 'array'>, Flag<O, 'range'>>;
  nullable: Flag<O, 'nullable'>;
  lazy: Flag<O, 'lazy'>;
  hidden: Flag<O, 'hidden'>;
  generated: IsFilled<O>;
  readonly: O extends { generated: object } ? true : false;
  key: IsKey;
} & {};

/** Lets `V` be inferred from a function's result without a look at its parameter, whose type needs this very property. */
type Computing<V> = [V] extends [never] ? () => TypedSql<V> : unknown;

export type ComputedFacts<Compute, O, Defined> = {
  kind: 'computed';
  type: undefined;
  value: Compute extends Computing<infer V> ? V : never;
  shape: 'one';
  nullable: false;
  lazy: Not<Is<Option<O, 'lazy'>, false>>;
  hidden: Flag<O, 'hidden'>;
  generated: false;
  readonly: true;
  key: false;
  defined: Defined;
} & {};

type Instance<Class> = Class extends abstract new (...args: never[]) => infer T ? T : never;

/** The instances of the class that a function gives, or of each class for a polymorphic relation. */
export type TargetOf<Thunk> = Thunk extends () => infer Named
  ? Named extends abstract new (...args: never[]) => infer T
    ? T
    : Instance<Named[keyof Named]>
  : never;

export type EmbeddedFacts<Thunk, O> = {
  kind: 'embedded';
  type: undefined;
  value: TargetOf<Thunk>;
  shape: Shape<Flag<O, 'array'>>;
  nullable: Flag<O, 'nullable'>;
  lazy: Flag<O, 'lazy'>;
  hidden: Flag<O, 'hidden'>;
  generated: IsFilled<O>;
  readonly: false;
  key: false;
} & {};

export type RelationFacts<Kind, Thunk, O, Defined> = {
  kind: Kind;
  type: undefined;
  value: TargetOf<Thunk>;
  shape: Kind extends 'oneToMany' | 'manyToMany' ? 'array' : 'one';
  nullable: Kind extends 'inverseOne' ? true : Flag<O, 'nullable'>;
  lazy: Not<Flag<O, 'eager'>>;
  hidden: Flag<O, 'hidden'>;
  generated: false;
  readonly: false;
  key: Flag<O, 'primaryKey'>;
  defined: Defined;
} & {};
