import { fork } from 'node:child_process';
import { once } from 'node:events';
import { type FSWatcher, readdirSync, watch } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { invalidOptions } from '../errors.js';
import { buildModel, withoutDatabase } from '../mapping/build/entities.js';
import type { JsonSchema } from '../serialization/json-values.js';
import { schemaFor } from '../serialization/schema-for.js';
import type { Mode } from '../serialization/types.js';
import { configPath, counted, type GlobalOptions, loadConfig, print } from './context.js';

const SUFFIXES = { read: '', create: 'Create', update: 'Update' } as const;
const SETTLE_TIME = 100;

export async function generate(out: string, options: GlobalOptions): Promise<void> {
  const { entities, naming } = await loadConfig(options);
  const { classes } = buildModel(entities, withoutDatabase(naming));
  const schemas = new Map<string, JsonSchema>();
  for (const entityClass of classes) {
    for (const [mode, suffix] of Object.entries(SUFFIXES)) {
      const name = entityClass.name + suffix;
      if (schemas.has(name))
        throw invalidOptions(`Two schemas would be named ${name}. Rename one of their classes.`);
      schemas.set(name, schemaFor(entityClass, mode as Mode).jsonSchema());
    }
  }
  const documents = {
    'schemas.json': {
      $schema: 'https://json-schema.org/draft/2020-12/schema',
      $defs: Object.fromEntries(schemas),
    },
    'openapi.json': {
      openapi: '3.1.0',
      info: { title: 'Entities', version: '1' },
      components: { schemas: Object.fromEntries(schemas) },
    },
  };
  await mkdir(out, { recursive: true });
  for (const [name, document] of Object.entries(documents))
    await writeFile(join(out, name), `${JSON.stringify(document, null, 2)}\n`);
  const files = Object.keys(documents).map((name) => join(out, name));
  print(options, { files }, [`Wrote ${counted(schemas.size, 'schema')} to ${files.join(' and ')}`]);
}

/** A recursive watch would go through node_modules too. */
function foldersUnder(root: string): string[] {
  const inner = readdirSync(root, { withFileTypes: true }).filter(
    (entry) => entry.isDirectory() && !/^(?:\.|node_modules$)/.test(entry.name),
  );
  return [root, ...inner.flatMap(({ name }) => foldersUnder(join(root, name)))];
}

/** Each run is a process of its own, since a module cannot be unloaded. It goes on until it is stopped. */
export async function generateOnChange(out: string, options: GlobalOptions): Promise<void> {
  const config = configPath(options);
  if (!config) return generate(out, options);
  for (;;) {
    let watchers: FSWatcher[] = [];
    const changed = new Promise<void>((resolve) => {
      watchers = foldersUnder(dirname(config)).map((folder) =>
        watch(folder, (_, file) => /\.[cm]?[jt]s$/.test(file ?? '') && setTimeout(resolve, SETTLE_TIME)),
      );
    });
    await once(
      fork(process.argv[1], [
        'generate',
        '--out',
        out,
        '--config',
        config,
        ...(options.json ? ['--json'] : []),
      ]),
      'exit',
    );
    await changed;
    for (const watcher of watchers) watcher.close();
  }
}
