import { UnsupportedError } from '../../errors.js';
import { TRUE } from '../../sql/build.js';
import { collationOf } from '../../sql/collations.js';
import { type ColumnValues, INCOMING_ROW, STORED_ROW } from '../../sql/row-writes.js';
import type { Expression, Lock, ValueList } from '../../sql/tree.js';
import type { ColumnRef, QualifiedName, Stored } from '../../sql/types.js';
import { decoded, type Program, type Traits } from './programs.js';
import type { PlainWriter } from './writer.js';

/** A row is picked by a CASE, whose cost grows with the square of this. */
const MAX_PICKED_ROWS = 200;
export const MAX_PARAMETERS = 30_000;
const MAX_CHUNK_BYTES = 2 ** 21;
export const FOR_UPDATE: Lock = { mode: 'update', whenLocked: 'wait' };

export function range(count: number): number[] {
  return Array.from({ length: count }, (_, i) => i);
}

/** The numbers of rows, in runs that fit a statement. */
export function chunks(rows: readonly number[], lists: readonly ValueList[], maxRows: number): number[][] {
  const all: number[][] = [];
  let bytes = 0;
  for (const row of rows) {
    const size = lists.reduce(
      (sum, { values }) => sum + (typeof values[row] === 'string' ? values[row].length : 8),
      0,
    );
    if (all.length === 0 || all.at(-1)!.length >= maxRows || bytes + size > MAX_CHUNK_BYTES)
      [bytes, all[all.length]] = [0, []];
    all.at(-1)!.push(row);
    bytes += size;
  }
  return all;
}

/** Runs that are short enough to pick rows from. */
export function pickable(
  rows: readonly number[],
  match: readonly ValueList[],
  values: readonly ValueList[],
): number[][] {
  const perRow = (values.length + 2) * (match.length + 1);
  return chunks(
    rows,
    [...match, ...values],
    Math.max(1, Math.min(MAX_PICKED_ROWS, Math.floor(MAX_PARAMETERS / perRow / 2))),
  );
}

/** Some rows of a batch, and the SQL that finds them in their table. */
export class Picked {
  readonly writer: PlainWriter;
  readonly table: string;
  readonly #match: readonly ColumnValues[];
  readonly #rows: readonly number[];

  constructor(
    { newWriter }: Traits,
    table: QualifiedName,
    match: readonly ColumnValues[],
    rows: readonly number[],
    incoming: readonly ColumnValues[] = [],
  ) {
    this.writer = newWriter();
    this.table = this.writer.table(table);
    this.#match = match;
    this.#rows = rows;
    this.writer.aliases.set(STORED_ROW, (name) => this.column(name));
    this.writer.aliases.set(INCOMING_ROW, (name) => {
      const list = incoming.find((each) => each.name === name);
      if (list) return this.valuesOf(list);
      throw new UnsupportedError(
        `On this database, an upsert can read the incoming ${name} only if the row gives it.`,
      );
    });
  }

  column(name: string): string {
    return `${this.table}.${this.writer.identifier(name)}`;
  }

  /** For each row, what `spell` gives for it. */
  pick(spell: (row: number) => string, rows = this.#rows): string {
    if (rows.length === 1) return spell(rows[0]);
    return `(case ${rows.map((row) => `when ${this.#among([row])} then ${spell(row)}`).join(' ')} end)`;
  }

  valuesOf({ values, type }: ValueList): string {
    return this.pick((row) => this.writer.value(values[row], type));
  }

  where(...conditions: (Expression | undefined)[]): string {
    return this.#where(this.#rows, conditions);
  }

  /** The columns of those that are there, by their number. The database says which is which, by its own collation. */
  *read(
    columns: readonly ColumnRef[],
    conditions: readonly (Expression | undefined)[],
    locks: boolean,
  ): Program<Map<number, Stored[]>> {
    const found = new Map<number, Stored[]>();
    for (let lacking = this.#rows; lacking.length > 0;) {
      const outputs = [this.pick(String, lacking), ...columns.map(({ name }) => this.column(name))];
      const { rows } = yield this.writer.finish(
        `select ${outputs.map((each, i) => `${each} as c${i}`).join(', ')} from ${this.table}` +
          `${this.#where(lacking, conditions)}${locks ? this.writer.lock(FOR_UPDATE) : ''}`,
      );
      for (const [number, ...rest] of rows) found.set(Number(number), decoded([rest], columns)[0]);
      lacking =
        rows.length > 0 && rows.length < lacking.length && this.#mayRepeat()
          ? lacking.filter((row) => !found.has(row))
          : [];
    }
    return found;
  }

  /** A stored row answers only to the first of the rows that name it. */
  #mayRepeat(): boolean {
    if (this.#match.some(({ type }) => collationOf(type))) return true;
    const spellings = this.#rows.map((row) =>
      this.#match.map(({ values }) => String(values[row])).join('\0'),
    );
    return new Set(spellings).size < spellings.length;
  }

  #where(rows: readonly number[], conditions: readonly (Expression | undefined)[]): string {
    const more = conditions.flatMap((each) => (each && each !== TRUE ? [this.writer.operand(each)] : []));
    return ` where ${[this.#among(rows), ...more].join(' and ')}`;
  }

  #among(rows: readonly number[]): string {
    return this.writer.among(
      this.#match.map(({ name }) => this.column(name)),
      this.#match.map(({ type, values }) => ({ type, values: rows.map((row) => values[row]) })),
    );
  }
}
