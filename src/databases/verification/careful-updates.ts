import { allOf, anyOf, assignment, call, column, negate, TRUE } from '../../sql/build.js';
import {
  DriverFailure,
  missedRow,
  type Result,
  type RowOutcome,
  SKIPPED,
  skippedRow,
} from '../../sql/driver.js';
import { STORED_ROW, unionOf, type UpdateRows } from '../../sql/row-writes.js';
import { readableOf, type TableBehaviour } from '../../sql/table-behaviour.js';
import type { Expression } from '../../sql/tree.js';
import type { ColumnRef } from '../../sql/types.js';
import { countOf, type Deferred } from './outcomes.js';
import type { Runner } from './runner.js';
import { agree, rowFrom, rowsFrom, rowWhere, TableReader, type Values, valuesAt } from './table-reader.js';

/** How many rows of a view are looked at for one that has come in under another key. */
const MOST_LOOKALIKES = 100;

/** For each row: what its update counted, and what its key finds afterwards. */
interface Updated {
  readonly counts: readonly number[];
  readonly after: readonly (Values | undefined)[];
}

class RowUpdater {
  readonly #runner: Runner;
  readonly #node: UpdateRows;
  readonly #behaviour: TableBehaviour;
  readonly #reader: TableReader;
  readonly #rows: readonly Values[];
  readonly #key: readonly ColumnRef[];
  /** The columns to learn of each row. */
  readonly #columns: readonly ColumnRef[];
  /** Whether the statement itself shows a row of a filtered view under its new key. */
  readonly #asksKey: boolean;

  constructor(runner: Runner, node: UpdateRows) {
    const behaviour = node.behaviour!;
    this.#runner = runner;
    this.#node = node;
    this.#behaviour = behaviour;
    this.#reader = new TableReader(runner, node.table, behaviour);
    this.#rows = rowsFrom(node.match);
    this.#key = node.match.slice(0, node.keyLength);
    this.#columns = readableOf(behaviour, unionOf(node.returning, node.tracked?.() ?? node.set));
    this.#asksKey = behaviour.filtersRows === true && behaviour.reactions.update === 'after';
  }

  async run(): Promise<Result | Deferred> {
    const { match, where, isImplied } = this.#node;
    const finding = { by: match, where, columns: this.#columns, locks: true };
    const found = await this.#reader.find(this.#rows, finding);
    if (found.includes(undefined)) throw missedRow(found.indexOf(undefined));
    const before = found as Values[];
    if (isImplied) {
      const updated = await this.#runner.attempt(() => this.#write(), 'denied');
      if (updated instanceof DriverFailure) return () => this.#awaitSetNull(updated);
      return updated.counts.includes(0) ? () => this.#awaitSetNull() : this.#conclude(before, updated);
    }
    const mayHideNewKey = this.#behaviour.filtersRows && !this.#asksKey;
    return this.#conclude(before, await (mayHideNewKey ? this.#writeKeepingKeys(before) : this.#write()));
  }

  async #write(): Promise<Updated> {
    const { table, match, set, increment, where = TRUE, behaviour } = this.#node;
    const key = this.#key;
    const counts: number[] = [];
    for (const [position, row] of this.#rows.entries()) {
      const assignments = set.map((list) => assignment(list, list.values[position]));
      if (increment)
        assignments.push({ column: increment, value: call('increment', column(STORED_ROW, increment)) });
      const condition = allOf([rowWhere(match, row), where]);
      const write = { table, alias: STORED_ROW, key, behaviour, set: assignments, where: condition };
      const report = this.#asksKey ? { columns: key, only: rowWhere(key, row) } : undefined;
      const written = await this.#runner.run({ kind: 'updateWhere', ...write, report });
      if (report && written.rows.length < written.count) throw skippedRow(SKIPPED.lost, position);
      counts.push(written.count);
    }
    return { counts, after: await this.#reader.find(this.#rows, { by: key, columns: this.#columns }) };
  }

  /**
   * A row that its key no longer finds has left the view, or is in it under another key. If rows like it are there,
   * only undoing the update tells whether they are new.
   */
  async #writeKeepingKeys(before: readonly Values[]): Promise<Updated> {
    const { updated, lookalikes } = await this.#runner.provisionally(
      async () => {
        const written = await this.#write();
        return { updated: written, lookalikes: await this.#findLookalikes(before, written) };
      },
      (result) => result.lookalikes.length === 0,
    );
    if (lookalikes.length === 0) return updated;
    const earlier = await this.#reader.find(lookalikes, { by: this.#key, columns: [] });
    if (earlier.includes(undefined)) throw skippedRow(SKIPPED.lost);
    return this.#write();
  }

  async #findLookalikes(before: readonly Values[], { after }: Updated): Promise<Values[]> {
    const vanished = [...after.keys()].filter((position) => !after[position]).slice(0, MOST_LOOKALIKES);
    const likenesses = vanished.flatMap((position) =>
      this.#likenesses(before[position], valuesAt(this.#node.set, position)),
    );
    if (likenesses.length === 0) return [];
    return this.#reader.select(this.#key, anyOf(likenesses), { limit: MOST_LOOKALIKES });
  }

  /** A trigger may have rewritten the edited columns, or stamped the others, so either half is enough. */
  #likenesses(before: Values, edited: Values): Expression[] {
    const comparable = this.#columns.filter(
      ({ name, type }) =>
        !type.name.startsWith('json') && !type.conversion && !this.#key.some((each) => each.name === name),
    );
    const halves = [
      comparable.filter(({ name }) => edited.has(name)),
      comparable.filter(({ name }) => !edited.has(name)),
    ];
    const expected = new Map([...before, ...edited]);
    return halves.filter(({ length }) => length > 0).map((half) => rowWhere(half, expected));
  }

  async #conclude(before: readonly Values[], { counts, after }: Updated): Promise<Result> {
    const { match, set, where, returning, isDeleted } = this.#node;
    const outcomes: RowOutcome[] = [];
    for (const [position, row] of after.entries()) {
      if (counts[position] > 0) {
        if (!row && !this.#behaviour.filtersRows) throw skippedRow(SKIPPED.lost, position);
        outcomes.push('updated');
      } else if (row && agree(set, row, valuesAt(set, position))) {
        // The update was suppressed because it changed nothing, or a rule or trigger made it in its own way.
        outcomes.push(agree(this.#columns, row, before[position]) ? 'untouched' : 'updated');
      } else {
        const isCurrent = await this.#reader.findOne(this.#rows[position], { by: match, where, columns: [] });
        throw isCurrent ? skippedRow(SKIPPED.update, position) : missedRow(position);
      }
    }
    if (isDeleted) {
      const isLive = negate(isDeleted);
      const live = await this.#reader.find(this.#rows, { by: this.#key, where: isLive, columns: [] });
      if (live.some(Boolean)) throw skippedRow(SKIPPED.delete, live.findIndex(Boolean));
    }
    const stored = after.map((row) => rowFrom(returning, row ?? new Map()));
    return { rows: stored, count: countOf(outcomes), returned: returning, outcomes };
  }

  /** For an update that the role may not make: sees that the database's `on delete set null` has made it. */
  async #awaitSetNull(denial?: DriverFailure): Promise<Result> {
    const { set, count } = this.#node;
    const columns = this.#columns;
    const cleared = set.filter(({ values }) => values.every((each) => each === null));
    const rows = await this.#reader.find(this.#rows, { by: this.#key, columns });
    const kept = rows.findIndex((row, position) => !row || !agree(cleared, row, valuesAt(cleared, position)));
    if (kept >= 0) throw denial ?? skippedRow(SKIPPED.update, kept);
    return { rows: rows.map((row) => rowFrom(columns, row!)), count, returned: columns };
  }
}

/** Updates one row at a time, so that each has a count of its own, and reads the rows before and after. */
export function updateCarefully(runner: Runner, node: UpdateRows): Promise<Result | Deferred> {
  return new RowUpdater(runner, node).run();
}
