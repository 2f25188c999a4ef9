import { StatementContext } from '../../criteria/statement-context.js';
import { TableRef } from '../../criteria/table-ref.js';
import type { SessionContext } from '../../mapping/context.js';
import type { Ordered } from '../../mapping/links.js';
import { tenantOf } from '../../mapping/tenants.js';
import { allOf, equals, TRUE } from '../../sql/build.js';
import type { Expression } from '../../sql/tree.js';
import { valuesOf } from '../../tracking/keys.js';
import type { EntityState } from '../../tracking/state.js';

/**
 * The rows of some owners' lists. No filter or soft delete hides any, since all hold positions. Of an owner that
 * tenants share, each has a list of its own.
 */
export function listRows(
  { near, far, owner, target }: Ordered,
  owners: readonly EntityState[],
  context: SessionContext,
): { table: TableRef; where: Expression } {
  const table = new TableRef(new StatementContext(() => context), near.owner);
  const holder = !near.owner.tenant && !owner.tenant && target.tenant ? table.referred(far) : table;
  const tenant = tenantOf(holder.type, context);
  const column = holder.type.tenant?.column;
  const keys = owners.map(({ row }) => valuesOf(owner.key, row));
  const isOwn = tenant === undefined ? TRUE : equals(holder.column(column!), tenant, column!.type);
  return { table, where: allOf([table.leadsTo(near, keys), isOwn]) };
}
