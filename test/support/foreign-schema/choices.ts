// What a step picks: tables, rows, notes and spellings.
import { canBeParent, claimParent, doom } from './claims.js';
import { FEATURES } from './features.js';
import { folded } from './instances.js';
import { show } from './mismatch.js';
import type { Insert, Parent, Upsert } from './rehearsal.js';
import type { Run } from './run.js';
import type { Row } from './stage.js';
import type { Table } from './tables.js';

const asIs = (text: string) => text;
const upper = (text: string) => text.toUpperCase();
const lower = (text: string) => text.toLowerCase();
const padded = (text: string) => `${text.trimEnd()} `;
const accented = (text: string) => text.replace('e', 'é');

/** The spellings of a team's key that the database takes for the same. */
function equalSpellings(table: Table) {
  if (table.has('padded')) return [asIs, padded];
  if (table.has('citext')) return [asIs, upper, lower];
  if (!table.has('case-blind')) return [asIs];
  const more = { postgres: [accented], sqlite: [], mariadb: [accented, padded] }[table.dialect];
  return [asIs, upper, lower, ...more];
}

/** More often one that has features. */
export function anyTable(run: Run) {
  const { tables, traits } = run.stage.schema;
  const featured = traits.map(({ table }) => run.stage.table(table));
  return run.pick([...tables, ...featured, ...featured.slice(0, 1), ...featured.slice(0, 1)]);
}

/** No two are alike. Some begin with a word that a feature of the table acts on. */
export function anyNote(run: Run, table: Table) {
  const words = run.stage.schema.traits.flatMap(
    (trait) => (trait.table === table.name && FEATURES[trait.feature].word) || [],
  );
  const word = run.oneIn(3) && run.pick(words);
  return `${word || 'note'} ${++run.lastNote}`;
}

export function sameKey(run: Run, { table, key }: Row) {
  return typeof key === 'number' ? key : run.pick(equalSpellings(run.stage.table(table)))(key);
}

/** A spelling that the database may or may not take for the same. */
export function similar<T extends string | number>(run: Run, value: T) {
  return typeof value === 'number' ? value : run.pick([asIs, asIs, upper, lower, padded, accented])(value);
}

export function newRow(run: Run, table: Table, parent: Parent | undefined): Insert {
  const marker = ++run.lastMarker;
  const id = run.oneIn(4) ? marker : undefined;
  const key = table.key === 'code' ? run.pick([asIs, lower, padded])(`Key${marker}`) : id;
  const values = { key, parent, label: `Label${marker}`, note: anyNote(run, table) };
  return { kind: 'insert', table, marker, values };
}

export function storedParent(run: Run, table: Table): Parent | undefined {
  const free = table.parent ? run.rowsOf(table.parent).filter((row) => canBeParent(run, row.marker)) : [];
  const row = run.pick(free);
  return row && { marker: row.marker, key: sameKey(run, row) };
}

/** A unique value of a stored row, perhaps spelt otherwise, and the rows that it may meet. */
export function takenValue(run: Run, table: Table, on: 'key' | 'label') {
  const row = run.pick(run.rowsOf(table));
  // No unique key spans the tables of an inheritance.
  if (!row || table.has('inheritance')) return undefined;
  const value = similar(run, row[on]);
  const meets = (other: unknown) => folded(other) === folded(value);
  // An entity whose row is gone would pass for that of a new row with its key.
  const isHaunted = run.instances
    .all(table)
    .some(({ marker, key }) => !run.contents.rows.has(marker) && meets(key));
  const rivals = run.rowsOf(table).filter((other) => meets(other[on]));
  return isHaunted ? undefined : { value, rivals: rivals.map(({ marker }) => marker) };
}

/** Now and then, gives a new row a unique value that is taken. */
export function collide(run: Run, { table, values }: Insert) {
  if (!run.oneIn(table.has('conflict-ignore', 'conflict-replace') ? 3 : 12)) return;
  const on = table.hasUniqueLabel ? 'label' : 'key';
  const taken = takenValue(run, table, on);
  if (taken && doom(run, taken.rivals)) Object.assign(values, { [on]: taken.value });
}

/** For a stored row, for the row of an earlier upsert, or for a new one. */
export function newUpsert(
  run: Run,
  table: Table,
  on: 'key' | 'label',
  ignore: boolean,
  earlier: Upsert[],
): Upsert | undefined {
  const parent = storedParent(run, table);
  if (table.parent && !parent) return undefined;
  claimParent(run, parent);
  const { marker, values } = newRow(run, table, parent);
  if (table.key === 'id') values.key = on === 'key' ? marker : undefined;
  const repeated = run.oneIn(4) && run.pick(earlier.filter((each) => each.table === table));
  const taken = run.oneIn(3) ? undefined : takenValue(run, table, on);
  const isFree = (rival: number) => ['parent', undefined].includes(run.claims.get(rival));
  if (repeated && repeated.on === on && repeated.ignore === ignore && !table.has('inheritance')) {
    Object.assign(values, { [on]: similar(run, repeated.values[on]!) });
  } else if (taken?.rivals.every(isFree)) {
    Object.assign(values, { [on]: taken.value });
    for (const rival of taken.rivals) run.claims.set(rival, 'upserted');
    if (taken.rivals.length === 1 && run.oneIn(4)) values.note = run.contents.rows.get(taken.rivals[0])!.note;
  }
  return { kind: 'upsert', table, marker, values, on, ignore };
}

export function anyConflictPolicy(run: Run, table: Table) {
  const on: Upsert['on'] = table.hasUniqueLabel && !run.oneIn(3) ? 'label' : 'key';
  const ignore = run.oneIn(3) && run.sequence.situations.includes('ignored-upserts');
  const options = { on: on === 'key' ? table.key : on, ...(ignore ? { ignore } : { update: ['note'] }) };
  return { on, ignore, options };
}

/** The data for a new row, with its spelling for the log. */
export function dataOf(
  { table, marker, values }: Insert | Upsert,
  parent?: { value: unknown; name: string },
) {
  const { key, label, note } = values;
  const data: Record<string, unknown> = {
    ...(key !== undefined && { [table.key]: key }),
    marker,
    label,
    note,
  };
  if (!table.parent) return { data, text: show(data) };
  const { value, name } = parent ?? { value: values.parent!.key, name: show(values.parent!.key) };
  const text = show(data).replace(/ }$/, `, ${table.parent.name}: ${name} }`);
  return { data: { ...data, [table.parent.name]: value }, text };
}
