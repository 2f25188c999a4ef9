import type { Model } from '../mapping/model.js';
import type { Statement } from '../sql/dialect.js';
import { createStatements, dropStatements } from './definitions.js';

/** The tables of a database's entities: `db.schema`. */
export class Schema {
  readonly #model: Model;
  readonly #write: (statements: readonly Statement[]) => Promise<unknown>;

  /** @internal */
  constructor(model: Model, write: (statements: readonly Statement[]) => Promise<unknown>) {
    this.#model = model;
    this.#write = write;
  }

  /** Creates every table, with its schema, enums, constraints and indexes. If one exists already, it creates nothing. */
  async create(): Promise<void> {
    await this.#run(createStatements(this.#model));
  }

  /** Drops those of the tables and enums that exist, **with their rows**. It fails if anything else depends on one. */
  async drop(): Promise<void> {
    await this.#run(dropStatements(this.#model));
  }

  async #run(statements: readonly Statement[]): Promise<void> {
    if (statements.length > 0) await this.#write(statements);
  }
}
