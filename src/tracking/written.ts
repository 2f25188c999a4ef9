import type { EntityType, StoredMember } from '../mapping/model.js';
import { CollectionSync } from './collections.js';
import { hasEditedColumns, shows } from './diff.js';
import { differs, hydrate, type KeepsEdit, mergeRow } from './hydration.js';
import type { IdentityMap } from './identity-map.js';
import { keyOf, targetKeyOf } from './keys.js';
import { isReadOnlyError } from './read-only.js';
import { type EntityState, NO_ROW, peek, type Row } from './state.js';
import type { Tracker } from './tracker.js';

/** A write that did not come from the entity's own properties: an upsert, a set-based update, another session. */
export interface OutsideWrite {
  /** By how much it raised the version. Any more is someone else's doing. */
  readonly raises: number;
  /** Whether it gave the member a plain value, which replaces an edit made before as a second edit would. */
  readonly replaces?: (member: StoredMember) => boolean;
}

/**
 * Gives an entity the values of a write that has happened, and so must not fail. A frozen entity would go on showing the
 * old ones, which look like edits. So it is detached, unless it has real edits: the next flush refuses those.
 */
export function mergeOrDetach(tracker: Tracker, state: EntityState, row: Row, keepsEdit?: KeepsEdit): void {
  const { entity, row: before } = state;
  try {
    mergeRow(tracker.map, state, row, keepsEdit);
  } catch (error) {
    if (!isReadOnlyError(state, error)) throw error;
    const isEdit = (member: StoredMember): boolean => {
      const value = peek(entity, member.property);
      return value !== undefined && !shows(member, value, before) && !shows(member, value, state.row);
    };
    if (state.removing || state.variant.stored.some(isEdit)) state.conflict = 'another write changed its row';
    else tracker.detach(state);
  }
}

/** Brings an entity up to date with its row. If that undercuts an unflushed edit, the next flush refuses the entity. */
export function mergeWritten(
  tracker: Tracker,
  sync: CollectionSync,
  state: EntityState,
  row: Row,
  { raises, replaces }: OutsideWrite,
): void {
  const { type, entity, row: before } = state;
  const { version } = type;
  const versionBefore = version && (row[version.column.index] as number) - raises;
  const hasMoved = version && (before[version.column.index] ?? versionBefore) !== versionBefore;
  if (hasMoved && (state.removing || hasEditedColumns(state))) state.conflict = 'its version moved';
  const keepsEdit = (member: StoredMember): boolean => {
    // A version that the user asserted has held, if the row had it up to this write.
    if (member === version) return entity[member.property] !== versionBefore;
    if (replaces?.(member)) return false;
    if (differs(member, before, row)) state.conflict = `another write changed ${member.property}`;
    return true;
  };
  mergeOrDetach(tracker, state, row, keepsEdit);
  sync.moved(state, before);
  tracker.written?.add(state);
}

export function mergeWrittenRows(
  tracker: Tracker,
  type: EntityType,
  rows: readonly Row[],
  write: OutsideWrite,
): void {
  const sync = new CollectionSync(tracker.map);
  for (const row of rows) {
    const state = tracker.map.find(type, keyOf(type.key, row));
    if (state) mergeWritten(tracker, sync, state, row, write);
  }
  sync.finish();
}

/** Drops entities whose rows are gone. */
export function dropDeleted(tracker: Tracker, states: readonly EntityState[]): void {
  const sync = new CollectionSync(tracker.map);
  for (const state of states) {
    sync.deleted(state);
    tracker.deleted(state);
  }
  sync.finish();
}

function belongsInLoadedCollection(map: IdentityMap, type: EntityType, row: Row): boolean {
  return type.toOnes.some(
    (relation) =>
      relation.inverse &&
      map.find(relation.target, targetKeyOf(relation, row))?.collections?.[relation.inverse.slot],
  );
}

/** Shows a session what another, which stood in for it, has committed. */
export function mergeCommitted(tracker: Tracker, written: Iterable<EntityState>): void {
  const { map } = tracker;
  const sync = new CollectionSync(map);
  const gone: EntityState[] = [];
  for (const { type, key, row, status } of written) {
    const twin = map.find(type, key);
    if (status === 'deleted') {
      if (twin) gone.push(twin);
    } else if (twin) {
      mergeWritten(tracker, sync, twin, row, { raises: 0 });
    } else if (status === 'loaded' && belongsInLoadedCollection(map, type, row)) {
      sync.moved(hydrate(map, type, row), NO_ROW);
    }
  }
  sync.finish();
  dropDeleted(tracker, gone);
}
