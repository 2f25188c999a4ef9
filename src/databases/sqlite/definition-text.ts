// SQLite keeps the statement that made a table, and some of what it says is nowhere else.

const TOKEN = /--[^\n]*|\/\*[^]*?\*\/|'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`|\[[^\]]*\]|[\p{L}\d_$]+|[^]/gu;

/** What stands at the top level of some SQL, with each parenthesis as one piece. */
export function piecesOf(text: string): string[] {
  const pieces: string[] = [];
  let depth = 0;
  for (const [token] of text.matchAll(TOKEN)) {
    if (/^(?:--|\/\*)/.test(token)) continue;
    if (depth > 0) pieces[pieces.length - 1] += token;
    else if (token.trim() !== '') pieces.push(token);
    depth += Number(token === '(') - Number(token === ')');
  }
  return pieces;
}

export const inner = (piece: string): string => piece.slice(1, -1).trim();
export const unquoted = (piece: string): string =>
  /^["`['"]/.test(piece) ? piece.slice(1, -1).replaceAll('""', '"') : piece;

/** The items of the first parenthesis, as their text. */
export function itemsOf(statement: string): string[] {
  const list = inner(piecesOf(statement).find((piece) => piece.startsWith('(')) ?? '()');
  const items = [''];
  let depth = 0;
  for (const [token] of list.matchAll(TOKEN)) {
    depth += Number(token === '(') - Number(token === ')');
    if (token === ',' && depth === 0) items.push('');
    else items[items.length - 1] += token;
  }
  return items.map((item) => item.trim());
}
