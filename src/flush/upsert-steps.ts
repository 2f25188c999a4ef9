import { conditionOf } from '../mapping/build-constraints.js';
import type { Column } from '../mapping/model.js';
import { automaticAssignments } from '../mapping/values.js';
import { column as columnNode } from '../sql/build.js';
import type { Result } from '../sql/driver.js';
import { type Conflict, INCOMING_ROW, STORED_ROW } from '../sql/row-writes.js';
import type { Assignment } from '../sql/tree.js';
import type { Stored } from '../sql/types.js';
import { keyOf, rowWith } from '../tracking/keys.js';
import type { UpsertOutcome, UpsertRule } from '../tracking/upsert.js';
import { columnValues, insertOf, receive, type Returned, sortBy, type Step } from './steps.js';

export function conflictOf({ type, on, overwrites, expressions, where }: UpsertRule): Conflict {
  const set: Assignment[] = [
    ...overwrites.map((column) => ({ column, value: columnNode(INCOMING_ROW, column) })),
    ...expressions,
  ];
  if (set.length > 0) set.push(...automaticAssignments(type, set, STORED_ROW));
  return { on: on.columns, onWhere: conditionOf(on), set, where };
}

export function upsertSteps(returned: Returned): Step[] {
  const { batch } = returned;
  const { type, writes } = batch;
  const { rule } = writes[0].upsert!;
  const { on, overwrites, where } = rule;
  const conflict = conflictOf(rule);
  const upsert = (returning: readonly Column[], accept: Step['accept']): Step => ({
    operation: 'upsert',
    type,
    writes,
    statement() {
      sortBy(writes, on.columns);
      return {
        ...insertOf(batch, returning),
        conflict,
        tellsInserted: true,
      };
    },
    accept,
  });
  const outcomeOf = (row: readonly Stored[]): UpsertOutcome => (row.at(-1) ? 'inserted' : 'updated');

  if (conflict.set.length > 0 && !where) {
    // A type that Sluice does not know may hold other spellings equal, as citext does.
    const isAsSent = (column: Column): boolean =>
      column.readBack === 'never' &&
      !column.codec.canonical &&
      !column.type.databaseType &&
      (overwrites.includes(column) || on.columns.includes(column));
    const returning = type.columns.filter((column) => !isAsSent(column));
    const accept = (result: Result): void => {
      receive(returned, returning, result);
      returned.outcomes = result.rows.map(outcomeOf);
    };
    return [upsert(returning, accept)];
  }

  // The statement says nothing of a row that it leaves alone, so a second one reads them all.
  let written = new Map<unknown, UpsertOutcome>();
  const read: Step = {
    operation: 'read',
    type,
    writes,
    statement: () => ({
      kind: 'readRows',
      table: type.table,
      count: writes.length,
      match: columnValues(on.columns, writes, 'values'),
      where: conditionOf(on, STORED_ROW),
      columns: type.columns,
    }),
    accept(result) {
      receive(returned, type.columns, result);
      returned.outcomes = result.rows.map((row) => written.get(keyOf(type.key, row)) ?? 'ignored');
    },
  };
  const remember = ({ rows }: Result): void => {
    written = new Map(rows.map((row) => [keyOf(type.key, rowWith(type.key, row)), outcomeOf(row)]));
  };
  return [upsert(type.key, remember), read];
}
