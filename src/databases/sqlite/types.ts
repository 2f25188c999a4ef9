import type { ColumnDefinition } from '../../sql/definitions.js';
import type { SqlType, TypeName } from '../../sql/types.js';
import type { Native } from '../portable/reading.js';

/** The current time, in the spelling that Sluice writes. */
export const NOW = "rtrim(rtrim(strftime('%Y-%m-%d %H:%M:%f', 'now'), '0'), '.')";

/** SQLite keeps a numeric as a double, which holds 15 digits. A longer one is kept as text. */
export function isLongDecimal(type: SqlType | undefined): boolean {
  return type?.name === 'numeric' && (type.precision ?? Infinity) > 15;
}

/** The driver binds a number as a double, and takes no boolean. */
export function bindable(native: Native, type: SqlType): Native {
  const isInteger = typeof native === 'boolean' || (typeof native === 'number' && type.name.includes('int'));
  return isInteger ? BigInt(native) : native;
}

const NAMES: Readonly<Record<string, TypeName>> = {
  int: 'integer',
  integer: 'integer',
  smallint: 'smallint',
  bigint: 'bigint',
  real: 'double',
  float: 'double',
  double: 'double',
  boolean: 'boolean',
  bool: 'boolean',
  text: 'text',
  varchar: 'varchar',
  nvarchar: 'varchar',
  uuid: 'uuid',
  date: 'date',
  time: 'time',
  datetime: 'timestamp',
  timestamp: 'timestamp',
  timestamptz: 'timestamptz',
  numeric: 'numeric',
  decimal: 'numeric',
  decimal_text: 'numeric',
  json: 'jsonb',
  json_text: 'jsonb',
  blob: 'bytea',
};

/** SQLite goes by what a type's name contains. These say what Sluice means, and have it convert no value. */
export function sqliteType(type: SqlType): string {
  const modifiers = [type.length, type.precision, type.scale].filter((each) => each !== undefined);
  const name = isLongDecimal(type)
    ? 'decimal_text'
    : ({ enum: 'text', integer: 'int', jsonb: 'json_text', bytea: 'blob' }[type.name as string] ?? type.name);
  return type.databaseType ?? name + (modifiers.length > 0 ? `(${modifiers.join(', ')})` : '');
}

/** The type in a STRICT table, which takes only the names of storage classes. */
export function strictType(type: SqlType): string {
  const meant = sqliteType(type);
  if (/^(?:int|integer|real|text|blob|any)$/i.test(meant)) return meant;
  const { name } = typeFromDeclared(meant);
  const isReal = name === 'double' || (name === 'numeric' && !isLongDecimal(type));
  return `/* sluice: ${meant} */ ${/int|boolean/.test(name) ? 'int' : isReal ? 'real' : 'text'}`;
}

/** What a column of that type stores for a constant, however it is spelled. Nothing for any other expression. */
export function constantOf(expression: string, type: SqlType): string | undefined {
  const bare = expression.replace(/^\((.*)\)$/s, '$1').trim();
  const quoted = /^'((?:[^']|'')*)'$/.exec(bare)?.[1].replaceAll("''", "'") ?? /^"([^"]*)"$/.exec(bare)?.[1];
  const text = quoted ?? bare.replace(/^true$/i, '1').replace(/^false$/i, '0');
  const isNumber = /^-?\d+(?:\.\d+)?$/.test(text);
  const declared = sqliteType(type);
  if (!isNumber || /^$|blob|any/i.test(declared)) return quoted === undefined ? undefined : `'${quoted}`;
  if (/char|clob|text/i.test(declared))
    return quoted === undefined && text.includes('.') ? undefined : `'${text}`;
  return text.replace(/\.0+$|(\.\d*[1-9])0+$/, '$1');
}

export function typeFromDeclared(declared: string): SqlType {
  const [, word, first, second] = /^([^(]*)(?:\(\s*(\d+)\s*(?:,\s*(\d+))?)?/.exec(declared)!;
  const name = Object.hasOwn(NAMES, word.trim().toLowerCase()) ? NAMES[word.trim().toLowerCase()] : undefined;
  if (!name)
    return {
      name: /int/i.test(word) ? 'bigint' : /real|floa|doub/i.test(word) ? 'double' : 'text',
      databaseType: declared,
    };
  const size = first === undefined ? undefined : Number(first);
  if (name === 'varchar') return { name, length: size };
  if (name !== 'numeric') return name.startsWith('time') ? { name, precision: size } : { name };
  const type: SqlType = {
    name,
    precision: size,
    scale: size === undefined ? undefined : Number(second ?? 0),
  };
  // Someone else's column would make a double of a long decimal.
  return isLongDecimal(type) && !/text/i.test(word) ? { name: 'double', databaseType: declared } : type;
}

/** The type as the catalogue gives it back. */
export function storedType({ type, identity }: ColumnDefinition): SqlType {
  if (identity) return { name: 'integer' };
  const name =
    ({ enum: 'text', json: 'jsonb', real: 'double' } as Partial<Record<TypeName, TypeName>>)[type.name] ??
    type.name;
  return {
    ...type,
    name,
    enum: undefined,
    scale: name === 'numeric' && type.precision !== undefined ? (type.scale ?? 0) : undefined,
  };
}
