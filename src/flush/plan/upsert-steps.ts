import { UniqueViolationError } from '../../errors.js';
import type { Column } from '../../mapping/model.js';
import { conditionOf } from '../../mapping/model-facts.js';
import { allOf, TRUE } from '../../sql/build.js';
import type { Result, RowOutcome } from '../../sql/driver.js';
import { type ColumnValues, STORED_ROW } from '../../sql/row-writes.js';
import type { Stored } from '../../sql/types.js';
import { keyOf, rowWith } from '../../tracking/keys.js';
import type { UpsertRule } from '../../tracking/upsert.js';
import { settled } from '../../writes/cells.js';
import { conflictOf, mayMeetHidden, ownershipOf } from '../../writes/conflicts.js';
import { columnValues, visibleRows } from '../../writes/statements.js';
import type { RowWrite } from '../change-set/row-write.js';
import { insertOf, type Planning, receive, type Returned, sortBy, type Step } from './steps.js';

function hiddenRowError({ type, on }: UpsertRule, cause: unknown): Error {
  const place = { entity: type.name, properties: on.properties, table: type.table.name, constraint: on.name };
  const isHidden = true;
  return new UniqueViolationError(place, { cause }, isHidden);
}

function withoutGaps(list: ColumnValues): ColumnValues {
  return { ...list, values: list.values.map((value) => value ?? null) };
}

/** As `sortBy`, where the database may hold other spellings equal. Those that differ in case alone keep their order. */
function sortLoosely(writes: RowWrite[], columns: readonly Column[]): void {
  const keyFor = ({ values }: RowWrite): string =>
    columns.map(({ index }) => String(settled(values[index])).trim().toLowerCase()).join('\0');
  const keys = new Map(writes.map((write) => [write, keyFor(write)]));
  writes.sort((a, b) => (keys.get(a)! < keys.get(b)! ? -1 : Number(keys.get(a)! > keys.get(b)!)));
}

function precedenceOf(writes: readonly RowWrite[]): number[] {
  return [...writes.keys()].sort((a, b) => writes[a].upsert!.position - writes[b].upsert!.position);
}

/** Where two upserts have met one row, its entity must take in the later one last. */
function restoreOrder(returned: Returned): void {
  const { batch, rows, outcomes } = returned;
  const places = precedenceOf(batch.writes);
  returned.rows = places.map((place) => rows[place]);
  returned.outcomes = places.map((place) => outcomes![place]);
  batch.writes.sort((a, b) => a.upsert!.position - b.upsert!.position);
}

export function upsertSteps(returned: Returned, { context, batches }: Planning): Step[] {
  const { batch } = returned;
  const { type, writes } = batch;
  const { rule } = writes[0].upsert!;
  const { on, overwrites } = rule;
  const conflict = conflictOf(rule, context);
  const upsert = (returning: readonly Column[], accept: Step['accept']): Step => ({
    operation: 'upsert',
    type,
    writes,
    statement() {
      if (on.indexed) sortLoosely(writes, on.indexed.termColumns);
      else sortBy(writes, on.columns);
      return {
        ...insertOf(batch, returning, conflict),
        tellsInserted: true,
        isOneOfSeveral:
          !on.indexed &&
          batches.some((other) => other !== batch && other.kind === 'upsert' && other.type === type),
        precedence: () => precedenceOf(writes),
      };
    },
    accept,
  });
  const outcomeOf = (row: readonly Stored[]): RowOutcome => (row.at(-1) ? 'inserted' : 'updated');

  if (conflict.set.length > 0 && !conflict.where) {
    // A type that Sluice does not know may hold other spellings equal, as citext does.
    const isAsSent = (column: Column): boolean =>
      column.readBack === 'never' &&
      column.type.name !== 'numeric' &&
      !column.type.databaseType &&
      (overwrites.includes(column) || on.columns.includes(column));
    const returning = type.columns.filter((column) => !isAsSent(column));
    const accept = (result: Result): void => {
      receive(returned, returning, result);
      returned.outcomes ??= result.rows.map(outcomeOf);
      if (on.indexed) restoreOrder(returned);
    };
    return [upsert(returning, accept)];
  }

  // The statement says nothing of a row that it leaves alone, so a second one reads them all.
  let upserted: Result;
  // On an index it goes by the primary key, whose values the verification of writes fills in.
  const finding = on.indexed ? type.key : on.columns;
  const read: Step = {
    operation: 'read',
    type,
    writes,
    statement: () => ({
      kind: 'readRows',
      table: type.table,
      count: writes.length,
      match: columnValues([...new Set([...finding, ...ownershipOf(type)])], writes, 'values').map(
        withoutGaps,
      ),
      where: allOf([conditionOf(on, STORED_ROW) ?? TRUE, visibleRows(type, context, 'live')]),
      onMiss: mayMeetHidden(rule) ? (cause) => hiddenRowError(rule, cause) : undefined,
      columns: type.columns,
      followsUpsert: true,
    }),
    accept(result) {
      receive(returned, type.columns, result);
      const columns = (upserted.returned ?? finding) as readonly Column[];
      const written = new Map(
        upserted.rows.map((row) => [keyOf(finding, rowWith(columns, row)), outcomeOf(row)]),
      );
      returned.outcomes =
        upserted.outcomes ?? result.rows.map((row) => written.get(keyOf(finding, row)) ?? 'untouched');
    },
  };
  return [upsert(finding, (result) => (upserted = result)), read];
}
