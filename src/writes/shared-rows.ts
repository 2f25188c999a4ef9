import { ForeignKeyViolationError, withRemedy } from '../errors.js';
import type { SessionContext } from '../mapping/context.js';
import type { KeyArray, TableType, ToOne } from '../mapping/model.js';
import { tenantOf } from '../mapping/tenants.js';
import { allOf, column, columnsAmong, columnsEqual, equals, negate, TRUE } from '../sql/build.js';
import type { Statement } from '../sql/dialect.js';
import type { RequireNone } from '../sql/row-writes.js';
import type { Expression, Join, Select } from '../sql/tree.js';
import type { Stored } from '../sql/types.js';
import type { Tracker } from '../tracking/tracker.js';
import { foreignTenantError } from './tenant-checks.js';

// Rows without a tenant are shared, and deleting one takes along what refers to it, whoever's that is. So a tenant's
// delete first locks the shared rows that it would take, and then fails if a row of another tenant refers to one.

/** Relations from the deleted rows outwards, each pointing at the rows of the one before it. */
type Route = readonly ToOne[];

/** Cascades that run in a circle have no last step. They are followed this far, and rows beyond that are refused. */
const MAX_STEPS = 8;
const MAX_ROUTES = 64;

/** For the reference to one end in a join table, or in a link entity without a tenant: that to the other. */
function otherSide(relation: ToOne): ToOne | undefined {
  const { owner } = relation;
  if (owner.kind === 'joinTable') return owner.toOnes.find((side) => side !== relation);
  if (owner.kind !== 'entity' || owner.tenant) return undefined;
  return owner.linkOf
    .flatMap(({ near, far }) => (near === relation ? [far] : far === relation ? [near] : []))
    .find(({ target }) => target.tenant);
}

/** Whether rows of any tenant may refer to a shared row by this relation. A link belongs to the tenant of its other end. */
export function isOpenToTenants(relation: ToOne): boolean {
  // The database takes no row along by a polymorphic relation, which has guards of its own.
  if (relation.polymorphism) return false;
  // A row that is deleted and made anew before the commit leaves those that refer to it as they are.
  if (relation.target.tenant || (relation.deferrable && relation.onDelete === 'no action')) return false;
  return (otherSide(relation)?.target ?? relation.owner).tenant !== undefined;
}

function mayReachTenants(type: TableType): boolean {
  return type.cascades.reached.some(isOpenToTenants);
}

/** Whether a session's deletes from this table have to be guarded. */
export function needsGuard(type: TableType, { tenant, crossTenant }: SessionContext): boolean {
  return tenant !== undefined && !crossTenant && mayReachTenants(type);
}

function refusal({ owner, property, constraint }: ToOne, remedy: string, cause: unknown): Error {
  const place = {
    entity: owner.name,
    properties: owner.kind === 'entity' ? [property] : [],
    table: owner.table.name,
    constraint,
  };
  const isDeleting = true;
  return new ForeignKeyViolationError(withRemedy(place, remedy), { cause }, isDeleting);
}

const OF_OTHERS = 'Rows of other tenants do, so only a session with { crossTenant: true } can delete it.';
const TOO_DEEP =
  'The cascade runs too deep to check that it spares other tenants. Delete from the far end first, or in a session with { crossTenant: true }.';

/** The statements that go before one delete. */
class ConfinementCheck {
  readonly #type: TableType;
  readonly #keys: readonly Stored[][];
  readonly #context: SessionContext;

  constructor(type: TableType, keys: readonly Stored[][], context: SessionContext) {
    this.#type = type;
    this.#keys = keys;
    this.#context = context;
  }

  /** Each step is a statement of its own, so that it sees what was committed while the one before waited for a lock. */
  statements(first: readonly ToOne[]): Statement[] {
    const statements: Statement[] = [];
    const routes: Route[] = [[]];
    for (const route of routes) {
      statements.push({
        ...this.#rowsAt(route),
        lock: { mode: 'update', whenLocked: 'wait', isOptional: true },
      });
      for (const relation of route.at(-1)?.owner.referencedBy ?? first) {
        if (isOpenToTenants(relation))
          statements.push(requireNone(this.#othersRows(route, relation), relation, OF_OTHERS));
        if (relation.onDelete !== 'cascade' || !mayReachTenants(relation.owner)) continue;
        const next = [...route, relation];
        if (route.length < MAX_STEPS && routes.length < MAX_ROUTES) routes.push(next);
        else statements.push(requireNone(this.#rowsAt(next), relation, TOO_DEEP));
      }
    }
    return statements;
  }

  /** The rows at the end of a route. The table at step `n` goes by `t<n>`. */
  #rowsAt(route: Route): Select {
    const type = this.#type;
    const isDeleted = (alias: string): Expression => columnsAmong(alias, type.key, this.#keys);
    const joins = route.map(({ target, columns, referredKey }, step): Join => ({
      type: 'inner',
      from: target.table,
      alias: `t${step}`,
      on: columnsEqual(`t${step}`, referredKey, `t${step + 1}`, columns),
    }));
    // A route ends where it comes back to a row that it starts from.
    const returns = route.flatMap(({ owner }, step) => (owner === type ? [isDeleted(`t${step + 1}`)] : []));
    return {
      kind: 'select',
      outputs: [],
      source: { from: (route.at(-1)?.owner ?? type).table, alias: `t${route.length}` },
      joins: joins.toReversed(),
      where: allOf([isDeleted('t0'), this.#isOwn('t0', type), ...returns.map(negate)]),
    };
  }

  #othersRows(route: Route, relation: ToOne): Select {
    const rows = this.#rowsAt([...route, relation]);
    const { alias } = rows.source;
    const side = otherSide(relation);
    if (!side) return { ...rows, where: allOf([rows.where!, negate(this.#isOwn(alias, relation.owner))]) };
    const { target, columns, referredKey } = side;
    const on = columnsEqual('linked', referredKey, alias, columns);
    return {
      ...rows,
      joins: [...rows.joins!, { type: 'inner', from: target.table, alias: 'linked', on }],
      where: allOf([rows.where!, negate(this.#isOwn('linked', target))]),
    };
  }

  #isOwn(alias: string, type: TableType): Expression {
    if (!type.tenant) return TRUE;
    const { column: tenant } = type.tenant;
    return equals(column(alias, tenant), tenantOf(type, this.#context)!, tenant.type);
  }
}

function requireNone(select: Select, relation: ToOne, remedy: string): RequireNone {
  return { kind: 'requireNone', select, onMiss: (cause) => refusal(relation, remedy, cause) };
}

/** Row-level security would hide the very rows that these statements look for. */
export function acrossTenants({ model, context }: Tracker, statements: Statement[]): Statement[] {
  if (!model.rowLevelSecurity || context.crossTenant || statements.length === 0) return statements;
  const tenant = (context.tenant as string | number | undefined)?.toString();
  return [
    { kind: 'actAs', tenant, crossTenant: true },
    ...statements,
    { kind: 'actAs', tenant, crossTenant: false },
  ];
}

/** What has to go, in one transaction, just before a tenant's delete of these rows. It looks along `relations`. */
export function deleteGuard(
  tracker: Tracker,
  type: TableType,
  keys: readonly Stored[][],
  relations = type.referencedBy,
): Statement[] {
  return acrossTenants(tracker, new ConfinementCheck(type, keys, tracker.context).statements(relations));
}

/** Fails if one of the keys that a tenant takes out of a shared row's array is another's. That of a row which is gone may leave. */
export function unlinkGuard(tracker: Tracker, relation: KeyArray, keys: readonly Stored[][]): Statement[] {
  const { target } = relation;
  const { column: tenant } = target.tenant!;
  const isOwn = equals(column('t0', tenant), tenantOf(target, tracker.context)!, tenant.type);
  const where = allOf([columnsAmong('t0', target.key, keys), negate(isOwn)]);
  const select: Select = { kind: 'select', outputs: [], source: { from: target.table, alias: 't0' }, where };
  return acrossTenants(tracker, [
    { kind: 'requireNone', select, onMiss: (cause) => foreignTenantError(relation, cause) },
  ]);
}
