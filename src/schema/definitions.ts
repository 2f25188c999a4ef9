import type { Column, MappedTable, ToOne, UniqueKey } from '../mapping/model.js';
import type { Model } from '../mapping/model-class.js';
import {
  clearsSomeColumns,
  conditionOf,
  hasForeignKey,
  mayBeNull,
  ownColumns,
} from '../mapping/model-facts.js';
import { column } from '../sql/build.js';
import {
  type ColumnDefinition,
  type Constraint,
  type ForeignKeyDefinition,
  type PolicyDefinition,
  type SchemaModel,
  type TableDefinition,
  TENANT_POLICY,
  termColumns,
} from '../sql/definitions.js';
import type { ColumnRef, QualifiedName } from '../sql/types.js';

export function namesOf(columns: readonly Pick<ColumnRef, 'name'>[]): string[] {
  return columns.map(({ name }) => name);
}

function foreignKeyOf(relation: ToOne): ForeignKeyDefinition {
  const { constraint, isNamed, columns, target, onDelete, onUpdate, deferrable } = relation;
  return {
    kind: 'foreignKey',
    name: constraint,
    isNamed,
    columns: namesOf(columns),
    target: target.table,
    targetColumns: namesOf(relation.referredKey),
    onDelete,
    onUpdate,
    clears: clearsSomeColumns(relation) ? namesOf(ownColumns(relation)) : undefined,
    deferrable,
  };
}

function keyOf(key: UniqueKey, position: number): Constraint {
  const { name, isNamed, isPrimary, columns, deferrable, nullsNotDistinct, include } = key;
  if (key.where.length === 0)
    return {
      kind: isPrimary ? 'primaryKey' : 'unique',
      name,
      isNamed,
      isEntityKey: position === 0,
      columns: namesOf(columns),
      deferrable,
      nullsNotDistinct,
      include,
    };
  // A constraint cannot have a condition; an index can.
  return {
    kind: 'index',
    name,
    isNamed,
    terms: columns.map((each) => column(undefined, each)),
    unique: true,
    using: undefined,
    where: conditionOf(key),
    nullsNotDistinct,
    include,
  };
}

function policiesOf(type: MappedTable): PolicyDefinition[] {
  const ends =
    type.kind === 'entity' ? [] : type.toOnes.filter(({ target }) => target.tenant).map(foreignKeyOf);
  if (!type.tenant && ends.length === 0) return [];
  return [
    {
      kind: 'policy',
      name: TENANT_POLICY,
      column: type.tenant && { name: type.tenant.column.name, type: type.tenant.column.type },
      ends,
    },
  ];
}

function columnOf(each: Column): ColumnDefinition {
  const { name, type, identity, computed, collation, comment, renamedFrom, backfill } = each;
  return {
    name,
    type,
    nullable: mayBeNull(each),
    identity,
    default: each.default,
    computed,
    collation,
    comment,
    renamedFrom,
    backfill,
  };
}

function looseTargets(type: MappedTable, own: Column): QualifiedName[] | undefined {
  const relations = [
    ...type.toOnes.filter((each) => each.polymorphism && each.columns.includes(own)),
    ...(type.kind === 'entity' ? type.collections : []).filter(
      (each) => each.kind === 'keyArray' && !each.inverseOf && each.column === own,
    ),
  ];
  return relations.length > 0 ? relations.map(({ target }) => target.table) : undefined;
}

/** By itself, a GiST index cannot compare numbers, text and the like. */
function needsBtreeGist({ exclusions, columns }: MappedTable): boolean {
  const plain = namesOf(columns.filter(({ type }) => !type.databaseType && !type.array));
  return exclusions.some(
    (each) =>
      each.using?.toLowerCase() === 'gist' &&
      termColumns(each).some(
        (name, i) => plain.includes(name) && ['=', '<>', '!='].includes(each.operators[i]),
      ),
  );
}

/** The schema that the entities want. */
export function schemaOf(model: Model, extensions: readonly string[]): SchemaModel {
  const tables = model.types
    .filter(({ view }) => !view)
    .map((type): TableDefinition => ({
      table: type.table,
      columns: type.columns.map((each) => ({ ...columnOf(each), holdsKeysOf: looseTargets(type, each) })),
      constraints: [
        ...type.uniques.map(keyOf),
        ...type.checks,
        ...type.exclusions,
        ...type.indexes,
        ...type.toOnes.filter(hasForeignKey).map(foreignKeyOf),
        ...(model.rowLevelSecurity ? policiesOf(type) : []),
      ],
      comment: type.comment,
      renamedFrom: type.renamedFrom,
      isJoin: type.kind === 'joinTable',
    }));
  const enums = [...new Set(tables.flatMap(({ columns }) => columns.flatMap(({ type }) => type.enum ?? [])))];
  return {
    schemas: [
      ...new Set([...enums, ...tables.map(({ table }) => table)].flatMap(({ schema }) => schema ?? [])),
    ],
    extensions: [
      ...new Set([
        ...extensions,
        ...(model.usesVectors ? ['vector'] : []),
        ...(model.types.some(needsBtreeGist) ? ['btree_gist'] : []),
      ]),
    ],
    enums,
    tables,
  };
}
