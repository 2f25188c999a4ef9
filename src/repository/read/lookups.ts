import DataLoader from 'dataloader';
import { membersAlong, readKey } from '../../criteria/keys.js';
import { CriteriaError, NotFoundError } from '../../errors.js';
import { type EntityType, isSoftDeleted, type Member, type ToOne } from '../../mapping/model.js';
import type { EntityClass } from '../../mapping/options.js';
import { isFullyLoaded } from '../../tracking/collections.js';
import { isComputedDue, isRowDue } from '../../tracking/computed.js';
import { keyOf, label, rowWith, valuesOf } from '../../tracking/keys.js';
import { type EntityState, peek, type Row, stateOf } from '../../tracking/state.js';
import { lacksTargetKey } from '../../tracking/target-keys.js';
import type { Access, SessionPort } from '../port.js';
import { checkFound, loadingSteps, hydrateRows, targetsOf } from './loading.js';
import { treeOf } from './member-tree.js';
import { runPlan } from './plan.js';

/** The most entities that one `load` fetches for without being asked. */
const MAX_PREFETCH = 10_000;

function loaderFor<K, V>(
  access: Access,
  subject: EntityType | Member,
  batch: (keys: readonly K[]) => Promise<V[]>,
): DataLoader<K, V> {
  const own = (access.loaders ??= new Map());
  // The identity map is the cache.
  if (!own.has(subject)) own.set(subject, new DataLoader(batch, { cache: false }));
  return own.get(subject) as DataLoader<K, V>;
}

async function readRows(
  access: Access,
  type: EntityType,
  keyRows: readonly Row[],
): Promise<(EntityState | undefined)[]> {
  const { map } = access.tracker;
  const keys = keyRows.map((row) => valuesOf(type.key, row));
  const hydrated = hydrateRows(access, type, await access.readByKeys(type, keys, access.withDeleted));
  const read = hydrated instanceof Promise ? await hydrated : hydrated;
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
    }
    if (!state || state.status === 'reference' || state.removing || isSoftDeleted(type, state.row))
      return null;
    return state.entity instanceof entityClass ? state.entity : null;
  });
}

function lacks(access: Access, state: EntityState, member: Member): boolean {
  if (member.kind === 'field' && member.column.derivation)
    return isComputedDue(access.tracker, state, member);
  if (!state.variant.members.has(member)) return false;
  const value = peek(state.entity, member.property);
  if (member.kind === 'field') return value === undefined && state.status !== 'new';
  const isDue = (target: EntityState | undefined): boolean =>
    target !== undefined && isRowDue(access.tracker, target);
  if (member.kind === 'toOne') return value === undefined ? state.status !== 'new' : isDue(stateOf(value));
  return (
    value === undefined || !isFullyLoaded(state, member) || targetsOf(access, [state], member).some(isDue)
  );
}

/** A loop that loads for one entity of a result will ask for the others next. */
function withSiblings(access: Access, asked: readonly EntityState[], member: Member): EntityState[] {
  const states = new Set(asked);
  const limit = states.size + MAX_PREFETCH;
  for (const siblings of new Set(asked.map((state) => state.siblings))) {
    for (const sibling of siblings ?? []) {
      if (states.size >= limit) break;
      // A collection that was included with criteria is left as it was asked for.
      const isChosen = 'slot' in member && sibling.collections?.[member.slot] !== undefined;
      if (sibling.map === access.tracker.map && !isChosen && lacks(access, sibling, member))
        states.add(sibling);
    }
  }
  return [...states];
}

/** A foreign key that the database does not enforce may hold a value that no row has. */
function checkLeadSomewhere(states: readonly EntityState[], relation: ToOne): void {
  const { property, target } = relation;
  const stray = states.find(
    ({ row, entity }) => lacksTargetKey(relation, row) && peek(entity, property) === undefined,
  );
  if (stray)
    throw new NotFoundError(
      target.name,
      `The ${property} of ${label(stray)} does not exist, so it cannot be loaded.`,
    );
}

async function loadMember(
  access: Access,
  states: readonly EntityState[],
  member: Member,
): Promise<EntityState[]> {
  const lacking = states.filter((state) => lacks(access, state, member));
  if (lacking.length > 0) {
    const batch = async (requests: readonly EntityState[][]): Promise<undefined[]> => {
      const owners = withSiblings(access, requests.flat(), member);
      await runPlan(access, loadingSteps(access, owners[0].type, owners, treeOf([[member]])));
      return requests.map(() => undefined);
    };
    await loaderFor(access, member, batch).load(lacking);
    if (member.kind === 'field' || member.kind === 'toOne') checkFound(lacking);
    if (member.kind === 'toOne') checkLeadSomewhere(lacking, member);
  }
  const targets = member.kind === 'field' ? [] : targetsOf(access, states, member);
  checkFound(targets);
  return targets;
}

export function loadPath(session: SessionPort, entities: readonly unknown[], path: unknown): Promise<void> {
  return session.access(async (access) => {
    let states = entities.map((entity) => access.tracker.own(entity, 'load()'));
    if (states.length === 0) return;
    const { type } = states[0];
    if (states.some((state) => state.type !== type))
      throw new CriteriaError('load() takes entities of one class. Call it once for each.');
    for (const member of membersAlong(type, path)) states = await loadMember(access, states, member);
  });
}
