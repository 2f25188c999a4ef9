import { MigrationError, quote } from '../../../errors.js';
import type { MysqlConnection } from '../connection.js';
import { hasCode } from '../failures.js';
import { identifier, withExactLiterals } from './literals.js';

/** The values of session variables, by name. */
export type Context = Readonly<Record<string, string>>;

export interface Definition {
  /** As after SHOW CREATE. */
  readonly kind: string;
  readonly name: string;
  readonly text: string;
  /** What it was made under, and keeps. */
  readonly context: Context;
}

export interface Definitions {
  /** Each comes after those that it needs. */
  readonly definitions: Definition[];
  /** Views that name what is gone, and so cannot be made again. */
  readonly brokenViews: string[];
}

const KEPT_VARIABLES = ['sql_mode', 'time_zone', 'character_set_client', 'collation_connection'];
const isInvalidView = hasCode('1356');
const TABLES = `
  select case table_type when 'VIEW' then 'VIEW' when 'SEQUENCE' then 'SEQUENCE' else 'TABLE' end as kind, table_name
  from information_schema.tables where table_schema = database() and table_type <> 'TEMPORARY' order by kind, binary table_name`;
const ROUTINES = `
  select routine_type, routine_name from information_schema.routines where routine_schema = database()
  order by routine_type like 'PACKAGE%' desc, routine_type, routine_name`;
const TRIGGERS = `
  select 'TRIGGER', trigger_name from information_schema.triggers where trigger_schema = database()
  order by binary event_object_table, action_timing, event_manipulation, action_order`;
const EVENTS = `select 'EVENT', event_name from information_schema.events where event_schema = database() order by event_name`;

async function show(connection: MysqlConnection, kind: string, name: string): Promise<Definition> {
  const { result, fields } = await connection.send({
    text: `show create ${kind} ${identifier(name)}`,
    parameters: [],
  });
  const [row] = result as (string | null)[][];
  const cells = (fields as { name: string }[]).map((field, i) => [field.name, row[i]] as const);
  const text = cells.find(([column]) => /^(?:Create |SQL Original)/.test(column))?.[1];
  if (!text)
    throw new MigrationError(
      'MIGRATION_FAILED',
      `This user may not read the ${kind.toLowerCase()} ${quote(name)}, so no baseline was written. Connect as its definer, or as an administrator.`,
    );
  const context = Object.fromEntries(cells.filter(([column]) => KEPT_VARIABLES.includes(column))) as Context;
  return {
    kind,
    name,
    text: kind === 'TABLE' ? await withExactLiterals(connection, name, text) : text,
    context,
  };
}

/** Any other refusal, as for a definer that is missing, does not keep a view from being made. */
function isBroken(connection: MysqlConnection, view: string): Promise<boolean> {
  return connection.ask(`select * from ${identifier(view)} limit 0`).then(() => false, isInvalidView);
}

function inOrderOfUse(views: readonly Definition[]): Definition[] {
  const byName = new Map(views.map((view) => [view.name, view]));
  const seen = new Set<Definition>();
  const visit = (view: Definition | undefined): Definition[] => {
    if (!view || seen.has(view)) return [];
    seen.add(view);
    const sources = [...view.text.matchAll(/(?:from|join) \(*(?:(?:`[^`]*`)+\.)?((?:`[^`]*`)+)/gi)];
    return [
      ...sources.flatMap(([, name]) => visit(byName.get(name.slice(1, -1).replaceAll('``', '`')))),
      view,
    ];
  };
  return views.flatMap(visit);
}

export async function readDefinitions(connection: MysqlConnection, ledger: string): Promise<Definitions> {
  const list = async (query: string): Promise<string[][]> => (await connection.ask(query)) as string[][];
  const showAll = async (rows: readonly string[][]): Promise<Definition[]> => {
    const shown: Definition[] = [];
    for (const [kind, name] of rows) shown.push(await show(connection, kind, name));
    return shown;
  };
  const tables = await list(TABLES);
  const views = tables.filter(([kind]) => kind === 'VIEW');
  const broken: string[][] = [];
  for (const view of views) if (await isBroken(connection, view[1])) broken.push(view);
  return {
    definitions: [
      ...(await showAll(tables.filter(([kind, name]) => kind !== 'VIEW' && !name.endsWith(ledger)))),
      ...(await showAll(await list(ROUTINES))),
      ...inOrderOfUse(await showAll(views.filter((view) => !broken.includes(view)))),
      ...(await showAll(await list(TRIGGERS))),
      ...(await showAll(await list(EVENTS))),
    ],
    brokenViews: broken.map(([, name]) => name),
  };
}
