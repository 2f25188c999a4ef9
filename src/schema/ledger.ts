import { outputsOf } from '../sql/build.js';
import type { TableDefinition } from '../sql/definitions.js';
import type { PathEntry } from '../sql/dialect.js';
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

/** Starts a ledger's comment, which goes on with the schemas that it serves. */
const SERVES = 'Migrations of the schemas ';

/**
 * The schema of the ledger that a search path leads to. One further down is taken unless its comment shows that it
 * was made for other schemas: to run migrations again would hide the tables that hold the rows behind empty ones.
 */
function ledgerOn(path: readonly PathEntry[]): string | undefined {
  const current = path.find(({ exists }) => exists);
  const found = path.find(({ table }) => table);
  if (!found || found === current) return found?.schema;
  const { comment, sharesPath } = found.table!;
  const isOthers = comment?.startsWith(SERVES) && !comment.includes(JSON.stringify(current!.schema));
  return isOthers && !sharesPath ? undefined : found.schema;
}

/** The table of the migrations that have run. Where it lies is settled before any runs, since one may change the path. */
export class Ledger {
  readonly #port: SchemaPort;
  readonly #path: readonly PathEntry[];
  #table: QualifiedName;
  #exists: boolean;

  private constructor(port: SchemaPort, path: readonly PathEntry[], table: QualifiedName, exists: boolean) {
    this.#port = port;
    this.#path = path;
    this.#table = table;
    this.#exists = exists;
  }

  static async find(port: SchemaPort): Promise<Ledger> {
    const name = port.tablePrefix + LEDGER_TABLE;
    const path = await port.dialect.searchPath?.(name, port.probe);
    const schema = path && ledgerOn(path);
    const found = path ? schema : await port.dialect.describe({ name }, port.probe);
    return new Ledger(port, path ?? [], { schema, name }, found !== undefined);
  }

  /** Where it lies, or will. Unset while its schema is missing. */
  get table(): QualifiedName | undefined {
    if (this.#exists) return this.#table;
    const home = this.#home;
    return home?.exists === false ? undefined : { ...this.#table, schema: home?.schema };
  }

  get #home(): PathEntry | undefined {
    return this.#path.find(({ exists, isPersonal }) => exists || !isPersonal);
  }

  /** Set if it lies further down the search path than the schema in which tables are made. */
  get sharing(): { table: QualifiedName; current: string } | undefined {
    const current = this.#path.find(({ exists }) => exists)?.schema;
    return this.#exists && current !== undefined && current !== this.#table.schema
      ? { table: this.#table, current }
      : undefined;
  }

  /** In the order in which they ran. */
  async read(): Promise<LedgerEntry[]> {
    if (!this.#exists) return [];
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

  /** Makes it, unless its schema is missing. The first migration may make that, so `add` then does it. */
  async prepare(): Promise<void> {
    if (!this.#exists && this.table) await this.#create(this.#home);
  }

  /** Makes it if `prepare` could not, in the first schema that is there by now. */
  async ensure(): Promise<void> {
    if (this.#exists) return;
    const now = (await this.#port.dialect.searchPath?.(this.#table.name, this.#port.probe)) ?? [];
    const isThere = ({ schema, exists }: PathEntry): boolean =>
      exists || now.some((each) => each.exists && each.schema === schema);
    await this.#create(this.#path.find(isThere));
  }

  async #create(home: PathEntry | undefined): Promise<void> {
    this.#table = { ...this.#table, schema: home?.schema };
    const served = home && this.#path.slice(0, this.#path.indexOf(home) + 1).map(({ schema }) => schema);
    const table: TableDefinition = {
      table: this.#table,
      comment: served && SERVES + JSON.stringify(served),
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
    this.#exists = true;
  }

  async add(position: number, { name, checksum }: MigrationFile): Promise<void> {
    await this.ensure();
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
}
