import type { EntityType } from '../mapping/model.js';
import type { Stored } from '../sql/types.js';
import { decodeAs } from '../tracking/hydration.js';

/** The rows that a statement gave. */
export interface Rows<Row> extends Array<Row> {
  /** How many rows it wrote, or read. */
  readonly rowCount: number;
}

export function withRowCount<Row>(rows: Row[], count: number): Rows<Row> {
  return Object.defineProperty(rows, 'rowCount', { value: count }) as Rows<Row>;
}

/** Sets a property whatever its name, `__proto__` included. */
export function put(object: Record<string, unknown>, name: string, value: unknown): void {
  if (name !== '__proto__') object[name] = value;
  else Object.defineProperty(object, name, { value, writable: true, enumerable: true, configurable: true });
}

/** A row of a table that has no entity. */
export function plainRow({ name, fields }: EntityType, row: readonly Stored[]): object {
  const object = {};
  for (const { property, column } of fields)
    put(object, property, decodeAs(name, property, column.codec, row[column.index]));
  return object;
}
