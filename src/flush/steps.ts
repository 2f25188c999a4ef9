import { QueryError } from '../errors.js';
import { conditionOf } from '../mapping/build-constraints.js';
import type { Column, EntityType } from '../mapping/model.js';
import { automaticAssignments } from '../mapping/values.js';
import { column as columnNode } from '../sql/build.js';
import type { Result } from '../sql/driver.js';
import {
  type ColumnValues,
  INCOMING_ROW,
  type InsertRows,
  type RowStatement,
  STORED_ROW,
} from '../sql/row-writes.js';
import type { Assignment } from '../sql/tree.js';
import type { Stored } from '../sql/types.js';
import { keyOf, rowWith } from '../tracking/keys.js';
import type { UpsertOutcome } from '../tracking/upsert.js';
import type { Batch } from './groups.js';
import { awaitsStatement, type Cell, type RowWrite, settled, tokenOf } from './writes.js';

/** What a statement of a flush is for. */
export type Operation =
  'insert' | 'update' | 'delete' | 'upsert' | 'link' | 'unlink' | 'lock' | 'reserve' | 'read';

/** One statement of a flush. */
export interface Step {
  readonly operation: Operation;
  readonly type: EntityType;
  readonly writes: readonly RowWrite[];
  /** To be called once the keys that the statement needs have arrived. */
  statement(): RowStatement;
  accept?(result: Result): void;
  /** How many rows it wrote, where that may be fewer or more than it was given. */
  written?: number;
}

/** What the database gave back for a batch: `rows[i]` holds `columns` of its write `i`. */
export interface Returned {
  readonly batch: Batch;
  columns: readonly Column[];
  rows: readonly Stored[][];
  outcomes: readonly UpsertOutcome[];
}

export function columnValues(
  columns: readonly Column[],
  writes: readonly RowWrite[],
  side: 'values' | 'before',
): ColumnValues[] {
  return columns.map(({ name, type, index }) => ({
    name,
    type,
    values: writes.map((write) => settled(write[side][index]) as Stored),
  }));
}

function matchOf({ type, writes }: Batch, columns: readonly Column[]): ColumnValues[] {
  const match = columnValues(columns, writes, 'before');
  if (writes[0].version === undefined) return match;
  const { name, type: versionType } = type.version!.column;
  return [...match, { name, type: versionType, values: writes.map((write) => write.version!) }];
}

function insertOf({ type, writes, columns }: Batch, returning: readonly Column[]): InsertRows {
  const setsIdentity = columns.some((column) => column.identity);
  return {
    kind: 'insertRows',
    table: type.table,
    count: writes.length,
    columns: columnValues(columns, writes, 'values'),
    setsIdentity,
    returning,
  };
}

/** Two transactions that insert the same values wait for each other. In the same order, they cannot deadlock. */
function sortBy(writes: RowWrite[], columns: readonly Column[]): void {
  const sortKey = (row: readonly Cell[]): string => {
    const token = tokenOf(columns, row.map(settled));
    return typeof token === 'object' ? '' : String(token);
  };
  const keyed = writes.map((write) => ({ write, key: sortKey(write.values) }));
  keyed.sort((a, b) => (a.key < b.key ? -1 : a.key > b.key ? 1 : 0));
  keyed.forEach(({ write }, i) => (writes[i] = write));
}

function receive(returned: Returned, columns: readonly Column[], { rows }: Result): void {
  const { type, writes } = returned.batch;
  if (columns.length > 0 && rows.length !== writes.length) {
    throw new QueryError(
      `The database wrote ${rows.length} of ${writes.length} rows of ${type.name}, so their keys cannot be matched. ` +
        'A trigger on the table must return each row that it is given.',
    );
  }
  returned.columns = columns;
  returned.rows = rows;
  writes.forEach(({ returnedKey }, i) => {
    for (const cell of returnedKey ?? []) {
      if (!awaitsStatement(cell) || cell.write !== writes[i]) continue;
      const at = columns.indexOf(cell.column);
      cell.value = at < 0 ? settled(writes[i].values[cell.column.index]) : rows[i][at];
    }
  });
}

function counting(step: Step): Step {
  return Object.assign(step, { accept: ({ count }: Result) => (step.written = count) });
}

function insertSteps(returned: Returned): Step[] {
  const { batch } = returned;
  const { type, writes, columns } = batch;
  if (!type.class) {
    const statement = (): RowStatement => (
      sortBy(writes, type.key),
      { ...insertOf(batch, []), conflict: { on: [], set: [] } }
    );
    return [counting({ operation: 'link', type, writes, statement })];
  }
  const returning = type.columns.filter((column) => column.readBack !== 'never' || !columns.includes(column));
  const statement = (): RowStatement => insertOf(batch, returning);
  return [
    {
      operation: 'insert',
      type,
      writes,
      statement,
      accept: (result) => receive(returned, returning, result),
    },
  ];
}

function updateSteps(returned: Returned): Step[] {
  const { batch } = returned;
  const { type, writes, columns } = batch;
  const increment = writes[0].partOf ? undefined : type.version?.column;
  const returning = type.columns.filter(
    (column) => column.readBack === 'always' || (column === increment && writes[0].version === undefined),
  );
  const statement = (): RowStatement => ({
    kind: 'updateRows',
    table: type.table,
    count: writes.length,
    set: columnValues(columns, writes, 'values'),
    match: matchOf(batch, type.key),
    increment,
    returning,
  });
  return [
    {
      operation: 'update',
      type,
      writes,
      statement,
      accept: (result) => receive(returned, returning, result),
    },
  ];
}

function deleteSteps({ batch }: Returned): Step[] {
  const { type, writes, columns } = batch;
  const mustMatch = writes[0].version !== undefined;
  const statement = (): RowStatement => ({
    kind: 'deleteRows',
    table: type.table,
    count: writes.length,
    match: matchOf(batch, columns),
    mustMatch,
  });
  const step: Step = { operation: type.class ? 'delete' : 'unlink', type, writes, statement };
  return [type.class ? step : counting(step)];
}

function upsertSteps(returned: Returned): Step[] {
  const { batch } = returned;
  const { type, writes } = batch;
  const { on, overwrites, expressions, where } = writes[0].upsert!.rule;
  const set: Assignment[] = [
    ...overwrites.map((column) => ({ column, value: columnNode(INCOMING_ROW, column) })),
    ...expressions,
  ];
  if (set.length > 0) set.push(...automaticAssignments(type, set, STORED_ROW));
  const upsert = (returning: readonly Column[], accept: Step['accept']): Step => ({
    operation: 'upsert',
    type,
    writes,
    statement() {
      sortBy(writes, on.columns);
      return {
        ...insertOf(batch, returning),
        conflict: { on: on.columns, onWhere: conditionOf(on), set, where },
        tellsInserted: true,
      };
    },
    accept,
  });
  const outcomeOf = (row: readonly Stored[]): UpsertOutcome => (row.at(-1) ? 'inserted' : 'updated');

  if (set.length > 0 && !where) {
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

const STEPS = { insert: insertSteps, update: updateSteps, delete: deleteSteps, upsert: upsertSteps };

/** The statements that write a batch. They leave what comes back in `returned`. */
export function stepsFor(returned: Returned): Step[] {
  return STEPS[returned.batch.kind](returned);
}
