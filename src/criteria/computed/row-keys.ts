import type { TableType } from '../../mapping/model.js';
import type { TypedValue } from '../table-ref.js';

/** Apart from the rows themselves, since criteria take those, and those take criteria. */
export const ROW_KEYS = new WeakMap<object, { readonly type: TableType; readonly key: () => TypedValue[] }>();

/** If `given` is a row of `rowOf`, or a to-one relation of one: its type, and the values of its primary key. */
export function keyOfRow(given: unknown): { type: TableType; key: TypedValue[] } | undefined {
  const place = ROW_KEYS.get(given as object);
  return place && { type: place.type, key: place.key() };
}
