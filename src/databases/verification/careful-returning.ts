import { columnsAmong } from '../../sql/build.js';
import { type Result, SKIPPED, skippedRow } from '../../sql/driver.js';
import { unionOf } from '../../sql/row-writes.js';
import type { SetWrite } from '../../sql/tree.js';
import { returningDoubt } from './routes.js';
import type { Runner } from './runner.js';
import { rowFrom, rowWhere, type TableReader, type Values, valuesFrom } from './table-reader.js';

type Written = Pick<Result, 'count' | 'written'>;

/** The rows that a write to a view, or under a rule, has reached. Its statement may have no RETURNING. */
async function writeSeen(runner: Runner, reader: TableReader, node: SetWrite): Promise<Values[]> {
  const { kind, alias, key, where, behaviour } = node;
  const columns = unionOf(key, node.returning!);
  const plain = { ...node, returning: undefined };
  // A view may be one that cannot be locked.
  const options = { alias, locks: !behaviour!.isView };
  const matching = await reader.select(kind === 'deleteWhere' ? columns : key, where, options);
  if (kind === 'deleteWhere') {
    const keys = matching.map((row) => rowFrom(key, row));
    await runner.run({ ...plain, where: columnsAmong(alias, key, keys) });
    const left = await reader.find(matching, { by: key, columns: [] });
    return matching.filter((_, i) => !left[i]);
  }
  const updated: Values[] = [];
  for (const row of matching)
    if ((await runner.run({ ...plain, where: rowWhere(key, row, alias) })).count > 0) updated.push(row);
  const after = await reader.find(updated, { by: key, columns });
  if (after.includes(undefined)) throw skippedRow(SKIPPED.lost);
  return after as Values[];
}

/** Runs a set-based write that has `returning`, and gives its rows as triggers have left them. */
export async function writeReturning(runner: Runner, reader: TableReader, node: SetWrite): Promise<Written> {
  const { key } = node;
  const returning = node.returning!;
  const doubt = returningDoubt(node, node.behaviour!);
  if (doubt === 'none') return runner.run(node);
  if (doubt === 'rows') {
    const rows = await writeSeen(runner, reader, node);
    return { count: rows.length, written: rows.map((row) => rowFrom(returning, row)) };
  }
  const columns = unionOf(returning, key);
  const { count, written } = await runner.run({ ...node, returning: columns });
  const shown = written!.map((row) => valuesFrom(columns, row));
  const latest = await reader.find(shown, { by: key, columns: returning });
  return { count, written: shown.map((row, i) => rowFrom(returning, latest[i] ?? row)) };
}
