import type { OnDelete, OnUpdate } from '../sql/definitions.js';
import type { Sql } from '../sql/fragment.js';
import type { Metric, TypeName } from '../sql/types.js';
import type { SessionContext } from './context.js';
import type { RelationOptions } from './relation-options.js';
import type { StandardSchema } from './standard-schema.js';

/** A class marked with `@Entity`. */
export type EntityClass<T extends object = object> = abstract new (...args: never[]) => T;

/** What only the schema is told. */
interface SchemaOptions {
  /** Left out, a comment in the database stays. An empty one removes it. */
  comment?: string;
  /** The name that it had in the database, so that a migration renames it and keeps its data. */
  renamedFrom?: string;
}

export interface EntityOptions extends SchemaOptions {
  schema?: string;
  /** Call the constructor, without arguments, when a row is loaded. A class with `#private` fields needs this. */
  construct?: boolean;
  /** For single-table inheritance: the property whose value tells the `@Variant` classes apart. */
  discriminator?: string;
  /** Serve `get`, and to-one relations that lead here, from the shared cache for at most `ttl` milliseconds. */
  cache?: {
    ttl: number;
    /** Serve all of its queries from there too. */
    queries?: boolean;
    /** Have a write drop only the lookups of the rows that it wrote. */
    evictByKey?: boolean;
  };
  primaryKey?: {
    /** The name of its constraint. */
    name?: string;
    /** With `unique`, the table has no primary key, and the entity's key is a unique key on required columns. */
    constraint?: 'primary key' | 'unique';
  };
}

export interface ViewOptions extends Pick<EntityOptions, 'schema' | 'construct' | 'discriminator'> {
  /** The properties that tell its rows apart. Without any, rows can be queried but not fetched by key or referred to. */
  key?: string | readonly string[];
  /** Its query, for migrations to create it. Left out, the view stays as the database has it. */
  as?: Sql;
  /** Whether the database stores its rows until they are refreshed. */
  materialized?: boolean;
}

/** What narrows a built-in type. */
export interface TypeOptions {
  /** For `varchar`: the most characters. */
  length?: number;
  /** For `vector`: how many numbers it has. */
  dimensions?: number;
  /** For `numeric`: the most digits. For `time` and timestamps: the decimals of a second. */
  precision?: number;
  /** For `numeric`: the digits after the point. */
  scale?: number;
  /** For `enum`: its values, as a list or a string enum. */
  values?: readonly string[] | Readonly<Record<string, string>>;
  /** For `enum`: the name of its database type, by default `<table>_<column>`. */
  enumName?: string;
  /** For `bigint`: the JavaScript type of its values. */
  as?: 'bigint' | 'number' | 'string';
  /** The column's real type, such as `citext` or a domain, if it is read and written like the declared one. */
  databaseType?: string;
}

/**
 * Stores values of your own class in a column of a built-in type. NULL never reaches its functions, nor their SQL.
 *
 * @example
 * ```ts
 * const url: CustomType<URL, string> = {
 *   type: 'text',
 *   toDatabase: (value) => value.href,
 *   fromDatabase: (text) => new URL(text),
 * };
 * ```
 */
export interface CustomType<Value = unknown, Base = unknown> extends TypeOptions {
  type: TypeName;
  toDatabase(value: Value): Base;
  fromDatabase(base: Base): Value;
  /**
   * Has the database convert what `toDatabase` gave into what the column holds. It is called once, at `connect`.
   *
   * @example
   * ```ts
   * const lowerCase: CustomType<string, string> = {
   *   type: 'text',
   *   toDatabase: (text) => text,
   *   fromDatabase: (text) => text,
   *   toDatabaseSql: (value) => sql`lower(${value})`,
   * };
   * ```
   */
  toDatabaseSql?(value: Sql): Sql;
  /**
   * Has the database convert what the column holds into what `fromDatabase` takes.
   *
   * @example
   * ```ts
   * const shape: CustomType<string, string> = {
   *   type: 'text',
   *   databaseType: 'geometry',
   *   toDatabase: (text) => text,
   *   fromDatabase: (text) => text,
   *   toDatabaseSql: (value) => sql`ST_GeomFromText(${value})`,
   *   fromDatabaseSql: (column) => sql`ST_AsText(${column})`,
   * };
   * ```
   */
  fromDatabaseSql?(column: Sql): Sql;
}

/** A built-in type's name, or a type of your own. */
export type ColumnType = TypeName | CustomType;

export interface PrimaryKeyOptions extends TypeOptions, SchemaOptions {
  /** The column's name, by default the property's under the `naming` of `connect`, which is snake_case. */
  name?: string;
  /** How its text compares and sorts, such as `C`. Left out, the column keeps the collation that it has. */
  collation?: string;
  /** Who makes the value: the database's sequence (`identity`), or Sluice. Left out, you assign it. */
  generated?: 'identity' | 'uuid' | 'uuid7' | 'cuid2';
  /** With `uuid` or `uuid7`: also give the column a default that makes one, for rows that plain SQL inserts. */
  databaseDefault?: boolean;
  /** A value, or `sql` that the database evaluates, for rows that leave the property `undefined`. */
  default?: unknown;
  /** Gives the value for a new row that leaves the property `undefined`. It runs at flush. */
  onCreate?(entity: object, context: SessionContext): unknown;
  /** What Sluice keeps in it. The mixins declare these; give one yourself to a column of another name. */
  role?: Role;
}

export type Role = 'tenant' | 'deletedAt' | 'createdAt' | 'updatedAt' | 'createdBy' | 'updatedBy';

/** What a value must be, beyond its type. */
export interface CheckOptions {
  /** Of text in characters, of an array in items. */
  minLength?: number;
  maxLength?: number;
  /** Bounds, both included, as values of the column's type. */
  min?: unknown;
  max?: unknown;
  pattern?: RegExp;
  format?: 'email' | 'url';
  /** A Standard Schema, such as one of Zod, Valibot or ArkType. It is not asked about NULL. */
  schema?: StandardSchema;
}

/** What `@Column` takes. */
export interface ColumnOptions extends Omit<PrimaryKeyOptions, 'generated'>, CheckOptions {
  nullable?: boolean;
  array?: boolean;
  /** Hold a `ValueRange` of an `integer`, `bigint`, `numeric`, `date`, `timestamp` or `timestamptz`. */
  range?: boolean;
  unique?: boolean | Omit<UniqueOptions, 'where'>;
  index?: boolean;
  /** As for a key, or `sql` over other columns for a column that the database computes and stores. */
  generated?: PrimaryKeyOptions['generated'] | Sql;
  /** Gives the value whenever the row is updated, unless you changed the property yourself. */
  onUpdate?(entity: object, context: SessionContext): unknown;
  /** A trigger or a default that Sluice does not know sets the column: read it back after inserts, or always. */
  databaseFilled?: 'insert' | 'always';
  /** Leave the column out of queries until `include` or `session.load` asks for it. */
  lazy?: boolean;
  /** Keep it out of `serialize` and `schemaFor`. */
  hidden?: boolean;
}

export interface ComputedOptions {
  /** By default it is read only for `include` and `load`. With `false`, it comes with every read of the entity. */
  lazy?: boolean;
  /** Left out of `serialize` and `schemaFor`. */
  hidden?: boolean;
}

/** What `@Embedded` takes. All but `prefix` and `nullable` need `json`. */
export interface EmbeddedOptions extends Pick<
  ColumnOptions,
  'name' | 'default' | 'lazy' | 'hidden' | 'comment' | 'renamedFrom' | 'minLength' | 'maxLength' | 'schema'
> {
  /** Keep the value object in one JSON column, in place of a column for each field. */
  json?: boolean;
  /** The property is an array of value objects. Unless it is nullable, it starts empty. */
  array?: boolean;
  /** Goes before the names of its columns. The default is the property's name in snake_case, and an underscore. */
  prefix?: string;
  /** Lets the property be null, which is stored as NULL in all of its columns. */
  nullable?: boolean;
}

/** What a unique key and an index share. Left out, each stays as the database has it. */
interface IndexedOptions {
  /** Count NULL as a value like any other, so that two rows cannot both have it. */
  nullsNotDistinct?: boolean;
  /** Properties whose values the index also holds, without being sorted or unique by them. */
  include?: readonly string[];
}

export interface UniqueOptions extends IndexedOptions {
  name?: string;
  /** Check at commit instead of row by row, so that rows can trade values. */
  deferrable?: boolean;
  /** Hold only among the rows that have these values, such as `{ isDefault: true }`. */
  where?: Readonly<Record<string, unknown>>;
  /** On an entity with a tenant: hold among the rows of all tenants, not within each. */
  acrossTenants?: boolean;
}

export interface IndexOptions extends IndexedOptions {
  name?: string;
  unique?: boolean;
  /** The index method, such as `gin`. */
  using?: string;
  /** For an `hnsw` or `ivfflat` index on a vector: the distance that it serves. The default is `l2`. */
  metric?: Metric;
  where?: Sql;
}

/** For the side of a relation that holds the foreign key. */
export interface ExclusionOptions {
  name?: string;
  /** The index method. The default is `gist`. */
  using?: string;
  /** Only the rows for which this holds exclude each other. */
  where?: Sql;
  /** Check at commit instead of row by row, so that rows can trade places. */
  deferrable?: boolean;
  /** On an entity with a tenant: hold among the rows of all tenants, not within each. */
  acrossTenants?: boolean;
}

/** A property, or `sql` over columns, with the operator that compares it between two rows. */
export type ExclusionTerm = readonly [term: string | Sql, operator: string];

export interface ToOneOptions extends RelationOptions {
  /** The foreign key's column, by default `<property>_id`, or one name for each column of a composite key. */
  name?: string | readonly string[];
  nullable?: boolean;
  /** Make the foreign key (part of) this entity's primary key. */
  primaryKey?: boolean;
  /** The target's properties that it refers to, which must be unique together. The default is the primary key. */
  references?: string | readonly string[];
  onDelete?: OnDelete;
  /** What the database does when the key that it refers to changes. Left out, the rule stays as the database has it. */
  onUpdate?: OnUpdate;
  /** The name of its constraint. */
  foreignKeyName?: string;
  /** Check at commit, so that new rows can require each other. */
  deferrable?: boolean;
  /** The earlier name of its column, or of each. */
  renamedFrom?: string | readonly string[];
  /** The type of its column, where an existing table has another than the key that it refers to. */
  databaseType?: string;
  /** Set to false to create no index on the foreign key. */
  index?: boolean;
  /** For a polymorphic relation: the column that holds the target's type, by default `<property>_type`. */
  typeColumn?: string;
  /** For a polymorphic relation: let its rows outlive their target, as the entries of a log do. */
  allowDangling?: boolean;
}

/** For the side of a relation whose children hold the foreign key. */
export interface ChildrenOptions extends RelationOptions {
  /** What becomes of a child that is taken out. The default is `nullify` if its key is nullable, else `refuse`. */
  orphans?: 'delete' | 'nullify' | 'refuse';
  /** Remove the children with their parent. `orphans: 'delete'` implies it. */
  cascadeRemove?: boolean;
}

/** For the side of a many-to-many relation that declares the join table. */
export interface ManyToManyOptions extends RelationOptions {
  /** Use no join table: keep the keys, in order, in this array column of the entity's own table. */
  keyArray?: string;
  /** Keep the members in the order that you put them in, by this column of the join table or of the link entity. */
  positionColumn?: string;
  /** Use the rows of this entity as the links. It has a to-one relation to each end. */
  through?: () => EntityClass;
  /** The relations of `through` to this entity and to the other, where their targets do not tell. */
  via?: readonly [owner: string, target: string];
  /** The join table, by default `<table>_<property>`. */
  table?: string;
  /** The earlier name of the join table. */
  renamedFrom?: string;
  /** The join table's schema, by default this entity's. */
  schema?: string;
  /** Its column or columns that refer to this entity, by default `<table>_id`. */
  column?: string | readonly string[];
  /** Its column or columns that refer to the other entity. */
  targetColumn?: string | readonly string[];
  /** The name of its foreign key to this entity. */
  foreignKeyName?: string;
  /** The name of its foreign key to the other entity. */
  targetForeignKeyName?: string;
}
