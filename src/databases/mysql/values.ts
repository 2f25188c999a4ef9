import type { FieldPacket } from 'mysql2/promise';
import type { SqlType, Stored } from '../../sql/types.js';
import { Bits, BOOLEAN_WORDS, fromTypedNative, type Native, notBoolean } from '../portable/reading.js';

/** The protocol's numbers for the types. */
const BIT = 16;
const BLOB = 252;
const GEOMETRY = 255;

/** Before the rows are parsed. The driver would make points and lists of a shape, which lose its kind and cannot be written. */
export function readShapesAsBytes(fields: FieldPacket[] | undefined): void {
  for (const field of fields ?? []) if (field.columnType === GEOMETRY) field.columnType = BLOB;
}

/** The driver gives a BIT as it gives any other bytes. */
export function withBits(rows: Native[][], fields: readonly FieldPacket[]): Native[][] {
  fields.forEach(({ columnType }, i) => {
    if (columnType !== BIT) return;
    for (const row of rows) if (row[i] !== null) row[i] = new Bits(row[i] as Uint8Array);
  });
  return rows;
}

export function fromMysql(native: Native, type: SqlType): Stored {
  // The server takes any word for 0, so a search for false would find 'true'.
  if (type.name === 'boolean' && typeof native === 'string' && BOOLEAN_WORDS.has(native.toLowerCase()))
    throw notBoolean(native, type);
  return fromTypedNative(native, type);
}
