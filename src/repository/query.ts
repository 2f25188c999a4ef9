import type { Criteria, OrderBy } from '../criteria/types.js';
import {
  checkOptionNames,
  CriteriaError,
  describeValue,
  NotFoundError,
  SessionError,
  SluiceError,
} from '../errors.js';
import type { Select } from '../sql/tree.js';
import { BIGINT } from '../sql/types.js';
import { hydrate } from '../tracking/hydration.js';
import { includeTree, loadIncludes } from './includes.js';
import type { Access, SessionSource } from './port.js';
import { entitySelect, type QuerySpec } from './query-spec.js';
import { absorbLocked } from './reread.js';
import { deleteWhere, updateWhere } from './set-writes.js';
import type { Assignments, Columns, Loaded, LockOptions, Path } from './types.js';

function checkCount(name: string, count: number): number {
  if (Number.isSafeInteger(count) && count >= 0) return count;
  throw new CriteriaError(`${name}() needs a whole number from 0 up, not ${describeValue(count)}.`);
}

/** A question about the entities of type `T`, with the paths `P` included. Each step returns a new query. */
export class Query<T extends object, P extends string = never> {
  readonly #session: SessionSource;
  readonly #spec: QuerySpec;

  /** @internal */
  constructor(session: SessionSource, spec: QuerySpec) {
    this.#session = session;
    this.#spec = spec;
  }

  /** Narrows the query. Earlier criteria still hold. */
  where(criteria: Criteria<T>): Query<T, P> {
    return this.#with({ criteria: [...this.#spec.criteria, criteria] });
  }

  /** Loads a relation or a lazy column along with the result, and every relation on the way: `'books.tags'`. */
  include<const More extends string>(path: Path<T, More>): Query<T, P | More> {
    return this.#with({ includes: [...this.#spec.includes, path] });
  }

  /** Sorts by these properties, after those of earlier calls. */
  orderBy(order: OrderBy<T>): Query<T, P> {
    return this.#with({ order: [...this.#spec.order, order] });
  }

  limit(count: number): Query<T, P> {
    return this.#with({ limit: checkCount('limit', count) });
  }

  offset(count: number): Query<T, P> {
    return this.#with({ offset: checkCount('offset', count) });
  }

  /** Locks the rows until the transaction ends, and brings entities that are already loaded up to date. */
  lock(mode: 'update' | 'share', options: LockOptions = {}): Query<T, P> {
    checkOptionNames('lock()', options, ['skipLocked', 'noWait']);
    if (mode !== 'update' && mode !== 'share') throw new CriteriaError("lock() needs 'update' or 'share'.");
    if (options.skipLocked && options.noWait)
      throw new CriteriaError('lock() takes skipLocked or noWait, not both.');
    return this.#with({
      lock: { mode, whenLocked: options.skipLocked ? 'skip' : options.noWait ? 'fail' : 'wait' },
    });
  }

  async all(): Promise<Loaded<T, P>[]> {
    return this.#entities(this.#spec);
  }

  /** The first entity, or null. */
  async first(): Promise<Loaded<T, P> | null> {
    return (await this.#entities(this.#atMost(1)))[0] ?? null;
  }

  /** The only entity. It throws if there is none, or more than one. */
  async one(): Promise<Loaded<T, P>> {
    const found = await this.#entities(this.#atMost(2));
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

  /** How many entities `all` would give. */
  async count(): Promise<number> {
    const rows = this.#rowsOnly(this.#spec);
    const outputs = [{ expression: { kind: 'countRows' }, type: BIGINT }] as const;
    const isWhole = rows.limit === undefined && !rows.offset && !rows.lock;
    const select: Select = isWhole
      ? { ...rows, outputs }
      : { kind: 'select', outputs, source: { from: rows, alias: 'counted' } };
    return Number((await this.#run((access) => access.read(select))).rows[0][0]);
  }

  async exists(): Promise<boolean> {
    const select = this.#rowsOnly(this.#atMost(1));
    return (await this.#run((access) => access.read(select))).rows.length > 0;
  }

  /**
   * Updates every matching row at once, without waiting for a flush, and returns how many.
   *
   * @example
   * await products.where({ stock: gt(0) }).update((row) => ({ stock: sql`${row.stock} - 1` }));
   */
  async update(values: Assignments<T> | ((row: Columns<T>) => Assignments<T>)): Promise<number> {
    return this.#session().accessAlone((access) => updateWhere(access, this.#spec, values));
  }

  /** Deletes every matching row at once, without waiting for a flush, and returns how many. */
  async delete(): Promise<number> {
    return this.#session().accessAlone((access) => deleteWhere(access, this.#spec));
  }

  #with<Paths extends string>(changes: Partial<QuerySpec>): Query<T, Paths> {
    return new Query(this.#session, { ...this.#spec, ...changes });
  }

  #atMost(count: number): QuerySpec {
    return { ...this.#spec, limit: Math.min(count, this.#spec.limit ?? count) };
  }

  #rowsOnly(spec: QuerySpec): Select {
    const { select } = entitySelect(spec);
    return { ...select, outputs: [], orderBy: spec.lock && select.orderBy };
  }

  #run<R>(work: (access: Access) => Promise<R>): Promise<R> {
    if (!this.#spec.lock) return this.#session().access(work);
    return this.#session().accessAlone((access) => {
      if (access.inTransaction) return work(access);
      throw new SessionError(
        'NO_TRANSACTION',
        'A lock ends with its transaction, so outside one it would hold nothing. Call it inside transaction(fn).',
      );
    });
  }

  #entities(spec: QuerySpec): Promise<Loaded<T, P>[]> {
    const { type } = spec;
    const { select } = entitySelect(spec);
    const includes = includeTree(type, spec.includes);
    return this.#run(async (access) => {
      const { tracker } = access;
      const { rows } = await access.read(select);
      const states = spec.lock
        ? absorbLocked(tracker, type, rows)
        : rows.map((row) => hydrate(tracker.map, type, row));
      if (includes.size > 0) await loadIncludes(access, type, states, includes);
      return states.map(({ entity }) => entity as Loaded<T, P>);
    });
  }
}
