import { column, equals, rowNumber, TRUE } from '../../sql/build.js';
import { verbatim } from '../../sql/definitions.js';
import { type Capabilities, type Feature, FEATURES, unsupported } from '../../sql/dialect.js';
import { spellFragment } from '../../sql/fragment.js';
import { sizeOf, statementTooLarge } from '../../sql/sizes.js';
import { spellCommonTables, spellRows, spellWindow } from '../../sql/sources.js';
import type {
  Aggregation,
  Assignment,
  Expression,
  FragmentPart,
  FunctionName,
  Lock,
  OrderTerm,
  Output,
  Select,
  Source,
  ValueList,
} from '../../sql/tree.js';
import {
  BIGINT,
  type ColumnRef,
  type QualifiedName,
  type SqlType,
  type Stored,
  unconverted,
} from '../../sql/types.js';
import { comparedAs, filled, parametersFor } from './conversions.js';
import { type Native, toNative, typed } from './values.js';

/** One statement as a driver takes it. */
export interface NativeQuery {
  readonly text: string;
  readonly parameters: readonly Native[];
}

/** What two values are compared for. */
export type Purpose = 'equality' | 'order';

/** Past this, the values of a list stand in the text, or there could be more parameters than a statement takes. */
const LONGEST_BOUND_LIST = 2000;
/** The text of a query is one string. */
const LARGEST_LIST = 2 ** 29;
/** Past this many parameters, the values of further conditions stand in the text too. SQLite takes 32,766. */
const MOST_BOUND_VALUES = 20_000;
/** A chain of conditions is parsed into a tree as deep as it is long, and SQLite takes a depth of 1,000. */
const LONGEST_CHAIN = 50;
const SELF_CONTAINED = new Set<Expression['kind']>([
  'column',
  'value',
  'constant',
  'subquery',
  'call',
  'jsonValue',
]);
/** The functions that give another value each time. */
export const VOLATILE = /\b(?:rand(?:om(?:blob|_bytes)?)?|uuid(?:_\w+)?|sys_guid|sysdate|nextval)\s*\(/i;

function typeOfExpression(node: Expression): SqlType | undefined {
  if ('type' in node) return comparedAs(node.type);
  if (node.kind === 'subquery') return comparedAs(node.select.outputs[0]?.type);
  // A subquery that stands for a value comes as `sql` with nothing else in it.
  if (node.kind === 'fragment' && node.parts.length === 1) {
    const [part] = node.parts;
    if (part.kind === 'expression' && part.expression.kind === 'subquery')
      return typeOfExpression(part.expression);
  }
  // The mean of bigints is a decimal.
  if (node.kind === 'call' && node.name === 'avg' && typeOfExpression(node.operands[0])?.name === 'bigint')
    return { name: 'numeric' };
  return node.kind === 'call' && ['min', 'max', 'sum', 'avg', 'comparableJson', 'jsonAt'].includes(node.name)
    ? typeOfExpression(node.operands[0])
    : undefined;
}

function chained(terms: readonly string[], operator: 'and' | 'or'): string {
  if (terms.length <= LONGEST_CHAIN) return terms.join(` ${operator} `);
  const groups: string[] = [];
  for (let start = 0; start < terms.length; start += LONGEST_CHAIN)
    groups.push(`(${chained(terms.slice(start, start + LONGEST_CHAIN), operator)})`);
  return chained(groups, operator);
}

/** Spells statements in the SQL that most databases share. A subclass has what its own spells otherwise. */
export abstract class PlainWriter {
  protected readonly capabilities: Capabilities;
  /** What stands for the columns of an alias, in a statement that cannot give its table one. */
  readonly aliases = new Map<string, (column: string) => string>();
  protected inlines = false;
  readonly #values: Native[] = [];

  constructor(capabilities: Capabilities) {
    this.capabilities = capabilities;
  }

  protected abstract literal(native: Native): string;
  protected abstract like(operand: string, pattern: string, ignoreCase: boolean): string;
  /** What `limit` takes for all rows. */
  protected abstract readonly noLimit: string;

  identifier(name: string): string {
    return `"${name.replaceAll('"', '""')}"`;
  }

  table({ schema, name }: QualifiedName): string {
    return schema === undefined
      ? this.identifier(name)
      : `${this.identifier(schema)}.${this.identifier(name)}`;
  }

  names(columns: readonly (string | ColumnRef)[]): string {
    return columns
      .map((column) => this.identifier(typeof column === 'string' ? column : column.name))
      .join(', ');
  }

  /** Parameters are numbered until now, so that pieces can be written in any order, and twice. */
  finish(marked: string): NativeQuery {
    const parameters: Native[] = [];
    // oxlint-disable-next-line no-control-regex -- no name and no text holds a NUL
    const text = marked.replace(/\0(\d+)\0/g, (_, number: string) => {
      parameters.push(this.#values[Number(number)]);
      return '?';
    });
    return { text, parameters };
  }

  inlined<T>(write: () => T): T {
    const before = this.inlines;
    this.inlines = true;
    const text = write();
    this.inlines = before;
    return text;
  }

  protected native(stored: Stored, type: SqlType): Native {
    return toNative(this.capabilities.name, stored, type);
  }

  value(stored: Stored, type: SqlType): string {
    if (stored !== null && type.conversion?.write)
      return this.operand(filled(type.conversion.write, verbatim(this.value(stored, unconverted(type)))));
    const native = this.native(stored, type);
    return this.inlines || native === null ? this.literal(native) : `\0${this.#values.push(native) - 1}\0`;
  }

  refuse(feature: Feature): never {
    throw unsupported(this.capabilities.name, FEATURES[feature]);
  }

  /** What to compare or sort in place of a value, where the value itself would go by another rule than its type's. */
  comparable(text: string, type: SqlType | undefined, purpose: Purpose): string {
    if (type?.name === 'json' || type?.name === 'jsonb') this.refuse('jsonOperators');
    if (purpose === 'equality' || !type?.enum) return text;
    return `(case ${type.enum.values.map((value, i) => `when ${text} = ${this.literal(value)} then ${i}`).join(' ')} end)`;
  }

  /** The same, for a comparison in which a value of the type `other` takes part. */
  protected comparableWith(
    text: string,
    type: SqlType | undefined,
    _other: SqlType | undefined,
    purpose: Purpose,
  ): string {
    return this.comparable(text, type, purpose);
  }

  /** `over` is the clause of a window, or empty. */
  protected aggregate(name: Aggregation, operand: string, type: SqlType | undefined, over: string): string {
    if (type?.enum && (name === 'min' || name === 'max'))
      throw unsupported(this.capabilities.name, `the ${name} of an enum`);
    return name === 'countDistinct'
      ? `count(distinct ${this.comparable(operand, type, 'equality')})`
      : `${name}(${operand})${over}`;
  }

  protected abstract cast(operand: Expression, type: SqlType): string;

  /** Without operators on JSON, a whole document can still be tested for NULL. */
  protected jsonValue(json: string, { type }: Expression & { kind: 'jsonValue' }): string {
    return type.name === 'jsonb' ? json : this.refuse('jsonOperators');
  }

  protected jsonItems(_json: string): string {
    return this.refuse('jsonOperators');
  }

  protected asNumber(decimal: string): string {
    return decimal;
  }

  protected rowPosition(): string {
    if (!this.capabilities.features.windows) throw unsupported(this.capabilities.name, 'from()');
    return 'row_number() over ()';
  }

  protected randomUuid(): string {
    return 'gen_random_uuid()';
  }

  protected abstract uuid(version: 'uuid4' | 'uuid7'): string;

  protected rowsIn(operands: readonly string[], rows: readonly (readonly string[])[]): string {
    return `(${operands.join(', ')}) in (${rows.map((row) => `(${row.join(', ')})`).join(', ')})`;
  }

  among(operands: readonly string[], lists: readonly ValueList[]): string {
    if (sizeOf(lists.map(({ values }) => values)) > LARGEST_LIST)
      throw statementTooLarge('the 512 MB that a query can have');
    const left = operands.map((operand, i) =>
      this.comparable(operand, comparedAs(lists[i].type), 'equality'),
    );
    const write = (): string[][] =>
      lists[0].values.map((_, row) =>
        lists.map(({ values, type }) =>
          this.comparable(this.value(values[row], type), comparedAs(type), 'equality'),
        ),
      );
    const rows =
      lists[0].values.length * parametersFor(lists) > LONGEST_BOUND_LIST ? this.inlined(write) : write();
    if (rows.length === 1) return `(${left.map((operand, i) => `${operand} = ${rows[0][i]}`).join(' and ')})`;
    return left.length === 1 ? `${left[0]} in (${rows.join(', ')})` : this.rowsIn(left, rows);
  }

  /** What to store in a column for a user's own `sql`, where the database would take any value, or lose digits. */
  protected abstract computed(parts: readonly FragmentPart[], type: SqlType): string;

  /** A value that is to be stored in a column of this type. */
  assigned(value: Expression, type: SqlType): string {
    const isComputed = value.kind === 'fragment' && type.databaseType === undefined;
    return isComputed ? this.computed(value.parts, type) : this.expression(value);
  }

  assignment({ column: { name, type }, value }: Assignment): string {
    return `${this.identifier(name)} = ${this.assigned(value, type)}`;
  }

  protected exists(select: Select): string {
    return `exists (${this.select(select)})`;
  }

  protected inSelect(operands: readonly Expression[], select: Select): string {
    const { outputs } = select;
    const left = operands.map((each, i) => this.#equatable(each, typeOfExpression(outputs[i].expression)));
    const right = outputs.map((output, i) => ({ ...output, comparedWith: typeOfExpression(operands[i]) }));
    return `(${left.join(', ')}) in (${this.select({ ...select, outputs: right })})`;
  }

  expression(node: Expression): string {
    switch (node.kind) {
      case 'column':
        if (node.source === undefined) return this.identifier(node.name);
        return (
          this.aliases.get(node.source)?.(node.name) ??
          `${this.identifier(node.source)}.${this.identifier(node.name)}`
        );
      case 'value':
        return this.value(node.value, node.type);
      case 'constant':
        return String(node.value);
      case 'compare': {
        const other = typeOfExpression(node.right);
        const type = typeOfExpression(node.left) ?? other;
        const purpose = node.operator === '=' ? 'equality' : 'order';
        return [node.left, node.right]
          .map((side) => this.comparableWith(this.operand(side), type, other, purpose))
          .join(` ${node.operator} `);
      }
      case 'isNull':
        return `${this.operand(node.operand)} is null`;
      case 'and':
      case 'or':
        return chained(
          node.operands.map((each) => this.#term(each)),
          node.kind,
        );
      case 'not':
        return node.operand.kind === 'isNull'
          ? `${this.operand(node.operand.operand)} is not null`
          : `not coalesce(${this.operand(node.operand)}, false)`;
      case 'in':
        return this.among(
          node.operands.map((each) => this.operand(each)),
          node.lists,
        );
      case 'inSelect':
        return this.inSelect(node.operands, node.select);
      case 'like':
        return this.like(this.operand(node.operand), node.pattern, node.ignoreCase);
      case 'exists':
        return this.exists(node.select);
      case 'subquery':
        return `(${this.select(node.select)})`;
      case 'call':
        return this.#call(node.name, node.operands);
      case 'search':
      case 'relevance':
        return this.refuse('textSearch');
      case 'window':
        return this.#call(node.call.name, node.call.operands, this.#over(node));
      case 'jsonValue':
        if (node.type.name === 'interval') this.refuse('intervals');
        return this.jsonValue(this.operand(node.operand), node);
      case 'cast':
        if (node.type.conversion) return this.operand(node.operand);
        if (node.type.array) this.refuse('arrays');
        if (node.type.name === 'vector') this.refuse('vectors');
        if (node.type.name === 'interval') this.refuse('intervals');
        return this.cast(node.operand, node.type);
      case 'fragment':
        return this.fragment(node.parts);
    }
  }

  operand(node: Expression): string {
    return SELF_CONTAINED.has(node.kind) ? this.expression(node) : `(${this.expression(node)})`;
  }

  fragment(parts: readonly FragmentPart[]): string {
    return spellFragment(parts, {
      parameter: (value) => this.value(...typed(value)),
      identifier: (name) => this.identifier(name),
      operand: (node) => this.operand(node),
    });
  }

  protected orderTerm(text: string, descending: boolean, nullsFirst: boolean | undefined): string {
    return `${text}${descending ? ' desc' : ''}${nullsFirst === undefined ? '' : ` nulls ${nullsFirst ? 'first' : 'last'}`}`;
  }

  /** Nothing, where a transaction has the whole database to itself. */
  lock(_lock: Lock): string {
    return '';
  }

  where(condition: Expression | undefined): string {
    return condition === undefined || condition === TRUE ? '' : ` where ${this.expression(condition)}`;
  }

  select(node: Select): string {
    if (node.distinctOn) return this.select(withoutDistinctOn(node));
    const outputs = node.outputs.map(
      ({ expression, alias, isCompared, comparedWith }, i) =>
        `${isCompared ? this.#equatable(expression, comparedWith) : this.operand(expression)} as ${this.identifier(alias ?? `c${i}`)}`,
    );
    let text = `${spellCommonTables(this, node.with)}select ${outputs.join(', ') || '1'} from ${this.#source(node.source)}`;
    for (const join of node.joins ?? [])
      text += ` ${join.type === 'left' ? 'left join' : 'join'} ${this.#source(join)} on ${this.expression(join.on)}`;
    text += this.where(node.where);
    if (node.groupBy?.length) text += ` group by ${this.#groups(node.groupBy)}`;
    if (node.having) text += ` having ${this.expression(node.having)}`;
    if (node.orderBy?.length) text += ` order by ${this.#order(node.orderBy)}`;
    if (node.limit !== undefined || node.offset)
      text += ` limit ${node.limit ?? this.noLimit}${node.offset ? ` offset ${node.offset}` : ''}`;
    if (node.lock && node.lock.whenLocked !== 'wait' && !this.capabilities.features.skipLocked)
      this.refuse('skipLocked');
    return node.lock ? text + this.lock(node.lock) : text;
  }

  #term(node: Expression): string {
    return this.#values.length < MOST_BOUND_VALUES
      ? this.operand(node)
      : this.inlined(() => this.operand(node));
  }

  #over({ partition, order }: Expression & { kind: 'window' }): string {
    if (!this.capabilities.features.windows) this.refuse('windows');
    return spellWindow(this.#groups(partition), this.#order(order));
  }

  #call(name: FunctionName, operands: readonly Expression[], over = ''): string {
    switch (name) {
      case 'countRows':
        return `count(*)${over}`;
      case 'rowNumber':
        return `row_number()${over}`;
      case 'denseRank':
        return `dense_rank()${over}`;
      case 'coalesce':
      case 'rank':
      case 'lag':
      case 'lead':
        return `${name}(${operands.map((each) => this.operand(each)).join(', ')})${over}`;
      case 'asNumber':
        return this.asNumber(this.operand(operands[0]));
      case 'rowPosition':
        return this.rowPosition();
      case 'randomUuid':
        return this.randomUuid();
      case 'uuid4':
      case 'uuid7':
        return this.uuid(name);
      case 'increment':
        return `(${this.operand(operands[0])} + 1)`;
      case 'comparableJson':
        return this.operand(operands[0]);
      case 'count':
      case 'countDistinct':
      case 'sum':
      case 'avg':
      case 'min':
      case 'max':
        return this.aggregate(name, this.operand(operands[0]), typeOfExpression(operands[0]), over);
      default:
        return this.refuse(
          name.startsWith('json') ? 'jsonOperators' : name.endsWith('Distance') ? 'vectors' : 'arrays',
        );
    }
  }

  #equatable(node: Expression, other?: SqlType): string {
    return this.comparableWith(this.operand(node), typeOfExpression(node), other, 'equality');
  }

  #groups(nodes: readonly Expression[]): string {
    return nodes.map((node) => this.#equatable(node)).join(', ');
  }

  #source({ from, alias }: Source): string {
    if (!('kind' in from)) return `${this.table(from)} as ${this.identifier(alias)}`;
    if (from.kind === 'jsonItems')
      return `${this.jsonItems(this.operand(from.array))} as ${this.identifier(alias)}`;
    if (from.kind !== 'select') return `${spellRows(this, from)} as ${this.identifier(alias)}`;
    // Its columns go on being known by their names.
    const outputs = from.outputs.map((output) => ({
      ...output,
      alias: output.alias ?? (output.expression.kind === 'column' ? output.expression.name : undefined),
    }));
    const text = this.select({ ...from, outputs });
    // Without a limit, the planner would copy each output to wherever it is named.
    const fence = from.computesOnce && VOLATILE.test(text) ? ` limit ${this.noLimit} offset 0` : '';
    return `(${text}${fence}) as ${this.identifier(alias)}`;
  }

  /** NULL is the largest value, as in PostgreSQL. */
  #order(terms: readonly OrderTerm[]): string {
    return terms
      .map(({ expression, descending, nulls, nullable }) => {
        if (expression.kind === 'fragment') return this.expression(expression);
        const nullsFirst =
          nullable === false ? undefined : nulls === undefined ? descending : nulls === 'first';
        const text = this.comparable(this.operand(expression), typeOfExpression(expression), 'order');
        return this.orderTerm(text, descending, nullsFirst);
      })
      .join(', ');
  }
}

function withoutDistinctOn({ distinctOn, orderBy, outputs, ...rest }: Select): Select {
  const place: Output = {
    expression: rowNumber(distinctOn!, orderBy!),
    type: BIGINT,
    alias: 'sluice_place',
  };
  return {
    kind: 'select',
    outputs: outputs.map(({ alias, type }) => ({
      expression: column('placed', { name: alias!, type }),
      type,
      alias,
    })),
    source: { from: { ...rest, outputs: [...outputs, place] }, alias: 'placed' },
    where: equals(column('placed', { name: place.alias! }), 1n, BIGINT),
  };
}
