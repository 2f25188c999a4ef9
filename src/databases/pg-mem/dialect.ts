import { allOf, TRUE } from '../../sql/build.js';
import { isCorrelated } from '../../sql/correlation.js';
import { constraintsOf, type ForeignKeyDefinition, type SchemaStatement } from '../../sql/definitions.js';
import { type SchemaDialect, type TransactionStatement, unsupported } from '../../sql/dialect.js';
import type { Aggregation, Expression, FragmentPart, Select } from '../../sql/tree.js';
import { type SqlType, type Stored, TEXT, type TypeName } from '../../sql/types.js';
import { plainCapabilities } from '../portable/capabilities.js';
import { fitsDouble } from '../portable/decimals.js';
import { definitionText, fillingClause, keyClause, withColumns } from '../portable/definitions.js';
import { PlainDialect } from '../portable/dialect.js';
import { type Native, unsupportedValue } from '../portable/values.js';
import { PlainWriter } from '../portable/writer.js';
import { LEXICON } from '../postgres/schema-dialect.js';
import { deleteWithCascades, type Reference } from './cascades.js';

export const PG_MEM_CAPABILITIES = plainCapabilities('pg-mem', [
  'partialIndexes',
  'keyDefaults',
  'otherIdentities',
  'skipLocked',
  'indexMethods',
  'includedColumns',
]);

type Evaluate = (text: string) => Native[][];

/** pg-mem has doubles for all numbers, and milliseconds for times. What those cannot hold is refused, or kept as text. */
class PgMemWriter extends PlainWriter {
  protected readonly noLimit = String(2 ** 31 - 1);
  protected override inlines = true;
  readonly #evaluate: Evaluate;

  constructor(evaluate: Evaluate) {
    super(PG_MEM_CAPABILITIES);
    this.#evaluate = evaluate;
  }

  protected uuid(version: 'uuid4' | 'uuid7'): string {
    return version === 'uuid4' ? this.randomUuid() : 'uuidv7()';
  }

  protected override native(stored: Stored, type: SqlType): Native {
    const native = type.name === 'bytea' ? (stored as Native) : super.native(stored, type);
    if (native === null || (type.name !== 'bigint' && type.name !== 'numeric')) return native;
    if (fitsDouble(String(native)) && Math.abs(Number(native)) <= Number.MAX_SAFE_INTEGER)
      return Number(native);
    throw unsupportedValue('pg-mem', 'numbers of more than 15 digits');
  }

  protected literal(native: Native): string {
    if (typeof native === 'number')
      return /e/.test(String(native)) || native < 0 ? `('${native}'::float)` : String(native);
    return typeof native === 'string' ? `'${native.replaceAll("'", "''")}'` : String(native);
  }

  /** Its own LIKE takes no escapes, and reads a pattern as a regular expression. */
  protected like(operand: string, pattern: string, ignoreCase: boolean): string {
    const source = pattern.replace(/\\?[^]/gu, (part) => {
      if (part === '%') return '[^]*';
      return part === '_' ? '[^]' : part.replace(/^\\/, '').replace(/[\\^$.*+?()[\]{}|/]/, '\\$&');
    });
    return `sluice_matches(${operand}, ${this.literal(`^${source}$`)}, ${this.literal(ignoreCase ? 'iu' : 'u')})`;
  }

  protected override aggregate(
    name: Aggregation,
    operand: string,
    type: SqlType | undefined,
    over: string,
  ): string {
    const isInexact =
      type?.name === 'numeric'
        ? name === 'avg' || (name === 'sum' && type.precision === undefined)
        : type?.name === 'bigint' && name === 'avg';
    if (isInexact) throw unsupported('pg-mem', `the exact ${name} of ${type!.name}`);
    return super.aggregate(name, operand, type, over);
  }

  protected cast(operand: Expression, type: SqlType): string {
    return this.computed([{ kind: 'expression', expression: operand }], type);
  }

  protected override rowsIn(operands: readonly string[], rows: readonly (readonly string[])[]): string {
    return `(${rows.map((row) => `(${operands.map((operand, i) => `${operand} = ${row[i]}`).join(' and ')})`).join(' or ')})`;
  }

  protected computed(parts: readonly FragmentPart[], type: SqlType): string {
    if (type.name === 'numeric' && (type.precision ?? Infinity) > 15)
      throw unsupported(
        'pg-mem',
        'exact arithmetic in sql on a numeric of more than 15 digits, or without a precision',
      );
    const kind = type.name === 'varchar' || type.enum ? 'text' : TYPES[type.name];
    const text = this.fragment(parts);
    return kind && kind !== 'boolean'
      ? `sluice_fit_${kind}((${text}), ${this.literal(JSON.stringify(type))})`
      : text;
  }

  override expression(node: Expression): string {
    if (node.kind === 'subquery' && isCorrelated(node.select))
      throw unsupported('pg-mem', 'values that are computed from related rows, other than exists()');
    return super.expression(node);
  }

  override select(node: Select): string {
    // It would ignore the clause.
    if (node.having) throw unsupported('pg-mem', 'having');
    if (node.with?.some(({ isRecursive }) => isRecursive)) throw unsupported('pg-mem', 'trees');
    return super.select(node);
  }

  /** Its indexes answer some conditions wrongly. Inside a function, a condition is put to each row. */
  override where(condition: Expression | undefined): string {
    return condition === undefined || condition === TRUE
      ? ''
      : ` where coalesce(${this.operand(condition)}, false)`;
  }

  /** It has no correlated subqueries, so the inner one is run first, for the keys that it is tied to the outer one by. */
  protected override exists(select: Select): string {
    const own = new Set([select.source, ...(select.joins ?? [])].map(({ alias }) => alias));
    const parts = (node: Expression): Expression[] =>
      node.kind === 'and' ? node.operands.flatMap(parts) : [node];
    const isTie = (node: Expression): node is Expression & { kind: 'compare' } =>
      node.kind === 'compare' &&
      node.operator === '=' &&
      node.right.kind === 'column' &&
      !own.has(node.right.source!);
    const conditions = parts(select.where ?? TRUE);
    const ties = conditions.filter(isTie);
    if (ties.length > 0 && select.offset) throw unsupported('pg-mem', 'an offset inside exists()');
    if (select.limit === 0) return 'false';
    const inner = {
      ...select,
      limit: undefined,
      outputs: ties.map(({ left }) => ({ expression: left, type: TEXT })),
      where: allOf(conditions.filter((each) => !isTie(each))),
    };
    if (ties.length === 0) return String(this.#rowsOf(inner).length > 0);
    return this.inSelect(
      ties.map(({ right }) => right),
      inner,
    );
  }

  #rowsOf(select: Select): Native[][] {
    if (isCorrelated(select))
      throw unsupported('pg-mem', 'a subquery that refers to the outer row in this way');
    return this.#evaluate(this.select(select));
  }

  protected override inSelect(operands: readonly Expression[], select: Select): string {
    const rows = this.#rowsOf(select).filter((row) => !row.includes(null));
    if (rows.length === 0) return 'false';
    const outer = operands.map((each) => this.operand(each));
    const literals = rows.map((row) => row.map((each) => this.literal(each)));
    return `coalesce(${this.rowsIn(outer, literals)}, false)`;
  }
}

const TYPES: Partial<Record<TypeName, string>> = {
  smallint: 'integer',
  integer: 'integer',
  bigint: 'integer',
  numeric: 'float',
  real: 'float',
  double: 'float',
  boolean: 'boolean',
};

function spell(writer: PlainWriter, node: SchemaStatement, references: Reference[]): string[] {
  const textOf = (expression: Expression): string => definitionText(writer, expression, 'sluice_now()');
  if (node.kind === 'dropAll')
    return node.tables.toReversed().map((table) => `drop table if exists ${writer.table(table)} cascade`);
  if (node.kind === 'alterTable' && node.change.kind === 'addConstraint') {
    const key = node.change.constraint as ForeignKeyDefinition;
    references.push({ ...key, table: node.after.table });
    // It checks row by row, which would keep rows that refer to each other from going together.
    const onDelete = key.target.name === node.after.table.name ? 'cascade' : 'no action';
    return [`alter table ${writer.table(node.after.table)} add ${keyClause(writer, { ...key, onDelete })}`];
  }
  if (node.kind !== 'createTable') return [];
  const { definition } = node;
  const columns = definition.columns.map((column) => {
    const { name, type, computed, nullable } = column;
    if (column.collation !== undefined) throw unsupported('pg-mem', 'collations');
    return `${writer.identifier(name)} ${TYPES[type.name] ?? 'text'}${fillingClause(column, textOf)}${nullable || computed ? '' : ' not null'}`;
  });
  const checks = constraintsOf(definition, 'check').map(
    ({ name, condition }) =>
      `constraint ${writer.identifier(name)} check (coalesce((${textOf(condition)}), true))`,
  );
  // It would also answer queries from a partial index, so the condition goes into the terms. Other indexes are only for speed.
  const uniques = constraintsOf(definition, 'index')
    .filter(({ unique }) => unique)
    .map(
      ({ name, terms, where }) =>
        `create unique index ${writer.identifier(name)} on ${writer.table(definition.table)} (${terms.map((term) => (where ? `(case when ${textOf(where)} then ${textOf(term)} else null end)` : textOf(term))).join(', ')})`,
    );
  return [
    `create table ${writer.table(definition.table)} (${[...columns, ...constraintsOf(definition, 'primaryKey', 'unique').map((key) => keyClause(writer, key)), ...checks].join(', ')})`,
    ...uniques,
  ];
}

export class PgMemDialect extends PlainDialect {
  readonly capabilities = PG_MEM_CAPABILITIES;
  readonly schema: SchemaDialect;
  readonly #references: Reference[] = [];
  protected readonly lexicon = LEXICON;

  constructor(evaluate: Evaluate) {
    const newWriter = (): PlainWriter => new PgMemWriter(evaluate);
    super({
      name: 'pg-mem',
      newWriter,
      hasReturning: true,
      lacksCorrelation: true,
      defaultRow: (writer, [key]) => `(${writer.identifier(key.name)}) values (default)`,
    });
    const refuse = (): never => newWriter().refuse('migrations');
    this.schema = {
      isTransactional: false,
      describe: refuse,
      readCatalogue: refuse,
      isSameType: refuse,
      isSameExpression: refuse,
      scripts: { lexicon: LEXICON },
      split: refuse,
      typeText: refuse,
      textOf: refuse,
      adapt: (wanted) => withColumns(wanted, (column) => column),
      spell: (statement) => spell(newWriter(), statement, this.#references),
    };
  }

  /** Runs a plain DELETE with its cascades, and gives its count. For any other statement it gives nothing. */
  delete(text: string, run: Evaluate): number | undefined {
    return deleteWithCascades(text, this.#references, this.traits.newWriter(), run);
  }

  protected begin({ readOnly }: TransactionStatement & { kind: 'begin' }): string[] {
    if (readOnly) throw unsupported('pg-mem', 'read-only transactions');
    return ['begin'];
  }

  protected explain(): never {
    throw unsupported('pg-mem', 'explain()');
  }
}
