import { isThrough } from '../../mapping/links.js';
import type { KeyArray, MappedTable } from '../../mapping/model.js';
import { tenantOf } from '../../mapping/tenants.js';
import type { Statement } from '../../sql/dialect.js';
import type { Stored } from '../../sql/types.js';
import { keyOf, valuesOf } from '../../tracking/keys.js';
import { EntityState, type Row } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import { groupBy } from '../../util/group-by.js';
import { danglingGuards, mayLeaveDangling, targetGuards } from '../../writes/polymorphic-guards.js';
import { clearing, clearingRoutes } from '../../writes/set-nulls.js';
import { deleteGuard, isOpenToTenants, needsGuard, unlinkGuard } from '../../writes/shared-rows.js';
import { foreignTenantError, type Pointer, pointersOf, tenantChecks } from '../../writes/tenant-checks.js';
import type { Target } from '../change-set/entity-graph.js';
import type { Link } from '../change-set/links.js';
import type { RowWrite } from '../change-set/row-write.js';
import type { Collected } from '../collect/collect.js';
import { originOf } from '../diff/foreign-keys.js';
import type { Batch } from '../order/batches.js';
import type { Step } from './steps.js';

const NO_STEPS: Step[] = [];

function stepFor(type: MappedTable, statement: Statement): Step {
  return {
    operation: statement.kind === 'select' ? 'lock' : 'read',
    type,
    writes: [],
    statement: () => statement,
  };
}

function isSharedArray(relation: Link['relation']): relation is KeyArray {
  return relation.kind === 'keyArray' && !relation.owner.tenant && relation.target.tenant !== undefined;
}

function pointerTo(relation: Link['relation'], { type, row }: EntityState, tenant: Stored): Pointer {
  return { relation, target: type, referredKey: type.key, key: valuesOf(type.key, row), tenant };
}

function checkSteps(pointers: readonly Pointer[]): Step[] {
  return tenantChecks(pointers).map((check) => ({ operation: 'read', writes: [], ...check }));
}

/** Tells whether one of these upserts may be about to make an entity's row. */
function upsertedAmong(upserts: Collected['upserts']): (state: EntityState) => boolean {
  const keys = new Map(
    [...groupBy(upserts, ({ type }) => type)].map(([type, own]) => [
      type,
      new Set(own.map(({ values }) => keyOf(type.key, values))),
    ]),
  );
  // A key that comes from a related row is not among an upsert's values yet.
  const hasRelationInKey = ({ toOnes }: MappedTable): boolean =>
    toOnes.some(({ columns }) => columns.some(({ inKey }) => inKey));
  return ({ type, key }) => {
    const own = keys.get(type);
    return own !== undefined && (own.has(key) || (own.has(undefined) && hasRelationInKey(type)));
  };
}

/**
 * What a flush writes for a link entity, or into a shared row's array, depends on the links that it has read, which may
 * be another tenant's. So the ends that the session has not seen are checked first, even if nothing is left to write.
 * So are those of a join table whose policy would refuse the link with another error.
 */
export function unseenEndSteps({ graph, links, upserts }: Collected): Step[] {
  const { tracker } = graph;
  if (tracker.context.tenant === undefined || tracker.context.crossTenant) return NO_STEPS;
  const isUnseen = (end: Target): end is EntityState =>
    end instanceof EntityState && end.status === 'reference' && end.type.tenant !== undefined;
  const mayBeMade = upsertedAmong(upserts);
  const pointers: Pointer[] = [];
  const leaving: { relation: KeyArray; key: Stored[] }[] = [];
  for (const { relation, ends, linked } of links.all) {
    const meetsPolicy = linked && tracker.model.rowLevelSecurity && relation.kind !== 'keyArray';
    if (!isThrough(relation) && !isSharedArray(relation) && !meetsPolicy) continue;
    for (const end of ends.filter(isUnseen)) {
      if (isSharedArray(relation) && (!linked || graph.isRemoved(end)))
        leaving.push({ relation, key: valuesOf(end.type.key, end.row) });
      else if (!mayBeMade(end) && !ends.some((each) => graph.isRemoved(each)))
        pointers.push(pointerTo(relation, end, tenantOf(end.type, tracker.context)!));
    }
  }
  const guards = [...groupBy(leaving, ({ relation }) => relation)].flatMap(([relation, own]) => {
    const keys = own.map(({ key }) => key);
    return unlinkGuard(tracker, relation, keys).map((statement) => stepFor(relation.target, statement));
  });
  return [...checkSteps(pointers), ...guards];
}

function linkPointers({ graph, links }: Collected, writes: readonly RowWrite[]): Pointer[] {
  const scoped = links.all.filter(
    ({ ends }) => ends.some(({ type }) => type.tenant) && !ends.some((end) => graph.isRemoved(end)),
  );
  if (scoped.length === 0) return [];
  const inserts = new Map(
    writes
      .filter(({ kind, state, upsert }) => upsert ?? (state && kind === 'insert'))
      .map((write) => [originOf(write), write.values]),
  );
  const tenantIn = (end: Target): Stored =>
    tenantOf(end.type, graph.tracker.context) ??
    ((inserts.get(end) ?? (end as EntityState).row)[end.type.tenant!.column.index] as Stored);
  return scoped.flatMap(({ relation, ends, linked }) => {
    const own = ends.filter(({ type }) => type.tenant);
    if (linked && own.length === 2 && String(tenantIn(own[0])) !== String(tenantIn(own[1])))
      throw foreignTenantError(relation);
    // An upsert never meets another tenant's row.
    const stored = own.filter((end) => end instanceof EntityState).filter(({ status }) => status !== 'new');
    // The key of a row that is gone must be able to leave an array.
    const checked = linked || relation.kind !== 'keyArray' ? stored : [];
    return checked.map((end) => pointerTo(relation, end, tenantIn(end)));
  });
}

/** Keeps a flush from making a row point at, or link with, one of another tenant. */
export function tenantSteps(collected: Collected, writes: readonly RowWrite[]): Step[] {
  const rows = writes.filter(({ kind, type }) => kind !== 'delete' && type.kind === 'entity');
  const pointers = [...linkPointers(collected, writes), ...pointersOf(rows, collected.graph.tracker.context)];
  return checkSteps(pointers);
}

/** Keeps a delete from other tenants' rows. A row's links are deleted before it is, so they have a guard of their own. */
export function guardSteps(tracker: Tracker, batch: Batch): Step[] {
  const { kind, columns, writes } = batch;
  if (kind !== 'delete') return [];
  const isByOneEnd = columns.length < batch.type.key.length;
  const side = isByOneEnd ? batch.type.toOnes.find((each) => each.columns.includes(columns[0])) : undefined;
  const type = side?.target ?? batch.type;
  if (!needsGuard(type, tracker.context) || (side && !isOpenToTenants(side))) return [];
  const keys = writes.map(({ before }) => valuesOf(side?.columns ?? columns, before as Row));
  return deleteGuard(tracker, type, keys, side && [side]).map((statement) => stepFor(type, statement));
}

/** Keeps a flush from making a polymorphic relation lead to a row that does not exist. */
export function polymorphicSteps(writes: readonly RowWrite[]): Step[] {
  const rows = writes.filter(({ kind }) => kind !== 'delete');
  return targetGuards(rows).map(({ type, statement }) => stepFor(type, statement));
}

/** Surrounds the steps of a delete with those that keep it from leaving a polymorphic relation without its target. */
export function withDanglingSteps(tracker: Tracker, { kind, type, writes }: Batch, own: Step[]): Step[] {
  if (kind !== 'delete' || !mayLeaveDangling(type)) return own;
  const keys = writes.map(({ before }) => valuesOf(type.key, before as Row));
  const { before, after } = danglingGuards(tracker, type, keys);
  const toStep = (statement: Statement): Step => stepFor(type, statement);
  return [...before.map(toStep), ...own, ...after.map(toStep)];
}

/** Clears the relations that `on delete set null` would clear too much of. */
export function clearingSteps({ kind, type, writes }: Batch): Step[] {
  if (kind !== 'delete') return NO_STEPS;
  return clearingRoutes(type).map((route) => ({
    operation: 'unlink',
    type: route.at(-1)!.owner,
    writes,
    statement: () =>
      clearing(
        route,
        writes.map(({ before }) => valuesOf(type.key, before as Row)),
      ),
    written: 0,
  }));
}
