import type { TableRef } from '../../criteria/table-ref.js';
import type { TableType } from '../../mapping/model.js';
import type { Model } from '../../mapping/model-class.js';
import { allOf, columnsAmong, outputsOf } from '../../sql/build.js';
import type { Statement } from '../../sql/dialect.js';
import { type FindRows, listsOf } from '../../sql/row-writes.js';
import type { Expression } from '../../sql/tree.js';
import { danglingGuards, mayLeaveDangling } from '../../writes/polymorphic-guards.js';
import { clearing, clearingRoutes } from '../../writes/set-nulls.js';
import { deleteGuard, needsGuard } from '../../writes/shared-rows.js';
import { typesMapping } from '../mapped-tables.js';
import type { Access } from '../port.js';

/** A table from `db.table` knows nothing of what refers to it, but its entity does. */
function mappedAs(model: Model, type: TableType): TableType {
  return type.kind === 'catalogueTable' ? (typesMapping(model, type.table)[0] ?? type) : type;
}

/**
 * The statements that keep a set-based delete from other tenants' rows and from shared columns, and the condition to
 * delete by. That is narrowed to the rows that match now, since a second look may find others than those.
 */
export async function guardDelete(
  access: Access,
  table: TableRef,
  condition: Expression,
): Promise<{ guard: Statement[]; condition: Expression; check: Statement[] }> {
  const { tracker } = access;
  const type = mappedAs(tracker.model, table.type);
  const isGuarded = needsGuard(type, tracker.context);
  const routes = clearingRoutes(type);
  if (!isGuarded && routes.length === 0 && !mayLeaveDangling(type))
    return { guard: [], condition, check: [] };
  const { rows: keys } = await access.read({
    kind: 'select',
    outputs: outputsOf(table.alias, type.key),
    source: table.source,
    where: table.where(condition),
  });
  const narrowed = allOf([condition, columnsAmong(table.alias, type.key, keys)]);
  if (keys.length === 0) return { guard: [], condition: narrowed, check: [] };
  const guard = isGuarded ? deleteGuard(tracker, type, keys) : [];
  const { before, after } = danglingGuards(tracker, type, keys);
  guard.push(...before, ...routes.map((route) => clearing(route, keys)));
  // The children of a row that a trigger or a policy keeps must not have been cleared.
  const isGone: FindRows = {
    kind: 'findRows',
    table: type.table,
    count: keys.length,
    match: listsOf(type.key, keys),
    columns: [],
    expectsNone: true,
  };
  return { guard, condition: narrowed, check: routes.length > 0 ? [isGone, ...after] : after };
}
