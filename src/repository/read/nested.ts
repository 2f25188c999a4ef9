import { inItsType, readAggregates } from '../../criteria/aggregates.js';
import { membersAlong } from '../../criteria/keys.js';
import { operandsAt } from '../../criteria/operands.js';
import { withKeyOrder } from '../../criteria/ordering.js';
import type { StatementContext } from '../../criteria/statement-context.js';
import {
  ChosenValues,
  type NestedQuery,
  type NestedRows,
  type SubqueryUse,
} from '../../criteria/subqueries.js';
import type { AliasScope, TableRef } from '../../criteria/table-ref.js';
import { CriteriaError, describeValue } from '../../errors.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import { outputsOf } from '../../sql/build.js';
import { isCut } from '../../sql/correlation.js';
import type { Output } from '../../sql/tree.js';
import { matchingRows, orderedRows, type QuerySpec, refuseWindow } from './query-spec.js';

/** A query inside another statement. It keeps its own criteria, order and view of soft-deleted rows. */
export class NestedSpec implements NestedQuery {
  readonly #spec: QuerySpec;
  /** A path, an aggregate, or nothing for whole rows. */
  readonly #chosen: unknown;

  constructor(spec: QuerySpec, chosen?: unknown) {
    this.#spec = spec;
    this.#chosen = chosen;
  }

  rowsIn(outer: AliasScope, use: SubqueryUse): NestedRows {
    checkNestable(this.#spec, outer);
    const spec = { ...this.#spec, outer: outer as StatementContext };
    if (isPlainObject(this.#chosen)) return aggregated(spec, this.#chosen);
    // Of several rows, SQLite would take the first without a word.
    if (use === 'value' && (spec.limit ?? Infinity) > 1) {
      throw new CriteriaError(
        `A subquery of ${spec.type.name} stands for one value here, and may give several. Put it in oneOf(), or give it limit(1).`,
      );
    }
    const { table, select } = orderedRows(spec);
    const { outputs, ...about } = this.#outputs(table, use);
    let orderBy = use === 'sql' || isCut(select) ? select.orderBy : undefined;
    // A write may evaluate it more than once, and must find the same rows.
    if (use !== 'existence' && isCut(select) && !orderBy?.length) orderBy = withKeyOrder(table, []);
    return { select: { ...select, outputs, orderBy }, ...about };
  }

  #outputs(table: TableRef, use: SubqueryUse): Omit<NestedRows, 'select'> & { outputs: Output[] } {
    const { type, alias } = table;
    const path = this.#chosen as string | undefined;
    if (path !== undefined) {
      const operands = operandsAt(table, path);
      const last = type.members.has(path.split('.')[0]) ? membersAlong(type, path).at(-1)! : undefined;
      const outputs = operands.map(({ expression, type }) => ({
        expression,
        type,
        alias: operands.length === 1 ? path.split('.').at(-1)! : undefined,
      }));
      return {
        outputs,
        value: operands.length === 1 ? operands[0] : undefined,
        keyOf: last?.kind === 'toOne' ? last.target : undefined,
      };
    }
    if (use === 'existence') return { outputs: [] };
    if (use === 'sql') {
      const named = (output: Output, i: number): Output => ({ ...output, alias: type.columns[i].name });
      return { outputs: outputsOf(alias, type.columns).map(named) };
    }
    if (type.key.length > 0) return { outputs: outputsOf(alias, type.key), keyOf: type };
    throw new CriteriaError(
      `${type.name} has no primary key to compare. Choose a column with subquery(path).`,
    );
  }
}

function aggregated(spec: QuerySpec, aggregate: object): NestedRows {
  refuseWindow(spec, 'subquery', 'An aggregate is over all matching rows. Narrow the criteria.');
  const { table, select } = matchingRows(spec);
  const value = inItsType(readAggregates(table, { value: aggregate }, {}).results.get('value')!);
  const { expression, type } = value;
  return { select: { ...select, outputs: [{ expression, type, alias: 'value' }] }, value };
}

function checkNestable({ environment, type, lock, includes, cache }: QuerySpec, outer: AliasScope): void {
  const call = lock ? 'lock' : includes.length > 0 ? 'include' : cache !== undefined && 'cache';
  if (call)
    throw new CriteriaError(`A subquery of ${type.name} takes no ${call}(). Call that on the outer query.`);
  if (!outer.model) return;
  if (outer.model !== environment.model) {
    throw new CriteriaError(
      `The subquery of ${type.name} belongs to another database. Run it there, and pass on its values.`,
    );
  }
  const { context } = environment.session().usableTracker();
  // A table without an entity looks the same to all sessions that may read it.
  if (type.kind === 'catalogueTable' || context === outer.session()) return;
  throw new CriteriaError(
    `The subquery of ${type.name} belongs to another session, which may see other rows. Take both from one session, as inside db.withSession().`,
  );
}

export function subqueryOf(spec: QuerySpec, chosen: unknown): ChosenValues {
  if (typeof chosen === 'string' || isPlainObject(chosen))
    return new ChosenValues(new NestedSpec(spec, chosen));
  throw new CriteriaError(
    `subquery() needs a path such as 'price', or an aggregate such as { avg: 'price' }, not ${describeValue(chosen)}.`,
  );
}
