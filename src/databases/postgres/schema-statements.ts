import {
  type CheckDefinition,
  type ColumnDefinition,
  type Constraint,
  constraintsOf,
  type ForeignKeyDefinition,
  type KeyDefinition,
  type SchemaStatement,
  type TableChange,
  type TableDefinition,
} from '../../sql/definitions.js';
import type { Expression } from '../../sql/tree.js';
import {
  type ColumnRef,
  type EnumType,
  isSameName,
  NUMBERS,
  type QualifiedName,
  type SqlType,
} from '../../sql/types.js';
import { fillingClause } from '../portable/definitions.js';
import { QueryWriter } from './query-writer.js';
import { policyCondition } from './row-security.js';
import { castType, declaredType, identifier, literal, nameList, qualified } from './spelling.js';

export const OPERATOR_CLASSES = {
  l2: 'vector_l2_ops',
  cosine: 'vector_cosine_ops',
  innerProduct: 'vector_ip_ops',
};

export function textOf(expression: Expression): string {
  return new QueryWriter().inlined(expression);
}

function defaultText(expression: Expression): string {
  return expression.kind === 'value' ? textOf(expression) : `(${textOf(expression)})`;
}

function columnClause(column: ColumnDefinition): string {
  const { name, type, nullable } = column;
  return `${identifier(name)} ${declaredType(type)}${fillingClause(column, textOf, defaultText)}${nullable ? '' : ' not null'}`;
}

function constraintClause(constraint: KeyDefinition | ForeignKeyDefinition | CheckDefinition): string {
  const start = `constraint ${identifier(constraint.name)}`;
  if (constraint.kind === 'check') return `${start} check (${textOf(constraint.condition)})`;
  const end = constraint.deferrable ? ' deferrable initially deferred' : '';
  if (constraint.kind !== 'foreignKey')
    return `${start} ${constraint.kind === 'unique' ? 'unique' : 'primary key'} (${nameList(constraint.columns)})${end}`;
  const { columns, target, targetColumns, onDelete, clears } = constraint;
  return `${start} foreign key (${nameList(columns)}) references ${qualified(target)} (${nameList(targetColumns)})${onDelete === 'no action' ? '' : ` on delete ${onDelete}`}${clears ? ` (${nameList(clears)})` : ''}${end}`;
}

function addConstraint(table: QualifiedName, constraint: Constraint): string[] {
  if (constraint.kind === 'policy') {
    return [
      `create policy ${identifier(constraint.name)} on ${qualified(table)} using (${policyCondition(new QueryWriter(), table, constraint)})`,
      // Forced, because the role that owns a table is otherwise exempt.
      `alter table ${qualified(table)} enable row level security, force row level security`,
    ];
  }
  if (constraint.kind !== 'index')
    return [`alter table ${qualified(table)} add ${constraintClause(constraint)}`];
  const { name, terms, unique, using, metric, where } = constraint;
  return [
    `create ${unique ? 'unique ' : ''}index ${identifier(name)} on ${qualified(table)}${using ? ` using ${identifier(using)}` : ''} ` +
      `(${terms.map((term) => textOf(term) + (metric ? ` ${OPERATOR_CLASSES[metric]}` : '')).join(', ')})${where ? ` where ${textOf(where)}` : ''}`,
  ];
}

function dropConstraint(table: QualifiedName, { kind, name }: Constraint): string[] {
  if (kind === 'index') return [`drop index ${qualified({ ...table, name })}`];
  if (kind !== 'policy') return [`alter table ${qualified(table)} drop constraint ${identifier(name)}`];
  return [
    `drop policy ${identifier(name)} on ${qualified(table)}`,
    `alter table ${qualified(table)} disable row level security, no force row level security`,
  ];
}

function commentOn(table: QualifiedName, column: string | undefined, comment: string | undefined): string {
  return `comment on ${column === undefined ? `table ${qualified(table)}` : `column ${qualified(table)}.${identifier(column)}`} is ${literal(comment || null)}`;
}

function createTable(definition: TableDefinition): string[] {
  const { table, columns, comment } = definition;
  const clauses = [
    ...columns.map(columnClause),
    ...constraintsOf(definition, 'primaryKey', 'unique', 'check', 'foreignKey').map(constraintClause),
  ];
  return [
    `create table ${qualified(table)} (\n  ${clauses.join(',\n  ')}\n)`,
    ...constraintsOf(definition, 'index', 'policy').flatMap((constraint) => addConstraint(table, constraint)),
    ...[{ name: undefined, comment }, ...columns].flatMap((each) =>
      each.comment ? [commentOn(table, each.name, each.comment)] : [],
    ),
  ];
}

/** The cast has no length, so that a value which is too long fails rather than is cut. Times are taken as UTC. */
function conversion(name: string, from: SqlType, to: SqlType): string {
  let value = identifier(name);
  const isUtc = (type: SqlType): boolean =>
    !type.array && (type.name === 'timestamp' || type.name === 'date');
  if (from.name === 'timestamptz' && !from.array && isUtc(to)) value = `(${value} at time zone 'UTC')`;
  if (isUtc(from) && to.name === 'timestamptz') value = `(${value}::timestamp at time zone 'UTC')`;
  // Cast directly, a real would gain digits as a double, and any float would lose some as a numeric.
  const keepsSpelling = ['real', 'double'].includes(from.name) && ['double', 'numeric'].includes(to.name);
  const isDirect =
    ([from, to].every((type) => NUMBERS.includes(type.name)) && !keepsSpelling) ||
    [from, to].every((type) => /^(?:timestamp|date)/.test(type.name)) ||
    [from.name, to.name].sort().join() === 'boolean,integer';
  if (!from.array && to.array) value = `(case when ${identifier(name)} is not null then array[${value}] end)`;
  if (from.array && !to.array) value = `(${value}[1])`;
  return `${value}${isDirect ? '' : to.array ? '::text[]' : '::text'}::${castType(to)}`;
}

function continueNumbering(table: QualifiedName, { name }: ColumnRef): string {
  const sequence = `pg_get_serial_sequence(${literal(qualified(table))}, ${literal(name)})`;
  return `select setval(${sequence}, max(${identifier(name)})) from ${qualified(table)} having max(${identifier(name)}) > coalesce(pg_sequence_last_value(${sequence}), 0)`;
}

function addColumn(table: QualifiedName, column: ColumnDefinition): string[] {
  const start = `alter table ${qualified(table)}`;
  const fills = column.backfill && !column.default;
  return [
    `${start} add column ${columnClause(fills ? { ...column, default: column.backfill } : column)}`,
    ...(fills ? [`${start} alter column ${identifier(column.name)} drop default`] : []),
    ...(column.comment ? [commentOn(table, column.name, column.comment)] : []),
  ];
}

function alterColumn(
  table: QualifiedName,
  { aspect, from, to }: TableChange & { kind: 'alterColumn' },
): string[] {
  const start = `alter table ${qualified(table)} alter column ${identifier(from.name)}`;
  switch (aspect) {
    case 'name':
      return [
        `alter table ${qualified(table)} rename column ${identifier(from.name)} to ${identifier(to.name)}`,
      ];
    case 'comment':
      return [commentOn(table, to.name, to.comment)];
    case 'nullable':
      return [`${start} ${to.nullable ? 'drop' : 'set'} not null`];
    case 'default':
      return [to.default ? `${start} set default ${defaultText(to.default)}` : `${start} drop default`];
    case 'computed':
      return to.computed
        ? [`alter table ${qualified(table)} drop column ${identifier(to.name)}`, ...addColumn(table, to)]
        : [`${start} drop expression`];
    case 'identity':
      if (to.identity === 'serial') return [`${start} set default ${defaultText(to.default!)}`];
      return to.identity
        ? [`${start} add generated by default as identity`, continueNumbering(table, to)]
        : [`${start} drop ${from.identity === 'serial' ? 'default' : 'identity'}`];
    case 'collation':
    case 'type': {
      const isPlain = [from, to].every(
        ({ type }) => (type.name === 'text' || type.name === 'varchar') && !type.array && !type.databaseType,
      );
      return [
        `${start} type ${declaredType(to.type)}${isPlain ? '' : ` using ${conversion(from.name, from.type, to.type)}`}`,
      ];
    }
  }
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
      return [commentOn(table, undefined, after.comment)];
    case 'addColumn':
      return addColumn(table, change.column);
    case 'dropColumn':
      return [`alter table ${qualified(table)} drop column ${identifier(change.column.name)}`];
    case 'alterColumn':
      return alterColumn(table, change);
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

function createEnum(type: EnumType): string {
  return `create type ${qualified(type)} as enum (${type.values.map(literal).join(', ')})`;
}

function addEnumValues({ from, to }: SchemaStatement & { kind: 'addEnumValues' }): string[] {
  return to.values.flatMap((value, i) => {
    if (from.values.includes(value)) return [];
    const place = i === 0 ? `before ${literal(from.values[0])}` : `after ${literal(to.values[i - 1])}`;
    return [`alter type ${qualified(to)} add value if not exists ${literal(value)} ${place}`];
  });
}

function dropAll(what: 'table' | 'type', names: readonly QualifiedName[]): string[] {
  return names.length > 0 ? [`drop ${what} if exists ${names.map(qualified).join(', ')}`] : [];
}

function replaceEnum({ to, users }: SchemaStatement & { kind: 'replaceEnum' }): string[] {
  const old = { schema: to.schema, name: 'sluice_replaced_enum' };
  const carry = (table: QualifiedName, { name, type, default: given }: ColumnDefinition): string => {
    const start = `alter column ${identifier(name)}`;
    // A default that is no longer a value is about to be changed anyway.
    const literalValue = given && /^'((?:[^']|'')*)'/.exec(textOf(given))?.[1].replaceAll("''", "'");
    const keeps = given && (type.array || literalValue === undefined || to.values.includes(literalValue));
    return `alter table ${qualified(table)} ${start} drop default, ${start} type ${declaredType(type)} using ${conversion(name, type, type)}${keeps ? `, ${start} set default ${defaultText(given)}` : ''}`;
  };
  return [
    `alter type ${qualified(to)} rename to ${identifier(old.name)}`,
    createEnum(to),
    ...users.flatMap(({ table, columns }) =>
      columns
        .filter(({ type }) => type.enum && isSameName(type.enum, to))
        .map((column) => carry(table, column)),
    ),
    `drop type ${qualified(old)}`,
  ];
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
      return [createEnum(node.type)];
    case 'dropEnum':
      return [`drop type ${qualified(node.type)}`];
    case 'replaceEnum':
      return replaceEnum(node);
    case 'addEnumValues':
      return addEnumValues(node);
    case 'createTable':
      return createTable(node.definition);
    case 'dropTable':
      return [`drop table ${qualified(node.definition.table)}`];
    case 'alterTable':
      return alterTable(node);
    case 'continueNumbering':
      return [continueNumbering(node.table, node.column)];
    case 'repoint': {
      const { table, target, from, to } = node;
      const set = to.columns.map(
        (name, i) => `${identifier(name)} = target.${identifier(to.targetColumns[i])}`,
      );
      return [
        `update ${qualified(table)} as own set ${set.join(', ')} from ${qualified(target)} as target where (${nameList(from.columns, 'own')}) = (${nameList(from.targetColumns, 'target')})`,
      ];
    }
    case 'emptyAll':
      return [`truncate ${node.tables.map(({ table }) => qualified(table)).join(', ')} restart identity`];
    case 'dropAll':
      return [...dropAll('table', node.tables), ...dropAll('type', node.enums)];
  }
}
