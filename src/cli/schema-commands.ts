import type { Command } from 'commander';
import { relative } from 'node:path';
import type { Database } from '../database.js';
import { quote } from '../errors.js';
import { Ledger } from '../schema/ledger.js';
import { hasTables, type SchemaChange } from '../schema/changes.js';
import { counted, type GlobalOptions, loadConfig, loadConfigIfAny, print, withDatabase } from './context.js';

interface Options extends GlobalOptions {
  allowDataLoss?: boolean;
  allowOutOfOrder?: boolean;
  recordOnly?: boolean;
  createDatabase?: boolean;
  removedTable?: string[];
  empty?: boolean;
  ts?: boolean;
  online?: boolean;
  to?: string;
  steps?: string;
  schema?: string[];
  privileges?: boolean;
  pgDump?: string;
}

type Work = (db: Database, options: Options, ...operands: string[]) => Promise<void>;

const DIFFERS = 3;
const MATCHES = 'The database matches the entities.';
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

/** The action of a command that works on the database of the config that `load` gives. */
function onDatabase(load: typeof loadConfig, work: Work): (this: Command) => Promise<void> {
  return async function () {
    const options = this.optsWithGlobals<Options>();
    const config = await load(options);
    const createDatabase = options.createDatabase ?? config.createDatabase;
    await withDatabase({ ...config, createDatabase }, (db) => work(db, options, ...this.args));
  };
}

async function generate(db: Database, options: Options, name = 'changes'): Promise<void> {
  const { allowDataLoss, online, removedTable: removedTables } = options;
  const isLateStart = (await db.migrations.status()).length === 0 && (await hasTables(db.schemaPort));
  if (isLateStart)
    console.error(
      'Tables exist that no migration makes, so these migrations cannot build a new database. For that, delete any file that this command writes, and start with: migrate baseline',
    );
  const empty = options.ts ? 'ts' : options.empty ? 'sql' : undefined;
  const written = await db.migrations.generate(name, { allowDataLoss, removedTables, empty, online });
  if (written) print(options, written, [`Wrote ${relative('.', written.path)}`, ...listed(written.changes)]);
  else print(options, null, [MATCHES]);
}

async function baseline(db: Database, options: Options, name?: string): Promise<void> {
  const { schema: schemas, privileges, pgDump } = options;
  const written = await db.migrations.baseline(name, { schemas, privileges, pgDump });
  print(options, written, [
    `Wrote ${relative('.', written.path)}, and recorded it as applied.`,
    ...written.notes,
    `On each other database that has these tables, run: sluice migrate up --to ${written.name} --record-only`,
  ]);
}

async function tellOfSharedLedger(db: Database): Promise<void> {
  const { sharing } = await Ledger.find(db.schemaPort);
  if (sharing)
    console.error(
      `The ledger in the schema ${quote(sharing.table.schema!)} is used, though ${quote(sharing.current)} is first on the search path. If that schema is to have migrations of its own, give it an empty copy of the table ${quote(sharing.table.name)}.`,
    );
}

async function up(db: Database, options: Options): Promise<void> {
  await tellOfSharedLedger(db);
  const { to, allowOutOfOrder, recordOnly } = options;
  const applied = await db.migrations.up({ to, allowOutOfOrder, recordOnly });
  const lines = applied.map((name) => `${recordOnly ? 'Recorded' : 'Applied'} ${name}`);
  print(options, { applied }, lines.length > 0 ? lines : ['No migration is pending.']);
}

async function down(db: Database, options: Options): Promise<void> {
  const { steps, allowDataLoss } = options;
  const reverted = await db.migrations.down({ steps: Number(steps), allowDataLoss });
  const lines = reverted.map((name) => `Took back ${name}`);
  print(options, { reverted }, lines.length > 0 ? lines : ['No migration has been applied.']);
}

async function status(db: Database, options: Options): Promise<void> {
  await tellOfSharedLedger(db);
  const statuses = await db.migrations.status();
  const lines = statuses.map(
    ({ name, state, unfinished }) =>
      `${state.padEnd(12)} ${name}${unfinished ? ` [unfinished on its way ${unfinished}]` : ''}`,
  );
  print(options, statuses, lines.length > 0 ? lines : ['There are no migrations.']);
  if (statuses.some(({ state }) => state !== 'applied' && state !== 'pending')) process.exitCode = DIFFERS;
}

async function sync(db: Database, options: Options): Promise<void> {
  const { allowDataLoss, removedTable: removedTables } = options;
  const { applied, skipped } = await db.schema.sync({ allowDataLoss, removedTables });
  const lines = [`Applied ${counted(applied.length, 'change')}.`, ...listed(applied)];
  if (skipped.length > 0) lines.push('Skipped, for want of --allow-data-loss:', ...listed(skipped));
  print(options, { applied, skipped }, lines);
}

async function check(db: Database, options: Options): Promise<void> {
  const changes = await db.migrations.diff({ removedTables: options.removedTable });
  if (changes.length === 0) return print(options, changes, [MATCHES]);
  print(options, changes, ['To match the entities, the database needs:', ...listed(changes)]);
  process.exitCode = DIFFERS;
}

export function addMigrateCommands(program: Command): void {
  const migrate = program.command('migrate').description('write, apply and take back migration files');
  migrate
    .command('baseline [name]')
    .description('write the first migration from the database as it is, and record it as applied')
    .option('--schema <names...>', 'on PostgreSQL: only what is in these schemas')
    .option('--no-privileges', 'leave out owners, definers and grants')
    .option('--pg-dump <path>', 'the pg_dump to run; by default one that suits the server')
    .action(onDatabase(loadConfigIfAny, baseline));
  migrate
    .command('generate [name]')
    .description('write the difference between the entities and the database as a migration')
    .option(...CONSENT)
    .option(...REMOVED)
    .option(...CREATE)
    .option('--online', 'write it in steps that keep no app waiting (PostgreSQL)')
    .option('--empty', 'write an SQL file to fill in by hand')
    .option('--ts', 'write a TypeScript file, for changes to data')
    .action(onDatabase(loadConfig, generate));
  migrate
    .command('up')
    .description('apply the pending migrations')
    .option('--to <name>', 'stop after this one')
    .option('--record-only', 'with --to: enter them in the ledger without running them')
    .option('--allow-out-of-order', 'also apply those that are older than the last one applied')
    .option(...CREATE)
    .action(onDatabase(loadConfigIfAny, up));
  migrate
    .command('down')
    .description('take back the last migration')
    .option('--steps <count>', 'how many to take back', '1')
    .option(...CONSENT)
    .action(onDatabase(loadConfigIfAny, down));
  migrate
    .command('status')
    .description('list the migrations; exit with 3 if one is edited, missing or out of order')
    .action(onDatabase(loadConfigIfAny, status));
}

export function addSchemaCommands(program: Command): void {
  const schema = program
    .command('schema')
    .description('compare the database with the entities, without migration files');
  schema
    .command('sync')
    .description('change the database to match the entities')
    .option(...CONSENT)
    .option(...REMOVED)
    .option(...CREATE)
    .action(onDatabase(loadConfig, sync));
  schema
    .command('check')
    .description('exit with 3 if the database differs from the entities')
    .option(...REMOVED)
    .action(onDatabase(loadConfig, check));
}
