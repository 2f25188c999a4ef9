import { cp, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { beforeAll, describe, expect, inject, test } from 'vitest';
import { ENTRIES, specifierOf } from '../../.build/entries.js';
import { folderIn, ROOT } from '../support/project.js';
import { LEGACY, projectWith } from './support/programs.js';
import { run, writeFiles } from './support/projects.js';

let project: string;
const installed = (path) => join(project, 'node_modules', path);
const tool = (path, cwd, ...args) => run(process.execPath, [installed(path), ...args], cwd);

beforeAll(async () => {
  const tools = [
    'ts5@npm:typescript@5.9',
    'ts7@npm:typescript@7',
    '@types/node@20',
    '@nestjs/common@11',
    '@nestjs/core@11',
  ];
  project = await projectWith('types', [...tools, '--no-bin-links']);
});

/** A library in CommonJS and an app in ES modules, which each add to Sluice's types and hand its classes to the other. */
const MIXED = {
  'library.cts': `
    import { type Database, GlobalFilter, gt, type Session, sql } from 'sluice-orm';
    declare module 'sluice-orm' {
      interface SessionContext { region?: 'eu' | 'us' }
      interface Session { audit(): string }
    }
    export const open = (db: Database): Session => db.session();
    export const byPlan = GlobalFilter('plan', ({ plan }) => ({ plan: plan?.toFixed() }));
    export const made = { statement: sql\`select 1\`, operator: gt(1) };`,
  // It has to name Sluice's types without importing any.
  'indirect.mts': `import { db } from './app.mjs';\nexport const made = [db.session(), db.schema] as const;`,
  'app.mts': `
    import { connect, GlobalFilter, type Session } from 'sluice-orm';
    import { expressSession } from 'sluice-orm/http';
    import { made, open } from './library.cjs';
    declare module 'sluice-orm' {
      interface SessionContext { plan?: number }
      interface SessionOptions { label?: string }
    }
    export const db = await connect({ entities: [] });
    export const session: Session = open(db);
    export const rows = db.execute(made.statement);
    export const audited: string = db.session({ label: 'a' }).audit();
    export const byRegion = GlobalFilter('region', ({ region }) => ({ region: region?.toUpperCase() }));
    expressSession(db, { session: () => ({ label: 'a' }) });
    // @ts-expect-error -- the addition has its type in other entry points too
    expressSession(db, { session: () => ({ label: 1 }) });`,
};

describe.concurrent.for(['ts5', 'ts7'])('%s', (version) => {
  test('sees one set of types from an ES module and from CommonJS', async () => {
    const cwd = await folderIn(project, `mixed-${version}`, { module: 'node16', declaration: true });
    await writeFiles(cwd, MIXED);
    await tool(`${version}/bin/tsc`, cwd, '-p', '.');
    for (const file of ['out/library.d.cts', 'out/app.d.mts', 'out/indirect.d.mts']) {
      const declarations = await readFile(join(cwd, file), 'utf8');
      expect(declarations).toContain('import("sluice-orm").');
      expect(declarations).not.toContain('dist/');
    }
  });

  test('refuses mistakes by name, and nothing else', async () => {
    const cwd = await folderIn(project, `types-${version}`, { ...LEGACY, noEmit: true });
    await cp(join(ROOT, 'test/package/types'), cwd, { recursive: true });
    const output = await tool(`${version}/bin/tsc`, cwd, '-p', '.', '--pretty', 'false').catch(
      (error) => error.message,
    );
    const errors = output
      .split(/^usage\.ts\(/m)
      .slice(1)
      .map((text) => [parseInt(text), text]);
    const expected = (await readFile(join(cwd, 'usage.ts'), 'utf8')).split('\n').flatMap((line, i) => {
      const words = / \/\/ error: (.+)/.exec(line)?.[1];
      return words ? [[i + 1, expect.stringContaining(words)]] : [];
    });
    expect(errors).toEqual(expected);
    for (const [, text] of errors) expect(text.split('\n')[0].length).toBeLessThan(300);
  });
});

test('every entry point has its types under the node10 resolution', async () => {
  const options = { module: 'commonjs', moduleResolution: 'node10', esModuleInterop: true, noEmit: true };
  const cwd = await folderIn(project, 'node10', options, 'commonjs');
  const imports = Object.keys(ENTRIES).map((entry) => `export * as ${entry} from '${specifierOf(entry)}';`);
  await writeFile(join(cwd, 'main.ts'), imports.join('\n'));
  expect(await tool('ts5/bin/tsc', cwd, '-p', '.')).toBe('');
});

test('the public types are as the report has them, and each export has a doc comment', async () => {
  // Under node_modules, it would count as someone else's package.
  const folder = join(project, 'reported');
  await cp(installed('sluice-orm'), folder, { recursive: true });
  const lineFor = ([entry, source]: [string, string]) =>
    entry === 'index'
      ? `export * from './dist/types/${source}.js';`
      : `import * as ${entry} from './dist/types/${source}.js';\nexport { ${entry} };`;
  await writeFile(join(folder, 'all.d.ts'), Object.entries(ENTRIES).map(lineFor).join('\n'));
  // The extractor would take the folder with this file for another package.
  await rm(join(folder, 'dist/types/package.json'));
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(folder, 'package.json'),
    configObject: {
      projectFolder: folder,
      mainEntryPointFilePath: join(folder, 'all.d.ts'),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'nodenext', target: 'es2023', strict: true },
          files: ['all.d.ts'],
        },
      },
      apiReport: {
        enabled: true,
        reportFolder: folder,
        reportTempFolder: inject('packageHome'),
        includeForgottenExports: true,
      },
    },
  });
  Extractor.invoke(config, { localBuild: true, messageCallback: (message) => (message.handled = true) });
  const report = await readFile(join(folder, 'sluice-orm.api.md'), 'utf8');

  expect(
    [...report.matchAll(/^\/\/ @public \(undocumented\)\nexport (.*)/gm)].map(([, line]) => line),
  ).toEqual([]);
  expect(report).toContain('export class Session {');
  const types = /```ts\n([^]*)\n```/.exec(report)![1].replace(/^ *\/\/.*\n/gm, '');
  expect(types).not.toMatch(/[:<|=,] ?any\b/);
  await expect(types).toMatchFileSnapshot('public-types.txt');
});
