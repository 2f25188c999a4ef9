import { MappingError } from '../errors.js';
import { sameStored } from '../mapping/codecs/codec.js';
import type { EntityType } from '../mapping/model.js';
import { propertiesOf } from '../mapping/model-facts.js';
import { CollectionSync } from './collections.js';
import { hasEditedColumns } from './diff.js';
import { hydrate, hydrateAll, hydrateUnderKey, mergeRow } from './hydration.js';
import { keyOf } from './keys.js';
import type { EntityState, Key, Row } from './state.js';
import type { Tracker } from './tracker.js';

// No constraint holds a view to the key that its mapping names, so each result is checked for it.

function falseKey({ name, key }: EntityType, fault: string): MappingError {
  return new MappingError([
    `${name}: ${fault} (${propertiesOf(key).join(', ')}). Name properties that are unique and never NULL, or leave key out.`,
  ]);
}

function differ({ eagerColumns }: EntityType, a: Row, b: Row): boolean {
  return eagerColumns.some(({ index }) => !sameStored(a[index], b[index]));
}

/** With `mayRepeat`, a row may come several times, as the member of a many-to-many does for each of its owners. */
export function checkViewKeys(type: EntityType, rows: readonly Row[], { mayRepeat = false } = {}): void {
  if (type.key.length === 0) return;
  const seen = new Map<Key, Row>();
  for (const row of rows) {
    const key = keyOf(type.key, row);
    if (key === undefined) throw falseKey(type, 'a row of the view has NULL in its key');
    const earlier = seen.get(key);
    if (earlier && (!mayRepeat || differ(type, earlier, row)))
      throw falseKey(type, 'two rows of the view have the same key');
    seen.set(key, row);
  }
}

/** The rows for which the session holds other values: they have changed, or their key is also another row's. */
export function changedViewRows({ map }: Tracker, type: EntityType, rows: readonly Row[]): Row[] {
  return rows.filter((row) => {
    const state = map.find(type, keyOf(type.key, row));
    return state?.status === 'loaded' && differ(type, state.row, row);
  });
}

/** Unlike an entity, a view's row takes the values of each read, since no flush keeps it up to date. */
export function mergeViewRows({ map }: Tracker, type: EntityType, rows: readonly Row[]): EntityState[] {
  if (type.key.length === 0) return rows.map((row) => hydrateUnderKey(map, type, map.stored(type).size, row));
  const sync = new CollectionSync(map);
  const states = rows.map((row) => {
    const state = map.find(type, keyOf(type.key, row));
    if (state?.status !== 'loaded') return hydrate(map, type, row);
    const before = state.row;
    if (!differ(type, before, row) && before.length === row.length && row.length === type.eagerColumns.length)
      return state;
    // A frozen instance cannot take them, so it makes way.
    if (Object.isFrozen(state.entity)) {
      map.remove(state);
      return hydrate(map, type, row);
    }
    mergeRow(map, state, row);
    sync.moved(state, before);
    forgetLazyColumns(state, row);
    return state;
  });
  sync.finish();
  if (states.length > 1) for (const state of states) state.siblings = states;
  return states;
}

/** Treats entities as a view's rows. One with unflushed changes keeps the row that those changes were made to. */
export function mergeUnedited(tracker: Tracker, type: EntityType, rows: readonly Row[]): EntityState[] {
  const unedited = rows.filter((row) => {
    const state = tracker.map.find(type, keyOf(type.key, row));
    return state?.status === 'loaded' && !state.removing && !hasEditedColumns(state);
  });
  mergeViewRows(tracker, type, unedited);
  return hydrateAll(tracker.map, type, rows);
}

/** What was read of them earlier may not belong with the new values. */
function forgetLazyColumns(state: EntityState, read: Row): void {
  const { columns, eagerColumns } = state.type;
  if (columns.every(({ index }) => read[index] !== undefined || state.row[index] === undefined)) return;
  state.row = state.row.slice().fill(undefined, eagerColumns.length, columns.length);
  for (const { lazy, property } of state.type.fields) if (lazy) delete state.entity[property];
}
