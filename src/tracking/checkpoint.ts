import { additionsTo } from './additions.js';
import { loadCollection } from './collections.js';
import { mergeRow, unload } from './hydration.js';
import type { IdentityMap } from './identity-map.js';
import type { Queued } from './queue.js';
import { reachableNew } from './reach.js';
import { isAsSaved, type ReadParts, restoreValue, save, type Saved, wasReadSince } from './saved.js';
import { type EntityState, type Removal, setState, stateOf } from './state.js';
import { matchPrototype } from './unloaded.js';
import type { QueuedUpsert } from './upsert.js';

/** A session as it was when a transaction or savepoint began, to go back to on a rollback. */
export class Checkpoint {
  /** The tracker's, at the start. */
  readonly writeCount: number;
  readonly #map: IdentityMap;
  readonly #queue: Set<Queued>;
  readonly #saved = new Map<EntityState, Saved>();
  /** Stored entities that came into the session later and have left it again. */
  readonly #dropped = new Set<EntityState>();
  readonly #removalsKept = new Map<EntityState, Removal | undefined>();
  readonly #queued: Set<Queued>;
  readonly #settled = new Set<QueuedUpsert>();
  /** What had been read before the first write. A rollback cannot make that untrue. */
  #readBeforeWriting: Map<EntityState, ReadParts> | undefined;

  constructor(map: IdentityMap, queue: Set<Queued>, writeCount = 0) {
    this.writeCount = writeCount;
    this.#map = map;
    this.#queue = queue;
    this.#queued = new Set(queue);
    for (const state of map.all()) this.#saved.set(state, save(state));
    for (const state of reachableNew(map)) this.#saved.set(state, save(state));
  }

  /** Makes the adding or removing of an entity, which has just happened, part of the starting point. */
  keep(state: EntityState): void {
    const saved = this.#saved.get(state);
    if (saved) this.#saved.set(state, { ...saved, removing: state.removing });
    else if (state.status === 'new') this.#saved.set(state, save(state));
    else this.#removalsKept.set(state, state.removing);
  }

  keepQueued(queued: Queued): void {
    this.#queued.add(queued);
  }

  /** To be called before anything that may write. */
  beforeWrite(): void {
    if (this.#readBeforeWriting) return;
    this.#readBeforeWriting = new Map();
    for (const state of this.#map.all()) {
      const { row, collections } = state;
      const saved = this.#saved.get(state);
      if (state.status === 'new' || (saved?.row === row && saved.collections === collections)) continue;
      this.#readBeforeWriting.set(state, { row, collections });
    }
  }

  /** To be called before an entity is marked as inserted or deleted. */
  beforeTransition(state: EntityState): void {
    if (this.#saved.has(state) || this.#dropped.has(state)) return;
    // It came later, so a rollback leaves it outside the session.
    if (state.status === 'new') this.#saved.set(state, save(state, 'untracked'));
    else this.#dropped.add(state);
  }

  upsertSettled(upsert: QueuedUpsert): void {
    this.#settled.add(upsert);
  }

  /** A detached entity stays detached, so that a long transaction can let go of what it has written. */
  forget(state: EntityState): void {
    this.#saved.delete(state);
    this.#readBeforeWriting?.delete(state);
  }

  forgetUpsert(upsert: QueuedUpsert): void {
    this.#queued.delete(upsert);
  }

  forgetAll(): void {
    for (const kept of [this.#saved, this.#dropped, this.#queued, this.#settled, this.#readBeforeWriting])
      kept?.clear();
  }

  /** Undoes the edits to entities that have been neither flushed nor read anew since, and returns those entities. */
  revertEdits(): EntityState[] {
    const reverted: EntityState[] = [];
    for (const [state, saved] of this.#saved) {
      if (state.map !== this.#map || state.row !== saved.row) continue;
      const edited = [...state.type.members.values()]
        .map((member, i) => ({ member, before: saved.values[i] }))
        .filter(
          ({ member, before }) => !wasReadSince(state, member, saved) && !isAsSaved(state, member, before),
        );
      for (const { member, before } of edited) restoreValue(state.entity, member, before);
      if (edited.length > 0) reverted.push(state);
    }
    return reverted;
  }

  restore(): void {
    this.beforeWrite();
    const map = this.#map;
    const later = [...map.all(), ...this.#dropped].filter((state) => !this.#saved.has(state));
    map.clear();
    // Backwards, so that where an entity was saved twice, its earliest state counts; but added in the order saved.
    for (const [state, saved] of [...this.#saved].reverse()) this.#restoreEntity(state, saved);
    for (const [state, { tracked }] of this.#saved) if (tracked) map.put(state);

    // Rows first met in the transaction may show writes that are now undone.
    const met = later.filter((state) => state.key !== undefined && !map.find(state.type, state.key));
    for (const state of later)
      if (state.key === undefined && stateOf(state.entity) === state) setState(state.entity, undefined);
    for (const state of met) map.put(Object.assign(state, { status: 'reference' }));
    for (const state of met) {
      // One that is frozen or sealed cannot forget what it shows.
      if (Object.isExtensible(state.entity)) unload(map, state);
      else map.remove(state);
    }
    for (const upsert of this.#settled) upsert.result = undefined;
    for (const [state, loaded] of this.#readBeforeWriting!)
      if (state.map === map) this.#readAgain(state, loaded);

    for (const [state, removing] of this.#removalsKept) state.removing = removing;
    this.#queue.clear();
    for (const queued of this.#queued) this.#queue.add(queued);
  }

  #restoreEntity(state: EntityState, { tracked, values, ...rest }: Saved): void {
    Object.assign(state, rest);
    matchPrototype(state);
    let index = 0;
    for (const member of state.type.members.values()) restoreValue(state.entity, member, values[index++]);
    if (!tracked) setState(state.entity, undefined);
  }

  #readAgain(state: EntityState, { row, collections }: ReadParts): void {
    const unread =
      state.status === 'reference'
        ? row
        : row.map((stored, i) => (state.row[i] === undefined ? stored : undefined));
    mergeRow(this.#map, state, unread);
    for (const relation of state.type.collections) {
      const snapshot = collections?.[relation.slot];
      if (snapshot && !state.collections?.[relation.slot])
        loadCollection(
          state,
          relation,
          snapshot.members,
          snapshot,
          additionsTo(this.#queued, relation)?.get(state),
        );
    }
  }
}
