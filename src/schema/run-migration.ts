import { MigrationError, quote } from '../errors.js';
import { shownStep } from '../sql/literals.js';
import type { Ledger } from './ledger.js';
import { loadModule } from './load-module.js';
import type { MigrationFile } from './migration-files.js';
import { OnlineRun } from './online/run.js';
import { runAhead, runTexts, type SchemaPort } from './port.js';

/** Runs one migration, and then `record`, in the same transaction if it has one. */
export async function runMigration(
  port: SchemaPort,
  ledger: Ledger,
  { name, path, script }: MigrationFile,
  direction: 'up' | 'down',
  record: () => Promise<void>,
): Promise<void> {
  const code = script ? undefined : await loadModule(path);
  const body = script ? script[direction] : code![direction];
  if (script ? body === undefined : typeof body !== 'function')
    throw new MigrationError(
      'MIGRATION_FAILED',
      `The migration ${name} has no way ${direction}. ${script ? 'Add a "-- sluice:down" part.' : `Export a function ${direction}(session).`}`,
    );
  if (script?.online) return new OnlineRun(port, ledger, name, direction, script.online).run(record);
  const inTransaction = script?.inTransaction ?? code!.transaction !== false;
  let current: string | undefined;
  try {
    const all = script ? port.dialect.split(body as string) : [];
    const texts = inTransaction ? await runAhead(port, all) : all;
    await port.inSession(async (session) => {
      for (current of texts) await runTexts(port, [current]);
      current = undefined;
      if (code) await (body as (session: object, db: object) => unknown)(session, port.database);
      if (inTransaction) await record();
    }, inTransaction);
    if (!inTransaction) await record();
  } catch (cause) {
    const fate =
      inTransaction && port.dialect.isTransactional
        ? 'and was rolled back'
        : 'and what it did up to there stays: undo that by hand';
    const place = current === undefined ? '' : ` at ${quote(shownStep(current, port.model))}`;
    throw new MigrationError(
      'MIGRATION_FAILED',
      `The migration ${name} failed on its way ${direction}${place}, ${fate}. ${(cause as Error).message}`,
      { cause },
    );
  } finally {
    await port.forgetCached();
  }
}
