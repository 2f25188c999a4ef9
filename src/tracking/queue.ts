import type { Linked } from '../mapping/model.js';
import type { EntityState } from './state.js';
import type { QueuedUpsert } from './upsert.js';

/** A call of `link` or `unlink`, for one pair. */
export interface QueuedLink {
  readonly kind: 'link';
  readonly relation: Linked;
  readonly owner: EntityState | QueuedUpsert;
  readonly member: object;
  readonly linked: boolean;
}

/** A pending change that no entity's properties show. */
export type Queued = QueuedUpsert | QueuedLink;
