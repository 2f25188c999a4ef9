import type { TenantPolicy } from '../../sql/definitions.js';
import type { ActAs } from '../../sql/dialect.js';
import type { QualifiedName } from '../../sql/types.js';
import type { QueryWriter } from './query-writer.js';
import { castType, identifier, nameList, qualified } from './spelling.js';

const TENANT = "'sluice.tenant'";
const CROSS_TENANT = "'sluice.cross_tenant'";

export function actAs(writer: QueryWriter, { tenant, crossTenant }: ActAs): string {
  return `select set_config(${TENANT}, ${writer.bind(tenant ?? '')}, true), set_config(${CROSS_TENANT}, ${writer.bind(String(crossTenant))}, true)`;
}

function condition(table: QualifiedName, policy: TenantPolicy): string {
  if ('column' in policy) {
    const { name, type } = policy.column;
    return `${identifier(name)} = nullif(current_setting(${TENANT}, true), '')::${castType(type)} or current_setting(${CROSS_TENANT}, true) = 'true'`;
  }
  // The linked tables' own policies apply within these.
  return policy.ends
    .map(
      ({ target, targetColumns, columns }) =>
        `exists (select from ${qualified(target)} as linked where (${nameList(targetColumns, 'linked')}) = (${nameList(columns, identifier(table.name))}))`,
    )
    .join(' and ');
}

export function createPolicy(table: QualifiedName, policy: TenantPolicy): string {
  return `create policy sluice_tenant on ${qualified(table)} using (${condition(table, policy)})`;
}

/** Forced, because the role that owns a table is otherwise exempt. */
export function secureRows(table: QualifiedName): string {
  return `alter table ${qualified(table)} enable row level security, force row level security`;
}
