import { constraintsOf, type SchemaStatement, type TableDefinition } from '../../sql/definitions.js';
import type { QualifiedName } from '../../sql/types.js';
import { commentIfAny, commentOn, grantsOn } from './clauses.js';
import {
  addColumn,
  alterColumn,
  columnClause,
  columnSettings,
  createStatistics,
} from './column-statements.js';
import { addConstraint, constraintClause, dropConstraint } from './constraint-statements.js';
import { addEnumValues, createEnum, replaceEnum } from './enum-statements.js';
import { tableExtras } from './extras.js';
import { restoreHeirObjects } from './partition-objects.js';
import { repoint } from './row-steps.js';
import { continueNumbering, createSequence } from './sequence-statements.js';
import { identifier, literal, qualified } from './spelling.js';

export { textOf } from './clauses.js';

function createTable(definition: TableDefinition): string[] {
  const { table, columns, constraints, comment } = definition;
  const {
    isUnlogged,
    clauses = '',
    settings = [],
    grants,
    statistics = [],
    partitions,
  } = tableExtras(definition);
  // A stored constraint has more to it than a clause here can say.
  const inline = constraintsOf(definition, 'primaryKey', 'unique', 'check', 'exclusion', 'foreignKey').filter(
    ({ extras }) => !extras,
  );
  const own = columns.filter(({ isInherited }) => !isInherited);
  const items = [...own.map((column) => columnClause(table, column)), ...inline.map(constraintClause)];
  const object = `table ${qualified(table)}`;
  return [
    ...own.flatMap((column) => createSequence(table, column)),
    `create ${isUnlogged ? 'unlogged ' : ''}${object} (\n  ${items.join(',\n  ')}\n)${clauses}`,
    ...(partitions ?? []),
    ...constraints
      .filter((each) => !inline.some((other) => other === each))
      .flatMap((each) => addConstraint(table, each)),
    ...commentIfAny(object, comment),
    ...own.flatMap((column) => columnSettings(table, column)),
    ...statistics.flatMap((each) => createStatistics(table, each)),
    ...grantsOn(object, grants),
    ...settings.map((setting) => `alter ${object} ${setting}`),
  ];
}

function rename(from: QualifiedName, to: QualifiedName): string[] {
  const moved = { schema: to.schema, name: from.name };
  const move =
    to.schema === undefined
      ? `do $$ begin execute format('alter table %s set schema %I', ${literal(qualified(from))}, current_schema()); end $$`
      : `alter table ${qualified(from)} set schema ${identifier(to.schema)}`;
  return [
    ...(from.schema === to.schema ? [] : [move]),
    ...(from.name === to.name ? [] : [`alter table ${qualified(moved)} rename to ${identifier(to.name)}`]),
  ];
}

function alterTable({ change, before, after }: SchemaStatement & { kind: 'alterTable' }): string[] {
  const { table } = after;
  switch (change.kind) {
    case 'rename':
      return rename(before.table, table);
    case 'comment':
      return [commentOn(`table ${qualified(table)}`, after.comment)];
    case 'addColumn':
      return addColumn(after, change.column);
    case 'dropColumn':
      return [`alter table ${qualified(table)} drop column ${identifier(change.column.name)}`];
    case 'alterColumn':
      return alterColumn(after, change);
    case 'addConstraint':
      return addConstraint(table, change.constraint);
    case 'dropConstraint':
      return dropConstraint(table, change.constraint);
    case 'renameConstraint': {
      const { from, to } = change;
      if (from.kind === 'index')
        return [`alter index ${qualified({ ...table, name: from.name })} rename to ${identifier(to.name)}`];
      return [
        `alter table ${qualified(table)} rename constraint ${identifier(from.name)} to ${identifier(to.name)}`,
      ];
    }
  }
}

function dropAll(what: 'table' | 'type', names: readonly QualifiedName[]): string[] {
  return names.length > 0 ? [`drop ${what} if exists ${names.map(qualified).join(', ')}`] : [];
}

export function spellSchema(node: SchemaStatement): string[] {
  switch (node.kind) {
    case 'verbatim':
      return [...node.texts];
    case 'createExtension':
      return [`create extension if not exists ${identifier(node.name)}`];
    case 'createSchema':
      return [`create schema if not exists ${identifier(node.name)}`];
    case 'createEnum':
      return createEnum(node.type);
    case 'dropEnum':
      return [`drop type ${qualified(node.type)}`];
    case 'replaceEnum':
      return [
        ...(node.before ?? []).flatMap(spellSchema),
        ...replaceEnum(node),
        ...(node.after ?? []).flatMap(spellSchema),
      ];
    case 'addEnumValues':
      return addEnumValues(node);
    case 'createTable':
      return [...createTable(node.definition), ...restoreHeirObjects(node)];
    case 'dropTable':
      return [`drop table ${qualified(node.definition.table)}`];
    case 'alterTable':
      return [...alterTable(node), ...restoreHeirObjects(node)];
    case 'continueNumbering':
      return [continueNumbering(node.table, node.column)];
    case 'repoint':
      return [repoint(node)];
    case 'emptyAll':
      return [`truncate ${node.tables.map(({ table }) => qualified(table)).join(', ')} restart identity`];
    case 'dropAll':
      return [...dropAll('table', node.tables), ...dropAll('type', node.enums)];
  }
}
