import { QueryError } from '../../errors.js';
import { asIndex } from '../../schema/comparison.js';
import { value } from '../../sql/build.js';
import {
  type ColumnDefinition,
  type Constraint,
  constraintsOf,
  type SchemaStatement,
  type TableDefinition,
  termColumns,
  verbatim,
} from '../../sql/definitions.js';
import { FEATURES, type Run, type SchemaDialect, unsupported } from '../../sql/dialect.js';
import { raw, sql } from '../../sql/fragment.js';
import { splitScript } from '../../sql/script.js';
import type { Expression } from '../../sql/tree.js';
import { type SqlType, type Stored, TEXT } from '../../sql/types.js';
import {
  definitionText,
  descriptionOf,
  isNumbered,
  keyClause,
  normalized,
  repoint,
  withColumns,
} from '../portable/definitions.js';
import type { PlainWriter } from '../portable/writer.js';
import { readMysqlTables } from './catalogue.js';
import { commitsImplicitly, endsAutocommit, holdsLocks, LEXICON } from './statements.js';
import { mysqlType, storedMysqlType } from './types.js';

const NOW = 'utc_timestamp(6)';
/** A statement that starts so gives the planner's spelling of its select. */
export const RESPELL = 'explain extended select';

function leadsWith(constraint: Constraint, columns: readonly string[]): boolean {
  const keyColumns = constraint.kind === 'primaryKey' ? constraint.columns : [];
  const own = constraint.kind === 'index' ? termColumns(constraint) : keyColumns;
  return columns.every((name, i) => own[i] === name);
}

/** The type to which two defaults are cast, to see whether they are the same value. */
function comparedAs(type: SqlType): string {
  if (/^(?:date|time)/.test(mysqlType(type))) return mysqlType(type);
  return /int|numeric|double|bool/.test(type.name) ? 'decimal(65,30)' : 'binary';
}

class MysqlStatements {
  readonly #writer: PlainWriter;
  readonly #collation: string;

  constructor(writer: PlainWriter, collation: string) {
    this.#writer = writer;
    this.#collation = collation;
  }

  textOf(expression: Expression): string {
    return definitionText(this.#writer, expression, NOW);
  }

  spell(node: SchemaStatement): string[] {
    const writer = this.#writer;
    switch (node.kind) {
      case 'createTable': {
        const { definition } = node;
        const clauses = [
          ...definition.columns.map((column) => this.#column(definition, column)),
          ...definition.constraints.map((each) => this.#constraint(each)),
        ];
        return [
          `create table ${writer.table(definition.table)} (\n  ${clauses.join(',\n  ')}\n) engine = InnoDB collate ${this.#collation}${this.#comment(definition.comment)}`,
        ];
      }
      case 'dropTable':
        return [`drop table ${writer.table(node.definition.table)}`];
      case 'alterTable':
        return this.#alter(node).map((action) => `alter table ${writer.table(node.before.table)} ${action}`);
      case 'repoint':
        return [repoint(writer, node)];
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

  #comment(comment: string | undefined): string {
    return comment ? ` comment ${this.textOf(value(comment, TEXT))}` : '';
  }

  #column(
    table: TableDefinition,
    column: ColumnDefinition,
    { numbered = isNumbered(table, column) } = {},
  ): string {
    const { name, type, computed, default: given, nullable, comment, attributes } = column;
    const isText = /text|char|enum/.test(mysqlType(type));
    const rest = attributes?.replace(isText ? /^$/ : /collate \S+/, '').trim();
    const start = `${this.#writer.identifier(name)} ${mysqlType(type)}${rest ? ` ${rest}` : ''}`;
    if (computed) return `${start} as (${this.textOf(computed)}) stored${this.#comment(comment)}`;
    return `${start}${nullable ? ' null' : ' not null'}${numbered ? ' auto_increment' : given ? ` default (${this.textOf(given)})` : ''}${this.#comment(comment)}`;
  }

  #constraint(constraint: Constraint): string {
    const name = this.#writer.identifier(constraint.name);
    if (constraint.kind === 'index')
      return `${constraint.unique ? 'unique ' : ''}index ${name} (${constraint.terms.map((term) => this.textOf(term)).join(', ')})`;
    if (constraint.kind === 'check') return `constraint ${name} check (${this.textOf(constraint.condition)})`;
    if (constraint.kind === 'policy') throw unsupported('MySQL', FEATURES.rowLevelSecurity);
    if (constraint.kind === 'exclusion') throw unsupported('MySQL', FEATURES.exclusions);
    return constraint.kind === 'primaryKey'
      ? `primary key (${this.#writer.names(constraint.columns)})`
      : keyClause(this.#writer, constraint);
  }

  /** A column is numbered only while it is the key, so the two change together. */
  #renumber(before: TableDefinition, after: TableDefinition): string[] {
    return after.columns
      .filter((column) => isNumbered(before, column) !== isNumbered(after, column))
      .map((column) => `modify column ${this.#column(after, column)}`);
  }

  #drop(constraint: Constraint, before: TableDefinition, after: TableDefinition): string[] {
    const name = this.#writer.identifier(constraint.name);
    if (constraint.kind === 'foreignKey') return [`drop foreign key ${name}`, `drop index if exists ${name}`];
    if (constraint.kind === 'check') return [`drop constraint ${name}`];
    // A foreign key that stays must not be left without an index.
    const unindexed = constraintsOf(after, 'foreignKey').filter(
      ({ columns }) =>
        leadsWith(constraint, columns) && !after.constraints.some((other) => leadsWith(other, columns)),
    );
    const standIns = unindexed.map(
      (key) =>
        `add index if not exists ${this.#writer.identifier(key.name)} (${this.#writer.names(key.columns)})`,
    );
    const drop = constraint.kind === 'primaryKey' ? 'drop primary key' : `drop index ${name}`;
    return [[...this.#renumber(before, after), drop, ...standIns].join(', ')];
  }

  #addColumn(table: TableDefinition, column: ColumnDefinition): string[] {
    const name = this.#writer.identifier(column.name);
    const settled = `modify column ${this.#column(table, column)}`;
    if (column.identity)
      return [
        `add column ${this.#column(table, column, { numbered: true })}, add index sluice_numbering (${name})`,
        `${settled}, drop index sluice_numbering`,
      ];
    if (column.nullable || column.default || column.computed)
      return [`add column ${this.#column(table, column)}`];
    const firstValue = /^enum\(('(?:[^']|'')*')/.exec(column.type.databaseType ?? '')?.[1];
    const backfill = column.backfill && firstValue ? verbatim(firstValue) : column.backfill;
    // Added as required, it would be filled with zeros in silence.
    return [`add column ${this.#column(table, { ...column, nullable: true, default: backfill })}`, settled];
  }

  #alter({ change, before, after }: SchemaStatement & { kind: 'alterTable' }): string[] {
    const quoted = ({ name }: { name: string }): string => this.#writer.identifier(name);
    switch (change.kind) {
      case 'rename':
        return [`rename to ${this.#writer.table(after.table)}`];
      case 'comment':
        return [this.#comment(after.comment).trim() || "comment ''"];
      case 'addColumn':
        return this.#addColumn(after, change.column);
      case 'dropColumn':
        return [`drop column ${quoted(change.column)}`];
      case 'alterColumn': {
        const { aspect, from, to } = change;
        if (aspect === 'name') return [`rename column ${quoted(from)} to ${quoted(to)}`];
        // Between an enum and a number, it would take a value's place in the list for the value.
        const viaText =
          aspect === 'type' && [from, to].some(({ type }) => type.databaseType?.startsWith('enum'));
        return [...(viaText ? [{ ...to, type: { name: 'varchar', length: 255 } as const }] : []), to].map(
          (column) => `modify column ${this.#column(after, column)}`,
        );
      }
      case 'addConstraint':
        return [[`add ${this.#constraint(change.constraint)}`, ...this.#renumber(before, after)].join(', ')];
      case 'dropConstraint':
        return this.#drop(change.constraint, before, after);
      case 'renameConstraint': {
        const { from, to } = change;
        if (from.kind === 'index') return [`rename index ${quoted(from)} to ${quoted(to)}`];
        return from.kind === 'primaryKey'
          ? []
          : [...this.#drop(from, before, after), `add ${this.#constraint(to)}`];
      }
    }
  }
}

export function mysqlSchema(newWriter: () => PlainWriter, collation: string): SchemaDialect {
  const textOf = (expression: Expression): string =>
    new MysqlStatements(newWriter(), collation).textOf(expression);
  const ask = (run: Run, text: string): Promise<Stored[][] | undefined> =>
    run(raw(sql.unsafe(text))).then(
      ({ rows }) => rows,
      (error: unknown) => (error instanceof QueryError ? undefined : Promise.reject(error)),
    );
  return {
    isTransactional: false,
    endsTransaction: commitsImplicitly,
    outlastsCall: (statement) => holdsLocks(statement) || endsAutocommit(statement),
    describe: async ({ name }, run) => descriptionOf((await readMysqlTables(run, name))[0]),
    readCatalogue: async (run) => ({
      defaultSchema: undefined,
      schemas: [],
      extensions: [],
      enums: [],
      tables: await readMysqlTables(run),
    }),
    spell: (statement) => new MysqlStatements(newWriter(), collation).spell(statement),
    textOf,
    typeText: mysqlType,
    split: (script) => splitScript(script, LEXICON),
    isSameType: async (stored, wanted) => normalized(mysqlType(stored)) === normalized(mysqlType(wanted)),

    async isSameExpression({ table }, pair, type, run) {
      const [stored, wanted] = pair.map(textOf);
      if (normalized(stored) === normalized(wanted)) return true;
      if (pair[1].kind === 'value') {
        const cast = type && comparedAs(type);
        const rows = await ask(run, `select cast(${stored} as ${cast}) <=> cast(${wanted} as ${cast})`);
        return Number(rows?.[0][0]) === 1;
      }
      const spelled = async (text: string): Promise<Stored | undefined> => {
        const rows = await ask(
          run,
          `${RESPELL} (${text}\n) as x from ${newWriter().table(table)} where false`,
        );
        return rows?.at(-1)?.[0];
      };
      const first = await spelled(stored);
      return first !== undefined && first === (await spelled(wanted));
    },

    adapt(wanted) {
      const model = withColumns(wanted, (column, table) => ({
        ...column,
        type: storedMysqlType(column, table),
        nullable: column.nullable || column.computed !== undefined,
      }));
      const stored = (each: Constraint, { columns }: TableDefinition): Constraint => {
        if (each.kind !== 'foreignKey') return each.kind === 'unique' ? asIndex(each)! : each;
        // It refuses `set null` on a key with a column that cannot be NULL. Deletes clear the other columns first.
        const cannotClear =
          each.clears && columns.some(({ name, nullable }) => !nullable && each.columns.includes(name));
        return each.onDelete === 'restrict' || cannotClear ? { ...each, onDelete: 'no action' } : each;
      };
      return {
        ...model,
        tables: model.tables.map((table) => ({
          ...table,
          constraints: table.constraints.map((each) => stored(each, table)),
        })),
      };
    },
  };
}
