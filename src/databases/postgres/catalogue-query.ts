import { TENANT_POLICY } from '../../sql/definitions.js';
import { sql, type Sql } from '../../sql/fragment.js';
import { BASE_TYPE } from './describe.js';
import { heirObjects } from './partition-objects.js';

const list = (query: Sql): Sql => sql`(select coalesce(json_agg(each), '[]') from (${query}) as each)`;
const record = (query: Sql): Sql => sql`(select to_json(one) from (${query}) as one)`;
const nameOf = (table: Sql): Sql => sql`(
  select array[case when not pg_table_is_visible(r.oid) then s.nspname::text end, r.relname::text]
  from pg_class r join pg_namespace s on s.oid = r.relnamespace where r.oid = ${table})`;
const columnNames = (table: Sql, numbers: Sql): Sql =>
  sql`array(select attname from unnest(${numbers}) with ordinality as u(attnum, n) join pg_attribute a on (a.attrelid, a.attnum) = (${table}, u.attnum) order by n)`;
/** A field that older servers lack. */
const newer = (row: Sql, field: string): Sql => sql`(to_json(${row}) ->> ${field}::text)`;

const optionsIn = (options: Sql, prefix = ''): Sql => sql`(
  select string_agg(${prefix}::text || quote_ident(option_name) || ' = ' || quote_literal(option_value), ', ')
  from pg_options_to_table(${options}))`;
const grantsIn = (acl: Sql, owner: Sql): Sql => sql`(
  select coalesce(json_agg(array[lower(privilege_type),
    case when grantee = 0 then 'public' else grantee::regrole::text end || case when is_grantable then ' with grant option' else '' end]), '[]')
  from aclexplode(${acl}) where grantee is distinct from ${owner})`;
const otherRole = (role: Sql): Sql => sql`nullif(${role}::regrole::text, quote_ident(current_user))`;
const tablespaceOf = (relation: Sql): Sql =>
  sql`(select quote_ident(spcname) from pg_tablespace where oid = ${relation}.reltablespace)`;

const keepingOf = (column: Sql): Sql => sql`
  case nullif(${column}.attstorage, t.typstorage) when 'p' then 'plain' when 'e' then 'external' when 'm' then 'main' when 'x' then 'extended' end as storage,
  case ${column}.attcompression when 'p' then 'pglz' when 'l' then 'lz4' end as compression`;

/** The one that its default draws from, or else the one that it owns. */
const SEQUENCE = sql`
  select r.relname as name, r.oid::regclass::text as reference, bool_or(found.owned) over (partition by r.oid) as "isOwned",
    format_type(seqtypid, null) as type, seqmax::text as max, r.relpersistence = 'u' as "isUnlogged",
    format('start with %s increment by %s minvalue %s cache %s', seqstart, seqincrement, seqmin, seqcache) || case when seqcycle then ' cycle' else '' end as options,
    obj_description(r.oid, 'pg_class') as comment, ${grantsIn(sql`r.relacl`, sql`r.relowner`)} as grants
  from (
    select refobjid as oid, false as owned from pg_depend where (classid, objid, refclassid) = ('pg_attrdef'::regclass, d.oid, 'pg_class'::regclass)
    union all
    select objid, true from pg_depend where (refclassid, refobjid, refobjsubid, classid) = ('pg_class'::regclass, c.oid, a.attnum, 'pg_class'::regclass)
  ) as found join pg_sequence on seqrelid = found.oid join pg_class r on r.oid = found.oid order by found.owned limit 1`;

const DESCENDANTS = sql`(
  with recursive below as (
    select inhrelid as oid, inhparent as parent, 1 as depth from pg_inherits where inhparent = c.oid
    union all select inhrelid, inhparent, depth + 1 from pg_inherits join below on inhparent = below.oid
  ) select * from below)`;

const HEIRS = sql`
  select below.oid::regclass::text as table, ${keepingOf(sql`h`)}, own.default, own.differs as "hasOwnDefault"
  from ${DESCENDANTS} as below join pg_attribute h on (h.attrelid, h.attname) = (below.oid, a.attname)
  left join pg_attrdef hd on (hd.adrelid, hd.adnum) = (h.attrelid, h.attnum),
  lateral (select pg_get_expr(hd.adbin, hd.adrelid) as default,
    pg_get_expr(hd.adbin, hd.adrelid) is distinct from pg_get_expr(d.adbin, d.adrelid) as differs) as own
  where own.differs or h.attstorage <> a.attstorage or h.attcompression <> '' order by depth, 1`;

/** Those that `alter column … set` takes. A server may keep others there for itself. */
const COLUMN_OPTIONS = sql`nullif(array(select each from unnest(a.attoptions) as each where each ~ '^n_distinct'), '{}')`;

const COLUMN_EXTRAS = sql`
  select format_type(a.atttypid, a.atttypmod) as declared, ${keepingOf(sql`a`)},
    (select array[case when pg_collation_is_visible(l.oid) then '' else s.nspname || '.' end || collname, l.oid::regcollation::text]
      from pg_collation l join pg_namespace s on s.oid = collnamespace where l.oid = nullif(a.attcollation, t.typcollation)) as collation,
    a.atthasdef as "hasDefault", a.attidentity = 'a' as "isAlways", a.attgenerated = 'v' as "isVirtual",
    case when a.atthasdef or a.attidentity <> '' then ${record(SEQUENCE)} end as sequence,
    nullif(a.attstattarget, -1) as statistics, ${optionsIn(COLUMN_OPTIONS)} as options, ${grantsIn(sql`a.attacl`, sql`null`)} as grants,
    (select conname from pg_constraint where a.attnotnull and conrelid = c.oid and contype = 'n' and conkey[1] = a.attnum
      and conname <> c.relname || '_' || a.attname || '_not_null') as "notNullName",
    case when c.relhassubclass then ${list(HEIRS)} end as heirs,
    case when c.relhassubclass then ${list(heirObjects(DESCENDANTS))} end as "heirObjects"`;

const IS_REQUIRED_DOMAIN = sql`(
  with recursive chain as (select t.typbasetype, t.typnotnull union all select p.typbasetype, p.typnotnull from pg_type p join chain on p.oid = chain.typbasetype)
  select bool_or(typnotnull) from chain)`;

/** The columns of a partition key depend internally on their table. */
const COLUMNS = sql`
  select a.attname as name, not a.attnotnull as nullable, a.attidentity <> '' as identity, a.attgenerated <> '' as generated,
    pg_get_expr(d.adbin, d.adrelid) as expression, col_description(c.oid, a.attnum) as comment, base.oid,
    format_type(a.atttypid, a.atttypmod) as declared, format_type(base.oid, base.typmod) as base, base.typcategory = 'A' as "isArray",
    t.typtype = 'd' as "isDomain", case when t.typcategory = 'A' then t.typelem else t.oid end as element,
    pg_get_expr(t.typdefaultbin, 0) as "domainDefault", case when t.typtype = 'd' then ${IS_REQUIRED_DOMAIN} end as "isDomainRequired",
    a.attinhcount > 0 as "isInherited", case when c.relkind = 'p' then exists (
      select from pg_partition_tree(c.oid) as part join pg_attribute h on (h.attrelid, h.attname) = (part.relid, a.attname)
      join pg_depend on (classid, objid, objsubid, deptype) = ('pg_class'::regclass, h.attrelid, h.attnum, 'i') where not part.isleaf
    ) else false end as "isPartitionKey", ${record(COLUMN_EXTRAS)} as extras
  from pg_attribute a join pg_type t on t.oid = a.atttypid ${BASE_TYPE}
  left join pg_attrdef d on (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
  where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped order by a.attnum`;

const TERMS = sql`
  select a.attname as column, pg_get_indexdef(i.indexrelid, n + 1, false) as text, i.indoption[n] as options,
    (select i.indcollation[n]::regcollation::text where i.indcollation[n] not in (0, coalesce(a.attcollation, 100))) as collation,
    (select case when pg_opclass_is_visible(oid) then '' else opcnamespace::regnamespace::text || '.' end || quote_ident(opcname)
      from pg_opclass where oid = i.indclass[n] and not opcdefault) as operators
  from generate_series(0, i.indnkeyatts - 1) as n left join pg_attribute a on (a.attrelid, a.attnum) = (i.indrelid, i.indkey[n]) order by n`;

const INDEX_EXTRAS = sql`
  select m.amname as using, ${optionsIn(sql`x.reloptions`)} as options, ${tablespaceOf(sql`x`)} as tablespace,
    obj_description(x.oid, 'pg_class') as comment, i.indisclustered as "isClustered", i.indisreplident as "isReplicaIdentity",
    (select json_agg(json_build_array(${optionsIn(sql`attoptions`)}, nullif(attstattarget, -1)) order by attnum)
      from pg_attribute where attrelid = x.oid and attnum <= i.indnkeyatts) as tuning,
    case when x.relkind = 'I' then (
      select json_agg(array[indrelid::regclass::text, relname::text] order by level, relname) from pg_partition_tree(x.oid)
      join pg_index on indexrelid = relid join pg_class part on part.oid = relid where level > 0) end as parts`;

const INDEX = sql`
  select x.relname as name, i.indisunique as unique, not i.indisvalid as "isInvalid", pg_get_expr(i.indpred, i.indrelid) as where,
    ${list(TERMS)} as terms, ${columnNames(sql`i.indrelid`, sql`(i.indkey::int2[])[i.indnkeyatts:]`)} as include,
    case when i.indisunique then ${newer(sql`i`, 'indnullsnotdistinct')}::boolean end as "nullsNotDistinct", ${record(INDEX_EXTRAS)} as extras
  from pg_index i join pg_class x on x.oid = i.indexrelid join pg_am m on m.oid = x.relam`;

const INDEXES = sql`${INDEX}
  where i.indrelid = c.oid and not x.relispartition
    and not exists (select from pg_constraint where conrelid = c.oid and conindid = i.indexrelid and contype in ('p', 'u', 'x')) order by x.relname`;

const CONSTRAINT_EXTRAS = sql`
  select obj_description(k.oid, 'pg_constraint') as comment, condeferrable and not condeferred as "isImmediate",
    not convalidated as "isNotValid", not ${newer(sql`k`, 'conenforced')}::boolean as "isNotEnforced",
    contype = 'c' and connoinherit as "isNoInherit", ${newer(sql`k`, 'conperiod')}::boolean as "hasPeriod", confmatchtype = 'f' as "isMatchFull"`;

const CLEARED = sql`translate(${newer(sql`k`, 'confdelsetcols')}, '[]', '{}')::int2[]`;

const CONSTRAINTS = sql`
  select contype as type, conname as name, ${columnNames(sql`k.conrelid`, sql`k.conkey`)} as columns, condeferred as deferrable,
    ${nameOf(sql`k.confrelid`)} as target, ${columnNames(sql`k.confrelid`, sql`k.confkey`)} as "targetColumns",
    confdeltype as "onDelete", confupdtype as "onUpdate", ${columnNames(sql`k.conrelid`, CLEARED)} as clears,
    pg_get_expr(conbin, conrelid) as condition, ${record(CONSTRAINT_EXTRAS)} as extras,
    case when contype in ('p', 'u', 'x') then ${record(sql`${INDEX} where i.indexrelid = k.conindid`)} end as index,
    array(select case when pg_operator_is_visible(o.oid) then oprname::text else format('operator(%s.%s)', oprnamespace::regnamespace, oprname) end
      from unnest(conexclop) with ordinality as u(oid, n) join pg_operator o on o.oid = u.oid order by n) as operators
  from pg_constraint k where conrelid = c.oid and contype in ('p', 'u', 'f', 'c', 'x') and conparentid = 0 and conislocal order by conname`;

const STATISTICS = sql`
  select case when pg_statistics_obj_is_visible(e.oid) then '' else stxnamespace::regnamespace::text || '.' end || quote_ident(stxname) as reference,
    substring(pg_get_statisticsobjdef(e.oid) from '^(.*) FROM ') as start, nullif(stxstattarget, -1) as target,
    obj_description(e.oid, 'pg_statistic_ext') as comment,
    array(select distinct attname from pg_depend join pg_attribute on (attrelid, attnum) = (refobjid, refobjsubid)
      where (classid, objid, refclassid) = ('pg_statistic_ext'::regclass, e.oid, 'pg_class'::regclass)) as columns
  from pg_statistic_ext e where stxrelid = c.oid order by stxname`;

const TABLE_EXTRAS = sql`
  select c.relpersistence = 'u' as "isUnlogged",
    concat(' inherits (' || (select string_agg(inhparent::regclass::text, ', ' order by inhseqno) from pg_inherits where inhrelid = c.oid) || ')',
      ' partition by ' || pg_get_partkeydef(c.oid), (select ' using ' || quote_ident(amname) from pg_am where oid = c.relam and amname <> 'heap'),
      ' with (' || nullif(concat_ws(', ', ${optionsIn(sql`c.reloptions`)},
        ${optionsIn(sql`(select reloptions from pg_class where oid = c.reltoastrelid)`, 'toast.')}), '') || ')',
      ' tablespace ' || ${tablespaceOf(sql`c`)}) as clauses,
    array_remove(array[case c.relreplident when 'f' then 'replica identity full' when 'n' then 'replica identity nothing' end,
      case when c.relrowsecurity then 'enable row level security' end, case when c.relforcerowsecurity then 'force row level security' end,
      'owner to ' || ${otherRole(sql`c.relowner`)}], null) as settings,
    ${grantsIn(sql`c.relacl`, sql`c.relowner`)} as grants, ${list(STATISTICS)} as statistics,
    case when c.relkind = 'p' then array(
      select concat('create table ', relid, ' partition of ', parentrelid, ' ', pg_get_expr(relpartbound, relid), ' partition by ' || pg_get_partkeydef(relid))
      from pg_partition_tree(c.oid) join pg_class part on part.oid = relid where level > 0 order by level, relname) end as partitions`;

const IS_USERS = sql`n.nspname !~ '^pg_' and n.nspname <> 'information_schema'`;

/** The tables in some schemas, and those elsewhere that a change to these, or to their enums, can reach. */
function reachedFrom(schemas: readonly string[]): Sql {
  const places = sql`array(select oid from pg_namespace where nspname = any(${schemas}::name[] || current_schemas(false)))`;
  return sql`
    with recursive reached(oid, columns) as (
      select oid, null::int2[] from pg_class where relkind in ('r', 'p') and relnamespace = any(${places})
      union
      select next.oid, next.columns from reached join (
        select confrelid as source, confkey as key, conrelid as oid, conkey as columns from pg_constraint where contype = 'f'
        union all select inhparent, null, inhrelid, null from pg_inherits
      ) as next on next.source = reached.oid and coalesce(next.key && reached.columns, true)
    ) select oid from reached
    union select attrelid from pg_type e join pg_attribute on atttypid in (e.oid, e.typarray) where typtype = 'e' and typnamespace = any(${places})`;
}

/**
 * A partition is of interest only for the foreign keys that are its own, or that lead to it alone. The planner takes
 * an array for short, which keeps it from compiling this, as would take longer than running it.
 */
const tablesIn = (schemas: readonly string[] | undefined): Sql => sql`
  select ${nameOf(sql`c.oid`)} as name, n.nspname as home, obj_description(c.oid, 'pg_class') as comment,
    c.relispartition or not ${schemas ? sql`n.nspname = any(${schemas}::name[] || current_schemas(false))` : sql`true`} as "isDependent",
    (select json_agg(${nameOf(sql`coalesce(pg_partition_root(inhrelid), inhparent)`)} order by inhseqno) from pg_inherits where inhrelid = c.oid) as parents,
    exists (select from pg_trigger where tgrelid = c.oid and not tgisinternal) as "hasTriggers",
    (select pg_get_expr(polqual, polrelid) from pg_policy where polrelid = c.oid and polname = ${TENANT_POLICY}) as policy,
    c.relrowsecurity and c.relforcerowsecurity as "isSecured", ${record(TABLE_EXTRAS)} as extras,
    ${list(COLUMNS)} as columns, ${list(CONSTRAINTS)} as constraints, ${list(INDEXES)} as indexes
  from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where c.relkind in ('r', 'p') and ${IS_USERS} and has_schema_privilege(n.oid, 'usage')
    and (not c.relispartition or c.oid in (select unnest(array[conrelid, confrelid]) from pg_constraint where contype = 'f' and conparentid = 0))
    and c.oid = any(array(${schemas ? reachedFrom(schemas) : sql`select oid from pg_class`}))
    and not exists (select from pg_depend where (classid, objid, deptype) = ('pg_class'::regclass, c.oid, 'e'))
  order by n.nspname, c.relname`;

const ENUM_EXTRAS = sql`
  select nullif(n.nspname, current_schema()) as home, obj_description(t.oid, 'pg_type') as comment, ${otherRole(sql`t.typowner`)} as owner,
    ${grantsIn(sql`t.typacl`, sql`t.typowner`)} as grants, not has_type_privilege('public', t.oid, 'usage') as "isPrivate"`;

const ENUMS = sql`
  select t.oid, array[case when not pg_type_is_visible(t.oid) then n.nspname end, t.typname] as name, n.nspname as home,
    array(select enumlabel from pg_enum where enumtypid = t.oid order by enumsortorder) as values, ${record(ENUM_EXTRAS)} as extras
  from pg_type t join pg_namespace n on n.oid = t.typnamespace where t.typtype = 'e' order by t.typname`;

/** One statement, so that all of it is of one moment. */
export function catalogueQuery(schemas: readonly string[] | undefined): Sql {
  return sql`
    select current_schema()::text, array(select nspname::text from pg_namespace n where ${IS_USERS}),
      array(select extname::text from pg_extension where extname <> 'plpgsql'), ${list(ENUMS)}, ${list(tablesIn(schemas))}`;
}
