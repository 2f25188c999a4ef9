import { UnsupportedError } from '../errors.js';
import { Nesting } from './nesting.js';

export interface Lexicon {
  /** Matches a string, a quoted name or a comment where it starts, and nothing if that has no end. Sticky. */
  readonly quoted: RegExp;
  /** Matches the start of a statement whose body lies between BEGIN and END, with semicolons of its own. */
  readonly hasBody: RegExp;
  /** Set if a block comment may hold others. `quoted` need not match one then. */
  readonly nestsComments?: boolean;
  /** Matches a comment that the database may run, and captures its code. */
  readonly codeInComment?: RegExp;
}

/** How a database's scripts are read, and kept from leaving anything on their connection. */
export interface ScriptRules {
  readonly lexicon: Lexicon;
  /** Why a statement cannot be in a script, with the remedy. */
  readonly refusalOf?: (statement: string, outline: string) => string | undefined;
  /** A form of a statement whose effect on the connection ends with its transaction. */
  readonly confined?: (statement: string) => string;
  /** Whether a statement may commit, though its text does not tell. */
  readonly mayCommit?: (statement: string) => boolean;
  /** A query that gives, for each temporary object, the statement that drops it. */
  readonly temporaries?: string;
}

export interface ScriptStatement {
  readonly text: string;
  /** Its place in the script. */
  readonly start: number;
}

const WORD = /[\p{L}_][\p{L}\d_$]*/uy;
const SPACE = /\s+/y;
/** White space, or a comment. */
const BLANK = /^(?:\s|--|\/\*|#)/;
/** Most statements are one of these, whose first word tells all, however long they are. */
const EVIDENT = /^(?:select|insert|update|delete|with)$/i;

function matchAt(pattern: RegExp, text: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0];
}

function nestedCommentAt(script: string, start: number): string | undefined {
  if (!script.startsWith('/*', start)) return undefined;
  const marks = /\/\*|\*\//g;
  marks.lastIndex = start;
  let depth = 0;
  for (let mark = marks.exec(script); mark; mark = marks.exec(script)) {
    depth += mark[0] === '/*' ? 1 : -1;
    if (depth === 0) return script.slice(start, marks.lastIndex);
  }
  return script.slice(start);
}

export function tokenAt(script: string, at: number, { quoted, nestsComments }: Lexicon): string {
  const comment = nestsComments ? nestedCommentAt(script, at) : undefined;
  return comment ?? matchAt(quoted, script, at) ?? matchAt(WORD, script, at) ?? script[at];
}

/** How a script holds a statement that a text file or `splitScript` would not give back as it is. */
const ESCAPED = /^unescape\s+'([^]*)'$/i;

/** A form of any statement that `splitScript` gives back exactly. It has no carriage return and no `--`. */
export function escapedStatement(statement: string): string {
  const escape = (character: string): string =>
    `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
  return `UNESCAPE '${statement.replace(/[%\\\r]|-(?=-)/g, escape).replaceAll("'", "''")}'`;
}

function unescaped(statement: string): string {
  const text = ESCAPED.exec(statement)?.[1].replaceAll("''", "'");
  return (
    text?.replace(/%([\dA-F]{2})/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))) ?? statement
  );
}

/** Cuts a script at its semicolons. Comments between statements are dropped, and those within one kept. */
export function statementsIn(script: string, lexicon: Lexicon): ScriptStatement[] {
  const statements: ScriptStatement[] = [];
  let start = 0;
  let nesting: Nesting | undefined;
  for (let at = 0; at < script.length;) {
    const token = matchAt(SPACE, script, at) ?? tokenAt(script, at, lexicon);
    const isBlank = BLANK.test(token) && token !== '#';
    if (token === ';' && !nesting?.isOpen) {
      if (nesting) statements.push({ text: script.slice(start, at), start });
      nesting = undefined;
    } else if (!isBlank || lexicon.codeInComment?.test(token)) {
      if (!nesting) [start, nesting] = [at, new Nesting(script, at, lexicon.hasBody)];
      nesting.take(token, at + token.length);
    }
    at += token.length;
  }
  if (nesting) statements.push({ text: script.slice(start), start });
  return statements.map((each) => ({ ...each, text: unescaped(each.text.trim()) }));
}

export function splitScript(script: string, lexicon: Lexicon): string[] {
  return statementsIn(script, lexicon).map(({ text }) => text);
}

function outlineOf(statement: string, lexicon: Lexicon, codeInComments: 'run' | 'skipped'): string {
  let outline = '';
  for (let at = 0; at < statement.length;) {
    const token = tokenAt(statement, at, lexicon);
    at += token.length;
    if (outline === '' && EVIDENT.test(token)) return token.toLowerCase();
    const code = codeInComments === 'run' ? lexicon.codeInComment?.exec(token)?.[1] : undefined;
    if (code !== undefined) outline += ` ${outlineOf(code, lexicon, 'run')} `;
    else if (BLANK.test(token)) outline &&= `${outline} `;
    else outline += /^['"]/.test(token) ? "''" : token.replaceAll('`', '');
  }
  return outline.replace(/\s+/g, ' ').trim().toLowerCase();
}

/**
 * A statement as patterns can tell it: in lower case, with single spaces, without comments and with empty strings.
 * Where a comment has code, whose running may depend on the server's version, both readings are given.
 */
export function outlinesOf(statement: string, lexicon: Lexicon): string[] {
  const mayHaveCode = lexicon.codeInComment !== undefined && statement.includes('/*');
  const readings = mayHaveCode ? (['run', 'skipped'] as const) : (['run'] as const);
  return readings
    .map((reading) => outlineOf(statement, lexicon, reading).replace(/^[; ]+/, ''))
    .filter((outline) => outline !== '');
}

const LEADING_COMMENTS = /^(?:[\s;]|--[^\n]*\n|\/\*[^]*?\*\/)*/;
const TRANSACTION_CONTROL =
  /^(?:begin(?! not atomic)|start transaction|commit|end|abort|rollback|savepoint|release|prepare transaction|xa (?!recover)\w+)\b/;

const SCHEMA_CHANGE =
  /^(?:create(?!\s+temp(?:orary)?\s+table\b)|alter|drop|rename|grant|revoke|reassign|import|attach|do)\b/i;

/** Whether a statement is of a kind that may change how a table behaves. */
export function changesSchema(text: string): boolean {
  return SCHEMA_CHANGE.test(text.replace(LEADING_COMMENTS, ''));
}

export function controlsTransaction(text: string, lexicon: Lexicon): boolean {
  return outlinesOf(text, lexicon).some((outline) => TRANSACTION_CONTROL.test(outline));
}

/** Each call may get another connection, so a transaction begun by raw SQL would cover nothing. */
export function refuseTransactionControl(text: string, lexicon: Lexicon): void {
  if (controlsTransaction(text, lexicon))
    throw new UnsupportedError(
      'execute() cannot begin or end transactions and savepoints. Use transaction(fn).',
    );
}
