import { UnsupportedError } from '../../errors.js';
import { allOf, replaceColumns, TRUE, value } from '../../sql/build.js';
import { DriverFailure, type RowOutcome, SKIPPED, skippedRow } from '../../sql/driver.js';
import {
  type Conflict,
  findingColumns,
  INCOMING_ROW,
  type InsertRows,
  meetsAnyKey,
  mustTryInsert,
  STORED_ROW,
  unionOf,
} from '../../sql/row-writes.js';
import type { Expression } from '../../sql/tree.js';
import type { ColumnRef } from '../../sql/types.js';
import { insertOfOne, type RowInserter, type StoredRow } from './row-inserter.js';
import type { Runner } from './runner.js';
import {
  agree,
  identityOf,
  rowWhere,
  TableReader,
  type Values,
  valuesAt,
  valuesFrom,
} from './table-reader.js';

export interface Written {
  readonly outcome: RowOutcome;
  /** Unset if the table holds no row for it. */
  readonly row: StoredRow | undefined;
}

function withIncoming(expression: Expression, sent: Values): Expression {
  return replaceColumns(expression, (node) => {
    if (node.source !== INCOMING_ROW) return node;
    if (sent.has(node.name)) return value(sent.get(node.name)!, node.type!);
    throw new UnsupportedError(
      `On this table, an upsert can read the incoming ${node.name} only if the row gives it.`,
    );
  });
}

function seen(values: Values, outcome: RowOutcome): Written {
  return { outcome, row: { values, isSeen: true } };
}

/** Upserts rows one at a time: by the dialect's own upsert where the table takes it, and else by a read and a write. */
export class RowUpserter {
  readonly #runner: Runner;
  readonly #node: InsertRows;
  readonly #conflict: Conflict;
  readonly #inserter: RowInserter;
  readonly #reader: TableReader;
  /** What finds a row again that another has met. */
  readonly #on: readonly ColumnRef[];
  readonly #columns: readonly ColumnRef[];

  constructor(runner: Runner, node: InsertRows, inserter: RowInserter) {
    this.#runner = runner;
    this.#node = node;
    this.#conflict = node.conflict!;
    this.#inserter = inserter;
    this.#reader = new TableReader(runner, node.table, node.behaviour!);
    this.#on = findingColumns(node);
    this.#columns = unionOf(
      inserter.columns,
      this.#conflict.set.map(({ column }) => column),
    );
  }

  /**
   * Where triggers only leave some rows alone, one statement and one read still tell all. It gives nothing, and has
   * written nothing, if they have done more.
   */
  async upsertAll(): Promise<Written[] | undefined> {
    const node = this.#node;
    const { key, count, behaviour } = node;
    if (count === 1 || !behaviour!.takesUpserts || behaviour!.reactions.insert !== 'none' || key.length === 0)
      return undefined;
    const sent = Array.from({ length: count }, (_, position) => valuesAt(node.columns, position));
    const finding = { by: this.#on, where: this.#conflict.onWhere, columns: this.#columns };
    const written = await this.#runner.attempt(
      async () => {
        const before = await this.#reader.find(sent, { ...finding, columns: key });
        const upsert = {
          ...node,
          mustStore: false,
          keeps: undefined,
          isReread: false,
          returning: key,
          tellsInserted: true,
        };
        const { rows } = await this.#runner.run(upsert);
        const isNew = new Map(rows.map((row) => [identityOf(key, valuesFrom(key, row)), row.at(-1)]));
        return (await this.#reader.find(sent, finding)).map((row, position) => {
          if (!row || !agree(key, row, before[position] ?? row)) throw skippedRow(SKIPPED.lost, position);
          if (!isNew.has(identityOf(key, row))) return seen(row, 'untouched');
          return seen(row, (isNew.get(identityOf(key, row)) ?? !before[position]) ? 'inserted' : 'updated');
        });
      },
      'skippedRow',
      'unsuited',
      'denied',
      'unique',
    );
    return written instanceof DriverFailure ? undefined : written;
  }

  async upsert(sent: Values, position: number): Promise<Written> {
    let stored = await this.#findMet(sent);
    const written = this.#node.behaviour!.takesUpserts ? await this.#upsertNatively(sent, stored) : undefined;
    const updated = written?.outcome === 'updated' ? written.row : undefined;
    if (updated && stored && !agree(this.#node.key, stored, updated.values))
      throw skippedRow(SKIPPED.lost, position);
    if (written) return written;
    if (!stored || mustTryInsert(this.#conflict)) {
      const inserted = await this.#runner.attempt(() => this.#inserter.insert(sent, position), 'unique');
      if (!(inserted instanceof DriverFailure))
        return { outcome: inserted ? 'inserted' : 'untouched', row: inserted };
      // Someone else may have inserted the key meanwhile.
      stored = (await this.#findMet(sent)) ?? (await this.#meet(sent));
      if (!stored && meetsAnyKey(this.#conflict)) return { outcome: 'untouched', row: undefined };
      if (!stored) throw inserted;
    }
    return this.#update(stored, sent);
  }

  async #findMet(sent: Values): Promise<Values | undefined> {
    const { index, set } = this.#conflict;
    if (!index) return this.#find(sent);
    const finding = { columns: this.#columns, locks: set.length > 0 };
    return (await this.#reader.findMet(insertOfOne(this.#node, sent).columns, index, finding))[0];
  }

  #find(values: Values): Promise<Values | undefined> {
    const { onWhere, set } = this.#conflict;
    return this.#reader.findOne(values, {
      by: this.#on,
      where: onWhere,
      columns: this.#columns,
      locks: set.length > 0,
    });
  }

  /** The row that is in the way, where a trigger gives a new row another key than was sent. */
  async #meet(sent: Values): Promise<Values | undefined> {
    const conflict = this.#conflict;
    if (!this.#runner.inspector.meetsRows || meetsAnyKey(conflict)) return undefined;
    const result = await this.#runner.dryRun(
      () => this.#runner.run({ ...insertOfOne(this.#node, sent), kind: 'meetRow', conflict }),
      'denied',
      'unsuited',
      'unique',
    );
    return result?.rows[0] && this.#find(valuesFrom(this.#on, result.rows[0]));
  }

  /** Gives nothing if the table refuses it. */
  async #upsertNatively(sent: Values, before: Values | undefined): Promise<Written | undefined> {
    const { rowId, hasPolicies, reactions } = this.#node.behaviour!;
    const { columns } = this.#inserter;
    const returning = rowId ? [...columns, rowId] : columns;
    const upsert = {
      ...insertOfOne(this.#node, sent),
      conflict: this.#conflict,
      returning,
      tellsInserted: true,
    };
    const result = await this.#runner.attempt(() => this.#runner.run(upsert), 'unique', 'unsuited', 'denied');
    if (result instanceof DriverFailure) return undefined;
    const [row] = result.rows;
    if (row) {
      const values = valuesFrom(returning, row);
      const latest = rowId && (await this.#reader.findOne(values, { by: [rowId], columns }));
      return seen(latest ?? values, row.at(-1) ? 'inserted' : 'updated');
    }
    const after = (await this.#findMet(sent)) ?? (await this.#meet(sent));
    // Without a trigger to skip it, it has met a row that a policy hides. A plain insert has the database name the key.
    if (!after && this.#node.mustStore && hasPolicies && reactions.insert === 'none') return undefined;
    if (!after) return { outcome: 'untouched', row: undefined };
    return seen(after, before && !agree(this.#columns, before, after) ? 'updated' : 'untouched');
  }

  async #update(stored: Values, sent: Values): Promise<Written> {
    const { set, where = TRUE, onWhere = TRUE } = this.#conflict;
    if (set.length === 0) return seen(stored, 'untouched');
    const { table, key, behaviour } = this.#node;
    const { count } = await this.#runner.run({
      kind: 'updateWhere',
      table,
      alias: STORED_ROW,
      key,
      behaviour,
      set: set.map((each) => ({ column: each.column, value: withIncoming(each.value, sent) })),
      where: allOf([rowWhere(this.#on, stored), onWhere, withIncoming(where, sent)]),
    });
    if (count > 0) return seen(stored, 'updated');
    const after = await this.#find(stored);
    return seen(stored, after && !agree(this.#columns, stored, after) ? 'updated' : 'untouched');
  }
}
