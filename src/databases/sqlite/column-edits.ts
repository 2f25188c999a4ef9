import { type ColumnDefinition, verbatim } from '../../sql/definitions.js';
import type { Expression } from '../../sql/tree.js';
import {
  extended,
  isParenthesis,
  isSameWord,
  replaced,
  signatureOf,
  unquoted,
  without,
} from './definition-text.js';
import type { SqliteStatements } from './statements.js';
import { withItem, withoutItem } from './table-edits.js';
import {
  type ClauseKind,
  clausesOf,
  hasOption,
  type Item,
  itemOf,
  meantType,
  readTableText,
  type TableText,
} from './table-text.js';
import { constantOf, sqliteType, strictType } from './types.js';

const LITERAL = /^(?:-?\d+(?:\.\d+)?|'(?:[^']|'')*')$/;

export function typeIn(table: TableText, { type }: ColumnDefinition): string {
  return hasOption(table, 'strict') ? strictType(type) : sqliteType(type);
}

export function withType(text: string, column: string, name: string): string {
  const table = readTableText(text);
  const item = itemOf(table, column)!;
  const { type } = item;
  return type.start === type.end
    ? extended(text, type, name)
    : replaced(text, meantType(table, item) ?? type, name);
}

function withoutClauses(text: string, item: Item, kind: ClauseKind): string {
  return clausesOf(item, kind).reduceRight(without, text);
}

export function withNullable(text: string, column: string, nullable: boolean): string {
  const item = itemOf(readTableText(text), column)!;
  if (nullable) return withoutClauses(text, item, 'required');
  if (clausesOf(item, 'required').length > 0) return text;
  const said = clausesOf(item, 'nullable').at(0);
  return said ? replaced(text, said.pieces[0], 'not null') : extended(text, item, 'not null');
}

/** Edits what the stored text of a table says about a column. */
export class ColumnEdits {
  readonly #statements: SqliteStatements;

  constructor(statements: SqliteStatements) {
    this.#statements = statements;
  }

  add(table: TableText, column: ColumnDefinition): string {
    const last = table.items.findLast((item) => item.column !== undefined)!;
    return withItem(table, last, this.#statements.column(column, typeIn(table, column)));
  }

  /** A check that is still written on it is about other columns, and so moves to the table. */
  drop(table: TableText, name: string): string {
    const item = itemOf(table, name)!;
    return clausesOf(item, 'check').reduce(
      (text, { start, end }) => {
        const rest = readTableText(text);
        return withItem(rest, rest.items.at(-1)!, table.text.slice(start, end));
      },
      withoutItem(table, item),
    );
  }

  /** Touches only the clauses in which the two definitions differ. */
  alter(table: TableText, from: ColumnDefinition, to: ColumnDefinition): string {
    let { text } = table;
    const item = (): Item => itemOf(readTableText(text), to.name)!;
    if (sqliteType(from.type) !== sqliteType(to.type)) text = withType(text, to.name, typeIn(table, to));
    if (to.collation !== undefined) text = this.#withCollation(text, item(), to.collation);
    if (from.default !== to.default) text = this.#withDefault(text, item(), to);
    if (from.computed !== to.computed) text = this.#withExpression(text, item(), to.computed);
    return from.nullable === to.nullable ? text : withNullable(text, to.name, to.nullable);
  }

  #withCollation(text: string, item: Item, collation: string): string {
    const said = clausesOf(item, 'collation').at(-1)?.pieces[1];
    if (isSameWord(unquoted(said?.text ?? 'binary'), collation)) return text;
    const name = this.#statements.name(collation);
    return said ? replaced(text, said, name) : extended(text, item, `collate ${name}`);
  }

  #withDefault(text: string, item: Item, { default: given, type }: ColumnDefinition): string {
    if (!given) return withoutClauses(text, item, 'default');
    const expression = this.#statements.textOf(given);
    const value = LITERAL.test(expression) ? expression : `(${expression})`;
    const said = clausesOf(item, 'default').at(-1);
    if (!said) return extended(text, item, `default ${value}`);
    const span = { start: said.pieces[1].start, end: said.end };
    const [stored, constant] = [text.slice(span.start, span.end), constantOf(expression, type)];
    const isSame =
      constant === undefined ? this.#says(stored, expression) : constant === constantOf(stored, type);
    return isSame ? text : replaced(text, span, value);
  }

  #withExpression(text: string, item: Item, computed: Expression | undefined): string {
    if (!computed) return withoutClauses(text, item, 'computed');
    const said = clausesOf(item, 'computed')[0].pieces.find(isParenthesis)!;
    const expression = this.#statements.textOf(computed);
    return this.#says(said.text, expression) ? text : replaced(text, said, `(${expression})`);
  }

  /** It is spelled as the wanted one is, which translates `current_timestamp`. */
  #says(stored: string, expression: string): boolean {
    return (
      signatureOf(this.#statements.textOf(verbatim(stored.replace(/^\((\w+)\)$/, '$1')))) ===
      signatureOf(expression)
    );
  }
}
