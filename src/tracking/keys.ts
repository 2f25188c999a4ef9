import { quote } from '../errors.js';
import { HIDDEN } from '../errors/redaction.js';
import { decodeWith } from '../mapping/codecs/codec.js';
import type { Column, TableType, ToOne } from '../mapping/model.js';
import type { Stored } from '../sql/types.js';
import type { EntityState, Key, Row } from './state.js';

export function keyPart(column: Column, stored: Exclude<Stored, null>): Key {
  const { fold } = column.equality;
  return fold && typeof stored === 'string' ? fold(stored) : spelling(column, stored);
}

/** A key as one text that is the same in every process, whatever each has learnt of collations. */
export function spellingOf(columns: readonly Column[], values: readonly Stored[]): string {
  return columns.map((column, i) => spelling(column, values[i]!)).join('\0');
}

function spelling({ codec }: Column, stored: Exclude<Stored, null>): Key {
  if (typeof stored === 'object')
    return JSON.stringify(stored.map((item) => (item === null ? null : String(item))));
  return codec.canonical ? (codec.canonical(stored) as Key) : stored;
}

/** Gives no key if a value is NULL or unknown. */
export function keyOf(columns: readonly Column[], row: Row): Key | undefined {
  if (columns.length === 1) {
    const stored = row[columns[0].index];
    return stored === undefined || stored === null ? undefined : keyPart(columns[0], stored);
  }
  let key: Key | undefined;
  for (const column of columns) {
    const stored = row[column.index];
    if (stored === undefined || stored === null) return undefined;
    const part = keyPart(column, stored);
    // No stored text holds a NUL.
    key = key === undefined ? part : `${key}\0${part}`;
  }
  return key;
}

export function valuesOf(columns: readonly Column[], row: Row): Stored[] {
  return columns.map((column) => row[column.index] as Stored);
}

/** The columns of `always`, and those that any of the rows has a value for. */
export function columnsKnown(
  type: TableType,
  rows: readonly (readonly unknown[])[],
  always: readonly Column[],
): Column[] {
  return type.columns.filter(
    (column) => always.includes(column) || rows.some((row) => row[column.index] !== undefined),
  );
}

/** A row in which only `columns` are known. */
export function rowWith(columns: readonly Column[], values: readonly Stored[]): Row {
  const row: Stored[] = [];
  columns.forEach((column, i) => (row[column.index] = values[i]));
  return row;
}

/** The key of the row that `row` refers to, as a row of the target. */
export function targetRow(relation: ToOne, row: Row): Row {
  return rowWith(relation.target.key, valuesOf(relation.targetKey, row));
}

/** The key of the entity that `row` refers to. A branch of a polymorphic relation has none in a row of another type. */
export function targetKeyOf(relation: ToOne, row: Row): Key | undefined {
  if (!relation.polymorphism) return keyOf(relation.targetKey, row);
  const isOwn = row[relation.polymorphism.typeColumn.index] === relation.typeValue;
  return isOwn ? keyOf(relation.target.key, targetRow(relation, row)) : undefined;
}

/** A key in the form that `get` takes. */
function publicKey(type: TableType, row: Row): unknown {
  const parts = type.keyMembers.map((member): [string, unknown] => [
    member.property,
    member.kind === 'field'
      ? decodeWith(member.column.codec, row[member.column.index] as Stored)
      : publicKey(member.target, targetRow(member, row)),
  ]);
  return parts.length === 1 ? parts[0][1] : Object.fromEntries(parts);
}

/** Names a row by its whole key. */
export function labelWithKey(type: TableType, row: readonly unknown[]): string {
  return spellLabel(type, row, () => true);
}

/** Names a row in a message. A key may be an address or a token, so only one that the database counts is shown. */
export function labelRow(type: TableType, row: readonly unknown[]): string {
  return spellLabel(type, row, ({ identity }) => identity || type.showsValues);
}

function spellLabel(type: TableType, row: readonly unknown[], isShown: (column: Column) => boolean): string {
  const values = type.key.map((column) => row[column.index]);
  if (values.some((value) => value === undefined || typeof value === 'object')) return `a new ${type.name}`;
  const parts = values.map((value, i) => {
    if (!isShown(type.key[i])) return HIDDEN;
    return typeof value === 'string' ? quote(value) : String(value);
  });
  return `${type.name} ${parts.length === 1 ? parts[0] : `(${parts.join(', ')})`}`;
}

export function label(state: EntityState): string {
  return labelRow(state.type, state.row);
}

export function identify(type: TableType, row: Row): { entity: string; key: unknown; label: string } {
  return { entity: type.name, key: publicKey(type, row), label: labelRow(type, row) };
}
