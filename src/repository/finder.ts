import type { Criteria, OptionalCriteria } from '../criteria/types.js';
import { CriteriaError, SessionError } from '../errors.js';
import type { EntityType, TableType } from '../mapping/model.js';
import type { EntityClass } from '../mapping/options.js';
import type { Sql } from '../sql/fragment.js';
import type { Environment } from './port.js';
import { checkSql } from './read/from-sql.js';
import { emptySpec } from './read/query-spec.js';
import { Query } from './query.js';

export interface Binding {
  readonly type: TableType;
  readonly entityClass?: EntityClass;
  readonly environment: Environment;
}

export interface EntityBinding extends Binding {
  readonly type: EntityType;
  /** The entity's class, or the variant of it that the repository is for. */
  readonly entityClass: EntityClass;
}

/** What repositories and tables without entities share: the ways into a query. */
export abstract class Finder<T extends object> {
  #binding: Binding | undefined;

  /** @internal Binding comes after construction, so that a subclass's constructor is free for its own needs. */
  static bind<F extends object>(finder: F, binding: Binding): F {
    (finder as unknown as Finder<object>).#binding = binding;
    return finder;
  }

  /** @internal */
  static isBound(finder: object): boolean {
    return (finder as Finder<object>).#binding !== undefined;
  }

  /** @internal */
  static bindingOf(finder: object): Binding {
    const binding = (finder as Finder<object>).#binding;
    if (binding) return binding;
    throw new SessionError(
      'NO_SESSION',
      `This repository belongs to no database. Take it from db.customRepository(Entity, ${finder.constructor.name}) or from the container, and do not use it in its own constructor.`,
    );
  }

  /**
   * Reads all that match the criteria, or every row if none are given. For an order, a limit or relations,
   * use `where`.
   *
   * @example
   * ```ts
   * const recent = await books.find({ inPrint: true, year: gte(2020) });
   * ```
   */
  find(...criteria: OptionalCriteria<Criteria<T>>): Promise<T[]> {
    return this.#matching(criteria).all();
  }

  /**
   * Reads one match, or gives null. If several match, it is no error.
   *
   * @example
   * ```ts
   * const author = await authors.findOne({ email: 'ada@example.com' });
   * ```
   */
  findOne(...criteria: [criteria: Criteria<T>]): Promise<T | null> {
    return this.#matching(criteria.length > 0 ? criteria : [undefined]).first();
  }

  /**
   * Counts the rows that match the criteria, or every row if none are given.
   *
   * @example
   * ```ts
   * const inPrint = await books.count({ inPrint: true });
   * ```
   */
  count(...criteria: OptionalCriteria<Criteria<T>>): Promise<number> {
    return this.#matching(criteria).count();
  }

  /**
   * Tells whether any row matches the criteria.
   *
   * @example
   * ```ts
   * const isTaken = await authors.exists({ email: 'ada@example.com' });
   * ```
   */
  exists(...criteria: OptionalCriteria<Criteria<T>>): Promise<boolean> {
    return this.#matching(criteria).exists();
  }

  /**
   * Starts a query with criteria.
   *
   * @example
   * ```ts
   * const latest = await books.where({ inPrint: true }).orderBy({ year: 'desc' }).limit(10).all();
   * ```
   */
  where(criteria: Criteria<T>): Query<T> {
    return this.query().where(criteria);
  }

  /**
   * Starts a query over all rows.
   *
   * @example
   * ```ts
   * const all = await books.query().include('author').orderBy({ title: 'asc' }).all();
   * ```
   */
  query(): Query<T> {
    const { type, environment, entityClass } = Finder.bindingOf(this);
    return new Query(emptySpec(environment, type, entityClass));
  }

  /**
   * Starts a query over the rows of a select, which has the table's columns. They keep its order, unless you give another.
   *
   * @example
   * ```ts
   * const found = await books.from(sql`select * from search_books(${title})`).include('author').all();
   * ```
   */
  from(statement: Sql): Query<T> {
    const { type, environment, entityClass } = Finder.bindingOf(this);
    return new Query({ ...emptySpec(environment, type, entityClass), from: checkSql(statement) });
  }

  /** No criteria mean all rows; criteria that are `undefined` are a mistake. */
  #matching(criteria: readonly (Criteria<T> | undefined)[]): Query<T> {
    if (criteria.length > 1)
      throw new CriteriaError(
        'This call takes criteria alone. For an order, a limit or relations, build on where(criteria).',
      );
    return criteria.length === 0 ? this.query() : this.where(criteria[0]!);
  }
}
