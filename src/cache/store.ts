import { LRUCache } from 'lru-cache';
import { performance } from '../util/timers.js';

/** Where cache entries are kept. Any call may fail, and any entry may vanish. The message of a failure is safe to log. */
export interface Store {
  get(keys: readonly string[]): Promise<(string | undefined)[]>;
  set(entries: readonly (readonly [key: string, value: string])[], ttl: number): Promise<void>;
  /** Gives the value of each key, after setting those that have none to `value`, for `ttl` or else for good. */
  claim(keys: readonly string[], value: string, ttl?: number): Promise<(string | undefined)[]>;
  delete(keys: readonly string[]): Promise<void>;
  /** Fails unless the store can be both read and written. */
  probe(): Promise<void>;
  close(): Promise<void>;
}

/** A cache that processes share, as `redisCache` makes it. */
export interface SharedCache {
  /** @internal */
  readonly open: () => Promise<Store>;
  readonly kind: 'redis';
}

export function memoryStore(maxBytes: number): Store {
  const kept = new LRUCache<string, string>({
    maxSize: maxBytes,
    sizeCalculation: (value, key) => 2 * (value.length + key.length) + 100,
    ttlResolution: 0,
    perf: performance,
  });
  return {
    get: async (keys) => keys.map((key) => kept.get(key)),
    set: async (entries, ttl) => entries.forEach(([key, value]) => kept.set(key, value, { ttl })),
    claim: async (keys, value, ttl) =>
      keys.map((key) => kept.get(key) ?? (kept.set(key, value, { ttl }), value)),
    delete: async (keys) => keys.forEach((key) => kept.delete(key)),
    probe: async () => {},
    close: async () => kept.clear(),
  };
}
