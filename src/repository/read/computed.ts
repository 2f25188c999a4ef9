import type { TableRef } from '../../criteria/table-ref.js';
import type { Column, EntityType, Field } from '../../mapping/model.js';
import { outputsOf } from '../../sql/build.js';
import type { Output } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import { showComputed } from '../../tracking/computed.js';
import type { EntityState, Row } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';

export function computedOutputs(table: TableRef, fields: readonly Field[]): Output[] {
  return fields.map(({ column }) => ({ expression: table.column(column), type: column.type }));
}

/** What a select lists for rows that go to `hydrateRows`: the columns, and then the eager computed properties. */
export function entityOutputs(
  table: TableRef,
  columns: readonly Column[] = table.type.eagerColumns,
): Output[] {
  const outputs = outputsOf(table.alias, columns);
  const { eagerComputed } = table.type;
  return eagerComputed.length === 0 ? outputs : [...outputs, ...computedOutputs(table, eagerComputed)];
}

/** The computed values that came with a row, until its entity is there to take them. */
const cutOff = new WeakMap<Row, Stored[]>();

/** Rows of `entityOutputs` without their computed values, which hydration would take for lazy columns. */
export function withoutComputed({ eagerComputed }: EntityType, rows: readonly Stored[][]): Stored[][] {
  return rows.map((whole) => {
    const row = whole.slice(0, -eagerComputed.length);
    cutOff.set(row, whole.slice(row.length));
    return row;
  });
}

/** Gives the entities of rows from `withoutComputed` the values that were cut off. */
export function showEagerComputed(
  tracker: Tracker,
  states: readonly EntityState[],
  rows: readonly Row[],
): void {
  states.forEach((state, i) => {
    const values = cutOff.get(rows[i])!;
    state.type.eagerComputed.forEach((field, j) => showComputed(tracker, state, field, values[j]));
  });
}
