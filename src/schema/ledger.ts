import { outputsOf } from '../sql/build.js';
import type { TableDefinition } from '../sql/definitions.js';
import { type Instant, toDate } from '../sql/instant.js';
import type { ColumnRef, QualifiedName } from '../sql/types.js';
import { EMPTY_SCHEMA } from './diff.js';
import type { MigrationFile } from './migration-files.js';
import { runTexts, type SchemaPort } from './port.js';

export const LEDGER_TABLE = 'sluice_migrations';

export interface LedgerEntry {
  readonly position: number;
  readonly name: string;
  readonly checksum: string;
  readonly appliedAt: Date;
}

const COLUMNS: readonly ColumnRef[] = [
  { name: 'position', type: { name: 'integer' } },
  { name: 'name', type: { name: 'varchar', length: 255 } },
  { name: 'checksum', type: { name: 'varchar', length: 64 } },
  { name: 'applied_at', type: { name: 'timestamptz' } },
];

/** The table of the migrations that have run. */
export class Ledger {
  readonly #port: SchemaPort;
  readonly #table: QualifiedName;

  constructor(port: SchemaPort) {
    this.#port = port;
    this.#table = { name: port.tablePrefix + LEDGER_TABLE };
  }

  /** In the order in which they ran. */
  async read(): Promise<LedgerEntry[]> {
    if (!(await this.#exists())) return [];
    const outputs = outputsOf('t', COLUMNS);
    const { rows } = await this.#port.probe({
      kind: 'select',
      outputs,
      source: { from: this.#table, alias: 't' },
      orderBy: [{ expression: outputs[0].expression, descending: false }],
    });
    return rows.map(
      ([position, name, checksum, at]) =>
        ({ position, name, checksum, appliedAt: toDate(at as Instant) }) as LedgerEntry,
    );
  }

  async prepare(): Promise<void> {
    if (await this.#exists()) return;
    const table: TableDefinition = {
      table: this.#table,
      columns: COLUMNS.map((column) => ({
        ...column,
        nullable: false,
        identity: false,
        default: undefined,
        computed: undefined,
      })),
      constraints: [
        { kind: 'primaryKey', name: `${this.#table.name}_pkey`, columns: ['name'], deferrable: false },
      ],
    };
    const [definition] = this.#port.dialect.adapt({ ...EMPTY_SCHEMA, tables: [table] }).tables;
    await runTexts(this.#port, this.#port.dialect.spell({ kind: 'createTable', definition }));
  }

  async add(position: number, { name, checksum }: MigrationFile): Promise<void> {
    const columns = COLUMNS.map((column, i) => ({
      ...column,
      values: [[position, name, checksum, Date.now()][i]],
    }));
    await this.#port.write([
      {
        kind: 'insertRows',
        table: this.#table,
        count: 1,
        columns,
        key: [COLUMNS[1]],
        setsIdentity: false,
        returning: [],
      },
    ]);
  }

  async remove(name: string): Promise<void> {
    await this.#port.write([
      {
        kind: 'deleteRows',
        table: this.#table,
        count: 1,
        match: [{ ...COLUMNS[1], values: [name] }],
        mustMatch: true,
        keyLength: 1,
      },
    ]);
  }

  async #exists(): Promise<boolean> {
    return (await this.#port.dialect.describe(this.#table, this.#port.probe)) !== undefined;
  }
}
