import { conditionFor } from '../criteria/conditions.js';
import { keyOrder, orderTerms } from '../criteria/ordering.js';
import { StatementContext, Table } from '../criteria/scope.js';
import type { EntityType } from '../mapping/model.js';
import { outputsOf } from '../sql/build.js';
import type { Expression, Lock, Select } from '../sql/tree.js';

/** What a query has been told, as it was told. It is checked when the query runs. */
export interface QuerySpec {
  readonly type: EntityType;
  readonly criteria: readonly unknown[];
  readonly includes: readonly unknown[];
  readonly order: readonly unknown[];
  readonly limit: number | undefined;
  readonly offset: number;
  readonly lock: Lock | undefined;
}

export function emptySpec(type: EntityType): QuerySpec {
  return { type, criteria: [], includes: [], order: [], limit: undefined, offset: 0, lock: undefined };
}

export function conditionsOf(table: Table, { criteria }: QuerySpec): Expression[] {
  return criteria.map((each) => conditionFor(table, each));
}

/** Selects the rows of the query's entities. */
export function entitySelect(
  spec: QuerySpec,
  context = new StatementContext(),
): { table: Table; select: Select } {
  const { type, limit, offset, lock } = spec;
  const table = new Table(context, type);
  const where = table.where(...conditionsOf(table, spec));
  const orderBy = spec.order.flatMap((order) => orderTerms(table, order));
  // Ties could otherwise put a row on two pages, and two lockers could take rows in opposite orders.
  if (offset > 0 || lock || (limit !== undefined && orderBy.length > 0)) orderBy.push(...keyOrder(table));
  const outputs = outputsOf(table.alias, lock ? type.columns : type.eagerColumns);
  return {
    table,
    select: { kind: 'select', outputs, source: table.source, where, orderBy, limit, offset, lock },
  };
}
