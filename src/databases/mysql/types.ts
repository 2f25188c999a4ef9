import { type ColumnDefinition, listedColumns, type TableDefinition } from '../../sql/definitions.js';
import { DOUBLE, type SqlType, TEXT, type TypeName } from '../../sql/types.js';
import { deepEqual } from '../../util/deep-equal.js';
import { normalized } from '../portable/definitions.js';
import { holdsAllOf, partsOf } from './capacities.js';
import { WIDEST } from './casts.js';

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

/** For a type that has no name of Sluice's, or is unsigned: the one that reads all its values. */
const NEAREST: Readonly<Partial<Record<string, TypeName>>> = {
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

/** The display widths that the server adds by itself. */
const USUAL_WIDTH =
  /^(?:tinyint\(4\)|smallint\(6\)|mediumint\(9\)|int\(11\)|bigint\(20\)|year\(4\)|(?:tinyint\(3\)|smallint\(5\)|mediumint\(8\)|int\(10\)|bigint\(20\)) unsigned)$/;
const COMPRESSED = / \/\*M?!\d+ COMPRESSED\*\/$/i;
const ESCAPED: Readonly<Partial<Record<string, string>>> = { n: '\n', r: '\r', 0: '\0' };

export function stringLiteral(text: string): string {
  return `'${text.replace(/['\\]/g, '$&$&')}'`;
}

export function mysqlType(type: SqlType): string {
  if (type.databaseType) return type.databaseType;
  if (type.enum) return `enum(${type.enum.values.map(stringLiteral).join()})`;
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

/** From `COLUMN_TYPE`: how a column is read where no mapping says. */
export function typeFromColumnType(declared: string): SqlType {
  const { word, size, scale, isUnsigned } = partsOf(declared);
  if (declared === 'tinyint(1)') return { name: 'boolean' };
  if (declared === 'char(36)') return { name: 'uuid' };
  if (word === 'varchar') return { name: word, length: size };
  if (word === 'datetime' || word === 'time')
    return { name: word === 'time' ? word : 'timestamptz', precision: size === 6 ? undefined : (size ?? 0) };
  if (word === 'decimal' && !isUnsigned)
    return size === WIDEST.precision && scale === WIDEST.scale
      ? { name: 'numeric' }
      : { name: 'numeric', precision: size, scale };
  if (Object.hasOwn(NAMES, word) && word !== 'json' && !isUnsigned) return { name: NAMES[word] };
  const isBytes = /blob|binary|bit|geometry|point|linestring|polygon/.test(word);
  return { name: NEAREST[word] ?? (isBytes ? 'bytea' : 'text'), databaseType: declared };
}

/** The values in the spelling of an `enum` or a `set`. */
export function membersOf(spelled: string): string[] {
  return Array.from(spelled.matchAll(/'((?:[^'\\]|''|\\.)*)'/gs), ([, value]) =>
    value.replace(/''|\\(.)/gs, (_, escaped: string = "'") => ESCAPED[escaped] ?? escaped),
  );
}

/** Without what the server adds by itself, and what does not bear on the values. */
function plainly(spelled: string): string {
  const bare = spelled.replace(COMPRESSED, '');
  return USUAL_WIDTH.test(bare) ? bare.replace(/\(\d+\)/, '') : bare;
}

/** From `COLUMN_TYPE`: the type that a mapping would best give the column. */
export function mappedType(declared: string, enumName: string): SqlType {
  const type = typeFromColumnType(declared);
  const databaseType = plainly(declared);
  const { word, size = 1, scale } = partsOf(declared);
  if (type.databaseType === undefined) return type;
  const values = membersOf(declared);
  if (word === 'enum' && new Set(values).size === values.length)
    return { name: 'enum', enum: { name: enumName, values } };
  if (word === 'int') return { name: 'integer', databaseType };
  if (word === 'uuid' || word === 'double') return { name: word, databaseType };
  if (word === 'decimal') return { name: 'numeric', precision: size, scale, databaseType };
  if (word === 'bit')
    return { name: size === 1 ? 'boolean' : size <= 32 ? 'integer' : 'bigint', databaseType };
  return { name: type.name, databaseType };
}

export function hasCollation(spelled: string): boolean {
  return /^(?:\w*text|(?:var)?char|enum|set)$/.test(partsOf(spelled).word);
}

/** A type that names no display width is silent about that, and about `zerofill`. */
export function isSameMysqlType(stored: SqlType, wanted: SqlType): boolean {
  const [has, wants] = [mysqlType(stored), mysqlType(wanted)];
  const [a, b] = [partsOf(has), partsOf(wants)];
  if (a.word === 'enum' || a.word === 'set')
    return a.word === b.word && deepEqual(membersOf(has), membersOf(wants));
  if (/^(?:date)?time/.test(a.word)) return a.word === b.word && (a.size ?? 0) === (b.size ?? 0);
  const isWidthOpen =
    b.size === undefined ? !/zerofill/i.test(wants) : a.size === undefined && !stored.databaseType;
  if (a.isInteger && b.isInteger && isWidthOpen)
    return holdsAllOf(a, b) === true && holdsAllOf(b, a) === true;
  const spelling = (text: string): string => normalized(plainly(text.toLowerCase().trim()));
  return spelling(has) === spelling(wants);
}

export function isMysqlWidening(from: SqlType, to: SqlType): boolean | undefined {
  if ((!from.databaseType && !to.databaseType) || to.name === 'boolean') return undefined;
  return holdsAllOf(partsOf(mysqlType(from)), partsOf(mysqlType(to)));
}

/** A column's type with what its stored spelling says besides: all of it if the type stays, and else what still fits. */
export function restatedType(type: SqlType, declared: string | undefined): string {
  const spelled = mysqlType(type);
  if (declared === undefined) return spelled;
  if (isSameMysqlType(mappedType(declared, ''), type)) return declared;
  const { word, size, isInteger, isUnsigned } = partsOf(spelled);
  if (declared.endsWith(' zerofill') && isUnsigned && !/zerofill/i.test(spelled) && !(isInteger && size))
    return `${spelled} zerofill`;
  return COMPRESSED.test(declared) && /text|blob|^var/.test(word) ? `${spelled} compressed` : spelled;
}

/** Whether a key or an ordinary index holds all of a column. */
export function isIndexedWhole({ constraints }: Pick<TableDefinition, 'constraints'>, name: string): boolean {
  return constraints.some((each) =>
    each.kind === 'index'
      ? !each.using &&
        each.terms.some((term, i) => term.kind === 'column' && term.name === name && !each.lengths?.[i])
      : listedColumns(each).includes(name),
  );
}

/** The type as the catalogue gives it back. */
export function storedMysqlType({ name, type }: ColumnDefinition, table: TableDefinition): SqlType {
  if (type.databaseType || type.enum) return type;
  const isIndexed = isIndexedWhole(table, name);
  if (type.name === 'text' || (type.name === 'varchar' && type.length === undefined))
    return isIndexed ? { name: 'varchar', length: INDEXED_TEXT_LENGTH } : TEXT;
  if (type.name === 'bytea' && isIndexed)
    return { name: 'bytea', databaseType: `varbinary(${INDEXED_TEXT_LENGTH})` };
  return typeFromColumnType(mysqlType(type.name === 'real' ? DOUBLE : type));
}
