import { readCatalogue } from './catalogue.js';
import { QueryError } from '../../errors.js';
import type { Run, SchemaDialect } from '../../sql/dialect.js';
import { raw, sql } from '../../sql/fragment.js';
import { type Lexicon, splitScript } from '../../sql/script.js';
import { isSameDottedName, type SqlType, type Stored } from '../../sql/types.js';
import { describeTable } from './describe.js';
import { POSTGRES_ONLINE } from './online/dialect.js';
import { spellSchema, textOf } from './schema-statements.js';
import { postgresScripts } from './scripts.js';
import { readSearchPath } from './search-path.js';
import { declaredType, qualified } from './spelling.js';

export const LEXICON: Lexicon = {
  quoted:
    /--[^\n\r]*|[eE](?:'(?:[^]*?[^\\])??(?:\\\\)*')+|'[^']*'|"[^"]*"|(\$(?:[A-Za-z_\x80-\uffff][\w\x80-\uffff]*)?\$)[^]*?\1/y,
  hasBody: /^create\s+(?:or\s+replace\s+)?(?:function|procedure)\b/i,
  nestsComments: true,
};
const ADD_VALUE = /^(alter\s+type\s+((?:"(?:[^"]|"")+"|[^\s"])+)\s+add\s+value)\s+(?:if\s+not\s+exists\s+)?/i;
/** What may follow the expression in a term of an index. */
const TERM =
  /^([^]*?)(?:\s+collate\s+((?:"[^"]*"|[\w$.])+))?(?:\s+((?:[\w"]+\.)?"?\w+_ops"?))?(?:\s+(asc|desc))?(?:\s+nulls\s+(first|last))?\s*$/i;

interface Term {
  readonly expression: string;
  readonly collation: string;
  readonly operators: string;
  readonly order: string;
}

/** The first row, unless the statement names a column or a type that is not there yet. */
async function ask(run: Run, text: string): Promise<Stored[] | undefined> {
  try {
    return (await run(raw(sql.unsafe(text)))).rows[0];
  } catch (error) {
    if (error instanceof QueryError && error.sqlState !== '42501') return undefined;
    throw error;
  }
}

/** Has the planner spell two expressions, which it does alike if they are the same. It runs neither. */
async function planAlike(run: Run, pair: readonly string[], from = ''): Promise<boolean> {
  const row = await ask(run, `explain (verbose, format json) select ${pair.join(', ')}${from}`);
  if (!row) return false;
  const [a, b] = (JSON.parse(row[0] as string) as [{ Plan: { Output: string[] } }])[0].Plan.Output;
  return a === b;
}

/** A term that names no collation has that of the columns that it reads. */
async function collateAlike(run: Run, [a, b]: readonly Term[], from: string): Promise<boolean> {
  if (isSameIdentifier(a.collation, b.collation)) return true;
  const collations = [a, b].map(
    ({ expression, collation }) =>
      `pg_collation_for((select (${expression}\n)${collation && ` collate ${collation}`}${from}))`,
  );
  return (await ask(run, `select ${collations.join(' = ')}`))?.[0] === true;
}

function isSameIdentifier(a: string, b: string): boolean {
  const [first, second] = [a, b].map((name) => name.replaceAll('"', '').toLowerCase());
  return isSameDottedName(first, second);
}

function splitTerm(text: string): Term {
  const [, expression, collation = '', operators = '', direction = 'asc', givenNulls] = TERM.exec(text)!;
  const nulls = givenNulls ?? (direction.toLowerCase() === 'asc' ? 'last' : 'first');
  return { expression, collation, operators, order: `${direction} ${nulls}`.toLowerCase() };
}

function spelledOut(type: SqlType): string {
  return declaredType(
    type.name === 'numeric' && type.precision !== undefined ? { ...type, scale: type.scale ?? 0 } : type,
  );
}

export const POSTGRES_SCHEMA: SchemaDialect = {
  isTransactional: true,
  online: POSTGRES_ONLINE,
  describe: describeTable,
  searchPath: readSearchPath,
  readCatalogue,
  adapt: (wanted) => wanted,
  spell: spellSchema,
  textOf,
  typeText: spelledOut,
  scripts: postgresScripts(LEXICON),
  split: (script) => splitScript(script, LEXICON),

  async hasTable(table, run) {
    const found = sql`select from pg_class where oid = to_regclass(${qualified(table)}) and relkind in ('r', 'p', 'f', 'v', 'm')`;
    return (await run(raw(sql`select exists (${found})`))).rows[0][0] === true;
  },

  async isSameType(stored, wanted, run) {
    const pair = [stored, wanted].map(spelledOut);
    if (pair[0] === pair[1] || (stored.databaseType ?? wanted.databaseType) === undefined)
      return pair[0] === pair[1];
    const nulls = pair.map((type) => `null::${type}`);
    return planAlike(run, nulls);
  },

  async isSameExpression({ table }, pair, type, run) {
    const [a, b] = pair.map((each) => splitTerm(textOf(each)));
    // The server's own function serves as well as Sluice's expression.
    if (pair[1].kind === 'call' && pair[1].name === 'uuid7' && a.expression === 'uuidv7()') return true;
    if (a.order !== b.order || !isSameIdentifier(a.operators, b.operators)) return false;
    const casts = [a, b].map(({ expression }) => `(${expression}\n)${type ? `::${declaredType(type)}` : ''}`);
    const from = ` from only ${qualified(table)} where false`;
    return (await planAlike(run, casts, from)) && collateAlike(run, [a, b], from);
  },

  async ahead(statement, run) {
    const match = ADD_VALUE.exec(statement);
    const exists = match && (await run(raw(sql`select to_regtype(${match[2]}) is not null`))).rows[0][0];
    return exists ? `${match[1]} if not exists ${statement.slice(match[0].length)}` : undefined;
  },
};
