/** The built-in column types. */
export type TypeName =
  | 'text'
  | 'varchar'
  | 'uuid'
  | 'time'
  | 'interval'
  | 'numeric'
  | 'smallint'
  | 'integer'
  | 'bigint'
  | 'real'
  | 'double'
  | 'boolean'
  | 'timestamptz'
  | 'timestamp'
  | 'date'
  | 'jsonb'
  | 'json'
  | 'bytea'
  | 'enum'
  | 'vector';

export interface QualifiedName {
  readonly schema?: string | undefined;
  readonly name: string;
}

export interface SqlType {
  readonly name: TypeName;
  readonly array?: boolean | undefined;
  /** Of a `varchar` in characters, of a `vector` in dimensions. */
  readonly length?: number | undefined;
  readonly precision?: number | undefined;
  readonly scale?: number | undefined;
  readonly enum?: EnumType | undefined;
  /** The database's own spelling, for a type that Sluice reads and writes as if it were `name`. */
  readonly databaseType?: string | undefined;
  /** Whether its values are ranges with ends of the type `name`. It then has a `databaseType`. */
  readonly range?: boolean | undefined;
  /** Set if SQL stands between the column and its stored values, which alone are of the type `name`. */
  readonly conversion?: Conversion | undefined;
}

/** A user's SQL, with holes for the value that it converts. */
export type Template = readonly (
  | { readonly kind: 'hole' }
  | { readonly kind: 'text'; readonly text: string }
  | { readonly kind: 'parameter'; readonly value: unknown }
  | { readonly kind: 'identifier'; readonly names: readonly string[] }
)[];

export interface Conversion {
  readonly write?: Template;
  readonly read?: Template;
}

/** The type of a converted column's stored values. */
export function unconverted({ name, length, precision, scale }: SqlType): SqlType {
  return { name, length, precision, scale };
}

/** Without a name, it is an enum in JSON, which the database has no type for. */
export interface EnumType extends QualifiedName {
  readonly values: readonly string[];
}

/**
 * A value between an entity and a database, the same for every dialect. Snapshots hold these, so they never
 * change in place, and all but arrays compare with `===`.
 *
 * Integers and floats are numbers, `bigint` is a bigint, timestamps are an `Instant`, JSON is its text, bytes
 * are lower-case hex, a vector is an array of numbers, a range is a `StoredRange`, and the rest are strings or
 * booleans.
 */
export type Stored = string | number | bigint | boolean | null | readonly Stored[];

export interface ColumnRef {
  readonly name: string;
  readonly type: SqlType;
}

export const NUMBERS: readonly TypeName[] = ['smallint', 'integer', 'bigint', 'numeric', 'real', 'double'];
export const TEXTS: readonly TypeName[] = ['text', 'varchar'];

export const BIGINT: SqlType = { name: 'bigint' };
export const BOOLEAN: SqlType = { name: 'boolean' };
export const DOUBLE: SqlType = { name: 'double' };
export const INTEGER: SqlType = { name: 'integer' };
export const JSONB: SqlType = { name: 'jsonb' };
export const TEXT: SqlType = { name: 'text' };

/** For a column that is declared as `bit(n)`. */
export function bitLength({ databaseType = '' }: SqlType): number | undefined {
  const match = /^bit\s*(?:\(\s*(\d+)\s*\))?$/i.exec(databaseType);
  return match ? Number(match[1] ?? 1) : undefined;
}

export function displayName({ schema, name }: QualifiedName): string {
  return schema === undefined ? name : `${schema}.${name}`;
}

/** How the distance between vectors is measured. For `innerProduct` it is the negated product, so less is nearer. */
export type Metric = 'l2' | 'cosine' | 'innerProduct';
export const METRICS: readonly Metric[] = ['l2', 'cosine', 'innerProduct'];

export function isSameName(a: QualifiedName, b: QualifiedName): boolean {
  return a.name === b.name && a.schema === b.schema;
}

/** For names as text, of which either may have a schema that the search path spares the other. */
export function isSameDottedName(a: string, b: string): boolean {
  return a === b || a.endsWith(`.${b}`) || b.endsWith(`.${a}`);
}
