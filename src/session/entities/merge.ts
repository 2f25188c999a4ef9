import { SessionError } from '../../errors.js';
import { holds } from '../../mapping/codecs/codec.js';
import type { Field, ToOne } from '../../mapping/model.js';
import { isSoftDeleted } from '../../mapping/model-facts.js';
import { refuseViewWrite } from '../../mapping/views.js';
import type { Reader, SessionPort } from '../../repository/port.js';
import { hydrateRows } from '../../repository/read/hydrating.js';
import { keysOf } from '../../repository/read/selects.js';
import { isFullyLoaded, showMembers } from '../../tracking/collections.js';
import {
  difference,
  hasMembers,
  isEdited,
  isReordered,
  membersIn,
  snapshotOf,
  wantedValue,
} from '../../tracking/diff.js';
import { label } from '../../tracking/keys.js';
import { reachableNew } from '../../tracking/reach.js';
import { define, EntityState, NO_ROW, peek, stateOf } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import { groupBy } from '../../util/group-by.js';
import { type CollectionChange, type DetachedChange, detachedChanges } from './detached-changes.js';
import { isDueForRemoval, typeOfEntity } from './lifecycle.js';
import {
  checkRow,
  checkSettable,
  checkTenant,
  editClash,
  isGone,
  overwritten,
  staleSource,
} from './merge-checks.js';
import { instanceFor, loadLacking, setField, withFieldsOf } from './transfer.js';

/** By session: the instances that it has made for new entities, so that merging one again does not insert it twice. */
const madeFor = new WeakMap<Tracker, WeakMap<object, object>>();

function isEmpty({ values, collections }: DetachedChange): boolean {
  return values.size + collections.length === 0;
}

function hasValue(own: EntityState, member: Field | ToOne, value: unknown): boolean {
  const shown = wantedValue(own, member);
  if (member.kind === 'toOne' || shown === null || value === null || shown === value) return shown === value;
  try {
    return holds(member.column.codec, shown, member.column.codec.encode(value));
  } catch {
    return false;
  }
}

/** One call of `merge`. It changes no entity of the session until every check has passed. */
class Merger {
  readonly #tracker: Tracker;
  readonly #changes: ReadonlyMap<unknown, DetachedChange>;
  /** The stored entities whose rows must be as they were, and whether they must still exist. */
  readonly #checked = new Map<EntityState, { mustExist: boolean }>();
  /** For the detached entities, the session's own. */
  readonly #own = new Map<unknown, EntityState>();
  readonly #made = new Set<EntityState>();
  readonly #edits: (() => void)[] = [];

  constructor(tracker: Tracker, roots: readonly object[]) {
    this.#tracker = tracker;
    this.#changes = detachedChanges(tracker, roots);
    const check = (entity: unknown, mustExist: boolean): void => {
      const source = this.#changes.get(entity)?.source;
      if (!source || source.status === 'new' || this.#checked.get(source)?.mustExist) return;
      checkTenant(tracker, source);
      this.#checked.set(source, { mustExist });
    };
    for (const root of roots) check(root, true);
    for (const [entity, change] of this.#changes) {
      if (!isEmpty(change)) check(entity, true);
      for (const { relation, added, takenOut } of change.collections) {
        // The row of a child holds its parent, so these are written too.
        if (relation.kind !== 'children') continue;
        for (const child of added) check(child, true);
        for (const child of takenOut) check(child, relation.target.version !== undefined);
      }
    }
  }

  /** Reads the rows and the collections that are to change, unless the session has them. */
  async read(reader: Reader): Promise<void> {
    const unread = [...this.#checked.keys()].filter((source) => this.#ownFor(source).status === 'reference');
    for (const [type, ofType] of groupBy(unread, (source) => source.type)) {
      const mayBeDeleted = (source: EntityState): boolean => isSoftDeleted(type, source.row);
      for (const [withDeleted, sources] of groupBy(ofType, mayBeDeleted)) {
        const rows = await reader.readByKeys(type, keysOf(type.key, sources), withDeleted);
        await hydrateRows(reader, type, rows);
      }
    }
    this.#checkRows();
    const lacks = [...this.#changes.values()].flatMap(({ source, collections }) => {
      if (source.status === 'new' || collections.length === 0) return [];
      const state = this.#ownFor(source);
      return collections
        .filter(({ relation }) => !isFullyLoaded(state, relation))
        .map(({ relation }) => ({ state, member: relation }));
    });
    await loadLacking(reader, lacks);
  }

  apply(): void {
    this.#checkRows();
    this.#makeNew();
    for (const change of this.#changes.values()) if (!isEmpty(change)) this.#plan(change);
    for (const edit of this.#edits) edit();
  }

  /** The session's own for what a relation of a detached entity holds. */
  counterpart(value: unknown): unknown {
    const source = this.#changes.get(value)?.source;
    return source ? this.#ownFor(source).entity : value;
  }

  #ownFor(source: EntityState): EntityState {
    return this.#own.get(source.entity) ?? instanceFor(this.#tracker, source);
  }

  #checkRows(): void {
    for (const [source, { mustExist }] of this.#checked) {
      const own = this.#ownFor(source);
      if (mustExist || !isGone(source, own)) checkRow(source, own);
    }
  }

  #makeNew(): void {
    const tracker = this.#tracker;
    const earlier = madeFor.get(tracker) ?? new WeakMap<object, object>();
    madeFor.set(tracker, earlier);
    let reached: Map<unknown, EntityState> | undefined;
    const stillThere = (made: object): EntityState | undefined =>
      stateOf(made)?.map === tracker.map
        ? stateOf(made)
        : (reached ??= new Map(reachableNew(tracker.map).map((state) => [state.entity, state]))).get(made);
    for (const { source } of this.#changes.values()) {
      if (source.status !== 'new') continue;
      const { type, variant, entity } = source;
      let own = earlier.has(entity) ? stillThere(earlier.get(entity)!) : undefined;
      if (!own) {
        const made = withFieldsOf(tracker, type, variant, entity, variant.fields);
        // What a field initializer has put there is not what the entity holds.
        for (const { property, single } of variant.collections) define(made, property, single ? null : []);
        own = new EntityState(made, type, 'new', undefined, NO_ROW);
        this.#made.add(own);
        this.#edits.push(() => earlier.set(entity, made));
      }
      this.#own.set(entity, own);
    }
  }

  #plan({ source, values, collections }: DetachedChange): void {
    const own = this.#ownFor(source);
    const isMade = this.#made.has(own);
    if (own.map && isDueForRemoval(this.#tracker, own))
      throw editClash(own, 'is being removed in this session');
    for (const [member, given] of values) {
      const value = member.kind === 'field' ? given : this.counterpart(given);
      if (isMade ? member.kind === 'field' : hasValue(own, member, value)) continue;
      if (!isMade && isEdited(own, member)) throw overwritten(own, member);
      checkSettable(own, member);
      this.#edits.push(() => {
        if (member.kind === 'field') setField(own.entity, member, value);
        else own.entity[member.property] = value;
      });
    }
    for (const change of collections) {
      const members = this.#mergedMembers(source, own, change);
      checkSettable(own, change.relation);
      this.#edits.push(() => showMembers(own.entity, change.relation, members));
    }
  }

  /** What others have added or taken out meanwhile stays so. */
  #mergedMembers(source: EntityState, own: EntityState, change: CollectionChange): readonly unknown[] {
    const { relation, givesOrder } = change;
    const [wanted, added, takenOut] = [change.members, change.added, change.takenOut].map((members) =>
      members.map((member) => this.counterpart(member)),
    );
    const stored = snapshotOf(own, relation);
    const current = membersIn(relation, peek(own.entity, relation.property)) ?? stored;
    const [ownAdded, ownTakenOut] = [difference(current, stored), difference(stored, current)];
    if (
      difference(added, ownTakenOut).length < added.length ||
      difference(takenOut, ownAdded).length < takenOut.length
    )
      throw overwritten(own, relation);
    const members = [...difference(current, takenOut), ...difference(added, current)];
    if (relation.single && members.length > 1)
      throw ownAdded.length > 0
        ? overwritten(own, relation)
        : staleSource(source, `was given another ${relation.property} meanwhile`);
    if (!givesOrder) return members;
    const ordered = [...difference(wanted, difference(wanted, members)), ...difference(members, wanted)];
    if (isReordered(own, relation) && !hasMembers(difference(ordered, added), difference(members, added)))
      throw overwritten(own, relation);
    return ordered;
  }
}

function checkMergeable(tracker: Tracker, entity: object): void {
  const type = typeOfEntity(tracker.model, entity, 'merge()');
  refuseViewWrite(type, 'changed');
  const state = stateOf(entity);
  if (state?.status === 'deleted')
    throw new SessionError('NOT_TRACKED', `${label(state)} was deleted. To insert it again, add() it.`);
  if (state && (state.status !== 'new' || state.map === tracker.map)) return;
  throw new SessionError(
    'NOT_TRACKED',
    `merge() needs an entity that a session has read or stored, and this ${type.name} is new, so nothing tells what has changed. To insert it, add() or copy() it. To update a row from data, get() that and assign().`,
  );
}

export async function mergeEntities(session: SessionPort, roots: readonly object[]): Promise<unknown[]> {
  const tracker = session.usableTracker();
  for (const root of roots) checkMergeable(tracker, root);
  const merger = new Merger(tracker, roots);
  return session.accessAlone(async (access) => {
    await merger.read(access);
    // The session may have been closed meanwhile.
    session.usableTracker();
    merger.apply();
    return roots.map((root) => merger.counterpart(root));
  });
}
