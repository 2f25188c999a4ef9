import { column } from '../../sql/build.js';
import {
  type Catalogue,
  type CheckDefinition,
  type Constraint,
  type ForeignKeyDefinition,
  type KeyDefinition,
  type OnUpdate,
  type TableDefinition,
  verbatim,
} from '../../sql/definitions.js';
import type { Run } from '../../sql/dialect.js';
import { sql } from '../../sql/fragment.js';
import type { SqlType } from '../../sql/types.js';
import { groupBy } from '../../util/group-by.js';
import { queryRows } from '../portable/catalogue.js';
import { WITHOUT_ROWID } from './constraint-edits.js';
import { inner, isParenthesis, itemsOf, locatedPieces, piecesOf, unquoted } from './definition-text.js';
import {
  type Clause,
  clausesOf,
  deferralOf,
  hasOption,
  isOn,
  itemOf,
  meantType,
  readTableText,
  rowidColumn,
  type TableText,
} from './table-text.js';
import { typeFromDeclared } from './types.js';

/** How the tables end in which well-known modules keep a virtual table's rows. */
const SHADOW =
  /^_(?:content|data|idx|docsize|config|segdir|segments|stat|node|parent|rowids?|vocab|info|auxiliary|chunks|(?:vector_chunks|metadatachunks|metadatatext)\d+)$/;

/** A constraint need not have a name. */
function nameOf(clause: Clause | undefined, otherwise: string): { name: string; isNamed: boolean } {
  return clause?.name
    ? { name: unquoted(clause.name.text), isNamed: true }
    : { name: otherwise, isNamed: false };
}

function checksOf(table: string, text: TableText): CheckDefinition[] {
  return clausesOf(text, 'check').map((clause, i) => ({
    kind: 'check',
    ...nameOf(clause, `${table}_check${i}`),
    condition: verbatim(inner(clause.pieces[1].text)),
  }));
}

function primaryKeyOf(table: string, text: TableText, columns: readonly string[]): KeyDefinition {
  return {
    kind: 'primaryKey',
    ...nameOf(clausesOf(text, 'primaryKey').at(0), `${table}_pkey`),
    columns,
    deferrable: false,
    extras: hasOption(text, 'without') ? WITHOUT_ROWID : undefined,
  };
}

/** An enum is a text column under a check that Sluice wrote. */
function enumOf(
  name: string,
  checks: readonly CheckDefinition[],
): Pick<SqlType, 'name' | 'enum'> | undefined {
  for (const { name: own, condition } of checks) {
    const [part] = condition.kind === 'fragment' && own.endsWith('_enum') ? condition.parts : [];
    const [subject = '', , list = '()'] = part?.kind === 'text' ? piecesOf(part.text) : [];
    if (unquoted(subject) !== name) continue;
    const values = itemsOf(list).map((item) => item.slice(1, -1).replaceAll("''", "'"));
    return { name: 'enum', enum: { name: own.replace(/_enum$/, ''), values } };
  }
  return undefined;
}

async function readIndexes(run: Run, table: string, text: TableText): Promise<Constraint[]> {
  const rows = await queryRows<[string, bigint, string | null, string]>(
    run,
    sql`
    select i.name, i."unique", s.sql, (select json_group_array(name) from pragma_index_info(i.name))
    from pragma_index_list(${table}) as i left join sqlite_schema as s on s.name = i.name and s.type = 'index'
    where i.origin <> 'pk' order by i.name`,
  );
  return rows.map(([name, unique, statement, json]): Constraint => {
    if (statement === null) {
      const columns = JSON.parse(json) as string[];
      const clause = clausesOf(text, 'unique').find((each) => isOn(each, columns));
      return {
        kind: 'unique',
        ...nameOf(clause, `${table}_${columns.join('_')}_key`),
        columns,
        deferrable: false,
      };
    }
    const columns = JSON.parse(json) as (string | null)[];
    const terms = itemsOf(statement).map((item, i) =>
      columns[i] !== null && piecesOf(item).length === 1
        ? column(undefined, { name: columns[i] })
        : verbatim(item),
    );
    const pieces = locatedPieces(statement);
    const condition = pieces.slice(pieces.findIndex(isParenthesis) + 2);
    const where =
      condition.length > 0 ? verbatim(statement.slice(condition[0].start, condition.at(-1)!.end)) : undefined;
    return { kind: 'index', name, unique: unique === 1n, using: undefined, terms, where };
  });
}

async function readForeignKeys(run: Run, table: string, text: TableText): Promise<ForeignKeyDefinition[]> {
  const rows = await queryRows<[bigint, string, string, string, OnUpdate, OnUpdate]>(
    run,
    sql`
    select id, coalesce((select name from sqlite_schema where name = k."table" collate nocase and type = 'table'), k."table"), "from",
      coalesce((select name from pragma_table_xinfo(k."table") where coalesce(name = k."to" collate nocase, pk = k.seq + 1)), "to"),
      lower(on_delete), lower(on_update)
    from pragma_foreign_key_list(${table}) as k order by id desc, seq`,
  );
  const clauses = clausesOf(text, 'foreignKey');
  return [...groupBy(rows, ([id]) => id).values()].map((parts, i) => {
    const [, target, , , onDelete, onUpdate] = parts[0];
    const columns = parts.map((part) => part[2]);
    return {
      kind: 'foreignKey',
      ...nameOf(clauses[i], `${table}_${columns.join('_')}_fkey`),
      columns,
      deferrable: deferralOf(clauses[i])?.isDeferred === true,
      target: { name: target },
      targetColumns: parts.map((part) => part[3]),
      onDelete: onDelete === 'set default' ? 'no action' : onDelete,
      onUpdate,
    };
  });
}

export async function readSqliteTable(run: Run, name: string): Promise<TableDefinition | undefined> {
  const found = await queryRows<[string, bigint]>(
    run,
    sql`
    select sql, exists (select 1 from sqlite_schema where type = 'trigger' and tbl_name = ${name} collate nocase)
    from sqlite_schema where name = ${name} and type in ('table', 'view')`,
  );
  if (found.length === 0) return undefined;
  const [[statement, hasTriggers]] = found;
  // The text of a view or a virtual table has no list of definitions.
  const text = readTableText(/^create table/i.test(statement) ? statement : '()');
  const checks = checksOf(name, text);
  const rows = await queryRows<[string, string, bigint, string | null, bigint]>(
    run,
    sql`select name, type, "notnull", dflt_value, pk from pragma_table_xinfo(${name}) where hidden <> 1`,
  );
  const key = rows
    .filter((row) => row[4] > 0n)
    .sort((a, b) => Number(a[4] - b[4]))
    .map(([own]) => own);
  return {
    table: { name },
    hasTriggers: hasTriggers === 1n,
    columns: rows.map(([own, declared, required, given, place]) => {
      const item = itemOf(text, own);
      const [computed, collation] = (['computed', 'collation'] as const).map(
        (kind) => item && clausesOf(item, kind).at(-1)?.pieces,
      );
      return {
        name: own,
        type: {
          ...typeFromDeclared((item && meantType(text, item)?.name) ?? declared),
          ...enumOf(own, checks),
        },
        nullable: required === 0n && place === 0n,
        identity: rowidColumn(text) === own,
        default: given === null || given.toLowerCase() === 'null' ? undefined : verbatim(given),
        computed: computed && verbatim(inner(computed.find(isParenthesis)!.text)),
        collation: collation && unquoted(collation[1].word),
      };
    }),
    constraints: [
      ...(key.length > 0 ? [primaryKeyOf(name, text, key)] : []),
      ...checks.map((check) =>
        rows.some(([own]) => enumOf(own, [check])) ? { ...check, makesEnum: true } : check,
      ),
      ...(await readIndexes(run, name, text)),
      ...(await readForeignKeys(run, name, text)),
    ],
  };
}

export async function readSqliteCatalogue(run: Run): Promise<Catalogue> {
  const rows = await queryRows<[string, string]>(
    run,
    sql`select name, type from pragma_table_list where schema = 'main' and name not glob 'sqlite_*' order by name`,
  );
  // SQLite knows the shadow tables only of a module that is loaded, and then lists at least one.
  const owners = rows.filter(
    ([name, type]) =>
      type === 'virtual' && !rows.some(([each, kind]) => kind === 'shadow' && each.startsWith(`${name}_`)),
  );
  const isShadow = (name: string): boolean =>
    owners.some(([owner]) => name.startsWith(owner) && SHADOW.test(name.slice(owner.length)));
  const tables: TableDefinition[] = [];
  for (const [name, type] of rows)
    if (type === 'table' && !isShadow(name)) tables.push((await readSqliteTable(run, name))!);
  return { defaultSchema: undefined, schemas: [], extensions: [], enums: [], tables };
}
