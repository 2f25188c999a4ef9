// Steps that load entities.
import { anyTable, sameKey, similar } from './choices.js';
import { folded, type Instance, loaded, nameOf } from './instances.js';
import { Mismatch, requireEqual, show, sorted } from './mismatch.js';
import { isHidden } from './rehearsal.js';
import type { Run } from './run.js';
import { literal, type Table } from './tables.js';

async function markersWithKey(run: Run, table: Table, key: string | number) {
  const { rows } = await run.stage.server.owner(
    `select marker from ${table.base} where ${table.key} = ${literal(key)}`,
  );
  return rows
    .map(({ marker }) => marker)
    .filter((marker) => !isHidden(table, run.contents.rows.get(marker)!));
}

function takeResult(run: Run, table: Table, call: string, entities: object[], expected: number[]) {
  const markers = entities.map((entity) => loaded(entity).marker);
  requireEqual('a wrong result', `the markers of ${call}`, sorted(markers), sorted(expected));
  entities.forEach((entity, at) => run.instances.bind(table, markers[at], entity, `the result of ${call}`));
  run.checkInstances();
}

/** Whether the session may answer for this key from what it has queued or still believes. */
function isUnsettled(run: Run, table: Table, key: string | number) {
  const meets = (other: unknown) => folded(other) === folded(key);
  const rows = run.rowsOf(table).filter((row) => meets(row.key));
  return (
    rows.some(({ marker }) => run.claims.get(marker) === 'doomed') ||
    run.instances.all(table).some((each) => meets(each.key) && !run.contents.rows.has(each.marker))
  );
}

/** Calls in one tick share a statement. */
async function getAll(run: Run, table: Table, keys: (string | number)[]) {
  const calls = keys.map((key) => `${table.entity}.get(${show(key)})`);
  run.log.push(calls.length === 1 ? `await ${calls[0]}` : `await Promise.all([${calls.join(', ')}])`);
  const found = await Promise.all(keys.map((key) => run.repository(table).get(key)));
  for (const [at, key] of keys.entries())
    takeResult(run, table, calls[at], found[at] ? [found[at]] : [], await markersWithKey(run, table, key));
}

export async function get(run: Run) {
  const table = anyTable(run);
  const rows = Array.from({ length: run.pick([1, 1, 2, 3]) }, () => run.pick(run.rowsOf(table)));
  const keys = rows.flatMap((row) => (row ? similar(run, row.key) : []));
  const settled = keys.filter((key) => !isUnsettled(run, table, key));
  if (settled.length > 0) await getAll(run, table, settled);
}

export async function find(run: Run) {
  const table = anyTable(run);
  const row = run.pick(run.rowsOf(table));
  if (!row) return;
  const key = similar(run, row.key);
  const call = `${table.entity}.find(${show({ [table.key]: key })})`;
  run.log.push(`await ${call}`);
  const found = await run.repository(table).find({ [table.key]: key });
  takeResult(run, table, call, found, await markersWithKey(run, table, key));
}

function anyPath(run: Run, table: Table) {
  const { parent, child } = table;
  const paths = [
    child && 'children',
    child?.child && 'children.children',
    parent?.name,
    parent && `${parent.name}.children`,
  ];
  return run.pick(paths.filter((path) => path !== undefined));
}

function requireLoaded(run: Run, entity: object, path: string) {
  const [property, ...rest] = path.split('.');
  const value = loaded(entity)[property];
  const reached: object[] = [value ?? []].flat();
  if (!value || reached.some((each) => loaded(each).marker === undefined))
    throw new Mismatch('a relation left unloaded', `${property} of row ${run.instances.markerOf(entity)}`);
  if (rest.length > 0) for (const each of reached) requireLoaded(run, each, rest.join('.'));
}

export async function include(run: Run) {
  const table = anyTable(run);
  const path = anyPath(run, table);
  if (!path) return;
  const call = `${table.entity}.query().include('${path}').all()`;
  run.log.push(`await ${call}`);
  const found = await run.repository(table).query().include(path).all();
  const expected = run.visibleRows(table).map(({ marker }) => marker);
  takeResult(run, table, call, found, expected);
  if (run.writes.length === 0) for (const entity of found) requireLoaded(run, entity, path);
}

export async function load(run: Run) {
  const table = anyTable(run);
  const path = anyPath(run, table);
  const instance = path && (await anyStored(run, table));
  if (!instance || !run.contents.rows.has(instance.marker)) return;
  run.log.push(`await session.load(${nameOf(instance)}, '${path}')`);
  await run.session.load(instance.entity, path as never);
  if (run.writes.length === 0) requireLoaded(run, instance.entity, path);
}

/** A loaded entity. It is read if need be, and its row may be gone. */
export async function anyStored(run: Run, table: Table): Promise<Instance | undefined> {
  const gone = run.instances.all(table).filter(({ marker, key }) => key && !run.contents.rows.has(marker));
  const choice = run.pick([...run.visibleRows(table), ...gone]);
  if (!choice || run.claims.get(choice.marker) === 'doomed') return undefined;
  const isLoaded = () => loaded(run.instances.of(choice.marker)?.entity).marker !== undefined;
  const row = run.contents.rows.get(choice.marker);
  if (row && !isLoaded() && !isUnsettled(run, table, row.key)) await getAll(run, table, [sameKey(run, row)]);
  return isLoaded() ? run.instances.of(choice.marker) : undefined;
}
