import { missingPackage } from '../../errors.js';
import { importPeer } from '../../util/optional-peers.js';
import { KEY_PREFIX } from '../keys.js';
import type { Store } from '../store.js';
import { withTimeLimit } from '../time-limit.js';
import { CONNECTION_PATIENCE, type Ioredis } from './clients.js';
import { deleteKeys, getKeys } from './commands.js';
import { RedisConnection } from './connection.js';
import { FailoverGuard } from './failover-guard.js';
import type { RedisTarget } from './target.js';

const PROBE_TTL = 10_000;

class RedisStore implements Store {
  readonly #connection: RedisConnection;
  readonly #guard: FailoverGuard;
  readonly #prefix: string;
  readonly #probeKey: string;
  readonly #timeout: number;

  constructor(connection: RedisConnection, prefix: string, timeout: number) {
    this.#connection = connection;
    this.#guard = new FailoverGuard(connection, prefix);
    this.#prefix = prefix;
    this.#probeKey = `${prefix}${KEY_PREFIX}probe:`;
    this.#timeout = timeout;
  }

  /** Never fails: the app starts without its cache. */
  async open(): Promise<void> {
    const opening = this.#connection.connect().then(() => this.#guard.check());
    await withTimeLimit(CONNECTION_PATIENCE * this.#timeout, opening).catch(() => {});
  }

  get(keys: readonly string[]): Promise<(string | undefined)[]> {
    return this.#call(() => this.#read(keys));
  }

  set(entries: readonly (readonly [key: string, value: string])[], ttl: number): Promise<void> {
    return this.#call(async () => {
      const { client } = this.#connection;
      await Promise.all(entries.map(([key, value]) => client.set(this.#prefix + key, value, 'PX', ttl)));
    });
  }

  claim(keys: readonly string[], value: string, ttl?: number): Promise<(string | undefined)[]> {
    return this.#call(async () => {
      const { client } = this.#connection;
      const setting = Promise.all(
        this.#prefixed(keys).map((key) =>
          ttl === undefined ? client.set(key, value, 'NX') : client.set(key, value, 'PX', ttl, 'NX'),
        ),
      );
      const [, values] = await Promise.all([setting, this.#read(keys)]);
      return values;
    });
  }

  delete(keys: readonly string[]): Promise<void> {
    return this.#call(async () => {
      await deleteKeys(this.#connection, this.#prefixed(keys));
      // A replica that takes writes would keep them to itself.
      this.#guard.checkInBackground();
    });
  }

  probe(): Promise<void> {
    return this.#call(async () => {
      await this.#guard.check();
      const { client } = this.#connection;
      const keys = this.#connection.keyOnEachPrimary(this.#probeKey);
      const setting = keys.map((key) => client.set(key, '', 'PX', PROBE_TTL));
      await Promise.all([...setting, deleteKeys(this.#connection, keys)]);
    });
  }

  async close(): Promise<void> {
    this.#connection.close();
  }

  #prefixed(keys: readonly string[]): string[] {
    return keys.map((key) => this.#prefix + key);
  }

  #read(keys: readonly string[]): Promise<(string | undefined)[]> {
    return this.#guard.trustedRead(async () => {
      const { client, isInCluster } = this.#connection;
      // A demoted primary still answers reads, but refuses to delete even a key that is not there. A cluster redirects.
      const proofOfPrimary = isInCluster ? undefined : client.del(this.#probeKey);
      const [values] = await Promise.all([getKeys(this.#connection, this.#prefixed(keys)), proofOfPrimary]);
      return values;
    });
  }

  async #call<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await withTimeLimit(this.#timeout, work());
    } catch (failure) {
      void this.#connection.repair(failure as Error);
      throw this.#connection.explain(failure as Error);
    }
  }
}

async function loadIoredis(): Promise<Ioredis> {
  const loading = importPeer('ioredis', async () => {
    try {
      return await import(/* turbopackOptional: true */ 'ioredis');
    } catch (error) {
      return error as Error;
    }
  });
  // webpack gives no named exports for CommonJS that exports a function.
  return (await loading.catch(missingPackage('redisCache()', 'ioredis'))).default;
}

export async function openRedisStore(target: RedisTarget, timeout: number): Promise<Store> {
  const ioredis = await loadIoredis();
  const store = new RedisStore(new RedisConnection(ioredis, target, timeout), target.prefix, timeout);
  await store.open();
  return store;
}
