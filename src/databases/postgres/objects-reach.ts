import type { Run } from '../../sql/dialect.js';
import { raw, type Sql, sql } from '../../sql/fragment.js';

/** A condition on the oid of an object. */
export type IsReached = (oid: Sql) => Sql;

/** From an object to all that depends on it, and to what it is part of, calls as a trigger or has as a column's type. */
const NEIGHBOURS = sql`
  select classid, objid from pg_depend where (refclassid, refobjid) = (reached.classid, reached.objid)
  union all
  select refclassid, refobjid from pg_depend where (classid, objid) = (reached.classid, reached.objid)
    and (deptype in ('i', 'a') or classid = 'pg_trigger'::regclass or (classid, refclassid) = ('pg_class'::regclass, 'pg_type'::regclass))`;

const isOwn = (object: Sql): Sql => sql`not exists (
  select from pg_depend e where (e.classid, e.objid, e.deptype) = (${object}.classid, ${object}.objid, 'e'))`;

/**
 * Finds the objects that a change in these schemas, or in those of the search path, can touch. To spell any other would
 * lock it, and so wait for, fail by or deadlock with whoever changes its schema at the time.
 */
export async function readReach(run: Run, schemas: readonly string[]): Promise<IsReached> {
  const { rows } = await run(
    raw(sql`
      with recursive reached(classid, objid) as (
        select classid, objid from pg_depend d where refclassid = 'pg_namespace'::regclass and ${isOwn(sql`d`)}
          and classid <> 'pg_extension'::regclass
          and refobjid = any(array(select oid from pg_namespace where nspname = any(${schemas}::name[] || current_schemas(false))))
        union
        select next.* from reached, lateral (${NEIGHBOURS}) as next where ${isOwn(sql`next`)}
      ) select array(select objid from reached)::text`),
  );
  return (oid) => sql`${oid} = any(${rows[0][0]}::oid[])`;
}
