// Steps that queue writes for the next flush.
import {
  anyConflictPolicy,
  anyNote,
  anyTable,
  collide,
  dataOf,
  newRow,
  newUpsert,
  storedParent,
  takenValue,
} from './choices.js';
import { claimParent, doom } from './claims.js';
import { type Instance, nameOf } from './instances.js';
import { show } from './mismatch.js';
import { anyStored } from './reads.js';
import type { Insert, Update, Values } from './rehearsal.js';
import type { Run } from './run.js';
import type { Table } from './tables.js';

/** A flush with n upserts is rehearsed in up to 2^n ways. */
const MOST_UPSERTS = 3;

function queueInsert(run: Run, write: Insert, parent?: { value: unknown; name: string }) {
  const { table, marker } = write;
  const { data, text } = dataOf(write, parent);
  run.log.push(`${nameOf(write)} = ${table.entity}.create(${text})`);
  const entity = run.repository(table).create(data);
  run.instances.bind(table, marker, entity, 'a new entity');
  claimParent(run, write.values.parent);
  run.writes.push(write);
  addChildren(run, table, marker, { value: entity, name: nameOf(write) });
}

function addChildren(run: Run, { child }: Table, marker: number, parent: { value: unknown; name: string }) {
  const count = child ? run.pick([0, 0, 0, 1, 2]) : 0;
  for (let i = 0; i < count; i++) queueInsert(run, newRow(run, child!, { marker }), parent);
}

export async function create(run: Run) {
  const table = anyTable(run);
  for (let left = run.pick([1, 1, 2, 3]); left > 0; left--) {
    const held = table.parent && run.oneIn(2) ? await anyStored(run, table.parent) : undefined;
    const parent = held ? { marker: held.marker, key: held.key } : storedParent(run, table);
    if (table.parent && !parent) return;
    claimParent(run, parent);
    const write = newRow(run, table, parent);
    collide(run, write);
    queueInsert(run, write, held && { value: held.entity, name: nameOf(held) });
  }
}

export async function anyEditable(run: Run, table: Table) {
  const instance = await anyStored(run, table);
  return instance && run.claims.get(instance.marker) !== 'upserted' ? instance : undefined;
}

export function pendingUpdate(run: Run, { marker }: Instance) {
  return run.writes.find((write): write is Update => write.kind === 'update' && write.marker === marker);
}

function queueUpdate(run: Run, instance: Instance, values: Values) {
  const { table, marker, key } = instance;
  const earlier = pendingUpdate(run, instance);
  if (earlier) Object.assign(earlier.values, values);
  else run.writes.push({ kind: 'update', table, marker, key: key!, values });
  run.claims.set(marker, 'edited');
}

export function assign(run: Run, instance: Instance, property: 'label' | 'note', value: string) {
  run.log.push(`${nameOf(instance)}.${property} = ${show(value)}`);
  instance.entity[property] = value;
  instance.outdated.delete(property);
  queueUpdate(run, instance, { [property]: value });
}

export async function edit(run: Run) {
  const table = anyTable(run);
  for (let left = run.pick([1, 1, 2, 3]); left > 0; left--) {
    const instance = await anyEditable(run, table);
    if (instance) assign(run, instance, 'note', anyNote(run, table));
  }
}

export async function relabel(run: Run) {
  const table = run.stage.table('ticket');
  const instance = await anyEditable(run, table);
  if (!instance || pendingUpdate(run, instance)) return;
  const taken = run.oneIn(2) ? takenValue(run, table, 'label') : undefined;
  const collides = taken && !taken.rivals.includes(instance.marker) && doom(run, taken.rivals);
  assign(run, instance, 'label', collides ? `${taken.value}` : `Other${++run.lastNote}`);
}

export async function move(run: Run) {
  const table = anyTable(run);
  const parent = table.parent && (await anyStored(run, table.parent));
  const instance = parent && (await anyEditable(run, table));
  if (!instance || pendingUpdate(run, instance) || instance.entity[parent.table.name] === parent.entity)
    return;
  run.log.push(`${nameOf(instance)}.${parent.table.name} = ${nameOf(parent)}`);
  // The old parent stays too, since the child is its own until the flush.
  claimParent(run, { marker: run.instances.markerOf(instance.entity[parent.table.name]) });
  claimParent(run, parent);
  instance.entity[parent.table.name] = parent.entity;
  queueUpdate(run, instance, { parent: { marker: parent.marker, key: parent.key } });
}

export function removeInstance(run: Run, instance: Instance) {
  const { table, marker, key, entity } = instance;
  // `cascadeRemove` goes by a collection that is loaded, however old that is.
  const isOutdated = run.family(marker).some((each) => run.instances.of(each)?.mayLackChildren);
  if (isOutdated || !doom(run, [marker])) return;
  run.log.push(`session.remove(${nameOf(instance)})`);
  run.session.remove(entity);
  run.writes.push({ kind: 'delete', table, marker, key: key!, values: {} });
}

export async function remove(run: Run) {
  const table = anyTable(run);
  for (let left = run.pick([1, 1, 2]); left > 0; left--) {
    const instance = await anyStored(run, table);
    if (instance) removeInstance(run, instance);
  }
}

export function upsert(run: Run) {
  const table = anyTable(run);
  const { on, ignore, options } = anyConflictPolicy(run, table);
  for (let left = run.pick([1, 2, 3]); left > 0 && run.handles.size < MOST_UPSERTS; left--) {
    const write = newUpsert(run, table, on, ignore, [...run.handles.keys()]);
    if (!write) return;
    const { data, text } = dataOf(write);
    const name = `upsert${write.marker}`;
    run.log.push(`${name} = ${table.entity}.upsert(${text}, ${show(options)})`);
    const handle = run.repository(table).upsert(data, options);
    run.handles.set(write, handle);
    run.writes.push(write);
    if (run.oneIn(2)) addChildren(run, table, write.marker, { value: handle, name });
  }
}
