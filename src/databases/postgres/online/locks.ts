import type { Ask, Blocker, Predecessor } from '../../../sql/online.js';
import { additionIn, DROP_INDEX, QUALIFIED, relation } from './patterns.js';

const NAMED = new RegExp(
  String.raw`\b(?:table|index|view|sequence|on|references|update|from|into|join)\s+(?:(?:if\s+exists|only|concurrently|table|column)\s+)*(${QUALIFIED})`,
  'giu',
);
const MAINTENANCE = 'ShareUpdateExclusiveLock';
const LOCKS = `pg_locks l left join pg_stat_activity a on a.pid = l.pid
  where l.database = (select oid from pg_database where datname = current_database()) and l.pid is distinct from pg_backend_pid()`;

export function limitLockWaits(milliseconds: number): string {
  return `set local lock_timeout = ${Math.ceil(milliseconds)}`;
}

/** Autovacuum gives way only to who has waited for `deadlock_timeout`. Reads and writes do not queue behind this wait. */
function displacing(table: string): string[] {
  return [
    `select set_config('lock_timeout', (setting::int + 1000)::text, true) from pg_settings where name = 'deadlock_timeout'`,
    `lock table only ${table} in share update exclusive mode`,
  ];
}

/** The text of a session's query is left out, since it may hold values. Autovacuum has no user. */
const HOLDER = `l.virtualtransaction, l.pid, a.usename::text, a.application_name, a.state,
  extract(epoch from clock_timestamp() - a.xact_start)::int as seconds, l.relation::regclass::text as name,
  l.mode = '${MAINTENANCE}' and l.pid is not null as maintains`;

type HolderRow = [
  id: string,
  pid: number | null,
  user: string | null,
  application: string | null,
  state: string | null,
  seconds: number | null,
  table: string,
  maintains: boolean,
];

function describe([, pid, user, application, state, seconds, table, maintains]: HolderRow): string {
  const who =
    pid === null ? 'a prepared transaction' : `${maintains && !user ? 'autovacuum ' : ''}process ${pid}`;
  const facts = [
    user && `user ${user}`,
    application && `application ${application}`,
    state,
    seconds !== null && `open for ${seconds} s`,
  ].filter(Boolean);
  return `${who}${facts.length > 0 ? ` (${facts.join(', ')})` : ''} holds a lock on ${table}`;
}

export async function blockersOf(
  statements: readonly string[],
  milliseconds: number,
  ask: Ask,
): Promise<Blocker[]> {
  const names = statements.flatMap((text) => Array.from(text.matchAll(NAMED), ([, name]) => relation(name)));
  const rows = await ask(`
    with named as (select unnest(array[${names.join(', ')}]::oid[]) as id),
      tables as (select id from named union select indrelid from pg_index, named where indexrelid = id),
      linked as (select id, 0 as distance from tables
        union select unnest(array[conrelid, confrelid]), 1 from pg_constraint, tables where contype = 'f' and id in (conrelid, confrelid)),
      needed as (select id, distance from linked union select relid, distance from linked, pg_partition_tree(id))
    select * from (
      select distinct on (l.virtualtransaction) ${HOLDER}, distance
      from needed join pg_class c on c.oid = id, ${LOCKS} and l.relation = id and l.granted
        and coalesce(a.xact_start <= clock_timestamp() - interval '${Math.floor(milliseconds)} ms', true)
      order by l.virtualtransaction, distance, c.relkind = 'i', id) as holders
    order by distance, seconds desc nulls last limit 5`);
  return (rows as HolderRow[]).map((row) => {
    const [, , user, , , , table, maintains] = row;
    return { description: describe(row), displacedBy: maintains && !user ? displacing(table) : undefined };
  });
}

/** A build waits for the table's writers, and a drop for its readers too. Autovacuum gives way to both. */
export async function predecessorsOf(statement: string, ask: Ask): Promise<Predecessor[]> {
  const built = additionIn(statement)?.table;
  const name = built ?? DROP_INDEX.exec(statement)?.[1];
  if (name === undefined) return [];
  const table = `coalesce((select indrelid from pg_index where indexrelid = ${relation(name)}), ${relation(name)})`;
  const rows = await ask(`
    select ${HOLDER} from ${LOCKS} and l.relation = ${table} and (a.usesysid is not null or l.pid is null)
      and (${built === undefined} or l.mode not in ('AccessShareLock', 'RowShareLock')) order by seconds desc`);
  return (rows as HolderRow[]).map((row) => {
    const [id, , , , state, , , maintains] = row;
    return { id, description: describe(row), isBuilding: maintains && !state?.startsWith('idle') };
  });
}
