import type { Column, EntityType } from '../mapping/model.js';
import { columnsKnown, keyOf } from './keys.js';
import { type EntityState, type Key, setState } from './state.js';
import { StoredEntities } from './stored-entities.js';

/** Entities that wait for their insert, in the order they were added. Each knows its place, which spares hashing it. */
class NewEntities {
  #places: (EntityState | undefined)[] = [];
  size = 0;

  add(state: EntityState): void {
    if (this.has(state)) return;
    state.place = this.#places.push(state) - 1;
    this.size++;
  }

  has(state: EntityState): boolean {
    return state.place < this.#places.length && this.#places[state.place] === state;
  }

  delete(state: EntityState): void {
    if (!this.has(state)) return;
    this.#places[state.place] = undefined;
    if (--this.size === 0) this.#places = [];
  }

  all(): EntityState[] {
    return this.#places.filter((state) => state !== undefined);
  }
}

interface Bucket {
  readonly stored: StoredEntities;
  readonly fresh: NewEntities;
}

function release(state: EntityState): void {
  state.map = undefined;
  state.siblings = undefined;
}

/** The entities of one session, with one instance for each row. */
export class IdentityMap {
  readonly #buckets = new Map<EntityType, Bucket>();
  /** Set while a call that may yet be refused makes references. */
  madeReferences: EntityState[] | undefined;

  stored(type: EntityType): Pick<StoredEntities, 'size' | 'values'> {
    return this.#bucket(type).stored;
  }

  find(type: EntityType, key: Key | undefined): EntityState | undefined {
    return key === undefined ? undefined : this.#buckets.get(type)?.stored.get(key);
  }

  /** The columns that a write must read back for the stored entities of a type: all but lazy ones that none has loaded. */
  columnsHeld(type: EntityType): readonly Column[] {
    if (type.columns.length === type.eagerColumns.length) return type.columns;
    const rows = Array.from(this.stored(type).values(), ({ row }) => row);
    return columnsKnown(type, rows, type.eagerColumns);
  }

  buckets(): ReadonlyMap<EntityType, Bucket> {
    return this.#buckets;
  }

  ofType(type: EntityType): EntityState[] {
    const bucket = this.#buckets.get(type);
    return bucket ? [...bucket.stored.values(), ...bucket.fresh.all()] : [];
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

  remove(state: EntityState): void {
    if (state.map !== this) return;
    const bucket = this.#bucket(state.type);
    if (state.status === 'new') bucket.fresh.delete(state);
    else bucket.stored.delete(state.key!);
    release(state);
  }

  /** Files every row under its key anew. Of two instances that turn out to be one row, a reference gives way. */
  rekey(): void {
    for (const [type, { stored }] of this.#buckets) {
      const states = [...stored.values()];
      stored.clear();
      for (const state of states) {
        state.key = keyOf(type.key, state.row);
        if (state.status === 'reference' && stored.get(state.key!)) release(state);
        else this.put(state);
      }
    }
  }

  clear(): void {
    for (const { stored, fresh } of this.#buckets.values()) {
      stored.forEach(release);
      fresh.all().forEach(release);
    }
    this.#buckets.clear();
  }

  #bucket(type: EntityType): Bucket {
    let bucket = this.#buckets.get(type);
    if (!bucket)
      this.#buckets.set(type, (bucket = { stored: new StoredEntities(), fresh: new NewEntities() }));
    return bucket;
  }
}
