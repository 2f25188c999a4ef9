import { LEXICON } from '../statements.js';

const PART = '(?:(?:`[^`]*`)+|[\\p{L}\\d_$]+)';
/** Names come first, since a quoted one may have more parts. */
const TOKEN = new RegExp(
  `(?<name>${PART}(?:\\.${PART})*)|${LEXICON.quoted.source.replace('\\1', '\\2')}`,
  'gu',
);
const BEFORE_OBJECT =
  /(?:\b(?:from|join|into|update|table|call|trigger|exists|for|(?:insert|update|delete)\s+on)[\s(]+|val\()$/i;

function partsOf(name: string): string[] {
  return name.match(new RegExp(PART, 'gu'))!;
}

function unquoted(part: string): string {
  return part.startsWith('`') ? part.slice(1, -1).replaceAll('``', '`') : part;
}

/**
 * A definition without its database's name before that of an object. With it, a copy under another name would
 * read and write the original.
 */
export function withoutDatabase(text: string, database: string, objects: ReadonlySet<string>): string {
  if (!text.includes(database.replaceAll('`', '``'))) return text;
  // A table or an alias may have the database's name, and then stands before columns.
  const isAmbiguous = [...text.matchAll(TOKEN)].some(
    ({ groups }) => groups!.name && unquoted(partsOf(groups!.name).at(-1)!) === database,
  );
  return text.replace(TOKEN, (token: string, name: string | undefined, _quote: unknown, at: number) => {
    const parts = name ? partsOf(name) : [];
    if (parts.length < 2 || unquoted(parts[0]) !== database) return token;
    const isObject =
      parts.length > 2 ||
      !isAmbiguous ||
      text[at + token.length] === '(' ||
      (objects.has(unquoted(parts[1])) && BEFORE_OBJECT.test(text.slice(Math.max(at - 40, 0), at)));
    const isRow = /^(?:new|old)$/i.test(database) && parts.length === 2 && !objects.has(unquoted(parts[1]));
    return isObject && !isRow ? parts.slice(1).join('.') : token;
  });
}
