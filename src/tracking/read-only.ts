import { canSetPath } from '../mapping/embedded.js';
import { isErrorOf } from '../util/built-ins.js';
import type { EntityState } from './state.js';

/** Whether an error is what setting a property throws on this entity, because it is frozen or has a read-only one. */
export function isReadOnlyError({ entity, variant }: EntityState, error: unknown): boolean {
  if (!isErrorOf(error, TypeError)) return false;
  return (
    !Object.isExtensible(entity) || [...variant.members].some(({ property }) => !canSetPath(entity, property))
  );
}
