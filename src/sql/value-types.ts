import { checkOptionNames, CriteriaError, describeValue, quote, suggest } from '../errors.js';
import type { SummableText } from './summable.js';
import type { SqlType, TypeName } from './types.js';

/** What narrows the type of a value that `sql` computes. */
export interface ValueOptions {
  /** Whether its TypeScript type includes null. */
  nullable?: boolean;
  array?: boolean;
  /** For `numeric`: the most digits. */
  precision?: number;
  /** For `numeric`: the digits after the point, to which the value is rounded. */
  scale?: number;
  /** For `bigint`: the JavaScript type of its values. */
  as?: 'bigint' | 'number' | 'string';
  /** For `enum`: the texts that it can be. They sort as text. */
  values?: readonly string[];
}

/** A custom column type, as far as a computed value needs it. */
export interface ValueClass<V> extends Pick<ValueOptions, 'precision' | 'scale' | 'as'> {
  type: TypeName;
  toDatabase(value: V): unknown;
  fromDatabase(base: never): V;
  databaseType?: string;
  toDatabaseSql?(value: never): unknown;
  fromDatabaseSql?(column: never): unknown;
}

type PlainValue<Name, Options> = Name extends 'smallint' | 'integer' | 'real' | 'double'
  ? number
  : Name extends 'timestamp' | 'timestamptz'
    ? Date
    : Name extends 'bigint'
      ? Options extends { as: 'number' }
        ? number
        : Options extends { as: 'string' }
          ? SummableText
          : bigint
      : Name extends keyof OtherValues
        ? OtherValues[Name]
        : Options extends { values: readonly (infer Value)[] }
          ? Value
          : string;

interface OtherValues {
  boolean: boolean;
  numeric: SummableText;
  interval: SummableText;
  bytea: Uint8Array;
  vector: number[];
  json: unknown;
  jsonb: unknown;
}

type Single<Type, Options> = Type extends { fromDatabase(base: never): infer V }
  ? V
  : PlainValue<Type, Options>;

/** The TypeScript type of what `as` was told. */
export type ValueOfType<Type, Options> =
  | (Options extends { array: true } ? Single<Type, Options>[] : Single<Type, Options>)
  | (Options extends { nullable: true } ? null : never);

/** What `as` was told, checked. */
export interface ValueType {
  readonly type: SqlType;
  readonly options: ValueOptions;
  readonly custom: ValueClass<unknown> | undefined;
}

const OWN_OPTIONS: Record<TypeName, readonly (keyof ValueOptions)[]> = {
  text: [],
  varchar: [],
  uuid: [],
  time: [],
  interval: [],
  numeric: ['precision', 'scale'],
  smallint: [],
  integer: [],
  bigint: ['as'],
  real: [],
  double: [],
  boolean: [],
  timestamptz: [],
  timestamp: [],
  date: [],
  jsonb: [],
  json: [],
  bytea: [],
  enum: ['values'],
  vector: [],
};

function isWithin(value: unknown, least: number, most: number): boolean {
  return Number.isInteger(value) && (value as number) >= least && (value as number) <= most;
}

export function readValueType(given: unknown, own: ValueOptions = {}): ValueType {
  const custom = typeof given === 'object' && given !== null ? (given as ValueClass<unknown>) : undefined;
  const name = (custom ? custom.type : given) as TypeName;
  if (typeof name !== 'string' || !Object.hasOwn(OWN_OPTIONS, name)) {
    const shown = typeof name === 'string' ? quote(name) : describeValue(name);
    throw new CriteriaError(
      `as() needs a column type, not ${shown}. ${suggest(String(name), Object.keys(OWN_OPTIONS))}`,
    );
  }
  checkOptionNames(`as('${name}')`, own, ['nullable', 'array', ...OWN_OPTIONS[name]]);
  const options: ValueOptions = { ...custom, ...own };
  const { array, as = 'bigint', values } = options;
  const { precision, scale } = name === 'numeric' ? options : ({} as ValueOptions);
  if (
    (precision ?? scale) !== undefined &&
    !(isWithin(precision, 1, 1000) && isWithin(scale ?? 0, 0, precision!))
  )
    throw new CriteriaError(
      "as('numeric') takes a precision from 1 to 1000 and a scale up to that, as in { precision: 10, scale: 2 }.",
    );
  if (!['bigint', 'number', 'string'].includes(as))
    throw new CriteriaError("The option as of as('bigint') must be 'bigint', 'number' or 'string'.");
  if (name === 'enum' && !values)
    throw new CriteriaError("as('enum') needs its values, as in { values: ['draft', 'paid'] }.");
  // An enum has no type in the database here, and plain `json` has no equality.
  const stored = name === 'enum' ? 'text' : name === 'json' ? 'jsonb' : name;
  if (!custom?.toDatabaseSql && !custom?.fromDatabaseSql)
    return { type: { name: stored, array, precision, scale }, options, custom };
  if (array) throw new CriteriaError('as() takes no array of a type that converts in SQL. Remove array.');
  // The SQL gives what a column of the type would hold. Its conversion is filled in where the value is read.
  const { databaseType } = custom;
  return { type: { name: stored, precision, scale, databaseType, conversion: {} }, options, custom };
}
