import { sameStored } from '../../mapping/codecs/codec.js';
import { computedCells, withValues } from '../../sql/computed-cells.js';
import { unsupported } from '../../sql/dialect.js';
import { type DriverFailure, isFailure, SKIPPED, skippedRow } from '../../sql/driver.js';
import {
  type ColumnValues,
  type IndexTarget,
  type InsertRows,
  keptKeys,
  mustTryInsert,
  mustWriteAll,
  sentTo,
  unionOf,
} from '../../sql/row-writes.js';
import type { ColumnRef, QualifiedName, Stored } from '../../sql/types.js';
import { parametersFor } from './conversions.js';
import { checkFindsByIndex, rowsMet } from './index-targets.js';
import {
  chunks,
  FOR_UPDATE,
  MAX_PARAMETERS,
  pickable,
  Picked,
  range,
  returnedCells,
  writerOn,
} from './picked-rows.js';
import { decoded, type NativeResult, type Program, type Traits } from './programs.js';
import { RowPrograms } from './row-programs.js';
import { fromNative } from './values.js';

/** What was read of some rows, by their numbers. */
type RowsByNumber = Map<number, Stored[]>;
type Note = (found: RowsByNumber, outcome: 'inserted' | 'updated') => void;

/** Inserts and upserts, in plain SQL. */
export class InsertPrograms {
  readonly #traits: Traits;

  constructor(traits: Traits) {
    this.#traits = traits;
  }

  *insert(given: InsertRows): Program {
    // An upsert looks for its rows by their values, and so does an insert that has no RETURNING.
    const asked = given.conflict || !this.#traits.hasReturning ? yield* this.#evaluated(given) : given;
    const { conflict, count, tellsInserted } = asked;
    const keeps = keptKeys(asked);
    const node = { ...asked, returning: unionOf(asked.returning, keeps) };
    const written = new Map<number, Stored[]>();
    const note: Note = (found, outcome) => {
      for (const [number, row] of found)
        written.set(number, tellsInserted ? [...row, outcome === 'inserted'] : row);
    };
    const on =
      conflict?.on.flatMap(({ name }) => node.columns.find((list) => list.name === name) ?? []) ?? [];
    if (conflict?.index) yield* this.#upsertOnIndex(node, conflict.index, note);
    else if (!conflict || on.length < conflict.on.length)
      note(yield* this.#insertAll(node, range(count)), 'inserted');
    else if (on.length === 0) note(yield* this.#insertWhereFree(node), 'inserted');
    else
      for (const chunk of pickable(this.#traits, range(count), on, node.columns))
        yield* this.#upsert(node, on, chunk, note);
    if (mustWriteAll(node) && written.size < count) throw skippedRow(SKIPPED.insert);
    // A column that is no real primary key may be left NULL, and on SQLite a real one too.
    const keyAt = node.mustStore ? node.key.map((column) => node.returning.indexOf(column)) : [];
    for (const [number, row] of written)
      if (keyAt.some((at) => row[at] === null)) throw skippedRow(SKIPPED.insert, number);
    for (const { name, values } of keeps) {
      const at = node.returning.findIndex((column) => column.name === name);
      for (const [number, row] of written)
        if (!sameStored(row[at], values[number])) throw skippedRow(SKIPPED.lost, number);
    }
    if (!tellsInserted && asked.returning.length === 0) return { rows: [], count: written.size };
    const rows = [...written].sort(([a], [b]) => a - b).map(([, row]) => row);
    for (const row of rows)
      row.splice(asked.returning.length, node.returning.length - asked.returning.length);
    return { rows, count: written.size };
  }

  *#evaluated(node: InsertRows): Program<InsertRows> {
    const runs = computedCells(node);
    const values: Stored[] = [];
    for (const cells of runs) {
      const writer = this.#traits.newWriter();
      const outputs = cells.map(({ expression, type }, i) => `${writer.assigned(expression, type)} as c${i}`);
      values.push(...decoded((yield writer.finish(`select ${outputs.join(', ')}`)).rows, cells)[0]);
    }
    return withValues(node, runs.flat(), values);
  }

  /** Only a row that the conflict's own key finds is updated. Any other unique key fails the insert. */
  *#upsert(
    node: InsertRows,
    on: readonly ColumnValues[],
    chunk: readonly number[],
    note: Note,
  ): Program<void> {
    const { onWhere } = node.conflict!;
    const pick = (rows: readonly number[]): Picked =>
      new Picked(this.#traits, node.table, on, rows, node.columns);
    let existing = yield* pick(chunk).read([], [onWhere], FOR_UPDATE);
    for (;;) {
      try {
        const missing = chunk.filter((row) => !existing.has(row));
        note(yield* this.#insertAll(node, missing), 'inserted');
        break;
      } catch (error) {
        if (!isFailure(error, 'unique')) throw error;
        // Someone else may have inserted one of the keys meanwhile.
        const known = existing.size;
        existing = yield* pick(chunk).read([], [onWhere], FOR_UPDATE);
        if (existing.size <= known) throw error;
      }
    }
    yield* this.#update(node, on, [...existing.keys()], note);
  }

  /** Only the database can tell which rows are the same, so where any meets another they go one by one. */
  *#upsertOnIndex(node: InsertRows, index: IndexTarget, note: Note): Program<void> {
    checkFindsByIndex(this.#traits);
    const { table, key, count, conflict } = node;
    const finding = { table, match: sentTo(index, node.columns), columns: key, locks: true };
    const keys = key.map(({ name, type }) => ({ name, type, values: new Array<Stored>(count) }));
    for (const chunk of pickable(this.#traits, node.precedence?.() ?? range(count), [], node.columns)) {
      if (chunk.length > 1 && !(yield* this.#tryInsert(node, chunk, note))) continue;
      for (const row of chunk) {
        let met = mustTryInsert(conflict!) ? [] : yield* rowsMet(this.#traits, finding, index, row);
        if (met.length !== 1) {
          const failure = yield* this.#tryInsert(node, [row], note);
          if (!failure) continue;
          met = yield* rowsMet(this.#traits, finding, index, row);
          if (met.length !== 1) throw failure;
        }
        keys.forEach(({ values }, i) => (values[row] = met[0][i]));
        yield* this.#update(node, keys, [row], note);
      }
    }
  }

  /** Gives the failure if a unique key is in the way. */
  *#tryInsert(node: InsertRows, rows: readonly number[], note: Note): Program<DriverFailure | undefined> {
    try {
      note(yield* this.#insertAll(node, rows), 'inserted');
      return undefined;
    } catch (error) {
      if (isFailure(error, 'unique')) return error;
      throw error;
    }
  }

  /** Updates the rows that an upsert has met, which `on` finds. */
  *#update(node: InsertRows, on: readonly ColumnValues[], met: readonly number[], note: Note): Program<void> {
    const { onWhere, set, where } = node.conflict!;
    if (set.length === 0 || met.length === 0) return;
    const pick = (rows: readonly number[]): Picked =>
      new Picked(this.#traits, node.table, on, rows, node.columns);
    const due = where ? [...(yield* pick(met).read([], [onWhere, where])).keys()] : met;
    if (due.length === 0) return;
    const picked = pick(due);
    const before = node.returning.length > 0 ? yield* pick(due).read(node.key, [onWhere]) : undefined;
    const assignments = set.map((each) => picked.writer.assignment(each));
    yield picked.writer.finish(
      `update ${picked.table} set ${assignments.join(', ')}${picked.where(onWhere)}`,
    );
    if (!before) return note(new Map(due.map((row) => [row, []])), 'updated');
    const key =
      node.key.length > 0
        ? node.key.map(({ name, type }, i) => {
            const values: Stored[] = [];
            for (const row of due) values[row] = before.get(row)?.[i] ?? null;
            return { name, type, values };
          })
        : on;
    const updated = yield* new Picked(this.#traits, node.table, key, due).read(node.returning, []);
    if (updated.size < due.length) throw skippedRow(SKIPPED.lost);
    note(updated, 'updated');
  }

  *#insertWhereFree(node: InsertRows): Program<RowsByNumber> {
    const written = new Map<number, Stored[]>();
    const waiting = pickable(this.#traits, range(node.count), [], node.columns).reverse();
    while (waiting.length > 0) {
      const rows = waiting.pop()!;
      try {
        for (const [number, row] of yield* this.#insertAll(node, rows)) written.set(number, row);
      } catch (error) {
        if (!isFailure(error, 'unique')) throw error;
        if (rows.length > 1) waiting.push(...rows.toReversed().map((row) => [row]));
      }
    }
    return written;
  }

  *#insertAll(
    { table, columns, returning, key, behaviour }: InsertRows,
    rows: readonly number[],
  ): Program<RowsByNumber> {
    const { hasReturning, defaultRow, viewCounter = '' } = this.#traits;
    const written = new Map<number, Stored[]>();
    const maxCount =
      columns.length > 0 ? Math.min(1000, Math.floor(MAX_PARAMETERS / parametersFor(columns))) : 1;
    for (const chunk of chunks(this.#traits, rows, columns, maxCount)) {
      const writer = writerOn(this.#traits, table);
      const cellOf = ({ expressions, values, type }: ColumnValues, row: number): string =>
        expressions?.[row] ? writer.assigned(expressions[row], type) : writer.value(values[row], type);
      const values = chunk.map((row) => `(${columns.map((list) => cellOf(list, row)).join(', ')})`);
      // For RETURNING, MariaDB wants the privileges to insert and to select each column.
      const asks = hasReturning && returning.length > 0 && !behaviour?.insertable && !behaviour?.readable;
      const ending = asks
        ? ` returning ${returnedCells(writer, returning)}`
        : behaviour?.isView
          ? viewCounter
          : '';
      const result = yield writer.finish(
        `insert into ${writer.table(table)} ${columns.length > 0 ? `(${writer.names(columns)}) values ${values.join(', ')}` : defaultRow(writer, key)}${ending}`,
      );
      if (result.count < chunk.length) {
        // Only the position of a row tells whose it is.
        if (chunk.length > 1) throw skippedRow(SKIPPED.insert);
        continue;
      }
      let back: Stored[][] = [];
      if (asks) back = decoded(result.rows, returning);
      else if (returning.length > 0)
        back = yield* this.#readBack(table, key, columns, chunk, result, returning);
      chunk.forEach((row, i) => written.set(row, back[i] ?? []));
    }
    return written;
  }

  /** The rows of one plain insert are numbered in a run, whoever else inserts. */
  *#readBack(
    table: QualifiedName,
    key: InsertRows['key'],
    sent: readonly ColumnValues[],
    chunk: readonly number[],
    { numbering }: NativeResult,
    returning: readonly ColumnRef[],
  ): Program<Stored[][]> {
    const match = key.flatMap(({ name, type, identity }): ColumnValues[] => {
      const given = sent.find((list) => list.name === name);
      if (given) return [{ name, type, values: chunk.map((row) => given.values[row]) }];
      if (!identity || !numbering) return [];
      const values = chunk.map((_, i) => fromNative(numbering.first + numbering.step * BigInt(i), type));
      return [{ name, type, values }];
    });
    if (match.length === 0 || match.length < key.length)
      throw unsupported(this.#traits.name, 'giving back columns of rows whose key it is not told');
    // Where a trigger and no counter has numbered the row, the server reports 0.
    if (numbering?.first === 0n && key.some(({ name }) => !sent.some((list) => list.name === name)))
      throw skippedRow(SKIPPED.lost);
    const known = returning.map(({ name }) => match.find((list) => list.name === name));
    if (known.every(Boolean)) return chunk.map((_, i) => known.map((list) => list!.values[i]));
    const find = { kind: 'findRows', table, count: chunk.length, match, columns: returning } as const;
    const { rows } = yield* new RowPrograms(this.#traits).find(find);
    if (rows.length < chunk.length) throw skippedRow(SKIPPED.lost);
    return rows.sort(([a], [b]) => (a as number) - (b as number)).map((row) => row.slice(1));
  }
}
