import type { Run } from '../../sql/dialect.js';
import { type Sql, sql } from '../../sql/fragment.js';
import { isRoutine } from '../../sql/objects.js';
import { FIRST_OID, jsonRows } from './objects-graph.js';
import type { IsReached } from './objects-reach.js';
import { steady } from './objects-respelling.js';

export interface Grant {
  grantee: string;
  privilege: string;
  isGrantable: boolean;
}

export interface Access {
  owner: string;
  isMine: boolean;
  /** Unset while it has what every new object has. */
  grants: Grant[] | null;
  ownerHasAll: boolean;
  /** Those whom default privileges may give a new object to. */
  favoured: string[];
}

export interface ViewColumn {
  name: string;
  quoted: string;
  comment: string | null;
  grants: Grant[];
  /** What may follow `alter column`. */
  settings: string[];
}

/** One object as the database spells it. Its texts have every name with its schema. */
export interface DefinitionRow {
  id: string;
  kind: string;
  schema: string;
  name: string;
  /** What a trigger, rule, policy or index is on. */
  table: string | null;
  /** What follows the kind in `drop` and `comment on`. */
  target: string;
  definition: string;
  comment: string | null;
  /** Statements that bring back its state. */
  state: string[];
  access: Access | null;
  columns: ViewColumn[];
  isPopulated: boolean | null;
  /** Whether its body is a string that is checked against the tables. */
  isChecked: boolean;
}

const roleName = (oid: Sql): Sql => sql`case ${oid} when 0 then 'public' else ${oid}::regrole::text end`;

const grantsIn = (acl: Sql): Sql => sql`(
  select coalesce(json_agg(json_build_object('grantee', ${roleName(sql`g.grantee`)}, 'privilege', lower(g.privilege_type), 'isGrantable', g.is_grantable)), '[]')
  from aclexplode(${acl}) g)`;

function accessOf(acl: Sql, owner: Sql, type: Sql): Sql {
  const usual = sql`acldefault(${type}, ${owner})`;
  const defaults = sql`pg_default_acl x where x.defaclobjtype = ${type} and x.defaclnamespace in (0, n.oid)`;
  return sql`json_build_object(
    'owner', ${owner}::regrole::text, 'isMine', pg_get_userbyid(${owner}) = current_user,
    'grants', case when ${acl} is not null or exists (select from ${defaults}) then ${grantsIn(sql`coalesce(${acl}, ${usual})`)} end,
    'ownerHasAll', not exists (select privilege_type from aclexplode(${usual}) where grantee = ${owner}
      except select privilege_type from aclexplode(coalesce(${acl}, ${usual})) where grantee = ${owner}),
    'favoured', array(select distinct ${roleName(sql`g.grantee`)} from (select defaclacl from ${defaults}) y, aclexplode(y.defaclacl) g))`;
}

export const isUsers = (catalogue: Sql, oid: Sql): Sql => sql`${oid} >= ${FIRST_OID} and n.nspname !~ '^pg_'
  and not exists (select from pg_depend where (classid, objid, deptype) = (${catalogue}::regclass, ${oid}, 'e'))`;

/** Of a column's options only those count that a user can set. A server may keep others of its own there. */
const VIEW_COLUMNS = sql`(
  select coalesce(json_agg(json_build_object('name', a.attname, 'quoted', quote_ident(a.attname), 'comment', col_description(c.oid, a.attnum),
    'grants', ${grantsIn(sql`a.attacl`)},
    'settings', array_remove(array['set default ' || pg_get_expr(d.adbin, d.adrelid), 'set statistics ' || nullif(a.attstattarget, -1),
      (select 'set (' || string_agg(o, ', ') || ')' from unnest(a.attoptions) o where o ~ '^n_distinct'),
      'set compression ' || case to_jsonb(a) ->> 'attcompression' when 'p' then 'pglz' when 'l' then 'lz4' end,
      'set storage ' || case nullif(a.attstorage, t.typstorage) when 'p' then 'plain' when 'e' then 'external' when 'm' then 'main' when 'x' then 'extended' end
    ], null)) order by a.attnum), '[]')
  from pg_attribute a join pg_type t on t.oid = a.atttypid left join pg_attrdef d on (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
  where a.attrelid = c.oid and a.attnum > 0)`;

const VIEWS = sql`
  select 'pg_class:' || c.oid as id, kind, n.nspname as schema, c.relname as name, c.oid::regclass::text as target,
    concat('create ', kind, ' ', c.oid::regclass, (select ' using ' || quote_ident(amname) from pg_am where oid = c.relam and amname <> 'heap'),
      (select ' with (' || string_agg(format('%s%I = %L', prefix, option_name, option_value), ', ') || ')' from (
        select '' as prefix, * from pg_options_to_table(c.reloptions) union all
        select 'toast.', * from pg_options_to_table((select reloptions from pg_class where oid = c.reltoastrelid))) o),
      (select ' tablespace ' || quote_ident(spcname) from pg_tablespace where oid = c.reltablespace),
      ' as', chr(10), rtrim(pg_get_viewdef(c.oid), ';')) as definition,
    obj_description(c.oid, 'pg_class') as comment, ${accessOf(sql`c.relacl`, sql`c.relowner`, sql`'r'`)} as access,
    ${VIEW_COLUMNS} as columns, c.relispopulated as "isPopulated"
  from pg_class c join pg_namespace n on n.oid = c.relnamespace,
    lateral (select case c.relkind when 'm' then 'materialized view' else 'view' end as kind) k
  where c.relkind in ('v', 'm') and ${isUsers(sql`'pg_class'`, sql`c.oid`)}`;

const ROUTINES = sql`
  select 'pg_proc:' || p.oid as id, case p.prokind when 'p' then 'procedure' else 'function' end as kind, n.nspname as schema, p.proname as name,
    p.oid::regprocedure::text as target, rtrim(pg_get_functiondef(p.oid), chr(10)) as definition, obj_description(p.oid, 'pg_proc') as comment,
    ${accessOf(sql`p.proacl`, sql`p.proowner`, sql`'f'`)} as access,
    p.prosrc <> '' and (l.lanname = 'sql' or p.prosrc ~* '\\mdeclare\\M') as "isChecked"
  from pg_proc p join pg_namespace n on n.oid = p.pronamespace join pg_language l on l.oid = p.prolang
  where p.prokind <> 'a' and ${isUsers(sql`'pg_proc'`, sql`p.oid`)}`;

/** The columns of what is on a table `c`. `x` is its row in `catalogue`. */
const attached = (catalogue: Sql, kind: Sql, name: Sql, table: Sql, rest: Sql): Sql => sql`
  select '${catalogue}:' || x.oid as id, '${kind}' as kind, n.nspname as schema, ${name} as name, c.relname as table,
    obj_description(x.oid, '${catalogue}') as comment, ${rest}
  from ${catalogue} x join pg_class c on c.oid = ${table} join pg_namespace n on n.oid = c.relnamespace
  where ${isUsers(sql`'pg_class'`, sql`c.oid`)}`;

const onTable = (name: Sql): Sql => sql`format('%I on %s', ${name}, c.oid::regclass) as target`;
const switched = (state: Sql): Sql =>
  sql`case ${state} when 'D' then 'disable' when 'R' then 'enable replica' when 'A' then 'enable always' end`;

const TRIGGERS = sql`${attached(
  sql`pg_trigger`,
  sql`trigger`,
  sql`x.tgname`,
  sql`x.tgrelid`,
  sql`${onTable(sql`x.tgname`)}, pg_get_triggerdef(x.oid) as definition,
    array(select format('alter table only %s %s trigger %I', g.tgrelid::regclass, ${switched(sql`g.tgenabled`)}, g.tgname) from pg_trigger g
      where g.tgname = x.tgname and g.tgenabled <> 'O' and (g.oid = x.oid or g.tgrelid in (select relid from pg_partition_tree(c.oid)))) as state`,
)} and not x.tgisinternal and x.tgparentid = 0`;

const RULES = sql`${attached(
  sql`pg_rewrite`,
  sql`rule`,
  sql`x.rulename`,
  sql`x.ev_class`,
  sql`${onTable(sql`x.rulename`)}, rtrim(pg_get_ruledef(x.oid), ';') as definition,
    array(select format('alter table %s %s rule %I', c.oid::regclass, ${switched(sql`x.ev_enabled`)}, x.rulename) where x.ev_enabled <> 'O') as state`,
)} and x.rulename <> '_RETURN'`;

/** A table that was dropped comes back without row-level security, and would be open in spite of its policies. */
const POLICIES = attached(
  sql`pg_policy`,
  sql`policy`,
  sql`x.polname`,
  sql`x.polrelid`,
  sql`${onTable(sql`x.polname`)},
    concat(format('create policy %I on %s', x.polname, c.oid::regclass), case when not x.polpermissive then ' as restrictive' end,
      ' for ', case x.polcmd when 'r' then 'select' when 'a' then 'insert' when 'w' then 'update' when 'd' then 'delete' else 'all' end,
      ' to ', (select string_agg(${roleName(sql`r`)}, ', ') from unnest(x.polroles) r),
      ' using (' || pg_get_expr(x.polqual, c.oid) || ')', ' with check (' || pg_get_expr(x.polwithcheck, c.oid) || ')') as definition,
    array(select format('alter table %s %s row level security', c.oid::regclass, verb)
      from (values ('enable', c.relrowsecurity), ('force', c.relforcerowsecurity)) v(verb, isOn) where isOn) as state`,
);

const INDEXES = sql`${attached(
  sql`pg_class`,
  sql`index`,
  sql`x.relname`,
  sql`(select indrelid from pg_index where indexrelid = x.oid)`,
  sql`x.oid::regclass::text as target, pg_get_indexdef(x.oid) as definition,
    array(select format('alter table %s cluster on %I', c.oid::regclass, x.relname) from pg_index where indexrelid = x.oid and indisclustered
      union all select format('alter index %s set tablespace %I', x.oid::regclass, spcname) from pg_tablespace where oid = x.reltablespace) as state`,
)} and x.relkind = 'i' and c.relkind = 'm'`;

const STATISTICS = sql`${attached(
  sql`pg_statistic_ext`,
  sql`statistics`,
  sql`x.stxname`,
  sql`x.stxrelid`,
  sql`format('%s.%I', x.stxnamespace::regnamespace, x.stxname) as target, pg_get_statisticsobjdef(x.oid) as definition`,
)} and c.relkind = 'm'`;

const BLANK = {
  table: null,
  state: [],
  access: null,
  columns: [],
  isPopulated: null,
  isChecked: false,
};

/** The search path must be empty. */
export async function readDefinitions(run: Run, isReached: IsReached): Promise<DefinitionRow[]> {
  const rows: DefinitionRow[] = [];
  const ofReached = (query: Sql, oid: Sql): Sql => sql`${query} and ${isReached(oid)} order by ${oid}`;
  const queries = [
    ofReached(ROUTINES, sql`p.oid`),
    ofReached(VIEWS, sql`c.oid`),
    ...[INDEXES, STATISTICS, TRIGGERS, RULES, POLICIES].map((query) => ofReached(query, sql`x.oid`)),
  ];
  for (const query of queries)
    for (const row of await jsonRows<DefinitionRow>(run, query))
      rows.push({ ...BLANK, ...row, definition: isRoutine(row) ? row.definition : steady(row.definition) });
  return rows;
}
