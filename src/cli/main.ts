#!/usr/bin/env node
import { Command, CommanderError, Option } from 'commander';
import { readFileSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { SluiceError } from '../errors.js';
import {
  closeConfigClient,
  type GlobalOptions,
  loadConfig,
  loadEnvironment,
  withoutUrls,
} from './context.js';
import { drawDiagram } from './diagram.js';
import { generate, generateOnChange } from './generate.js';
import { type Choices, init } from './init.js';
import { introspect, type IntrospectOptions } from './introspect/introspect.js';
import { NAMINGS } from './introspect/naming.js';
import { addMigrateCommands, addSchemaCommands } from './schema-commands.js';
import { seed, type SeedOptions } from './seed/seed.js';
import { DATABASE_NAMES } from './templates/databases.js';
import { TEMPLATE_NAMES } from './templates/index.js';

const FAILED = 1;
const BAD_USAGE = 2;

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
  version: string;
};

const program = new Command('sluice')
  .description('Migrations, entities and seed data for Sluice.')
  .version(version)
  .option('--url <url>', "the database; by default the config's, or DATABASE_URL")
  .option('--config <file>', 'the config; by default sluice.config.ts')
  .option('--json', 'print the result, or the error, as JSON')
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({ outputError: (message, write) => write(withoutUrls(message)) })
  .exitOverride();
const globals = (): GlobalOptions => program.opts();

program
  .command('init [dir]')
  .description('start a project, by default on embedded PGlite')
  .addOption(new Option('--template <name>').choices(TEMPLATE_NAMES).default('basic'))
  .addOption(new Option('--database <name>').choices(DATABASE_NAMES).default('pglite'))
  .action((directory: string | undefined, choices: Choices) =>
    init(directory ?? '.', choices, version, globals()),
  );

addMigrateCommands(program);
addSchemaCommands(program);

program
  .command('introspect')
  .description("write an entity file for each of the database's tables")
  .requiredOption('--out <dir>', 'the folder to write to')
  .option('--schema <names...>', 'only the tables of these schemas')
  .addOption(
    new Option('--naming <name>', "the naming that the entities are for; by default the config's").choices(
      NAMINGS,
    ),
  )
  .option('--force', 'overwrite files that exist')
  .action((options: IntrospectOptions) => introspect({ ...globals(), ...options }));

program
  .command('generate')
  .description('write JSON Schema and OpenAPI components for the entities')
  .option('--out <dir>', 'the folder to write to', 'generated')
  .option('--watch', 'write them again whenever a source file changes')
  .action(({ out, watch }: { out: string; watch?: boolean }) =>
    watch ? generateOnChange(out, globals()) : generate(out, globals()),
  );

program
  .command('diagram')
  .description('print a Mermaid ER diagram of the entities')
  .option('--out <file>', 'write it to a file')
  .action(async ({ out }: { out?: string }) => {
    const { entities, naming } = await loadConfig(globals());
    const text = drawDiagram(entities, naming);
    if (out === undefined) return console.log(text);
    await mkdir(dirname(out), { recursive: true });
    await writeFile(out, `${text}\n`);
  });

program
  .command('seed <table> [file]')
  .description('insert rows from a JSON, JSON Lines or CSV file, all or none; - is standard input')
  .option('--data <json>', 'the rows themselves, in place of a file')
  .addOption(
    new Option('--format <name>', 'by default told from the name or the content').choices([
      'csv',
      'json',
      'jsonl',
    ]),
  )
  .option('--skip-unknown', 'leave out the columns that the table does not have')
  .option('--encoding <name>', 'by default UTF-8 or UTF-16, or else Windows-1252')
  .option('--delimiter <character>', 'of a CSV file; by default told from its header')
  .addOption(new Option('--decimal <mark>', 'what 1,234 and 1.234 mean').choices(['point', 'comma']))
  .addOption(new Option('--date-order <order>', 'what 03/04/2025 means').choices(['dmy', 'mdy']))
  .option('--time-zone <zone>', 'of times that name none, such as UTC or Europe/Oslo')
  .action((table: string, file: string | undefined, options: SeedOptions) =>
    seed(table, file, { ...globals(), ...options }),
  );

try {
  loadEnvironment();
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : BAD_USAGE;
  } else {
    const { code, message, stack, syscall } = error as NodeJS.ErrnoException;
    // An error in the user's own code needs its stack.
    if (globals().json) console.log(JSON.stringify({ error: { code, message } }));
    else console.error(error instanceof SluiceError || syscall ? `error: ${message}` : (stack ?? error));
    process.exitCode = FAILED;
  }
} finally {
  await closeConfigClient();
}
