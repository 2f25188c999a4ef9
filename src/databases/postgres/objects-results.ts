import type { Run } from '../../sql/dialect.js';
import { sql } from '../../sql/fragment.js';
import type { ComputedColumn } from '../../sql/objects.js';
import { FIRST_OID, jsonRows, lineageOf, type NameRow, namesFor } from './objects-graph.js';

/** Where the database keeps what a function has returned. */
export interface StoredResults {
  readonly indexes: string[];
  readonly columns: ComputedColumn[];
}

interface ResultRow {
  target: string;
  /** Null for an index. */
  column: string | null;
  label: string;
  tables: NameRow[];
}

/** It follows calls through operators and other functions. Of a body in a string, only its words tell what it calls. */
export async function storedResultsOf(run: Run, id: string): Promise<StoredResults> {
  const rows = await jsonRows<ResultRow>(
    run,
    sql`
      with recursive callers(classid, oid) as (
        select 'pg_proc'::regclass::oid, split_part(${id}, ':', 2)::oid
        union
        select caller.* from callers f, lateral (
          select d.classid, d.objid from pg_depend d
          where (d.refclassid, d.refobjid) = (f.classid, f.oid) and d.classid = any('{pg_proc,pg_operator}'::regclass[])
          union all
          select f.classid, q.oid from pg_proc p join pg_proc q on q.oid >= ${FIRST_OID} and q.provolatile = 'i'
          where f.classid = 'pg_proc'::regclass and p.oid = f.oid
            and q.prosrc ~* ('(?<![[:alnum:]_])' || regexp_replace(p.proname, '\\W', '.', 'g') || '"?\\s*\\(')
        ) as caller)
      select format('%I.%I', n.nspname, c.relname) as target, a.attname as column, c.oid::regclass || '.' || a.attname as label,
        ${lineageOf(sql`c.oid`)} as tables
      from (
        select distinct coalesce(x.adrelid, d.objid) as relation, coalesce(x.adnum, d.objsubid) as position
        from callers f join pg_depend d on (d.refclassid, d.refobjid) = (f.classid, f.oid)
        left join pg_attrdef x on d.classid = 'pg_attrdef'::regclass and x.oid = d.objid
        where d.classid = any('{pg_class,pg_attrdef}'::regclass[])) as users
      join pg_class c on c.oid = relation join pg_namespace n on n.oid = c.relnamespace
      left join pg_attribute a on (a.attrelid, a.attnum) = (relation, position)
      where c.relkind = 'i' or a.attgenerated = 's' and not c.relispartition order by 1, 2`,
  );
  return {
    indexes: rows.filter(({ column }) => column === null).map(({ target }) => target),
    columns: rows.flatMap(({ column, label, tables }) =>
      column === null ? [] : { label, name: column, tables: tables.flatMap(namesFor) },
    ),
  };
}
