import type { EntityType, ToOne } from '../../mapping/model.js';
import type { Stored } from '../../sql/types.js';
import { hydrateAll } from '../../tracking/hydration.js';
import { keyOf, rowWith, valuesOf } from '../../tracking/keys.js';
import type { EntityState, Row } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import { changedViewRows, checkViewKeys, mergeUnedited, mergeViewRows } from '../../tracking/view-rows.js';
import type { Reader } from '../port.js';
import { showEagerComputed, withoutComputed } from './computed.js';
import type { MemberTree } from './member-tree.js';
import { selectReferred } from './selects.js';
import { addTargetKeys, type TargetLoader } from './target-keys.js';

type MergeAll = (tracker: Tracker, type: EntityType, rows: readonly Row[]) => EntityState[];

/**
 * Hydrates the rows of one result, by `mergeAll` if that is given, and runs the hooks of those that are newly loaded.
 * `next` is what will be loaded for them.
 */
export function hydrateRows(
  reader: Reader,
  type: EntityType,
  found: readonly Stored[][],
  next?: MemberTree,
  mergeAll: MergeAll | undefined = reader.tracker.readsAnew ? mergeUnedited : undefined,
): EntityState[] | Promise<EntityState[]> {
  const rows = type.eagerComputed.length > 0 ? withoutComputed(type, found) : found;
  if (type.otherKeyToOnes.length === 0) return hydrateComplete(reader, type, rows, mergeAll);
  const isNew = (row: Row): boolean =>
    reader.tracker.map.find(type, keyOf(type.key, row))?.status !== 'loaded';
  const loadTargets: TargetLoader = (relation, keys) => {
    const below = type.key.length > 0 ? next?.get(relation)?.below : undefined;
    const pairs = next?.parts?.targetKeys.get(relation)?.rows;
    if (pairs) return takeTargets(reader, relation, keys, pairs, below);
    return below && readTargets(reader, relation, keys, below);
  };
  const used = mergeAll || type.view ? rows : rows.filter(isNew);
  return addTargetKeys(reader, type, used, loadTargets).then(() =>
    hydrateComplete(reader, type, rows, mergeAll),
  );
}

async function readTargets(
  reader: Reader,
  relation: ToOne,
  keys: Stored[][],
  next: MemberTree,
): Promise<Row[]> {
  const { rows } = await reader.read(selectReferred(reader, relation, keys));
  await hydrateRows(reader, relation.target, rows, next);
  return rows;
}

/** As `readTargets`, for when a stack has brought `pairs` of a primary key and the key that is referred to. */
async function takeTargets(
  reader: Reader,
  { target, referredKey }: ToOne,
  keys: Stored[][],
  pairs: Stored[][],
  next: MemberTree | undefined,
): Promise<Row[]> {
  const rows = next?.parts?.own?.rows;
  if (rows) {
    const asked = new Set(keys.map((key) => keyOf(referredKey, rowWith(referredKey, key))));
    const wanted = rows.filter((row) => asked.has(keyOf(referredKey, row)));
    await hydrateRows(reader, target, wanted, next);
  }
  const columns = [...target.key, ...referredKey];
  return pairs.map((values) => rowWith(columns, values));
}

function hydrateComplete(
  reader: Reader,
  type: EntityType,
  rows: readonly Row[],
  mergeAll?: MergeAll,
): EntityState[] | Promise<EntityState[]> {
  if (!type.view) return mergeAndRunHooks(reader, type, rows, mergeAll);
  return verifyViewKeys(reader, type, rows).then(() => mergeAndRunHooks(reader, type, rows, mergeViewRows));
}

/** Before a row replaces the values that the session holds for its key, the view is asked whether it has both. */
async function verifyViewKeys(reader: Reader, type: EntityType, rows: readonly Row[]): Promise<void> {
  checkViewKeys(type, rows, { mayRepeat: true });
  const keys = changedViewRows(reader.tracker, type, rows).map((row) => valuesOf(type.key, row));
  if (keys.length > 0) checkViewKeys(type, await reader.readByKeys(type, keys, reader.withDeleted));
}

function mergeAndRunHooks(
  reader: Reader,
  type: EntityType,
  rows: readonly Row[],
  mergeAll: MergeAll | undefined,
): EntityState[] | Promise<EntityState[]> {
  const { tracker } = reader;
  const afterLoad = reader.afterLoad(type);
  const isNew =
    afterLoad && rows.map((row) => tracker.map.find(type, keyOf(type.key, row))?.status !== 'loaded');
  const states = mergeAll ? mergeAll(tracker, type, rows) : hydrateAll(tracker.map, type, rows);
  if (type.eagerComputed.length > 0) showEagerComputed(tracker, states, rows);
  if (!isNew) return states;
  return afterLoad([...new Set(states.filter((_, i) => isNew[i]))]).then(() => states);
}
