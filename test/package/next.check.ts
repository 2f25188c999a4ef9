import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import postgres from 'postgres';
import { afterAll, beforeAll, beforeEach, expect, inject, test } from 'vitest';
import { LIBRARY } from './support/next-files.js';
import { databaseUrl, emptyProject, npmInstall, run, serve, writeFiles } from './support/projects.js';

const QUIET = {
  NODE_OPTIONS: `--require ${JSON.stringify(fileURLToPath(new URL('support/no-next-checks.cjs', import.meta.url)))}`,
  NEXT_IGNORE_INCORRECT_LOCKFILE: '1',
};
const ON_SERVER = { ...QUIET, DATABASE_URL: databaseUrl('next') };
const RELOAD = { timeout: 120_000, interval: 250 };

const sql = postgres(ON_SERVER.DATABASE_URL, { onnotice: () => {} });
const cwd = join(inject('packageHome'), 'next-app');
const NEXT = join(cwd, 'node_modules/.bin/next');
let commands: string[];

async function edit(path: string, from: string, to: string) {
  const text = await readFile(join(cwd, path), 'utf8');
  expect(text).toContain(from);
  await writeFile(join(cwd, path), text.replace(from, to));
}

async function generate() {
  const tools = await emptyProject('next-tools');
  await npmInstall(tools, [inject('tarball'), 'create-next-app@16']);
  // The generator asks the registry for a newer version of itself, unless it finds that it has just done so.
  const justChecked = JSON.stringify({ latest: '0.0.0', lastUpdate: Date.now() });
  await writeFiles(tools, { 'update-check/create-next-app-latest.json': justChecked });
  // The empty app has no fonts to fetch.
  const flags = '--ts --app --empty --no-tailwind --no-eslint --use-npm --skip-install --disable-git --yes';
  const bin = (name: string) => join(tools, 'node_modules/.bin', name);
  await run(bin('create-next-app'), [cwd, ...flags.split(' ')], tools, {
    TMPDIR: tools,
    XDG_CONFIG_HOME: tools,
  });
  return JSON.parse(await run(bin('sluice'), ['init', '--template', 'next', '--json'], cwd));
}

const follow = (command: string, env: object) =>
  run(command.split(' ')[0], command.split(' ').slice(1), cwd, env);

beforeAll(async () => {
  const steps = await generate();
  expect(steps.edits).toMatchObject([
    { file: 'tsconfig.json', lines: ['"experimentalDecorators": true,'] },
    { file: '.gitignore', lines: ['data'] },
  ]);
  await edit('tsconfig.json', '"compilerOptions": {', `$&${steps.edits[0].lines[0]}`);
  for (const command of steps.commands.filter((each) => each.startsWith('npm install')))
    await npmInstall(cwd, command.split(' ').slice(2));
  commands = steps.commands.slice(-4);
  await writeFiles(cwd, LIBRARY);
  const imports = "import { Author } from './author';\nimport { Book } from './book';\n";
  await edit('db/entities.ts', 'export const entities = [Note', `${imports}$&, Author, Book`);
  await follow(`${commands[0]} --create-database`, ON_SERVER);
  await follow(commands[1], ON_SERVER);
});
beforeEach(() => sql`truncate note, book, author restart identity`);
afterAll(() => sql.end());

function client(url: string) {
  const send = (path: string, body?: BodyInit, method = body === undefined ? 'GET' : 'POST') =>
    fetch(url + path, { method, body });
  return {
    page: async (path: string, form?: FormData) => (await send(path, form)).text(),
    json: async (path: string, body?: string, method?: string): Promise<[number, any]> => {
      const response = await send(path, body, method);
      expect(response.headers.get('content-type')).toMatch(/^application\/json/);
      return [response.status, await response.json()];
    },
  };
}

/** The route and the page are bundles of their own, each with its own classes. */
async function expectLibrary({ json, page }: ReturnType<typeof client>) {
  const [status, book] = await json('/api/books', 'Ann');
  expect([status, book]).toEqual([
    201,
    { id: '1', title: 'A book', author: { id: 1, name: 'Ann', books: [{ id: '1' }] } },
  ]);
  const html = await page('/authors');
  expect(html).toContain('<p>Hello, Ann true</p>');
  expect(html).toMatch(/<pre title="is required">.*A book/);
  expect(html + (await page('/authors/direct'))).not.toContain('secret-');
  expect(await json('/api/books')).toEqual([200, [['Hello, Ann', true]]]);
}

/** Sends the form of the notes' page to its server action, as a browser without JavaScript does. */
async function submitNote({ page }: ReturnType<typeof client>, title: string) {
  const form = new FormData();
  const hidden = /<input type="hidden" name="([^"]+)"(?: value="([^"]*)")?/g;
  for (const [, name, value = ''] of (await page('/notes')).matchAll(hidden))
    form.set(name, value.replaceAll('&quot;', '"'));
  form.set('title', title);
  return page('/notes', form);
}

test("the template's test passes", async () => {
  expect(await follow(commands[2], {})).toMatch(/pass 2\b/);
});

test('next dev runs edited code, and says what to do about an edited mapping', async () => {
  expect(commands[3]).toBe('npm run dev');
  await using server = await serve('npm', ['run', 'dev', '--', '--hostname', '127.0.0.1'], cwd, ON_SERVER);
  const app = client(server.url);
  await expectLibrary(app);

  await edit('db/author.ts', "'first'", "'second'");
  await edit('db/author.ts', 'Hello', 'Welcome');
  await expect.poll(() => app.json('/api/books'), RELOAD).toEqual([200, [['Welcome, Ann', true]]]);
  expect(await app.page('/authors')).toContain('<p>Welcome, Ann true</p>');
  await app.json('/api/books', 'Bo');
  expect([...(await sql`select name, password_hash from author order by id`.values())]).toEqual([
    ['Ann', 'secret-first'],
    ['Bo', 'secret-second'],
  ]);

  await edit('db/author.ts', 'length: 80', 'length: 120');
  await expect.poll(async () => (await app.json('/api/books'))[0], RELOAD).toBe(500);
  await expect
    .poll(server.output, RELOAD)
    .toMatch(
      /the option length of Author\.name is 120 in this definition, and 80 in the other.*restart the server/,
    );

  await edit('db/author.ts', 'length: 120', 'length: 80');
  await edit('db/author.ts', 'Welcome', 'Hello');
  await expect.poll(async () => (await app.json('/api/books'))[1][0], RELOAD).toEqual(['Hello, Ann', true]);
});

test('next build connects to nothing, and next start serves pages, actions and JSON for every error', async () => {
  expect(await run(NEXT, ['build'], cwd, { ...QUIET, DATABASE_URL: 'pglite:./unused' })).not.toMatch(/warn/i);
  expect(existsSync(join(cwd, 'unused'))).toBe(false);
  await using server = await serve(NEXT, ['start', '--hostname', '127.0.0.1'], cwd, ON_SERVER);
  const app = client(server.url);
  const { json } = app;
  await expectLibrary(app);

  const [status, note] = await json('/api/notes', '{"title":"First"}');
  expect([status, await json(`/api/notes/${note.id}`)]).toEqual([201, [200, note]]);
  expect(await submitNote(app, 'Second')).toContain('<li>Second</li><li>First</li>');
  expect(await submitNote(app, '.'.repeat(201))).toContain('The title must have at most 200 characters.');
  expect([...(await sql`select id, title from note order by id`)]).toMatchObject([
    { id: note.id, title: 'First' },
    { title: 'Second' },
  ]);

  const error = (code: string, more = {}) => ({ code, message: expect.any(String), ...more });
  const problems = [{ path: 'title', message: 'is required' }];
  expect(await json('/api/nowhere')).toEqual([404, error('NOT_FOUND')]);
  expect(await json(`/api/notes/${crypto.randomUUID()}`)).toEqual([404, error('NOT_FOUND')]);
  expect(await json('/api/notes', '', 'PUT')).toEqual([405, error('METHOD_NOT_ALLOWED')]);
  expect(await json('/api/notes', '{"title')).toEqual([400, error('BAD_REQUEST')]);
  expect(await json('/api/notes', '{}')).toEqual([422, error('INVALID_VALUE', { problems })]);
  expect(await json('/api/notes/7')).toEqual([
    400,
    { code: 'INVALID_CRITERIA', message: expect.stringMatching(/^The key Note\.id /) },
  ]);
  expect(await json('/api/books', 'bug')).toEqual([
    500,
    { code: 'INTERNAL', message: 'The request failed.' },
  ]);
  expect(await json('/api/books', 'refused')).toEqual([403, {}]);
  expect([...(await sql`select name from author`)]).toEqual([{ name: 'Ann' }]);
});

test('a build by webpack runs on the embedded database', async () => {
  await follow(commands[1], {});
  await run(NEXT, ['build', '--webpack'], cwd, QUIET);
  {
    await using server = await serve(NEXT, ['start', '--hostname', '127.0.0.1'], cwd, QUIET);
    await expectLibrary(client(server.url));
  }
  const read = `import { PGlite } from '@electric-sql/pglite';
    const db = new PGlite('./data');
    console.log(JSON.stringify((await db.query('select name, title from book join author on author.id = author_id')).rows));
    await db.close();`;
  expect(JSON.parse(await run('node', ['--input-type=module', '-e', read], cwd))).toEqual([
    { name: 'Ann', title: 'A book' },
  ]);
});
