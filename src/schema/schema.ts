import { checkOptionNames } from '../errors.js';
import type { EntityClass } from '../mapping/options.js';
import type { TableNameOptions } from '../mapping/table-names.js';
import type { Consent, DiffOptions, SchemaChange } from './changes.js';
import { refreshView } from './objects/views.js';
import type { SchemaPort } from './port.js';
import { createTable } from './tables/create.js';
import type { TableSpec } from './tables/description.js';
import { hasTable, tableMeant } from './tables/lookup.js';

/** Most processes never change the schema, and start sooner without that code. */
const loadChanges = (): Promise<typeof import('./changes.js')> => import('./changes.js');

/** The tables of a database's entities: `db.schema`. */
export class Schema {
  readonly #port: SchemaPort;

  /** @internal */
  constructor(port: SchemaPort) {
    this.#port = port;
  }

  /**
   * Creates every table, with its schema, enums, constraints and indexes, and the declared functions, triggers
   * and views. It fails if one exists already.
   *
   * @example
   * ```ts
   * const db = await connect({ url: 'pglite:', entities });
   * await db.schema.create();
   * ```
   */
  async create(): Promise<void> {
    return (await loadChanges()).createSchema(this.#port);
  }

  /**
   * Drops those of the tables, enums and declared objects that exist, **with their rows**. It fails if anything
   * else depends on one.
   *
   * @example
   * ```ts
   * await db.schema.drop();
   * ```
   */
  async drop(): Promise<void> {
    return (await loadChanges()).dropSchema(this.#port);
  }

  /**
   * What would make the database's schema that of the entities. It changes nothing.
   *
   * @example
   * ```ts
   * for (const { description, sql } of await db.schema.diff()) console.log(description, sql);
   * ```
   */
  async diff(options: DiffOptions = {}): Promise<SchemaChange[]> {
    return (await loadChanges()).diffSchema(this.#port, options);
  }

  /**
   * Makes the changes that `diff` lists. Without `allowDataLoss` it skips drops, and refuses to run at all if
   * another step can lose data.
   *
   * @example
   * ```ts
   * const { applied, skipped } = await db.schema.sync();
   * ```
   */
  async sync(
    options: DiffOptions & Consent = {},
  ): Promise<{ applied: SchemaChange[]; skipped: SchemaChange[] }> {
    return (await loadChanges()).syncSchema(this.#port, options);
  }

  /**
   * Tells whether the database has a table or view: an entity's, or one of this name.
   *
   * @example
   * ```ts
   * if (!(await db.schema.hasTable(Book))) await db.schema.create();
   * const hasLog = await db.schema.hasTable('log', { prefixed: true });
   * ```
   */
  async hasTable(table: EntityClass | string, options: TableNameOptions = {}): Promise<boolean> {
    return hasTable(this.#port, tableMeant(this.#port, 'hasTable()', table, options));
  }

  /**
   * Creates a table that has no entity, in the current transaction if there is one. It fails if the table exists
   * already. A `MappingError` lists the mistakes in the description.
   *
   * @example
   * ```ts
   * await db.schema.createTable('log', {
   *   columns: { id: { type: 'integer', generated: 'identity' }, level: 'text' },
   *   primaryKey: ['id'],
   * });
   * ```
   */
  async createTable(name: string, description: TableSpec, options: TableNameOptions = {}): Promise<void> {
    await createTable(this.#port, name, description, options);
  }

  /**
   * Computes the rows of a materialized view again, in the current transaction if there is one. With
   * `concurrently`, the view can be read meanwhile; that needs a key, and a view that has been filled before.
   *
   * @example
   * ```ts
   * await db.schema.refreshView(MonthlySales, { concurrently: true });
   * ```
   */
  async refreshView(view: EntityClass, options: { concurrently?: boolean | undefined } = {}): Promise<void> {
    checkOptionNames('refreshView()', options, ['concurrently']);
    await refreshView(this.#port, view, options.concurrently === true);
  }
}
