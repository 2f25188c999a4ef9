import { checkOptionNames, MigrationError } from '../errors.js';
import { splitName } from '../mapping/naming.js';
import type { EntityClass } from '../mapping/options.js';
import type { TableNameOptions } from '../mapping/table-names.js';
import { type SchemaModel, takesNull } from '../sql/definitions.js';
import type { QualifiedName } from '../sql/types.js';
import { schemaOf } from './definitions.js';
import { diffSchemas, EMPTY_SCHEMA } from './diff.js';
import { judgeOf } from './judge.js';
import { type PlannedStep, refuseObstacles, spellingObstacles } from './objects/obstacles.js';
import { objectDrops, withNewObjects, withObjects } from './objects/steps.js';
import { refreshes, refreshView } from './objects/views.js';
import { runAhead, runTexts, type SchemaPort } from './port.js';
import { rehearsed } from './rehearsal.js';
import type { SchemaStep } from './steps.js';
import { createTable } from './tables/create.js';
import type { TableSpec } from './tables/description.js';
import { hasTable, tableMeant } from './tables/lookup.js';

/** One step from the database's schema towards that of the entities. */
export interface SchemaChange {
  readonly description: string;
  readonly sql: readonly string[];
  /** The statements that take it back. */
  readonly undo: readonly string[];
  /** It needs consent. */
  readonly losesData: boolean;
  /** It blocks writes for a time that grows with the table. */
  readonly locksLong: boolean;
}

export interface DiffOptions {
  /** Tables that no entity maps any more. Any other such table is left alone. */
  removedTables?: readonly string[] | undefined;
}

export interface Consent {
  allowDataLoss?: boolean | undefined;
}

export function dataLoss(steps: readonly Pick<SchemaStep, 'description'>[]): MigrationError {
  return new MigrationError(
    'DATA_LOSS',
    `This can lose data: ${steps.map(({ description }) => description).join('; ')}. For a rename, declare { renamedFrom } with the stored name. Otherwise, consent with allowDataLoss (--allow-data-loss).`,
  );
}

function wantedBy({ dialect, model, extensions, objects }: SchemaPort): SchemaModel {
  const wanted = schemaOf(model, extensions);
  const schemas = new Set([...wanted.schemas, ...objects.flatMap(({ name }) => name.schema ?? [])]);
  return dialect.adapt({ ...wanted, schemas: [...schemas] });
}

/** The steps for the tables alone, with the schemas that they lead from and to. */
async function diffTables(
  port: SchemaPort,
  removed: readonly QualifiedName[],
): Promise<{ steps: SchemaStep[]; stored: SchemaModel; wanted: SchemaModel }> {
  const wanted = wantedBy(port);
  const earlier = [...removed, ...wanted.tables.flatMap(({ renamedFrom }) => renamedFrom ?? [])];
  const catalogue = await port.dialect.readCatalogue(port.probe, [
    ...wanted.schemas,
    ...earlier.flatMap(({ schema }) => schema ?? []),
  ]);
  const steps = await diffSchemas(catalogue, wanted, removed, judgeOf(port), port.warn);
  return { steps, stored: catalogue, wanted };
}

export async function stepsFor(port: SchemaPort, removed: readonly QualifiedName[]): Promise<PlannedStep[]> {
  const { steps, stored, wanted } = await diffTables(port, removed);
  const planned = await withObjects(port, steps, stored, wanted);
  const due = await rehearsed(
    port,
    planned.filter(({ obstacle }) => !obstacle),
  );
  return [...spellingObstacles(port.dialect, steps), ...planned.filter(({ obstacle }) => obstacle), ...due];
}

export function changeOf(
  { dialect }: SchemaPort,
  { description, statement, undo, loses, locks }: SchemaStep,
): SchemaChange {
  return {
    description,
    sql: dialect.spell(statement),
    undo: undo ? dialect.spell(undo) : [],
    losesData: loses !== undefined,
    locksLong: locks === true,
  };
}

/** Whether the database has a table of any of the entities. */
export async function hasTables(port: SchemaPort): Promise<boolean> {
  const created = (await diffTables({ ...port, warn: () => {} }, [])).steps.filter(
    ({ statement }) => statement.kind === 'createTable',
  );
  return created.length < wantedBy(port).tables.length;
}

export async function emptyTables(port: SchemaPort): Promise<void> {
  const { tables } = wantedBy(port);
  if (tables.length > 0)
    await runTexts(port, [...port.dialect.spell({ kind: 'emptyAll', tables }), ...refreshes(port)]);
}

export function removedIn({ removedTables = [] }: DiffOptions): QualifiedName[] {
  return removedTables.map((name) => splitName(name, undefined));
}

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
    const port = this.#port;
    const wanted = wantedBy(port);
    const steps = withNewObjects(port, await diffSchemas(EMPTY_SCHEMA, wanted, [], judgeOf(port)), wanted);
    await runTexts(
      port,
      steps.flatMap(({ statement }) => port.dialect.spell(statement)),
    );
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
    const port = this.#port;
    const { tables, enums } = wantedBy(port);
    await port.withSchemaLock(async () => {
      const { before, after } = await objectDrops(port, tables);
      await runTexts(port, [
        ...before,
        ...port.dialect.spell({ kind: 'dropAll', tables: tables.map(({ table }) => table), enums: [] }),
        ...after,
        ...(enums.length > 0 ? port.dialect.spell({ kind: 'dropAll', tables: [], enums }) : []),
      ]);
    });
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
    checkOptionNames('diff()', options, ['removedTables']);
    return (await stepsFor(this.#port, removedIn(options))).map((step) => changeOf(this.#port, step));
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
    checkOptionNames('sync()', options, ['removedTables', 'allowDataLoss']);
    const port = this.#port;
    return port.withSchemaLock(async () => {
      const { steps, stored, wanted } = await diffTables(port, removedIn(options));
      const held = options.allowDataLoss === true ? [] : steps.filter(({ loses }) => loses);
      if (held.some(blocksTheRest)) throw dataLoss(held.filter(blocksTheRest));
      const planned = await withObjects(
        port,
        steps.filter((step) => !held.includes(step)),
        stored,
        wanted,
      );
      refuseObstacles(planned);
      const due = await rehearsed(
        port,
        planned.filter(({ obstacle }) => !obstacle),
      );
      const applied = due.map((step) => changeOf(port, step));
      const skipped = [
        ...(held.length > 0 ? await rehearsed(port, steps) : []).filter(({ loses }) => loses),
        ...planned.filter(({ obstacle }) => obstacle),
      ];
      const texts = await runAhead(
        port,
        applied.flatMap((change) => change.sql),
      );
      await port.inSession(() => runTexts(port, texts), true);
      return { applied, skipped: skipped.map((step) => changeOf(port, step)) };
    });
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

/** A required column that stays without being mapped would keep every new row out. */
function blocksTheRest({ loses, statement }: SchemaStep): boolean {
  if (loses === 'rewrite') return true;
  const change = statement.kind === 'alterTable' ? statement.change : undefined;
  return (
    change?.kind === 'dropColumn' &&
    !takesNull(change.column) &&
    !change.column.default &&
    !change.column.domain?.default &&
    !change.column.identity
  );
}
