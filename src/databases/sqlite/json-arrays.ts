import type { SqlType } from '../../sql/types.js';
import { holdsNumbers, type ItemRows } from '../portable/json-arrays.js';

export function itemRows(array: string, type: SqlType): ItemRows {
  return {
    from: `json_each(${array}) as sluice_item`,
    item: `cast(sluice_item.value as ${holdsNumbers(type) ? 'integer' : 'text'})`,
    place: 'sluice_item.key',
  };
}

/** Equal for arrays with the same items in the same order, however another program has spaced, quoted or escaped them. */
export function arrayKey(array: string, type: SqlType): string {
  const { from, item } = itemRows(array, type);
  return `(select json_group_array(${item}) from ${from})`;
}
