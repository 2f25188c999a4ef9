import { sameStored } from '../mapping/codecs/codec.js';
import type { Column, EntityType, ToOne } from '../mapping/model.js';
import type { Stored } from '../sql/types.js';
import type { Row } from './state.js';

// A foreign key to another key than the primary one does not tell which entity it means. So a session's row has the
// target's primary key beside it, in the relation's `targetKey`. Where that is unknown the relation is not loaded:
// no entity ever exists without its primary key, and so none can turn out to be another's twin.

export type OpenRow = (Stored | undefined)[];

export function knowsAll(columns: readonly Column[], row: Row): boolean {
  return columns.every(({ index }) => row[index] !== undefined);
}

export function hasNull(columns: readonly Column[], row: Row): boolean {
  return columns.some(({ index }) => row[index] === null);
}

export function agreeOn(columns: readonly Column[], a: Row, b: Row): boolean {
  return columns.every(({ index }) => sameStored(a[index], b[index]));
}

/** Whether a row has the foreign key, but not the primary key of the row that it refers to. */
export function lacksTargetKey({ columns, targetKey }: ToOne, row: Row): boolean {
  return !knowsAll(targetKey, row) && knowsAll(columns, row);
}

/** `targetRow` has the target's primary key. Null stands for no target, and undefined for an unknown one. */
export function setTargetKey(
  { target, targetKey }: ToOne,
  row: OpenRow,
  targetRow: Row | null | undefined,
): void {
  targetKey.forEach(({ index }, i) => (row[index] = targetRow && targetRow[target.key[i].index]));
}

/**
 * Keeps the target keys of `row`, which is `before` with `incoming` laid over it, true to its foreign keys. Returns the
 * relations that `incoming` has a say in.
 */
export function alignTargetKeys(type: EntityType, row: OpenRow, before: Row, incoming: Row): ToOne[] {
  return type.otherKeyToOnes.filter((relation) => {
    const { columns, targetKey } = relation;
    if (knowsAll(targetKey, incoming)) return true;
    if (columns.every(({ index }) => incoming[index] === undefined)) return false;
    if (hasNull(columns, row)) setTargetKey(relation, row, null);
    else if (!agreeOn(columns, before, row)) setTargetKey(relation, row, undefined);
    return true;
  });
}
