import type { PathEntry, Run } from '../../sql/dialect.js';
import { sql } from '../../sql/fragment.js';
import { queryRows } from '../portable/catalogue.js';

/** The schemas that the search path names, whether they exist or not. */
export const NAMED_SCHEMAS = `(
  select case name when '$user' then current_user::text else name end as name, name = '$user' as is_personal, position
  from regexp_matches(current_setting('search_path'), '"((?:[^"]|"")*)"|([^,[:space:]]+)', 'g') with ordinality as m(part, position),
       lateral (select coalesce(replace(part[1], '""', '"'), lower(part[2]))::name::text as name) as parsed
  where name !~ '^(pg_|$)')`;

export async function readSearchPath(table: string, run: Run): Promise<PathEntry[]> {
  const rows = await queryRows<[string, boolean, boolean, boolean, string | null, boolean]>(
    run,
    sql`
      select p.name, p.name = any(current_schemas(false)::text[]), p.is_personal, c.oid is not null, obj_description(c.oid, 'pg_class'),
             (select source in ('configuration file', 'global', 'database')
                  or source in ('user', 'database user') and pg_get_userbyid(c.relowner) = current_user
              from pg_settings where name = 'search_path')
      from ${sql.unsafe(NAMED_SCHEMAS)} as p
      left join pg_namespace n on n.nspname = p.name
      left join pg_class c on c.relnamespace = n.oid and c.relname = ${table}::text::name
      order by p.position`,
  );
  return rows.map(([schema, exists, isPersonal, hasTable, comment, sharesPath]) => ({
    schema,
    exists,
    isPersonal,
    table: exists && hasTable ? { comment: comment ?? undefined, sharesPath } : undefined,
  }));
}
