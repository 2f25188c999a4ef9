import type { SessionContext } from '../../mapping/context.js';
import type { Column, MappedTable } from '../../mapping/model.js';
import { hasRowFilters } from '../../mapping/model-facts.js';
import { column as columnNode, isNull, negate, TRUE } from '../../sql/build.js';
import type { Statement } from '../../sql/dialect.js';
import type { Result, RowOutcome } from '../../sql/driver.js';
import {
  type ColumnValues,
  type Conflict,
  type InsertRows,
  type RowStatement,
  STORED_ROW,
  type TemporaryNull,
} from '../../sql/row-writes.js';
import type { Stored } from '../../sql/types.js';
import { columnsKnown } from '../../tracking/keys.js';
import { isStored, settled } from '../../writes/cells.js';
import { IGNORE_ANY_CONFLICT } from '../../writes/conflicts.js';
import { nullTargetError } from '../../writes/other-keys.js';
import { columnValues, insertStatement, visibleRows } from '../../writes/statements.js';
import { awaitsStatement, type RowWrite, cellKeyOf } from '../change-set/row-write.js';
import type { Batch } from '../order/batches.js';
import type { ImpliedWrites } from './implied-writes.js';

/** What a statement of a flush is for. */
export type Operation =
  'insert' | 'update' | 'delete' | 'upsert' | 'link' | 'unlink' | 'lock' | 'reserve' | 'read';

/** One statement of a flush. */
export interface Step {
  readonly operation: Operation;
  readonly type: MappedTable;
  readonly writes: readonly RowWrite[];
  /** Asked just before `statement`. Unless it holds, the step is left out. */
  isNeeded?(): boolean;
  /** To be called once the keys that the statement needs have arrived. */
  statement(): Statement;
  accept?(result: Result): void;
  /** Whether a miss means that an ordered list has changed since it was read. */
  readonly checksList?: boolean;
  /** How many rows it wrote, where that may be fewer or more than it was given. */
  written?: number;
}

/** What the statements of a batch depend on, beside the batch. */
export interface Planning {
  readonly context: SessionContext;
  readonly implied: ImpliedWrites;
  /** All of the flush, by the time a statement is made. */
  readonly batches: readonly Batch[];
}

/** What the database gave back for a batch: `rows[i]` holds `columns` of its write `i`. */
export interface Returned {
  readonly batch: Batch;
  columns: readonly Column[];
  rows: readonly Stored[][];
  /** Whether a column may have come back with another value than its entity shows. */
  mayDiffer: boolean;
  /** Unset if every row was written as planned. */
  outcomes: readonly RowOutcome[] | undefined;
}

function matchOf({ type, writes }: Batch, columns: readonly Column[]): ColumnValues[] {
  const match = columnValues([...columns, ...writes[0].expects], writes, 'before');
  if (writes[0].version === undefined) return match;
  const { name, type: versionType } = type.version!.column;
  return [...match, { name, type: versionType, values: writes.map((write) => write.version!) }];
}

/** The columns that the batch's entities will show: no more than they have read, unless their rows are new. */
function trackedColumns({ kind, type, writes, columns }: Batch): readonly Column[] {
  const rows = writes.map(({ before }) => before);
  return columnsKnown(type, rows, kind === 'update' ? columns : [...type.eagerColumns, ...columns]);
}

/** The key columns whose values other statements were given before this one ran. */
function keysReliedOn({ writes, columns }: Batch): Column[] | undefined {
  if (!writes.some((write) => write.isReferred)) return undefined;
  const isReliedOn = ({ inKey, index }: Column): boolean =>
    inKey &&
    writes.some(
      ({ isReferred, returnedKey, values }) =>
        isReferred && (!returnedKey || returnedKey[index] === values[index]),
    );
  return columns.filter(isReliedOn);
}

/** A flush must store every row. Without a conflict clause, the text is the same for all batches of one shape. */
export function insertOf(batch: Batch, returning: readonly Column[], conflict?: Conflict): InsertRows {
  return insertStatement(batch, {
    returning,
    conflict,
    tracked: batch.type.kind === 'entity' ? () => trackedColumns(batch) : undefined,
    mustStore: true,
    shapeKey: conflict ? undefined : batch.shapeKey,
    keeps: keysReliedOn(batch),
  });
}

/** Two transactions that insert the same values wait for each other. In the same order, they cannot deadlock. */
export function sortBy(writes: RowWrite[], columns: readonly Column[]): void {
  const keys = writes.map(({ values }) => {
    const isOneStoredValue = columns.length === 1 && isStored(values[columns[0].index]);
    const key = cellKeyOf(columns, isOneStoredValue ? values : values.map(settled));
    return typeof key === 'object' ? '' : String(key);
  });
  const unsorted = writes.slice();
  const places = keys.map((_, i) => i).sort((a, b) => (keys[a] < keys[b] ? -1 : keys[a] > keys[b] ? 1 : 0));
  places.forEach((place, i) => (writes[i] = unsorted[place]));
}

export function receive(returned: Returned, asked: readonly Column[], result: Result): void {
  const { writes } = returned.batch;
  const { rows } = result;
  const columns = (result.returned ?? asked) as readonly Column[];
  if (result.count < writes.length && !result.outcomes)
    throw new Error(
      `a rule that was added to ${returned.batch.type.name} just now has kept rows from being written`,
    );
  returned.columns = columns;
  returned.rows = rows;
  returned.outcomes = result.outcomes;
  returned.mayDiffer = result.returned !== undefined || columns.some(({ readBack }) => readBack !== 'never');
  writes.forEach(({ returnedKey }, i) => {
    if (!returnedKey) return;
    for (const cell of returnedKey) {
      if (!awaitsStatement(cell) || cell.write !== writes[i]) continue;
      const at = columns.indexOf(cell.column);
      cell.value = at < 0 ? settled(writes[i].values[cell.column.index]) : rows[i][at];
      if (cell.value === null && cell.neededBy) throw nullTargetError(cell.neededBy);
    }
  });
}

function counting(step: Step): Step {
  return Object.assign(step, { accept: ({ count }: Result) => (step.written = count) });
}

export function insertSteps(returned: Returned): Step[] {
  const { batch } = returned;
  const { type, writes, columns } = batch;
  if (type.kind === 'joinTable') {
    const statement = (): RowStatement => {
      sortBy(writes, type.key);
      return insertOf(batch, [], IGNORE_ANY_CONFLICT);
    };
    return [counting({ operation: 'link', type, writes, statement })];
  }
  const returning = type.columns.filter((column) => column.readBack !== 'never' || !columns.includes(column));
  const statement = (): RowStatement => insertOf(batch, returning);
  const accept = (result: Result): void => receive(returned, returning, result);
  return [{ operation: 'insert', type, writes, statement, accept }];
}

/** One for each column. */
function temporaryNullsOf({ writes }: Batch): TemporaryNull[] | undefined {
  if (!writes.some(({ temporaryNulls }) => temporaryNulls)) return undefined;
  const all = writes.flatMap(({ temporaryNulls }) => temporaryNulls ?? []);
  return [...new Map(all.map((each) => [each.column, each])).values()];
}

export function updateSteps(returned: Returned, { context, implied }: Planning): Step[] {
  const { batch } = returned;
  const { type, writes, columns } = batch;
  const [{ partOf, softDelete }] = writes;
  const where = visibleRows(type, context, partOf || softDelete === 'marked' ? 'withDeleted' : 'live');
  const isImplied = implied.covers(batch);
  const increment = partOf ? undefined : type.version?.column;
  const returning = type.columns.filter(
    (column) => column.readBack === 'always' || (column === increment && writes[0].version === undefined),
  );
  const statement = (): RowStatement => {
    const set = columnValues(columns, writes, 'values');
    const match = matchOf(batch, type.key);
    const temporaryNulls = temporaryNullsOf(batch);
    const shape =
      hasRowFilters(type) || temporaryNulls ? undefined : { key: batch.shapeKey, lists: [...set, ...match] };
    return {
      kind: 'updateRows',
      shape,
      where,
      table: type.table,
      count: writes.length,
      set,
      match,
      keyLength: type.key.length,
      temporaryNulls,
      increment,
      returning,
      tracked: () => trackedColumns(batch),
      isImplied,
      isDeleted:
        softDelete === 'marks' ? negate(isNull(columnNode(STORED_ROW, type.deletedAt!.column))) : undefined,
    };
  };
  const accept = (result: Result): void => receive(returned, returning, result);
  return [{ operation: 'update', type, writes, statement, accept }];
}

export function deleteSteps(returned: Returned, { context, implied }: Planning): Step[] {
  const { batch } = returned;
  const { type, writes, columns } = batch;
  const where = visibleRows(type, context, 'withDeleted');
  // The links of a row that the session cannot see must not go either.
  const mustExist = writes[0].version !== undefined || where !== TRUE;
  const mustMatch = mustExist || writes[0].expects.length > 0;
  const isImplied = implied.covers(batch);
  // A row that is gone by its turn may have been taken by this flush's own cascade.
  const tellsGone = type.kind === 'entity' && !implied.mayHaveTaken(batch) ? implied.report : undefined;
  const statement = (): RowStatement => {
    const match = matchOf(batch, columns);
    return {
      kind: 'deleteRows',
      shape: hasRowFilters(type) ? undefined : { key: `${batch.shapeKey}|${tellsGone}`, lists: match },
      where,
      table: type.table,
      count: writes.length,
      match,
      mustMatch,
      forgivesGone: mustMatch && !mustExist,
      keyLength: columns.length,
      tellsGone,
      isImplied,
    };
  };
  if (type.kind === 'joinTable') return [counting({ operation: 'unlink', type, writes, statement })];
  const step: Step = { operation: 'delete', type, writes, statement };
  step.accept = ({ count, outcomes }) => {
    returned.outcomes = outcomes;
    if (tellsGone && !outcomes) step.written = count;
  };
  return [step];
}
