import { invalidOptions, quote, suggest } from '../../../errors.js';
import type { Dump, DumpRequest } from '../../../sql/dump.js';
import { splitScript } from '../../../sql/script.js';
import { LEXICON } from '../schema-dialect.js';
import { identifier, literal } from '../spelling.js';
import type { ClientLogin } from './environment.js';
import { withStableExpressions } from './expressions.js';
import { type Facts, readFacts } from './facts.js';
import { findPgDump, runPgDump } from './pg-dump.js';

const NAME = String.raw`(?:(?:"[^"]*")+|[^\s".,;]+)`;
const MATERIALIZED = new RegExp(String.raw`^CREATE MATERIALIZED VIEW (${NAME}\.${NAME})`);
const NAMES_ROLES =
  /^(?:ALTER [^]* OWNER TO |GRANT |REVOKE |ALTER DEFAULT PRIVILEGES |CREATE POLICY |SET SESSION AUTH)/;
const ROLE_LISTS = new RegExp(String.raw` (?:TO|FROM|ROLE|AUTHORIZATION) (${NAME}(?:, ${NAME})*)`, 'g');
/** The other settings of a dump are for its rows or for psql, and an older server lacks some. */
const NEEDED_SETTING =
  /^SET (?:standard_conforming_strings|check_function_bodies|xmloption|default_table\w+) /;
const HOLDS_PASSWORD = /^CREATE (?:SUBSCRIPTION |USER MAPPING [^]*\bpassword\b)/;
/** For how many locks a server with the default settings is sure to have room. */
const DEFAULT_LOCKS = 6400;
/** What every new database has. To state it again takes rights that a role may lack. */
const GIVEN = new Set([
  'CREATE SCHEMA public',
  'CREATE SCHEMA pg_catalog',
  'ALTER SCHEMA public OWNER TO pg_database_owner',
  "COMMENT ON SCHEMA public IS 'standard public schema'",
]);

function flagsFor({ schemas = [], privileges, ledger }: DumpRequest): string[] {
  return [
    '--schema-only',
    `--exclude-table=*.*${ledger}`,
    ...schemas.map((schema) => `--schema=${identifier(schema)}`),
    ...(privileges ? [] : ['--no-owner', '--no-privileges']),
  ];
}

/** With chosen schemas, pg_dump writes no extension. */
function neededExtensions({ extensions }: Facts): string[] {
  return extensions
    .filter(({ isNeeded }) => isNeeded)
    .flatMap(({ name, schema }) => [
      `CREATE SCHEMA ${schema}`,
      `CREATE EXTENSION IF NOT EXISTS ${name} WITH SCHEMA ${schema}`,
    ]);
}

/** What the connecting role owns goes to the role that runs the migration, whose name may be another. */
function withoutOwnRole(statement: string, { user }: Facts): string | undefined {
  if (statement === `ALTER SCHEMA public OWNER TO ${user}`)
    return 'ALTER SCHEMA public OWNER TO CURRENT_USER';
  if (statement.startsWith('ALTER ') && statement.endsWith(` OWNER TO ${user}`)) return undefined;
  const defaults = `ALTER DEFAULT PRIVILEGES FOR ROLE ${user} `;
  return statement.startsWith(defaults)
    ? `ALTER DEFAULT PRIVILEGES ${statement.slice(defaults.length)}`
    : statement;
}

/** A statement of the dump as a migration needs it, or nothing if it needs none. */
function adapted(statement: string, facts: Facts): string | undefined {
  if (GIVEN.has(statement) || HOLDS_PASSWORD.test(statement)) return undefined;
  if (/^(?:ALTER|COMMENT ON) SUBSCRIPTION /.test(statement)) return undefined;
  if (statement.startsWith("SELECT pg_catalog.set_config('search_path'")) return "SET LOCAL search_path = ''";
  if (/^SET (?!SESSION )/.test(statement))
    return NEEDED_SETTING.test(statement) ? statement.replace('SET', 'SET LOCAL') : undefined;
  // The ledger or the platform may have needed it first.
  if (statement.startsWith('CREATE SCHEMA ')) return statement.replace('SCHEMA', '$& IF NOT EXISTS');
  // Only its owner may comment on an extension that is there already.
  const isImplied = facts.extensions.some(
    ({ name, hasDefaultComment }) =>
      hasDefaultComment && statement.startsWith(`COMMENT ON EXTENSION ${name} IS `),
  );
  return isImplied ? undefined : withoutOwnRole(withStableExpressions(statement), facts);
}

/** A dump leaves them unreadable. One whose query fails on empty tables stays so, and must not stop the rest. */
function refreshes(statements: readonly string[], { populatedViews }: Facts): string[] {
  return statements
    .map((statement) => MATERIALIZED.exec(statement)?.[1] ?? '')
    .filter((view) => populatedViews.includes(view))
    .map(
      (view) =>
        `DO ${literal(`BEGIN REFRESH MATERIALIZED VIEW ${view}; EXCEPTION WHEN OTHERS THEN RAISE WARNING USING MESSAGE = SQLERRM; END`)}`,
    );
}

function rolesIn(statements: readonly string[], { roles }: Facts): string[] {
  const named = new Set(
    statements
      .filter((statement) => NAMES_ROLES.test(statement))
      .flatMap((statement) => [...statement.matchAll(ROLE_LISTS)])
      .flatMap(([, list]) => list.match(new RegExp(NAME, 'g')) ?? []),
  );
  return roles.filter((role) => named.has(role));
}

function notesOn(
  dumped: readonly string[],
  kept: readonly string[],
  facts: Facts,
  request: DumpRequest,
): string[] {
  const listed = (start: string, names: readonly string[], end: string): string[] =>
    names.length > 0 ? [`${start}: ${names.join(', ')}. ${end}`] : [];
  const unneeded = request.schemas ? facts.extensions.filter(({ isNeeded }) => !isNeeded) : [];
  const secret = dumped.filter((statement) => HOLDS_PASSWORD.test(statement));
  return [
    ...listed(
      'The baseline names these roles',
      rolesIn(kept, facts),
      request.privileges
        ? 'Create them on any other server first, or make the baseline with privileges: false (--no-privileges).'
        : 'Its policies need them on any other server.',
    ),
    ...(request.privileges ? [] : ['Owners and grants are left out, so every role may run every function.']),
    ...(facts.relations > DEFAULT_LOCKS
      ? [
          'The baseline is one large transaction. A server that runs it may need a higher max_locks_per_transaction.',
        ]
      : []),
    ...listed(
      'Left out, since they may hold passwords',
      secret.map((statement) =>
        statement.slice('CREATE '.length).replace(/ (?:OPTIONS|CONNECTION) [^]*/, ''),
      ),
      'Create them by hand where they are needed.',
    ),
    ...listed(
      'Left out, as extensions of other schemas',
      unneeded.map(({ name }) => name),
      "Create any that a function's body calls in the next migration.",
    ),
    ...listed(
      'Left out, as settings of the database',
      facts.databaseSettings,
      'Set them with ALTER DATABASE.',
    ),
  ];
}

export async function dumpPostgres(login: ClientLogin, request: DumpRequest): Promise<Dump> {
  const { schemas, ledger } = request;
  const facts = await readFacts(request.run, schemas ?? []);
  const unknown = schemas?.find((schema) => !facts.schemas.includes(schema));
  if (unknown !== undefined)
    throw invalidOptions(`There is no schema ${quote(unknown)}. ${suggest(unknown, facts.schemas)}`);
  const script = await runPgDump(
    await findPgDump(facts.version, request.pgDump),
    flagsFor(request),
    login,
    facts.hasStandardStrings ? {} : { standard_conforming_strings: 'on' },
  );
  const dumped = [...neededExtensions(facts), ...splitScript(script, LEXICON)];
  const kept = dumped.flatMap((statement) => adapted(statement, facts) ?? []);
  return {
    statements: [...kept, 'SET LOCAL search_path TO DEFAULT', ...refreshes(kept, facts)],
    tables: facts.tables.filter(
      ({ schema, name }) => !name.endsWith(ledger) && (schemas?.includes(schema) ?? true),
    ),
    notes: notesOn(dumped, kept, facts, request),
  };
}
