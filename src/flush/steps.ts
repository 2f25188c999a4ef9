import { visibleAs } from '../criteria/scope.js';
import { QueryError } from '../errors.js';
import type { SessionContext } from '../mapping/context.js';
import { type Column, type EntityType, isPersonal } from '../mapping/model.js';
import { TRUE } from '../sql/build.js';
import type { Statement } from '../sql/dialect.js';
import type { Result } from '../sql/driver.js';
import { type ColumnValues, type InsertRows, type RowStatement, STORED_ROW } from '../sql/row-writes.js';
import type { Stored } from '../sql/types.js';
import type { UpsertOutcome } from '../tracking/upsert.js';
import type { Batch } from './groups.js';
import { awaitsStatement, isStored, type RowWrite, settled, tokenOf } from './writes.js';

/** What a statement of a flush is for. */
export type Operation =
  'insert' | 'update' | 'delete' | 'upsert' | 'link' | 'unlink' | 'lock' | 'reserve' | 'read';

/** One statement of a flush. */
export interface Step {
  readonly operation: Operation;
  readonly type: EntityType;
  readonly writes: readonly RowWrite[];
  /** To be called once the keys that the statement needs have arrived. */
  statement(): Statement;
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
  return columns.map(({ name, type, index }) => {
    const values = new Array<Stored>(writes.length);
    for (let i = 0; i < writes.length; i++) {
      const cell = (side === 'values' ? writes[i].values : writes[i].before)[index];
      values[i] = (typeof cell === 'object' ? settled(cell) : cell) as Stored;
    }
    return { name, type, values };
  });
}

function matchOf({ type, writes }: Batch, columns: readonly Column[]): ColumnValues[] {
  const match = columnValues([...columns, ...writes[0].expects], writes, 'before');
  if (writes[0].version === undefined) return match;
  const { name, type: versionType } = type.version!.column;
  return [...match, { name, type: versionType, values: writes.map((write) => write.version!) }];
}

/** With `isWhole`, the caller adds nothing to the statement. */
export function insertOf(
  { type, writes, columns, shape }: Batch,
  returning: readonly Column[],
  isWhole = false,
): InsertRows {
  const lists = columnValues(columns, writes, 'values');
  return {
    kind: 'insertRows',
    shape: isWhole ? { key: shape, lists } : undefined,
    table: type.table,
    count: writes.length,
    columns: lists,
    key: type.key,
    setsIdentity: columns.some((column) => column.identity),
    returning,
  };
}

/** Two transactions that insert the same values wait for each other. In the same order, they cannot deadlock. */
export function sortBy(writes: RowWrite[], columns: readonly Column[]): void {
  const keys = writes.map(({ values }) => {
    const token = tokenOf(
      columns,
      columns.length === 1 && isStored(values[columns[0].index]) ? values : values.map(settled),
    );
    return typeof token === 'object' ? '' : String(token);
  });
  const unsorted = writes.slice();
  const places = keys.map((_, i) => i).sort((a, b) => (keys[a] < keys[b] ? -1 : keys[a] > keys[b] ? 1 : 0));
  places.forEach((place, i) => (writes[i] = unsorted[place]));
}

export function receive(returned: Returned, columns: readonly Column[], { rows }: Result): void {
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
    if (!returnedKey) return;
    for (const cell of returnedKey) {
      if (!awaitsStatement(cell) || cell.write !== writes[i]) continue;
      const at = columns.indexOf(cell.column);
      cell.value = at < 0 ? settled(writes[i].values[cell.column.index]) : rows[i][at];
    }
  });
}

function counting(step: Step): Step {
  return Object.assign(step, { accept: ({ count }: Result) => (step.written = count) });
}

export function insertSteps(returned: Returned): Step[] {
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
  const statement = (): RowStatement => insertOf(batch, returning, true);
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

export function updateSteps(returned: Returned, context: SessionContext): Step[] {
  const { batch } = returned;
  const { type, writes, columns } = batch;
  const [{ partOf, softDelete }] = writes;
  const where = visibleAs(STORED_ROW, type, context, partOf !== undefined || softDelete === 'marked');
  const increment = partOf ? undefined : type.version?.column;
  const returning = type.columns.filter(
    (column) => column.readBack === 'always' || (column === increment && writes[0].version === undefined),
  );
  const statement = (): RowStatement => {
    const set = columnValues(columns, writes, 'values');
    const match = matchOf(batch, type.key);
    const shape = isPersonal(type) ? undefined : { key: batch.shape, lists: [...set, ...match] };
    return {
      kind: 'updateRows',
      shape,
      where,
      table: type.table,
      count: writes.length,
      set,
      match,
      keyLength: type.key.length,
      increment,
      returning,
    };
  };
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

export function deleteSteps({ batch }: Returned, context: SessionContext): Step[] {
  const { type, writes, columns } = batch;
  const where = visibleAs(STORED_ROW, type, context, true);
  // The links of a row that the session cannot see must not go either.
  const mustMatch = writes[0].version !== undefined || writes[0].expects.length > 0 || where !== TRUE;
  const statement = (): RowStatement => {
    const match = matchOf(batch, columns);
    return {
      kind: 'deleteRows',
      shape: isPersonal(type) ? undefined : { key: batch.shape, lists: match },
      where,
      table: type.table,
      count: writes.length,
      match,
      mustMatch,
    };
  };
  const step: Step = { operation: type.class ? 'delete' : 'unlink', type, writes, statement };
  return [type.class ? step : counting(step)];
}
