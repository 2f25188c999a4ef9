import type { ColumnDefinition, TableDefinition } from '../../sql/definitions.js';
import { DOUBLE, type SqlType, TEXT, type TypeName } from '../../sql/types.js';
import { WIDEST } from './writer.js';

/** An index cannot hold text of any length. */
const INDEXED_TEXT_LENGTH = 255;

const NAMES: Readonly<Record<string, TypeName>> = {
  smallint: 'smallint',
  int: 'integer',
  bigint: 'bigint',
  double: 'double',
  longtext: 'text',
  longblob: 'bytea',
  date: 'date',
  json: 'jsonb',
};

export function mysqlType(type: SqlType): string {
  if (type.databaseType) return type.databaseType;
  switch (type.name) {
    case 'varchar':
      return `varchar(${type.length})`;
    case 'numeric':
      return `decimal(${type.precision ?? WIDEST.precision},${type.precision === undefined ? WIDEST.scale : (type.scale ?? 0)})`;
    case 'timestamp':
    case 'timestamptz':
      return `datetime(${type.precision ?? 6})`;
    case 'time':
      return `time(${type.precision ?? 6})`;
    case 'boolean':
      return 'tinyint(1)';
    case 'uuid':
      return 'char(36)';
    case 'json':
    case 'jsonb':
      return 'longtext';
    default:
      return Object.keys(NAMES).find((name) => NAMES[name] === type.name)!;
  }
}

/** From `COLUMN_TYPE`. */
export function typeFromColumnType(declared: string): SqlType {
  const [, word, first, second] = /^(\w+)(?:\((\d+)(?:,(\d+))?\))?/.exec(declared)!;
  const size = first === undefined ? undefined : Number(first);
  if (declared === 'tinyint(1)') return { name: 'boolean' };
  if (declared === 'char(36)') return { name: 'uuid' };
  if (word === 'varchar') return { name: word, length: size };
  if (word === 'datetime' || word === 'time')
    return { name: word === 'time' ? word : 'timestamptz', precision: size === 6 ? undefined : (size ?? 0) };
  if (word === 'decimal' && !declared.includes('unsigned'))
    return size === WIDEST.precision && Number(second) === WIDEST.scale
      ? { name: 'numeric' }
      : { name: 'numeric', precision: size, scale: Number(second) };
  if (Object.hasOwn(NAMES, word) && word !== 'json' && !declared.includes('unsigned'))
    return { name: NAMES[word] };
  const near: Partial<Record<string, TypeName>> = {
    tinyint: 'smallint',
    mediumint: 'integer',
    smallint: 'integer',
    int: 'bigint',
    bigint: 'bigint',
    year: 'smallint',
    float: 'real',
    decimal: 'numeric',
    timestamp: 'timestamptz',
    json: 'jsonb',
  };
  return {
    name: near[word] ?? (/blob|binary|bit|geometry|point/.test(word) ? 'bytea' : 'text'),
    databaseType: declared,
  };
}

/** The type as the catalogue gives it back. */
export function storedMysqlType({ name, type }: ColumnDefinition, table: TableDefinition): SqlType {
  if (type.databaseType) return type;
  if (type.enum)
    return {
      name: 'text',
      enum: type.enum,
      databaseType: `enum(${type.enum.values.map((each) => `'${each.replace(/['\\]/g, '$&$&')}'`).join()})`,
    };
  const isIndexed = table.constraints.some((each) =>
    each.kind === 'index'
      ? each.terms.some((term) => term.kind === 'column' && term.name === name)
      : 'columns' in each && each.columns.includes(name),
  );
  if (type.name === 'text' || (type.name === 'varchar' && type.length === undefined))
    return isIndexed ? { name: 'varchar', length: INDEXED_TEXT_LENGTH } : TEXT;
  if (type.name === 'bytea' && isIndexed)
    return { name: 'bytea', databaseType: `varbinary(${INDEXED_TEXT_LENGTH})` };
  return typeFromColumnType(mysqlType(type.name === 'real' ? DOUBLE : type));
}
