import {
  type Constraint,
  type SchemaModel,
  type TableDefinition,
  termColumns,
} from '../../sql/definitions.js';
import type { Expression } from '../../sql/tree.js';
import { JSONB, type SqlType, type Stored, type TypeName } from '../../sql/types.js';

// A database without arrays keeps an array of keys as JSON. Only this layer knows: above it, the value is an array.

/** The keys that JSON holds exactly, and that compare there as they do in their own column. */
export const JSON_ARRAY_ITEMS: readonly TypeName[] = [
  'smallint',
  'integer',
  'bigint',
  'uuid',
  'text',
  'varchar',
];

const STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|[-\d][\d.eE+-]*/g;
const WHOLE_NUMBER = /^(?:0|-?[1-9]\d*)$/;

export function holdsNumbers({ name }: SqlType): boolean {
  return name === 'smallint' || name === 'integer' || name === 'bigint';
}

export function jsonArrayText(items: readonly Stored[]): string {
  return `[${items.map((item) => (typeof item === 'string' ? JSON.stringify(item) : String(item))).join(',')}]`;
}

/** The items as text, since a number would lose the digits of a large key. Nothing if it is no array of keys. */
export function jsonArrayItems(text: string, type: SqlType): (string | null)[] | undefined {
  // Any other number stays one, and is refused below.
  const quoted = text.replace(STRING_OR_NUMBER, (token) => (WHOLE_NUMBER.test(token) ? `"${token}"` : token));
  const isKey = (item: unknown): item is string | null =>
    item === null || (typeof item === 'string' && (!holdsNumbers(type) || WHOLE_NUMBER.test(item)));
  try {
    const items: unknown = JSON.parse(quoted);
    return Array.isArray(items) && items.every(isKey) ? items : undefined;
  } catch {
    return undefined;
  }
}

/** How a database makes rows of a JSON array. */
export interface ItemRows {
  readonly from: string;
  readonly item: string;
  readonly place: string;
}

type ItemCall = Expression & { kind: 'call' };

export function isItemCall(node: Expression): node is ItemCall {
  return node.kind === 'call' && ['isItemOf', 'holdsItem', 'positionOf'].includes(node.name);
}

/** The type of the array that a call is about. */
export function arrayTypeIn({ operands }: ItemCall): SqlType {
  return (operands[0] as Expression & { kind: 'column' }).type!;
}

/** As a list to look in, the items let the database find their rows by the key's index. */
export function spellItemCall({ name }: ItemCall, key: string, { from, item, place }: ItemRows): string {
  return name === 'positionOf'
    ? `(select min(${place}) from ${from} where ${key} = ${item})`
    : `(${key} in (select ${item} from ${from}))`;
}

function withJsonColumns(table: TableDefinition): TableDefinition {
  const arrays = table.columns.filter(({ type }) => type.array).map(({ name }) => name);
  if (arrays.length === 0) return table;
  const isOnItems = (each: Constraint): boolean =>
    each.kind === 'index' && each.using === 'gin' && termColumns(each).some((name) => arrays.includes(name));
  const empty: Expression = { kind: 'value', value: '[]', type: JSONB };
  return {
    ...table,
    columns: table.columns.map((each) => (each.type.array ? { ...each, type: JSONB, default: empty } : each)),
    constraints: table.constraints.filter((each) => !isOnItems(each)),
  };
}

/** The same schema with JSON columns for its arrays of keys, whose items no index can hold. */
export function withJsonArrays(model: SchemaModel): SchemaModel {
  return { ...model, tables: model.tables.map(withJsonColumns) };
}
