import type { Run } from '../../../sql/dialect.js';
import { type Sql, sql } from '../../../sql/fragment.js';
import { queryRows } from '../../portable/catalogue.js';
import { formatTexts } from '../array-text.js';

export interface Extension {
  readonly name: string;
  readonly schema: string;
  readonly hasDefaultComment: boolean;
  /** Whether it is in the chosen schemas, or something there depends on it. */
  readonly isNeeded: boolean;
}

/** What a dump does not tell. Names are spelt as in the dump, except those of `schemas` and `tables`. */
export interface Facts {
  readonly version: number;
  readonly hasStandardStrings: boolean;
  /** Tables, indexes and the like. Each takes a lock until the transaction that makes it ends. */
  readonly relations: number;
  readonly user: string;
  readonly roles: readonly string[];
  readonly schemas: readonly string[];
  readonly tables: readonly { schema: string; name: string }[];
  readonly populatedViews: readonly string[];
  readonly databaseSettings: readonly string[];
  readonly extensions: readonly Extension[];
}

const SERVER = sql`
  select json_build_object(
    'version', current_setting('server_version_num')::int / 10000,
    'hasStandardStrings', current_setting('standard_conforming_strings')::boolean,
    'relations', (select count(*) from pg_class),
    'user', quote_ident(current_user),
    'roles', array(select quote_ident(rolname) from pg_roles where rolname !~ '^pg_' order by 1),
    'schemas', array(select nspname from pg_namespace),
    'tables', array(
      select json_build_object('schema', n.nspname, 'name', c.relname)
      from pg_class c join pg_namespace n on n.oid = c.relnamespace
      where c.relkind in ('r', 'p') and not c.relispartition and n.nspname !~ '^(pg_|information_schema$)'
        and not exists (select from pg_depend d where d.classid = 'pg_class'::regclass and d.objid = c.oid and d.deptype = 'e')
      order by n.nspname, c.relname),
    'populatedViews', array(select format('%I.%I', schemaname, matviewname) from pg_matviews where ispopulated),
    'databaseSettings', array(
      select split_part(unnest(s.setconfig), '=', 1) from pg_db_role_setting s join pg_database d on d.oid = s.setdatabase
      where d.datname = current_database() and s.setrole = 0)
  )::text`;

function extensionsFor(schemas: readonly string[]): Sql {
  return sql`
    with recursive chosen as (select unnest(${formatTexts(schemas)}::text::text[]) as name),
    needed as (
      select e.oid from pg_extension e join pg_namespace n on n.oid = e.extnamespace
      where n.nspname in (select name from chosen) or exists (
        select from pg_depend member
        left join pg_type t on member.classid = 'pg_type'::regclass and t.oid = member.objid
        join pg_depend d on d.refclassid = member.classid and d.refobjid in (member.objid, t.typarray) and d.deptype = 'n'
        where member.refclassid = 'pg_extension'::regclass and member.refobjid = e.oid and member.deptype = 'e'
          and exists (
            select from chosen
            where quote_ident(name) = (pg_identify_object(d.classid, d.objid, 0)).schema
               or name = (pg_identify_object_as_address(d.classid, d.objid, 0)).object_names[1]))
      union
      select d.refobjid from pg_depend d join needed on d.objid = needed.oid
      where d.classid = 'pg_extension'::regclass and d.refclassid = 'pg_extension'::regclass)
    select quote_ident(e.extname), quote_ident(n.nspname),
           obj_description(e.oid, 'pg_extension') is not distinct from a.comment, e.oid in (select oid from needed)
    from pg_extension e join pg_namespace n on n.oid = e.extnamespace
    left join pg_available_extensions a on a.name = e.extname
    where e.extname <> 'plpgsql'
    order by e.oid`;
}

export async function readFacts(run: Run, schemas: readonly string[]): Promise<Facts> {
  const [[server]] = await queryRows<[string]>(run, SERVER);
  const rows = await queryRows<[string, string, boolean, boolean]>(run, extensionsFor(schemas));
  return {
    ...(JSON.parse(server) as Omit<Facts, 'extensions'>),
    extensions: rows.map(([name, schema, hasDefaultComment, isNeeded]) => ({
      name,
      schema,
      hasDefaultComment,
      isNeeded,
    })),
  };
}
