import { QueryError } from '../../errors.js';
import type { Run, SchemaReader } from '../../sql/dialect.js';
import { raw, type Sql, sql } from '../../sql/fragment.js';
import type { DeclaredObject } from '../../sql/objects.js';
import { CreateStatement } from '../portable/object-text.js';
import type { DefinitionRow } from './objects-definitions.js';
import { jsonRows } from './objects-graph.js';
import { steady } from './objects-respelling.js';
import { LEXICON } from './schema-dialect.js';
import { identifier, qualified } from './spelling.js';

/** What a temporary copy of a declared object tells. */
export interface Verdict {
  readonly row: DefinitionRow | undefined;
  readonly isSame: boolean;
  /** Whether `create or replace` would do, both ways. */
  readonly fits: boolean;
}

interface Spelling {
  id: string;
  text: string;
  /** What `create or replace` cannot change. */
  shape?: string;
  isCopy: boolean;
}

const NAME = 'sluice_copy';
const COPY = `pg_temp.${NAME}`;
const NEW: Verdict = { row: undefined, isSame: false, fits: false };
/** A lack of rights, a read-only server, or an interruption says nothing about the definition. */
const INCONCLUSIVE = /^(?:42501|25006|08|40|5)/;

export const NO_SEARCH_PATH = raw(sql`select set_config('search_path', '', true)`);

/** Runs `texts`, reads how the database spells the outcome, and rolls back. Nothing if they name what is not there yet. */
async function spellings(
  reader: SchemaReader,
  texts: readonly string[],
  query: Sql,
): Promise<Spelling[] | undefined> {
  try {
    return await reader.dryRun(async (run: Run) => {
      await run(raw(sql`select set_config('check_function_bodies', 'off', true)`));
      for (const text of texts) await run(raw(sql.unsafe(text)));
      await run(NO_SEARCH_PATH);
      return jsonRows<Spelling>(run, query);
    });
  } catch (error) {
    if (error instanceof QueryError && error.sqlState && !INCONCLUSIVE.test(error.sqlState)) return undefined;
    throw error;
  }
}

function oidsOf(rows: readonly DefinitionRow[]): Sql {
  return sql`any(${`{${rows.map(({ id }) => id.split(':')[1]).join()}}`}::text::oid[])`;
}

/** `essence` leaves out of a spelling the names in which a copy differs. */
function verdictOn(
  found: readonly Spelling[] | undefined,
  row: DefinitionRow | undefined,
  essence = (text: string): string => text,
): Verdict {
  const [copy, stored] = [found?.find(({ isCopy }) => isCopy), found?.find(({ id }) => id === row?.id)];
  if (!copy || !stored) return { ...NEW, row };
  const [a, b] = [copy, stored].map(({ text }) => essence(text).replaceAll('\r\n', '\n'));
  return { row, isSame: a === b, fits: copy.shape !== undefined && copy.shape === stored.shape };
}

/** Where the query of a materialized view ends. */
export function queryEnd(statement: CreateStatement): number {
  const ending = /(?:^| )(with (?:no )?data)$/.exec(statement.words(-3))?.[1];
  return statement.tokens.length - (ending?.split(' ').length ?? 0);
}

async function compareView(
  reader: SchemaReader,
  statement: CreateStatement,
  row: DefinitionRow,
): Promise<Verdict> {
  if (row.kind !== statement.kind) return { ...NEW, row };
  const { restAt, kindAt, afterList } = statement;
  const [name, queryAt] = [`pg_temp.${identifier(row.name)}`, statement.find(['as'])];
  // There are no temporary materialized views, so a view stands for the query and a table for the storage.
  const texts =
    row.kind === 'view'
      ? [`${statement.slice(0, kindAt + 1)} ${name} ${statement.slice(restAt)}`]
      : [
          `create view ${name} ${statement.slice(restAt, afterList)} ${statement.slice(queryAt, queryEnd(statement))}`,
          `create table ${COPY} () ${statement.slice(afterList, queryAt)}`,
        ];
  const query = sql`
    select 'pg_class:' || c.oid as id, c.relpersistence = 't' as "isCopy",
      concat_ws(' ', pg_get_viewdef(c.oid), s.relam, s.reltablespace, array(
        select option_name || '=' || case when option_value in ('on', 'yes') then 'true' when option_value in ('off', 'no') then 'false' else option_value end
        from pg_options_to_table(s.reloptions) order by 1)) as text,
      array(select (attname, atttypid, atttypmod, attcollation)::text from pg_attribute where attrelid = c.oid and attnum > 0 order by attnum)::text as shape
    from pg_class c join pg_class s on s.oid = coalesce(case c.relpersistence when 't' then to_regclass(${COPY})::oid end, c.oid)
    where c.oid = ${oidsOf([row])} or c.oid = to_regclass(${name})`;
  const verdict = verdictOn(await spellings(reader, texts, query), row, steady);
  return { ...verdict, fits: verdict.fits && row.kind === 'view' };
}

/** Overloads are told apart by the types of their arguments, which only the database can read. */
async function compareRoutine(
  reader: SchemaReader,
  statement: CreateStatement,
  rows: readonly DefinitionRow[],
): Promise<Verdict> {
  const { restAt, afterList, kind } = statement;
  const start = `create ${kind} pg_temp.${identifier(rows[0].name)}`;
  const query = sql`
    with copy as (select oid, proargtypes from pg_proc where pronamespace = pg_my_temp_schema() and proname = ${rows[0].name})
    select 'pg_proc:' || p.oid as id, p.oid = copy.oid as "isCopy", pg_get_functiondef(p.oid) as text,
      concat_ws(' ', p.prokind, pg_get_function_identity_arguments(p.oid), p.pronargdefaults, pg_get_function_result(p.oid)) as shape
    from pg_proc p, copy where p.oid = copy.oid or (p.oid = ${oidsOf(rows)} and p.proargtypes = copy.proargtypes)`;
  const rowIn = (found: readonly Spelling[]): DefinitionRow | undefined =>
    rows.find((row) => found.some(({ id }) => id === row.id));
  const found = await spellings(reader, [start + statement.slice(restAt)], query);
  if (found) return verdictOn(found, rowIn(found), afterName);
  // Its result or its body needs what the migration is yet to make.
  for (const result of ['returns void', '']) {
    const stub = `${start}${statement.slice(restAt, afterList)} ${result} language sql as ''`;
    const stubs = await spellings(reader, [stub], query);
    if (stubs) return { ...NEW, row: rowIn(stubs) };
  }
  return NEW;
}

function afterName(text: string): string {
  const statement = new CreateStatement(text, LEXICON);
  return statement.slice(statement.restAt);
}

/** The text of a trigger or an index, under one name and on one table whichever its own are. */
function moved(text: string): string {
  const statement = new CreateStatement(text, LEXICON);
  const { kindAt, restAt, tableAt } = statement;
  return `${statement.slice(0, kindAt + 1)} ${NAME} ${statement.slice(restAt, tableAt)} ${COPY}_table ${statement.slice(statement.afterName(tableAt))}`;
}

/** A trigger or an index is copied onto a copy of its table, since making one blocks writes. */
async function compareAttached(
  reader: SchemaReader,
  { kind, name, text }: DeclaredObject,
  rows: readonly DefinitionRow[],
): Promise<Verdict> {
  const table = qualified({ schema: rows[0].schema, name: rows[0].table! });
  const [{ isView }] = await jsonRows<{ isView: boolean }>(
    reader.probe,
    sql`select relkind = 'v' as "isView" from pg_class where oid = ${table}::text::regclass`,
  );
  const standIn = isView
    ? `view ${COPY}_table as select * from ${table}`
    : `table ${COPY}_table (like ${table})`;
  const query =
    kind === 'trigger'
      ? sql`select pg_get_triggerdef(oid) as text from pg_trigger where tgrelid = to_regclass(${`${COPY}_table`})`
      : sql`select pg_get_indexdef(indexrelid) as text from pg_index where indrelid = to_regclass(${`${COPY}_table`})`;
  const [copy] = (await spellings(reader, [`create ${standIn}`, moved(text)], query)) ?? [];
  const same = copy && rows.find(({ definition }) => moved(definition) === moved(steady(copy.text)));
  return { row: same ?? rows.find((row) => row.name === name.name), isSame: same !== undefined, fits: false };
}

/**
 * Compares a declared object with the stored ones that it may be, by making it in `pg_temp` in a transaction that is
 * rolled back. That locks the real tables no more than a select does.
 */
export async function compareByCopy(
  reader: SchemaReader,
  declared: DeclaredObject,
  rows: readonly DefinitionRow[],
): Promise<Verdict> {
  if (rows.length === 0) return NEW;
  if (declared.table) return compareAttached(reader, declared, rows);
  const statement = new CreateStatement(declared.text, LEXICON);
  return declared.kind.endsWith('view')
    ? compareView(reader, statement, rows[0])
    : compareRoutine(reader, statement, rows);
}
