import type { Inspector } from '../../sql/dialect.js';
import { sql } from '../../sql/fragment.js';
import { type Rounding, roundingOf } from '../../sql/rounding.js';
import type { Collation, Reaction, TableBehaviour, WriteKind } from '../../sql/table-behaviour.js';
import { firstEquals, queryRows } from '../portable/catalogue.js';
import { followersOf, SIGNATURE } from './guards.js';
import { ROW_ID } from './row-statements.js';
import { qualified } from './spelling.js';

/** Bits of `pg_trigger.tgtype`. */
const TRIGGER = { before: 2, instead: 64, insert: 4, delete: 8, update: 16 };
/** Values of `pg_rewrite.ev_type`. */
const RULE_EVENTS = { update: '2', insert: '3', delete: '4' };

/** The types of the triggers on a table `c`, and on its partitions and heirs. */
const TRIGGER_TYPES = `array(
  with recursive family(id) as (select c.oid union select inhrelid from pg_inherits, family where inhparent = id)
  select distinct tgtype from family join pg_trigger on tgrelid = id where not tgisinternal and tgenabled <> 'D' order by 1)`;
const RULES = `array(select distinct ev_type::text from pg_rewrite where ev_class = c.oid and ev_enabled <> 'D' order by 1)`;

/** Whether a view `c` may do more than show columns of one plain table. */
const FILTERS_ROWS = `c.relkind = 'v' and (pg_get_viewdef(c.oid) ~* '\\m(where|join|having|limit|offset|distinct|except|intersect)\\M' or exists (
  select from pg_rewrite r join pg_depend d on d.classid = 'pg_rewrite'::regclass and d.objid = r.oid join pg_class b on b.oid = d.refobjid
  where r.ev_class = c.oid and r.ev_type = '1' and b.oid <> c.oid and (b.relkind not in ('r', 'p') or b.relrowsecurity)))`;

/** Any change to a column, to its grants too, gives its row in `pg_attribute` another `xmin`. */
const FINGERPRINT = `concat_ws(' ', c.oid, c.relhassubclass, ${SIGNATURE}, current_user, ${TRIGGER_TYPES}, ${RULES}, ${FILTERS_ROWS},
  has_table_privilege(c.oid, 'select'), has_table_privilege(c.oid, 'insert'), has_table_privilege(c.oid, 'update'),
  has_table_privilege(c.oid, 'delete'),  (select sum(xmin::text::bigint) from pg_attribute where attrelid = c.oid and attnum > 0))`;

function columnsWith(privilege: string): string {
  return `case when not has_table_privilege(c.oid, '${privilege}') then array(
    select attname::text from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped
    and has_column_privilege(c.oid, attnum, '${privilege}')) end`;
}

/** A domain has the output function of the type under it, so that tells what a column really is. */
const LOOSE_COLUMNS = `(
  select json_agg(json_build_array(attname, cast_to, blind_collation))::text from (
    select a.attname,
      case p.proname when 'bpcharout' then 'bpchar' when 'citextout' then p.pronamespace::regnamespace || '.citext' end as cast_to,
      case when not l.collisdeterministic then l.collnamespace::regnamespace || '.' || quote_ident(l.collname) end as blind_collation
    from pg_attribute a join pg_type t on t.oid = a.atttypid join pg_proc p on p.oid = t.typoutput
    left join pg_collation l on l.oid = a.attcollation
    where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped
  ) as columns where cast_to is not null or blind_collation is not null)`;

const COLUMN_TYPES = `(
  select json_agg(json_build_array(a.attname, case t.typtype when 'd' then format_type(t.typbasetype, t.typtypmod) else format_type(t.oid, a.atttypmod) end))::text
  from pg_attribute a join pg_type t on t.oid = a.atttypid where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped)`;

type Row = [
  position: number,
  fingerprint: string,
  kind: string,
  hasHeirs: boolean,
  hasPolicies: boolean,
  triggers: number[],
  rules: string[],
  mayUpdate: boolean,
  readable: string[] | null,
  insertable: string[] | null,
  looseColumns: string | null,
  signature: string,
  mayChangeRows: boolean,
  lacksPrimaryKey: boolean,
  filtersRows: boolean,
  columnTypes: string | null,
];

function collationsFrom(looseColumns: string | null): Map<string, Collation> {
  const columns = JSON.parse(looseColumns ?? '[]') as [string, string | null, string | null][];
  return new Map(
    columns.map(([name, type, collation]) => [
      name,
      {
        suffix: `${type ? `::${type}` : ''}${collation ? ` collate ${collation}` : ''}`,
        mayFoldLetters: collation !== null || type !== 'bpchar',
      },
    ]),
  );
}

function roundingsFrom(columnTypes: string | null): Map<string, Rounding> | undefined {
  const roundings = new Map<string, Rounding>();
  for (const [name, declared] of JSON.parse(columnTypes ?? '[]') as [string, string][]) {
    const rounding = roundingOf(declared, 6);
    if (rounding) roundings.set(name, rounding);
  }
  return roundings.size > 0 ? roundings : undefined;
}

function familyOf(declared: string): string {
  const name = declared.replace(/\([\d,]+\)/, '');
  if (/^(?:smallint|integer|bigint|numeric|real|double precision)$/.test(name)) return 'number';
  return /^(?:text|character(?: varying)?|bpchar|(?:.*\.)?citext)$/.test(name) ? 'text' : name;
}

function familiesFrom(columnTypes: string | null): Map<string, string> {
  const columns = JSON.parse(columnTypes ?? '[]') as [string, string][];
  return new Map(columns.map(([name, declared]) => [name, familyOf(declared)]));
}

function behaviourFrom(row: Row): TableBehaviour {
  const [, fingerprint, kind, hasHeirs, hasPolicies, triggers, rules, mayUpdate, ...rest] = row;
  const [readable, insertable, looseColumns, signature, ...last] = rest;
  const [mayChangeRows, lacksPrimaryKey, filtersRows, columnTypes] = last;
  const isView = kind === 'v';
  const isPartitioned = kind === 'p';
  const reactionTo = (write: WriteKind): Reaction => {
    // An update may move its row to another partition, which is a delete and an insert.
    const events =
      write === 'update' && isPartitioned ? TRIGGER.insert | TRIGGER.update | TRIGGER.delete : TRIGGER[write];
    const fired = triggers.filter((type) => type & events);
    if (rules.includes(RULE_EVENTS[write]) || fired.some((type) => type & TRIGGER.instead)) return 'instead';
    // The tables under a view may have any trigger.
    if (isView || fired.some((type) => !(type & TRIGGER.before))) return 'after';
    return fired.length > 0 ? 'before' : 'none';
  };
  const reactions = {
    insert: reactionTo('insert'),
    update: reactionTo('update'),
    delete: reactionTo('delete'),
  };
  const isRewritten = reactions.insert === 'instead' || reactions.update === 'instead';
  return {
    fingerprint,
    signature,
    reactions,
    isView,
    filtersRows,
    isPartitioned,
    hasPolicies,
    lacksPrimaryKey,
    // ON CONFLICT does not see the rows of heirs.
    takesUpserts: !isRewritten && (isPartitioned || !hasHeirs),
    // A lock on a view takes privileges on the tables under it, and fails if it groups rows.
    mayLock: mayUpdate && !isView,
    mayChangeRows,
    rowId: kind === 'r' && !hasHeirs && !readable && !isRewritten ? ROW_ID : undefined,
    readable: readable ? new Set(readable) : undefined,
    insertable: insertable ? new Set(insertable) : undefined,
    roundings: roundingsFrom(columnTypes),
    families: familiesFrom(columnTypes),
    collations: collationsFrom(looseColumns),
  };
}

export const POSTGRES_INSPECTOR: Inspector = {
  noticesChange: 'withWrite',
  writesAlone: false,
  meetsRows: true,

  async inspect(tables, run) {
    const names = JSON.stringify(tables.map((table) => [table.schema ?? null, qualified(table)]));
    const query = sql`
        select (t.n - 1)::int, ${sql.unsafe(FINGERPRINT)}, c.relkind::text,
          exists (select from pg_inherits where inhparent = c.oid), c.relrowsecurity,
          ${sql.unsafe(TRIGGER_TYPES)}, ${sql.unsafe(RULES)}, has_any_column_privilege(c.oid, 'update'),
          ${sql.unsafe(columnsWith('select'))}, ${sql.unsafe(columnsWith('insert'))}, ${sql.unsafe(LOOSE_COLUMNS)},
          ${sql.unsafe(SIGNATURE)}, has_table_privilege(c.oid, 'update') and has_table_privilege(c.oid, 'delete'),
          not exists (select from pg_index where indrelid = c.oid and indisprimary), ${sql.unsafe(FILTERS_ROWS)}, ${sql.unsafe(COLUMN_TYPES)}
        from unnest(array(
          -- Looking into a schema that the role may not use would be an error.
          select case when name ->> 0 is null or (select has_schema_privilege(oid, 'usage') from pg_namespace where nspname = name ->> 0)
            then to_regclass(name ->> 1)::oid end
          from json_array_elements(${names}::json) as name
        )) with ordinality as t(id, n) join pg_class c on c.oid = t.id`;
    const rows = await queryRows<Row>(run, query);
    const found = new Map(rows.map((row) => [row[0], behaviourFrom(row)]));
    return tables.map((_, position) => found.get(position));
  },

  async followerOf(table, column, run) {
    const query = sql`select relname::text from pg_class where oid in (${sql.unsafe(followersOf(table, column))}) order by relispartition, 1`;
    return (await queryRows<string[]>(run, query)).at(0)?.[0];
  },

  async classify({ suffix }, texts, run) {
    const [[encoding]] = await queryRows(run, sql`select current_setting('server_encoding')`);
    // Any other encoding would refuse the whole list for one character that it lacks.
    const storable = encoding === 'UTF8' ? /^/ : encoding === 'LATIN1' ? /^[ -ÿ]*$/ : /^[ -~]*$/;
    const sent = JSON.stringify(texts.map((text) => (storable.test(text) ? text : null)));
    const query = sql`
        select (n - 1)::int, (first - 1)::int from (
          select n, min(n) over (partition by t${sql.unsafe(suffix)}) as first
          from json_array_elements_text(${sent}::json) with ordinality as texts(t, n) where t is not null
        ) as classes where first < n`;
    return firstEquals(run, texts, query);
  },
};
