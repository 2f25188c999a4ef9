import type { MappedTable } from '../mapping/model.js';
import type { Model } from '../mapping/model-class.js';
import type { QualifiedName } from '../sql/types.js';

/** The entities and join tables that may be this table. A name without a schema may be in any. */
export function typesMapping({ types }: Model, { name, schema }: QualifiedName): MappedTable[] {
  return types.filter(
    ({ table }) => table.name === name && (table.schema ?? schema) === (schema ?? table.schema),
  );
}
