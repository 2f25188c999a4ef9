import type { Command } from 'commander';
import { relative } from 'node:path';
import type { Database } from '../database.js';
import { hasTables, type SchemaChange } from '../schema/schema.js';
import { counted, type GlobalOptions, loadConfig, print, withDatabase } from './context.js';

interface Options extends GlobalOptions {
  allowDataLoss?: boolean;
  allowOutOfOrder?: boolean;
  recordOnly?: boolean;
  createDatabase?: boolean;
  removedTable?: string[];
  empty?: boolean;
  ts?: boolean;
  to?: string;
  steps?: string;
}

const CONSENT = ['--allow-data-loss', 'consent to steps that can lose data'] as const;
const REMOVED = [
  '--removed-table <names...>',
  'tables that have lost their entity, and are to be dropped',
] as const;
const CREATE = ['--create-database', 'create the database if the server has none of that name'] as const;

function listed(changes: readonly SchemaChange[]): string[] {
  return changes.map(
    ({ description, losesData, locksLong }) =>
      `  ${description}${losesData ? ' [can lose data]' : ''}${locksLong ? ' [long lock]' : ''}`,
  );
}

function onDatabase(
  command: Command,
  needsEntities: boolean,
  work: (db: Database, options: Options, ...operands: string[]) => Promise<void>,
): void {
  command.action(async () => {
    const options = command.optsWithGlobals<Options>();
    const config = await loadConfig(options, needsEntities);
    await withDatabase({ ...config, createDatabase: options.createDatabase ?? config.createDatabase }, (db) =>
      work(db, options, ...command.args),
    );
  });
}

export function addMigrateCommands(program: Command): void {
  const migrate = program.command('migrate').description('write, apply and take back migration files');

  onDatabase(
    migrate
      .command('generate [name]')
      .description('write the difference between the entities and the database as a migration')
      .option(...CONSENT)
      .option(...REMOVED)
      .option(...CREATE)
      .option('--empty', 'write an SQL file to fill in by hand')
      .option('--ts', 'write a TypeScript file, for changes to data'),
    true,
    async (db, options, name = 'changes') => {
      const { allowDataLoss, removedTable: removedTables, ts, empty } = options;
      const isLateStart = (await db.migrations.status()).length === 0 && (await hasTables(db.schemaPort));
      if (isLateStart)
        console.error(
          'Tables exist that no migration makes, so these migrations cannot build a new database. For that, generate the first against an empty one, and enter it here with: migrate up --to NAME --record-only',
        );
      const written = await db.migrations.generate(name, {
        allowDataLoss,
        removedTables,
        empty: ts ? 'ts' : empty ? 'sql' : undefined,
      });
      print(
        options,
        written ?? null,
        written
          ? [`Wrote ${relative('.', written.path)}`, ...listed(written.changes)]
          : ['The database matches the entities.'],
      );
    },
  );

  onDatabase(
    migrate
      .command('up')
      .description('apply the pending migrations')
      .option('--to <name>', 'stop after this one')
      .option('--record-only', 'with --to: enter them in the ledger without running them')
      .option('--allow-out-of-order', 'also apply those that are older than the last one applied')
      .option(...CREATE),
    false,
    async (db, options) => {
      const applied = await db.migrations.up({
        to: options.to,
        allowOutOfOrder: options.allowOutOfOrder,
        recordOnly: options.recordOnly,
      });
      print(
        options,
        { applied },
        applied.length > 0
          ? applied.map((name) => `${options.recordOnly ? 'Recorded' : 'Applied'} ${name}`)
          : ['No migration is pending.'],
      );
    },
  );

  onDatabase(
    migrate
      .command('down')
      .description('take back the last migration')
      .option('--steps <count>', 'how many to take back', '1')
      .option(...CONSENT),
    false,
    async (db, options) => {
      const reverted = await db.migrations.down({
        steps: Number(options.steps),
        allowDataLoss: options.allowDataLoss,
      });
      print(
        options,
        { reverted },
        reverted.length > 0
          ? reverted.map((name) => `Took back ${name}`)
          : ['No migration has been applied.'],
      );
    },
  );

  onDatabase(
    migrate
      .command('status')
      .description('list the migrations; exit with 3 if one is edited, missing or out of order'),
    false,
    async (db, options) => {
      const statuses = await db.migrations.status();
      print(
        options,
        statuses,
        statuses.length > 0
          ? statuses.map(({ name, state }) => `${state.padEnd(12)} ${name}`)
          : ['There are no migrations.'],
      );
      if (statuses.some(({ state }) => state !== 'applied' && state !== 'pending'))
        process.exitCode = DIFFERS;
    },
  );
}

const DIFFERS = 3;

export function addSchemaCommands(program: Command): void {
  const schema = program
    .command('schema')
    .description('compare the database with the entities, without migration files');

  onDatabase(
    schema
      .command('sync')
      .description('change the database to match the entities')
      .option(...CONSENT)
      .option(...REMOVED)
      .option(...CREATE),
    true,
    async (db, options) => {
      const { applied, skipped } = await db.schema.sync({
        allowDataLoss: options.allowDataLoss,
        removedTables: options.removedTable,
      });
      print(options, { applied, skipped }, [
        `Applied ${counted(applied.length, 'change')}.`,
        ...listed(applied),
        ...(skipped.length > 0 ? ['Skipped, for want of --allow-data-loss:', ...listed(skipped)] : []),
      ]);
    },
  );

  onDatabase(
    schema
      .command('check')
      .description('exit with 3 if the database differs from the entities')
      .option(...REMOVED),
    true,
    async (db, options) => {
      const changes = await db.migrations.diff({ removedTables: options.removedTable });
      print(
        options,
        changes,
        changes.length > 0
          ? ['To match the entities, the database needs:', ...listed(changes)]
          : ['The database matches the entities.'],
      );
      if (changes.length > 0) process.exitCode = DIFFERS;
    },
  );
}
