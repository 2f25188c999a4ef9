import { MigrationError, UnsupportedError } from '../../errors.js';
import { raw, sql } from '../../sql/fragment.js';
import type { Ask, OnlineDialect, ProgressTable, StepRecord } from '../../sql/online.js';
import { type Ledger, LEDGER_TABLE } from '../ledger.js';
import type { MigrationFile } from '../migration-files.js';
import type { SchemaPort } from '../port.js';

export function onlineDialect({ dialect }: SchemaPort): OnlineDialect {
  if (dialect.online) return dialect.online;
  throw new UnsupportedError(
    'This database does not support online migrations. Generate the migration without online (--online), or use PostgreSQL.',
  );
}

export function asking(port: SchemaPort): Ask {
  return async (text) => (await port.probe(raw(sql.unsafe(text)))).rows;
}

/**
 * It exists only from the start of an online migration to its end, and has the steps that were run. It lies beside
 * the ledger, so that it is found again wherever that is, and has no place before that has one.
 */
export function progressTable(port: SchemaPort, { table }: Ledger): ProgressTable | undefined {
  return table && port.dialect.online?.progressTable({ ...table, name: `${table.name}_progress` });
}

/** The online migration that has begun and not ended, if there is one. */
export async function findUnfinished(
  port: SchemaPort,
  ledger: Ledger,
): Promise<Pick<StepRecord, 'migration' | 'direction'> | undefined> {
  return (await progressTable(port, ledger)?.read(asking(port)))?.[0];
}

/** While a migration is half done, the schema fits no entry of the ledger. Only `next` may run, if it is that one. */
export async function refuseUnfinished(
  port: SchemaPort,
  ledger: Ledger,
  next?: { readonly file: MigrationFile | undefined; readonly direction: 'up' | 'down' },
): Promise<void> {
  const unfinished = await findUnfinished(port, ledger);
  if (!unfinished) return;
  const { migration, direction } = unfinished;
  if (next?.direction === direction && next.file?.name === migration && next.file.script?.online) return;
  throw new MigrationError(
    'MIGRATION_MISMATCH',
    `The online migration ${migration} has not finished its way ${direction}. Migrate ${direction} with its file in place, which goes on where it stopped. ` +
      `Or undo its steps by hand, and drop the table ${port.tablePrefix}${LEDGER_TABLE}_progress, which lists them.`,
  );
}
