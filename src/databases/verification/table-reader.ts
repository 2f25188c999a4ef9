import { sameStored } from '../../mapping/codecs/codec.js';
import { allOf, column, equals } from '../../sql/build.js';
import {
  type ColumnValues,
  expressionOf,
  type IndexTarget,
  sentTo,
  STORED_ROW,
} from '../../sql/row-writes.js';
import { readableOf, type TableBehaviour } from '../../sql/table-behaviour.js';
import type { Expression } from '../../sql/tree.js';
import type { ColumnRef, QualifiedName, Stored } from '../../sql/types.js';
import { deepEqual } from '../../util/deep-equal.js';
import { groupBy } from '../../util/group-by.js';
import type { Runner } from './runner.js';

/** What is known of one row, by the names of its columns. */
export type Values = Map<string, Stored>;

export function valuesFrom(columns: readonly ColumnRef[], row: readonly Stored[]): Values {
  return new Map(columns.map(({ name }, i) => [name, row[i]]));
}

export function valuesAt(lists: readonly ColumnValues[], position: number): Values {
  return new Map(lists.map(({ name, values }) => [name, values[position]]));
}

export function rowsFrom(lists: readonly ColumnValues[]): Values[] {
  return lists[0].values.map((_, position) => valuesAt(lists, position));
}

/** A column that is not known stays undefined. */
export function rowFrom(columns: readonly ColumnRef[], values: Values): Stored[] {
  return columns.map(({ name }) => values.get(name) as Stored);
}

/** The same for two rows that were read with the same values in `columns`. */
export function identityOf(columns: readonly ColumnRef[], values: Values): string {
  return rowFrom(columns, values).map(String).join('\0');
}

export function hasValues(values: Values, columns: readonly ColumnRef[]): boolean {
  return columns.length > 0 && columns.every(({ name }) => (values.get(name) ?? null) !== null);
}

/** Whether two rows agree in those of `columns` that both know. */
export function agree(columns: readonly ColumnRef[], a: Values, b: Values): boolean {
  return columns.every((each) => {
    // It may differ each time that it is computed.
    if (expressionOf(each)) return true;
    const { name, type } = each;
    const [left, right] = [a.get(name), b.get(name)];
    if (left === undefined || right === undefined || sameStored(left, right)) return true;
    const isJson = type.name.startsWith('json') && typeof left === 'string' && typeof right === 'string';
    return isJson && deepEqual(JSON.parse(left), JSON.parse(right));
  });
}

/** The condition that picks one row. */
export function rowWhere(columns: readonly ColumnRef[], values: Values, alias = STORED_ROW): Expression {
  return allOf(columns.map((each) => equals(column(alias, each), values.get(each.name)!, each.type)));
}

interface Finding {
  readonly by: readonly ColumnRef[];
  readonly columns: readonly ColumnRef[];
  readonly where?: Expression | undefined;
  readonly locks?: boolean;
}

/** Reads the rows of one table, to learn what a write did to them. */
export class TableReader {
  readonly #runner: Runner;
  readonly #table: QualifiedName;
  readonly #behaviour: TableBehaviour;

  constructor(runner: Runner, table: QualifiedName, behaviour: TableBehaviour) {
    this.#runner = runner;
    this.#table = table;
    this.#behaviour = behaviour;
  }

  /** For each of `rows`, the stored row that has its values of `by`, if the role can see one. */
  async find(
    rows: readonly Values[],
    { by, columns, where, locks }: Finding,
  ): Promise<(Values | undefined)[]> {
    const behaviour = this.#behaviour;
    const found: (Values | undefined)[] = rows.map(() => undefined);
    const asked = [...rows.keys()].filter((at) => hasValues(rows[at], by));
    if (asked.length === 0 || readableOf(behaviour, by).length < by.length) return found;
    const readable = readableOf(behaviour, columns);
    const result = await this.#runner.run({
      kind: 'findRows',
      table: this.#table,
      count: asked.length,
      match: by.map(({ name, type }) => ({ name, type, values: asked.map((at) => rows[at].get(name)!) })),
      where,
      columns: readable,
      locks: locks && this.#mayLock,
    });
    for (const [position, ...row] of result.rows)
      found[asked[position as number]] = valuesFrom(readable, row);
    return found;
  }

  /** For each row of `sent`, the stored row that holds its value in an index, if the role can see just one. */
  async findMet(
    sent: readonly ColumnValues[],
    index: IndexTarget,
    { columns, locks }: Pick<Finding, 'columns' | 'locks'>,
  ): Promise<(Values | undefined)[]> {
    const behaviour = this.#behaviour;
    const match = sentTo(index, sent);
    const count = match[0].values.length;
    const found = new Array<Values | undefined>(count).fill(undefined);
    if (readableOf(behaviour, index.sources).length < index.sources.length) return found;
    const readable = readableOf(behaviour, columns);
    const { rows } = await this.#runner.run({
      kind: 'findRows',
      table: this.#table,
      count,
      match,
      index,
      columns: readable,
      locks: locks && this.#mayLock,
    });
    for (const [position, own] of groupBy(rows, ([at]) => at as number))
      if (own.length === 1) found[position] = valuesFrom(readable, own[0].slice(1));
    return found;
  }

  /** A lock would hide the rows that a policy lets the role read and not update. */
  get #mayLock(): boolean {
    return this.#behaviour.mayLock && !this.#behaviour.hasPolicies;
  }

  /** The rows that meet a condition. */
  async select(
    columns: readonly ColumnRef[],
    where: Expression,
    { alias = STORED_ROW, limit, locks }: { alias?: string; limit?: number; locks?: boolean },
  ): Promise<Values[]> {
    const outputs = columns.map((each) => ({
      expression: expressionOf(each) ?? column(alias, each),
      type: each.type,
    }));
    const lock = locks && this.#mayLock ? ({ mode: 'update', whenLocked: 'wait' } as const) : undefined;
    const source = { from: this.#table, alias };
    const { rows } = await this.#runner.run({ kind: 'select', outputs, source, where, limit, lock });
    return rows.map((row) => valuesFrom(columns, row));
  }

  async findOne(row: Values, finding: Finding): Promise<Values | undefined> {
    return (await this.find([row], finding))[0];
  }
}
