import { readCatalogue } from './catalogue.js';
import { QueryError } from '../../errors.js';
import type { Run, SchemaDialect } from '../../sql/dialect.js';
import { raw, sql } from '../../sql/fragment.js';
import { type Lexicon, splitScript } from '../../sql/script.js';
import { isSameDottedName, type SqlType } from '../../sql/types.js';
import { describeTable } from './describe.js';
import { POSTGRES_ONLINE } from './online/dialect.js';
import { spellSchema, textOf } from './schema-statements.js';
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

/** Has the planner spell two expressions, which it does alike if they are the same. It runs neither. */
async function planAlike(run: Run, pair: readonly string[], from = ''): Promise<boolean> {
  try {
    const { rows } = await run(
      raw(sql.unsafe(`explain (verbose, format json) select ${pair.join(', ')}${from}`)),
    );
    const [a, b] = (JSON.parse(rows[0][0] as string) as [{ Plan: { Output: string[] } }])[0].Plan.Output;
    return a === b;
  } catch (error) {
    // What names a column or a type that is not there yet is another expression.
    if (error instanceof QueryError && error.sqlState !== '42501') return false;
    throw error;
  }
}

/** A term's expression, its order, and the names of its collation and operator class. */
function splitTerm(text: string): { expression: string; order: string; names: string[] } {
  const [, expression, collation = '', operators = '', direction = 'asc', givenNulls] = TERM.exec(text)!;
  const nulls = givenNulls ?? (direction.toLowerCase() === 'asc' ? 'last' : 'first');
  const names = [collation, operators].map((name) => name.replaceAll('"', '').toLowerCase());
  return { expression, order: `${direction} ${nulls}`.toLowerCase(), names };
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
  split: (script) => splitScript(script, LEXICON),

  async isSameType(stored, wanted, run) {
    const pair = [stored, wanted].map(spelledOut);
    if (pair[0] === pair[1] || (stored.databaseType ?? wanted.databaseType) === undefined)
      return pair[0] === pair[1];
    const nulls = pair.map((type) => `null::${type}`);
    return planAlike(run, nulls);
  },

  async isSameExpression({ table }, pair, type, run) {
    const [a, b] = pair.map((each) => splitTerm(textOf(each)));
    if (a.order !== b.order || !a.names.every((name, i) => isSameDottedName(name, b.names[i]))) return false;
    const casts = [a, b].map(({ expression }) => `(${expression}\n)${type ? `::${declaredType(type)}` : ''}`);
    return planAlike(run, casts, ` from only ${qualified(table)} where false`);
  },

  async ahead(statement, run) {
    const match = ADD_VALUE.exec(statement);
    const exists = match && (await run(raw(sql`select to_regtype(${match[2]}) is not null`))).rows[0][0];
    return exists ? `${match[1]} if not exists ${statement.slice(match[0].length)}` : undefined;
  },
};
