import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { sluice } from '../support/command.js';
import { testIf } from '../support/engines.js';
import { node, TSC } from '../support/project.js';

async function projectWith(name: string, files: Record<string, string>) {
  const cwd = join(inject('projectDirectory'), `template-${name}`);
  await mkdir(join(cwd, 'src'), { recursive: true });
  for (const [path, text] of Object.entries(files)) await writeFile(join(cwd, path), text);
  return cwd;
}

async function expectPassing(cwd: string, env = {}) {
  await node([TSC, '-p', cwd]);
  const output = await node(['--import', 'tsx', 'src/notes.test.ts'], {
    cwd,
    env: { DATABASE_URL: undefined, ...env },
  });
  expect(output).toMatch(/pass 2\b/);
}

testIf(Boolean(inject('mariadbUrl')))(
  "a template's test passes before its database on a server is made",
  async () => {
    const cwd = await projectWith('mariadb', {});
    await sluice(['init', '--template', 'fastify', '--database', 'mariadb'], { cwd });
    await expectPassing(cwd, { DATABASE_URL: `${inject('mariadbUrl')}_to_come` });
  },
);

test('init keeps the files of a project, and prints what they lack', async () => {
  const own = {
    'package.json': JSON.stringify({ type: 'module', dependencies: { hono: '^4.0.0', 'sluice-orm': '*' } }),
    '.env': 'PORT=4000\n',
    '.gitignore': '/node_modules/\n.env*\n',
    'src/db.ts': 'export const mine = 1;\n',
    'src/server.ts': "import { Hono } from 'hono';\nexport const api = new Hono();\n",
  };
  const cwd = await projectWith('own', own);
  const { out } = await sluice(['init', '--template', 'hono', '--database', 'sqlite'], { cwd });
  for (const [path, text] of Object.entries(own)) expect(await readFile(join(cwd, path), 'utf8')).toBe(text);
  for (const step of [
    'In .env, add the URL of your database:\n  DATABASE_URL=sqlite:./data.sqlite\n',
    'In .gitignore, add:\n  data.sqlite*\n\n',
    "import { openDatabase } from './sluice-db.js';",
    'api.use(honoSession(db));',
    'npm install better-sqlite3@12 tsx@4\n',
    'npx tsx src/server.ts',
  ])
    expect(out).toContain(step);
  await expectPassing(cwd);
});

test.each([
  ['src/entities.ts', 'exists already'],
  ['package.json', 'is not valid JSON'],
])('init writes nothing if %s %s', async (path, message) => {
  const cwd = await projectWith(path.replace(/\W/g, '-'), { [path]: '{' });
  expect(await sluice(['init'], { cwd })).toMatchObject({ code: 1, error: expect.stringContaining(message) });
  expect((await readdir(cwd, { recursive: true })).sort()).toEqual([path, 'src'].sort());
});
