import type { TableType, ToOne } from '../mapping/model.js';
import { clearsSomeColumns, ownColumns, refersToOtherKey } from '../mapping/model-facts.js';
import { allOf, assignment, columnsAmong, columnsEqual } from '../sql/build.js';
import type { Expression, SetWrite } from '../sql/tree.js';
import type { Stored } from '../sql/types.js';

// `on delete set null` clears every column of a foreign key, those that it shares with the row's key or with another
// relation too. So the relation's own columns are cleared before the delete, which leaves the database nothing to do.

/** Relations from the deleted rows outwards: cascades, and last the one to clear. */
type Route = readonly ToOne[];

/** Cascades that run in a circle have no last step. */
const MAX_STEPS = 8;
const MAX_ROUTES = 64;

function leadsToClearing(type: TableType): boolean {
  return type.cascades.reached.some(clearsSomeColumns);
}

const cache = new WeakMap<TableType, Route[]>();

/** Each way from a deleted row to a relation that has to be cleared first. */
export function clearingRoutes(type: TableType): Route[] {
  let routes = cache.get(type);
  if (routes) return routes;
  routes = [];
  const cascades: Route[] = [[]];
  for (const route of cascades) {
    for (const relation of (route.at(-1)?.owner ?? type).referencedBy) {
      if (clearsSomeColumns(relation)) routes.push([...route, relation]);
      const goesOn = relation.onDelete === 'cascade' && leadsToClearing(relation.owner);
      if (goesOn && route.length < MAX_STEPS && cascades.length < MAX_ROUTES)
        cascades.push([...route, relation]);
    }
  }
  cache.set(type, routes);
  return routes;
}

/** The condition that a row, named `t` and the route's length, lies at the end of the route from one of `keys`. */
function isReached(route: Route, keys: readonly Stored[][]): Expression {
  const relation = route.at(-1)!;
  const { columns, target, referredKey } = relation;
  const [alias, parent] = [`t${route.length}`, `t${route.length - 1}`];
  if (route.length === 1 && !refersToOtherKey(relation)) return columnsAmong(alias, columns, keys);
  const where = allOf([
    columnsEqual(parent, referredKey, alias, columns),
    route.length === 1 ? columnsAmong(parent, target.key, keys) : isReached(route.slice(0, -1), keys),
  ]);
  return {
    kind: 'exists',
    select: { kind: 'select', outputs: [], source: { from: target.table, alias: parent }, where },
  };
}

/** The statement that goes before a delete of the rows with these keys. */
export function clearing(route: Route, keys: readonly Stored[][]): SetWrite {
  const relation = route.at(-1)!;
  return {
    kind: 'updateWhere',
    table: relation.owner.table,
    key: relation.owner.key,
    alias: `t${route.length}`,
    set: ownColumns(relation).map((column) => assignment(column, null)),
    where: isReached(route, keys),
    isImplied: true,
  };
}
