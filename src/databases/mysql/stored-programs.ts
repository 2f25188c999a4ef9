import { outlinesOf, splitScript } from '../../sql/script.js';
import type { NativeQuery } from '../portable/writer.js';
import { MARIADB_MODE } from './settings.js';
import { LEXICON } from './statements.js';

const DEFINES =
  /^(?:create|alter)(?: or replace)?(?: algorithm ?= ?\w+)?(?: definer ?= ?\S+(?: ?@ ?\S+)?)?(?: sql security \w+)?(?: aggregate)? (trigger|function|procedure|event|view)\b/;
const STATED_MODE = /^set statement sql_mode = ('[\w,]*') for /;
const SETS_MODE = /^set (?!statement\b).*(?<![^@]@)\bsql_mode ?:?= ?('')?/;
/** With these, quotes would not be read as they are in all other SQL that goes through Sluice. */
const QUOTING = 'ANSI_QUOTES|NO_BACKSLASH_ESCAPES|ANSI|DB2|MAXDB|MSSQL|ORACLE|POSTGRESQL';

/** The server's default mode, unless the connection has been given another than Sluice's. A view keeps no mode, and is only parsed in it. */
export function usualMode(kind: string): string {
  const unwanted = kind === 'view' ? `${QUOTING}|ONLY_FULL_GROUP_BY` : QUOTING;
  return `if(@@session.sql_mode = '${MARIADB_MODE}', regexp_replace(@@global.sql_mode, '${unwanted}', ''), @@session.sql_mode)`;
}

/** After `set statement`, only a statement in this form is also parsed under the settings. */
export function parsedLate(text: string): string {
  return `execute immediate _utf8mb4 x'${Buffer.from(text).toString('hex')}'`;
}

/** MariaDB runs a trigger, routine or event in the `sql_mode` that it was made in. This keeps Sluice's own out of them. */
export class ProgramModes {
  /** Whether a statement has spelled out the connection's mode, as a baseline does. */
  #isChosen = false;

  /** A user's statement as it is to be sent. */
  adapt<Query extends NativeQuery>(query: Query): Query {
    const stated = STATED_MODE.exec(query.text);
    const text = query.text.slice(stated?.[0].length);
    const [outline = ''] = outlinesOf(text, LEXICON);
    const setting = SETS_MODE.exec(outline);
    if (setting) this.#isChosen = setting[1] !== undefined;
    const kind = DEFINES.exec(outline)?.[1];
    if (kind === undefined || this.#isChosen) return query;
    const isPlain = query.parameters.length === 0 && splitScript(text, LEXICON).length === 1;
    const mode = stated?.[1] ?? usualMode(kind);
    return { ...query, text: `set statement sql_mode = ${mode} for ${isPlain ? parsedLate(text) : text}` };
  }
}
