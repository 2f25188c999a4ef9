import { column } from '../../sql/build.js';
import {
  type Catalogue,
  type ColumnDefinition,
  type Constraint,
  type EnumDefinition,
  type ForeignKeyDefinition,
  type IndexDefinition,
  type OnUpdate,
  type TableDefinition,
  TENANT_POLICY,
  verbatim,
} from '../../sql/definitions.js';
import type { Run } from '../../sql/dialect.js';
import { raw } from '../../sql/fragment.js';
import type { Expression } from '../../sql/tree.js';
import { type EnumType, METRICS, type QualifiedName, type SqlType } from '../../sql/types.js';
import { catalogueQuery } from './catalogue-query.js';
import { OPERATOR_CLASSES } from './constraint-statements.js';
import { typeFrom } from './describe.js';
import type { ColumnExtras, ConstraintExtras, EnumExtras, IndexExtras, TableExtras } from './extras.js';

type Name = [schema: string | null, name: string];

interface ColumnRow {
  name: string;
  nullable: boolean;
  identity: boolean;
  generated: boolean;
  expression: string | null;
  comment: string | null;
  oid: string;
  declared: string;
  base: string;
  isArray: boolean;
  isDomain: boolean;
  domainDefault: string | null;
  isDomainRequired: boolean | null;
  element: string;
  isInherited: boolean;
  isPartitionKey: boolean;
  extras: ColumnExtras;
}

interface ConstraintRow {
  type: 'p' | 'u' | 'f' | 'c' | 'x';
  name: string;
  columns: string[];
  deferrable: boolean;
  target: Name;
  targetColumns: string[];
  onDelete: string;
  onUpdate: string;
  clears: string[];
  condition: string;
  operators: string[];
  index: IndexRow;
  extras: ConstraintExtras;
}

interface TermRow {
  column: string | null;
  text: string;
  collation: string | null;
  operators: string | null;
  options: number;
}

interface IndexRow {
  name: string;
  unique: boolean;
  isInvalid: boolean;
  nullsNotDistinct: boolean | null;
  include: string[];
  extras: IndexExtras;
  where: string | null;
  terms: TermRow[];
}

interface TableRow {
  name: Name;
  comment: string | null;
  home: string;
  isDependent: boolean;
  parents: Name[] | null;
  extras: TableExtras;
  hasTriggers: boolean;
  policy: string | null;
  isSecured: boolean;
  columns: ColumnRow[];
  constraints: ConstraintRow[];
  indexes: IndexRow[];
}

interface EnumRow {
  oid: string;
  name: Name;
  home: string;
  values: string[];
  extras: EnumExtras;
}

const RULES: Record<string, OnUpdate> = {
  a: 'no action',
  r: 'restrict',
  c: 'cascade',
  n: 'set null',
  d: 'set default',
};

function qualifiedFrom([schema, name]: Name): QualifiedName {
  return { schema: schema ?? undefined, name };
}

function typeOf(row: ColumnRow, enums: ReadonlyMap<string, EnumType>): SqlType {
  const enumType = enums.get(row.element);
  if (enumType) return { name: 'enum', enum: enumType, array: row.isArray };
  const type = typeFrom(Number(row.oid), row.declared, row.base, row.isArray);
  if (row.isDomain)
    return type.array
      ? { name: 'text', databaseType: row.declared }
      : { ...type, databaseType: row.declared };
  const isOtherwiseNamed =
    !type.databaseType && (/^oid|^interval./.test(row.base.replace(/\[\]$/, '')) || /\(\d+,-/.test(row.base));
  return isOtherwiseNamed
    ? { name: type.name, array: type.array, databaseType: row.declared.replace(/\[\]$/, '') }
    : type;
}

function columnOf(row: ColumnRow, enums: ReadonlyMap<string, EnumType>): ColumnDefinition {
  const type = typeOf(row, enums);
  const expression = row.expression === null ? undefined : verbatim(row.expression);
  const isSerial =
    /^nextval\('(?:[^']|'')*'::regclass\)$/.test(row.expression ?? '') && /int/.test(type.name);
  return {
    name: row.name,
    type,
    nullable: row.nullable,
    identity: row.identity || (isSerial && 'serial'),
    default: row.generated ? undefined : expression,
    computed: row.generated ? expression : undefined,
    collation: row.extras.collation?.[0],
    comment: row.comment ?? undefined,
    domain: row.isDomain
      ? {
          default: row.domainDefault === null ? undefined : verbatim(row.domainDefault),
          isRequired: row.isDomainRequired === true,
        }
      : undefined,
    isInherited: row.isInherited,
    isPartitionKey: row.isPartitionKey,
    extras: row.extras,
  };
}

function foreignKeyOf(row: ConstraintRow): ForeignKeyDefinition {
  const { name, columns, deferrable, targetColumns, clears } = row;
  const rule = RULES[row.onDelete];
  const extras: ConstraintExtras = { ...row.extras, setsDefault: rule === 'set default' ? clears : null };
  return {
    kind: 'foreignKey',
    name,
    columns,
    deferrable,
    target: qualifiedFrom(row.target),
    targetColumns,
    onDelete: rule === 'set default' ? 'no action' : rule,
    onUpdate: RULES[row.onUpdate],
    clears: rule === 'set null' && clears.length > 0 ? clears : undefined,
    extras,
  };
}

function constraintOf(row: ConstraintRow): Constraint {
  const { type, name, columns, deferrable, operators } = row;
  if (type === 'c') return { kind: 'check', name, condition: verbatim(row.condition), extras: row.extras };
  if (type === 'f') return foreignKeyOf(row);
  const { terms, using, where, include, nullsNotDistinct } = indexOf(row.index);
  const extras: ConstraintExtras = { ...row.extras, index: row.index.extras };
  const common = { name, deferrable, include, extras };
  return type === 'x'
    ? { kind: 'exclusion', ...common, terms, operators, using, where, isSpared: true }
    : { kind: type === 'p' ? 'primaryKey' : 'unique', ...common, columns, nullsNotDistinct };
}

function indexOf(row: IndexRow): IndexDefinition {
  const { name, unique, where, terms, include } = row;
  const { using } = row.extras;
  const extras: ConstraintExtras = { index: row.extras };
  const metric =
    METRICS.find((each) => OPERATOR_CLASSES[each] === terms[0].operators?.split('.').at(-1)) ??
    (using === 'ivfflat' && !terms[0].operators ? 'l2' : undefined);
  const termOf = ({ column: own, text, collation, operators, options }: TermRow): Expression => {
    const order = ['', 'desc nulls last', 'nulls first', 'desc'][options];
    const rest = [collation && `collate ${collation}`, !metric && operators, order].filter(Boolean);
    return own !== null && rest.length === 0
      ? column(undefined, { name: own })
      : verbatim([text, ...rest].join(' '));
  };
  return {
    kind: 'index',
    name,
    unique,
    using: using === 'btree' ? undefined : using,
    metric,
    terms: terms.map(termOf),
    where: where === null ? undefined : verbatim(where),
    include: include.length > 0 ? include : undefined,
    nullsNotDistinct: row.nullsNotDistinct || undefined,
    isInvalid: row.isInvalid,
    extras,
  };
}

function tableOf(row: TableRow, enums: ReadonlyMap<string, EnumType>): TableDefinition {
  const constraints = [...row.constraints.map(constraintOf), ...row.indexes.map(indexOf)];
  if (row.policy !== null) {
    // A policy that is switched off confines nothing.
    const condition = verbatim(row.isSecured ? row.policy : 'true');
    constraints.push({ kind: 'policy', name: TENANT_POLICY, condition });
  }
  return {
    table: qualifiedFrom(row.name),
    comment: row.comment ?? undefined,
    home: row.home,
    parents: row.parents?.map(qualifiedFrom),
    extras: row.extras,
    hasTriggers: row.hasTriggers,
    columns: row.columns.map((each) => columnOf(each, enums)),
    constraints,
  };
}

export async function readCatalogue(run: Run, only?: readonly string[]): Promise<Catalogue> {
  const { rows } = await run(raw(catalogueQuery(only)));
  const [defaultSchema, schemas, extensions, ...texts] = rows[0] as [
    string | null,
    string[],
    string[],
    string,
    string,
  ];
  const [enumRows, tableRows] = texts.map((text): unknown => JSON.parse(text)) as [EnumRow[], TableRow[]];
  const enums = new Map(enumRows.map(({ oid, name, values }) => [oid, { ...qualifiedFrom(name), values }]));
  const tables = (areDependent: boolean): TableDefinition[] =>
    tableRows.filter(({ isDependent }) => isDependent === areDependent).map((row) => tableOf(row, enums));
  return {
    defaultSchema: defaultSchema ?? undefined,
    schemas,
    extensions,
    enums: enumRows.map(({ oid, home, extras }): EnumDefinition => ({ ...enums.get(oid)!, home, extras })),
    tables: tables(false),
    dependents: tables(true),
  };
}
