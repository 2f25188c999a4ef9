import DataLoader from 'dataloader';
import { readKey } from '../criteria/keys.js';
import type { EntityType } from '../mapping/model.js';
import { hydrate } from '../tracking/hydration.js';
import { type Key, keyOf, rowWith, valuesOf } from '../tracking/keys.js';
import type { EntityState, Row } from '../tracking/state.js';
import type { Access, SessionPort } from './port.js';
import { selectByKeys } from './selects.js';

type RowLoader = DataLoader<Row, EntityState | undefined>;

/** A batch runs in the context of its first caller, so each session and each transaction has loaders of its own. */
const loaders = new WeakMap<Access, Map<EntityType, RowLoader>>();

async function readRows(
  access: Access,
  type: EntityType,
  keyRows: readonly Row[],
): Promise<(EntityState | undefined)[]> {
  const keys = keyRows.map((row) => keyOf(type.key, row));
  const distinct = new Map(keyRows.map((row, i) => [keys[i], valuesOf(type.key, row)]));
  const { rows } = await access.read(selectByKeys(type, type.eagerColumns, [...distinct.values()]));
  const states = rows.map((row) => hydrate(access.tracker.map, type, row));
  const found = new Map<Key | undefined, EntityState>(states.map((state) => [state.key, state]));
  return keys.map((key) => found.get(key));
}

function loaderFor(access: Access, type: EntityType): RowLoader {
  let byType = loaders.get(access);
  if (!byType) loaders.set(access, (byType = new Map()));
  let loader = byType.get(type);
  // The identity map is the cache.
  if (!loader)
    byType.set(
      type,
      (loader = new DataLoader((keyRows) => readRows(access, type, keyRows), { cache: false })),
    );
  return loader;
}

/** The entity with a key. Lookups made in the same tick share one statement. */
export function getByKey(session: SessionPort, type: EntityType, key: unknown): Promise<object | null> {
  const keyRow = rowWith(type.key, readKey(type, key));
  return session.access(async (access) => {
    let state = access.tracker.lookUp(type, keyOf(type.key, keyRow)!);
    if (!state || (state.status === 'reference' && !state.removing))
      state = await loaderFor(access, type).load(keyRow);
    return state && !state.removing ? state.entity : null;
  });
}
