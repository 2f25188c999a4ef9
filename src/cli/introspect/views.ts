import { QueryError } from '../../errors.js';
import type { Names } from '../../mapping/naming-strategy.js';
import type { SchemaPort } from '../../schema/port.js';
import type { TableDefinition } from '../../sql/definitions.js';
import type { ListedView } from '../../sql/objects.js';
import type { ClassPlan, PropertyPlan } from './class-plan.js';
import { schemaOption } from './entity-plan.js';
import { typeOptions, valueType } from './fields.js';
import { classNameFor, propertyFor } from './names.js';

export interface ViewDefinition extends TableDefinition {
  readonly materialized: boolean;
}

/** A view that reads what is no longer there has no columns. */
export async function readView({ dialect, probe }: SchemaPort, view: ListedView): Promise<ViewDefinition> {
  const description = await dialect
    .describe(view.name, probe)
    .catch((error: unknown) => (error instanceof QueryError ? undefined : Promise.reject(error)));
  const columns = (description?.columns ?? []).map(({ name, type, nullable }) => ({
    name,
    type,
    nullable,
    identity: false,
    default: undefined,
    computed: undefined,
  }));
  return { table: view.name, materialized: view.materialized, columns, constraints: [] };
}

/** It gets no `as`, so that migrations leave it alone, and no `key`, since the catalogue does not know one. */
export function planView(
  { table, columns, materialized }: ViewDefinition,
  others: readonly ClassPlan[],
  names: Names,
): ClassPlan {
  const named: (PropertyPlan & { property: string })[] = [];
  for (const column of columns) {
    const property = propertyFor(column.name, named);
    const options = {
      ...typeOptions(names, property, table, column),
      nullable: column.nullable || undefined,
    };
    named.push({
      property,
      name: property,
      decoration: ['Column', column.type.name, options],
      ...valueType(column, false),
    });
  }
  const taken = others.map(({ className }) => className);
  return {
    className: classNameFor(
      table,
      taken,
      others.map((each) => each.table),
    ),
    table,
    decorations: [
      ['View', table.name, { schema: schemaOption(table), materialized: materialized || undefined }],
    ],
    properties: named,
  };
}
