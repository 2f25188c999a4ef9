import { readKey } from '../../criteria/keys.js';
import { ValidationError } from '../../errors.js';
import { sameStored } from '../../mapping/codecs/codec.js';
import { dataFor } from '../../mapping/data.js';
import type { TableType, ToOne } from '../../mapping/model.js';
import { Sql } from '../../sql/fragment.js';
import type { Stored } from '../../sql/types.js';
import { keyOf, rowWith, valuesOf } from '../../tracking/keys.js';
import type { Row } from '../../tracking/state.js';
import { hasNull, type OpenRow } from '../../tracking/target-keys.js';
import { nullTargetError } from '../../writes/other-keys.js';
import type { Reader } from '../port.js';
import { readReferredValues } from '../read/target-keys.js';

// A direct write is given the primary key of a relation's target, and may have to store another key of it.

function foreignKeyFor(relation: ToOne, target: Row): Stored[] {
  if (hasNull(relation.referredKey, target)) throw nullTargetError(relation);
  return valuesOf(relation.referredKey, target);
}

/** Sets the foreign keys of new rows that have only their target keys. A target may be among the rows. */
export async function putReferredValues(
  reader: Reader,
  type: TableType,
  rows: readonly OpenRow[],
): Promise<void> {
  for (const relation of type.otherKeyToOnes) {
    const { target, targetKey, columns, referredKey, property } = relation;
    const referring = rows.filter((row) => keyOf(targetKey, row) !== undefined);
    const brought = target === type ? rows.filter((row) => keyOf(referredKey, row) !== undefined) : [];
    const targets = new Map<unknown, Row>(brought.map((row) => [keyOf(type.key, row), row]));
    const unknown = referring.filter((row) => !targets.has(keyOf(targetKey, row)));
    if (unknown.length > 0) {
      const keyRows = unknown.map((row) => rowWith(target.key, valuesOf(targetKey, row)));
      const found = await readReferredValues(reader, relation, keyRows);
      unknown.forEach((row, i) => targets.set(keyOf(targetKey, row), found[i]));
    }
    for (const row of referring) {
      foreignKeyFor(relation, targets.get(keyOf(targetKey, row))!).forEach((part, i) => {
        if (!sameStored(row[columns[i].index] ?? part, part)) {
          const message = 'contradicts a property that shares its column';
          throw new ValidationError([{ entity: type.name, path: property, message }]);
        }
        row[columns[i].index] = part;
      });
    }
  }
}

/** The foreign keys for the targets among the values of an `update()`. */
export async function referredValuesIn(
  reader: Reader,
  type: TableType,
  given: unknown,
): Promise<Map<ToOne, Stored[]>> {
  const found = new Map<ToOne, Stored[]>();
  for (const relation of type.otherKeyToOnes) {
    const { target, property } = relation;
    const value = dataFor(type, given)?.[property];
    if (value === undefined || value === null || value instanceof Sql) continue;
    const [row] = await readReferredValues(reader, relation, [rowWith(target.key, readKey(target, value))]);
    found.set(relation, foreignKeyFor(relation, row));
  }
  return found;
}
