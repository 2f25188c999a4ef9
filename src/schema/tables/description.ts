import type {
  ColumnOptions,
  EntityClass,
  IndexOptions,
  ToOneOptions,
  UniqueOptions,
} from '../../mapping/options.js';
import type { Sql } from '../../sql/fragment.js';
import type { TypeName } from '../../sql/types.js';

/** The options of `@Column` that shape a table. The others need an entity to act on. */
export const COLUMN_OPTIONS = [
  'nullable',
  'default',
  'unique',
  'index',
  'array',
  'length',
  'dimensions',
  'precision',
  'scale',
  'values',
  'enumName',
  'databaseType',
  'collation',
  'comment',
] as const;

export interface ColumnSpec extends Pick<ColumnOptions, (typeof COLUMN_OPTIONS)[number]> {
  type: TypeName;
  /** How the database makes its value: by numbering, as a UUID, or from `sql` over other columns. */
  generated?: 'identity' | 'uuid' | 'uuid7' | Sql;
}

export interface ForeignKeySpec extends Pick<ToOneOptions, 'onDelete' | 'onUpdate' | 'deferrable' | 'index'> {
  columns: readonly string[];
  /** An entity, or the name of a table, which may be the new one. */
  target: EntityClass | string;
  /** The default is the target's primary key. */
  targetColumns?: readonly string[];
  /** Put the `tablePrefix` before the target's name. The default is the same as for the new table. */
  prefixed?: boolean;
  /** The name of its constraint. */
  name?: string;
}

/** What `db.schema.createTable` takes. All names in it are those of columns, as they are to be stored. */
export interface TableSpec {
  /** Each with its type, alone or among options. */
  columns: Readonly<Record<string, TypeName | ColumnSpec>>;
  primaryKey?: readonly string[];
  uniques?: readonly (Omit<UniqueOptions, 'acrossTenants'> & { columns: readonly string[] })[];
  indexes?: readonly (IndexOptions & { columns: readonly (string | Sql)[] })[];
  foreignKeys?: readonly ForeignKeySpec[];
  checks?: readonly { condition: Sql; name?: string }[];
  comment?: string;
}
