import type { TypedSql } from '../sql/fragment.js';
import type { TypeName } from '../sql/types.js';

// What the compiler can tell of a property from the arguments of its decorator. `defineEntity` makes the property's type
// from these facts, and strict mode holds a written type to them.
//
// A user's declaration file has to spell the facts of a decorator that it exports. So they have no name, and use no type that
// this file exports or imports and the package does not. And `'none'` stands for `undefined`, which without strictNullChecks
// would pass every test.

/** A flag is `boolean`, and the shape a union, where the options are not literals. */
export interface PropertyFacts {
  kind: 'column' | 'embedded' | 'computed' | 'toOne' | 'inverseOne' | 'oneToMany' | 'manyToMany';
  /** Of a column that names it. */
  type: TypeName | 'custom' | 'none';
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

type Option<O, Name> = O extends unknown ? (Name extends keyof O ? O[Name] : 'none') : never;
type Is<Value, Wanted> = Value extends Wanted ? true : false;
type Flag<O, Name> = Is<Option<O, Name>, true>;
type Not<B> = B extends true ? false : true;

type ImpliedType<O> = O extends { generated: 'uuid' | 'uuid7' }
  ? 'uuid'
  : O extends { values: object }
    ? 'enum'
    : 'none';

type TypeNameOf<Type, O> = Type extends undefined ? ImpliedType<O> : Type extends string ? Type : 'custom';

type BigintValue<As> = As extends 'number' ? number : As extends 'string' ? string : bigint;

type EnumValue<Values> = Values extends readonly (infer Value)[]
  ? Value
  : Values extends object
    ? Values[keyof Values]
    : string;

/** A schema checks a value and does not replace it, so the property has the schema's input. */
type JsonValue<Schema> = Schema extends { '~standard': { types?: { input: infer Input } | undefined } }
  ? Input
  : unknown;

type CustomValue<Type> = Type extends { fromDatabase(base: never): infer Value } ? Value : never;

type ColumnValue<Type, O, Name = TypeNameOf<Type, O>> = Name extends
  'text' | 'varchar' | 'uuid' | 'numeric' | 'date' | 'time' | 'interval'
  ? string
  : Name extends 'smallint' | 'integer' | 'real' | 'double'
    ? number
    : Name extends 'timestamptz' | 'timestamp'
      ? Date
      : Name extends 'boolean' | 'bytea' | 'vector'
        ? { boolean: boolean; bytea: Uint8Array; vector: number[] }[Name]
        : Name extends 'bigint'
          ? BigintValue<Option<O, 'as'>>
          : Name extends 'enum'
            ? EnumValue<Option<O, 'values'>>
            : Name extends 'json' | 'jsonb'
              ? JsonValue<Option<O, 'schema'>>
              : Name extends 'custom'
                ? CustomValue<Type>
                : unknown;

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
  | { role: 'tenant' | 'createdAt' | 'updatedAt' | 'createdBy' | 'updatedBy' }
  ? true
  : false;

// The conditions on `IsKey` and `Kind` always hold. The result of a conditional type is what has no name.

export type ColumnFacts<Type, O, IsKey = false> = IsKey extends unknown
  ? {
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
    }
  : never;

/** Lets `V` be inferred from a function's result without a look at its parameter, whose type needs this very property. */
type Computing<V> = [V] extends [never] ? () => TypedSql<V> : unknown;

export type ComputedFacts<Compute, O, Defined> = {
  kind: 'computed';
  type: 'none';
  value: Compute extends Computing<infer V> ? V : never;
  shape: 'one';
  nullable: false;
  lazy: Not<Is<Option<O, 'lazy'>, false>>;
  hidden: Flag<O, 'hidden'>;
  generated: false;
  readonly: true;
  key: false;
  defined: Defined;
};

type Instance<Class> = Class extends abstract new (...args: never[]) => infer T ? T : never;

/** The instances of the class that a function gives, or of each class for a polymorphic relation. */
type Targets<Thunk> = Thunk extends () => infer Named
  ? Named extends abstract new (...args: never[]) => infer T
    ? T
    : Instance<Named[keyof Named]>
  : never;

export type EmbeddedFacts<Thunk, O, Kind = 'embedded'> = Kind extends unknown
  ? {
      kind: Kind;
      type: 'none';
      value: Targets<Thunk>;
      shape: Shape<Flag<O, 'array'>>;
      nullable: Flag<O, 'nullable'>;
      lazy: Flag<O, 'lazy'>;
      hidden: Flag<O, 'hidden'>;
      generated: IsFilled<O>;
      readonly: false;
      key: false;
    }
  : never;

export type RelationFacts<Kind, Thunk, O, Defined> = Kind extends unknown
  ? {
      kind: Kind;
      type: 'none';
      value: Targets<Thunk>;
      shape: Kind extends 'oneToMany' | 'manyToMany' ? 'array' : 'one';
      nullable: Kind extends 'inverseOne' ? true : Flag<O, 'nullable'>;
      lazy: Not<Flag<O, 'eager'>>;
      hidden: Flag<O, 'hidden'>;
      generated: false;
      readonly: false;
      key: Flag<O, 'primaryKey'>;
      defined: Defined;
    }
  : never;

export type TargetOf<Thunk> = Targets<Thunk>;

export type HiddenIn<O> = Flag<O, 'hidden'>;
