import {
  isParenthesis,
  isSameWord,
  locatedItems,
  locatedPieces,
  type Piece,
  type Span,
  unquoted,
} from './definition-text.js';

/** By the word that each starts with. */
const KINDS = {
  primary: 'primaryKey',
  unique: 'unique',
  check: 'check',
  foreign: 'foreignKey',
  references: 'foreignKey',
  not: 'required',
  null: 'nullable',
  default: 'default',
  collate: 'collation',
  generated: 'computed',
  as: 'computed',
} as const;
export type ClauseKind = (typeof KINDS)[keyof typeof KINDS];

/** A constraint of a column or of the table. It starts at the word `constraint`, if it has one. */
export interface Clause extends Span {
  readonly kind: ClauseKind;
  readonly name: Piece | undefined;
  /** Those behind the name. */
  readonly pieces: readonly Piece[];
  /** The columns of a key, or the one that it is written on. */
  readonly columns: readonly string[];
}

/** What stands between two commas: a column, or constraints of the table. */
export interface Item extends Span {
  readonly column: string | undefined;
  /** Where it is left out, the empty place behind the name. */
  readonly type: Span;
  readonly clauses: readonly Clause[];
}

/** A `create table` statement, with the place of each of its parts. */
export interface TableText {
  readonly text: string;
  readonly list: Span;
  readonly items: readonly Item[];
  readonly clauses: readonly Clause[];
  /** Those behind the list: `strict`, `without rowid`. */
  readonly options: readonly Piece[];
}

/** Whether a piece starts a clause, given those of the one so far. */
function startsClause(own: readonly Piece[], { word }: Piece, next: Piece | undefined): boolean {
  const [first, last] = [own.at(0)?.word, own.at(-1)?.word];
  if (last === 'constraint' || (first === 'default' && own.length === 1)) return false;
  if (word === 'constraint') return true;
  if (word === 'not') return next?.word === 'null';
  if (word === 'null' || word === 'default') return last !== 'not' && last !== 'set';
  if (word === 'generated') return next?.word === 'always';
  if (word === 'as') return last !== 'always';
  if (word === 'references') return first !== 'foreign';
  return Object.hasOwn(KINDS, word);
}

function readItem(text: string, pieces: readonly Piece[]): Item {
  const isColumn = !/^(?:constraint|primary|unique|check|foreign)$/.test(pieces[0].word);
  const column = isColumn ? unquoted(pieces[0].text) : undefined;
  const groups: Piece[][] = [[]];
  pieces.forEach((piece, i) => {
    if (i === 0 && isColumn) return;
    if (startsClause(groups.at(-1)!, piece, pieces[i + 1])) groups.push([]);
    groups.at(-1)!.push(piece);
  });
  const clauses = groups.flatMap((own, i): Clause[] => {
    if (i === 0 || own[0].word === 'constraint') return [];
    const naming = groups[i - 1][0]?.word === 'constraint' ? groups[i - 1] : [];
    const kind = KINDS[own[0].word as keyof typeof KINDS];
    const listed = isColumn || kind === 'check' ? [] : locatedItems(text, own.find(isParenthesis)!);
    const columns = column === undefined ? listed.map(([name]) => unquoted(name.text)) : [column];
    const [start, end] = [(naming[0] ?? own[0]).start, own.at(-1)!.end];
    return [{ kind, name: naming[1], pieces: own, columns, start, end }];
  });
  const type = { start: groups[0][0]?.start ?? pieces[0].end, end: (groups[0].at(-1) ?? pieces[0]).end };
  return { column, type, clauses, start: pieces[0].start, end: pieces.at(-1)!.end };
}

export function readTableText(text: string): TableText {
  const pieces = locatedPieces(text);
  const at = pieces.findIndex(isParenthesis);
  const items = locatedItems(text, pieces[at]).map((each) => readItem(text, each));
  const clauses = items.flatMap((item) => item.clauses);
  return { text, list: pieces[at], items, clauses, options: pieces.slice(at + 1) };
}

export function clausesOf({ clauses }: Pick<Item, 'clauses'>, kind: ClauseKind): Clause[] {
  return clauses.filter((clause) => clause.kind === kind);
}

export function itemOf({ items }: TableText, name: string): Item | undefined {
  return items.find(({ column }) => column !== undefined && isSameWord(column, name));
}

export function isOn({ columns }: Pick<Clause, 'columns'>, names: readonly string[]): boolean {
  return columns.length === names.length && columns.every((column, i) => isSameWord(column, names[i]));
}

export function hasOption({ options }: TableText, option: 'strict' | 'without'): boolean {
  return options.some(({ word }) => word === option);
}

/** The column that is another name for the rowid, and so numbers itself. */
export function rowidColumn(table: TableText): string | undefined {
  const key = clausesOf(table, 'primaryKey').at(0);
  if (key?.columns.length !== 1 || hasOption(table, 'without') || key.pieces[2]?.word === 'desc')
    return undefined;
  const { column, type } = itemOf(table, key.columns[0])!;
  return isSameWord(unquoted(table.text.slice(type.start, type.end)), 'integer') ? column : undefined;
}

/** The word `autoincrement`, which may be inside the list of the key. */
export function autoincrementOf(table: TableText): Piece | undefined {
  return clausesOf(table, 'primaryKey')
    .flatMap(({ pieces }) => pieces)
    .flatMap((piece) => (isParenthesis(piece) ? locatedPieces(table.text, piece) : piece))
    .find(({ word }) => word === 'autoincrement');
}

/** A STRICT table takes few names of types, so a comment before the type says which one is meant. */
export function meantType({ text }: TableText, { start, type }: Item): (Span & { name: string }) | undefined {
  const found = /\/\* sluice: ([^*]+) \*\/ $/.exec(text.slice(start, type.start));
  return found ? { name: found[1], start: start + found.index, end: type.end } : undefined;
}

/** The part of a foreign key that says when it is checked. */
export function deferralOf({ pieces }: Clause): (Span & { isDeferred: boolean }) | undefined {
  const at = pieces.findIndex(({ word }) => word === 'deferrable');
  if (at < 0) return undefined;
  const isNot = pieces[at - 1].word === 'not';
  const last = pieces.at(-1)!;
  return {
    start: pieces[isNot ? at - 1 : at].start,
    end: last.end,
    isDeferred: !isNot && last.word === 'deferred',
  };
}
