import type { Run } from '../../sql/dialect.js';
import { sql } from '../../sql/fragment.js';
import type { ListedTrigger, ListedView } from '../../sql/objects.js';
import { isUsers } from './objects-definitions.js';
import { jsonRows, lineageOf, type NameRow, namesFor } from './objects-graph.js';

export interface TriggerRow {
  id: string;
  name: string;
  table: NameRow;
  tables: NameRow[];
  /** The bits of `pg_trigger.tgtype`. */
  type: number;
  isEnabled: boolean;
  functionId: string;
  functionName: string;
  /** In hexadecimal, each ended by a zero byte. */
  arguments: string;
  body: string;
}

const EVENTS = { insert: 4, update: 16, delete: 8, truncate: 32 };
const [FOR_EACH_ROW, BEFORE, INSTEAD] = [1, 2, 64];
const NAME = sql`json_build_array(n.nspname, c.relname, pg_table_is_visible(c.oid))`;
const IS_USERS = isUsers(sql`'pg_class'`, sql`c.oid`);

export function readTriggers(run: Run): Promise<TriggerRow[]> {
  return jsonRows(
    run,
    sql`
    select 'pg_trigger:' || g.oid as id, g.tgname as name, ${NAME} as table, ${lineageOf(sql`c.oid`)} as tables, g.tgtype as type,
      g.tgenabled in ('O', 'A') as "isEnabled", 'pg_proc:' || p.oid as "functionId", p.proname as "functionName",
      encode(g.tgargs, 'hex') as arguments, p.prosrc as body
    from pg_trigger g join pg_proc p on p.oid = g.tgfoid join pg_class c on c.oid = g.tgrelid join pg_namespace n on n.oid = c.relnamespace
    where not g.tgisinternal and g.tgparentid = 0 and ${IS_USERS} order by n.nspname, c.relname, g.tgname`,
  );
}

export async function listTriggers(run: Run): Promise<ListedTrigger[]> {
  return (await readTriggers(run)).map(({ name, table, type, isEnabled, body, ...row }) => ({
    name,
    table: namesFor(table).at(-1)!,
    timing: type & INSTEAD ? 'instead of' : type & BEFORE ? 'before' : 'after',
    events: (Object.keys(EVENTS) as (keyof typeof EVENTS)[]).filter((event) => type & EVENTS[event]),
    forEachRow: (type & FOR_EACH_ROW) !== 0,
    isEnabled,
    body,
    call: {
      name: row.functionName,
      arguments: Buffer.from(row.arguments, 'hex').toString().split('\0').slice(0, -1),
    },
  }));
}

export async function listViews(run: Run): Promise<ListedView[]> {
  const rows = await jsonRows<{ name: NameRow; materialized: boolean }>(
    run,
    sql`
    select ${NAME} as name, c.relkind = 'm' as materialized from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where c.relkind in ('v', 'm') and ${IS_USERS} and has_schema_privilege(n.oid, 'usage') order by n.nspname, c.relname`,
  );
  return rows.map(({ name, materialized }) => ({ name: namesFor(name).at(-1)!, materialized }));
}
