import { StatementContext } from '../../criteria/statement-context.js';
import { TableRef } from '../../criteria/table-ref.js';
import type { SessionContext } from '../../mapping/context.js';
import type { Ordered } from '../../mapping/links.js';
import { tenantOf } from '../../mapping/tenants.js';
import { allOf, call, equals, negate, outputsOf, TRUE } from '../../sql/build.js';
import type { Expression, Select } from '../../sql/tree.js';
import { valuesOf } from '../../tracking/keys.js';
import type { EntityState } from '../../tracking/state.js';

interface ListRows {
  readonly table: TableRef;
  readonly where: Expression;
}

function allRows(
  { near, far, owner, target }: Ordered,
  owners: readonly EntityState[],
  scope: StatementContext,
): ListRows {
  const table = new TableRef(scope, near.owner);
  const holder = !near.owner.tenant && !owner.tenant && target.tenant ? table.referred(far) : table;
  const tenant = tenantOf(holder.type, scope.session());
  const column = holder.type.tenant?.column;
  const keys = owners.map(({ row }) => valuesOf(owner.key, row));
  const isOwn = tenant === undefined ? TRUE : equals(holder.column(column!), tenant, column!.type);
  return { table, where: allOf([table.leadsTo(near, keys), isOwn]) };
}

/**
 * The rows of some owners' lists, or with `isTail` those that have the highest position. No filter or soft delete hides
 * any, since all hold positions. Of an owner that tenants share, each has a list of its own.
 */
export function listRows(
  relation: Ordered,
  owners: readonly EntityState[],
  isTail: boolean,
  context: SessionContext,
): ListRows {
  const scope = new StatementContext(() => context);
  const rows = allRows(relation, owners, scope);
  if (!isTail) return rows;
  const { near, position } = relation;
  const { table, where } = allRows(relation, owners, scope);
  const ownerKey = outputsOf(table.alias, near.columns);
  const select: Select = {
    kind: 'select',
    outputs: [...ownerKey, { expression: call('max', table.column(position)), type: position.type }].map(
      (output) => ({ ...output, isCompared: true }),
    ),
    source: table.source,
    joins: table.joins,
    where,
    groupBy: ownerKey.map(({ expression }) => expression),
  };
  const operands = [...near.columns, position].map((column) => rows.table.column(column));
  // Negated twice, it is run once. As a join, a planner that expects a short list may run it for every row.
  const isLast = negate(negate({ kind: 'inSelect', operands, select }));
  return { table: rows.table, where: allOf([rows.where, isLast]) };
}
