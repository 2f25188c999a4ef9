import type { Run } from '../../sql/dialect.js';
import { raw, type Sql, sql } from '../../sql/fragment.js';
import type { Use } from '../../sql/objects.js';
import type { QualifiedName } from '../../sql/types.js';
import { groupBy } from '../../util/group-by.js';
import type { IsReached } from './objects-reach.js';

/** A table or type, and whether the search path reaches it. */
export type NameRow = [schema: string, name: string, isVisible: boolean];

interface EdgeRow {
  id: string;
  label: string;
  needs: string | null;
  /** A table, with those that it inherits from or is a partition of. */
  tables: NameRow[];
  column: string | null;
  key: string | null;
  enum: NameRow | null;
  isOwner: boolean;
  storesRow: boolean;
}

export interface Dependencies {
  readonly label: string;
  readonly uses: Use[];
  readonly needs: string[];
}

export async function jsonRows<Row>(run: Run, query: Sql): Promise<Row[]> {
  const { rows } = await run(raw(sql`select coalesce(json_agg(each), '[]')::text from (${query}) as each`));
  return JSON.parse(rows[0][0] as string) as Row[];
}

/** What users make has an oid from here on. */
export const FIRST_OID = sql`16384`;

export const lineageOf = (table: Sql): Sql => sql`(
  with recursive lineage(oid) as (select ${table} union select inhparent from pg_inherits join lineage on inhrelid = lineage.oid)
  select coalesce(json_agg(json_build_array(nspname, relname, pg_table_is_visible(k.oid))), '[]')
  from lineage join pg_class k on k.oid = lineage.oid join pg_namespace s on s.oid = k.relnamespace where k.relkind in ('r', 'p'))`;

/** Whether what depends is a domain or range, a domain's check, or a column of a composite type or a foreign table. */
const IS_OF_TYPE = sql`(d.classid = 'pg_type'::regclass
  or d.classid = 'pg_constraint'::regclass and exists (select from pg_constraint where oid = d.objid and contypid <> 0)
  or d.classid = 'pg_class'::regclass and exists (select from pg_class where oid = d.objid and relkind in ('c', 'f')))`;

/** A view's query, defaults and row type count as the view, and a partition's copy of a trigger as nothing. */
const EDGES = sql`
  select coalesce('pg_class:' || own.oid, d.classid::regclass::text || ':' || d.objid) as id,
    pg_describe_object(d.classid, d.objid, d.objsubid) as label,
    case when c.relkind in ('v', 'm') then 'pg_class:' || c.oid when d.refclassid = 'pg_proc'::regclass then 'pg_proc:' || d.refobjid end as needs,
    ${lineageOf(sql`c.oid`)} as tables,
    (select attname from pg_attribute where (attrelid, attnum) = (c.oid, d.refobjsubid)) as column, k.conname as key,
    case when t.typtype = 'e' then json_build_array((select nspname from pg_namespace where oid = t.typnamespace), t.typname, pg_type_is_visible(t.oid)) end as enum,
    d.deptype = 'a' and d.refobjsubid = 0 as "isOwner", t.oid is not null and d.objsubid > 0 and own.relkind = 'm' as "storesRow"
  from pg_depend d
  left join pg_rewrite r on d.classid = 'pg_rewrite'::regclass and r.oid = d.objid and r.rulename = '_RETURN'
  left join pg_attrdef a on d.classid = 'pg_attrdef'::regclass and a.oid = d.objid
  left join pg_class own on own.relkind in ('v', 'm')
    and own.oid = coalesce(r.ev_class, a.adrelid, case when d.classid = 'pg_class'::regclass then d.objid end)
  left join pg_type given on d.refclassid = 'pg_type'::regclass and given.oid = d.refobjid
  left join pg_type t on t.oid = case when given.typcategory = 'A' then given.typelem else given.oid end
  left join pg_constraint k on d.refclassid = 'pg_constraint'::regclass and k.oid = d.refobjid
  left join pg_class c on c.oid = coalesce(t.typrelid, k.conrelid, case when d.refclassid = 'pg_class'::regclass then d.refobjid end)
  where d.deptype in ('n', 'a') and d.refobjid >= ${FIRST_OID}
    and (c.oid is not null or t.typtype = 'e' or d.refclassid = 'pg_proc'::regclass)
    and (own.oid is not null or c.relkind in ('v', 'm') or d.refclassid = 'pg_proc'::regclass
      or t.typtype = 'e' and ${IS_OF_TYPE}
      or d.classid = any('{pg_rewrite,pg_trigger,pg_policy,pg_proc,pg_publication_rel}'::regclass[]))
    and not exists (select from pg_trigger g where d.classid = 'pg_trigger'::regclass and g.oid = d.objid and (g.tgisinternal or g.tgparentid <> 0))`;

/** Entities may name a table with its schema, or without if the search path reaches it. */
export function namesFor([schema, name, isVisible]: NameRow): QualifiedName[] {
  return isVisible ? [{ schema, name }, { name }] : [{ schema, name }];
}

function usesOf({ tables, column, key, enum: type, isOwner, storesRow }: EdgeRow): Use[] {
  const binding = 'tracked';
  if (type) return namesFor(type).map((of) => ({ of, part: { kind: 'enum' }, binding }));
  const parts: Use['part'][] = [{ kind: 'table' }];
  if (column !== null) parts.push({ kind: 'column', name: column });
  if (key !== null) parts.push({ kind: 'key', name: key });
  if (storesRow) parts.push({ kind: 'rowType' });
  return tables.flatMap(namesFor).flatMap((of) => parts.map((part) => ({ of, part, binding, isOwner })));
}

/** By id, all that depends on a view or function, and the views, functions and the like that depend on a table. */
export async function readDependencies(run: Run, isReached: IsReached): Promise<Map<string, Dependencies>> {
  const edges = groupBy(
    await jsonRows<EdgeRow>(run, sql`${EDGES} and ${isReached(sql`d.objid`)}`),
    ({ id }) => id,
  );
  return new Map(
    [...edges].map(([id, own]) => [
      id,
      {
        label: own[0].label,
        uses: own.flatMap(usesOf),
        needs: [...new Set(own.flatMap(({ needs }) => (needs === null || needs === id ? [] : needs)))],
      },
    ]),
  );
}
