import { checkOptionNames, invalidOptions } from '../errors.js';
import type { EntityClass } from '../mapping/options.js';
import type { Log } from '../util/log.js';
import type { Stored } from '../sql/types.js';
import { clearTimeout, performance, setTimeout, sleep } from '../util/timers.js';
import type { Evictions } from './evictions.js';
import { entryKey } from './keys.js';
import { type Lookup, Tokens } from './tokens.js';
import { memoryStore, type Store } from './store.js';
import { withTimeLimit } from './time-limit.js';

export interface CacheOptions {
  /** The most milliseconds that a result is kept. */
  ttl: number;
  /** Tables that it depends on, and that Sluice cannot see: those in `sql` fragments, and under views. */
  touches?: readonly (EntityClass | string)[];
}

/** What a query asks of the cache: `false` to read past it. An entity's default is not applied to what has `sql` in it. */
export type CacheUse = (CacheOptions & { readonly isDefault?: boolean }) | false;

/** Of this process, since it connected. */
export interface CacheStatistics {
  readonly hits: number;
  readonly misses: number;
  readonly invalidations: number;
  readonly failures: number;
}

const MAX_ENTRY_LENGTH = 2 ** 20;
const TRY_AGAIN_AFTER = 250;
const LAST_TRIES = 5;
/** What `close` gives the last invalidations even when its own time is up. */
const LEAST_CLOSING_TIME = 50;
const PROBE_TIMEOUT = 2000;

/** A store that is full refuses what takes room, and does all else. */
type Operation = 'storing' | 'other';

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
  /** The tokens that have yet to be deleted, each with its latest debt. Until then this process does not read the cache. */
  readonly #owed = new Map<string, symbol>();
  #retry: NodeJS.Timeout | undefined;
  #downUntil = 0;
  /** What failed last, while the outage lasts. An outage gets one warning. */
  #failing: Operation | undefined;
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

  /** The rows for each lookup. `load` reads them from the database, for the places in `lookups` that it is given. */
  async through(
    lookups: readonly Lookup[],
    tables: readonly string[],
    ttl: number,
    load: (missing: readonly number[]) => Promise<Stored[][][]>,
  ): Promise<Stored[][][]> {
    const store = (this.#store ??= this.#openOwn());
    const started = performance.now();
    const keys = lookups.map(({ name }) => entryKey(this.#identity, ttl, name));
    const isUsable = this.#owed.size === 0 && started >= this.#downUntil;
    const tokens = new Tokens(store, tables, lookups);
    const texts = isUsable ? await this.#attempt('other', () => tokens.readWith(keys)) : undefined;
    const found = keys.map((_, i) => tokens.rowsOf(i, texts?.[i]));
    const missing = found.flatMap((rows, i) => (rows ? [] : [i]));
    this.statistics.hits += keys.length - missing.length;
    this.statistics.misses += missing.length;
    if (missing.length === 0) return found as Stored[][][];

    const mayStore =
      texts && (tokens.areComplete || (await this.#attempt('storing', () => tokens.claim(ttl))));
    (await load(missing)).forEach((rows, i) => (found[missing[i]] = rows));
    // Counted from before the read, so that no entry is ever older than its ttl.
    const left = Math.floor(ttl - (performance.now() - started));
    const entries = (mayStore && left > 0 ? missing : [])
      .map((i) => [keys[i], tokens.entryOf(i, found[i]!)] as const)
      .filter(([, text]) => text.length <= MAX_ENTRY_LENGTH);
    if (entries.length > 0) await this.#attempt('storing', () => store.set(entries, left));
    return found as Stored[][][];
  }

  /** Never fails. What it cannot do now, it goes on trying. */
  async invalidate(evictions: Evictions): Promise<void> {
    const store = this.#store;
    if (!store || evictions.isEmpty) return;
    this.statistics.invalidations++;
    if (await this.#deleteTokens(store, evictions.tokenKeys())) return;
    for (const key of evictions.tokenKeys({ wholeTables: true })) this.#owed.set(key, Symbol());
    this.#retryLater(store);
  }

  /** Whether the cache can be both read and written now. */
  async isReachable(): Promise<boolean> {
    const store = this.#store;
    if (!store) return true;
    const probe = async (): Promise<boolean> => {
      await store.probe();
      return this.#settleOwed(store);
    };
    return (await this.#attempt('storing', () => withTimeLimit(PROBE_TIMEOUT, probe()))) ?? false;
  }

  /** What is owed gets a few more tries, until `deadline` at the latest. */
  async close(deadline: number): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#retry);
    const store = this.#store;
    if (!store) return;
    for (let tries = 1; this.#owed.size > 0; tries++) {
      const left = Math.max(deadline - performance.now(), LEAST_CLOSING_TIME);
      const isSettled = await withTimeLimit(left, this.#settleOwed(store)).catch(() => false);
      if (isSettled || tries === LAST_TRIES || performance.now() + TRY_AGAIN_AFTER > deadline) break;
      await sleep(TRY_AGAIN_AFTER);
    }
    await store.close();
  }

  async #deleteTokens(store: Store, keys: readonly string[]): Promise<boolean> {
    return (await this.#attempt('other', () => store.delete(keys).then(() => true))) ?? false;
  }

  /** Gives whether nothing is owed any more. */
  async #settleOwed(store: Store): Promise<boolean> {
    const debts = new Map(this.#owed);
    if (debts.size > 0 && (await this.#deleteTokens(store, [...debts.keys()]))) {
      // A table that was written again in the meantime is still owed.
      for (const [key, debt] of debts) if (this.#owed.get(key) === debt) this.#owed.delete(key);
      this.#downUntil = 0;
    }
    return this.#owed.size === 0;
  }

  #retryLater(store: Store): void {
    if (this.#retry || this.#isClosed) return;
    this.#retry = setTimeout(() => {
      void this.#settleOwed(store).then(() => {
        this.#retry = undefined;
        if (this.#owed.size > 0) this.#retryLater(store);
      });
    }, TRY_AGAIN_AFTER).unref();
  }

  async #attempt<T>(operation: Operation, work: () => Promise<T>): Promise<T | undefined> {
    try {
      const result = await work();
      if (operation === 'storing' || this.#failing === 'other') this.#failing = undefined;
      return result;
    } catch (error) {
      this.statistics.failures++;
      this.#downUntil = performance.now() + TRY_AGAIN_AFTER;
      if (!this.#failing)
        this.#log({
          type: 'cacheDown',
          level: 'warn',
          message: `The cache cannot be reached, so reads go to the database: ${JSON.stringify((error as Error).message)}`,
        });
      this.#failing = operation;
      return undefined;
    }
  }
}

export function checkCacheOptions(options: CacheOptions): CacheOptions {
  checkOptionNames('cache()', options, ['ttl', 'touches']);
  if (Number.isSafeInteger(options?.ttl) && options.ttl > 0) return options;
  throw invalidOptions('cache() needs { ttl }, a whole number of milliseconds from 1 up.');
}
