import type { BaselineOptions } from './baseline/baseline.js';
import type { Consent, DiffOptions, SchemaChange } from './changes.js';
import type { MigrationStatus } from './migration-status.js';
import type { Migrator } from './migrator.js';
import type { SchemaPort } from './port.js';

/** The migration files of a database: `db.migrations`. */
export class Migrations {
  readonly #port: SchemaPort;
  readonly #directory: string;

  /** @internal */
  constructor(port: SchemaPort, directory: string) {
    this.#port = port;
    this.#directory = directory;
  }

  /**
   * Lists the migrations in the files and in the ledger, each with its state.
   *
   * @example
   * ```ts
   * const pending = (await db.migrations.status()).filter(({ state }) => state === 'pending');
   * ```
   */
  async status(): Promise<MigrationStatus[]> {
    return (await this.#migrator()).status();
  }

  /**
   * Applies the pending migrations, or as far as `to`, and gives their names. Concurrent callers take turns.
   * With `recordOnly` they are entered in the ledger without being run, for a database that has their changes
   * already.
   *
   * @example
   * ```ts
   * const applied = await db.migrations.up();
   * ```
   */
  async up(
    options: {
      to?: string | undefined;
      allowOutOfOrder?: boolean | undefined;
      recordOnly?: boolean | undefined;
    } = {},
  ): Promise<string[]> {
    return (await this.#migrator()).up(options);
  }

  /**
   * Takes back the last migration that was applied, or the last `steps`, and gives their names. One that is
   * marked as losing data needs `allowDataLoss`.
   *
   * @example
   * ```ts
   * await db.migrations.down({ steps: 2, allowDataLoss: true });
   * ```
   */
  async down(options: { steps?: number | undefined } & Consent = {}): Promise<string[]> {
    return (await this.#migrator()).down(options);
  }

  /**
   * Like `db.schema.diff`, and it knows from the last generated migration which tables have lost their
   * entity.
   *
   * @example
   * ```ts
   * const isUpToDate = (await db.migrations.diff()).length === 0;
   * ```
   */
  async diff(options: DiffOptions = {}): Promise<SchemaChange[]> {
    return (await this.#migrator()).diff(options);
  }

  /**
   * Writes the changes that `diff` lists as a new migration, if there are any. `empty` writes one to fill in
   * by hand, in any case. `online` writes one that PostgreSQL runs step by step while the app goes on working.
   *
   * @example
   * ```ts
   * const migration = await db.migrations.generate('add users');
   * console.log(migration?.path ?? 'Nothing has changed.');
   * ```
   */
  async generate(
    name: string,
    options: DiffOptions & Consent & { empty?: 'sql' | 'ts' | undefined; online?: boolean | undefined } = {},
  ): Promise<{ path: string; changes: SchemaChange[] } | undefined> {
    return (await this.#migrator()).generate(name, options);
  }

  /**
   * Writes the first migration from the database as it is, and records it as applied. On an empty database, `up`
   * then builds the same schema. `notes` tell what was left out, and what another server must have.
   *
   * @example
   * ```ts
   * const { path, notes } = await db.migrations.baseline('start', { schemas: ['public'] });
   * ```
   */
  async baseline(
    name = 'baseline',
    options: BaselineOptions = {},
  ): Promise<{ name: string; path: string; notes: string[] }> {
    return (await this.#migrator()).baseline(name, options);
  }

  /** Most processes never migrate, and start sooner without that code. */
  async #migrator(): Promise<Migrator> {
    return new (await import('./migrator.js')).Migrator(this.#port, this.#directory);
  }
}
