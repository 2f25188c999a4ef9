import { Evictions } from '../cache/evictions.js';
import type { CacheStatistics } from '../cache/result-cache.js';
import { ALL_TABLES, tablesNamed } from '../cache/tables.js';
import { conditionFor } from '../criteria/conditions.js';
import { readKey } from '../criteria/keys.js';
import { everything } from '../criteria/operators.js';
import { TableRef } from '../criteria/table-ref.js';
import type { Criteria } from '../criteria/types.js';
import { describeValue, invalidOptions } from '../errors.js';
import type { KeyOf } from '../mapping/key-types.js';
import type { EntityClass } from '../mapping/options.js';
import { contextOf } from '../repository/port.js';
import { outputsOf } from '../sql/build.js';
import type { Runtime } from './runtime.js';
import type { UnitOfWork } from './unit-of-work.js';

const WARM_CHUNK = 1000;

/** The shared cache of a database: `db.cache`. */
export class Cache {
  readonly #runtime: Runtime;
  readonly #session: () => UnitOfWork;

  /** @internal */
  constructor(runtime: Runtime, session: () => UnitOfWork) {
    this.#runtime = runtime;
    this.#session = session;
  }

  /**
   * What the cache has done in this process so far.
   *
   * @example
   * ```ts
   * const { hits, misses, invalidations, failures } = db.cache.statistics();
   * ```
   */
  statistics(): CacheStatistics {
    return { ...this.#runtime.cache.statistics };
  }

  /**
   * Forgets what was read from these entities or tables, or with none given from all.
   *
   * @example
   * ```ts
   * await db.cache.evict(Book, 'audit.log');
   * ```
   */
  async evict(...named: (EntityClass | string)[]): Promise<void> {
    const { cache, model } = this.#runtime;
    const names = named.length === 0 ? [ALL_TABLES] : tablesNamed(model, named).map(({ name }) => name);
    await cache.invalidate(names.reduce((all, name) => all.addTable(name), new Evictions(model)));
  }

  /**
   * Forgets the rows with these keys, and the queries of their table. Its other rows stay if the entity has `evictByKey`.
   *
   * @example
   * ```ts
   * await db.cache.evictKeys(Book, [1, 2]);
   * ```
   */
  async evictKeys<T extends object>(entityClass: EntityClass<T>, keys: readonly KeyOf<T>[]): Promise<void> {
    const { cache, model } = this.#runtime;
    const type = model.typeOf(entityClass);
    if (!Array.isArray(keys))
      throw invalidOptions(`evictKeys() takes an array of keys, not ${describeValue(keys)}.`);
    const values = keys.map((key) => readKey(type, key));
    if (values.length > 0) await cache.invalidate(new Evictions(model).addRows(type, values));
  }

  /**
   * Reads the rows of a cached entity into the cache, as the current session sees them, and gives how many.
   *
   * @example
   * ```ts
   * const count = await db.cache.warm(Book, { inPrint: true });
   * ```
   */
  async warm<T extends object>(
    entityClass: EntityClass<T>,
    criteria: Criteria<T> = everything(),
  ): Promise<number> {
    const type = this.#runtime.model.typeOf(entityClass);
    if (!type.cache)
      throw invalidOptions(
        `${type.name} is not cached. Declare @Entity({ cache: { ttl } }); to warm a query, run it.`,
      );
    return this.#session().access(async (access) => {
      const table = new TableRef(contextOf(access), type);
      const { rows } = await access.read({
        kind: 'select',
        outputs: outputsOf(table.alias, type.key),
        source: table.source,
        where: table.where(conditionFor(table, criteria)),
      });
      for (let done = 0; done < rows.length; done += WARM_CHUNK)
        await access.readByKeys(type, rows.slice(done, done + WARM_CHUNK), false);
      return rows.length;
    });
  }
}
