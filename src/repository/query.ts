import { type CacheOptions, checkCacheOptions } from '../cache/result-cache.js';
import type { Grouping } from '../criteria/aggregates.js';
import type { Computations, ComputedRow, ComputedValues, WindowOf } from '../criteria/computed/types.js';
import type { Criteria, OrderBy, Subquery, WholeRow, yields } from '../criteria/types.js';
import { checkOptionNames, CriteriaError, NotFoundError, SluiceError } from '../errors.js';
import { claim } from '../errors/copies.js';
import type { Path } from '../mapping/paths.js';
import { NESTED } from '../sql/fragment.js';
import { NestedSpec, subqueryOf } from './read/nested.js';
import {
  countOf,
  type CursorPage,
  type CursorPageOptions,
  type Page,
  type PageOptions,
  readCursorPage,
  readPage,
} from './read/pages.js';
import type { ReadOptions } from './read/plan.js';
import { aggregate, selectPaths } from './read/projection.js';
import { checkCount, entitySelect, orderedRows, type QuerySpec, withAccess } from './read/query-spec.js';
import { includesOf } from './read/includes.js';
import { readEntities } from './read/items.js';
import { statementOf } from './read/results.js';
import type {
  Aggregated,
  Aggregates,
  AggregateValue,
  CheckedAggregates,
  Group,
  GroupOptions,
  IncludeOptions,
  QueryResult,
  Selected,
  SubqueryValue,
} from './result-types.js';
import type { Rows } from './rows.js';
import type { ReturnedRow, Returning } from './write/returning-types.js';
import { deleteWhere, softDeleteWhere, updateWhere } from './write/set-writes.js';
import { streamResults } from './read/stream.js';
import type { Assignments, Columns, LockOptions, SqlText } from './types.js';

/** A question about the entities of type `T`, with the paths `P` included and the values `C` computed. Each step returns a new query. */
export class Query<T extends object, P extends string = never, C = unknown> {
  static {
    claim(this.prototype);
  }

  declare readonly [yields]: T;
  readonly #spec: QuerySpec;

  /** @internal */
  constructor(spec: QuerySpec) {
    this.#spec = spec;
  }

  /**
   * Narrows the query. Earlier criteria still hold.
   *
   * @example
   * ```ts
   * const inPrint = books.where({ inPrint: true });
   * const recent = await inPrint.where({ year: gte(2020) }).all();
   * ```
   */
  where(criteria: Criteria<T & C>): Query<T, P, C> {
    return this.#with({ criteria: [...this.#spec.criteria, criteria] });
  }

  /**
   * Has the database compute values for each row. Each result becomes `{ entity, ...values }`, and later steps
   * take the names as they take properties. A window sees the rows that the `where` calls before it leave.
   *
   * @example
   * ```ts
   * const ranking = await authors
   *   .query()
   *   .compute((author) => ({ written: author.books.count() }))
   *   .compute((_, window) => ({ place: window({ orderBy: { written: 'desc' } }).rank() }))
   *   .where({ place: lte(3) })
   *   .all(); // [{ entity, written, place }]
   * ```
   */
  compute<V extends Computations<T & C>>(
    values: (row: ComputedRow<T & C> & WholeRow, window: WindowOf<T & C>) => V,
  ): Query<T, P, C & ComputedValues<V>> {
    const { computed, criteria, distinctOn } = this.#spec;
    const stage = { build: values, criteriaBefore: criteria.length, isAfterDistinct: distinctOn.length > 0 };
    return new Query({ ...this.#spec, computed: [...computed, stage] });
  }

  /**
   * Loads a relation or a lazy column along with the result, and every relation on the way to it. It takes one
   * path or an array of them. For a collection, `where` and `limit` apply to each parent.
   *
   * @example
   * ```ts
   * const found = await authors
   *   .query()
   *   .include('books', { orderBy: { year: 'desc' }, limit: 3 })
   *   .include('books.tags')
   *   .all();
   * ```
   */
  include<const More extends string>(
    path: Path<T, More> | readonly Path<T, More>[],
    options?: NoInfer<IncludeOptions<T, More>>,
  ): Query<T, P | More, C> {
    return this.#with({ includes: [...this.#spec.includes, ...includesOf(path, options)] });
  }

  /**
   * Sorts by these properties, after those of earlier calls. NULL sorts as the largest value.
   *
   * @example
   * ```ts
   * await books.query().orderBy({ author: { name: 'asc' }, year: 'desc nulls last' }).all();
   * ```
   */
  orderBy(order: OrderBy<T & C>): Query<T, P, C> {
    return this.#with({ order: [...this.#spec.order, order] });
  }

  /**
   * Keeps one entity for each value of these paths: the first in the query's order.
   *
   * @example
   * ```ts
   * const latestOfEach = await books.query().distinctOn('author').orderBy({ year: 'desc' }).all();
   * ```
   */
  distinctOn<const D extends string>(...paths: [Path<T & C, D>, ...Path<T & C, D>[]]): Query<T, P, C> {
    return this.#with({ distinctOn: [...this.#spec.distinctOn, ...paths] });
  }

  /**
   * Gives at most this many entities. What they include does not count.
   *
   * @example
   * ```ts
   * const firstTen = await books.query().orderBy({ title: 'asc' }).limit(10).all();
   * ```
   */
  limit(count: number): Query<T, P, C> {
    return this.#with({ limit: checkCount('limit()', count) });
  }

  /**
   * Skips this many entities.
   *
   * @example
   * ```ts
   * const secondTen = await books.query().orderBy({ title: 'asc' }).offset(10).limit(10).all();
   * ```
   */
  offset(count: number): Query<T, P, C> {
    return this.#with({ offset: checkCount('offset()', count) });
  }

  /**
   * Locks the rows until the transaction ends, and brings entities that are already loaded up to date.
   *
   * @example
   * ```ts
   * await db.transaction(async (session) => {
   *   const account = await session.repository(Account).where({ id }).lock('update').one();
   *   account.balance -= 10;
   * });
   * ```
   */
  lock(mode: 'update' | 'share', options: LockOptions = {}): Query<T, P, C> {
    checkOptionNames('lock()', options, ['skipLocked', 'noWait']);
    if (mode !== 'update' && mode !== 'share') throw new CriteriaError("lock() needs 'update' or 'share'.");
    if (options.skipLocked && options.noWait)
      throw new CriteriaError('lock() takes skipLocked or noWait, not both.');
    return this.#with({
      lock: { mode, whenLocked: options.skipLocked ? 'skip' : options.noWait ? 'fail' : 'wait' },
    });
  }

  /**
   * Also sees soft-deleted rows, in every table of the query and in what it includes.
   *
   * @example
   * ```ts
   * const everWritten = await books.where({ author: 7 }).withDeleted().all();
   * ```
   */
  withDeleted(): Query<T, P, C> {
    return this.#with({ withDeleted: true });
  }

  /**
   * Serves the query and its includes from the shared cache, until a write to one of their tables, or for at
   * most `ttl` milliseconds. With `false`, it reads past the cache, whatever its entities declare.
   *
   * @example
   * ```ts
   * const inPrint = await books.where({ inPrint: true }).cache({ ttl: 60_000 }).all();
   * ```
   */
  cache(options: CacheOptions | false): Query<T, P, C> {
    return this.#with({ cache: options !== false && checkCacheOptions(options) });
  }

  /**
   * Gives detached copies, as the database has them. No flush sees changes to them.
   *
   * @example
   * ```ts
   * const stored = await books.where({ id }).untracked().one();
   * ```
   */
  untracked(): Query<T, P, C> {
    return this.#with({ untracked: true });
  }

  /**
   * The values of one path, for use inside another query: in `oneOf`, in `sql`, or with `limit(1)` as one value.
   *
   * @example
   * ```ts
   * await authors.find({ id: oneOf(books.where({ inPrint: true }).subquery('author')) });
   * ```
   */
  subquery<const S extends string>(path: Path<T & C, S>): Subquery<SubqueryValue<T & C, NoInfer<S>>>;
  /**
   * One aggregate over the matching rows, for use as a value inside another query.
   *
   * @example
   * ```ts
   * await books.find({ year: gt(books.query().subquery({ min: 'year' })) });
   * ```
   */
  subquery<const A extends Aggregates[string]>(
    aggregate: A & CheckedAggregates<T & C, { value: A }>['value'],
  ): Subquery<NonNullable<AggregateValue<T & C, A>>>;
  subquery(chosen: unknown): unknown {
    return subqueryOf(this.#spec, chosen);
  }

  /** @internal */
  get [NESTED](): NestedSpec {
    return new NestedSpec(this.#spec);
  }

  /**
   * Runs the query, and gives every match. It sees the database, not unflushed changes.
   *
   * @example
   * ```ts
   * const found = await books.where({ inPrint: true }).include('author').all();
   * ```
   */
  async all(): Promise<QueryResult<T, P, C>[]> {
    return this.#entities(this.#spec);
  }

  /**
   * The first entity, or null.
   *
   * @example
   * ```ts
   * const latest = await books.query().orderBy({ year: 'desc nulls last' }).first();
   * ```
   */
  async first(): Promise<QueryResult<T, P, C> | null> {
    return (await this.#entities(this.#atMost(1)))[0] ?? null;
  }

  /**
   * The only entity. It throws if there is none, or more than one.
   *
   * @example
   * ```ts
   * const author = await authors.where({ email: 'ada@example.com' }).include('books').one();
   * ```
   */
  async one(): Promise<QueryResult<T, P, C>> {
    const found = await this.#entities(this.#atMost(2), { used: 1 });
    if (found.length === 1) return found[0];
    const { name } = this.#spec.type;
    if (found.length === 0)
      throw new NotFoundError(
        name,
        `No ${name} matches the query. If that can be, use first(), which gives null.`,
      );
    throw new SluiceError(
      'TOO_MANY_ROWS',
      `More than one ${name} matches the query. Narrow the criteria, or use first() or all().`,
    );
  }

  /**
   * How many entities `all` would give.
   *
   * @example
   * ```ts
   * const total = await books.where({ inPrint: true }).count();
   * ```
   */
  async count(): Promise<number> {
    const { select } = orderedRows(this.#spec);
    const { rows } = await withAccess(this.#spec, (access) => access.read(countOf(select)));
    return Number(rows[0][0]);
  }

  /**
   * Tells whether `all` would give any entity, without loading one.
   *
   * @example
   * ```ts
   * const hasBooks = await books.where({ author: 7 }).exists();
   * ```
   */
  async exists(): Promise<boolean> {
    const { select } = orderedRows({ ...this.#atMost(1), order: [] });
    return (await withAccess(this.#spec, (access) => access.read(select))).rows.length > 0;
  }

  /**
   * Reads only these columns, into plain rows. A path may lead through relations.
   *
   * @example
   * ```ts
   * const rows = await books.query().select('title', 'author.name', 'tags.label');
   * // [{ title, author: { name }, tags: [{ label }] }]
   * ```
   */
  async select<const S extends string>(
    ...paths: [Path<T & C, S>, ...Path<T & C, S>[]]
  ): Promise<Selected<T & C, S>[]> {
    return selectPaths(this.#spec, paths) as Promise<Selected<T & C, S>[]>;
  }

  /**
   * Computes one result over the matching rows, with `count`, `countDistinct`, `sum`, `avg`, `min` or `max`.
   * Over no rows, all but the counts are null.
   *
   * @example
   * ```ts
   * const { n, revenue } = await orders.query().aggregate({ n: { count: '*' }, revenue: { sum: 'total' } });
   * ```
   */
  aggregate<const A extends Aggregates>(
    values: A extends CheckedAggregates<T & C, A> ? A : CheckedAggregates<T & C, A>,
  ): Promise<Aggregated<T & C, A>>;
  /**
   * Computes one result for each group of the matching rows.
   *
   * @example
   * ```ts
   * const rows = await orders
   *   .query()
   *   .aggregate({ revenue: { sum: 'total' } }, { groupBy: 'customer.country' });
   * // [{ customer: { country }, revenue }]
   * ```
   */
  aggregate<const A extends Aggregates, const G extends string>(
    values: A extends CheckedAggregates<T & C, A> ? A : CheckedAggregates<T & C, A>,
    options: GroupOptions<T & C, A, G>,
  ): Promise<(Group<T & C, G> & Aggregated<T & C, A>)[]>;
  async aggregate(values: Aggregates, options?: Grouping): Promise<unknown> {
    const rows = await aggregate(this.#spec, values, options);
    return options === undefined ? rows[0] : rows;
  }

  /**
   * One page of chosen columns by its number, from 1, with the total. The items are those of `select`.
   *
   * @example
   * ```ts
   * const { items, total } = await books.query().page({ page: 2, size: 20, select: ['title', 'author.name'] });
   * ```
   */
  page<const S extends string>(
    options: PageOptions & { select: readonly Path<T & C, S>[] },
  ): Promise<Page<Selected<T & C, S>>>;
  /**
   * One page by its number, from 1, with the total.
   *
   * @example
   * ```ts
   * const byTitle = books.query().orderBy({ title: 'asc' });
   * const { items, total, hasNext } = await byTitle.page({ page: 2, size: 20 });
   * ```
   */
  page(options: PageOptions): Promise<Page<QueryResult<T, P, C>>>;
  async page(options: PageOptions): Promise<Page<unknown>> {
    return readPage(this.#spec, options);
  }

  /**
   * One page of chosen columns after or before a cursor. The order may be by other columns.
   *
   * @example
   * ```ts
   * const { items, next } = await books.query().cursorPage({ size: 20, after: cursor, select: ['title'] });
   * ```
   */
  cursorPage<const S extends string>(
    options: CursorPageOptions & { select: readonly Path<T & C, S>[] },
  ): Promise<CursorPage<Selected<T & C, S>>>;
  /**
   * One page after or before a cursor. Rows that come or go meanwhile make it skip or repeat none.
   *
   * @example
   * ```ts
   * const byTitle = books.query().orderBy({ title: 'asc' });
   * const { items, next } = await byTitle.cursorPage({ size: 20, after: cursor });
   * ```
   */
  cursorPage(options: CursorPageOptions): Promise<CursorPage<QueryResult<T, P, C>>>;
  async cursorPage(options: CursorPageOptions): Promise<CursorPage<unknown>> {
    return readCursorPage(this.#spec, options);
  }

  /**
   * Reads any number of rows in flat memory, one by one, and holds a connection until the loop ends. The
   * entities are untracked, and frozen unless the query is `untracked()`.
   *
   * @example
   * ```ts
   * for await (const book of books.query().include('author').stream()) write(book);
   * ```
   */
  stream(): AsyncGenerator<QueryResult<T, P, C>, void>;
  /**
   * Reads any number of rows in flat memory, in arrays of up to `chunkSize` untracked entities.
   *
   * @example
   * ```ts
   * for await (const chunk of books.query().stream({ chunkSize: 500 })) await send(chunk);
   * ```
   */
  stream(options: { chunkSize: number }): AsyncGenerator<QueryResult<T, P, C>[], void>;
  stream(options: { chunkSize?: number } = {}): AsyncGenerator<unknown, void> {
    return streamResults(this.#spec, options);
  }

  /**
   * Updates every matching row at once, and gives back the new values: `'*'`, a list of properties, or what a
   * function computes.
   *
   * @example
   * ```ts
   * const rows = await books.where({ year: lt(1900) }).update({ inPrint: false }, { returning: ['id'] });
   * ```
   */
  update<const R extends Returning<T>>(
    values: Assignments<T> | ((row: Columns<T>) => Assignments<T>),
    options: { returning: R },
  ): Promise<Rows<ReturnedRow<T, R>>>;
  /**
   * Updates every matching row at once, without waiting for a flush, and returns how many. `row` holds
   * columns for use inside `sql`, not values.
   *
   * @example
   * ```ts
   * await books.where({ year: lt(1900) }).update({ inPrint: false });
   * await products.where({ stock: gt(0) }).update((row) => ({ stock: sql`${row.stock} - 1` }));
   * ```
   */
  update(values: Assignments<T> | ((row: Columns<T>) => Assignments<T>)): Promise<number>;
  async update(values: unknown, options?: unknown): Promise<unknown> {
    return this.#spec.environment
      .session()
      .accessAlone((access) => updateWhere(access, this.#spec, values, options));
  }

  /**
   * Deletes every matching row at once, and gives back its values, in the forms of `update`.
   *
   * @example
   * ```ts
   * const rows = await visits.where({ at: lt(lastYear) }).delete({ returning: '*' });
   * ```
   */
  delete<const R extends Returning<T>>(options: { returning: R }): Promise<Rows<ReturnedRow<T, R>>>;
  /**
   * Deletes every matching row at once, without waiting for a flush, and returns how many. With soft deletes,
   * it sets `deletedAt` and keeps the rows.
   *
   * @example
   * ```ts
   * const deleted = await visits.where({ at: lt(lastYear) }).delete();
   * ```
   */
  delete(): Promise<number>;
  async delete(options?: unknown): Promise<unknown> {
    const spec = this.#spec;
    return spec.environment
      .session()
      .accessAlone((access) =>
        spec.type.deletedAt
          ? softDeleteWhere(access, spec, options)
          : deleteWhere(access, spec, 'delete', options),
      );
  }

  /**
   * Takes every matching row away for good, and gives back its values, in the forms of `update`.
   *
   * @example
   * ```ts
   * const rows = await books.where({ author: 7 }).purge({ returning: ['title'] });
   * ```
   */
  purge<const R extends Returning<T>>(options: { returning: R }): Promise<Rows<ReturnedRow<T, R>>>;
  /**
   * Like `delete`, but it takes the rows away for good, soft-deleted ones included.
   *
   * @example
   * ```ts
   * const purged = await books.where({ author: 7 }).purge();
   * ```
   */
  purge(): Promise<number>;
  async purge(options?: unknown): Promise<unknown> {
    return this.#spec.environment
      .session()
      .accessAlone((access) => deleteWhere(access, { ...this.#spec, withDeleted: true }, 'purge', options));
  }

  /**
   * The statement that `all` sends. On PostgreSQL it holds the includes; elsewhere each of them adds another.
   *
   * @example
   * ```ts
   * const { sql, parameters } = books.where({ inPrint: true }).toSQL();
   * ```
   */
  toSQL(): SqlText {
    const { text, parameters } = this.#spec.environment.dialect.compile(
      statementOf(this.#spec, entitySelect(this.#spec)),
    );
    return { sql: text, parameters };
  }

  /**
   * The database's plan for the statement that `toSQL` shows. With `analyze`, it is run and timed.
   *
   * @example
   * ```ts
   * console.log(await books.where({ author: 7 }).explain({ analyze: true }));
   * ```
   */
  async explain(options: { analyze?: boolean } = {}): Promise<string> {
    checkOptionNames('explain()', options, ['analyze']);
    const select = statementOf(this.#spec, entitySelect(this.#spec));
    const { rows } = await withAccess(this.#spec, (access) =>
      access.read({ kind: 'explain', select, analyze: options.analyze === true }),
    );
    return rows.map(([line]) => line as string).join('\n');
  }

  #with<Paths extends string>(changes: Partial<QuerySpec>): Query<T, Paths, C> {
    return new Query({ ...this.#spec, ...changes });
  }

  #atMost(count: number): QuerySpec {
    return { ...this.#spec, limit: Math.min(count, this.#spec.limit ?? count) };
  }

  #entities(spec: QuerySpec, options?: ReadOptions): Promise<QueryResult<T, P, C>[]> {
    return readEntities(spec, options) as Promise<QueryResult<T, P, C>[]>;
  }
}
