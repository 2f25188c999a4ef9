import DataLoader from 'dataloader';
import { readKey } from '../../criteria/keys.js';
import type { EntityType, Member } from '../../mapping/model.js';
import { isSoftDeleted } from '../../mapping/model-facts.js';
import type { EntityClass } from '../../mapping/options.js';
import { isRowDue } from '../../tracking/computed.js';
import { keyOf, rowWith, valuesOf } from '../../tracking/keys.js';
import { type EntityState, type Row } from '../../tracking/state.js';
import { isPromise } from '../../util/built-ins.js';
import { afterTick } from '../../util/timers.js';
import type { Access, SessionPort } from '../port.js';
import { loadEager, readEagerly } from './eager-loading.js';
import { hydrateRows } from './hydrating.js';

export function loaderFor<K, V>(
  access: Access,
  subject: EntityType | Member | string,
  batch: (keys: readonly K[]) => Promise<V[]>,
): DataLoader<K, V> {
  const own = (access.loaders ??= new Map());
  // The identity map is the cache.
  if (!own.has(subject))
    own.set(subject, new DataLoader(batch, { cache: false, batchScheduleFn: afterTick }));
  return own.get(subject) as DataLoader<K, V>;
}

async function readRows(
  access: Access,
  type: EntityType,
  keyRows: readonly Row[],
): Promise<(EntityState | undefined)[]> {
  const { map } = access.tracker;
  const keys = keyRows.map((row) => valuesOf(type.key, row));
  const hydrated =
    type.eagerRelations.length > 0
      ? readEagerly(access, type, keys)
      : hydrateRows(access, type, await access.readByKeys(type, keys, access.withDeleted));
  const read = isPromise(hydrated) ? await hydrated : hydrated;
  const found = keyRows.map((row) => map.find(type, keyOf(type.key, row)));
  if (type.view) {
    // The session may hold a row that the view has lost since.
    const present = new Set(read);
    for (const [i, state] of found.entries()) if (state && !present.has(state)) found[i] = undefined;
  }
  if (found.every((state) => state?.status === 'loaded')) return found;
  const asked = new Set(found);
  if (read.every((state) => asked.has(state))) return found;

  // A row has come for a key of another spelling. Asked for one key at a time, the database says for which.
  access.doubtKeys();
  if (keyRows.length === 1) return [read[0]];
  return (await Promise.all(keyRows.map((row) => readRows(access, type, [row])))).flat();
}

/** An entity that the session holds may have come by a write, or lead elsewhere by now. */
function completeHeld(access: Access, state: EntityState): Promise<unknown> {
  const { type } = state;
  const batch = async (states: readonly EntityState[]): Promise<EntityState[]> => {
    await loadEager(access, type, [...new Set(states)]);
    return [...states];
  };
  return loaderFor(access, `eager ${type.id}`, batch).load(state);
}

/** The entity with a key. Lookups made in the same tick share one statement. */
export function getByKey(
  session: SessionPort,
  type: EntityType,
  key: unknown,
  entityClass: EntityClass,
): Promise<object | null> {
  const keyRow = rowWith(type.key, readKey(type, key));
  return session.access(async (access) => {
    let state = access.tracker.lookUp(type, keyOf(type.key, keyRow)!);
    if (!state || type.view || (isRowDue(access.tracker, state) && !state.removing)) {
      state = await loaderFor(access, type, (keyRows: readonly Row[]) =>
        readRows(access, type, keyRows),
      ).load(keyRow);
    } else if (type.eagerRelations.length > 0 && !state.removing && !isSoftDeleted(type, state.row)) {
      await completeHeld(access, state);
    }
    if (!state || state.status === 'reference' || state.removing || isSoftDeleted(type, state.row))
      return null;
    return state.entity instanceof entityClass ? state.entity : null;
  });
}
