// Steps that write at once.
import { oneOf } from 'sluice-orm';
import {
  anyConflictPolicy,
  anyNote,
  anyTable,
  collide,
  dataOf,
  newRow,
  newUpsert,
  storedParent,
} from './choices.js';
import { claimParent } from './claims.js';
import { flush } from './flush.js';
import { loaded } from './instances.js';
import { requireEqual, show, sorted } from './mismatch.js';
import type { Insert, Outcome, Upsert } from './rehearsal.js';
import type { Run } from './run.js';
import type { Table } from './tables.js';
import { requireCount, requireRows } from './verdict.js';

export async function insertDirectly(run: Run) {
  await flush(run);
  const table = anyTable(run);
  const policy = run.oneIn(3) ? anyConflictPolicy(run, table) : undefined;
  const manner = run.oneIn(2) ? 'returning' : 'direct';
  const writes: (Insert | Upsert)[] = [];
  for (let left = run.pick([1, 2, 3]); left > 0; left--) {
    const parent = storedParent(run, table);
    if (table.parent && !parent) break;
    claimParent(run, parent);
    const write = policy ? newUpsert(run, table, policy.on, policy.ignore, [])! : newRow(run, table, parent);
    if (write.kind === 'insert') collide(run, write);
    writes.push(write);
  }
  if (writes.length === 0) return;

  const rows = writes.map((write) => dataOf(write));
  let insert: any = run.repository(table).insert(rows.map(({ data }) => data));
  let call = `await ${table.entity}.insert([${rows.map(({ text }) => text).join(', ')}])`;
  if (policy)
    [insert, call] = [insert.onConflict(policy.options), `${call}.onConflict(${show(policy.options)})`];
  if (manner === 'returning')
    [insert, call] = [insert.returning('marker', table.key, 'note', 'stamp'), `${call}.returning(…)`];
  run.log.push(call);
  for (const { values } of writes) {
    const parent = values.parent && run.instances.of(values.parent.marker);
    if (parent && loaded(parent.entity).children) parent.mayLackChildren = true;
  }
  await run.judge<any>(
    writes,
    manner,
    () => insert,
    (result, outcome) => {
      requireCount('insert()', result.rowCount, outcome.effects);
      if (manner === 'returning') checkReturned(run, table, result, outcome);
    },
  );
}

function checkReturned(run: Run, table: Table, returned: any[] & { rowCount: number }, { effects }: Outcome) {
  const kind = 'wrong returned rows';
  const markers = returned.map(({ marker }) => marker);
  requireRows(kind, 'returned markers', markers, returned.rowCount, effects);
  const unpadded = (key) => (table.has('padded') ? key.trimEnd() : key);
  for (const { marker, note, stamp, [table.key]: key } of returned) {
    const row = run.contents.rows.get(marker);
    const expected = row && [unpadded(row.key), row.note, row.stamp];
    if (row) requireEqual(kind, `row ${marker}`, [unpadded(key), note, stamp], expected);
  }
}

async function writeSet(run: Run, kind: 'updateAll' | 'deleteAll') {
  await flush(run);
  const table = anyTable(run);
  const visible = run.visibleRows(table);
  const childless = visible.filter(({ marker }) => run.family(marker).length === 1);
  const candidates = kind === 'deleteAll' && !run.oneIn(4) ? childless : visible;
  if (candidates.length === 0) return;
  const markers = sorted(new Set([0, 1, 2].map(() => run.pick(candidates).marker)));
  const values = kind === 'updateAll' ? { note: anyNote(run, table) } : {};
  const call = kind === 'updateAll' ? `update(${show(values)})` : 'delete()';
  run.log.push(`await ${table.entity}.where({ marker: oneOf(${show(markers)}) }).${call}`);
  const query = run.repository(table).where({ marker: oneOf(markers) });
  await run.judge(
    [{ kind, table, markers, values }],
    'direct',
    () => (kind === 'updateAll' ? query.update(values) : query.delete()),
    (count, { effects }) => requireCount(kind === 'updateAll' ? 'update()' : 'delete()', count, effects),
  );
  // To follow a cascade, the session reads its entities again, and drops those that were gone before too.
  if (kind === 'deleteAll')
    for (const { marker } of run.instances.all())
      if (!run.contents.rows.has(marker)) run.instances.forget(marker);
}

export function updateDirectly(run: Run) {
  return writeSet(run, 'updateAll');
}

export function deleteDirectly(run: Run) {
  return writeSet(run, 'deleteAll');
}
