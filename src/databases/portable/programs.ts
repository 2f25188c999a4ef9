import { UnsupportedError } from '../../errors.js';
import { allOf, TRUE } from '../../sql/build.js';
import { unsupported } from '../../sql/dialect.js';
import { DriverFailure, type Result } from '../../sql/driver.js';
import {
  type ColumnValues,
  type DeleteRows,
  INCOMING_ROW,
  type InsertRows,
  type LockRows,
  type ReadRows,
  STORED_ROW,
  type UpdateRows,
} from '../../sql/row-writes.js';
import type { Expression, Lock, SetWrite, ValueList } from '../../sql/tree.js';
import type { ColumnRef, QualifiedName, Stored } from '../../sql/types.js';
import { fromNative, type Native } from './values.js';
import type { NativeQuery, PlainWriter } from './writer.js';

export interface NativeResult {
  readonly rows: Native[][];
  /** The rows that a write matched. */
  readonly count: number;
  /** For an insert: the identity value of its first row, and the step to the next. */
  readonly numbering?: { readonly first: bigint; readonly step: bigint } | undefined;
  readonly columns?: readonly ColumnRef[] | undefined;
}

/** What takes several queries on such a database. It yields each, and gets its result, or its failure thrown in. */
export type Program<T = Result> = Generator<NativeQuery, T, NativeResult>;

export interface Traits {
  readonly name: string;
  readonly newWriter: () => PlainWriter;
  readonly hasReturning: boolean;
  /** What stands in an insert for a row that gives no value at all. */
  readonly defaultRow: (writer: PlainWriter, key: readonly ColumnRef[]) => string;
}

/** A row is picked by a CASE, whose cost grows with the square of this. */
const MAX_PICKED_ROWS = 200;
const MAX_PARAMETERS = 30_000;
const MAX_CHUNK_BYTES = 2 ** 21;
const FOR_UPDATE: Lock = { mode: 'update', whenLocked: 'wait' };

export function decoded(rows: readonly Native[][], columns: readonly Pick<ColumnRef, 'type'>[]): Stored[][] {
  return rows.map((row) => columns.map(({ type }, i) => fromNative(row[i], type)));
}

function range(count: number): number[] {
  return Array.from({ length: count }, (_, i) => i);
}

/** The numbers of rows, in runs that fit a statement. */
function chunks(rows: readonly number[], lists: readonly ValueList[], maxRows: number): number[][] {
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

function missed(row: number): DriverFailure {
  return new DriverFailure({ kind: 'missedRow', message: 'a row is missing', row });
}

function isUniqueFailure(error: unknown): boolean {
  return error instanceof DriverFailure && error.details.kind === 'unique';
}

/** Some rows of a batch, and the SQL that finds them in their table. */
class Picked {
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
  pick(spell: (row: number) => string): string {
    if (this.#rows.length === 1) return spell(this.#rows[0]);
    return `(case ${this.#rows.map((row) => `when ${this.#among([row])} then ${spell(row)}`).join(' ')} end)`;
  }

  valuesOf({ values, type }: ValueList): string {
    return this.pick((row) => this.writer.value(values[row], type));
  }

  where(...conditions: (Expression | undefined)[]): string {
    return ` where ${[this.#among(this.#rows), ...conditions.flatMap((each) => (each && each !== TRUE ? [this.writer.operand(each)] : []))].join(' and ')}`;
  }

  /** The columns of those that are there, by their number. The database says which is which, by its own collation. */
  *read(
    columns: readonly ColumnRef[],
    conditions: readonly (Expression | undefined)[],
    locks: boolean,
  ): Program<Map<number, Stored[]>> {
    const outputs = [this.pick(String), ...columns.map(({ name }) => this.column(name))].map(
      (each, i) => `${each} as c${i}`,
    );
    const { rows } = yield this.writer.finish(
      `select ${outputs.join(', ')} from ${this.table}${this.where(...conditions)}${locks ? this.writer.lock(FOR_UPDATE) : ''}`,
    );
    return new Map(rows.map(([number, ...rest]) => [Number(number), decoded([rest], columns)[0]]));
  }

  #among(rows: readonly number[]): string {
    return this.writer.among(
      this.#match.map(({ name }) => this.column(name)),
      this.#match.map(({ type, values }) => ({ type, values: rows.map((row) => values[row]) })),
    );
  }
}

/** The row statements of a flush, in plain SQL. */
export class RowPrograms {
  readonly #traits: Traits;

  constructor(traits: Traits) {
    this.#traits = traits;
  }

  *read({ table, count, match, where, columns }: ReadRows): Program {
    const rows: Stored[][] = [];
    for (const chunk of this.#chunks(range(count), match, []))
      rows.push(...(yield* this.#require(table, match, chunk, where, columns, false)));
    return { rows, count };
  }

  *lock({ table, key, matches, where }: LockRows): Program {
    const writer = this.#traits.newWriter();
    const name = writer.table(table);
    writer.aliases.set(STORED_ROW, (column) => `${name}.${writer.identifier(column)}`);
    if (writer.lock(FOR_UPDATE) === '') return { rows: [], count: 0 };
    // Rows are locked as an index finds them, whatever the ORDER BY. So they are looked up first, and locked by their key.
    const found = matches.map((match) =>
      writer.among(
        match.map((each) => writer.identifier(each.name)),
        match,
      ),
    );
    const { rows } = yield writer.finish(
      `select ${writer.names(key)} from ${name} where (${found.join(' or ')}) and ${writer.operand(where)} order by ${writer.names(key)}`,
    );
    const keys = decoded(rows, key);
    const lists = key.map((column, i) => ({ ...column, values: keys.map((row) => row[i]) }));
    for (const chunk of this.#chunks(range(keys.length), lists, [])) {
      const picked = new Picked(this.#traits, table, lists, chunk);
      yield picked.writer.finish(`select 1 from ${name}${picked.where()}${writer.lock(FOR_UPDATE)}`);
    }
    return { rows: [], count: 0 };
  }

  *update({ table, count, match, keyLength, where, set, increment, returning }: UpdateRows): Program {
    const rows: Stored[][] = [];
    const key = match.slice(0, keyLength);
    for (const chunk of this.#chunks(range(count), match, set)) {
      // Afterwards it could not be told which row was missed. Checked and locked, the rows are known by their key.
      if (chunk.length > 1) yield* this.#require(table, match, chunk, where, [], true);
      const picked = new Picked(this.#traits, table, chunk.length > 1 ? key : match, chunk);
      const assignments = set.map(
        (list) => `${picked.writer.identifier(list.name)} = ${picked.valuesOf(list)}`,
      );
      if (increment)
        assignments.push(
          `${picked.writer.identifier(increment.name)} = ${picked.column(increment.name)} + 1`,
        );
      const written = yield picked.writer.finish(
        `update ${picked.table} set ${assignments.join(', ')}${picked.where(chunk.length > 1 ? undefined : where)}`,
      );
      if (written.count < chunk.length) throw missed(chunk[0]);
      if (returning.length > 0)
        rows.push(...(yield* this.#require(table, key, chunk, undefined, returning, false)));
    }
    return { rows, count };
  }

  *delete({ table, count, match, where, mustMatch }: DeleteRows): Program {
    const all = this.#chunks(range(count), match, []);
    // All first, since deleting some may cascade to others.
    for (const chunk of mustMatch ? all : []) yield* this.#require(table, match, chunk, where, [], true);
    let deleted = 0;
    for (const chunk of all) {
      const picked = new Picked(this.#traits, table, match, chunk);
      deleted += (yield picked.writer.finish(`delete from ${picked.table}${picked.where()}`)).count;
    }
    return { rows: [], count: deleted };
  }

  *insert(node: InsertRows): Program {
    const { conflict, count, tellsInserted } = node;
    const written = new Map<number, Stored[]>();
    const note = (found: Map<number, Stored[]>, isNew: boolean): void =>
      found.forEach((row, number) => written.set(number, tellsInserted ? [...row, isNew] : row));
    const on =
      conflict?.on.flatMap(({ name }) => node.columns.find((list) => list.name === name) ?? []) ?? [];
    if (!conflict || on.length < conflict.on.length) note(yield* this.#insertAll(node, range(count)), true);
    else if (on.length === 0) note(yield* this.#insertWhereFree(node), true);
    else
      for (const chunk of this.#chunks(range(count), on, node.columns))
        yield* this.#upsert(node, on, chunk, note);
    const hasOutput = tellsInserted || node.returning.length > 0;
    return {
      rows: hasOutput ? [...written].sort(([a], [b]) => a - b).map(([, row]) => row) : [],
      count: written.size,
    };
  }

  #chunks(rows: readonly number[], match: readonly ValueList[], values: readonly ValueList[]): number[][] {
    const perRow = (values.length + 2) * (match.length + 1);
    return chunks(
      rows,
      [...match, ...values],
      Math.max(1, Math.min(MAX_PICKED_ROWS, Math.floor(MAX_PARAMETERS / perRow / 2))),
    );
  }

  *#require(
    table: QualifiedName,
    match: readonly ColumnValues[],
    chunk: readonly number[],
    where: Expression | undefined,
    columns: readonly ColumnRef[],
    locks: boolean,
  ): Program<Stored[][]> {
    const found = yield* new Picked(this.#traits, table, match, chunk).read(columns, [where], locks);
    const lacking = chunk.find((row) => !found.has(row));
    if (lacking !== undefined) throw missed(lacking);
    return chunk.map((row) => found.get(row)!);
  }

  /** Only a row that the conflict's own key finds is updated. Any other unique key fails the insert. */
  *#upsert(
    node: InsertRows,
    on: readonly ColumnValues[],
    chunk: readonly number[],
    note: (found: Map<number, Stored[]>, isNew: boolean) => void,
  ): Program<void> {
    const { onWhere, set, where } = node.conflict!;
    const pick = (rows: readonly number[]): Picked =>
      new Picked(this.#traits, node.table, on, rows, node.columns);
    let existing = yield* pick(chunk).read([], [onWhere], true);
    for (;;) {
      try {
        note(
          yield* this.#insertAll(
            node,
            chunk.filter((row) => !existing.has(row)),
          ),
          true,
        );
        break;
      } catch (error) {
        if (!isUniqueFailure(error)) throw error;
        // Someone else may have inserted one of the keys meanwhile.
        const known = existing.size;
        existing = yield* pick(chunk).read([], [onWhere], true);
        if (existing.size <= known) throw error;
      }
    }
    if (set.length === 0 || existing.size === 0) return;
    const due = [
      ...(where ? yield* pick([...existing.keys()]).read([], [onWhere, where], false) : existing).keys(),
    ];
    if (due.length === 0) return;
    const picked = pick(due);
    const before = node.returning.length > 0 ? yield* pick(due).read(node.key, [onWhere], false) : undefined;
    const assignments = set.map(
      ({ column, value }) => `${picked.writer.identifier(column.name)} = ${picked.writer.expression(value)}`,
    );
    yield picked.writer.finish(
      `update ${picked.table} set ${assignments.join(', ')}${picked.where(onWhere)}`,
    );
    if (!before) return note(new Map(due.map((row) => [row, []])), false);
    const key =
      node.key.length > 0
        ? node.key.map((column, i) => ({
            ...column,
            values: range(node.count).map((row) => before.get(row)?.[i] ?? null),
          }))
        : on;
    note(yield* new Picked(this.#traits, node.table, key, due).read(node.returning, [], false), false);
  }

  *#insertWhereFree(node: InsertRows): Program<Map<number, Stored[]>> {
    const written = new Map<number, Stored[]>();
    const waiting = this.#chunks(range(node.count), [], node.columns).reverse();
    for (let rows; (rows = waiting.pop());) {
      try {
        (yield* this.#insertAll(node, rows)).forEach((row, number) => written.set(number, row));
      } catch (error) {
        if (!isUniqueFailure(error)) throw error;
        if (rows.length > 1) waiting.push(...rows.toReversed().map((row) => [row]));
      }
    }
    return written;
  }

  *#insertAll(
    { table, columns, returning, key }: InsertRows,
    rows: readonly number[],
  ): Program<Map<number, Stored[]>> {
    const { newWriter, hasReturning, defaultRow } = this.#traits;
    const written = new Map<number, Stored[]>();
    for (const chunk of chunks(
      rows,
      columns,
      Math.min(1000, Math.floor(MAX_PARAMETERS / columns.length), columns.length > 0 ? Infinity : 1),
    )) {
      const writer = newWriter();
      const values = chunk.map(
        (row) => `(${columns.map((list) => writer.value(list.values[row], list.type)).join(', ')})`,
      );
      const asks = hasReturning && returning.length > 0;
      const result = yield writer.finish(
        `insert into ${writer.table(table)} ${columns.length > 0 ? `(${writer.names(columns)}) values ${values.join(', ')}` : defaultRow(writer, key)}${asks ? ` returning ${writer.names(returning)}` : ''}`,
      );
      const back = asks
        ? decoded(result.rows, returning)
        : returning.length > 0
          ? yield* this.#readBack(table, key, columns, chunk, result, returning)
          : [];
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
    const match = key.flatMap((column): ColumnValues[] => {
      const given = sent.find(({ name }) => name === column.name);
      if (!given && !(column.identity && numbering)) return [];
      return [
        {
          name: column.name,
          type: column.type,
          values: chunk.map((row, i) =>
            given
              ? given.values[row]
              : fromNative(numbering!.first + numbering!.step * BigInt(i), column.type),
          ),
        },
      ];
    });
    if (match.length === 0 || match.length < key.length)
      throw unsupported(this.#traits.name, 'giving back columns of rows whose key it is not told');
    const known = returning.map(({ name }) => match.find((list) => list.name === name));
    if (known.every(Boolean)) return chunk.map((_, i) => known.map((list) => list!.values[i]));
    return (yield* this.read({ kind: 'readRows', table, count: chunk.length, match, columns: returning }))
      .rows;
  }

  *writeWhere({ kind, table, alias, set, where, report }: SetWrite): Program {
    const writer = this.#traits.newWriter();
    const name = writer.table(table);
    writer.aliases.set(alias, (column) => `${name}.${writer.identifier(column)}`);
    const keys = report
      ? decoded(
          (yield writer.finish(
            `select ${writer.names(report.key)} from ${name}${writer.where(allOf([where, report.only]))}${writer.lock(FOR_UPDATE)}`,
          )).rows,
          report.key,
        )
      : [];
    const assignments = set.map(
      ({ column, value }) => `${writer.identifier(column.name)} = ${writer.expression(value)}`,
    );
    const { count } = yield writer.finish(
      (kind === 'updateWhere' ? `update ${name} set ${assignments.join(', ')}` : `delete from ${name}`) +
        writer.where(where),
    );
    if (kind === 'deleteWhere' || keys.length === 0) return { rows: keys, count };
    const match = report!.key.map((column, i) => ({
      name: column.name,
      type: column.type,
      values: keys.map((row) => row[i]),
    }));
    return {
      rows: (yield* this.read({
        kind: 'readRows',
        table,
        count: keys.length,
        match,
        columns: report!.columns,
      })).rows,
      count,
    };
  }
}
