import { fitName, withHash } from '../../mapping/naming.js';
import { column } from '../../sql/build.js';
import {
  type Constraint,
  type ForeignKeyDefinition,
  type OnDelete,
  type TableDefinition,
  type TableDescription,
  verbatim,
} from '../../sql/definitions.js';
import type { Run } from '../../sql/dialect.js';
import { type Sql, sql } from '../../sql/fragment.js';
import { groupBy } from '../../util/group-by.js';
import { queryRows } from '../portable/catalogue.js';
import { descriptionOf } from '../portable/definitions.js';
import { MYSQL_CAPABILITIES } from './capabilities.js';
import { exactExpression, ifAllowed, withExactValues } from './exact-values.js';
import { columnExtras, type ForeignKeyExtras, type IndexExtras, type TableExtras } from './extras.js';
import { INDEX_METHODS } from './index-terms.js';
import { NUMBERING_INDEX } from './keys.js';
import { COLUMN_FACTS, columnOf, isPeriodColumn, withOwnType } from './stored-columns.js';
import { parseTable, type TableText } from './table-text.js';
import { isIndexedWhole, typeFromColumnType } from './types.js';

type Texts = readonly string[];

/** The rows of `information_schema` about one table. Each starts with the table's name. */
interface Facts {
  readonly table: Texts;
  readonly columns: readonly Texts[];
  readonly indexes: readonly Texts[];
  readonly keys: readonly Texts[];
  readonly checks: readonly Texts[];
  /** The columns whose values may not be as they are stored. */
  readonly garbled?: readonly string[];
}

const { maxNameBytes } = MYSQL_CAPABILITIES;

function indexOf(
  parts: readonly Texts[],
  keys: readonly ForeignKeyDefinition[],
  text?: TableText,
): Constraint {
  const [[table, name, nonUnique, , , method]] = parts;
  const columns = parts.map((part) => part[3]);
  const using = INDEX_METHODS.find((each) => each === method.toLowerCase());
  const sizes = parts.map((part) => (part[4] === null || using ? undefined : Number(part[4])));
  const lengths = sizes.some(Boolean) ? sizes : undefined;
  const descending = parts.map((part) => part[6] === 'D');
  const unique = Number(nonUnique) === 0;
  // The server names one that it makes after the foreign key, or after the first column.
  const mayBeImplicit =
    !unique &&
    keys.some(
      (key) =>
        key.columns.join('\0') === columns.join('\0') &&
        (key.name === name || [name, name.replace(/_\d+$/, '')].includes(columns[0])),
    );
  const { terms, options = '' } = text?.indexes.get(name) ?? {};
  const extras: IndexExtras = { columns, lengths, descending, using, terms, options, mayBeImplicit };
  if (name === 'PRIMARY')
    return {
      kind: 'primaryKey',
      name: fitName(`${table}_pkey`, maxNameBytes),
      columns,
      deferrable: false,
      extras,
    };
  return {
    kind: 'index',
    name,
    unique,
    using,
    terms: columns.map((each) => column(undefined, { name: each })),
    lengths,
    descending: descending.includes(true) ? descending : undefined,
    where: undefined,
    isSpared: Boolean(using ?? lengths) || name === NUMBERING_INDEX || keys.some((key) => key.name === name),
    extras,
  };
}

function ruleOf(rule: string): OnDelete {
  return rule === 'CASCADE' ? 'cascade' : rule === 'SET NULL' ? 'set null' : 'no action';
}

function foreignKeyOf(parts: readonly Texts[]): ForeignKeyDefinition {
  const [[, name, , target, , onDelete, onUpdate, schema]] = parts;
  return {
    kind: 'foreignKey',
    name,
    columns: parts.map((part) => part[2]),
    target: schema === null ? { name: target } : { schema, name: target },
    targetColumns: parts.map((part) => part[4]),
    onDelete: ruleOf(onDelete),
    onUpdate: ruleOf(onUpdate),
    deferrable: false,
    extras: { onDelete, onUpdate } satisfies ForeignKeyExtras,
  };
}

function byName(rows: readonly Texts[]): Texts[][] {
  return [...groupBy(rows, (row) => row[1]).values()];
}

/** `enumNames` are those given out so far: an enum has no name here, and a mapping needs one for each. */
function tableOf(facts: Facts, text?: TableText, enumNames = new Set<string>()): TableDefinition {
  const [name, comment, collation, engine, kind] = facts.table;
  const periodColumns = facts.columns.filter(isPeriodColumn).map((row) => row[1]);
  const foreignKeys = byName(facts.keys).map(foreignKeyOf);
  const order = [...(text?.indexes.keys() ?? [])];
  const constraints = [
    ...byName(facts.indexes.filter((row) => !periodColumns.includes(row[3])))
      .sort(([[, a]], [[, b]]) => order.indexOf(a) - order.indexOf(b))
      .map((parts) => indexOf(parts, foreignKeys, text)),
    ...foreignKeys,
    ...facts.checks.map(
      ([, check, clause]) =>
        ({
          kind: 'check',
          name: check,
          condition: verbatim(exactExpression(clause, text?.checks.get(check))),
        }) as const,
    ),
  ];
  const columns = facts.columns
    .filter((row) => !isPeriodColumn(row))
    .map((row, i, rows) => {
      const usual = fitName(`${name}_${row[1]}`, maxNameBytes);
      const enumName = enumNames.has(usual) ? withHash(usual, name, maxNameBytes) : usual;
      const read = columnOf(row, enumName, rows[i - 1]?.[1], text?.endings.get(row[1]));
      const each = facts.garbled?.includes(read.name)
        ? { ...read, extras: { ...columnExtras(read), mayBeGarbled: true } }
        : read;
      if (each.type.enum) enumNames.add(enumName);
      return isIndexedWhole({ constraints }, each.name) ? withOwnType(each) : each;
    });
  const extras: TableExtras = {
    engine,
    isVersioned: kind === 'SYSTEM VERSIONED',
    clauses: text?.clauses ?? [],
    options: text?.options,
  };
  return { table: { name }, comment: comment || undefined, collation, columns, constraints, extras };
}

/** About the tables of the connection's database, or with `only` that one table or view. */
async function readFacts(run: Run, only?: string): Promise<Facts[]> {
  const own = (schema: Sql, table: Sql): Sql =>
    sql`${schema} = database() and ${only === undefined ? sql`true` : sql`${table} = ${only}`}`;
  const here = own(sql`table_schema`, sql`table_name`);
  const byTable = async (query: Sql): Promise<Map<string, Texts[]>> =>
    groupBy(await queryRows<Texts>(run, query), ([table]) => table);
  const tables = await byTable(sql`
    select table_name, table_comment, table_collation, engine, table_type from information_schema.tables
    where ${here} and (table_type in ('BASE TABLE', 'SYSTEM VERSIONED') or ${only !== undefined}) order by 1`);
  const columns = await byTable(
    sql`select table_name, ${COLUMN_FACTS} from information_schema.columns where ${here} order by ordinal_position`,
  );
  const indexes = await byTable(sql`
    select table_name, index_name, non_unique, column_name, sub_part, index_type, collation
    from information_schema.statistics where ${here} order by index_name, seq_in_index`);
  const keys = await byTable(sql`
    select k.table_name, k.constraint_name, column_name, k.referenced_table_name, referenced_column_name,
      delete_rule, update_rule, nullif(k.referenced_table_schema, database())
    from information_schema.key_column_usage k join information_schema.referential_constraints r
      on r.constraint_schema = database() and r.constraint_name = k.constraint_name and binary r.table_name = k.table_name
    where ${own(sql`k.table_schema`, sql`k.table_name`)} and k.referenced_table_name is not null order by k.constraint_name, ordinal_position`);
  const checks = await byTable(
    sql`select table_name, constraint_name, check_clause from information_schema.check_constraints where ${own(sql`constraint_schema`, sql`table_name`)} and level = 'Table'`,
  );
  return Array.from(tables, ([name, [table]]) => ({
    table,
    columns: columns.get(name) ?? [],
    indexes: indexes.get(name) ?? [],
    keys: keys.get(name) ?? [],
    checks: checks.get(name) ?? [],
  }));
}

/** A foreign key that was made before its target spells the target's columns as it was told, in any case. */
function withTargetNames(key: Texts, all: ReadonlyMap<string, Facts>): Texts {
  const columns = key[7] === null ? all.get(key[3])?.columns : undefined;
  return key.with(4, columns?.find(([, name]) => name.toLowerCase() === key[4].toLowerCase())?.[1] ?? key[4]);
}

export async function readMysqlTables(run: Run): Promise<TableDefinition[]> {
  const all = new Map((await readFacts(run)).map((facts) => [facts.table[0], facts]));
  const tables: TableDefinition[] = [];
  const enumNames = new Set<string>();
  for (const [name, facts] of all) {
    // A role that has privileges on some columns only may not see it, and cannot alter the table either.
    const shown = await ifAllowed(queryRows<Texts>(run, sql`show create table ${sql.identifier(name)}`));
    const text = shown && parseTable(shown[0][1]);
    const columns: Texts[] = [];
    const garbled: string[] = [];
    for (const listed of facts.columns) {
      const { row, isExact } = await withExactValues(run, listed, text?.fillings.get(listed[1]));
      columns.push(row);
      if (!isExact) garbled.push(row[1]);
    }
    const keys = facts.keys.map((key) => withTargetNames(key, all));
    tables.push(tableOf({ ...facts, columns, keys, garbled }, text, enumNames));
  }
  return tables;
}

export async function describeMysqlTable(run: Run, name: string): Promise<TableDescription | undefined> {
  const [facts] = await readFacts(run, name);
  if (!facts) return undefined;
  const table = tableOf(facts);
  const columns = table.columns.map((each) => ({
    ...each,
    type: typeFromColumnType(columnExtras(each)!.type),
  }));
  return descriptionOf({ ...table, columns });
}
