import { SessionError, StaleEntityError, ValidationError } from '../../errors.js';
import { nameOf } from '../../mapping/class-names.js';
import { canSetPath } from '../../mapping/embedded.js';
import type { Member } from '../../mapping/model.js';
import { isSoftDeleted } from '../../mapping/model-facts.js';
import { tenantOf } from '../../mapping/tenants.js';
import { identify, label } from '../../tracking/keys.js';
import { type EntityState, peek } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';

// What stops a merge. In these, `source` is the detached entity and `own` is the session's for the same row.

export function staleSource({ type, row }: EntityState, what: string): StaleEntityError {
  const remedy = 'Nothing was merged. Read it again with get() or refresh(), and repeat the change on that.';
  return new StaleEntityError({ ...identify(type, row), remedy }, what);
}

export function editClash({ type, row }: EntityState, what: string): StaleEntityError {
  const remedy =
    "Nothing was merged. Discard the session's changes to it with refresh(), or make the change by hand.";
  return new StaleEntityError({ ...identify(type, row), remedy }, what);
}

export function overwritten(own: EntityState, { property }: Member): StaleEntityError {
  return editClash(own, `has another unflushed change to ${property} in this session`);
}

export function checkTenant({ context }: Tracker, source: EntityState): void {
  const { type, row } = source;
  const tenant = tenantOf(type, context);
  if (tenant === undefined || (row[type.tenant!.column.index] ?? tenant) === tenant) return;
  throw new SessionError(
    'WRONG_TENANT',
    `${label(source)} is another tenant's. Merge it into a session of that tenant.`,
  );
}

export function isGone(source: EntityState, own: EntityState): boolean {
  const { type } = source;
  return own.status !== 'loaded' || (isSoftDeleted(type, own.row) && !isSoftDeleted(type, source.row));
}

export function checkRow(source: EntityState, own: EntityState): void {
  const { type, row, entity, conflict } = source;
  if (conflict) throw staleSource(source, `has unflushed changes, and ${conflict} since they were made`);
  if (isGone(source, own)) throw staleSource(source, 'has no row any more that this session can see');
  if (source.status === 'loaded' && source.variant !== own.variant)
    throw staleSource(source, `has become a ${nameOf(own.variant.class)}`);
  if (!type.version) return;
  const { column, property } = type.version;
  const current = own.row[column.index] as number;
  for (const expected of [row[column.index], peek(entity, property)] as (number | null | undefined)[]) {
    if (expected !== undefined && expected !== null && column.codec.encode(expected) !== current)
      throw staleSource(
        source,
        `was detached at version ${expected}, and is at version ${current} in this session`,
      );
  }
}

export function checkSettable({ type, entity }: EntityState, { property }: Member): void {
  // Value objects are replaced, and not edited in place.
  if (canSetPath(entity, property.split('.')[0])) return;
  throw new ValidationError([{ entity: type.name, path: property, message: 'is frozen or read-only' }]);
}
