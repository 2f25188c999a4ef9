import type { PolicyDefinition } from '../../sql/definitions.js';
import type { ActAs } from '../../sql/dialect.js';
import type { QualifiedName } from '../../sql/types.js';
import type { QueryWriter } from './query-writer.js';
import { castType, identifier, nameList, qualified } from './spelling.js';

const TENANT = "'sluice.tenant'";
const CROSS_TENANT = "'sluice.cross_tenant'";

export function actAs(writer: QueryWriter, { tenant, crossTenant }: ActAs): string {
  return `select set_config(${TENANT}, ${writer.bind(tenant ?? '')}, true), set_config(${CROSS_TENANT}, ${writer.bind(String(crossTenant))}, true)`;
}

export function policyCondition(
  writer: QueryWriter,
  table: QualifiedName,
  { column, ends = [], condition }: PolicyDefinition,
): string {
  if (condition) return writer.inlined(condition);
  if (column)
    return `${identifier(column.name)} = nullif(current_setting(${TENANT}, true), '')::${castType(column.type)} or current_setting(${CROSS_TENANT}, true) = 'true'`;
  // The linked tables' own policies apply within these.
  return ends
    .map(
      ({ target, targetColumns, columns }) =>
        `exists (select from ${qualified(target)} as linked where (${nameList(targetColumns, 'linked')}) = (${nameList(columns, identifier(table.name))}))`,
    )
    .join(' and ');
}
