import type { SharedCache, Store } from '../cache/store.js';
import { checkOptionNames, invalidOptions, missingPackage } from '../errors.js';
import { checkWholeNumber } from '../session/options.js';

/** What `redisCache` takes. */
export interface RedisCacheOptions {
  /** Goes before every key. */
  prefix?: string;
  /** The most milliseconds to wait for Redis before going on without it. The default is 500. */
  timeout?: number;
}

async function openRedis(url: string, { prefix = '', timeout = 500 }: RedisCacheOptions): Promise<Store> {
  const { Redis } = await import('ioredis').catch(missingPackage('redisCache()', 'ioredis'));
  // Nothing waits in a queue: while Redis is away, calls fail at once.
  const client = new Redis(url, {
    keyPrefix: prefix,
    lazyConnect: true,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    commandTimeout: timeout,
    connectTimeout: 4 * timeout,
    retryStrategy: () => 200,
  });
  let lastError = 'the connection is closed';
  client.on('error', (error: Error) => (lastError = error.message));
  await client.connect().catch(() => {});
  // The client's own message would only say that its queue is off.
  const explain = (cause: Error): never => {
    throw new Error(`${new URL(url).host}: ${client.status === 'ready' ? cause.message : lastError}`, {
      cause,
    });
  };
  const get: Store['get'] = async (keys) =>
    (await client.mget([...keys]).catch(explain)).map((value) => value ?? undefined);
  return {
    get,
    set: async (entries, ttl) =>
      void (await Promise.all(entries.map(([key, value]) => client.set(key, value, 'PX', ttl)))),
    claim: async (keys, value) =>
      (await Promise.all([Promise.all(keys.map((key) => client.set(key, value, 'NX'))), get(keys)]))[1],
    delete: async (keys) => void (await client.del([...keys]).catch(explain)),
    close: async () => client.disconnect(),
  };
}

/** A cache in Redis, for `connect({ cache })`. Every process that writes to the database has to use it. */
export function redisCache(url: string, options: RedisCacheOptions = {}): SharedCache {
  checkOptionNames('redisCache()', options, ['prefix', 'timeout']);
  checkWholeNumber('timeout', options.timeout, 1);
  if (typeof url !== 'string' || !/^rediss?:\/\//.test(url) || !URL.canParse(url))
    throw invalidOptions('redisCache() needs a URL like redis://localhost:6379.');
  return { kind: 'redis', open: () => openRedis(url, options) };
}
