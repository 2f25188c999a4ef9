import { METRICS } from '../../sql/types.js';
import type * as Options from '../options.js';
import type { CollectionOptions, RelationOptions } from '../relation-options.js';

// What each decorator takes. An option that is added to options.ts does not compile until it has its rule here.

/** The allowed values of each option, or `undefined` where its builder checks it. */
export type OptionRules<T = Record<string, unknown>> = Record<keyof T, readonly unknown[] | undefined>;

const FLAG = [true, false];

function anyValue<Name extends string>(...names: Name[]): Record<Name, undefined> {
  return Object.fromEntries(names.map((name) => [name, undefined])) as Record<Name, undefined>;
}

export const ENTITY: OptionRules<Options.EntityOptions> = {
  schema: undefined,
  construct: FLAG,
  ...anyValue('discriminator', 'cache', 'primaryKey', 'comment', 'renamedFrom'),
};

export const VIEW: OptionRules<Options.ViewOptions> = {
  construct: FLAG,
  materialized: FLAG,
  ...anyValue('key', 'as', 'schema', 'discriminator'),
};

export const PRIMARY_KEY: OptionRules<NonNullable<Options.EntityOptions['primaryKey']>> = {
  name: undefined,
  constraint: ['primary key', 'unique'],
};

export const ROLES: readonly Options.Role[] = [
  'tenant',
  'deletedAt',
  'createdAt',
  'updatedAt',
  'createdBy',
  'updatedBy',
];

const KEY: OptionRules<Options.PrimaryKeyOptions> = {
  ...anyValue('name', 'collation', 'generated', 'default', 'onCreate'),
  databaseDefault: FLAG,
  role: ROLES,
  ...anyValue('comment', 'renamedFrom', 'length', 'dimensions', 'precision', 'scale', 'values', 'enumName'),
  as: ['bigint', 'number', 'string'],
  databaseType: undefined,
};

const COLUMN: OptionRules<Options.ColumnOptions> = {
  ...KEY,
  nullable: FLAG,
  array: FLAG,
  range: FLAG,
  unique: undefined,
  index: FLAG,
  onUpdate: undefined,
  databaseFilled: ['insert', 'always'],
  lazy: FLAG,
  hidden: FLAG,
  ...anyValue('minLength', 'maxLength', 'min', 'max', 'pattern'),
  format: ['email', 'url'],
  schema: undefined,
};

export const FIELD = { PrimaryKey: KEY, Column: COLUMN, Version: anyValue('name') };

export const COMPUTED: OptionRules<Options.ComputedOptions> = { lazy: FLAG, hidden: FLAG };

export const EMBEDDED: OptionRules<Options.EmbeddedOptions> = {
  json: FLAG,
  array: FLAG,
  nullable: FLAG,
  lazy: FLAG,
  hidden: FLAG,
  ...anyValue('prefix', 'name', 'default', 'comment', 'renamedFrom', 'minLength', 'maxLength', 'schema'),
};

export const RELATION: OptionRules<RelationOptions> = { eager: FLAG, hidden: FLAG };

export const COLLECTION: OptionRules<CollectionOptions> = { ...RELATION, orderBy: undefined };

export const TO_ONE: OptionRules<Options.ToOneOptions> = {
  ...RELATION,
  name: undefined,
  nullable: FLAG,
  primaryKey: FLAG,
  onDelete: ['no action', 'restrict', 'cascade', 'set null'],
  onUpdate: ['no action', 'restrict', 'cascade', 'set null', 'set default'],
  deferrable: FLAG,
  index: FLAG,
  allowDangling: FLAG,
  ...anyValue('typeColumn', 'references', 'foreignKeyName', 'renamedFrom', 'databaseType'),
};

export const CHILDREN: OptionRules<Options.ChildrenOptions> = {
  ...RELATION,
  orphans: ['delete', 'nullify', 'refuse'],
  cascadeRemove: FLAG,
};

export const MANY_TO_MANY: OptionRules<Options.ManyToManyOptions> = {
  ...COLLECTION,
  ...anyValue(
    'table',
    'schema',
    'column',
    'targetColumn',
    'foreignKeyName',
    'targetForeignKeyName',
    'keyArray',
    'positionColumn',
    'through',
    'via',
    'renamedFrom',
  ),
};

export const THROUGH: OptionRules = { ...COLLECTION, ...anyValue('through', 'via', 'positionColumn') };

export const UNIQUE: OptionRules<Options.UniqueOptions> = {
  name: undefined,
  deferrable: FLAG,
  where: undefined,
  acrossTenants: FLAG,
  nullsNotDistinct: FLAG,
  include: undefined,
};

export const INDEX: OptionRules<Options.IndexOptions> = {
  name: undefined,
  unique: FLAG,
  using: undefined,
  metric: METRICS,
  where: undefined,
  nullsNotDistinct: FLAG,
  include: undefined,
};

export const EXCLUSION: OptionRules<Options.ExclusionOptions> = {
  ...anyValue('name', 'using', 'where'),
  deferrable: FLAG,
  acrossTenants: FLAG,
};
