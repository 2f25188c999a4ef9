import type { EntityState, Key } from './state.js';

/**
 * Entities by their keys, in the order in which they came. While the keys are numbers that rise, as those of a large
 * result or insert mostly do, two arrays hold them: growing a hash table would take a quarter of such a load's time.
 */
export class StoredEntities {
  #keys: number[] = [];
  #states: EntityState[] = [];
  #byKey: Map<Key, EntityState> | undefined = undefined;

  get size(): number {
    return this.#byKey ? this.#byKey.size : this.#keys.length;
  }

  get(key: Key): EntityState | undefined {
    if (this.#byKey) return this.#byKey.get(key);
    if (typeof key !== 'number' || this.#isNext(key)) return undefined;
    const place = this.#placeOf(key);
    return this.#keys[place] === key ? this.#states[place] : undefined;
  }

  set(key: Key, state: EntityState): void {
    if (this.#byKey || typeof key !== 'number' || !this.#isNext(key))
      return void this.#hashed().set(key, state);
    this.#keys.push(key);
    this.#states.push(state);
  }

  delete(key: Key): void {
    this.#hashed().delete(key);
  }

  /** No entity may be added or removed while this is read. */
  values(): IterableIterator<EntityState> {
    return (this.#byKey ?? this.#states).values();
  }

  /** No entity may be added or removed by `visit`. */
  forEach(visit: (state: EntityState) => void): void {
    if (this.#byKey) this.#byKey.forEach(visit);
    else for (const state of this.#states) visit(state);
  }

  clear(): void {
    this.#keys = [];
    this.#states = [];
    this.#byKey = undefined;
  }

  /** Whether it is above all keys. NaN is above none. */
  #isNext(key: number): boolean {
    const keys = this.#keys;
    return key > (keys.length === 0 ? -Infinity : keys[keys.length - 1]);
  }

  /** The first place whose key is not below this one, by binary search unless the keys before it have no gaps. */
  #placeOf(key: number): number {
    const keys = this.#keys;
    const guess = key - keys[0];
    if (guess >= 0 && guess < keys.length && keys[guess] === key) return guess;
    let [low, high] = [0, keys.length - 1];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (keys[middle] < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #hashed(): Map<Key, EntityState> {
    if (this.#byKey) return this.#byKey;
    const byKey = new Map<Key, EntityState>();
    this.#keys.forEach((key, i) => byKey.set(key, this.#states[i]));
    this.clear();
    return (this.#byKey = byKey);
  }
}
