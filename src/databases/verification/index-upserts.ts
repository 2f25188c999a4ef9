import { DriverFailure, SKIPPED, skippedRow } from '../../sql/driver.js';
import { type Conflict, type InsertRows, pickRows } from '../../sql/row-writes.js';
import type { Stored } from '../../sql/types.js';
import { isReadable } from './routes.js';
import type { Written } from './row-upserter.js';
import type { Runner } from './runner.js';
import { identityOf, TableReader, type Values, valuesFrom } from './table-reader.js';

const FAILURES = ['skippedRow', 'unsuited', 'denied', 'unique'] as const;

/** Upserts many rows at a time on an index by which only the database can tell which rows are the same. */
export class IndexUpserter {
  readonly #runner: Runner;
  readonly #node: InsertRows;
  readonly #reader: TableReader;

  constructor(runner: Runner, node: InsertRows) {
    this.#runner = runner;
    this.#node = node;
    this.#reader = new TableReader(runner, node.table, node.behaviour!);
  }

  /** It gives nothing, and has written nothing, if the rows have to go one by one. */
  async upsertAll(): Promise<Written[] | undefined> {
    const { count, key, behaviour, precedence } = this.#node;
    const { takesUpserts, reactions } = behaviour!;
    const isPlain = takesUpserts && reactions.insert === 'none' && reactions.update === 'none';
    if (!isPlain || !isReadable(behaviour!, key)) return undefined;
    const all = Array.from({ length: count }, (_, position) => position);
    const atOnce = await this.#attempt([all]);
    if (atOnce || count === 1) return atOnce;
    const turns = await this.#runner.dryRun(() => this.#turnsOf(precedence?.() ?? all), ...FAILURES);
    return turns && turns.length > 1 ? this.#attempt(turns) : undefined;
  }

  async #attempt(turns: readonly (readonly number[])[]): Promise<Written[] | undefined> {
    const written: Written[] = [];
    const work = async (): Promise<void> => {
      for (const turn of turns) (await this.#upsert(turn)).forEach((each, i) => (written[turn[i]] = each));
    };
    return (await this.#runner.attempt(work, ...FAILURES)) instanceof DriverFailure ? undefined : written;
  }

  /** One statement cannot write a row twice. Once all values are stored, a read shows which rows share one. */
  async #turnsOf(positions: readonly number[]): Promise<number[][]> {
    await this.#send(positions, { ...this.#node.conflict!, set: [], where: undefined });
    const turns: number[][] = [[]];
    const timesSeen = new Map<string, number>();
    for (const [i, row] of (await this.#rowsMet(positions)).entries()) {
      const identity = row && identityOf(this.#node.key, row);
      const turn = identity === undefined ? 0 : (timesSeen.get(identity) ?? 0);
      if (identity !== undefined) timesSeen.set(identity, turn + 1);
      (turns[turn] ??= []).push(positions[i]);
    }
    return turns;
  }

  /** The written rows come back in order, so it is enough to learn which positions met a row that was left alone. */
  async #upsert(positions: readonly number[]): Promise<Written[]> {
    const { key, conflict } = this.#node;
    const rows = await this.#send(positions, conflict!);
    const writtenKeys = new Set(rows.map((row) => identityOf(key, valuesFrom(key, row))));
    const met = rows.length < positions.length ? await this.#rowsMet(positions) : [];
    const untouched = met.map((row) => (row && !writtenKeys.has(identityOf(key, row)) ? row : undefined));
    if (writtenKeys.size < rows.length || rows.length + untouched.filter(Boolean).length !== positions.length)
      throw skippedRow(SKIPPED.lost);
    let next = 0;
    return positions.map((_, i): Written => {
      if (untouched[i]) return { outcome: 'untouched', row: { values: untouched[i], isSeen: true } };
      const row = rows[next++];
      return {
        outcome: row.at(-1) ? 'inserted' : 'updated',
        row: { values: valuesFrom(key, row), isSeen: true },
      };
    });
  }

  async #send(positions: readonly number[], conflict: Conflict): Promise<Stored[][]> {
    const { table, key, behaviour, setsIdentity, columns } = this.#node;
    const { rows } = await this.#runner.run({
      kind: 'insertRows',
      table,
      key,
      behaviour,
      setsIdentity,
      count: positions.length,
      columns: pickRows(columns, positions),
      conflict,
      returning: key,
      tellsInserted: true,
    });
    return rows;
  }

  #rowsMet(positions: readonly number[]): Promise<(Values | undefined)[]> {
    const { columns, key, conflict } = this.#node;
    return this.#reader.findMet(pickRows(columns, positions), conflict!.index!, { columns: key });
  }
}
