import { invalidOptions } from '../../errors.js';
import type { EntityClass } from '../../mapping/options.js';
import { type TableNameOptions, tableNamed } from '../../mapping/table-names.js';
import { FEATURES, unsupported } from '../../sql/dialect.js';
import type { QualifiedName } from '../../sql/types.js';
import type { SchemaPort } from '../port.js';

/** The table of an entity, or of a name. */
export function tableMeant(
  { model, tablePrefix, capabilities }: SchemaPort,
  method: string,
  given: EntityClass | string,
  options: TableNameOptions,
): QualifiedName {
  if (typeof given === 'function') {
    const [option] = Object.entries(options).find(([, value]) => value !== undefined) ?? [];
    if (option !== undefined)
      throw invalidOptions(`In ${method}, an entity names its own table. Leave out ${option}.`);
    return model.typeOf(given).table;
  }
  const table = tableNamed(method, given, options, { tablePrefix, maxNameBytes: capabilities.maxNameBytes });
  if (table.schema !== undefined && !capabilities.features.schemas)
    throw unsupported(capabilities.name, FEATURES.schemas);
  return table;
}

export async function hasTable({ dialect, probe }: SchemaPort, table: QualifiedName): Promise<boolean> {
  return dialect.hasTable?.(table, probe) ?? (await dialect.describe(table, probe)) !== undefined;
}
