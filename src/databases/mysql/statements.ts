import { type Lexicon, outlinesOf, splitScript } from '../../sql/script.js';

export const LEXICON: Lexicon = {
  // A string ends at the first quote after an even number of backslashes. Lazy matching takes no stack, however long it is.
  quoted: /(?:--(?=\s|$)|#)[^\n]*|\/\*[^]*?\*\/|(['"])(?:[^]*?[^\\])??(?:\\\\)*\1|`[^`]*`/y,
  hasBody: /^(?:set statement sql_mode = \S+ for )?create\s[^(]*?\b(?:trigger|function|procedure|event)\b/i,
  codeInComment: /^\/\*M?!\d*([^]*)\*\/$/,
};

/** These only read, unless they call a function, which cannot end a transaction. */
const READS = /^(?:select|with|values|table|show|desc|describe|explain|do|help|checksum)\b|^\(/;
const WRITES = /^(?:insert|update|delete|replace|load (?:data|xml))\b/;
const TEMPORARY = /^(?:create (?:or replace )?temporary table|drop (?:temporary|prepare))\b/;
const ANALYZES_QUERY = /^analyze (?:format|select|with|insert|update|delete|replace)\b/;
const SETS = /^(?:use|prepare|deallocate|kill|signal|get|set(?! (?:password|default role)\b|.*autocommit))\b/;
const COMMITS =
  /^(?:create(?! (?:or replace )?temporary table)|drop|alter|truncate|rename|lock|grant|revoke|optimize|analyze|check|repair|flush|reset|cache index|load index|install|uninstall|backup|change|start|stop|shutdown|set (?:password|default role))\b/;
const HOLDS_LOCKS = /^(?:lock|backup)\b|^flush\b.*\b(?:with read lock|for export)\b/;
const ENDS_AUTOCOMMIT = /^set\b.*(?<![^@]@)\bautocommit ?:?=(?! ?(?:1|on|true) ?(?:[,;]|$))/;

/** MariaDB's way to run a statement with other settings. */
function withoutSettings(outline: string): string {
  return outline.replace(/^(?:set statement .*? for\b ?)+/, '');
}

function outlines(text: string): string[] {
  return outlinesOf(text, LEXICON).map(withoutSettings);
}

function isHarmless(outline: string): boolean {
  return [READS, WRITES, TEMPORARY, ANALYZES_QUERY, SETS].some((pattern) => pattern.test(outline));
}

export function onlyReads(text: string): boolean {
  return outlines(text).every((outline) => READS.test(outline));
}

/** Whether a statement is known to commit the transaction that it is in. */
export function commitsImplicitly(text: string): boolean {
  return outlines(text).some((outline) => !isHarmless(outline) && COMMITS.test(outline));
}

/** Whether only the server can tell what a statement does to a transaction, as with `call` or `execute immediate`. */
export function mayTouchTransaction(text: string): boolean {
  const readings = outlines(text);
  // A client of the app's may take several statements at once.
  const isSeveral = text.includes(';') && splitScript(text, LEXICON).length > 1;
  // With several comments that have code, the server may run some and skip others.
  const isUncertain = readings.length > 1 && readings[0] !== readings[1];
  return (
    isSeveral || isUncertain || readings.some((outline) => !isHarmless(outline) && !COMMITS.test(outline))
  );
}

/** Whether a statement takes locks that last until its connection gives them up. */
export function holdsLocks(text: string): boolean {
  return outlines(text).some((outline) => HOLDS_LOCKS.test(outline));
}

/** Whether a statement changes how its connection behaves from then on. Users' own variables do not. */
export function changesSettings(text: string): boolean {
  return outlines(text).some((outline) => /^(?:use|set(?! @(?!@)))\b/.test(outline));
}

export function endsAutocommit(text: string): boolean {
  return outlines(text).some((outline) => ENDS_AUTOCOMMIT.test(outline));
}
