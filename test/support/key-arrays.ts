import type { Sql } from 'sluice-orm';

/** The arrays of keys in a column, whether the database has arrays or keeps them as JSON. */
export async function storedKeys(t: { column(statement: Sql): Promise<unknown[]> }, statement: Sql) {
  return (await t.column(statement)).map((keys) => (typeof keys === 'string' ? JSON.parse(keys) : keys));
}
