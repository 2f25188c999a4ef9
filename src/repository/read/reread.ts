import { NotFoundError, StaleEntityError } from '../../errors.js';
import type { Children, EntityType, TableType, ToOne } from '../../mapping/model.js';
import { isSoftDeleted } from '../../mapping/model-facts.js';
import type { Result } from '../../sql/driver.js';
import type { Select } from '../../sql/tree.js';
import { dropAdditions } from '../../tracking/additions.js';
import { CollectionSync, showMembers } from '../../tracking/collections.js';
import { showComputed } from '../../tracking/computed.js';
import { difference, hasEditedColumns, isEdited, membersIn, snapshotOf } from '../../tracking/diff.js';
import { differs, hydrate, mergeRow } from '../../tracking/hydration.js';
import { identify, keyOf, label, rowWith, valuesOf } from '../../tracking/keys.js';
import { type EntityState, peek, type Row, stateOf } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import { dropDeleted, mergeOrDetach } from '../../tracking/written.js';
import type { Access } from '../port.js';
import { loadEager } from './eager-loading.js';
import { readCollection } from './loading.js';
import { selectRowsOf } from './selects.js';
import { addTargetKeys } from './target-keys.js';

/** Merges rows that were read under a lock: fresh values, with the unflushed edits that they leave valid. */
export function mergeLocked({ map }: Tracker, type: EntityType, rows: readonly Row[]): EntityState[] {
  const sync = new CollectionSync(map);
  try {
    return rows.map((row) => {
      const state = map.find(type, keyOf(type.key, row));
      if (!state) return hydrate(map, type, row);
      const before = state.row;
      const stale = (what: string): StaleEntityError =>
        new StaleEntityError(identify(type, before), `has unflushed changes, and ${what} since it was read`);
      if (type.version && differs(type.version, before, row) && (state.removing || hasEditedColumns(state)))
        throw stale('its version moved');
      mergeRow(map, state, row, (member) => {
        if (differs(member, before, row)) throw stale(`someone else changed ${member.property}`);
        return true;
      });
      sync.moved(state, before);
      return state;
    });
  } finally {
    sync.finish();
  }
}

/** Undoes the pending moves of a child between loaded collections, which a refresh of one side would leave half done. */
function putBack({ map }: Tracker, child: object, relation: Children): void {
  for (const owner of map.stored(relation.owner).values()) {
    const members =
      owner.collections?.[relation.slot] && membersIn(relation, peek(owner.entity, relation.property));
    const belongs = snapshotOf(owner, relation).includes(child);
    if (!members || members.includes(child) === belongs) continue;
    showMembers(
      owner.entity,
      relation,
      belongs ? [...members, child] : members.filter((member) => member !== child),
    );
  }
}

/** Reads an entity and its loaded collections anew, and discards its unflushed changes. */
export async function refresh(access: Access, state: EntityState): Promise<void> {
  const { tracker } = access;
  const { type, entity } = state;
  const hasLazy = type.fields.some(({ lazy, property }) => lazy && Object.hasOwn(entity, property));
  const view = { tracker, withDeleted: isSoftDeleted(type, state.row) };
  const columns = hasLazy ? type.columns : type.eagerColumns;
  const computed = state.variant.computed.filter(
    ({ lazy, property }) => !lazy || Object.hasOwn(entity, property),
  );
  const { rows } = await access.read(selectRowsOf(view, [state], columns, computed));
  if (rows.length === 0) {
    dropDeleted(tracker, [state]);
    throw new NotFoundError(
      type.name,
      `${label(state)} cannot be refreshed: its row is gone. The session has dropped it.`,
    );
  }
  const computedValues = rows[0].splice(columns.length);
  if (type.otherKeyToOnes.length > 0) await addTargetKeys(access, type, rows);
  const before = state.row;
  const loaded = type.collections.filter(({ slot }) => state.collections?.[slot]);
  for (const { inverse } of type.toOnes) if (inverse) putBack(tracker, entity, inverse);
  for (const relation of loaded) {
    if (relation.kind !== 'children') continue;
    const joined = difference(
      membersIn(relation, entity[relation.property]) ?? [],
      snapshotOf(state, relation),
    );
    for (const child of joined)
      if (stateOf(child)?.status === 'loaded') putBack(tracker, child as object, relation);
  }
  mergeRow(tracker.map, state, rows[0], () => false);
  computed.forEach((field, i) => {
    Reflect.deleteProperty(entity, field.property);
    showComputed(tracker, state, field, computedValues[i]);
  });
  state.removing = undefined;
  state.conflict = undefined;
  dropAdditions(tracker.queue, state);
  const sync = new CollectionSync(tracker.map);
  sync.moved(state, before);
  sync.finish();
  const members: EntityState[][] = [];
  for (const relation of loaded)
    members.push(await readCollection(access, [state], relation, { discardsEdits: true }));
  await loadEager(access, type, [state]);
  for (const [i, { target }] of loaded.entries()) await loadEager(access, target, members[i]);
  await access.afterLoad(type)?.([state]);
}

/**
 * Deleting rows of `type` may cascade to tracked entities through rows that the session has never seen. These
 * statements, run after the delete, tell which are left and which foreign keys were set to NULL.
 */
export function rereadCascades(
  tracker: Tracker,
  type: TableType,
): { statements: Select[]; accept(results: readonly Result[]): void } {
  const { written } = type.cascades;
  const checks = [...new Set(written.map(({ owner }) => owner))].flatMap((owner) => {
    const states = owner.kind === 'entity' ? [...tracker.map.stored(owner).values()] : [];
    const relations = owner.toOnes.filter((relation) => written.includes(relation));
    return states.length > 0 ? [cascadeCheck(tracker, states, relations)] : [];
  });
  return {
    statements: checks.map(({ select }) => select),
    accept: (results) => checks.forEach((check, i) => check.accept(results[i])),
  };
}

/** The check for entities of one type, which the delete may reach by `relations`. */
function cascadeCheck(
  tracker: Tracker,
  states: readonly EntityState[],
  relations: readonly ToOne[],
): { select: Select; accept(result: Result): void } {
  const { key } = states[0].type;
  const nulled = relations.filter(({ onDelete }) => onDelete === 'set null');
  const columns = [...key, ...nulled.flatMap((relation) => relation.columns)];
  const isTracked = (state: EntityState): boolean => state.map === tracker.map;
  const accept = (result: Result): void => {
    const rows = result.rows.map((values) => rowWith(columns, values));
    const left = new Map(rows.map((row) => [keyOf(key, row), row]));
    for (const state of states) {
      const row = left.get(state.key);
      if (!row || !isTracked(state)) continue;
      for (const { columns: foreignKey } of nulled) {
        if (keyOf(foreignKey, row) === undefined)
          mergeOrDetach(tracker, state, rowWith(foreignKey, valuesOf(foreignKey, row)));
      }
    }
    const gone = states.filter((state) => isTracked(state) && !left.has(state.key));
    // One that was about to move elsewhere stays, so that the flush reports it.
    const unmoved = gone.filter((state) => !relations.some((relation) => isEdited(state, relation)));
    dropDeleted(tracker, unmoved);
  };
  return { select: selectRowsOf({ tracker, withDeleted: true }, states, columns), accept };
}
