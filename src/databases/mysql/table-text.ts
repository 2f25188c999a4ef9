/** A string, a quoted name, a word, or any one character. */
const TOKEN = /'(?:[^'\\]|''|\\.)*'|`(?:[^`]|``)*`|\w+|./gs;
const NAME = /`((?:[^`]|``)*)`/;

/** What `show create table` says, where `information_schema` says less. */
export interface TableText {
  /** By column: the options of the engine, and the inline check. */
  readonly endings: ReadonlyMap<string, string>;
  /** By column: what computes it, or its default. */
  readonly fillings: ReadonlyMap<string, string>;
  /** By name: the conditions of the table's checks. */
  readonly checks: ReadonlyMap<string, string>;
  /** By name, in their order. */
  readonly indexes: ReadonlyMap<string, { readonly terms: string; readonly options: string }>;
  /** Periods, and the columns of system versioning. */
  readonly clauses: readonly string[];
  readonly options: string;
}

/** The tokens of a text, with whatever stands in parentheses as one. */
function piecesOf(text: string): string[] {
  const pieces: string[] = [];
  let depth = 0;
  for (const [token] of text.matchAll(TOKEN)) {
    if (depth === 0) pieces.push(token);
    else pieces[pieces.length - 1] += token;
    if (token === '(') depth++;
    if (token === ')') depth--;
  }
  return pieces;
}

function nameIn(piece: string): string {
  return NAME.exec(piece)![1].replaceAll('``', '`');
}

/** The first list in parentheses, and what follows it. */
function aroundList(pieces: readonly string[]): [list: string, rest: string] {
  const at = pieces.findIndex((piece) => piece.startsWith('('));
  return [
    pieces[at].slice(1, -1),
    pieces
      .slice(at + 1)
      .join('')
      .trim(),
  ];
}

function fillingIn(pieces: readonly string[]): string {
  if (pieces.includes('GENERATED')) return aroundList(pieces.slice(pieces.indexOf('GENERATED')))[0];
  if (!pieces.includes('DEFAULT')) return '';
  const rest = [...pieces.slice(pieces.indexOf('DEFAULT') + 2), ' '];
  return rest.slice(0, rest.indexOf(' ')).join('').trim();
}

export function parseTable(statement: string): TableText {
  const [body, options] = aroundList(piecesOf(statement));
  const lines: string[][] = [[]];
  for (const piece of piecesOf(body)) {
    if (piece === ',') lines.push([]);
    else if (piece.trim() !== '' || lines.at(-1)!.length > 0) lines.at(-1)!.push(piece);
  }
  const endings = new Map<string, string>();
  const indexes = new Map<string, { terms: string; options: string }>();
  const [fillings, checks] = [new Map<string, string>(), new Map<string, string>()];
  const clauses: string[] = [];
  for (const pieces of lines) {
    const [first] = pieces;
    if (first === 'PERIOD' || pieces.includes('ROW')) clauses.push(pieces.join('').trim());
    else if (first.startsWith('`')) {
      const at = pieces.findIndex((piece, i) => piece === 'CHECK' || pieces[i + 1] === '=');
      if (at > 0) endings.set(nameIn(first), pieces.slice(at).join('').trim());
      fillings.set(nameIn(first), fillingIn(pieces));
    } else if (first === 'CONSTRAINT') {
      if (pieces.includes('CHECK')) checks.set(nameIn(pieces[2]), aroundList(pieces)[0]);
    } else {
      const [terms, rest] = aroundList(pieces);
      const name = first === 'PRIMARY' ? first : nameIn(pieces.find((piece) => piece.startsWith('`'))!);
      indexes.set(name, { terms, options: rest });
    }
  }
  return {
    endings,
    fillings,
    checks,
    indexes,
    clauses,
    options: options.replace(/^(ENGINE=\w+) AUTO_INCREMENT=\d+/, '$1'),
  };
}

/** The same SQL with other names in place of the quoted ones. */
export function withNames(text: string, rename: (name: string) => string): string {
  return text.replace(TOKEN, (token) =>
    token.startsWith('`') ? `\`${rename(nameIn(token)).replaceAll('`', '``')}\`` : token,
  );
}
