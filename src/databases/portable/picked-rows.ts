import { UnsupportedError } from '../../errors.js';
import { TRUE } from '../../sql/build.js';
import { collationOf } from '../../sql/collations.js';
import { verbatim } from '../../sql/definitions.js';
import { type ColumnValues, expressionOf, INCOMING_ROW, STORED_ROW } from '../../sql/row-writes.js';
import { runsOf, sizeOf } from '../../sql/sizes.js';
import type { Expression, Lock, ValueList } from '../../sql/tree.js';
import type { ColumnRef, QualifiedName, Stored } from '../../sql/types.js';
import { isConvertedOut, outgoing, parametersFor } from './conversions.js';
import { decoded, type Program, type Traits } from './programs.js';
import type { PlainWriter } from './writer.js';

/** A row is picked by a CASE, whose cost grows with the square of this. */
const MAX_PICKED_ROWS = 200;
export const MAX_PARAMETERS = 30_000;
const MAX_CHUNK_SIZE = 2 ** 21;
/** Three in UTF-8, twice that where an upsert names a value twice, and room for the SQL around it. */
const BYTES_PER_CHARACTER = 8;
export const FOR_UPDATE: Lock = { mode: 'update', whenLocked: 'wait' };

export function range(count: number): number[] {
  return Array.from({ length: count }, (_, i) => i);
}

function sizeAt(lists: readonly ValueList[], row: number): number {
  return sizeOf(lists.map(({ values }) => values[row]));
}

function maxChunkSize({ maxQueryBytes = Infinity }: Traits): number {
  return Math.min(MAX_CHUNK_SIZE, maxQueryBytes / BYTES_PER_CHARACTER);
}

/** The numbers of rows, in runs that fit a statement. */
export function chunks(
  traits: Traits,
  rows: readonly number[],
  lists: readonly ValueList[],
  maxCount = Infinity,
): number[][] {
  return runsOf(rows, (row) => sizeAt(lists, row), { maxSize: maxChunkSize(traits), maxCount });
}

/** Runs that are short enough to pick rows from. A row's match is repeated for each of its values. */
export function pickable(
  traits: Traits,
  rows: readonly number[],
  match: readonly ValueList[],
  values: readonly ValueList[] = [],
): number[][] {
  const repeats = values.length + 2;
  const mostRows = Math.floor(
    MAX_PARAMETERS / ((parametersFor(values) + 2) * (parametersFor(match) + 1)) / 2,
  );
  return runsOf(rows, (row) => sizeAt(match, row) * repeats + sizeAt(values, row), {
    maxSize: maxChunkSize(traits),
    maxCount: Math.min(MAX_PICKED_ROWS, mostRows),
  });
}

/** Gives nothing for a column that comes back as it is. */
function returnedExpression(column: ColumnRef, spell: () => string): Expression | undefined {
  const expression = expressionOf(column);
  return isConvertedOut(column) ? outgoing(expression ?? verbatim(spell()), column.type) : expression;
}

/** Columns of a row, or values that are computed from it. The writer must know what `STORED_ROW` stands for. */
export function returnedCells(writer: PlainWriter, columns: readonly ColumnRef[]): string {
  const cells = columns.map((each, i) => {
    const expression = returnedExpression(each, () => writer.identifier(each.name));
    return expression ? `${writer.operand(expression)} as sluice_${i}` : writer.identifier(each.name);
  });
  return cells.join(', ');
}

/** A writer for a statement on one table, which cannot give that an alias. */
export function writerOn({ newWriter }: Traits, table: QualifiedName, alias = STORED_ROW): PlainWriter {
  const writer = newWriter();
  writer.aliases.set(alias, (name) => `${writer.table(table)}.${writer.identifier(name)}`);
  return writer;
}

/** Some rows of a write, and the SQL that finds them in their table. */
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

  valuesOf({ values, type, expressions }: ColumnValues): string {
    const { writer } = this;
    return this.pick((row) =>
      expressions?.[row] ? `(${writer.assigned(expressions[row], type)})` : writer.value(values[row], type),
    );
  }

  where(...conditions: (Expression | undefined)[]): string {
    return this.#where(this.#rows, conditions);
  }

  /** The columns of those that are there, by their number. The database says which is which, by its own collation. */
  *read(
    columns: readonly ColumnRef[],
    conditions: readonly (Expression | undefined)[],
    lock?: Lock,
  ): Program<Map<number, Stored[]>> {
    const found = new Map<number, Stored[]>();
    for (let lacking = this.#rows; lacking.length > 0;) {
      const outputs = [this.pick(String, lacking), ...columns.map((each) => this.#cell(each))];
      const { rows } = yield this.writer.finish(
        `select ${outputs.map((each, i) => `${each} as c${i}`).join(', ')} from ${this.table}` +
          `${this.#where(lacking, conditions)}${lock ? this.writer.lock(lock) : ''}`,
      );
      for (const [number, ...rest] of rows) found.set(Number(number), decoded([rest], columns)[0]);
      if (rows.length === 0 || rows.length >= lacking.length || !this.#mayRepeat()) break;
      lacking = lacking.filter((row) => !found.has(row));
    }
    return found;
  }

  #cell(column: ColumnRef): string {
    const expression = returnedExpression(column, () => this.column(column.name));
    return expression ? this.writer.operand(expression) : this.column(column.name);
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
