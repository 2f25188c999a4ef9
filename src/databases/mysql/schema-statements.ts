import {
  type ColumnDefinition,
  type Constraint,
  constraintsOf,
  listedColumns,
  type SchemaStatement,
  type TableDefinition,
  verbatim,
} from '../../sql/definitions.js';
import type { SqlType } from '../../sql/types.js';
import type { PlainWriter } from '../portable/writer.js';
import { Clauses, namesIn } from './clauses.js';
import { columnExtras, tableExtras } from './extras.js';
import { endangeredBy, followersOf, indexNamed, isNumbered, NUMBERING_INDEX, standInsOf } from './keys.js';
import { repoint } from './repointing.js';
import { membersOf, mysqlType, stringLiteral } from './types.js';

type Alteration = SchemaStatement & { kind: 'alterTable' };

function isEnum(type: SqlType): boolean {
  return /^enum\b/i.test(mysqlType(type));
}

export class MysqlStatements {
  readonly #writer: PlainWriter;
  readonly #clauses: Clauses;
  readonly #collation: string;

  constructor(writer: PlainWriter, collation: string) {
    this.#writer = writer;
    this.#clauses = new Clauses(writer, collation);
    this.#collation = collation;
  }

  spell(node: SchemaStatement): string[] {
    const writer = this.#writer;
    switch (node.kind) {
      case 'createTable':
        return [this.#create(node.definition)];
      case 'dropTable':
        return [`drop table ${writer.table(node.definition.table)}`];
      case 'alterTable':
        return node.change.kind === 'rename'
          ? this.#renameTable(node)
          : this.#altering(node.before, this.#alter(node));
      case 'verbatim':
        return [...node.texts];
      case 'repoint':
        return repoint(writer, node);
      case 'emptyAll':
        return node.tables.map(
          ({ table }) => `set statement foreign_key_checks = 0 for truncate ${writer.table(table)}`,
        );
      case 'dropAll': {
        const tables = node.tables.map((table) => writer.table(table)).join(', ');
        return tables ? [`set statement foreign_key_checks = 0 for drop table if exists ${tables}`] : [];
      }
      default:
        return [];
    }
  }

  obstaclesTo(node: SchemaStatement): string[] {
    this.spell(node);
    return Array.from(
      this.#clauses.garbled,
      (column) =>
        `The column ${column} has to be restated, and the catalogue shows a question mark in its default or values, as it does for emoji and bytes. To read them exactly, the role needs the privileges SELECT and CREATE TEMPORARY TABLES.`,
    );
  }

  #quoted({ name }: { name: string }): string {
    return this.#writer.identifier(name);
  }

  #altering(table: TableDefinition, actions: readonly string[]): string[] {
    const setting = tableExtras(table)?.isVersioned
      ? 'set statement system_versioning_alter_history = keep for '
      : '';
    return actions.map((action) => `${setting}alter table ${this.#writer.table(table.table)} ${action}`);
  }

  /** The server would rename the foreign keys that it named after the table, and later steps would miss them. */
  #renameTable(node: Alteration): string[] {
    const { before, after } = node;
    const keys = constraintsOf(after, 'foreignKey').filter(({ name }) =>
      name.startsWith(`${before.table.name}_ibfk_`),
    );
    return [
      ...this.#altering(before, [...keys.map((key) => this.#dropping(key)), ...this.#alter(node)]),
      ...this.#altering(
        after,
        keys.map((key) => this.#add(key, after, after)),
      ),
    ];
  }

  #create(table: TableDefinition): string {
    const extras = tableExtras(table);
    const clauses = [
      ...table.columns.map((column) => this.#clauses.column(table, column)),
      ...(extras?.clauses ?? []),
      ...table.constraints.map((each) => this.#clauses.constraint(table, each)),
      ...Array.from(standInsOf(table), ([name, columns]) => `index ${this.#standIn(name, columns)}`),
    ];
    const comment = table.comment ? ` ${this.#clauses.comment(table.comment)}` : '';
    const options = extras?.options ?? `engine = InnoDB collate ${this.#collation}${comment}`;
    return `create table ${this.#writer.table(table.table)} (\n  ${clauses.join(',\n  ')}\n) ${options}`;
  }

  #standIn(name: string, columns: readonly string[]): string {
    return `${this.#quoted({ name })} (${this.#writer.names(columns)})`;
  }

  /** Adds the indexes that the server comes to need, and drops those that it needs no more. */
  #standIns(before: TableDefinition, after: TableDefinition): string[] {
    const [had, has] = [standInsOf(before), standInsOf(after)];
    return [
      ...[...had.keys()]
        .filter((name) => !has.has(name) && !indexNamed(before, name))
        .map((name) => `drop index if exists ${this.#quoted({ name })}`),
      ...[...has]
        .filter(([name]) => !had.has(name))
        .map(
          ([name, columns]) =>
            `add index ${indexNamed(before, name) ? '' : 'if not exists '}${this.#standIn(name, columns)}`,
        ),
    ];
  }

  #renumber(before: TableDefinition, after: TableDefinition): string[] {
    return after.columns
      .filter((column) => isNumbered(before, column) !== isNumbered(after, column))
      .map((column) => `modify column ${this.#clauses.column(after, column)}`);
  }

  #dropping(constraint: Constraint): string {
    if (constraint.kind === 'primaryKey') return 'drop primary key';
    const what = { foreignKey: 'foreign key', check: 'constraint' }[constraint.kind as string] ?? 'index';
    return `drop ${what} ${this.#quoted(constraint)}`;
  }

  /** Puts constraints behind all others of their kind, in this order. */
  #restate(table: TableDefinition, constraints: readonly Constraint[]): string[] {
    return constraints.flatMap((each) => [
      this.#dropping(each),
      `add ${this.#clauses.constraint(table, each)}`,
    ]);
  }

  #drop(constraint: Constraint, before: TableDefinition, after: TableDefinition): string[] {
    const [drop, standIns] = [this.#dropping(constraint), this.#standIns(before, after)];
    if (constraint.kind === 'foreignKey') return [drop, ...standIns];
    return [[...this.#renumber(before, after), drop, ...standIns].join(', ')];
  }

  #add(constraint: Constraint, before: TableDefinition, after: TableDefinition): string {
    const followers = followersOf(after, constraint);
    // Once it has been renamed, even to the name it has, an index is no longer the server's to drop.
    const kept = endangeredBy(before, listedColumns(constraint))
      .filter((index) => !followers.some(({ name }) => name === index.name))
      .map((index) => `rename index ${this.#quoted(index)} to ${this.#quoted(index)}`);
    return [
      ...kept,
      // A foreign key makes the index that it lacks.
      ...(constraint.kind === 'foreignKey' ? [] : this.#standIns(before, after)),
      `add ${this.#clauses.constraint(after, constraint)}`,
      ...this.#restate(after, followers),
      ...this.#renumber(before, after),
    ].join(', ');
  }

  #rename(from: Constraint, to: Constraint, before: TableDefinition, after: TableDefinition): string[] {
    const renaming = `${this.#quoted(from)} to ${this.#quoted(to)}`;
    if (from.kind === 'index') return [`rename index ${renaming}`];
    if (from.kind === 'primaryKey') return [];
    const itsIndex = standInsOf(before).has(from.name) ? `rename index if exists ${renaming}, ` : '';
    return [this.#dropping(from), itsIndex + this.#add(to, before, after)];
  }

  /** A stored column comes back where it was. */
  #position(table: TableDefinition, column: ColumnDefinition): string {
    const names = table.columns.map(({ name }) => name);
    const extras = columnExtras(column);
    if (!extras) return '';
    // One that is computed anew has been put last.
    const follows = extras.follows && namesIn(table)(extras.follows);
    const previous =
      follows === undefined || names.includes(follows) ? follows : names[names.indexOf(column.name) - 1];
    return previous === undefined ? ' first' : ` after ${this.#quoted({ name: previous })}`;
  }

  #addColumn(table: TableDefinition, column: ColumnDefinition): string[] {
    const add = (definition: ColumnDefinition, numbered?: boolean): string =>
      `add column ${this.#clauses.column(table, definition, numbered)}${this.#position(table, column)}`;
    const settled = `modify column ${this.#clauses.column(table, column)}`;
    if (column.identity)
      return [
        `${add(column, true)}, add index ${NUMBERING_INDEX} (${this.#quoted(column)})`,
        `${settled}, drop index ${NUMBERING_INDEX}`,
      ];
    if (column.nullable || column.default || column.computed) return [add(column)];
    const backfill =
      column.backfill && isEnum(column.type)
        ? verbatim(stringLiteral(membersOf(mysqlType(column.type))[0]))
        : column.backfill;
    // Added as required, it would be filled with zeros in silence.
    return [add({ ...column, nullable: true, default: backfill }), settled];
  }

  #alterColumn(
    { aspect, from, to }: Alteration['change'] & { kind: 'alterColumn' },
    { before, after }: Alteration,
  ): string[] {
    if (aspect === 'name') return [`rename column ${this.#quoted(from)} to ${this.#quoted(to)}`];
    const modify = (column: ColumnDefinition): string =>
      `modify column ${this.#clauses.column(after, column)}`;
    // Between an enum and a number, it would take a value's place in the list for the value.
    const viaText = aspect === 'type' && [from, to].some(({ type }) => isEnum(type));
    // The server puts the unique keys that allow no NULL first.
    const moved = constraintsOf(after, 'index').find(
      (index) => aspect === 'nullable' && index.unique && listedColumns(index).includes(to.name),
    );
    return [
      ...(viaText ? [modify({ ...to, type: { name: 'varchar', length: 255 } })] : []),
      [
        modify(to),
        ...this.#standIns(before, after),
        ...this.#restate(after, moved ? followersOf(after, moved) : []),
      ].join(', '),
    ];
  }

  #alter(node: Alteration): string[] {
    const { change, before, after } = node;
    switch (change.kind) {
      case 'rename':
        return [`rename to ${this.#writer.table(after.table)}`];
      case 'comment':
        return [this.#clauses.comment(after.comment ?? '')];
      case 'addColumn':
        return this.#addColumn(after, change.column);
      case 'dropColumn':
        return [`drop column ${this.#quoted(change.column)}`];
      case 'alterColumn':
        return this.#alterColumn(change, node);
      case 'addConstraint':
        return [this.#add(change.constraint, before, after)];
      case 'dropConstraint':
        return this.#drop(change.constraint, before, after);
      case 'renameConstraint':
        return this.#rename(change.from, change.to, before, after);
    }
  }
}
