import { allOf, columnsAmong } from '../../sql/build.js';
import { unsupported } from '../../sql/dialect.js';
import { SKIPPED, skippedRow } from '../../sql/driver.js';
import { listsOf } from '../../sql/row-writes.js';
import type { SetWrite } from '../../sql/tree.js';
import type { ColumnRef, Stored } from '../../sql/types.js';
import { FOR_UPDATE, returnedCells, writerOn } from './picked-rows.js';
import { decoded, type Program, type Traits } from './programs.js';
import { RowPrograms } from './row-programs.js';
import { type PlainWriter, VOLATILE } from './writer.js';

/** Set-based updates and deletes, in plain SQL. */
export class SetPrograms {
  readonly #traits: Traits;

  constructor(traits: Traits) {
    this.#traits = traits;
  }

  *write(node: SetWrite): Program {
    const { kind, alias, key, set, returning } = node;
    if (key.length > 0 && VOLATILE.test(this.#start(node).writer.where(node.where))) {
      // Each statement below would draw other rows.
      node = { ...node, where: columnsAmong(alias, key, yield* this.#lock(node, key)) };
    }
    if (!returning || (kind === 'updateWhere' && this.#traits.returnsUpdates))
      return yield* this.#write(node);
    const keepsKey =
      key.length > 0 && !set.some(({ column }) => key.some(({ name }) => name === column.name));
    if (kind === 'updateWhere' && !keepsKey)
      throw unsupported(
        this.#traits.name,
        'returning on an update of a primary key, or of a table without one',
      );
    const before = yield* this.#lock(node, kind === 'deleteWhere' ? [...key, ...returning] : key);
    const keys = before.map((row) => row.splice(0, key.length));
    // Asked again, the condition might find other rows than those that are locked.
    const where = key.length > 0 ? columnsAmong(alias, key, keys) : node.where;
    const result = yield* this.#write({ ...node, where, returning: undefined });
    const written = kind === 'deleteWhere' ? before : yield* this.#find(node, keys, returning);
    if (result.count !== keys.length || written.length !== keys.length) throw skippedRow(SKIPPED.lost);
    return { ...result, written };
  }

  *#write(node: SetWrite): Program {
    const { kind, set, where, key, report, returning, behaviour } = node;
    const { writer, name } = this.#start(node);
    const keys = report ? yield* this.#lock({ ...node, where: allOf([where, report.only]) }, key) : [];
    const assignments = set.map((each) => writer.assignment(each)).join(', ');
    const isolation = /\bselect\b/i.test(assignments) ? (this.#traits.computesFirst ?? '') : '';
    // A row that a cascade takes first is not counted by the delete.
    let matching = 0;
    if (kind === 'deleteWhere' && behaviour?.reactions.delete !== 'instead') {
      const lock = writer.lock(FOR_UPDATE);
      const { rows } = yield writer.finish(`select count(*) from ${name}${writer.where(where)}${lock}`);
      matching = Number(rows[0][0]);
    }
    const counter = behaviour?.isView ? (this.#traits.viewCounter ?? '') : '';
    const result = yield writer.finish(
      (kind === 'updateWhere' ? `update ${name} set ${assignments}${isolation}` : `delete from ${name}`) +
        writer.where(where) +
        (returning ? ` returning ${returnedCells(writer, returning)}` : counter),
    );
    const count = Math.max(result.count, matching);
    const written = returning && decoded(result.rows, returning);
    // A row may have left its view.
    const rows = kind === 'deleteWhere' || !report ? keys : yield* this.#find(node, keys, report.columns);
    return { rows, count, written };
  }

  #start({ table, alias }: SetWrite): { writer: PlainWriter; name: string } {
    const writer = writerOn(this.#traits, table, alias);
    return { writer, name: writer.table(table) };
  }

  /** Locks and reads the rows that match. */
  *#lock(node: SetWrite, columns: readonly ColumnRef[]): Program<Stored[][]> {
    const { writer, name } = this.#start(node);
    const { rows } = yield writer.finish(
      `select ${returnedCells(writer, columns)} from ${name}${writer.where(node.where)}${writer.lock(FOR_UPDATE)}`,
    );
    return decoded(rows, columns);
  }

  *#find({ table, key }: SetWrite, keys: Stored[][], columns: readonly ColumnRef[]): Program<Stored[][]> {
    const find = { kind: 'findRows', table, count: keys.length, match: listsOf(key, keys), columns } as const;
    const { rows } = yield* new RowPrograms(this.#traits).find(find);
    return rows.map((row) => row.slice(1));
  }
}
