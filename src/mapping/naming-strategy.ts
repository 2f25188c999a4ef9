import {
  checkFunction,
  checkOptionNames,
  describeValue,
  invalidOptions,
  MappingError,
  quote,
} from '../errors.js';
import { snakeCase } from './naming.js';

/** Makes the names that a mapping leaves out. Each function is optional. */
export interface NamingStrategy {
  /** The table of a class. The default is its name in snake_case. */
  table?: ((className: string) => string) | undefined;
  /**
   * The column of a property. It also gets the names that are put together, as `authorId` or `addressCity`, unless a
   * function below makes those.
   */
  column?: ((property: string) => string) | undefined;
  /** A to-one's column, for one column of the key that it refers to. */
  foreignKeyColumn?: ((property: string, referredColumn: string) => string) | undefined;
  /** The column of a value object's field. `prefix` is the `prefix` option, or else the path to the object in camelCase. */
  embeddedColumn?: ((prefix: string, property: string) => string) | undefined;
  /** The table of a many-to-many. The default is `<table>_<property in snake_case>`. */
  joinTable?: ((table: string, property: string, targetTable: string) => string) | undefined;
  /** A join table's column that refers to `table`. `otherTable` is at its other end. */
  joinColumn?: ((table: string, referredColumn: string, otherTable: string) => string) | undefined;
  /** The type of an enum column. The default is `<table>_<column>`. */
  enum?: ((table: string, column: string) => string) | undefined;
}

export type NamingOption = 'snake_case' | 'camelCase' | NamingStrategy;

/** A column that a foreign key refers to. */
export interface Referred {
  readonly name: string;
  /** Whether it is the whole primary key, which is called `id` in the names that are made of it. */
  readonly isSoleKey: boolean;
}

/** Every default name of a model. Tables are given and made without the `tablePrefix`. */
export interface Names {
  readonly table: (className: string) => string;
  readonly column: (property: string) => string;
  /** A further column of a property, such as `subject_type` for `('subject', 'type')`. */
  readonly compound: (property: string, suffix: string) => string;
  readonly foreignKey: (property: string, referred: Referred) => string;
  /** What goes before the columns of a value object that lies under the prefix `outer`. */
  readonly prefix: (outer: string, property: string, given: string | undefined) => string;
  readonly embedded: (prefix: string, property: string, given: string | undefined) => string;
  readonly joinTable: (table: string, property: string, targetTable: string) => string;
  readonly joinColumn: (table: string, referred: Referred, otherTable: string) => string;
  readonly enum: (table: string, column: string) => string;
}

function suffixOf({ name, isSoleKey }: Referred): string {
  return isSoleKey ? 'id' : name;
}

const SNAKE_CASE: Names = {
  table: snakeCase,
  column: snakeCase,
  compound: (property, suffix) => `${snakeCase(property)}_${suffix}`,
  foreignKey: (property, referred) => `${snakeCase(property)}_${suffixOf(referred)}`,
  prefix: (outer, property, given) => outer + (given ?? `${snakeCase(property)}_`),
  embedded: (prefix, property, given) => prefix + (given ?? snakeCase(property)),
  joinTable: (table, property) => `${table}_${snakeCase(property)}`,
  joinColumn: (table, referred) => `${table}_${suffixOf(referred)}`,
  enum: (table, column) => `${table}_${column}`,
};

/** After nothing, or after a separator such as `_`, a word needs no capital. */
function joined(first: string, second: string): string {
  return first + (/[\p{L}\d]$/u.test(first) ? second.replace(/^./u, (head) => head.toUpperCase()) : second);
}

function camelCase(name: string): string {
  return snakeCase(name).split('_').reduce(joined);
}

/** The names of columns, each put together in camelCase and then given to `column`. */
function columnsBy(column: Names['column']): Omit<Names, 'table' | 'joinTable' | 'enum'> {
  return {
    column,
    compound: (property, suffix) => column(joined(property, suffix)),
    foreignKey: (property, referred) => column(joined(property, suffixOf(referred))),
    prefix: (outer, property, given) => joined(outer, given ?? property),
    embedded: (prefix, property, given) =>
      prefix === '' && given !== undefined ? given : column(joined(prefix, given ?? property)),
    joinColumn: (table, referred) => column(joined(camelCase(table), suffixOf(referred))),
  };
}

const CAMEL_CASE: Names = {
  ...columnsBy((property) => property),
  table: camelCase,
  joinTable: (table, property) => joined(table, property),
  enum: joined,
};

const FUNCTIONS: Record<keyof NamingStrategy, true> = {
  table: true,
  column: true,
  foreignKeyColumn: true,
  embeddedColumn: true,
  joinTable: true,
  joinColumn: true,
  enum: true,
};

/** One of a strategy's functions, which fails unless it gives a name. */
function checked(
  strategy: NamingStrategy,
  key: keyof NamingStrategy,
): ((...words: string[]) => string) | undefined {
  const make = strategy[key] as ((...words: string[]) => unknown) | undefined;
  if (make === undefined) return undefined;
  checkFunction(`naming.${key}`, make);
  return (...words) => {
    const name = make.apply(strategy, words);
    if (typeof name === 'string' && name !== '' && !name.includes('\0')) return name;
    const found = typeof name === 'string' ? quote(name) : describeValue(name);
    throw new MappingError([
      `naming.${key}(${words.map(quote).join(', ')}) gave ${found}. Have it return a name.`,
    ]);
  };
}

function namesBy(strategy: NamingStrategy): Names {
  const own = (key: keyof NamingStrategy): ReturnType<typeof checked> => checked(strategy, key);
  const [column, foreignKey, embedded] = [own('column'), own('foreignKeyColumn'), own('embeddedColumn')];
  const joinColumn = own('joinColumn');
  return {
    ...SNAKE_CASE,
    ...(column && columnsBy(column)),
    table: own('table') ?? SNAKE_CASE.table,
    joinTable: own('joinTable') ?? SNAKE_CASE.joinTable,
    enum: own('enum') ?? SNAKE_CASE.enum,
    ...(foreignKey && { foreignKey: (property, { name }) => foreignKey(property, name) }),
    ...(joinColumn && { joinColumn: (table, { name }, other) => joinColumn(table, name, other) }),
    ...(embedded && {
      prefix: CAMEL_CASE.prefix,
      embedded: (prefix, property, given) => embedded(prefix, given ?? property),
    }),
  };
}

/** Checks the option `naming`. */
export function namesFor(naming: NamingOption = 'snake_case'): Names {
  if (naming === 'snake_case') return SNAKE_CASE;
  if (naming === 'camelCase') return CAMEL_CASE;
  if (typeof naming !== 'object' || naming === null || Array.isArray(naming)) {
    const found = typeof naming === 'string' ? quote(naming) : describeValue(naming);
    throw invalidOptions(
      `naming must be 'snake_case', 'camelCase' or functions such as { table, column }, not ${found}.`,
    );
  }
  checkOptionNames('naming', naming, Object.keys(FUNCTIONS));
  return namesBy(naming);
}

/** Whether a foreign key's column has its name from its relation, as `project_id` has from `project`. */
export function isNamedAfter(names: Names, column: string, property: string, referred: Referred): boolean {
  const stem = `${snakeCase(property)}_`;
  if (names === SNAKE_CASE) return column.startsWith(stem);
  return snakeCase(column).startsWith(stem) || column === names.foreignKey(property, referred);
}
