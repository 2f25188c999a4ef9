import { cp, readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createContext, runInContext } from 'node:vm';
import { gzipSync } from 'node:zlib';
import { beforeAll, expect, inject, test } from 'vitest';
import { ROOT } from '../support/project.js';
import { databaseUrl, emptyProject, npmInstall, run, writeFiles } from './support/projects.js';

// Entities and their schemas, bundled for a browser with no settings, against the same code on Node.

const tsconfig = (experimentalDecorators: boolean) =>
  JSON.stringify({ compilerOptions: { target: 'es2022', experimentalDecorators } });

let project: string, onServer: any;

const esbuild = (...args: string[]) =>
  run(
    join(project, 'node_modules/.bin/esbuild'),
    [...args, '--target=es2022', '--log-level=warning'],
    project,
  );
const forBrowser = (...args: string[]) => esbuild(...args, '--bundle', '--platform=browser');

beforeAll(async () => {
  project = await emptyProject('browser');
  await npmInstall(project, [inject('tarball'), 'esbuild', 'vite@8', 'vitest@4', 'jsdom@26']);
  await cp(join(ROOT, 'test/package/browser'), project, { recursive: true });
  await writeFiles(project, {
    'tsconfig.json': tsconfig(true),
    'standard.json': tsconfig(false),
    'index.html': '<script type="module" src="/form.ts"></script>',
  });
  await esbuild('form.ts', '--bundle', '--packages=external', '--format=esm', '--outfile=server.js');
  onServer = JSON.parse(await run(process.execPath, ['server.js'], project));
});

/** Runs a script that has the language's own globals and a few of a browser's, and no `eval`. */
function inBrowser(script: string): Promise<string> {
  return new Promise((log) => {
    const document = { createElement: () => ({ relList: { supports: () => true } }) };
    const globals = { console: { log }, document, atob, btoa, crypto, TextDecoder, TextEncoder, URL };
    runInContext(script, createContext(globals, { codeGeneration: { strings: false } }));
  });
}

async function vite() {
  await run(process.execPath, ['node_modules/vite/bin/vite.js', 'build'], project);
  const [script, ...others] = await readdir(join(project, 'dist/assets'));
  expect(others).toEqual([]);
  return readFile(join(project, 'dist/assets', script), 'utf8');
}

test('the server takes the good form, and finds each fault of the bad one', () => {
  expect(onServer).toMatchObject({
    values: { sold: '9007199254740993n', cover: [0, 255, 16, 128], due: Date.UTC(2030, 0, 2, 3, 4, 5, 678) },
    isValidationError: true,
    defined: { issues: [{ path: ['label'] }] },
    serialized: { cover: 'AP8QgA==', address: { city: 'Oslo', map: '/wA=' }, site: 'https://example.com/a' },
    deserialized: [0, 255, 16, 128],
    server: ['function', 'INVALID_OPTIONS'],
  });
  expect(Object.keys(onServer.problems).sort().join(' ')).toBe(
    'address.city address.map author contact cover due pages price secret site sold title',
  );
  expect(onServer.problems.site).not.toContain('private');
  expect(JSON.parse(onServer.json)).toEqual(onServer.serialized);
  expect(onServer.serialized).not.toHaveProperty('secret');
});

test.for<[string, () => Promise<string>]>([
  ['esbuild', () => forBrowser('form.ts')],
  ['esbuild, minified', () => forBrowser('form.ts', '--minify')],
  [
    'esbuild, minified, with standard decorators',
    () => forBrowser('form.ts', '--minify', '--tsconfig=standard.json'),
  ],
  ['Vite', vite],
])('a bundle by %s does as the server does, and refuses to connect', async ([, bundle]) => {
  const printed = await inBrowser(await bundle());
  expect(printed).toEqual(expect.any(String));
  expect(JSON.parse(printed)).toEqual({ ...onServer, server: ['function', 'UNSUPPORTED'] });
});

test('a bundle holds only what it uses', async () => {
  await writeFiles(project, {
    'one.ts': `import { Column, Entity, IntId, mixin, schemaFor } from 'sluice-orm';
      @Entity('tag') class Tag extends mixin(IntId) { @Column('text') name!: string; }
      console.log(schemaFor(Tag, 'create'));`,
    'error.ts': `import { ValidationError } from 'sluice-orm'; console.log(ValidationError);`,
  });
  const gzipped = async (file: string) => gzipSync(await forBrowser(file, '--minify')).length;
  expect(await gzipped('one.ts')).toBeLessThan(70_000);
  expect(await gzipped('error.ts')).toBeLessThan(2000);
});

test('a test under jsdom, which asks for the condition of browsers, still connects', async () => {
  const query = `const db = await connect({ url: process.env.URL, entities: [] });
    console.log('Sum', (await db.execute(sql\`select 1 + 1 as sum\`))[0].sum);
    await db.close();`;
  const imports = `import { connect, sql } from 'sluice-orm';`;
  await writeFiles(project, {
    'plain.js': imports + query,
    'dom.test.js': `${imports} import { test } from 'vitest'; test('connects', async () => { ${query} }, 120_000);`,
    'vitest.config.js': `export default { resolve: { conditions: ['browser'] }, test: { environment: 'jsdom' } };`,
  });
  for (const args of [
    ['--conditions=browser', 'plain.js'],
    ['node_modules/vitest/vitest.mjs', 'run', '--reporter=verbose'],
  ])
    expect(await run(process.execPath, args, project, { URL: databaseUrl('postgres') })).toContain('Sum 2');
});
