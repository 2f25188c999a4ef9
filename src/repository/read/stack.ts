import { allOf, column, columnsAmong, compare, equals, TRUE } from '../../sql/build.js';
import { collationOf } from '../../sql/collations.js';
import type { Capabilities } from '../../sql/dialect.js';
import type { Expression, Select } from '../../sql/tree.js';
import { type ColumnRef, INTEGER, type Stored } from '../../sql/types.js';
import type { Reader } from '../port.js';

// Selects that travel as one statement, and so see one snapshot. Each is a common table, and may look its rows up by
// the keys in an earlier one. None is joined to another, so no row comes twice.

/** The values that a select looks its rows up by. They may repeat, or hold NULL. */
export interface Keys {
  /** Whether there is one at most. */
  readonly isSingle: boolean;
  among(alias: string, columns: readonly ColumnRef[]): Expression;
  /** For those of a part, once it has been read. */
  values(): readonly Stored[][];
}

export function listedKeys(values: readonly Stored[][]): Keys {
  return {
    isSingle: values.length <= 1,
    among: (alias, columns) => columnsAmong(alias, columns, values),
    values: () => values,
  };
}

/** It may change the array. */
export type SortRows = (rows: Stored[][]) => Stored[][];

export interface PartOptions {
  /** What it looks its rows up by. */
  readonly keys?: Keys;
  /** How many of its first rows give keys to later parts, if not all do. */
  readonly used?: number | undefined;
  /** Whether it gives one row at most. */
  readonly isSingle?: boolean;
  /** Whether every key is expected to have a row. */
  readonly isDense?: boolean;
  /** What sorts its rows once they have come. */
  readonly sort?: SortRows | undefined;
}

/** One select of a stack, and then its rows. */
export class Part {
  readonly name: string;
  readonly select: Select;
  readonly options: PartOptions;
  #rows: Stored[][] = [];
  #isCurrent: (() => boolean) | undefined;

  constructor(name: string, select: Select, options: PartOptions) {
    this.name = name;
    this.select = select;
    this.options = options;
  }

  /** None if it was not read, or if the session has written since. */
  get rows(): Stored[][] | undefined {
    return this.#isCurrent?.() ? this.#rows : undefined;
  }

  fill(rows: Stored[][], isCurrent: () => boolean): void {
    this.#rows = this.options.sort?.(rows) ?? rows;
    this.#isCurrent = isCurrent;
  }

  /** For a reader that changes the rows. */
  spend(): void {
    this.#isCurrent = undefined;
  }

  /** Selects from its rows. */
  get all(): Select {
    const source = { from: { kind: 'commonTable', name: this.name }, alias: 'part' } as const;
    return { kind: 'select', outputs: [], source };
  }

  /** The keys that its rows have in these places. With `only`, a row without that value counts as having none. */
  keysAt(places: readonly number[], only?: { readonly at: number; readonly value: Stored }): Keys {
    const { used, isSingle = false } = this.options;
    const refAt = (at: number): ColumnRef => ({ name: `c${at}`, type: this.select.outputs[at].type });
    const refs = [...places, ...(only ? [only.at] : [])].map(refAt);
    const outputs = refs.map((ref) => ({ expression: column('part', ref), type: ref.type }));
    const list: Select = { ...this.all, outputs, limit: used };
    const equal = (
      alias: string,
      columns: readonly ColumnRef[],
      key: (i: number) => Expression,
    ): Expression => allOf(columns.map((each, i) => compare(column(alias, each), '=', key(i))));
    return {
      isSingle,
      among(alias, columns) {
        // Compared with one value, an index can also give the order, and stop at a limit.
        if (isSingle && !only && !refs.some(({ type }) => collationOf(type)))
          return equal(alias, columns, (i) => ({
            kind: 'subquery',
            select: { ...list, outputs: [outputs[i]] },
          }));
        const source = { from: { ...list, isKeyList: true }, alias: 'parent' };
        const last = refs.at(-1)!;
        const where = allOf([
          equal(alias, columns, (i) => column('parent', refs[i])),
          only ? equals(column('parent', last), only.value, last.type) : TRUE,
        ]);
        return { kind: 'exists', select: { kind: 'select', outputs: [], source, where } };
      },
      values: () =>
        this.#rows
          .slice(0, used)
          .map((row) => places.map((at) => (only && row[only.at] !== only.value ? null : row[at]))),
    };
  }
}

export class Stack {
  readonly #parts: Part[] = [];
  /** How many more outputs the statement can take. */
  #room: number;

  constructor({ maxStackedOutputs = 0 }: Capabilities) {
    this.#room = maxStackedOutputs;
  }

  /** Gives nothing if there is no room. The select is then a statement of its own, when its turn comes. */
  add(select: Select, options: PartOptions = {}): Part | undefined {
    if (select.outputs.length > this.#room) return undefined;
    this.#room -= select.outputs.length;
    const part = new Part(`part ${this.#parts.length}`, select, options);
    this.#parts.push(part);
    return part;
  }

  /** Starts it with a query's own select. */
  addRoot(select: Select, used?: number): Part | undefined {
    // A statement that has waited for a lock sees the locked rows as they are now, but all others as they were before.
    if (select.lock) return undefined;
    return this.add(select, { used, isSingle: select.limit === 1 || used === 1 });
  }

  /** None if there is nothing to combine. */
  get select(): Select | undefined {
    const parts = this.#parts;
    if (parts.length < 2) return undefined;
    return {
      ...parts[0].all,
      with: parts.map(({ name, select }) => ({
        name,
        columns: select.outputs.map((_, i) => `c${i}`),
        selects: [select],
      })),
      outputs: [{ expression: TRUE, type: INTEGER }, ...parts.flatMap(({ select }) => select.outputs)],
      isStack: true,
    };
  }

  /** Gives each part its rows. */
  async read(reader: Reader): Promise<void> {
    const { select } = this;
    if (!select) return;
    const { rows } = await reader.read(select);
    const { tracker } = reader;
    const { writeCount } = tracker;
    let next = 1;
    const shares = this.#parts.map(({ select: { outputs } }) => ({
      start: next,
      end: (next += outputs.length),
      own: [] as Stored[][],
    }));
    for (const row of rows) {
      const { start, end, own } = shares[row[0] as number];
      // In place, since a second array for each row would double what the collector has to move.
      for (let at = start; at < end; at++) row[at - start] = row[at];
      // Unlike setting the length, this needs no call into the engine.
      while (row.length > end - start) row.pop();
      own.push(row);
    }
    // A hook may write between two steps, and rows from before would then undo in the session what it did.
    const isCurrent = (): boolean => tracker.writeCount === writeCount;
    this.#parts.forEach((part, i) => part.fill(shares[i].own, isCurrent));
  }
}
