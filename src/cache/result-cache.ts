import { createHash, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkOptionNames, invalidOptions, quote } from '../errors.js';
import type { EntityClass } from '../mapping/options.js';
import type { Log } from '../sql/log.js';
import type { Stored } from '../sql/types.js';
import { readEntry, writeEntry } from './entries.js';
import { memoryStore, type Store } from './store.js';
import { ALL_TABLES } from './tables.js';

export interface CacheOptions {
  /** The most milliseconds that a result is kept. */
  ttl: number;
  /** Tables that it depends on, and that Sluice cannot see: those in `sql` fragments, and under views. */
  touches?: readonly (EntityClass | string)[];
}

/** Of this process, since it connected. */
export interface CacheStatistics {
  readonly hits: number;
  readonly misses: number;
  readonly invalidations: number;
  readonly failures: number;
}

const PREFIX = 'sluice:1:';
const MAX_ENTRY_LENGTH = 2 ** 20;
const TRY_AGAIN_AFTER = 250;
const LAST_TRIES = 5;

/**
 * Each table has a random token, which a write deletes after its commit. An entry carries the tokens that its tables had
 * before the database was read, and counts only while they still have those. So a slow reader stores nothing usable.
 */
export class ResultCache {
  readonly statistics = { hits: 0, misses: 0, invalidations: 0, failures: 0 };
  readonly #identity: string;
  readonly #log: Log;
  readonly #openOwn: () => Store;
  #store: Store | undefined;
  /** The tables whose tokens have yet to be deleted. Until then this process does not read the cache. */
  readonly #owed = new Set<string>();
  #retry: NodeJS.Timeout | undefined;
  #downUntil = 0;
  #isDown = false;
  #isClosed = false;

  /** `identity` tells this database from others in the same store. One of the process's own is made at the first read. */
  constructor(identity: string, shared: Store | undefined, maxBytes: number, log: Log) {
    this.#identity = identity;
    this.#store = shared;
    this.#openOwn = () => memoryStore(maxBytes);
    this.#log = log;
  }

  /** Whether writes have anything to invalidate. */
  get isInUse(): boolean {
    return this.#store !== undefined;
  }

  /** The rows for each of some names. `load` reads them from the database, for the places in `names` that it is given. */
  async through(
    names: readonly string[],
    tables: Iterable<string>,
    ttl: number,
    load: (missing: readonly number[]) => Promise<Stored[][][]>,
  ): Promise<Stored[][][]> {
    const store = (this.#store ??= this.#openOwn());
    const started = performance.now();
    const keys = names.map(
      (name) =>
        `${PREFIX}rows:${createHash('sha256').update(`${this.#identity}\0${ttl}\0${name}`).digest('base64url')}`,
    );
    const seen =
      this.#owed.size > 0 || started < this.#downUntil
        ? undefined
        : await this.#attempt(() => this.#look(store, keys, [ALL_TABLES, ...tables]));
    const found = keys.map((_, i) => seen && readEntry(seen.entries[i], seen.stamp));
    const missing = found.flatMap((rows, i) => (rows ? [] : [i]));
    this.statistics.hits += keys.length - missing.length;
    this.statistics.misses += missing.length;
    if (missing.length === 0) return found as Stored[][][];

    (await load(missing)).forEach((rows, i) => (found[missing[i]] = rows));
    // Counted from before the read, so that no entry is ever older than its ttl.
    const left = Math.floor(ttl - (performance.now() - started));
    const entries =
      seen && left > 0
        ? missing
            .map((i) => [keys[i], writeEntry(seen.stamp, found[i]!)] as const)
            .filter(([, text]) => text.length <= MAX_ENTRY_LENGTH)
        : [];
    if (entries.length > 0) await this.#attempt(() => store.set(entries, left));
    return found as Stored[][][];
  }

  /** Never fails. What it cannot do now, it goes on trying. */
  async invalidate(tables: Iterable<string>): Promise<void> {
    const store = this.#store;
    const names = [...tables];
    if (!store || names.length === 0) return;
    this.statistics.invalidations++;
    if (await this.#attempt(() => store.delete(names.map(tokenKey)).then(() => true))) return;
    for (const name of names) this.#owed.add(name);
    this.#retryLater();
  }

  async isReachable(): Promise<boolean> {
    const store = this.#store;
    return !store || (await this.#attempt(() => store.get([tokenKey(ALL_TABLES)]))) !== undefined;
  }

  /** What is owed gets a few more tries, until `deadline` at the latest. */
  async close(deadline: number): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#retry);
    for (let tries = 0; this.#owed.size > 0 && tries < LAST_TRIES; tries++) {
      if (tries > 0 && performance.now() + TRY_AGAIN_AFTER > deadline) break;
      if (tries > 0) await sleep(TRY_AGAIN_AFTER);
      await this.#invalidateOwed();
    }
    await this.#store?.close();
  }

  #invalidateOwed(): Promise<void> {
    const names = [...this.#owed];
    this.#owed.clear();
    return this.invalidate(names);
  }

  #retryLater(): void {
    if (this.#retry || this.#isClosed) return;
    this.#retry = setTimeout(() => {
      this.#retry = undefined;
      // Reads stay away while the answer is awaited.
      this.#downUntil = Infinity;
      void this.#invalidateOwed().then(() => (this.#downUntil = 0));
    }, TRY_AGAIN_AFTER).unref();
  }

  async #look(
    store: Store,
    keys: readonly string[],
    tables: readonly string[],
  ): Promise<{ stamp: string; entries: (string | undefined)[] } | undefined> {
    const tokenKeys = [...new Set(tables)].sort().map(tokenKey);
    const values = await store.get([...tokenKeys, ...keys]);
    let tokens = values.splice(0, tokenKeys.length);
    if (tokens.includes(undefined)) tokens = await store.claim(tokenKeys, randomUUID());
    return tokens.includes(undefined) ? undefined : { stamp: tokens.join(), entries: values };
  }

  async #attempt<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      const result = await work();
      this.#isDown = false;
      return result;
    } catch (error) {
      this.statistics.failures++;
      this.#downUntil = Math.max(this.#downUntil, performance.now() + TRY_AGAIN_AFTER);
      if (!this.#isDown)
        this.#log({
          type: 'cacheDown',
          level: 'warn',
          message: `The cache cannot be reached, so reads go to the database: ${quote((error as Error).message)}`,
        });
      this.#isDown = true;
      return undefined;
    }
  }
}

/** Not by database, since processes may reach the same one by different URLs. */
function tokenKey(table: string): string {
  return `${PREFIX}table:${table}`;
}

export function checkCacheOptions(options: CacheOptions): CacheOptions {
  checkOptionNames('cache()', options, ['ttl', 'touches']);
  if (Number.isSafeInteger(options?.ttl) && options.ttl > 0) return options;
  throw invalidOptions('cache() needs { ttl }, a whole number of milliseconds from 1 up.');
}
