import type { EntityType } from '../../mapping/model.js';
import type { ColumnRef } from '../../sql/types.js';
import { EntityState, type Row, stateOf } from '../../tracking/state.js';
import { agreeOn, alignTargetKeys, type OpenRow, setTargetKey } from '../../tracking/target-keys.js';
import { columnsSetBy } from '../../tracking/upsert.js';
import { cellAfter, settled } from '../../writes/cells.js';
import type { RowWrite } from '../change-set/row-write.js';
import type { Batch } from '../order/batches.js';

/** The columns that a batch, once applied, may have changed in rows that existed. A trigger may add to those sent. */
export function columnsChangedBy({ kind, type, columns, writes }: Batch): readonly ColumnRef[] {
  if (kind === 'upsert') return columnsSetBy(writes[0].upsert!.rule);
  if (kind !== 'update') return [];
  return type.columns.filter(
    (column) =>
      columns.includes(column) ||
      writes.some(({ before, state }) => !agreeOn([column], before as Row, state!.row)),
  );
}

/** The row after a write, with the keys of the targets that it was given, as far as the database stored what was sent. */
export function withTargetKeys(write: RowWrite, before: Row, after: Row): Row {
  const type = write.type as EntityType;
  const row: OpenRow = after.slice();
  alignTargetKeys(type, row, before, after.slice(0, type.columns.length));
  if (!write.targets) return row;
  const sent = type.columns.map((column) => settled(cellAfter(write, column)));
  for (const [relation, parent] of write.targets) {
    const state = parent instanceof EntityState ? (stateOf(parent.entity) ?? parent) : parent.result?.state;
    setTargetKey(relation, row, agreeOn(relation.columns, sent, row) ? state?.row : undefined);
  }
  return row;
}
