import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { invalidOptions } from '../../errors.js';
import { LEDGER_TABLE } from '../../schema/ledger.js';
import type { SchemaPort } from '../../schema/port.js';
import { displayName, type QualifiedName } from '../../sql/types.js';
import { counted, type GlobalOptions, loadConfigIfAny, locationOf, print, withDatabase } from '../context.js';
import { adopt, type Findings } from './adoption.js';
import { typedTables } from './column-types.js';
import { entityFile, fileStemOf, indexFile } from './entity-file.js';
import { type NamingChoice, namingInConfig, namingNotes, type NAMINGS } from './naming.js';
import { settersIn } from './triggers.js';
import { readView, type ViewDefinition } from './views.js';

export interface IntrospectOptions extends GlobalOptions {
  out: string;
  schema?: string[];
  force?: boolean;
  naming?: (typeof NAMINGS)[number];
}

const NEXT =
  'Entities do not describe functions, triggers, policies, domains, partitions or every option of a table, and ' +
  'migrations keep all of those. For a first migration that builds this database in full, run: sluice migrate baseline';

async function readFindings(port: SchemaPort, schemas: readonly string[] | undefined): Promise<Findings> {
  const { dialect, probe, names } = port;
  const catalogue = await dialect.readCatalogue(probe, schemas);
  const { tables, extensions, defaultSchema } = catalogue;
  const isChosen = ({ schema, name }: QualifiedName): boolean =>
    !name.includes(LEDGER_TABLE) && (schemas?.includes(schema ?? defaultSchema ?? '') ?? true);
  const views: ViewDefinition[] = [];
  for (const view of (await dialect.objects?.listViews(probe)) ?? [])
    if (isChosen(view.name)) views.push(await readView(port, view));
  return {
    dialect,
    names,
    extensions,
    views,
    tables: typedTables(
      tables.filter(({ table }) => isChosen(table)),
      catalogue,
    ),
    setters: settersIn((await dialect.objects?.listTriggers(probe)) ?? []),
  };
}

function invalidIndexNotes({ tables }: Findings): string[] {
  return tables.flatMap(({ table, constraints }) =>
    constraints
      .filter((each) => each.kind === 'index' && each.isInvalid)
      .map(
        ({ name }) =>
          `${displayName(table)}: the index ${name} is invalid, which is drift until it is rebuilt or dropped.`,
      ),
  );
}

export async function introspect(options: IntrospectOptions): Promise<void> {
  // The config may import the very files that are yet to be written, so it is read only for want of a URL.
  const url = options.url ?? process.env.DATABASE_URL;
  const config = url === undefined ? await loadConfigIfAny(options) : undefined;
  const { naming, notes: doubts = [] }: Partial<NamingChoice> = options.naming
    ? options
    : (config ?? (await namingInConfig(options)));
  const setup = { ...(config ? locationOf(config) : { url }), naming };
  const findings = await withDatabase({ ...setup, entities: [] }, ({ schemaPort }) =>
    readFindings(schemaPort, options.schema),
  );
  if (findings.tables.length + findings.views.length === 0)
    throw invalidOptions('The database has no tables there. Check the URL and --schema.');

  const { plans, leftOut, notes: remarks } = await adopt(setup, findings);
  const { extensions } = findings;
  const files = new Map([
    ...plans.map((plan) => [`${fileStemOf(plan.className)}.ts`, entityFile(plan)] as const),
    ['index.ts', indexFile(plans, extensions)],
  ]);
  const clash = [...files.keys()].find((name) => existsSync(join(options.out, name)));
  if (clash && !options.force)
    throw invalidOptions(
      `${join(options.out, clash)} exists already, so nothing was written. Choose another folder, or pass --force.`,
    );
  await mkdir(options.out, { recursive: true });
  for (const [name, text] of files) await writeFile(join(options.out, name), text);

  const notes = [
    ...leftOut.map(({ name, reason }) => `${name} ${reason}`),
    ...remarks,
    ...invalidIndexNotes(findings),
    ...doubts,
    ...(naming === undefined ? namingNotes(findings.tables) : []),
  ];
  print(options, { files: [...files.keys()], notes, extensions, leftOut: leftOut.map(({ name }) => name) }, [
    `Wrote ${counted(plans.length, 'entity file')} and index.ts to ${options.out}`,
    ...(extensions.length > 0
      ? [`Extensions: ${extensions.join(', ')}. Pass them to connect(), from index.ts.`]
      : []),
    ...(options.naming === 'camelCase'
      ? ["Pass naming: 'camelCase' to connect(), and put it in the config."]
      : []),
    ...notes.map((note) => `note: ${note}`),
    NEXT,
  ]);
}
