import type { Collection } from '../mapping/model.js';
import type { EntityState } from './state.js';
import type { QueuedUpsert } from './upsert.js';

/** A call of `link` or `unlink`, for one pair. Only `assign` queues one for a one-to-many. */
export interface QueuedLink {
  readonly kind: 'link';
  readonly relation: Collection;
  readonly owner: EntityState | QueuedUpsert;
  readonly member: object;
  readonly linked: boolean;
  /** Set if `assign` queued it, for a collection that was not loaded. */
  readonly isAddition?: true;
}

export type OrphanRule = 'delete' | 'nullify' | 'refuse';

/** What an `assign` chose for a member that it left out. Without a `rule`, the collection's own holds again. */
export interface QueuedOrphan {
  readonly kind: 'orphan';
  readonly relation: Collection;
  readonly owner: EntityState;
  readonly member: object;
  readonly rule: OrphanRule | undefined;
}

/** A pending change that no entity's properties show. */
export type Queued = QueuedUpsert | QueuedLink | QueuedOrphan;
