import {
  type ColumnDefinition,
  includedColumns,
  listedColumns,
  type TableChange,
  type TableDefinition,
} from '../../sql/definitions.js';
import { NUMBERS, type QualifiedName, type SqlType } from '../../sql/types.js';
import { commentIfAny, commentOn, defaultText, grantsOn, storedText } from './clauses.js';
import { renameParts } from './constraint-statements.js';
import { columnExtras, type Keeping, type Statistics, tableExtras } from './extras.js';
import { seeingAll } from './row-steps.js';
import {
  continueNumbering,
  createSequence,
  identityClause,
  resizeSequence,
  sequenceSettings,
} from './sequence-statements.js';
import { castType, declaredType, identifier, qualified } from './spelling.js';

/** Types that Sluice reads as text, but that have no collation. Any other may be a domain over text. */
const UNCOLLATED =
  /^(?:\w+\.)?(?:inet|cidr|macaddr8?|xml|money|oid|tsvector|tsquery|ltree|hstore|(?:var)?bit|\w+range|geo\w+|point|polygon|time\w*)\b/i;
/** In the name of a locale, as in `en_US.utf8`, a dot ends no schema. */
const IN_SCHEMA = /^(?!(?:C|[a-z]{2,3}_[A-Z]{2})\.)([^.]+)\.(.+)$/;

function isText({ name, databaseType }: SqlType): boolean {
  return (name === 'text' || name === 'varchar') && !UNCOLLATED.test(databaseType ?? '');
}

function typeClause(column: ColumnDefinition): string {
  const { type, collation } = column;
  const [stored, reference] = columnExtras(column).collation ?? [];
  // A collation that is only kept goes when the column no longer holds text.
  if (collation === undefined || (collation === stored && !isText(type))) return declaredType(type);
  const [, schema, name = collation] = IN_SCHEMA.exec(collation) ?? [];
  return `${declaredType(type)} collate ${collation === stored ? reference : qualified({ schema, name })}`;
}

function fillingOf(table: QualifiedName, column: ColumnDefinition): string {
  if (column.identity === true) return ` ${identityClause(table, column)}`;
  if (column.computed)
    return ` generated always as (${storedText(column.computed)}) ${columnExtras(column).isVirtual ? 'virtual' : 'stored'}`;
  return column.default ? ` default ${defaultText(column.default)}` : '';
}

function notNullName(column: ColumnDefinition): string {
  const name = columnExtras(column).notNullName;
  return name ? ` constraint ${identifier(name)}` : '';
}

export function columnClause(table: QualifiedName, column: ColumnDefinition): string {
  return `${identifier(column.name)} ${typeClause(column)}${fillingOf(table, column)}${column.nullable ? '' : `${notNullName(column)} not null`}`;
}

/** Only values of varying length have a storage and a compression to choose. */
function keeping(table: QualifiedName, column: ColumnDefinition): string[] {
  const { type } = column;
  if (!type.array && !/text|varchar|json|bytea|numeric|vector/.test(type.name)) return [];
  const settings = (owner: string, { storage, compression }: Partial<Keeping>): string[] =>
    [storage && `storage ${storage}`, compression && `compression ${compression}`].flatMap((setting) =>
      setting ? `alter table ${owner} alter column ${identifier(column.name)} set ${setting}` : [],
    );
  const extras = columnExtras(column);
  return [
    ...settings(qualified(table), extras),
    ...(extras.heirs ?? []).flatMap((heir) => settings(heir.table, heir)),
  ];
}

/** A change of default reaches partitions and children, also those that have their own. */
export function heirsDefaults(column: ColumnDefinition): string[] {
  return (columnExtras(column).heirs ?? [])
    .filter(({ hasOwnDefault }) => hasOwnDefault)
    .map(
      (heir) =>
        `alter table only ${heir.table} alter column ${identifier(column.name)} ${heir.default === null ? 'drop default' : `set default ${heir.default}`}`,
    );
}

function statisticsTarget({ reference, target }: Statistics): string[] {
  return target === null ? [] : [`alter statistics ${reference} set statistics ${target}`];
}

export function createStatistics(table: QualifiedName, statistics: Statistics): string[] {
  return [
    `${statistics.start} from ${qualified(table)}`,
    ...statisticsTarget(statistics),
    ...commentIfAny(`statistics ${statistics.reference}`, statistics.comment),
  ];
}

/** The extended statistics that read a column, of those whose columns are all there. */
function statisticsOn(definition: TableDefinition, { name }: ColumnDefinition): Statistics[] {
  return (tableExtras(definition).statistics ?? []).filter(
    ({ columns }) =>
      columns.includes(name) && columns.every((each) => definition.columns.some((own) => own.name === each)),
  );
}

/** What the clause that makes a column cannot say. */
export function columnSettings(table: QualifiedName, column: ColumnDefinition): string[] {
  const { statistics, options, grants } = columnExtras(column);
  const name = identifier(column.name);
  const start = `alter table ${qualified(table)} alter column ${name} set`;
  return [
    ...commentIfAny(`column ${qualified(table)}.${name}`, column.comment),
    ...keeping(table, column),
    ...(typeof statistics === 'number' ? [`${start} statistics ${statistics}`] : []),
    ...(options ? [`${start} (${options})`] : []),
    ...grantsOn(`table ${qualified(table)}`, grants, ` (${name})`),
    ...sequenceSettings(table, column),
  ];
}

/** The cast has no length, so that a value which is too long fails rather than is cut. Times are taken as UTC. */
function conversion(name: string, from: SqlType, to: SqlType): string {
  let value = identifier(name);
  // Neither holds values of the type that it names.
  if (to.range || (to.conversion && to.databaseType !== undefined)) to = { ...to, name: 'text' };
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

export function addColumn(definition: TableDefinition, column: ColumnDefinition): string[] {
  const { table } = definition;
  const start = `alter table ${qualified(table)}`;
  const fills = column.backfill && !column.default;
  return [
    ...createSequence(table, column),
    `${start} add column ${columnClause(table, fills ? { ...column, default: column.backfill } : column)}`,
    ...(fills ? [`${start} alter column ${identifier(column.name)} drop default`] : []),
    ...columnSettings(table, column),
    ...(column.computed ? [] : heirsDefaults(column)),
    ...statisticsOn(definition, column).flatMap((each) => createStatistics(table, each)),
  ];
}

/** Gives a column a type, and says again all that the database forgets on the way. */
export function retype(definition: TableDefinition, from: ColumnDefinition, to: ColumnDefinition): string[] {
  const { table, constraints } = definition;
  const isPlain =
    (from.type === to.type && !to.type.enum) ||
    [from, to].every(({ type }) => isText(type) && !type.array && !type.databaseType);
  const rebuilt = constraints.filter((each) =>
    [...listedColumns(each), ...includedColumns(each)].includes(to.name),
  );
  return [
    `alter table ${qualified(table)} alter column ${identifier(from.name)} type ${typeClause(to)}${isPlain ? '' : ` using ${conversion(from.name, from.type, to.type)}`}`,
    ...keeping(table, to),
    ...resizeSequence(table, from, to),
    ...statisticsOn(definition, to).flatMap(statisticsTarget),
    ...renameParts(table, rebuilt),
  ];
}

/** A policy would hide the largest value. */
function numberOn(definition: TableDefinition, column: ColumnDefinition): string {
  const select = continueNumbering(definition.table, column);
  const isSecured = tableExtras(definition).settings?.includes('force row level security');
  return isSecured ? seeingAll(definition.table, [select.replace('select', 'perform')]) : select;
}

export function alterColumn(
  definition: TableDefinition,
  { aspect, from, to }: TableChange & { kind: 'alterColumn' },
): string[] {
  const { table } = definition;
  const [whole, name] = [`alter table ${qualified(table)}`, identifier(from.name)];
  const start = `${whole} alter column ${name}`;
  switch (aspect) {
    case 'name':
      return [`${whole} rename column ${name} to ${identifier(to.name)}`];
    case 'comment':
      return [commentOn(`column ${qualified(table)}.${name}`, to.comment)];
    case 'nullable':
      if (to.nullable) return [`${start} drop not null`];
      return [notNullName(to) ? `${whole} add${notNullName(to)} not null ${name}` : `${start} set not null`];
    case 'default':
      return [
        to.default ? `${start} set default ${defaultText(to.default)}` : `${start} drop default`,
        ...heirsDefaults(to),
      ];
    case 'computed':
      return to.computed
        ? [`${whole} drop column ${name}`, ...addColumn(definition, to)]
        : [`${start} drop expression`];
    case 'identity':
      if (to.identity === 'serial') return [`${start} set default ${defaultText(to.default!)}`];
      return to.identity
        ? [
            `${start} add ${identityClause(table, to)}`,
            ...sequenceSettings(table, to),
            numberOn(definition, to),
          ]
        : [`${start} drop ${from.identity === 'serial' ? 'default' : 'identity'}`];
    case 'collation':
    case 'type':
      return retype(definition, from, to);
  }
}
