// Steps that write behind the session's back.
import { anyNote, anyTable, newRow, storedParent } from './choices.js';
import { anyEditable, assign, pendingUpdate, removeInstance } from './queued-writes.js';
import { anyStored } from './reads.js';
import { insertSql } from './rehearsal.js';
import type { Run } from './run.js';
import { hasRekeyed } from './stage.js';
import type { Table } from './tables.js';

async function unseen(run: Run, text: string) {
  const before = run.contents;
  const refusal = await run.stage.server.owner(text).then(
    () => '',
    (error) => ` (refused: ${error.message})`,
  );
  run.log.push(`SQL: ${text}${refusal}`);
  run.contents = await run.stage.contents();
  run.instances.noteChanges(before, run.contents, new Set());
  if (hasRekeyed(before, run.contents)) run.changeSession();
}

/** Comes before any step of the session. */
export async function seed(run: Run) {
  const hasTeam = run.contents.rows.size > 0;
  const wanted = hasTeam ? anyTable(run) : run.stage.table('team');
  const table = wanted.parent && run.rowsOf(wanted.parent).length === 0 ? wanted.parent : wanted;
  const parent = storedParent(run, table);
  await unseen(run, insertSql(newRow(run, table, parent), parent?.key));
}

function changeNoteUnseen(run: Run, table: Table, marker: number, note: string) {
  return unseen(run, `update ${table.base} set note = '${note}' where marker = ${marker}`);
}

export async function changeUnseen(run: Run) {
  const table = anyTable(run);
  const row = run.pick(run.visibleRows(table));
  const note = anyNote(run, table);
  // A row that is hidden, or has another key, cannot be told from one that is gone.
  if (row && !/^(hide|move)/.test(note)) await changeNoteUnseen(run, table, row.marker, note);
}

/** Makes the edit that someone else has just made. */
export async function editRedundantly(run: Run) {
  const instance = await anyEditable(run, anyTable(run));
  if (!instance || pendingUpdate(run, instance)) return;
  await changeNoteUnseen(run, instance.table, instance.marker, `note ${++run.lastNote}`);
  const row = run.contents.rows.get(instance.marker);
  if (row && row.note !== instance.entity.note) assign(run, instance, 'note', row.note);
}

export async function deleteUnseen(run: Run) {
  if (!run.sequence.situations.includes('gone-rows')) return;
  const table = anyTable(run);
  const instance = await anyStored(run, table);
  if (!instance) return;
  const family = run.family(instance.marker).flatMap((marker) => run.contents.rows.get(marker) ?? []);
  const isContested = run.writes.some(
    ({ kind, values }) => kind !== 'delete' && (values.key || values.label),
  );
  if (isContested && family.some(({ marker }) => run.claims.has(marker))) return;
  for (const row of family.toReversed())
    await unseen(run, `delete from ${run.stage.table(row.table).base} where marker = ${row.marker}`);
  if (run.oneIn(2) && run.instances.of(instance.marker)) removeInstance(run, instance);
}
