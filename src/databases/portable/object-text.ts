import { invalidOptions, quote } from '../../errors.js';
import type { DeclaredObject } from '../../sql/objects.js';
import { type Lexicon, splitScript, tokenAt } from '../../sql/script.js';
import type { QualifiedName } from '../../sql/types.js';

export interface Token {
  readonly text: string;
  /** In lower case. A quoted name keeps its quotes, and so is never taken for a keyword. */
  readonly word: string;
  /** Set for a word or a quoted name: without quotes, in the case in which it was written. */
  readonly name: string | undefined;
  readonly start: number;
  readonly end: number;
}

const HEAD =
  /^create(?: or replace)?(?: algorithm = \w+)?(?: definer = .+?)?(?: sql security \w+)?(?: (?:constraint|recursive|materialized|aggregate|unique))?$/;
const KINDS = ['function', 'procedure', 'view', 'trigger', 'index'];

function nameIn(text: string): string | undefined {
  if (/^["`]/.test(text)) return text.slice(1, -1).replaceAll(text[0].repeat(2), text[0]);
  if (/^\[[^]+\]$/.test(text)) return text.slice(1, -1);
  return /^[\p{L}_][\p{L}\d_$]*$/u.test(text) ? text : undefined;
}

/** Without white space and comments. */
export function tokensOf(source: string, lexicon: Lexicon): Token[] {
  const tokens: Token[] = [];
  for (let start = 0, end = 0; start < source.length; start = end) {
    end += tokenAt(source, start, lexicon).length;
    // A doubled quote is part of its string or name.
    while (/["'`]/.test(source[start]) && source[end] === source[start])
      end += tokenAt(source, end, lexicon).length;
    const text = source.slice(start, end);
    const isBlank = /^(?:\s|--|\/\*)/.test(text) || (text[0] === '#' && text.length > 1);
    if (!isBlank) tokens.push({ text, word: text.toLowerCase(), name: nameIn(text), start, end });
  }
  return tokens;
}

/** What is left of tokens without the spacing, quotes and case that do not matter. Double quotes may hold a string. */
export function essenceOf(tokens: readonly Token[]): string {
  return tokens
    .map(({ name, text }) => (text.startsWith('"') ? name : name?.toLowerCase()) ?? text)
    .join(' ');
}

export function namesIn(tokens: readonly Token[]): Set<string> {
  return new Set(tokens.flatMap(({ name }) => name?.toLowerCase() ?? []));
}

/** A statement that creates a function, procedure, view, trigger or index, taken apart. */
export class CreateStatement {
  readonly text: string;
  readonly tokens: readonly Token[];
  readonly kind: DeclaredObject['kind'] | undefined;
  /** The positions of the tokens for the kind, for the start of the name, and after the name. */
  readonly kindAt: number;
  readonly nameAt: number;
  readonly restAt: number;

  constructor(text: string, lexicon: Lexicon) {
    this.text = text;
    this.tokens = tokensOf(text, lexicon);
    this.kindAt = this.tokens.findIndex(({ word }) => KINDS.includes(word));
    const head = this.words(0, Math.max(this.kindAt, 0));
    const isGuarded = this.words(this.kindAt + 1, this.kindAt + 4) === 'if not exists';
    this.nameAt = this.kindAt + (isGuarded ? 4 : 1);
    this.restAt = this.afterName(this.nameAt);
    const kind = head.endsWith(' materialized') ? 'materialized view' : this.tokens[this.kindAt]?.word;
    const isSound = HEAD.test(head) && this.restAt < this.tokens.length;
    this.kind = isSound ? (kind as DeclaredObject['kind']) : undefined;
  }

  words(from: number, to?: number): string {
    return this.tokens
      .slice(from, to)
      .map(({ word }) => word)
      .join(' ');
  }

  /** The text of some tokens, as it was written. */
  slice(from: number, to = this.tokens.length): string {
    return from < to ? this.text.slice(this.tokens[from].start, this.tokens[to - 1].end) : '';
  }

  /** The first of these words outside the parentheses that open after `from`, or else the end. */
  find(words: readonly string[], from = this.restAt): number {
    let depth = 0;
    for (let at = from; at < this.tokens.length; at++) {
      const { word } = this.tokens[at];
      if (depth === 0 && words.includes(word)) return at;
      if (word === '(' || word === '[') depth++;
      if (word === ')' || word === ']') depth--;
    }
    return this.tokens.length;
  }

  afterName(at: number): number {
    return this.tokens[at + 1]?.word === '.' ? this.afterName(at + 2) : at + 1;
  }

  /** Where a trigger or an index names its table. */
  get tableAt(): number {
    return this.find(['on']) + 1;
  }

  /** Where the list that follows the name ends, or the name if there is none. */
  get afterList(): number {
    return this.tokens[this.restAt].word === '(' ? this.find([')'], this.restAt + 1) + 1 : this.restAt;
  }

  /** The start and the end of each item in that list. */
  get items(): [from: number, to: number][] {
    const items: [number, number][] = [];
    for (let from = this.restAt + 1; from < this.afterList - 1; from = items.at(-1)![1] + 1)
      items.push([from, this.find([',', ')'], from)]);
    return items;
  }

  /** The statement with `or replace`. */
  get replacing(): string {
    const from = this.words(1, 3) === 'or replace' ? 3 : 1;
    return `create or replace ${this.slice(from, this.kindAt + 1)} ${this.slice(this.nameAt)}`;
  }

  qualifiedName(at: number, fold: (token: Token) => string): QualifiedName {
    const end = this.afterName(at);
    return {
      schema: end - at > 1 ? fold(this.tokens[end - 3]) : undefined,
      name: fold(this.tokens[end - 1]),
    };
  }
}

/** Reads what a statement declares. `fold` gives a name as the database stores it. */
export function declaredBy(
  source: string,
  lexicon: Lexicon,
  fold: (token: Token) => string = ({ name, text }) => name ?? text,
): DeclaredObject {
  // A migration file is read with the same line ends.
  const texts = splitScript(source.replaceAll('\r\n', '\n'), lexicon);
  const statement = new CreateStatement(texts[0] ?? '', lexicon);
  const { kind, tokens, nameAt, restAt, tableAt } = statement;
  const hasTable = kind === 'trigger' || kind === 'index';
  if (texts.length !== 1 || !kind || (hasTable && tableAt >= tokens.length))
    throw invalidOptions(
      `Each of schemaObjects must be one statement that creates a function, procedure, trigger, view or materialized view, and none that is temporary. The one that starts with ${quote(statement.words(0, 4))} is not. Split it, or put it into a migration.`,
    );
  const name = statement.qualifiedName(nameAt, fold);
  return {
    kind,
    name,
    table: hasTable ? statement.qualifiedName(tableAt, fold) : undefined,
    text: statement.slice(0),
    identity: JSON.stringify([kind.replace('materialized ', ''), name.schema, name.name]),
    mentions: namesIn(tokens.slice(restAt)),
    selectsAll: tokens.some(
      ({ word }, at) => word === '*' && ['select', 'distinct', 'all', '.', ','].includes(tokens[at - 1].word),
    ),
  };
}
