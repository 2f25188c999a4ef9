import type { EntityType } from '../mapping/model.js';
import type { Key } from './keys.js';
import { type EntityState, setState } from './state.js';

interface Bucket {
  readonly stored: Map<Key, EntityState>;
  /** Entities that wait for their insert, in the order they were added. */
  readonly fresh: Set<EntityState>;
}

function release(state: EntityState): void {
  state.map = state.siblings = undefined;
}

/** The entities of one session, with one instance for each row. */
export class IdentityMap {
  readonly #buckets = new Map<EntityType, Bucket>();

  /** Not to be changed by the caller. */
  stored(type: EntityType): Map<Key, EntityState> {
    return this.#bucket(type).stored;
  }

  find(type: EntityType, key: Key | undefined): EntityState | undefined {
    return key === undefined ? undefined : this.#buckets.get(type)?.stored.get(key);
  }

  buckets(): ReadonlyMap<EntityType, Bucket> {
    return this.#buckets;
  }

  ofType(type: EntityType): EntityState[] {
    const bucket = this.#buckets.get(type);
    return bucket ? [...bucket.stored.values(), ...bucket.fresh] : [];
  }

  all(): EntityState[] {
    return [...this.#buckets.keys()].flatMap((type) => this.ofType(type));
  }

  /** An earlier instance for the same row is detached. */
  put(state: EntityState): void {
    const bucket = this.#bucket(state.type);
    if (state.status === 'new') {
      bucket.fresh.add(state);
    } else {
      const earlier = bucket.stored.get(state.key!);
      if (earlier) earlier.map = undefined;
      bucket.stored.set(state.key!, state);
    }
    state.map = this;
    setState(state.entity, state);
  }

  take(state: EntityState): void {
    if (state.map !== this) return;
    const bucket = this.#bucket(state.type);
    if (state.status === 'new') bucket.fresh.delete(state);
    else bucket.stored.delete(state.key!);
    release(state);
  }

  clear(): void {
    for (const { stored, fresh } of this.#buckets.values()) {
      stored.forEach(release);
      fresh.forEach(release);
    }
    this.#buckets.clear();
  }

  #bucket(type: EntityType): Bucket {
    let bucket = this.#buckets.get(type);
    if (!bucket) this.#buckets.set(type, (bucket = { stored: new Map(), fresh: new Set() }));
    return bucket;
  }
}
