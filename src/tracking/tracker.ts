import { describeValue, NotFoundError, SessionError } from '../errors.js';
import { nameOf } from '../mapping/class-names.js';
import type { SessionContext } from '../mapping/context.js';
import { canSetPath } from '../mapping/embedded.js';
import type { EntityType } from '../mapping/model.js';
import type { Model } from '../mapping/model-class.js';
import type { EntityClass } from '../mapping/options.js';
import { tenantOf } from '../mapping/tenants.js';
import { refuseViewWrite } from '../mapping/views.js';
import type { Stored } from '../sql/types.js';
import { Checkpoint } from './checkpoint.js';
import { rewindComputed } from './computed.js';
import { staysDeleted } from './diff.js';
import { IdentityMap } from './identity-map.js';
import { keyOf, label, rowWith } from './keys.js';
import type { Queued } from './queue.js';
import { reachableNew } from './reach.js';
import {
  define,
  EntityState,
  type Key,
  NO_ROW,
  peek,
  type Removal,
  type Row,
  setState,
  stateOf,
} from './state.js';
import { matchPrototype } from './unloaded.js';
import type { QueuedUpsert } from './upsert.js';

export function wrongSession(state: EntityState): SessionError {
  return new SessionError(
    'WRONG_SESSION',
    state.map
      ? `${label(state)} belongs to another session. Use this session's own: get() it, or take session.reference().`
      : `${label(state)} is detached. Use this session's own: get() it, or take session.reference(). To store its changes, use session.merge(); for a new row like it, session.copy().`,
  );
}

/** The key that a new entity's properties spell, if they spell a whole one. */
function assignedKey(type: EntityType, entity: object): Stored[] | undefined {
  const row: Stored[] = [];
  for (const member of type.keyMembers) {
    const value = peek(entity, member.property);
    if (value === undefined || value === null) return undefined;
    if (member.kind === 'toOne') {
      const parentKey = assignedKey(member.target, value as object);
      if (!parentKey) return undefined;
      member.columns.forEach((column, i) => (row[column.index] = parentKey[i]));
      continue;
    }
    try {
      row[member.column.index] = member.column.codec.encode(value);
    } catch {
      return undefined;
    }
  }
  return type.key.map((column) => row[column.index]);
}

export function assignedKeyOf({ type, entity }: { type: EntityType; entity: object }): Key | undefined {
  const values = assignedKey(type, entity);
  return values && keyOf(type.key, rowWith(type.key, values));
}

function lacks(entity: object, property: string): boolean {
  return peek(entity, property) === undefined && canSetPath(entity, property);
}

export function giveInitialValues({ entity, type: { discriminator }, variant }: EntityState): void {
  for (const { property, initial, column, within } of variant.fields) {
    // A relation that shares the column may yet give it a value, and a value object may yet be null.
    if (!initial || column.members.length !== 1 || within.length > 0) continue;
    if (lacks(entity, property)) define(entity, property, initial());
  }
  if (discriminator && variant.value !== undefined && lacks(entity, discriminator.property))
    define(entity, discriminator.property, variant.value);
}

/** The entities of a session and the changes queued for them. It does no I/O. */
export class Tracker {
  readonly model: Model;
  readonly context: SessionContext;
  readonly map = new IdentityMap();
  readonly queue = new Set<Queued>();
  /** One for each open transaction or savepoint, outermost first. */
  readonly checkpoints: Checkpoint[] = [];
  /** The entities whose rows the session has written, where another session needs to know. */
  written: Set<EntityState> | undefined;
  /** References that were asked for as a variant, which their rows have yet to bear out. */
  claims: Map<EntityState, EntityClass> | undefined;
  /** Whether an `assign` has ever queued a rule for orphans, which later calls may have to take back. */
  hasOrphanRules = false;
  /** Set for a session that lasts as long as a stream of events. Each read then brings what it finds up to date. */
  readsAnew = false;
  /** How often the session was cleared. */
  generation = 0;
  /** How often the session may have changed the database. */
  writeCount = 0;
  #equalityVersion: number;
  /** New entities are indexed by key only when somebody looks one up. */
  readonly #newByKey = new Map<EntityType, { indexed: Map<Key, EntityState>; waiting: EntityState[] }>();

  constructor(model: Model, context: SessionContext) {
    this.model = model;
    this.context = context;
    this.#equalityVersion = model.equalityVersion;
  }

  /** Catches up, if more has been learnt of which keys the database holds equal. */
  followEquality(): void {
    if (this.#equalityVersion === this.model.equalityVersion) return;
    this.#equalityVersion = this.model.equalityVersion;
    this.map.rekey();
    this.#newByKey.clear();
  }

  /** The state of an entity that this session tracks. */
  own(entity: unknown, action: string): EntityState {
    const state = stateOf(entity);
    if (state?.map === this.map) return state;
    if (state && state.status !== 'new' && state.status !== 'deleted') throw wrongSession(state);
    const what = state?.status === 'deleted' ? `${label(state)}, which was deleted` : describeValue(entity);
    throw new SessionError(
      'NOT_TRACKED',
      `${action} needs an entity of this session, not ${what}. Load or add() it first.`,
    );
  }

  add(entity: object): EntityState {
    const known = stateOf(entity);
    if (known?.map === this.map) {
      if (!known.removing && staysDeleted(known))
        throw new SessionError(
          'NOT_TRACKED',
          `${label(known)} is soft-deleted. Bring it back with repository.restore().`,
        );
      known.removing = undefined;
      return known;
    }
    if (known && known.status !== 'deleted' && (known.map || known.status !== 'new'))
      throw wrongSession(known);
    const type = known ? this.model.typeOf(known.type.class) : this.model.typeOfInstance(entity);
    if (!type) {
      throw new SessionError(
        'NOT_TRACKED',
        `add() needs an instance of a class in connect({ entities }), not ${describeValue(entity)}. For plain data, use repository.create().`,
      );
    }
    refuseViewWrite(type, 'created');
    if (type.tenant) tenantOf(type, this.context);
    const state = new EntityState(entity, type, 'new', undefined, NO_ROW);
    giveInitialValues(state);
    if (known) matchPrototype(state);
    this.map.put(state);
    this.#newByKey.get(type)?.waiting.push(state);
    return state;
  }

  remove(entity: object, how: Removal): EntityState {
    const isOnlyReached = !stateOf(entity) && reachableNew(this.map).some((state) => state.entity === entity);
    const state = isOnlyReached ? this.add(entity) : this.own(entity, 'remove()');
    refuseViewWrite(state.type, 'removed');
    state.removing = how;
    return state;
  }

  /** Refuses an entity that is not the variant it was asked for as. Of a reference, the flush finds that out. */
  claim(state: EntityState, entityClass: EntityClass): void {
    if (state.status === 'reference') (this.claims ??= new Map()).set(state, entityClass);
    else if (state.entity instanceof entityClass) this.claims?.delete(state);
    else
      throw new NotFoundError(
        nameOf(entityClass),
        `${label(state)} is a ${nameOf(state.variant.class)}, not a ${nameOf(entityClass)}. Check its key with get().`,
      );
  }

  /** The entity that has this key once the session is flushed, unless it is one that is being removed. */
  lookUp(type: EntityType, key: Key): EntityState | undefined {
    const stored = this.map.find(type, key);
    if (stored?.status === 'loaded' && !stored.removing) return stored;
    return this.#findNew(type, key) ?? stored;
  }

  /** Records that a new entity now has a row. One that was detached meanwhile stays so. */
  inserted(state: EntityState, row: Row, tracked: boolean): void {
    for (const checkpoint of this.checkpoints) checkpoint.beforeTransition(state);
    this.map.remove(state);
    state.status = 'loaded';
    state.row = row;
    state.key = keyOf(state.type.key, row);
    if (tracked) this.map.put(state);
    else setState(state.entity, state);
    if (this.#newByKey.size > 0) this.#newByKey.clear();
  }

  deleted(state: EntityState): void {
    if (state.map === this.map) for (const checkpoint of this.checkpoints) checkpoint.beforeTransition(state);
    this.map.remove(state);
    state.status = 'deleted';
    this.written?.add(state);
  }

  upserted(upsert: QueuedUpsert, result: QueuedUpsert['result']): void {
    upsert.result = result;
    this.queue.delete(upsert);
    for (const checkpoint of this.checkpoints) checkpoint.upsertSettled(upsert);
  }

  detach(state: EntityState): void {
    this.map.remove(state);
    for (const checkpoint of this.checkpoints) checkpoint.forget(state);
  }

  /** Whether an upsert that has not run still may. */
  awaits(upsert: QueuedUpsert): boolean {
    return upsert.nested !== undefined || this.queue.has(upsert);
  }

  /** For an entity whose changes are discarded, be it the owner or the member. */
  dropOrphanRules(state: EntityState): void {
    if (!this.hasOrphanRules) return;
    for (const queued of this.queue)
      if (queued.kind === 'orphan' && (queued.owner === state || queued.member === state.entity))
        this.queue.delete(queued);
  }

  withdraw(upsert: QueuedUpsert): void {
    upsert.nested = undefined;
    this.queue.delete(upsert);
    for (const checkpoint of this.checkpoints) checkpoint.forgetUpsert(upsert);
  }

  clear(): void {
    this.generation++;
    this.claims = undefined;
    this.map.clear();
    // Clearing makes a new table, even where there is nothing to clear.
    if (this.queue.size > 0) this.queue.clear();
    if (this.#newByKey.size > 0) this.#newByKey.clear();
    for (const checkpoint of this.checkpoints) checkpoint.forgetAll();
  }

  /** To be called before anything that may write. */
  beforeWrite(): void {
    this.writeCount++;
    for (const checkpoint of this.checkpoints) checkpoint.beforeWrite();
  }

  openCheckpoint(): Checkpoint {
    const checkpoint = new Checkpoint(this.map, this.queue, this.writeCount);
    this.checkpoints.push(checkpoint);
    return checkpoint;
  }

  /** Ends a checkpoint and those inside it. */
  closeCheckpoint(checkpoint: Checkpoint): void {
    const depth = this.checkpoints.indexOf(checkpoint);
    if (depth >= 0) this.checkpoints.length = depth;
  }

  /** Closes a checkpoint, and goes back to it unless it was closed before. */
  rewindTo(checkpoint: Checkpoint): void {
    if (!this.checkpoints.includes(checkpoint)) return;
    this.closeCheckpoint(checkpoint);
    checkpoint.restore();
    if (this.model.withComputed.length > 0) rewindComputed(this.map, checkpoint);
    this.#newByKey.clear();
  }

  #findNew(type: EntityType, key: Key): EntityState | undefined {
    const fresh = this.map.buckets().get(type)?.fresh;
    if (!fresh?.size) return undefined;
    let index = this.#newByKey.get(type);
    if (!index) this.#newByKey.set(type, (index = { indexed: new Map(), waiting: fresh.all() }));
    for (const state of index.waiting.splice(0)) {
      const assigned = assignedKeyOf(state);
      if (assigned !== undefined) index.indexed.set(assigned, state);
    }
    const state = index.indexed.get(key);
    return state && fresh.has(state) && !state.removing && assignedKeyOf(state) === key ? state : undefined;
  }
}
