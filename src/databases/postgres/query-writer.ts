import { allOf, column, TRUE } from '../../sql/build.js';
import { collationOf } from '../../sql/collations.js';
import { isCut } from '../../sql/correlation.js';
import { verbatim } from '../../sql/definitions.js';
import { unsupported } from '../../sql/dialect.js';
import { fromFragment, spellFragment, sql } from '../../sql/fragment.js';
import { isByDistance } from '../../sql/likeness.js';
import { spellCommonTables, spellRows, spellWindow } from '../../sql/sources.js';
import type {
  Assignment,
  Expression,
  FragmentPart,
  Lock,
  OrderTerm,
  Select,
  SetWrite,
  Source,
  ValueList,
} from '../../sql/tree.js';
import { type SqlType, type Stored, unconverted } from '../../sql/types.js';
import { filled, filledUnlessNull, outgoing } from '../portable/conversions.js';
import { inDeclaredOrder, spellItems, spellJsonValue, textEnumOf } from './documents.js';
import { FUNCTIONS, spellSearch } from './functions.js';
import { castType, declaredType, identifier, literal, nameList, qualified } from './spelling.js';
import { spellKeyList, spellStack } from './stacks.js';
import { writeList, writeParameter, writeValue } from './wire.js';

const SELF_CONTAINED = new Set<Expression['kind']>([
  'column',
  'value',
  'constant',
  'subquery',
  'call',
  'relevance',
  'cast',
  'jsonValue',
]);

/** Left alone, an HNSW index stops after 40 rows, whatever the limit. This runs once, before the scan. */
const SCAN_ON = fromFragment(
  sql`(select set_config('hnsw.iterative_scan', 'strict_order', true)) is not null`,
);

/** The rows of some value lists as a table `v`, with the columns `cells` and the row number `v.n`, from 1. */
export interface Unnested {
  readonly from: string;
  readonly cells: readonly string[];
  readonly needsCasts: boolean;
}

export interface Origin {
  readonly list: ValueList;
  readonly write: (list: ValueList) => string | null;
}

export const FIRST_VALUE: Origin['write'] = ({ values, type }) => writeValue(values[0], type);
export const ALL_VALUES: Origin['write'] = ({ values, type }) => writeList(values, type);
export const VALUE_COUNT: Origin['write'] = ({ values }) => String(values.length);

/** Spells the expressions and queries of one statement, and gathers their parameters. */
export class QueryWriter {
  readonly parameters: (string | null)[] = [];
  /** For each parameter that comes from a list: the list, and how. */
  readonly origins: Origin[] = [];
  #inlines = false;
  #mostRowsInText = 2;
  /** The texts of groups. PostgreSQL takes two copies for the same only if they have the same parameters. */
  #groups: Map<Expression, string> | undefined;

  /** For the places where PostgreSQL takes no parameters: definitions and conflict targets. */
  inlined(expression: Expression): string {
    this.#inlines = true;
    const text = this.expression(expression);
    this.#inlines = false;
    return text;
  }

  identifier(name: string): string {
    return identifier(name);
  }

  bind(text: string | null): string {
    return this.#inlines ? literal(text) : `$${this.parameters.push(text)}`;
  }

  value(stored: Stored, type: SqlType): string {
    const cell = this.bind(writeValue(stored, type));
    return stored === null ? cell : this.incoming(cell, type, filled);
  }

  /** What the column is to hold for a value that was sent. */
  incoming(cell: string, type: SqlType, fill = filledUnlessNull): string {
    const write = type.conversion?.write;
    return write ? this.operand(fill(write, verbatim(`${cell}::${castType(unconverted(type))}`))) : cell;
  }

  bindFrom(list: ValueList, write: Origin['write']): string {
    this.origins.push({ list, write });
    return this.bind(write(list));
  }

  unnest(lists: readonly ValueList[], numbering?: 'numbered'): Unnested {
    // `unnest` would flatten arrays, and a type that only the user knows may have no array type.
    const sent = lists.map(({ type }) => (type.conversion?.write ? unconverted(type) : type));
    const viaText = sent.map((type) => type.array === true || type.databaseType !== undefined);
    const arrays = lists.map(
      (list, i) => `${this.bindFrom(list, ALL_VALUES)}::${viaText[i] ? 'text' : castType(sent[i])}[]`,
    );
    const names = lists.map((_, i) => `c${i + 1}`);
    return {
      from: `unnest(${arrays.join(', ')})${numbering ? ' with ordinality' : ''} as v(${names.join(', ')}${numbering ? ', n' : ''})`,
      cells: lists.map(({ type }, i) =>
        this.incoming(`v.${names[i]}${viaText[i] ? `::${castType(type)}` : ''}`, type),
      ),
      needsCasts: lists.some(({ type }, i) => viaText[i] || type !== sent[i]),
    };
  }

  /** A value as its column compares it. As plain text, it would have a citext column compare like text. */
  comparable(cell: string, type: SqlType): string {
    return cell + (collationOf(type)?.suffix ?? '');
  }

  among(operands: readonly string[], lists: readonly ValueList[]): string {
    const [{ type, values }] = lists;
    if (values.length === 1)
      return lists
        .map(
          (list, i) =>
            `${operands[i]} = ${this.incoming(this.bindFrom(list, FIRST_VALUE), list.type, filled)}`,
        )
        .join(' and ');
    if (lists.length === 1 && !type.array && !type.conversion?.write)
      return `${operands[0]} = any(${this.bindFrom(lists[0], ALL_VALUES)})`;
    const { from, cells } = this.unnest(lists);
    return `(${operands.join(', ')}) in (select ${cells.map((cell, i) => this.comparable(cell, lists[i].type)).join(', ')} from ${from})`;
  }

  expression(node: Expression): string {
    switch (node.kind) {
      case 'column':
        return node.source === undefined ? identifier(node.name) : `${node.source}.${identifier(node.name)}`;
      case 'value':
        return this.value(node.value, node.type);
      case 'constant':
        return String(node.value);
      case 'compare':
        if (node.operator === '=') return `${this.#equatable(node.left)} = ${this.#equatable(node.right)}`;
        return `${this.#sortable(node.left)} ${node.operator} ${this.#sortable(node.right)}`;
      case 'isNull':
        return `${this.operand(node.operand)} is null`;
      case 'and':
      case 'or':
        return node.operands.map((each) => this.#term(each)).join(` ${node.kind} `);
      case 'not':
        return this.#not(node.operand);
      case 'in':
        return this.among(
          node.operands.map((each) => this.#equatable(each)),
          node.lists,
        );
      case 'inSelect':
        return `${this.#row(node.operands)} in (${this.select(node.select)})`;
      case 'like':
        return `${this.operand(node.operand)} ${node.ignoreCase ? 'ilike' : 'like'} ${this.bind(node.pattern)}`;
      case 'exists':
        return `exists (${this.select(node.select)})`;
      case 'subquery':
        return `(${this.select(node.select)})`;
      case 'call':
        if ((node.name === 'min' || node.name === 'max') && textEnumOf(node.operands[0]))
          throw unsupported('PostgreSQL', `the ${node.name} of an enum in JSON`);
        return FUNCTIONS[node.name](...node.operands.map((each) => this.operand(each)));
      case 'search':
      case 'relevance':
        return spellSearch(
          node,
          node.operands.map((each) => this.operand(each)),
          this.bind(node.text),
        );
      case 'window':
        return this.expression(node.call) + spellWindow(this.#list(node.partition), this.#order(node.order));
      case 'jsonValue':
        return spellJsonValue(this.operand(node.operand), node.type);
      case 'cast':
        if (node.type.conversion) return this.operand(node.operand);
        return `cast(${this.operand(node.operand)} as ${declaredType(node.type)})`;
      case 'fragment':
        return this.fragment(node.parts);
    }
  }

  /** An expression that binds as tightly as a name. */
  operand(node: Expression): string {
    const group = this.#groups?.get(node);
    if (group) return group;
    const text = this.expression(node);
    return SELF_CONTAINED.has(node.kind) ? text : `(${text})`;
  }

  fragment(parts: readonly FragmentPart[]): string {
    return spellFragment(parts, {
      parameter: (value) => this.bind(writeParameter(value)),
      identifier,
      operand: (node) => this.operand(node),
    });
  }

  select(node: Select): string {
    // A stack costs more to plan, so the usual sizes of a page are worth a text of their own.
    if (node.isStack) this.#mostRowsInText = 100;
    if (node.isKeyList) return spellKeyList(this.select({ ...node, isKeyList: false }), node.outputs.length);
    const start = spellCommonTables(this, node.with);
    if (node.isStack) return start + spellStack(node.with!);
    for (const group of node.groupBy ?? node.distinctOn ?? [])
      if (group.kind !== 'column') (this.#groups ??= new Map()).set(group, this.operand(group));
    const outputs = node.outputs.map(({ expression, alias, isCompared }) => {
      const text = isCompared ? this.#equatable(expression) : this.operand(expression);
      return alias === undefined ? text : `${text} as ${identifier(alias)}`;
    });
    const distinct = node.distinctOn
      ? `distinct on (${node.distinctOn.map((each) => this.#sortable(each)).join(', ')}) `
      : '';
    let text = `${start}select ${distinct}${outputs.join(', ') || '1'} from ${this.#source(node.source)}`;
    for (const join of node.joins ?? []) {
      text += ` ${join.type === 'left' ? 'left join' : 'join'} ${this.#source(join)} on ${this.expression(join.on)}`;
    }
    text += this.where(isByDistance(node) ? allOf([SCAN_ON, node.where ?? TRUE]) : node.where);
    if (node.groupBy?.length) text += ` group by ${this.#list(node.groupBy)}`;
    if (node.having) text += ` having ${this.expression(node.having)}`;
    if (node.orderBy?.length) text += ` order by ${this.#order(node.orderBy)}`;
    if (node.limit !== undefined) text += ` limit ${this.#rowCount(node.limit, this.#mostRowsInText)}`;
    if (node.offset) text += ` offset ${this.#rowCount(node.offset)}`;
    return node.lock ? `${text} ${lockClause(node.lock, node.source.alias)}` : text;
  }

  where(condition: Expression | undefined): string {
    const vacuous = condition === undefined || (condition.kind === 'constant' && condition.value);
    return vacuous ? '' : ` where ${this.expression(condition)}`;
  }

  assignments(set: readonly Assignment[]): string {
    return set
      .map(({ column, value }) => `${identifier(column.name)} = ${this.expression(value)}`)
      .join(', ');
  }

  /** With a report, each result row starts with the count; a lone row of NULLs follows it if none is reported. */
  setWrite({ kind, table, alias, set, where, report }: SetWrite): string {
    const target = `${qualified(table)} as ${alias}`;
    const write =
      (kind === 'updateWhere' ? `update ${target} set ${this.assignments(set)}` : `delete from ${target}`) +
      this.where(where);
    if (!report) return write;
    const columns = nameList(report.columns, alias);
    const cells = report.columns.map((each) => this.expression(outgoing(column(alias, each), each.type)));
    return (
      `with written as (${write} returning ${columns}) select total.n, ${cells.join(', ')} ` +
      `from (select count(*) as n from written) as total left join written as ${alias} on ${this.expression(report.only)}`
    );
  }

  /** A foreign key equals what the key that it refers to equals. */
  #equatable(node: Expression): string {
    const collation = node.kind === 'column' ? collationOf(node.type) : undefined;
    return collation?.isInherited ? this.operand(node) + collation.suffix : this.operand(node);
  }

  #sortable(node: Expression): string {
    return inDeclaredOrder(this.operand(node), textEnumOf(node));
  }

  #row(nodes: readonly Expression[]): string {
    return `(${nodes.map((each) => this.#equatable(each)).join(', ')})`;
  }

  #list(nodes: readonly Expression[]): string {
    return nodes.map((each) => this.operand(each)).join(', ');
  }

  #term(node: Expression): string {
    return node.kind === 'or' || node.kind === 'fragment' ? this.operand(node) : this.expression(node);
  }

  #not(operand: Expression): string {
    if (operand.kind === 'isNull') return `${this.operand(operand.operand)} is not null`;
    // Only this form is planned as a join. A select with a limit must run once, since its order may be random.
    if (operand.kind === 'inSelect' && !isCut(operand.select)) {
      const names = operand.operands.map((_, i) => `c${i}`);
      const found = names.map((name) => `found.${name}`).join(', ');
      return `not exists (select from (${this.select(operand.select)}) as found (${names.join(', ')}) where ${this.#row(operand.operands)} = (${found}))`;
    }
    return operand.kind === 'exists'
      ? `not ${this.expression(operand)}`
      : `${this.operand(operand)} is not true`;
  }

  #source({ from, alias }: Source): string {
    if (!('kind' in from)) return `${qualified(from)} as ${alias}`;
    if (from.kind === 'jsonItems') return spellItems(this.operand(from.array), alias);
    return `${spellRows(this, from)} as ${alias}`;
  }

  #order(terms: readonly OrderTerm[]): string {
    return terms
      .map(
        ({ expression, descending, nulls }) =>
          `${expression.kind === 'fragment' ? this.expression(expression) : this.#sortable(expression)}${descending ? ' desc' : ''}${nulls ? ` nulls ${nulls}` : ''}`,
      )
      .join(', ');
  }

  /** The limits of `first` and `one` stand in the text: with a parameter there, the server plans anew each time. */
  #rowCount(count: number, mostInText = 2): string {
    return count <= mostInText ? String(count) : this.bind(String(count));
  }
}

function lockClause({ mode, whenLocked, isOnKey }: Lock, alias: string): string {
  return `for ${isOnKey ? 'key ' : ''}${mode} of ${alias}${{ wait: '', skip: ' skip locked', fail: ' nowait' }[whenLocked]}`;
}
