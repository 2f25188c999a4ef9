import { allOf } from '../../sql/build.js';
import type { Result } from '../../sql/driver.js';
import { readableOf } from '../../sql/table-behaviour.js';
import type { SetWrite } from '../../sql/tree.js';
import { writeReturning } from './careful-returning.js';
import { isCountWrong } from './routes.js';
import type { Runner } from './runner.js';
import { agree, rowFrom, rowWhere, TableReader, type Values } from './table-reader.js';

/** A set-based write whose count or whose report the statement itself cannot give. */
export async function writeSetCarefully(runner: Runner, node: SetWrite): Promise<Result> {
  const { kind, table, alias, key, where, report } = node;
  const behaviour = node.behaviour!;
  const reader = new TableReader(runner, table, behaviour);
  const columns = readableOf(behaviour, report?.ofKept ?? report?.columns ?? key);
  const reported = report ? await reader.select(columns, allOf([where, report.only]), { alias }) : [];
  const matching =
    !node.returning && isCountWrong(node, behaviour) ? await reader.select(key, where, { alias }) : undefined;
  // One row at a time, an update is seen to change nothing.
  const conditions =
    matching && kind === 'updateWhere' ? matching.map((row) => rowWhere(key, row, alias)) : [where];
  const returned = node.returning && (await writeReturning(runner, reader, { ...node, report: undefined }));
  const written = returned?.written;
  let count = returned?.count ?? 0;
  for (const condition of returned ? [] : conditions)
    count += (await runner.run({ ...node, where: condition, report: undefined })).count;
  const after = await reader.find(reported, { by: key, columns });
  // Where some rows were skipped, one that has not changed may be among them.
  const changed = after
    .filter((row, i): row is Values => row !== undefined && !agree(columns, row, reported[i]))
    .map((row) => rowFrom(columns, row));
  const gone = reported.filter((_, i) => !after[i]).map((row) => rowFrom(key, row));
  if (kind === 'updateWhere') return { rows: changed, count, vanished: gone, returned: columns, written };
  const left = matching && (await reader.find(matching, { by: key, columns: [] }));
  return {
    rows: gone,
    count: left ? left.filter((row) => !row).length : count,
    kept: { columns, rows: changed },
    written,
  };
}
