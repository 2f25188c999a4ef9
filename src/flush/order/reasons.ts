import type { KeyArray, ToOne, UniqueKey } from '../../mapping/model.js';
import type { RowWrite } from '../change-set/row-write.js';

/** Why one write must come before another. */
export type Reason =
  /** The second refers to the row that the first makes. */
  | { readonly kind: 'refers'; readonly relation: ToOne }
  /** The second has, in an array, the key that the first is given. */
  | { readonly kind: 'lists'; readonly relation: KeyArray }
  /** The first stops referring to the row that the second deletes. */
  | { readonly kind: 'letsGo'; readonly relation: ToOne }
  /** The second takes a unique value that the first gives up. */
  | { readonly kind: 'takesOver'; readonly key: UniqueKey }
  /** Both write the same row. */
  | { readonly kind: 'sameRow' };

export interface Dependency {
  readonly first: RowWrite;
  readonly second: RowWrite;
  readonly reason: Reason;
  /** Whether being in the same statement is enough. */
  readonly isWeak: boolean;
}

export const SAME_ROW: Reason = { kind: 'sameRow' };
