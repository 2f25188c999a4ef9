import type { ResultCache } from '../cache/result-cache.js';
import type { KeyAssumptions } from '../flush/change-set/key-assumptions.js';
import type { Model } from '../mapping/model-class.js';
import type { Driver } from '../sql/driver.js';
import type { Log } from '../util/log.js';
import type { HeldReads } from './context/held-reads.js';
import type { AnySubscriber } from './hooks/listeners.js';
import type { Observer } from './routing/observer.js';
import type { Replicas } from './routing/replicas.js';

/** What the sessions of one database share. */
export interface Runtime {
  readonly model: Model;
  readonly driver: Driver;
  readonly heldReads: HeldReads;
  readonly keyAssumptions: KeyAssumptions;
  readonly statementTimeout: number | undefined;
  readonly waitTimeout: number;
  readonly maxPageSize: number;
  readonly cache: ResultCache;
  readonly replicas: Replicas | undefined;
  readonly observer: Observer | undefined;
  readonly log: Log;
  readonly subscribers: Set<AnySubscriber>;
}
