import { checkOptionNames, invalidOptions, MigrationError, quote, UnsupportedError } from '../../errors.js';
import { LEDGER_TABLE, type LedgerEntry } from '../ledger.js';
import type { MigrationFile } from '../migration-files.js';
import type { SchemaPort } from '../port.js';
import { baselineTablesOf, writeBaseline } from './file.js';

/** What `db.migrations.baseline()` takes. */
export interface BaselineOptions {
  /** On PostgreSQL: only what is in these schemas, with the extensions that it needs. */
  schemas?: readonly string[] | undefined;
  /** `false` leaves out owners, definers and grants, for servers that lack their roles. */
  privileges?: boolean | undefined;
  /** The path of the `pg_dump` to run. By default, one that suits the server is looked for. */
  pgDump?: string | undefined;
}

export function checkBaselineOptions(options: BaselineOptions): void {
  checkOptionNames('baseline()', options, ['schemas', 'privileges', 'pgDump']);
  const { schemas, privileges = true, pgDump } = options;
  const isName = (value: unknown): boolean => typeof value === 'string' && value !== '';
  if (schemas !== undefined && !(Array.isArray(schemas) && schemas.length > 0 && schemas.every(isName)))
    throw invalidOptions("schemas must list one or more names, as in ['public'].");
  if (typeof privileges !== 'boolean') throw invalidOptions('privileges must be true or false.');
  if (pgDump !== undefined && !isName(pgDump)) throw invalidOptions('pgDump must be the path of pg_dump.');
}

export function refuseLateBaseline(files: readonly MigrationFile[], entries: readonly LedgerEntry[]): void {
  const problem =
    entries.length > 0
      ? `this database has applied ${entries[0].name}. Go on with migrate generate. To start over, remove the migration files and drop the ledger`
      : files.length > 0 &&
        `${files[0].name} exists. If this database has its changes, record it with: migrate up --to ${files[0].name} --record-only`;
  if (problem)
    throw new MigrationError('MIGRATION_MISMATCH', `A baseline must be the first migration, and ${problem}`);
}

/** The text of a migration that builds this database, and what its user should know. */
export async function baselineOf(
  port: SchemaPort,
  { schemas, privileges = true, pgDump }: BaselineOptions,
): Promise<{ text: string; notes: string[] }> {
  const dump = await port.dumpSchema({ schemas, privileges, pgDump, ledger: LEDGER_TABLE, run: port.probe });
  if (!dump)
    throw new UnsupportedError(
      'A baseline is written by pg_dump, which cannot reach a database inside this process. Generate the first migration against an empty database, and record it here with: migrate up --to NAME --record-only',
    );
  const notes = [...dump.notes];
  const foreign = dump.tables.find(({ name }) => !name.startsWith(port.tablePrefix));
  if (foreign)
    notes.push(`The baseline also holds the tables without the tablePrefix, such as ${quote(foreign.name)}.`);
  return { text: writeBaseline({ ...dump, notes }, port), notes };
}

/** Stops a baseline before its first statement where it would fail, since not every database can roll it back. */
export async function refuseBuilt(port: SchemaPort, file: MigrationFile): Promise<void> {
  for (const table of baselineTablesOf(file)) {
    if (await port.dialect.describe(table, port.probe))
      throw new MigrationError(
        'MIGRATION_MISMATCH',
        `The migration ${file.name} is a baseline, and this database has its table ${quote(table.name)} already, so nothing was run. If the database has the baseline's whole schema, record it with: migrate up --to ${file.name} --record-only`,
      );
  }
}
