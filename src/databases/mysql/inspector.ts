import type { Inspector, Run } from '../../sql/dialect.js';
import { raw, type Sql, sql } from '../../sql/fragment.js';
import { groupBy } from '../../util/group-by.js';
import { type Rounding, roundingOf } from '../../sql/rounding.js';
import {
  byAnyCase,
  type Collation,
  type ColumnNames,
  type Reaction,
  type TableBehaviour,
  type WriteKind,
} from '../../sql/table-behaviour.js';
import type { QualifiedName } from '../../sql/types.js';
import { firstEquals, queryRows } from '../portable/catalogue.js';

/** What these types hold is counted in bytes. */
const TEXT_BYTES = new Map([
  ['tinytext', 2 ** 8 - 1],
  ['text', 2 ** 16 - 1],
  ['mediumtext', 2 ** 24 - 1],
]);
const MOST_BYTES_OF_A_CHARACTER = 4;

function roundingOfColumn(declared: string): Rounding | undefined {
  const bytes = TEXT_BYTES.get(declared);
  if (bytes === undefined) return roundingOf(declared, 0);
  return { kind: 'length', length: Math.floor(bytes / MOST_BYTES_OF_A_CHARACTER) };
}

type Fact = [
  position: number,
  kind: 'view' | 'trigger' | 'column' | 'grant',
  name: string,
  collation: string,
  privileges: string,
  declared: string,
];

/** Only with constants for both names does the server look at one table, and not at all. */
function factsOf({ schema, name }: QualifiedName, position: number): Sql {
  const at = sql.unsafe(String(position));
  const own = schema === undefined ? sql`database()` : sql`${schema}`;
  return sql`
    select ${at} as position, 'view' as kind, view_definition as name, '' as collation_name, '' as privileges, '' as declared
    from information_schema.views where table_schema = ${own} and table_name = ${name}
    union all
    select ${at}, 'trigger', lower(event_manipulation), '', '', '' from information_schema.triggers
    where event_object_schema = ${own} and event_object_table = ${name} and action_timing = 'BEFORE'
    union all
    select ${at}, 'column', lower(column_name), if(data_type in ('enum', 'set'), '', coalesce(collation_name, '')), privileges, column_type
    from information_schema.columns where table_schema = ${own} and table_name = ${name}
    union all
    select distinct ${at}, 'grant', '', '', '', '' from information_schema.column_privileges
    where table_schema = ${own} and table_name = ${name}`;
}

function collationOf([, , , name]: Fact): Collation | undefined {
  if (!/^\w+$/.test(name) || /_(?:nopad|0900)_bin$/.test(name)) return undefined;
  return { suffix: ` collate ${name}`, mayFoldLetters: !name.endsWith('_bin') };
}

/** A role that may not see a view's definition gets an empty one. */
async function filtersRows(definition: string, run: Run): Promise<boolean> {
  const [, schema, table] = / from `([^`]+)`\.`([^`]+)`(?: `[^`]+`)?$/.exec(definition) ?? [];
  if (table === undefined || /\b(?:where|join|distinct|union)\b/.test(definition)) return true;
  const isTable = sql`select 1 from information_schema.tables where table_schema = ${schema} and table_name = ${table} and table_type <> 'VIEW'`;
  return (await queryRows(run, isTable)).length === 0;
}

async function behaviourFrom(
  facts: readonly Fact[],
  hasReturning: boolean,
  run: Run,
): Promise<TableBehaviour> {
  const columns = new Map(facts.filter(([, kind]) => kind === 'column').map((fact) => [fact[2], fact]));
  const collations = new Map(Array.from(columns, ([name, fact]) => [name, collationOf(fact)]));
  const view = facts.find(([, kind]) => kind === 'view');
  const isView = view !== undefined;
  const columnsWith = (privilege: string): ColumnNames | undefined => {
    const isGranted = (fact: Fact | undefined): boolean => fact?.[4].includes(privilege) === true;
    // A column on which the role has no privilege at all is not listed.
    const isByColumn = facts.some(([, kind]) => kind === 'grant');
    if (!isByColumn && [...columns.values()].every(isGranted)) return undefined;
    return { has: (name) => isGranted(columns.get(name.toLowerCase())) };
  };
  const [readable, insertable] = [columnsWith('select'), columnsWith('insert')];
  // A trigger can neither skip a row nor write to its own table, so only one that runs before has a say.
  const reactionTo = (write: WriteKind): Reaction => {
    if (!isView && !facts.some(([, kind, name]) => kind === 'trigger' && name === write)) return 'none';
    return write === 'insert' && (!hasReturning || insertable || readable) ? 'instead' : 'before';
  };
  return {
    fingerprint: facts
      .map((fact) => fact.slice(1).join())
      .sort()
      .join(' '),
    reactions: { insert: reactionTo('insert'), update: reactionTo('update'), delete: 'none' },
    isView,
    filtersRows: isView && (await filtersRows(view[2], run)),
    isPartitioned: false,
    hasPolicies: false,
    takesUpserts: reactionTo('insert') !== 'instead',
    mayLock: true,
    mayChangeRows: false,
    readable,
    insertable,
    tellsNumbers: true,
    roundings: byAnyCase(Array.from(columns, ([name, fact]) => [name, roundingOfColumn(fact[5])])),
    collations: { get: (name) => collations.get(name.toLowerCase()) },
  };
}

/** A role may see a foreign key and not its rule, which then counts as one that follows. */
async function followerOf(
  { schema, name }: QualifiedName,
  column: string,
  run: Run,
): Promise<string | undefined> {
  const keys = sql`
    select table_schema, table_name, constraint_name from information_schema.key_column_usage
    where referenced_table_schema = ${schema ?? sql`database()`} and referenced_table_name = ${name} and referenced_column_name = ${column}`;
  for (const [home, table, key] of await queryRows<string[]>(run, keys)) {
    const refuses = sql`
      select 1 from information_schema.referential_constraints
      where constraint_schema = ${home} and table_name = ${table} and constraint_name = ${key} and update_rule in ('NO ACTION', 'RESTRICT')`;
    if ((await queryRows(run, refuses)).length === 0) return table;
  }
  return undefined;
}

const TABLES_AT_ONCE = 20;

export function mysqlInspector({ hasReturning }: { hasReturning: boolean }): Inspector {
  return {
    noticesChange: 'byAsking',
    writesAlone: false,
    meetsRows: hasReturning,
    followerOf,

    async inspect(tables, run) {
      const queries = tables.map(factsOf);
      const facts: Fact[] = [];
      for (let at = 0; at < queries.length; at += TABLES_AT_ONCE) {
        const { rows } = await run(raw(sql.join(queries.slice(at, at + TABLES_AT_ONCE), sql` union all `)));
        for (const row of rows) facts.push(row as Fact);
      }
      const byTable = groupBy(facts, ([position]) => Number(position));
      const found: (TableBehaviour | undefined)[] = [];
      for (const position of tables.keys()) {
        const own = byTable.get(position);
        found.push(own && (await behaviourFrom(own, hasReturning, run)));
      }
      return found;
    },

    async classify({ suffix }, texts, run) {
      const charset = /collate ([^_]+)/.exec(suffix)![1];
      const converted = sql.unsafe(`convert(t using ${charset})`);
      // A character that the column's character set lacks would turn into a question mark.
      const query = sql`
          select n - 1, first - 1 from (
            select n, min(n) over (partition by ${converted}${sql.unsafe(suffix)}) as first
            from json_table(${JSON.stringify(texts)}, '$[*]' columns (
              n for ordinality, t varchar(8) character set utf8mb4 path '$')) as texts
            where hex(convert(${converted} using utf8mb4)) = hex(t)
          ) as classes where first < n`;
      return firstEquals(run, texts, query);
    },
  };
}
