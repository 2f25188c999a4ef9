import { value } from '../../sql/build.js';
import {
  type ColumnDefinition,
  type Constraint,
  constraintsOf,
  type IndexDefinition,
  type SchemaStatement,
  type TableDefinition,
} from '../../sql/definitions.js';
import type { Expression } from '../../sql/tree.js';
import { type QualifiedName, TEXT } from '../../sql/types.js';
import { definitionText, fillingClause, isNumbered, keyClause } from '../portable/definitions.js';
import { fillingFrom, type Repoint, repointing, triggersComplaint } from '../portable/repointing.js';
import type { PlainWriter } from '../portable/writer.js';
import { failing } from './failures.js';
import { NOW, sqliteType } from './types.js';

export type Alteration = SchemaStatement & { kind: 'alterTable' };

/** Spells what does not depend on the stored text of a table. */
export class SqliteStatements {
  readonly #writer: PlainWriter;

  constructor(writer: PlainWriter) {
    this.#writer = writer;
  }

  textOf(expression: Expression): string {
    return definitionText(this.#writer, expression, NOW);
  }

  name(name: string): string {
    return this.#writer.identifier(name);
  }

  names(names: readonly string[]): string {
    return this.#writer.names(names);
  }

  literal(text: string): string {
    return this.#writer.inlined(() => this.#writer.expression(value(text, TEXT)));
  }

  spell(node: SchemaStatement): string[] {
    const writer = this.#writer;
    switch (node.kind) {
      case 'verbatim':
        return [...node.texts];
      case 'createTable': {
        const { definition } = node;
        const indexes = constraintsOf(definition, 'index').map((each) => this.index(definition.table, each));
        return [this.#table(definition), ...indexes];
      }
      case 'dropTable':
        return [`drop table ${writer.table(node.definition.table)}`];
      case 'alterTable':
        return [this.#rename(node)];
      case 'repoint':
        return this.#repoint(node);
      case 'emptyAll':
        return [
          'pragma defer_foreign_keys = on',
          ...node.tables.toReversed().flatMap((table) => this.#empty(table)),
        ];
      case 'dropAll':
        return [
          'pragma defer_foreign_keys = on',
          ...node.tables.toReversed().map((table) => `drop table if exists ${writer.table(table)}`),
        ];
      default:
        return [];
    }
  }

  column(column: ColumnDefinition, type = sqliteType(column.type)): string {
    const textOf = (expression: Expression): string => this.textOf(expression);
    const filling = fillingClause({ ...column, identity: false }, textOf, (given) => `(${textOf(given)})`);
    const collation = column.collation === undefined ? '' : ` collate ${this.name(column.collation)}`;
    return `${this.name(column.name)} ${type}${collation}${filling}${column.nullable ? '' : ' not null'}`;
  }

  constraint(constraint: Exclude<Constraint, { kind: 'index' | 'policy' | 'exclusion' }>): string {
    return constraint.kind === 'check'
      ? `constraint ${this.name(constraint.name)} check (${this.textOf(constraint.condition)})`
      : keyClause(this.#writer, constraint);
  }

  /** The primary key of a column that numbers itself, which is written on the column. */
  numberedKey({ name, isNamed }: Constraint): string {
    return `${isNamed ? `constraint ${this.name(name)} ` : ''}primary key autoincrement`;
  }

  index(table: QualifiedName, { name, unique, terms, where }: IndexDefinition): string {
    return `create ${unique ? 'unique ' : ''}index ${this.name(name)} on ${this.#writer.table(table)} (${terms.map((term) => this.textOf(term)).join(', ')})${where ? ` where ${this.textOf(where)}` : ''}`;
  }

  /** Any other change to a table depends on its text, and is spelled by a rehearsal. */
  #rename({ change, before, after }: Alteration): string {
    const start = `alter table ${this.#writer.table(before.table)} rename`;
    if (change.kind === 'rename') return `${start} to ${this.#writer.table(after.table)}`;
    if (change.kind !== 'alterColumn' || change.aspect !== 'name')
      throw new Error('This change needs a rehearsal.');
    return `${start} column ${this.name(change.from.name)} to ${this.name(change.to.name)}`;
  }

  /** A rehearsal has the triggers that it knows of stand aside. Which event any other has, only its text tells. */
  #repoint(node: Repoint): string[] {
    const parts = repointing(this.#writer, node);
    return [
      `${failing(`${this.literal(triggersComplaint(node))} || name`)} from sqlite_schema` +
        ` where type = 'trigger' and tbl_name = ${this.literal(node.definition.table.name)} collate nocase`,
      // The table's own ON CONFLICT would skip or replace rows.
      `update or abort ${fillingFrom(parts)}`,
      `${failing(this.literal(parts.complaint))} where exists (${parts.strays})`,
    ];
  }

  #empty({ table, columns }: TableDefinition): string[] {
    const rows = `delete from ${this.#writer.table(table)}`;
    if (!columns.some(({ identity }) => identity)) return [rows];
    return [rows, `delete from sqlite_sequence where name = ${this.literal(table.name)}`];
  }

  #table(table: TableDefinition): string {
    const numbered = table.columns.find((column) => isNumbered(table, column));
    const clauses = [
      ...table.columns.map((column) =>
        column === numbered
          ? `${this.name(column.name)} integer ${this.numberedKey(constraintsOf(table, 'primaryKey')[0])}`
          : this.column(column),
      ),
      ...[...constraintsOf(table, 'primaryKey', 'unique', 'foreignKey'), ...constraintsOf(table, 'check')]
        .filter(({ kind }) => kind !== 'primaryKey' || !numbered)
        .map((each) => this.constraint(each)),
    ];
    return `create table ${this.#writer.table(table.table)} (\n  ${clauses.join(',\n  ')}\n)`;
  }
}
