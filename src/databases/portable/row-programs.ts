import { missedRow, SKIPPED, skippedRow } from '../../sql/driver.js';
import {
  type ColumnValues,
  type DeleteRows,
  type FindRows,
  listsOf,
  type LockRows,
  pickRows,
  type ReadRows,
  type RequireNone,
  STORED_ROW,
  type UpdateRows,
} from '../../sql/row-writes.js';
import type { Expression, Lock } from '../../sql/tree.js';
import type { ColumnRef, QualifiedName, Stored } from '../../sql/types.js';
import { rowsMet } from './index-targets.js';
import { chunks, FOR_UPDATE, pickable, Picked, range } from './picked-rows.js';
import { decoded, type Program, type Traits } from './programs.js';

/** The database's order, for numbers and for texts in a binary collation. */
function compareKeys(a: readonly Stored[], b: readonly Stored[]): number {
  const at = a.findIndex((part, i) => part !== b[i]);
  if (at < 0) return 0;
  return a[at]! < b[at]! ? -1 : 1;
}

/** Reads, locks, updates and deletes of rows, in plain SQL. */
export class RowPrograms {
  readonly #traits: Traits;

  constructor(traits: Traits) {
    this.#traits = traits;
  }

  *read({ table, count, match, where, columns }: ReadRows): Program {
    const rows: Stored[][] = [];
    for (const chunk of pickable(this.#traits, range(count), match))
      rows.push(...(yield* this.#require(table, match, chunk, where, columns)));
    return { rows, count };
  }

  *requireNone({ select }: RequireNone): Program {
    const writer = this.#traits.newWriter();
    // Only a read that locks looks past the transaction's snapshot.
    const { rows } = yield writer.finish(
      writer.select({ ...select, limit: 1, lock: { mode: 'share', whenLocked: 'wait' } }),
    );
    if (rows.length > 0) throw missedRow(0);
    return { rows: [], count: 0 };
  }

  *find(node: FindRows): Program {
    const { table, count, match, where, columns, locks, expectsNone, index } = node;
    const lock = locks ? FOR_UPDATE : undefined;
    const rows: Stored[][] = [];
    if (index) {
      for (const position of range(count))
        for (const row of yield* rowsMet(this.#traits, node, index, position)) rows.push([position, ...row]);
      return { rows, count: rows.length };
    }
    for (const chunk of pickable(this.#traits, range(count), match)) {
      const found = yield* new Picked(this.#traits, table, match, chunk).read(columns, [where], lock);
      for (const [position, row] of found) rows.push([position, ...row]);
    }
    if (expectsNone && rows.length > 0) throw skippedRow(SKIPPED.delete, rows[0][0] as number);
    return { rows, count: rows.length };
  }

  *lock(node: LockRows): Program {
    const { table, key } = node;
    const lock = this.#traits.newWriter().lock(FOR_UPDATE);
    if (lock === '') return { rows: [], count: 0 };
    // Rows are locked as an index finds them, whatever the ORDER BY. So they are looked up first, and locked by their key.
    const keys = yield* this.#keysInOrder(node);
    const lists = listsOf(key, keys);
    for (const chunk of pickable(this.#traits, range(keys.length), lists)) {
      const picked = new Picked(this.#traits, table, lists, chunk);
      yield picked.writer.finish(`select 1 from ${picked.table}${picked.where()}${lock}`);
    }
    return { rows: [], count: 0 };
  }

  *#keysInOrder(node: LockRows): Program<Stored[][]> {
    const parts = node.matches.flatMap((match) =>
      chunks(this.#traits, range(match[0].values.length), match).map((chunk) => pickRows(match, chunk)),
    );
    if (parts.length === node.matches.length) return yield* this.#keysOf(node);
    const found: Stored[][][] = [];
    for (const part of parts) found.push(yield* this.#keysOf({ ...node, matches: [part] }));
    return found.flat().sort(compareKeys);
  }

  *#keysOf({ table, key, matches, where }: LockRows): Program<Stored[][]> {
    const writer = this.#traits.newWriter();
    const name = writer.table(table);
    writer.aliases.set(STORED_ROW, (column) => `${name}.${writer.identifier(column)}`);
    const found = matches.map((match) =>
      writer.among(
        match.map((each) => writer.identifier(each.name)),
        match,
      ),
    );
    const { rows } = yield writer.finish(
      `select ${writer.names(key)} from ${name} where (${found.join(' or ')}) and ${writer.operand(where)} order by ${writer.names(key)}`,
    );
    return decoded(rows, key);
  }

  *update(node: UpdateRows): Program {
    const { table, count, match, keyLength, where, set, increment, returning, behaviour } = node;
    const rows: Stored[][] = [];
    const key = match.slice(0, keyLength);
    for (const chunk of pickable(this.#traits, range(count), match, set)) {
      // Afterwards it could not be told which row was missed. Checked and locked, the rows are known by their key.
      if (chunk.length > 1) yield* this.#require(table, match, chunk, where, [], FOR_UPDATE);
      const picked = new Picked(this.#traits, table, chunk.length > 1 ? key : match, chunk);
      const { writer } = picked;
      const assignments = set.map((list) => `${writer.identifier(list.name)} = ${picked.valuesOf(list)}`);
      if (increment)
        assignments.push(`${writer.identifier(increment.name)} = ${picked.column(increment.name)} + 1`);
      const written = yield writer.finish(
        `update ${picked.table} set ${assignments.join(', ')}${picked.where(chunk.length > 1 ? undefined : where)}`,
      );
      if (written.count < chunk.length) throw missedRow(chunk[0]);
      // Also to see that no trigger has changed a key.
      if (returning.length > 0 || (behaviour && behaviour.reactions.update !== 'none'))
        rows.push(...(yield* this.#require(table, key, chunk, undefined, returning)));
    }
    return { rows, count };
  }

  *delete(node: DeleteRows): Program {
    const { table, count, match, where, mustMatch, behaviour } = node;
    const all = pickable(this.#traits, range(count), match);
    const tellsGone = behaviour !== undefined && node.tellsGone !== undefined && !mustMatch;
    // All are read first, since deleting some may cascade to others.
    if (mustMatch) for (const chunk of all) yield* this.#require(table, match, chunk, where, [], FOR_UPDATE);
    const present =
      tellsGone && count > 1
        ? yield* this.find({ ...node, kind: 'findRows', columns: [], locks: true })
        : undefined;
    let deleted = 0;
    for (const chunk of all) {
      const picked = new Picked(this.#traits, table, match, chunk);
      deleted += (yield picked.writer.finish(`delete from ${picked.table}${picked.where()}`)).count;
    }
    if (!tellsGone) return { rows: [], count: node.tellsGone ? count : deleted };
    const positions = new Set(present?.rows.map(([position]) => position) ?? range(deleted));
    const outcomes = range(count).map((position) => (positions.has(position) ? 'deleted' : 'untouched'));
    return { rows: [], count: positions.size, outcomes };
  }

  *#require(
    table: QualifiedName,
    match: readonly ColumnValues[],
    chunk: readonly number[],
    where: Expression | undefined,
    columns: readonly ColumnRef[],
    lock?: Lock,
  ): Program<Stored[][]> {
    const found = yield* new Picked(this.#traits, table, match, chunk).read(columns, [where], lock);
    const lacking = chunk.find((row) => !found.has(row));
    if (lacking !== undefined) throw missedRow(lacking);
    return chunk.map((row) => found.get(row)!);
  }
}
