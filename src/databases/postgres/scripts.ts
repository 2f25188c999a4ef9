import type { Compiled } from '../../sql/dialect.js';
import { type Lexicon, type ScriptRules, tokenAt } from '../../sql/script.js';

/** A rollback undoes few of these, and a commit none. */
const OUTLASTS =
  /^(?:prepare|deallocate|listen|unlisten|load|discard|reset|set session characteristics)\b|^declare\b.*\bwith hold for\b/;
const LOCKS_SESSION = /\bpg_(?:try_)?advisory_lock(?:_shared)? ?\(/i;

const TEMPORARIES = `
  select format('drop %s if exists %s cascade', kind, name) from (
    select case relkind when 'v' then 'view' when 'S' then 'sequence' else 'table' end as kind, format('pg_temp.%I', relname) as name
    from pg_class where relnamespace = pg_my_temp_schema() and relkind in ('r', 'p', 'v', 'S')
    union all
    select 'routine', oid::regprocedure::text from pg_proc where pronamespace = pg_my_temp_schema()
    union all
    select 'type', format('pg_temp.%I', typname) from pg_type t
    where typnamespace = pg_my_temp_schema()
      and (typtype in ('e', 'd', 'r') or exists (select from pg_class where oid = t.typrelid and relkind = 'c'))
  ) as temporaries`;

const SESSION_SETTING =
  /^((?:\s|--[^\n]*\n|\/\*(?:(?!\*\/)[^])*\*\/)*)set\s+(?:session\s+(?!authorization\b|characteristics\b)|(?!\s|local\b|transaction\b|constraints\b|session\s+characteristics\b))/i;

/** Makes a `SET LOCAL` of a `SET`. Any other statement stays as it is. */
function asLocalSet(statement: string): string {
  return statement.replace(SESSION_SETTING, '$1set local ');
}

/** Has a raw `SET` end with its transaction, and so not reach the next session on this connection. */
export function confined(statement: Compiled): Compiled {
  if (statement.kind !== 'raw') return statement;
  const text = asLocalSet(statement.text);
  return text === statement.text ? statement : { ...statement, text };
}

/** Has each `set_config(…, false)` that a query calls end with the transaction, as a `SET` does. */
function withLocalSettings(statement: string, lexicon: Lexicon): string {
  if (!/^(?:select|with)\b/i.test(statement) || !/set_config/i.test(statement)) return statement;
  const tokens: string[] = [];
  for (let at = 0; at < statement.length; at += tokens.at(-1)!.length)
    tokens.push(tokenAt(statement, at, lexicon));
  /** For each open bracket: how many commas it has had, if it is that function's. */
  const open: (number | undefined)[] = [];
  let previous = '';
  return tokens
    .map((token) => {
      if (/^(?:\s|--|\/\*)/.test(token)) return token;
      const commas = open.at(-1);
      let written = token;
      if (token === '(' || token === '[') open.push(/^set_config$/i.test(previous) ? 0 : undefined);
      else if (token === ')' || token === ']') written = open.pop() === 2 ? `) or true)` : token;
      else if (token === ',' && commas !== undefined && ++open[open.length - 1]! === 2) written = ', (';
      previous = token;
      return written;
    })
    .join('');
}

export function postgresScripts(lexicon: Lexicon): ScriptRules {
  return {
    lexicon,
    temporaries: TEMPORARIES,
    confined: (statement) => withLocalSettings(asLocalSet(statement), lexicon),
    refusalOf(statement, outline) {
      if (OUTLASTS.test(outline))
        return 'would change its connection for those who get it next. Take it out; a SET ends with the script by itself';
      const isQuery = outline === 'select' || outline === 'with';
      return isQuery && LOCKS_SESSION.test(statement)
        ? 'would leave a lock on its connection. Use pg_advisory_xact_lock()'
        : undefined;
    },
  };
}
