import type { Catalogue, ColumnDefinition, TableDefinition } from '../../sql/definitions.js';

/** A column's entity says what its domain does as if the column said it. */
function withDomain(column: ColumnDefinition): ColumnDefinition {
  const { domain, nullable, computed } = column;
  if (!domain || computed) return column;
  return { ...column, nullable: nullable && !domain.isRequired, default: column.default ?? domain.default };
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
  return tables.map((table) => ({ ...table, columns: table.columns.map(withDomain).map(withHome) }));
}
