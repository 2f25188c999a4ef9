import { CriteriaError, describeValue, quote } from '../../errors.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import { column } from '../../sql/build.js';
import type { Output } from '../../sql/tree.js';
import type { ComputedNames, TableRef, TypedValue } from '../table-ref.js';
import { holdsSql, holdsWindow } from './nodes.js';
import { computedOperand, rowOf } from './row.js';
import { type Settle, type WindowOptions, WindowRef } from './windows.js';

/** Which values are settled once a clause names them, beside windows, which always are. */
export type Settling = 'none' | 'sql' | 'all';

/** One computed value. Once it is settled, a nested select computes it, and the rest of the statement reads a column. */
export interface Definition {
  readonly value: TypedValue;
  readonly isWindow: boolean;
  readonly output: Output & { readonly alias: string };
  isSettled: boolean;
}

/** The names that `compute` has given to values of one table's rows. */
export class Definitions implements ComputedNames {
  settling: Settling;
  readonly #table: TableRef;
  readonly #byName = new Map<string, Definition>();
  #count = 0;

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
    definition.isSettled ||=
      this.settling === 'all' || (this.settling === 'sql' && holdsSql(definition.value.expression));
    return this.#current(definition);
  }

  /** Runs one callback of `compute`. Each list that it gives may read the values of those before. */
  add(build: unknown): Definition[][] {
    const table = this.#table;
    // Each window has a list to itself, since MariaDB gets some wrong that share a select.
    const windows: { key: object; definitions: Definition[] }[] = [];
    const settle: Settle = (value, key) => {
      if (windows.at(-1)?.key !== key) windows.push({ key, definitions: [] });
      const definition = this.#define(value, true);
      windows.at(-1)!.definitions.push(definition);
      return this.#current(definition);
    };
    const window = (options?: WindowOptions): WindowRef => new WindowRef(table, settle, options);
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
    const named = values.map(([name, value]) => {
      const definition = this.#define(value, holdsWindow(value.expression));
      this.#byName.set(name, definition);
      return definition;
    });
    return [
      ...windows.map(({ definitions }) => definitions),
      ...named.filter(({ isWindow }) => isWindow).map((definition) => [definition]),
      named.filter(({ isWindow }) => !isWindow),
    ];
  }

  #define(value: TypedValue, isWindow: boolean): Definition {
    const { expression, type } = value;
    const output = { expression, type, alias: `sluice_value_${this.#count++}` };
    return { value, isWindow, output, isSettled: isWindow };
  }

  #current({ value, output, isSettled }: Definition): TypedValue {
    if (!isSettled) return value;
    return { ...value, expression: column(this.#table.alias, { name: output.alias, type: value.type }) };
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
