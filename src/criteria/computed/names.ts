import { CriteriaError, describeValue, quote } from '../../errors.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import { column } from '../../sql/build.js';
import type { Expression, Output } from '../../sql/tree.js';
import type { ComputedNames, TableRef, TypedValue } from '../table-ref.js';
import { computedOperand, rowOf } from './row.js';
import { type WindowOptions, WindowRef } from './windows.js';

/** Which values are settled once a clause names them, beside windows, which always are. */
export type Settling = 'none' | 'sql' | 'all';

/** One computed value. Once it is settled, a nested select computes it, and the rest of the statement reads a column. */
export interface Definition {
  readonly value: TypedValue;
  readonly isWindow: boolean;
  readonly output: Output & { readonly alias: string };
  isSettled: boolean;
}

/** Whether any node of an expression passes `test`. */
function holdsNode(node: unknown, test: (node: Expression) => boolean, skipped: readonly string[]): boolean {
  if (typeof node !== 'object' || node === null) return false;
  const { kind } = node as { kind?: string };
  if (kind === 'parameter' || kind === 'value') return false;
  if (kind !== undefined && test(node as Expression)) return true;
  return Object.entries(node).some(
    ([key, inner]) => !skipped.includes(key) && holdsNode(inner, test, skipped),
  );
}

const NO_NODES = ['lists', 'type', 'table', 'codec'];

function holdsSql(expression: Expression): boolean {
  return holdsNode(expression, ({ kind }) => kind === 'fragment', NO_NODES);
}

function isWindow(node: Expression): boolean {
  if (node.kind !== 'fragment') return node.kind === 'window';
  return node.parts.some((part) => part.kind === 'text' && /\)\s*over\s*\(/i.test(part.text));
}

export function holdsWindow(expression: Expression): boolean {
  return holdsNode(expression, isWindow, [...NO_NODES, 'select']);
}

/** The names that `compute` has given to values of one table's rows. */
export class Definitions implements ComputedNames {
  settling: Settling;
  readonly #table: TableRef;
  readonly #byName = new Map<string, Definition>();

  constructor(table: TableRef, settling: Settling) {
    this.#table = table;
    this.settling = settling;
    table.computed = this;
  }

  names(): string[] {
    return [...this.#byName.keys()];
  }

  has(name: string): boolean {
    return this.#byName.has(name);
  }

  /** A user's SQL may give another value each time, so what is used twice must be computed once. */
  get(name: string): TypedValue | undefined {
    const definition = this.#byName.get(name);
    if (!definition) return undefined;
    const { value, output } = definition;
    definition.isSettled ||=
      this.settling === 'all' || (this.settling === 'sql' && holdsSql(value.expression));
    if (!definition.isSettled) return value;
    return { ...value, expression: column(this.#table.alias, { name: output.alias, type: value.type }) };
  }

  /** Runs one callback of `compute`. */
  add(build: unknown): Definition[] {
    const table = this.#table;
    const window = (options?: WindowOptions): WindowRef => new WindowRef(table, options);
    const given: unknown = typeof build === 'function' ? build(rowOf(table), window) : undefined;
    if (!isPlainObject(given))
      throw new CriteriaError(
        `compute() needs a function that gives an object, as in compute((row) => ({ n: row.comments.count() })); this is ${describeValue(typeof build === 'function' ? given : build)}.`,
      );
    const values = Object.entries(given).map(([name, each]) => {
      this.#checkName(name);
      const place = `The computed value ${quote(name)}`;
      const { expression, type, codec, isKey, isRequired } = computedOperand(table, each, place);
      return [name, { expression, type, codec, isKey, isRequired }] as const;
    });
    return values.map(([name, value]) => {
      const { expression, type } = value;
      const isWindow = holdsWindow(expression);
      const output = { expression, type, alias: `sluice_value_${this.#byName.size}` };
      const definition = { value, isWindow, output, isSettled: isWindow };
      this.#byName.set(name, definition);
      return definition;
    });
  }

  #checkName(name: string): void {
    const { type } = this.#table;
    const problem =
      (name === 'entity' && 'is where each result has its entity') ||
      ([type.members, type.embeddings, type.computed].some((taken) => taken.has(name)) &&
        `is a property of ${type.name}`) ||
      (this.has(name) && 'was computed before') ||
      ((name.includes('.') || name === '__proto__') && 'would be read as a path');
    if (problem) throw new CriteriaError(`The computed name ${quote(name)} ${problem}. Choose another.`);
  }
}
