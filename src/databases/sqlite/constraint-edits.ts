import {
  type CheckDefinition,
  constraintsOf,
  type ForeignKeyDefinition,
  type KeyDefinition,
  type TableDefinition,
} from '../../sql/definitions.js';
import { isNumbered } from '../portable/definitions.js';
import { withNullable, withType } from './column-edits.js';
import {
  extended,
  isParenthesis,
  isSameWord,
  itemsOf,
  replaced,
  signatureOf,
  unquoted,
  without,
} from './definition-text.js';
import type { SqliteStatements } from './statements.js';
import { withItem, withoutClause } from './table-edits.js';
import {
  autoincrementOf,
  type Clause,
  clausesOf,
  deferralOf,
  hasOption,
  isOn,
  itemOf,
  readTableText,
  rowidColumn,
  type TableText,
} from './table-text.js';

/** One that is part of its table's text. */
export type Written = KeyDefinition | ForeignKeyDefinition | CheckDefinition;

/** The extras of a primary key by which the rows are stored. */
export const WITHOUT_ROWID = { isWithoutRowid: true };

function withRule(text: string, clause: Clause, event: 'delete' | 'update', rule: string): string {
  const { pieces } = clause;
  const at = pieces.findLastIndex(({ word }, i) => word === event && pieces[i - 1].word === 'on');
  if (at < 0) {
    const end = deferralOf(clause)?.start ?? Infinity;
    return extended(
      text,
      pieces.findLast(({ start }) => start < end)!,
      `on ${event} ${rule}`,
    );
  }
  const last = pieces[/^(?:set|no)$/.test(pieces[at + 1].word) ? at + 2 : at + 1];
  return replaced(text, { start: pieces[at + 1].start, end: last.end }, rule);
}

function withDeferral(text: string, clause: Clause, isDeferred: boolean): string {
  const [said, words] = [deferralOf(clause), 'deferrable initially deferred'];
  if (!said) return extended(text, clause, words);
  return isDeferred ? replaced(text, said, words) : without(text, said);
}

/** A key of one column numbers itself if, and only if, its type is spelled `integer`. */
export function withNumbering(text: string, after: TableDefinition): string {
  const table = readTableText(text);
  const key = clausesOf(table, 'primaryKey').at(0);
  const numbered = after.columns.find((column) => isNumbered(after, column))?.name;
  const alias = rowidColumn(table);
  if (!key || hasOption(table, 'without') || (numbered === undefined) === (alias === undefined)) return text;
  if (alias !== undefined) {
    const word = autoincrementOf(table);
    return withNullable(withType(word ? without(text, word) : text, alias, 'int'), alias, false);
  }
  const list = key.pieces.find(isParenthesis);
  const counted = extended(text, { end: list ? list.end - 1 : key.end }, 'autoincrement');
  const descending = key.pieces.find(({ word }) => word === 'desc');
  return withType(descending ? without(counted, descending) : counted, numbered!, 'integer');
}

/** Edits the keys and checks in the stored text of a table. */
export class ConstraintEdits {
  readonly #statements: SqliteStatements;

  constructor(statements: SqliteStatements) {
    this.#statements = statements;
  }

  add(table: TableText, constraint: Written, after: TableDefinition): string {
    const text = withItem(table, table.items.at(-1)!, this.#statements.constraint(constraint));
    if (constraint.kind !== 'primaryKey') return text;
    const numbered = after.columns.find((column) => isNumbered(after, column));
    if (numbered) {
      const key = this.#statements.numberedKey(constraintsOf(after, 'primaryKey')[0]);
      return withType(extended(table.text, itemOf(table, numbered.name)!, key), numbered.name, 'integer');
    }
    if (constraint.extras !== WITHOUT_ROWID) return withNumbering(text, after);
    return `${text}${table.options.length > 0 ? ',' : ''} without rowid`;
  }

  drop(table: TableText, constraint: Written): string {
    const text = withoutClause(table, this.#find(table, constraint));
    if (constraint.kind === 'unique') {
      // SQLite makes one key of all that say the same.
      const rest = readTableText(text);
      const isRepeated = clausesOf(rest, 'unique').some((each) => isOn(each, constraint.columns));
      return isRepeated ? this.drop(rest, constraint) : text;
    }
    if (constraint.kind !== 'primaryKey') return text;
    const { list } = readTableText(text);
    const withRowid = text.slice(0, list.end) + (hasOption(table, 'strict') ? ' strict' : '');
    // The key was all that made them required.
    return constraint.columns.reduce(
      (each, column) => withNullable(each, column, false),
      hasOption(table, 'without') ? withRowid : text,
    );
  }

  /** Turns one into the other where it stands, touching only what differs. */
  replace(table: TableText, from: Written, to: Written): string {
    const at = table.clauses.indexOf(this.#find(table, from));
    let { text } = table;
    const clause = (): Clause => readTableText(text).clauses[at];
    if (from.kind === 'foreignKey' && to.kind === 'foreignKey') {
      text = this.#withTarget(text, clause(), from, to);
      if (from.onDelete !== to.onDelete) text = withRule(text, clause(), 'delete', to.onDelete);
      if (to.onUpdate && from.onUpdate !== to.onUpdate)
        text = withRule(text, clause(), 'update', to.onUpdate);
      if (from.deferrable !== to.deferrable) text = withDeferral(text, clause(), to.deferrable);
    }
    if (to.kind === 'check' && !this.#says(clause(), to))
      text = replaced(text, clause().pieces[1], `(${this.#statements.textOf(to.condition)})`);
    if (from.name === to.name) return text;
    const [{ name, start }, wanted] = [clause(), this.#statements.name(to.name)];
    if (name) return replaced(text, name, wanted);
    return to.isNamed ? replaced(text, { start, end: start }, `constraint ${wanted} `) : text;
  }

  #withTarget(
    text: string,
    { pieces }: Clause,
    from: ForeignKeyDefinition,
    to: ForeignKeyDefinition,
  ): string {
    const columns = from.columns.map((name) => to.targetColumns[to.columns.indexOf(name)]);
    if (isSameWord(from.target.name, to.target.name) && isOn({ columns }, from.targetColumns)) return text;
    const [target, list] = pieces.slice(pieces.findIndex(({ word }) => word === 'references') + 1);
    const span = { start: target.start, end: (list && isParenthesis(list) ? list : target).end };
    return replaced(
      text,
      span,
      `${this.#statements.name(to.target.name)} (${this.#statements.names(columns)})`,
    );
  }

  #says(clause: Clause, constraint: Written): boolean {
    if (constraint.kind === 'check')
      return (
        signatureOf(clause.pieces[1].text) === signatureOf(this.#statements.textOf(constraint.condition))
      );
    if (!isOn(clause, constraint.columns)) return false;
    if (constraint.kind !== 'foreignKey') return true;
    const [target, list] = clause.pieces.slice(
      clause.pieces.findIndex(({ word }) => word === 'references') + 1,
    );
    return (
      isSameWord(unquoted(target.text), constraint.target.name) &&
      (!list ||
        !isParenthesis(list) ||
        isOn({ columns: itemsOf(list.text).map(unquoted) }, constraint.targetColumns))
    );
  }

  /** Most have no name, so they are known by what they say. */
  #find(table: TableText, constraint: Written): Clause {
    const all = clausesOf(table, constraint.kind);
    const same = all.filter((each) => this.#says(each, constraint));
    const hasName = ({ name }: Clause): boolean =>
      name !== undefined && unquoted(name.text) === constraint.name;
    const found = same.find(hasName) ?? same.find(({ name }) => !name) ?? same.at(0) ?? all.find(hasName);
    if (!found) throw new Error(`its definition has no constraint ${constraint.name}`);
    return found;
  }
}
