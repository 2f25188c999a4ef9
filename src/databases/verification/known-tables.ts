import type { Model } from '../../mapping/model-class.js';
import type { Inspector, Run } from '../../sql/dialect.js';
import { isFailure } from '../../sql/driver.js';
import { PLAIN_TABLE, type TableBehaviour } from '../../sql/table-behaviour.js';
import type { QualifiedName } from '../../sql/types.js';
import { CheckBudget } from './check-budget.js';
import { learnCollations } from './key-collations.js';

/** What was last learnt of one table. */
export class KnownTable {
  readonly name: QualifiedName;
  behaviour = PLAIN_TABLE;
  /** The version of the schema in which it was inspected. */
  version = -1;
  /** Why it is to be inspected again: a write has failed, or what was learnt may hold only for another role. */
  doubt: 'failure' | 'role' | undefined;
  readonly checks: CheckBudget;

  constructor(name: QualifiedName, checks: CheckBudget) {
    this.name = name;
    this.checks = checks;
  }

  get isMissing(): boolean {
    return this.behaviour === PLAIN_TABLE;
  }
}

/** How the tables of one database behave, as far as that is known. */
export class KnownTables {
  readonly inspector: Inspector;
  /** Set if the catalogue cannot be read at all, as on a server that only speaks the protocol. */
  isBlind = false;
  readonly #model: Model;
  readonly #byName = new WeakMap<QualifiedName, KnownTable>();
  readonly #mapped: readonly KnownTable[];
  #version = 0;
  #unsettled: readonly KnownTable[];

  constructor(inspector: Inspector, model: Model) {
    this.inspector = inspector;
    this.#model = model;
    this.#unsettled = this.#mapped = model.types.map(({ table }) => this.of(table));
  }

  of(name: QualifiedName): KnownTable {
    let table = this.#byName.get(name);
    if (!table) this.#byName.set(name, (table = new KnownTable(name, new CheckBudget(this.inspector))));
    return table;
  }

  /** The mapped tables that are missing, or have not been inspected since the schema changed. */
  get unsettled(): readonly KnownTable[] {
    return this.#unsettled;
  }

  /** Whether it has been inspected since the schema last changed. */
  isCurrent(table: KnownTable): boolean {
    return table.version === this.#version;
  }

  /** Whether it has to be inspected before it is used. */
  isUnknown(table: KnownTable): boolean {
    if (this.isBlind) return false;
    return !this.isCurrent(table) || (table.isMissing && table.checks.take());
  }

  schemaChanged(): void {
    this.#version++;
    if (!this.isBlind) this.#unsettled = this.#mapped;
  }

  /** Inspects every mapped table for the first time. */
  async start(run: Run): Promise<void> {
    try {
      await this.inspect(this.#mapped, run);
    } catch (error) {
      if (!isFailure(error, 'other', 'denied', 'unsuited')) throw error;
      this.isBlind = true;
      this.#unsettled = [];
    }
  }

  async inspect(tables: readonly KnownTable[], run: Run): Promise<void> {
    if (tables.length === 0) return;
    const version = this.#version;
    const found = await this.inspector.inspect(
      tables.map(({ name }) => name),
      run,
    );
    const changed = new Map<KnownTable, TableBehaviour>();
    tables.forEach((table, i) => {
      const behaviour = found[i] ?? PLAIN_TABLE;
      if (behaviour.fingerprint !== table.behaviour.fingerprint) changed.set(table, behaviour);
    });
    if (changed.size > 0) await this.#adopt(changed, run);
    for (const table of tables) table.version = version;
    if (changed.size > 0 || this.#unsettled.length > 0)
      this.#unsettled = this.#mapped.filter((table) => table.isMissing || table.version !== this.#version);
  }

  /** Changes nothing until all is learnt, so that after a failure the next inspection finds the same changes. */
  async #adopt(changed: ReadonlyMap<KnownTable, TableBehaviour>, run: Run): Promise<void> {
    const behaviourOf = (name: QualifiedName): TableBehaviour =>
      changed.get(this.of(name)) ?? this.of(name).behaviour;
    const adoptCollations = await learnCollations(this.#model, behaviourOf, this.inspector, run);
    for (const [table, behaviour] of changed) table.behaviour = behaviour;
    adoptCollations();
    this.inspector.forgetSpellings?.();
  }
}
