import {
  type Catalogue,
  type ColumnDefinition,
  type TableDefinition,
  uniqueColumns,
} from '../../sql/definitions.js';
import { RANGE_TYPES } from '../../sql/ranges.js';
import type { TypeName } from '../../sql/types.js';

/** A column's entity says what its domain does as if the column said it. */
function withDomain(column: ColumnDefinition): ColumnDefinition {
  const { domain, nullable, computed } = column;
  if (!domain || computed) return column;
  return { ...column, nullable: nullable && !domain.isRequired, default: column.default ?? domain.default };
}

/** A range cannot be a key, so one that may serve as a key, or refers to one, stays text. */
function withRange({ constraints }: TableDefinition, column: ColumnDefinition): ColumnDefinition {
  const { array, databaseType } = column.type;
  const name = (Object.keys(RANGE_TYPES) as TypeName[]).find((each) => RANGE_TYPES[each] === databaseType);
  const isInKey = constraints.some((each) =>
    ('columns' in each ? each.columns : uniqueColumns(each))?.includes(column.name),
  );
  return name && !array && !isInKey ? { ...column, type: { name, databaseType, range: true } } : column;
}

/** The tables with all that the types of their columns mean. An enum that any must name with its schema has it in all. */
export function typedTables(tables: readonly TableDefinition[], { enums }: Catalogue): TableDefinition[] {
  const shared = enums.filter(
    ({ schema, name }) =>
      schema === undefined &&
      tables.some(
        ({ table, columns }) =>
          table.schema !== undefined &&
          columns.some(({ type }) => type.enum?.name === name && type.enum.schema === undefined),
      ),
  );
  const withHome = (column: ColumnDefinition): ColumnDefinition => {
    const own = column.type.enum;
    const schema = own && own.schema === undefined && shared.find(({ name }) => name === own.name)?.home;
    return schema ? { ...column, type: { ...column.type, enum: { ...own, schema } } } : column;
  };
  return tables.map((table) => ({
    ...table,
    columns: table.columns.map((column) => withRange(table, withHome(withDomain(column)))),
  }));
}
