import type { Names } from '../../mapping/naming-strategy.js';
import type { ColumnDefinition } from '../../sql/definitions.js';
import { displayName, type QualifiedName, type SqlType, type TypeName } from '../../sql/types.js';
import { type PropertyPlan, unless } from './class-plan.js';
import { stringLiteral } from './source-text.js';

const VALUE_TYPES: Partial<Record<TypeName, string>> = {
  smallint: 'number',
  integer: 'number',
  real: 'number',
  double: 'number',
  bigint: 'bigint',
  boolean: 'boolean',
  timestamp: 'Date',
  timestamptz: 'Date',
  json: 'unknown',
  jsonb: 'unknown',
  bytea: 'Uint8Array',
  vector: 'number[]',
};

/** A default that is a plain value of the column's type, from the way that the catalogue spells it. */
export function plainDefault(text: string, { type, textKind }: ColumnDefinition): unknown {
  const { name, array, databaseType } = type;
  if (array || (databaseType && name === 'text' && textKind !== 'text')) return undefined;
  const quoted = /^'((?:[^'\\]|'')*)'(?:::[\w ."]+)?$/.exec(text)?.[1].replaceAll("''", "'");
  if (['text', 'varchar', 'enum'].includes(name)) return quoted;
  if (name === 'boolean') return { true: true, false: false, 1: true, 0: false }[text];
  if (!/^-?\d+$/.test(quoted ?? text)) return undefined;
  if (name === 'bigint') return BigInt(quoted ?? text);
  return name === 'smallint' || name === 'integer' ? Number(quoted ?? text) : undefined;
}

function enumNameOf(
  names: Names,
  { enum: type }: SqlType,
  table: QualifiedName,
  column: string,
): string | undefined {
  if (!type) return undefined;
  if (type.schema === table.schema && type.name === names.enum(table.name, column)) return undefined;
  return type.schema === undefined && table.schema !== undefined ? `public.${type.name}` : displayName(type);
}

/** The options that name a column and narrow its type. */
export function typeOptions(
  names: Names,
  property: string,
  table: QualifiedName,
  { name, type }: ColumnDefinition,
): object {
  return {
    name: unless(name, names.column(property)),
    [type.name === 'vector' ? 'dimensions' : 'length']: type.length,
    precision: type.precision,
    scale: type.scale,
    values: type.enum?.values,
    enumName: enumNameOf(names, type, table, name),
    databaseType: type.range ? undefined : type.databaseType,
    range: type.range,
    array: type.array || undefined,
  };
}

export function valueType(
  { type, nullable }: ColumnDefinition,
  isGenerated: boolean,
): Pick<PropertyPlan, 'type' | 'marker' | 'nullable'> {
  const plain = type.enum?.values.map(stringLiteral).join(' | ') ?? VALUE_TYPES[type.name] ?? 'string';
  const single = type.range ? `ValueRange<${plain}>` : plain;
  const whole = type.array ? `${single.includes('|') ? `(${single})` : single}[]` : single;
  if (whole === 'unknown') return { type: whole };
  return { type: whole, nullable, marker: isGenerated && !nullable ? 'Generated' : undefined };
}

/** What the user should know of a column whose type Sluice does not have. */
export function textNote(table: QualifiedName, { name, type, textKind }: ColumnDefinition): string[] {
  if (type.name !== 'text' || !type.databaseType || textKind === 'text') return [];
  const what =
    textKind === 'zeroDate' ? 'has a zero date as its default, so it' : `is ${type.databaseType}, which`;
  return [`${displayName(table)}.${name} ${what} is read and written as text.`];
}
