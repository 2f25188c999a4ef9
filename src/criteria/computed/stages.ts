import { CriteriaError } from '../../errors.js';
import { allOf, column, outputsOf } from '../../sql/build.js';
import type { Expression, Output, Select, Source } from '../../sql/tree.js';
import { conditionFor } from '../conditions.js';
import { operandsAt } from '../operands.js';
import { sortKeys, withKeyOrder } from '../ordering.js';
import type { TableRef } from '../table-ref.js';
import { Definitions } from './names.js';

// A value stands in the statement wherever it is named, so the database computes it only for the rows that need it.
// Three kinds are settled in a nested select instead: windows, which criteria cannot hold; a user's SQL that is used
// twice; and groups, whose two copies PostgreSQL would not take for the same. Each nested select has the alias and the
// columns of the table, so every expression means the same at every level.

/** One call of `compute`. */
export interface Stage {
  readonly build: unknown;
  /** How many calls of `where` came before it. */
  readonly criteriaBefore: number;
  readonly isAfterDistinct: boolean;
}

/** What the stages need to know of a query. */
interface StagedQuery {
  readonly computed: readonly Stage[];
  readonly criteria: readonly unknown[];
  readonly variant: unknown;
  readonly order: readonly unknown[];
  readonly distinctOn: readonly unknown[];
}

/** Defines the names for a statement that must name the table itself, as a write or a lock does. */
export function defineInPlace(table: TableRef, stages: readonly Stage[], method: string): void {
  const definitions = new Definitions(table, 'none');
  if (stages.flatMap(({ build }) => definitions.add(build).flat()).some(({ isWindow }) => isWindow))
    throw new CriteriaError(
      `${method} cannot be combined with a window. Select the keys first, and pass those to oneOf().`,
    );
}

/** The rows that the criteria and `distinctOn` leave. It gives `table` its computed names. */
export function stagedRows(table: TableRef, first: Source, query: StagedQuery, isGrouped: boolean): Select {
  const { alias, joins } = table;
  const definitions = new Definitions(table, 'sql');
  const conditionsIn = (start: number, end?: number): Expression[] =>
    query.criteria.slice(start, end).map((criteria) => conditionFor(table, criteria));
  let waiting = [table.where(...(query.variant ? [conditionFor(table, query.variant)] : []))];
  let done = 0;
  const stages = query.computed.flatMap(({ build, criteriaBefore, isAfterDistinct }) => {
    const conditions = conditionsIn(done, (done = criteriaBefore));
    const lists = definitions.add(build);
    if (isAfterDistinct && lists.flat().some(({ isWindow }) => isWindow))
      throw new CriteriaError('distinctOn() applies after every window. Call it after compute().');
    return lists.map((added, i) => ({
      conditions: i === 0 ? conditions : [],
      added,
      joinCount: joins.length,
    }));
  });
  const last = conditionsIn(done);
  const order = sortKeys(table, query.order);
  definitions.settling = 'all';
  const distinctOn = query.distinctOn
    .flatMap((path) => operandsAt(table, path))
    .map((each) => each.expression);
  if (isGrouped) for (const name of definitions.names()) definitions.get(name);
  definitions.settling = 'none';

  let source = first;
  let outputs: readonly Output[] = [
    ...outputsOf(alias, table.type.columns),
    ...(table.position ? [table.position] : []),
  ];
  for (const { conditions, added, joinCount } of stages) {
    waiting.push(...conditions);
    const settled = added.filter(({ isSettled }) => isSettled).map(({ output }) => output);
    if (settled.length === 0) continue;
    const from: Select = {
      kind: 'select',
      outputs: [...outputs, ...settled],
      source,
      joins: joins.slice(0, joinCount),
      where: allOf(waiting),
      computesOnce: true,
    };
    source = { from, alias };
    outputs = [
      ...outputs,
      ...settled.map(({ alias: name, type }) => ({ expression: column(alias, { name, type }), type })),
    ];
    waiting = [];
  }
  const rows: Select = { kind: 'select', outputs: [], source, joins, where: allOf([...waiting, ...last]) };
  if (distinctOn.length === 0) return rows;
  const orderBy = [
    ...distinctOn.map((expression) => ({ expression, descending: false })),
    ...withKeyOrder(table, order),
  ];
  const from = { ...rows, outputs, joins: [...joins], distinctOn, orderBy };
  return { kind: 'select', outputs: [], source: { from, alias }, joins };
}
