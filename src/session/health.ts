import { once } from 'node:events';
import { type SluiceError, TimeoutError } from '../errors.js';
import type { Features } from '../sql/dialect.js';
import type { DatabaseKind, PoolState } from '../sql/driver.js';
import { performance } from '../util/timers.js';
import { publicError } from './errors/failures.js';
import type { Runtime } from './runtime.js';

/** What `db.health()` gives. */
export interface Health {
  /** Whether the primary answers. The cache and replicas can be down without harm. */
  readonly ok: boolean;
  /** Which database it is. */
  readonly kind: DatabaseKind;
  /** Of one statement, in milliseconds. */
  readonly latency: number;
  readonly error: SluiceError | undefined;
  readonly pool: PoolState;
  readonly capabilities: Features;
  readonly cache: { readonly ok: boolean };
  /** In the order given to `connect`. `lag` is how many milliseconds one has been behind. */
  readonly replicas: readonly { readonly ok: boolean; readonly lag: number }[];
}

const HEALTH_TIMEOUT = 2000;

export async function healthOf({ driver, model, cache, replicas }: Runtime): Promise<Health> {
  const [pool, started, signal] = [
    driver.poolState(),
    performance.now(),
    AbortSignal.timeout(HEALTH_TIMEOUT),
  ];
  const isCacheOk = cache.isReachable();
  const timedOut = once(signal, 'abort').then(() =>
    Promise.reject(
      new TimeoutError('STATEMENT_TIMEOUT', `The database did not answer within ${HEALTH_TIMEOUT} ms.`),
    ),
  );
  const error = await Promise.race([timedOut, driver.ping(signal)]).then(
    () => undefined,
    (cause: unknown) => publicError(model, cause) as SluiceError,
  );
  return {
    ok: !error,
    kind: driver.address.kind,
    latency: performance.now() - started,
    error,
    pool,
    capabilities: { ...driver.dialect.capabilities.features },
    cache: { ok: await isCacheOk },
    replicas: replicas?.all.map(({ isHealthy, lag }) => ({ ok: isHealthy, lag })) ?? [],
  };
}
