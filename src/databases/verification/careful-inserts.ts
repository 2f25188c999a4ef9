import { UnsupportedError } from '../../errors.js';
import { computedCells, withValues } from '../../sql/computed-cells.js';
import { DriverFailure, isFailure, type Result, SKIPPED, skippedRow } from '../../sql/driver.js';
import {
  findingColumns,
  INCOMING_ROW,
  type InsertRows,
  mustWriteAll,
  type ReadRows,
  unionOf,
} from '../../sql/row-writes.js';
import type { Output, Source } from '../../sql/tree.js';
import type { ColumnRef, SqlType, Stored } from '../../sql/types.js';
import { IndexUpserter } from './index-upserts.js';
import { countOf } from './outcomes.js';
import { RowInserter } from './row-inserter.js';
import { RowUpserter, type Written } from './row-upserter.js';
import type { Runner } from './runner.js';
import { agree, identityOf, rowFrom, TableReader, type Values, valuesAt } from './table-reader.js';

const ONE_ROW: Source['from'] = { kind: 'fragment', parts: [{ kind: 'text', text: 'select 1 as one' }] };

export interface Inserted {
  readonly result: Result;
  /** Has the read that follows an upsert look for its rows by the values that they were stored with. */
  readonly redirect: (read: ReadRows) => ReadRows;
}

/** An upsert that was to overwrite a row must not leave it with other values, as an update must not. */
function isUpdateSkipped(node: InsertRows, { outcome, row }: Written, sent: Values): boolean {
  if (outcome !== 'untouched' || !mustWriteAll(node)) return false;
  const overwritten = node.conflict!.set.filter(
    ({ value }) => value.kind === 'column' && value.source === INCOMING_ROW,
  );
  const columns = overwritten.map(({ column }) => column);
  return !agree(columns, row!.values, sent);
}

async function writeEach(
  node: InsertRows,
  inserter: RowInserter,
  upserter: RowUpserter | undefined,
): Promise<Written[]> {
  const written: Written[] = [];
  for (const position of node.precedence?.() ?? Array.from({ length: node.count }).keys()) {
    const sent = valuesAt(node.columns, position);
    if (upserter) {
      written[position] = await upserter.upsert(sent, position);
    } else {
      const row = await inserter.insert(sent, position);
      written[position] = { outcome: row ? 'inserted' : 'untouched', row };
    }
    if (node.mustStore && !written[position].row) throw skippedRow(SKIPPED.insert, position);
    // At once, since the next row may refer to this one.
    refuseChangedKeys(node.keeps, written[position].row?.values, position);
  }
  return written;
}

function refuseSkipped(node: InsertRows, written: readonly Written[]): void {
  const isFollowedByRead = node.tracked && !mustWriteAll(node);
  written.forEach((each, position) => {
    if (isFollowedByRead && !each.row!.isSeen) throw skippedRow(SKIPPED.hidden, position);
    if (isUpdateSkipped(node, each, valuesAt(node.columns, position)))
      throw skippedRow(SKIPPED.update, position);
  });
}

/** Fails if two rows have turned out to be one, as when the second replaces the first. */
function refuseTwins({ key }: InsertRows, rows: readonly Values[], cause: string): void {
  const positions = new Map<string, number>();
  rows.forEach((row, position) => {
    const identity = identityOf(key, row);
    if (positions.has(identity)) throw skippedRow(cause, positions.get(identity));
    positions.set(identity, position);
  });
}

function changedKeys(columns: readonly ColumnRef[]): DriverFailure {
  const message = 'was stored under another key than was sent';
  return new DriverFailure({ kind: 'changedKey', message, columns: columns.map(({ name }) => name) });
}

/** Tells the caller which keys it cannot rely on before their rows are written. */
function refuseChangedKeys(keeps: InsertRows['keeps'] = [], row: Values | undefined, position: number): void {
  const changed = keeps.filter((list) => row && !agree([list], row, valuesAt([list], position)));
  if (changed.length > 0) throw changedKeys(changed);
}

/** The rows are found by their values, so those that the database is to compute are asked for first. */
async function evaluated(runner: Runner, node: InsertRows): Promise<InsertRows> {
  const converted = node.columns.find(({ expressions, type }) => expressions && type.conversion);
  if (converted)
    throw new UnsupportedError(
      `On this table, an insert cannot take sql for ${converted.name}, whose type converts in SQL. Give it a value.`,
    );
  const runs = computedCells(node);
  const values: Stored[] = [];
  for (const cells of runs) {
    const outputs = cells.map(({ expression: operand, type }): Output => {
      // A cast would cut a text that the column refuses.
      const wide: SqlType = type.enum || type.name === 'varchar' ? { name: 'text', array: type.array } : type;
      return { expression: type.databaseType ? operand : { kind: 'cast', operand, type: wide }, type };
    });
    const source = { from: ONE_ROW, alias: 'just' };
    values.push(...(await runner.run({ kind: 'select', outputs, source })).rows[0]);
  }
  return withValues(node, runs.flat(), values);
}

/** Writes one row at a time, and then reads them all, since the triggers of one may have changed another. */
export async function insertCarefully(
  runner: Runner,
  asked: InsertRows,
  keeps: InsertRows['keeps'],
): Promise<Inserted> {
  const node = await evaluated(runner, asked);
  const { table, key, conflict, mustStore, tellsInserted } = node;
  const behaviour = node.behaviour!;
  const inserter = new RowInserter(runner, node);
  const upserter = conflict && new RowUpserter(runner, node, inserter);
  const written =
    (await (conflict?.index ? new IndexUpserter(runner, node) : upserter)?.upsertAll()) ??
    (await writeEach({ ...node, keeps }, inserter, upserter).catch((error: unknown) => {
      // Where keys are checked by statement, its rows may refer to each other in any order. One by one, they cannot.
      const mayBeOfBatch = keeps?.length && runner.reservesKeys && isFailure(error, 'foreignKey');
      throw mayBeOfBatch ? changedKeys(keeps) : error;
    }));
  if (mustStore) refuseSkipped(node, written);

  const known = written.map(({ row }): Values => row?.values ?? new Map());
  const last = await new TableReader(runner, table, behaviour).find(known, {
    by: key,
    columns: inserter.columns,
  });
  // A new row is of no concern to a direct insert that only keeps loaded entities up to date.
  const isWanted = ({ outcome }: Written): boolean =>
    mustStore === true || !node.tracked || outcome === 'updated';
  const lost = written.findIndex((each, position) => each.row?.isSeen && !last[position] && isWanted(each));
  const needsRows = mustStore || node.returning.length > 0;
  if (needsRows && lost >= 0 && !(conflict && behaviour.filtersRows)) throw skippedRow(SKIPPED.lost, lost);
  const rows = known.map((values, position) => last[position] ?? values);
  if (mustStore && !conflict) refuseTwins(node, rows, SKIPPED.lost);
  if (node.isOneOfSeveral && conflict!.set.length > 0) refuseTwins(node, rows, SKIPPED.order);
  rows.forEach((row, position) => refuseChangedKeys(keeps, row, position));

  const outcomes = written.map(({ outcome }) => outcome);
  const returned = node.tracked ? unionOf(node.returning, key) : node.returning;
  const shown = [...rows.keys()].filter(
    (position) =>
      mustStore || (outcomes[position] !== 'untouched' && (last[position] || isWanted(written[position]))),
  );
  const result: Result = {
    rows: (returned.length > 0 || tellsInserted ? shown : []).map((position) => [
      ...rowFrom(returned, rows[position]),
      ...(tellsInserted ? [outcomes[position] === 'inserted'] : []),
    ]),
    count: countOf(outcomes),
    returned,
    outcomes,
  };
  const redirect = (read: ReadRows): ReadRows => ({
    ...read,
    match: read.match.map((list) =>
      findingColumns(node).some(({ name }) => name === list.name)
        ? { ...list, values: rows.map((row, position) => row.get(list.name) ?? list.values[position]) }
        : list,
    ),
  });
  return { result, redirect };
}
