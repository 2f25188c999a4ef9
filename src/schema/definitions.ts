import { conditionOf } from '../mapping/build-constraints.js';
import { type EntityType, mayBeNull, type Model, type ToOne, type UniqueKey } from '../mapping/model.js';
import { column } from '../sql/build.js';
import type {
  ForeignKeyDefinition,
  KeyDefinition,
  SchemaStatement,
  TableDefinition,
  TenantPolicy,
} from '../sql/definitions.js';
import type { ColumnRef, EnumType } from '../sql/types.js';

function namesOf(columns: readonly ColumnRef[]): string[] {
  return columns.map(({ name }) => name);
}

function keyDefinition({
  name,
  columns,
  deferrable,
}: Pick<UniqueKey, 'name' | 'columns' | 'deferrable'>): KeyDefinition {
  return { name, columns: namesOf(columns), deferrable };
}

function foreignKeyOf(relation: ToOne): ForeignKeyDefinition {
  return {
    ...keyDefinition({ ...relation, name: relation.constraint }),
    target: relation.target.table,
    targetColumns: namesOf(relation.target.key),
    onDelete: relation.onDelete,
  };
}

function policyOf(type: EntityType): TenantPolicy | undefined {
  if (type.tenant) return { column: type.tenant.column };
  const ends = type.class ? [] : type.toOnes.filter(({ target }) => target.tenant).map(foreignKeyOf);
  return ends.length > 0 ? { ends } : undefined;
}

export function tableDefinition(type: EntityType, rowLevelSecurity: boolean): TableDefinition {
  const [primaryKey, ...uniques] = type.uniques;
  // A constraint cannot have a condition; an index can.
  const partialUniques = uniques
    .filter((key) => key.where.length > 0)
    .map((key) => ({
      name: key.name,
      terms: key.columns.map((each) => column(undefined, each)),
      unique: true,
      using: undefined,
      where: conditionOf(key),
    }));
  return {
    table: type.table,
    columns: type.columns.map((each) => ({ ...each, nullable: mayBeNull(each) })),
    primaryKey: keyDefinition(primaryKey),
    uniques: uniques.filter((key) => key.where.length === 0).map(keyDefinition),
    checks: type.checks,
    foreignKeys: type.toOnes.map(foreignKeyOf),
    policy: rowLevelSecurity ? policyOf(type) : undefined,
    indexes: [...partialUniques, ...type.indexes],
  };
}

function enumsOf({ types }: Model): EnumType[] {
  return [...new Set(types.flatMap(({ columns }) => columns.flatMap(({ type }) => type.enum ?? [])))];
}

export function createStatements(model: Model): SchemaStatement[] {
  const tables = model.types.map((type) => tableDefinition(type, model.rowLevelSecurity));
  const enums = enumsOf(model);
  const schemas = new Set(
    [...enums, ...tables.map(({ table }) => table)].flatMap(({ schema }) => schema ?? []),
  );
  return [
    ...(model.usesVectors ? [{ kind: 'enableVectors' } as const] : []),
    ...[...schemas].map((name): SchemaStatement => ({ kind: 'createSchema', name })),
    ...enums.map((type): SchemaStatement => ({ kind: 'createEnum', type })),
    ...tables.map((definition): SchemaStatement => ({ kind: 'createTable', definition })),
    ...tables.flatMap(({ table, foreignKeys, indexes, policy }): SchemaStatement[] => [
      ...foreignKeys.map((key): SchemaStatement => ({ kind: 'addForeignKey', table, key })),
      ...indexes.map((index): SchemaStatement => ({ kind: 'createIndex', table, index })),
      ...(policy
        ? ([
            { kind: 'createPolicy', table, policy },
            { kind: 'secureRows', table },
          ] as const)
        : []),
    ]),
  ];
}

export function dropStatements(model: Model): SchemaStatement[] {
  const statements: (SchemaStatement & { kind: 'dropTables' | 'dropEnums' })[] = [
    { kind: 'dropTables', names: model.types.map(({ table }) => table) },
    { kind: 'dropEnums', names: enumsOf(model) },
  ];
  return statements.filter(({ names }) => names.length > 0);
}
