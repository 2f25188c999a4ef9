import { access, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, inject, test } from 'vitest';
import { ENTRIES, specifierOf } from '../../.build/entries.js';
import { ROOT } from '../support/project.js';
import { OUTPUTS, projectWith, QUICK_START } from './support/programs.js';
import { databaseUrl, emptyProject, npmInstall, run } from './support/projects.js';

// The package as users get it, in empty folders outside the checkout.

const manifest = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'));
const [home, tarball] = [inject('packageHome'), inject('tarball')];

let project: string;
const installed = (path) => join(project, 'node_modules', path);
const evaluate = (script: string, cwd = project, ...flags: string[]) =>
  run(process.execPath, [...flags, '--input-type=module', '-e', script], cwd, {
    DATABASE_URL: databaseUrl('postgres'),
  });

beforeAll(async () => {
  project = await projectWith('packed');
});

const ON_PG_MEM = `
  import { Entity, PrimaryKey } from 'sluice-orm';
  import { createTestDatabase } from 'sluice-orm/testing';
  class Note {}
  PrimaryKey('integer')(Note.prototype, 'id');
  Entity('note')(Note);
  const { db } = await createTestDatabase({ entities: [Note], engine: 'pg-mem' });
  await db.withSession((session) => session.repository(Note).create({ id: 7 }));
  console.log(JSON.stringify(await db.session().repository(Note).find()));`;

/**
 * To build from a git URL, npm installs the development packages too. Without a prebuilt better-sqlite3, that would
 * compile SQLite, so this offers the checkout's addon in the folder where the package's installer looks first.
 */
async function prebuiltSqlite() {
  const source = join(ROOT, 'node_modules/better-sqlite3');
  const { version } = JSON.parse(await readFile(join(source, 'package.json'), 'utf8'));
  const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}`;
  await run('tar', ['-czf', join(home, `${name}.tar.gz`), 'build/Release/better_sqlite3.node'], source);
  return { npm_config_better_sqlite3_local_prebuilds: home };
}

describe.concurrent('the package', () => {
  test('installs from a git URL, and runs the quick start', async () => {
    const folder = await emptyProject('cloned');
    await npmInstall(folder, [`git+${pathToFileURL(ROOT).href}`, 'tsx'], await prebuiltSqlite());
    await writeFile(join(folder, 'start.ts'), QUICK_START);
    expect(await run('npx', ['tsx', 'start.ts'], folder)).toContain(OUTPUTS.start);
    expect(await run('npx', ['sluice', '--version'], folder)).toContain(manifest.version);
  });

  test('gives require and import the same files', async () => {
    const specifiers = Object.keys(ENTRIES).map(specifierOf);
    const script = `const require = (await import('node:module')).createRequire(process.cwd() + '/');
      for (const name of ${JSON.stringify(specifiers)}) console.log(import.meta.resolve(name).endsWith(require.resolve(name)));`;
    expect(await evaluate(script)).toBe('true\n'.repeat(specifiers.length));
  });

  test('runs as CommonJS where no ES module can be required', async () => {
    const script = `const require = (await import('node:module')).createRequire(process.cwd() + '/');
      const { connect, sql } = require('sluice-orm');
      const db = await connect({ entities: [] });
      console.log(require.resolve('sluice-orm'), (await db.execute(sql\`select 1 + 1 as sum\`))[0].sum, await db.migrations.status());
      await db.close();`;
    expect(await evaluate(script, project, '--no-experimental-require-module')).toMatch(
      /index\.cjs 2 \[\]\n$/,
    );
  });

  test('loads no optional package until it is used, and then says how to install it', async () => {
    const hook = `import { writeSync } from 'node:fs'; export async function resolve(name, context, next) { const found = await next(name, context); writeSync(1, found.url + '\\n'); return found; }`;
    const script = `(await import('node:module')).register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});
      const { connect } = await import('sluice-orm');
      console.log('Used:');
      const { redisCache } = await import('sluice-orm/redis');
      await import('sluice-orm/testing');
      await import('sluice-orm/http');
      const opened = [{ url: 'sqlite::memory:' }, { url: 'mysql://127.0.0.1:1/none' }, { url: process.env.DATABASE_URL, cache: redisCache('redis://127.0.0.1:1') }];
      for (const options of opened)
        await connect({ ...options, entities: [] }).catch((error) => console.log(error.message));`;
    const [atImport, atUse] = (await evaluate(script)).split('Used:');
    expect(atImport.match(/node_modules.*/g)).toEqual(
      ['index.js', 'chunks/core.js'].map((file) => `node_modules/sluice-orm/dist/${file}`),
    );
    expect(atUse.match(/npm install .*/g)).toEqual(
      ['better-sqlite3@12', 'mysql2', 'ioredis'].map((name) => `npm install ${name}`),
    );
  });

  test("runs on pg-mem beside the project's own postgres 4", async () => {
    const folder = await projectWith('own-postgres', ['postgres@4']);
    expect(await run('npm', ['ls', '--all'], folder)).toContain('postgres@4');
    expect(await evaluate(ON_PG_MEM, folder)).toBe('[{"id":7}]\n');
  });

  test("runs on pg-mem beside the project's own pg-mem", async () => {
    const folder = await projectWith('own-pg-mem', ['pg-mem@3']);
    const script = `${ON_PG_MEM} console.log((await import('pg-mem')).newDb().public.one('select 2 as own').own);
      const server = await (await import('sluice-orm')).connect({ entities: [] });
      console.log((await server.health()).ok);
      await server.close();`;
    expect(await evaluate(script, folder)).toBe('[{"id":7}]\n2\ntrue\n');
  });

  test('starts a project with sluice init, which installs and runs', async () => {
    await run('npx', ['sluice', 'init', join(home, 'started')], project);
    await npmInstall(join(home, 'started'));
    expect(await run('npm', ['start'], join(home, 'started'))).toContain('Try Sluice');
  });

  test('ships every file that its README links to', async () => {
    const readme = await readFile(installed('sluice-orm/README.md'), 'utf8');
    const paths = Array.from(readme.matchAll(/\]\((?!\w+:)([^)#]+)/g), ([, path]) => path);
    expect(paths).toContain('docs/limits.md');
    for (const path of paths) await access(installed(`sluice-orm/${path}`));
  });

  test('ships the licences of what it inlines', async () => {
    const notices = await readFile(installed('sluice-orm/dist/THIRD-PARTY-NOTICES.txt'), 'utf8');
    for (const name of [
      'uuid',
      '@paralleldrive/cuid2',
      'change-case',
      'reflect-metadata',
      'postgres',
      'pg-mem',
      'moment',
    ])
      expect(notices).toMatch(new RegExp(`^${name} \\d.*\\n\\n\\S`, 'm'));
  });

  test('passes publint and are-the-types-wrong', async () => {
    expect(await run('npx', ['publint', 'run', tarball, '--strict'], ROOT)).toContain('All good');
    expect(await run('npx', ['attw', tarball], ROOT)).toContain('No problems found');
  });
});
