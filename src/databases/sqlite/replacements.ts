import {
  type Constraint,
  isSameSet,
  listedColumns,
  type SchemaStatement,
  type TableChange,
  verbatim,
  withColumnNames,
} from '../../sql/definitions.js';
import type { Expression } from '../../sql/tree.js';
import { mayName, signatureOf, withName } from './definition-text.js';
import type { Alteration, SqliteStatements } from './statements.js';

/**
 * The diff takes away whatever other databases cannot keep during a change, and puts it back later. SQLite can keep
 * it, with its place and spelling. This gives the statements with each such pair as one change, where the second was.
 */
export function withReplacements(
  planned: readonly SchemaStatement[],
  statements: SqliteStatements,
): (SchemaStatement | undefined)[] {
  const merged: (SchemaStatement | undefined)[] = [...planned];
  const search = new Search(merged, statements);
  // Columns first, since a constraint can stay on one that does.
  for (const kind of ['dropColumn', 'alterColumn', 'dropConstraint']) {
    merged.forEach((node, at) => {
      if (node?.kind === 'alterTable' && node.change.kind === kind) search.merge(at, node);
    });
  }
  return merged;
}

class Search {
  readonly #all: (SchemaStatement | undefined)[];
  readonly #statements: SqliteStatements;

  constructor(all: (SchemaStatement | undefined)[], statements: SqliteStatements) {
    this.#all = all;
    this.#statements = statements;
  }

  merge(at: number, { change, after }: Alteration): void {
    let [table, going] = [after.table.name, change];
    for (let i = at + 1; i < this.#all.length; i++) {
      const node = this.#all[i];
      if (node?.kind === 'dropTable' && node.definition.table.name === table) this.#all[at] = undefined;
      if (node?.kind !== 'alterTable') continue;
      if (going.kind === 'dropConstraint')
        going = { ...going, constraint: this.#renamed(going.constraint, table, node) };
      if (node.before.table.name !== table) continue;
      table = node.after.table.name;
      if (this.#mustGoFirst(going, node.change)) return;
      const whole = this.#replacement(going, node.change);
      if (!whole) continue;
      [this.#all[at], this.#all[i]] = [undefined, { ...node, change: whole }];
      return;
    }
  }

  /** `renameConstraint` stands for any change to a constraint here. */
  #replacement(going: TableChange, coming: TableChange): TableChange | undefined {
    if (going.kind === 'dropConstraint' && coming.kind === 'addConstraint') {
      const [from, to] = [going.constraint, coming.constraint];
      return this.#succeeds(from, to) ? { kind: 'renameConstraint', from, to } : undefined;
    }
    if (going.kind === 'dropColumn' && coming.kind === 'addColumn') {
      const [from, to] = [going.column, coming.column];
      const isRemade = from.computed && to.computed && from.name === to.name;
      return isRemade ? { kind: 'alterColumn', aspect: 'computed', from, to } : undefined;
    }
    if (going.kind !== 'alterColumn' || coming.kind !== 'alterColumn') return undefined;
    const isReset =
      going.aspect === 'default' && coming.aspect === 'default' && going.to.name === coming.to.name;
    return isReset ? coming : undefined;
  }

  #succeeds(from: Constraint, to: Constraint): boolean {
    if (from.kind === 'foreignKey') return to.kind === 'foreignKey' && isSameSet(from.columns, to.columns);
    if (from.kind === 'check' && to.kind === 'check' && from.name === to.name) return true;
    if (from.kind === 'index' && (to.kind !== 'index' || from.unique !== to.unique)) return false;
    const [a, b] = [from, to].map((each) => this.#textsOf(each).map(signatureOf).join('\0'));
    return from.kind === to.kind && a !== '' && a === b;
  }

  #mustGoFirst(going: TableChange, coming: TableChange): boolean {
    if (going.kind !== 'dropConstraint') return false;
    const { constraint } = going;
    if (coming.kind === 'addConstraint')
      return coming.constraint.name === constraint.name && !this.#succeeds(constraint, coming.constraint);
    if (coming.kind !== 'dropColumn') return false;
    const { name } = coming.column;
    return (
      listedColumns(constraint).includes(name) ||
      this.#textsOf(constraint).some((text) => mayName(text, name))
    );
  }

  #textsOf(constraint: Constraint): string[] {
    const textOf = (each: Expression | undefined): string => (each ? this.#statements.textOf(each) : '');
    if (constraint.kind === 'index') return [...constraint.terms, constraint.where].map(textOf);
    return constraint.kind === 'check' ? [textOf(constraint.condition)] : [];
  }

  /** A constraint of `table`, as SQLite rewrites it for a rename. */
  #renamed(constraint: Constraint, table: string, { change, before, after }: Alteration): Constraint {
    const isColumn = change.kind === 'alterColumn' && change.aspect === 'name';
    if (!isColumn && change.kind !== 'rename') return constraint;
    const [from, to] = isColumn ? [change.from.name, change.to.name] : [before.table.name, after.table.name];
    const nameOf = (name: string): string => (isColumn && name === from ? to : name);
    const own =
      constraint.kind === 'foreignKey' && constraint.target.name === before.table.name
        ? { ...constraint, target: after.table, targetColumns: constraint.targetColumns.map(nameOf) }
        : constraint;
    if (!isColumn || before.table.name !== table) return own;
    const rewritten = (each: Expression): Expression =>
      each.kind === 'column'
        ? each
        : verbatim(withName(this.#statements.textOf(each), from, this.#statements.name(to)));
    const listed = withColumnNames(own, nameOf);
    if (listed.kind === 'check') return { ...listed, condition: rewritten(listed.condition) };
    if (listed.kind !== 'index') return listed;
    return { ...listed, terms: listed.terms.map(rewritten), where: listed.where && rewritten(listed.where) };
  }
}
