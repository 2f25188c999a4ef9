import type { CacheUse } from '../../cache/result-cache.js';
import { defineInPlace, type Stage, stagedRows } from '../../criteria/computed/stages.js';
import { conditionFor } from '../../criteria/conditions.js';
import { operandsAt } from '../../criteria/operands.js';
import { oneOf } from '../../criteria/operators.js';
import { type SortKey, sortKeys, withKeyOrder } from '../../criteria/ordering.js';
import { StatementContext } from '../../criteria/statement-context.js';
import { type AliasScope, TableRef } from '../../criteria/table-ref.js';
import { CriteriaError, describeSetting, SessionError } from '../../errors.js';
import type { TableType } from '../../mapping/model.js';
import { variantsUnder } from '../../mapping/model-facts.js';
import type { EntityClass } from '../../mapping/options.js';
import { isSameClass } from '../../mapping/twins/definitions.js';
import { isKeylessView } from '../../mapping/views.js';
import { outputsOf } from '../../sql/build.js';
import type { Sql } from '../../sql/fragment.js';
import type { Expression, Lock, Select, Source } from '../../sql/tree.js';
import { type Environment, type Reader, readerLike } from '../port.js';
import { positionIn, refuseAfterFrom, rowsOfSql } from './from-sql.js';
import { computedOutputs } from './computed-results.js';
import { entityOutputs } from './computed.js';

/** What a query has been told, as it was told. It is checked when the query runs. */
export interface QuerySpec {
  readonly environment: Environment;
  readonly type: TableType;
  readonly criteria: readonly unknown[];
  readonly computed: readonly Stage[];
  readonly includes: readonly { readonly path: unknown; readonly choice: unknown }[];
  readonly order: readonly unknown[];
  readonly distinctOn: readonly unknown[];
  readonly limit: number | undefined;
  readonly offset: number;
  readonly lock: Lock | undefined;
  readonly untracked: boolean;
  readonly withDeleted: boolean;
  readonly cache: CacheUse | undefined;
  /** For the repository of a variant: the criteria that leave only its rows. */
  readonly variant: unknown;
  /** SQL whose rows stand in for the table's. */
  readonly from?: Sql;
  /** For a subquery: the statement that it is in. */
  readonly outer?: StatementContext;
}

const NONE: readonly never[] = [];

export function emptySpec(environment: Environment, type: TableType, entityClass?: EntityClass): QuerySpec {
  const isForVariant =
    type.kind === 'entity' && entityClass !== undefined && !isSameClass(entityClass, type.class);
  const variant = isForVariant
    ? { [type.discriminator!.property]: oneOf(variantsUnder(type, entityClass).map(({ value }) => value)) }
    : undefined;
  return {
    environment,
    type,
    criteria: NONE,
    computed: NONE,
    includes: NONE,
    order: NONE,
    distinctOn: NONE,
    limit: undefined,
    offset: 0,
    lock: undefined,
    untracked: isKeylessView(type),
    withDeleted: false,
    cache: undefined,
    variant,
  };
}

export function checkCount(name: string, count: unknown, least = 0): number {
  if (Number.isSafeInteger(count) && (count as number) >= least) return count as number;
  throw new CriteriaError(`${name} must be a whole number from ${least} up, not ${describeSetting(count)}.`);
}

/** For the ways to run a query that would otherwise ignore a part of it. */
export function refuseWindow({ limit, offset }: QuerySpec, method: string, remedy: string): void {
  if (limit !== undefined || offset > 0)
    throw new CriteriaError(`${method}() takes no limit() or offset(). ${remedy}`);
}

export function contextFor({ environment, withDeleted, outer }: QuerySpec): StatementContext {
  if (outer) return outer.nested(withDeleted);
  return new StatementContext(
    () => environment.session().usableTracker().context,
    withDeleted,
    environment.model,
  );
}

export function conditionsOf(
  table: TableRef,
  { criteria, variant, computed, lock, from }: QuerySpec,
): Expression[] {
  if (from && !table.position) refuseAfterFrom('update() or delete()');
  if (computed.length > 0 && !table.computed)
    defineInPlace(table, computed, lock ? 'lock()' : 'update() or delete()');
  return (variant ? [...criteria, variant] : criteria).map((each) => conditionFor(table, each));
}

function sourceOf(table: TableRef, { from, lock }: QuerySpec): Source {
  if (!from) return table.source;
  return lock ? refuseAfterFrom('lock()') : rowsOfSql(table, from);
}

/** The first row, in the query's order, for each value of `distinctOn`. It stands in for the table. */
function distinctRows(spec: QuerySpec, scope: AliasScope): Select {
  if (spec.lock)
    throw new CriteriaError(
      'distinctOn() cannot be combined with lock(). Find the keys first, then lock those rows.',
    );
  const table = new TableRef(scope, spec.type);
  const source = sourceOf(table, spec);
  const distinctOn = spec.distinctOn
    .flatMap((path) => operandsAt(table, path))
    .map(({ expression }) => expression);
  return {
    kind: 'select',
    outputs: [...outputsOf(table.alias, spec.type.columns), ...(table.position ? [table.position] : [])],
    source,
    joins: table.joins,
    where: table.where(...conditionsOf(table, spec)),
    distinctOn,
    orderBy: [
      ...distinctOn.map((expression) => ({ expression, descending: false })),
      ...withKeyOrder(table, sortKeys(table, spec.order)),
    ],
  };
}

export interface Selection {
  readonly table: TableRef;
  /** Without outputs, order or limits. */
  readonly select: Select;
}

/** The rows that the query's criteria and `distinctOn` leave. */
export function matchingRows(spec: QuerySpec, use?: 'grouped'): Selection {
  const table = new TableRef(contextFor(spec), spec.type);
  if (spec.computed.length > 0 && !spec.lock)
    return { table, select: stagedRows(table, sourceOf(table, spec), spec, use === 'grouped') };
  const { joins, alias } = table;
  const isDistinct = spec.distinctOn.length > 0;
  const source = isDistinct ? { from: distinctRows(spec, table.scope), alias } : sourceOf(table, spec);
  if (isDistinct && spec.from) table.position = positionIn(alias);
  const where = isDistinct ? undefined : table.where(...conditionsOf(table, spec));
  return { table, select: { kind: 'select', outputs: NONE, source, joins, where } };
}

/** The query's rows in its order, within its limits. */
export function orderedRows(spec: QuerySpec): Selection {
  const { limit, offset, lock } = spec;
  const { table, select } = matchingRows(spec);
  let orderBy: SortKey[] = sortKeys(table, spec.order);
  // Ties could put a row on two pages, and two lockers could take rows in opposite orders. A vector index, though,
  // serves only an order that is the distance alone.
  const isCut = limit !== undefined && orderBy.length > 0 && !orderBy[0].isDistance;
  if (offset > 0 || lock || isCut || table.position) orderBy = withKeyOrder(table, orderBy);
  return { table, select: { ...select, orderBy, limit, offset, lock } };
}

export function withEntityOutputs({ type, lock }: QuerySpec, { table, select }: Selection): Select {
  const outputs = entityOutputs(table, lock ? type.columns : type.eagerColumns);
  return { ...select, outputs: table.computed ? [...outputs, ...computedOutputs(table)] : outputs };
}

export function entitySelect(spec: QuerySpec): Select {
  return withEntityOutputs(spec, orderedRows(spec));
}

export function checkLockable(inTransaction: boolean): void {
  if (inTransaction) return;
  throw new SessionError(
    'NO_TRANSACTION',
    'A lock ends with its transaction, so outside one it would hold nothing. Call it inside transaction(fn).',
  );
}

function cacheOf({ cache, type }: QuerySpec): CacheUse | undefined {
  if (cache !== undefined) return cache;
  return type.cache?.queries ? { ttl: type.cache.ttl, isDefault: true } : undefined;
}

/** Runs the reads of a query in the session that is its own at this moment. */
export function withAccess<R>(spec: QuerySpec, work: (reader: Reader) => Promise<R>): Promise<R> {
  const { environment, lock } = spec;
  const cache = cacheOf(spec);
  if (!lock)
    return environment
      .session()
      .access(cache === undefined ? work : (access) => work(readerLike(access, { cache })));
  return environment.session().accessAlone((access) => {
    checkLockable(access.inTransaction);
    return work(access);
  });
}
