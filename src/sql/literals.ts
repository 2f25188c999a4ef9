/** What is read past, so that nothing in it is taken for a literal. */
const KEPT = [
  /--[^\n]*|\/\*[^]*?\*\//,
  /"[^"]*"|`[^`]*`/,
  /limit \d+|select 1(?= from )/,
  // A placeholder, or a name that is not the prefix of a string.
  /\$\d+|(?![ebnx]')[\p{L}_][\p{L}\p{N}_$]*/u,
];

const LITERALS = [
  /e'(?:[^'\\]+|\\[^]|'')*'?/,
  /'\\'(?!')/,
  // Databases disagree on whether a backslash escapes a quote, so after one the string may end anywhere.
  /[bnx]?(?:'[^']*(?:(?<=(?<!\\)(?:\\\\)*\\)'[^]*|'|$))+/,
  /(?<tag>\$[a-z_]*\$)[^]*?(?:\k<tag>|$)/,
  /0x[\da-f]+|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?/,
];

const either = (patterns: readonly RegExp[]): string => patterns.map(({ source }) => source).join('|');
const TOKEN = new RegExp(`(${either(KEPT)})|${either(LITERALS)}`, 'giu');

/** A statement's text with `?` for each string and number in it, be it a dialect or a user that put them there. */
export function withoutLiterals(text: string): string {
  return text.replace(TOKEN, (_token, kept: string | undefined) => kept ?? '?');
}

/** It changes a table, type or index, and so has sizes, labels and defaults, but no rows and no login. */
const DEFINITION =
  /^(?:set statement \w+ = \w+ for )?(?:create|alter)\s+(?:unique\s+|unlogged\s+)?(?:table|type|domain|index|sequence)\s(?![^]*\b(?:select|values|connection|password|options?|option_list)\b)/i;

/** The text of a migration's statement, or of several, for an error. */
export function shownStep(text: string, model: { readonly showsValues: boolean }): string {
  return DEFINITION.test(text) && !text.includes(';') ? text : shownText(text, model);
}

/** A statement's text for a log or an error. */
export function shownText(text: string, { showsValues }: { readonly showsValues: boolean }): string {
  return showsValues ? text : withoutLiterals(text);
}
