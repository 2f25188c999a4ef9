import type { SqlType } from '../../sql/types.js';
import { holdsNumbers, type ItemRows } from '../portable/json-arrays.js';

export function itemRows(array: string, type: SqlType): ItemRows {
  const isNumber = holdsNumbers(type);
  // The decimal holds signed and unsigned keys alike.
  const columns = `place for ordinality, item ${isNumber ? 'decimal(20)' : 'json'} path '$'`;
  return {
    from: `json_table(${array}, '$[*]' columns (${columns})) as sluice_item`,
    // Unlike a column, the result of this function takes the collation of the key that it is compared with.
    item: isNumber ? 'sluice_item.item' : 'json_unquote(sluice_item.item)',
    place: 'sluice_item.place',
  };
}

/**
 * Equal for arrays with the same items in the same order, however another program has spaced, quoted or escaped them.
 * It is a hash, since the server cuts a long `group_concat` short.
 */
export function arrayKey(array: string, type: SqlType): string {
  const { from, item, place } = itemRows(array, type);
  const hash = `left(sha2(concat_ws(':', ${place}, ${item}), 256), 16)`;
  return `(select bit_xor(cast(conv(${hash}, 16, 10) as unsigned)) from ${from})`;
}

/**
 * A number that sorts keys as their array does: where each stands in its text. That is many times faster than to make
 * rows of the array for each key. Nothing for text keys, which can be escaped, and may be equal by a collation.
 */
export function offsetOf(key: string, array: string, type: SqlType): string | undefined {
  if (holdsNumbers(type)) return `regexp_instr(${array}, concat('[^-0-9]', ${key} + 0, '[^0-9]'))`;
  if (type.name === 'uuid') return `instr(cast(lower(${array}) as binary), cast(lower(${key}) as binary))`;
  return undefined;
}
