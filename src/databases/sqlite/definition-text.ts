// SQLite keeps the statement that made a table, and some of what it says is nowhere else.

const TOKEN =
  /--[^\n]*|\/\*[^]*?(?:\*\/|$)|'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^\]]*\]|[\w$\u0080-\uffff]+|[^]/g;
const COMMENT = /^(?:--|\/\*)/;

export interface Span {
  readonly start: number;
  readonly end: number;
}

/** A token, or a whole parenthesis. Its text has no comments. */
export interface Piece extends Span {
  readonly text: string;
  /** The text in lower case. */
  readonly word: string;
}

/** What stands at the top level of some SQL, or inside one of its parentheses. */
export function locatedPieces(text: string, within?: Span): Piece[] {
  const offset = within ? within.start + 1 : 0;
  const pieces: { text: string; start: number; end: number }[] = [];
  let depth = 0;
  for (const { 0: token, index } of text.slice(offset, within && within.end - 1).matchAll(TOKEN)) {
    if (COMMENT.test(token)) continue;
    const [start, end] = [offset + index, offset + index + token.length];
    if (depth > 0) Object.assign(pieces.at(-1)!, { text: pieces.at(-1)!.text + token, end });
    else if (token.trim() !== '') pieces.push({ text: token, start, end });
    depth += Number(token === '(') - Number(token === ')');
  }
  return pieces.map((piece) => ({ ...piece, word: piece.text.toLowerCase() }));
}

export const piecesOf = (text: string): string[] => locatedPieces(text).map((piece) => piece.text);
export const isParenthesis = ({ text }: Piece): boolean => text.startsWith('(');
export const inner = (piece: string): string => piece.slice(1, -1).trim();

export function unquoted(piece: string): string {
  if (piece.startsWith('[')) return piece.slice(1, -1);
  return /^["`']/.test(piece) ? piece.slice(1, -1).replaceAll(piece[0].repeat(2), piece[0]) : piece;
}

/** SQLite tells names apart by the case of all letters but ASCII's. */
export const folded = (name: string): string => name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
export const isSameWord = (a: string, b: string): boolean => folded(a) === folded(b);

/** The pieces of each item of a parenthesis. */
export function locatedItems(text: string, list: Span): Piece[][] {
  const items: Piece[][] = [[]];
  for (const piece of locatedPieces(text, list)) {
    if (piece.text === ',') items.push([]);
    else items.at(-1)!.push(piece);
  }
  return items.filter((pieces) => pieces.length > 0);
}

/** The items of the first parenthesis, as their text. */
export function itemsOf(statement: string): string[] {
  const text = piecesOf(statement).find((piece) => piece.startsWith('(')) ?? '()';
  return locatedItems(text, { start: 0, end: text.length }).map((pieces) =>
    text.slice(pieces[0].start, pieces.at(-1)!.end),
  );
}

/** The same SQL, with `replacement` for each token that may be the name of that column or table. */
export function withName(text: string, name: string, replacement: string): string {
  return text.replace(TOKEN, (token: string, at: number) => {
    const isCall = text[at + token.length] === '(';
    return !token.startsWith("'") && !isCall && isSameWord(unquoted(token), name) ? replacement : token;
  });
}

export const mayName = (text: string, name: string): boolean => withName(text, name, '') !== text;

/** An expression as its tokens, without the quotes, case and outer parenthesis that do not matter. */
export function signatureOf(expression: string): string {
  const pieces = locatedPieces(expression);
  if (pieces.length === 1 && isParenthesis(pieces[0])) return signatureOf(inner(pieces[0].text));
  return [...expression.matchAll(TOKEN)]
    .flatMap(([token]) => (COMMENT.test(token) || token.trim() === '' ? [] : token))
    .map((token) => (token.startsWith("'") ? token : folded(unquoted(token))))
    .join(' ');
}

export function endsInLineComment(text: string): boolean {
  return [...text.trimEnd().matchAll(TOKEN)].at(-1)?.[0].startsWith('--') === true;
}

export function replaced(text: string, { start, end }: Span, replacement: string): string {
  return text.slice(0, start) + replacement + text.slice(end);
}

/** Puts a clause behind what ends at `end`. */
export function extended(text: string, { end }: Pick<Span, 'end'>, clause: string): string {
  return replaced(text, { start: end, end }, ` ${clause}`);
}

/** Takes a part out, with the space before it unless that ends a comment or parts two words. */
export function without(text: string, { start, end }: Span): string {
  const [head, tail] = [text.slice(0, start), text.slice(end)];
  const needsSpace = endsInLineComment(head) ? !/^\r?\n/.test(tail) : /^[^\s,)]/.test(tail);
  return (needsSpace ? head : head.trimEnd()) + tail;
}
