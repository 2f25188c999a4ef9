import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { request } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import postgres from 'postgres';
import { beforeAll, expect, inject, onTestFinished, test } from 'vitest';
import { databaseUrl, emptyProject, npmInstall, run, serve, writeFiles } from './support/projects.js';

const home = join(inject('packageHome'), 'templates');
let tools: string;
beforeAll(async () => {
  tools = await emptyProject('templates-tools');
  // Neither generator downloads anything: both copy the templates in their packages.
  await npmInstall(tools, [inject('tarball'), 'express-generator@4', 'fastify-cli@8']);
  await writeFiles(home, { '.keep': '' });
});

const tool = (name: string, cwd: string, ...args: string[]) =>
  run(join(tools, 'node_modules/.bin', name), args, cwd);

async function init(folder: string, template: string, database = 'postgres') {
  const options = ['--template', template, '--database', database, '--json'];
  return JSON.parse(await tool('sluice', home, 'init', folder, ...options));
}

async function edit(path: string, change: (text: string) => string) {
  await writeFile(path, change(await readFile(path, 'utf8')));
}

/** Names a database of the checks' server in .env, as a user would, and gives plain SQL on it. */
async function useServer(folder: string) {
  const url = databaseUrl(`template_${folder.replace('-', '_')}`);
  await edit(join(home, folder, '.env'), (text) => text.replace(/^DATABASE_URL=.*/m, `DATABASE_URL=${url}`));
  const sql = postgres(url, { onnotice: () => {} });
  onTestFinished(() => sql.end());
  return sql;
}

async function expectNotesApi(url: string, sql: postgres.Sql) {
  const call = async (path: string, body?: string) => {
    const headers = { 'content-type': 'application/json' };
    const response = await fetch(url + path, body ? { method: 'POST', headers, body } : {});
    expect(response.headers.get('content-type')).toMatch(/^application\/json/);
    return [response.status, await response.json()] as [number, any];
  };
  const [status, note] = await call('/notes', '{"title":"First"}');
  const [row, ...others] = await sql`select id, title, done from note`;
  expect([status, note, others]).toMatchObject([201, { ...row, title: 'First' }, []]);
  expect([await call(`/notes/${row.id}`), await call('/notes')]).toEqual([
    [200, note],
    [200, [note]],
  ]);

  const error = (code: string, more = {}) => ({ code, message: expect.any(String), ...more });
  expect(await call('/nowhere')).toEqual([404, error('NOT_FOUND')]);
  expect(await call(`/notes/${crypto.randomUUID()}`)).toEqual([404, error('NOT_FOUND')]);
  expect(await call('/notes/7')).toEqual([400, error('INVALID_CRITERIA')]);
  expect(await call('/notes', '{"title')).toEqual([400, error('BAD_REQUEST')]);
  expect(await call('/notes', '{}')).toEqual([
    422,
    error('INVALID_VALUE', { problems: [{ path: 'title', message: 'is required' }] }),
  ]);
  return { call, error };
}

test('the basic template runs as it is written, on the embedded database', async () => {
  const cwd = join(home, 'basic');
  expect((await init('basic', 'basic', 'pglite')).commands).toEqual([
    'cd basic',
    'npm install',
    'npm test',
    'npm start',
  ]);
  await npmInstall(cwd);
  await run('npm', ['run', 'typecheck'], cwd);
  expect(await run('npm', ['test'], cwd)).toMatch(/pass 1\b/);
  expect(await run('npm', ['start'], cwd)).toContain('Try Sluice');

  const sql = await useServer('basic');
  await run('npx', ['sluice', 'migrate', 'up', '--create-database'], cwd);
  await run('npm', ['start'], cwd);
  expect([...(await sql`select title from note`)]).toEqual([{ title: 'Try Sluice' }]);
});

/** Express reads such a body before it answers. The others hang up at once, which could break off its sending. */
async function postTooMuch(url: string, template: string) {
  const body = JSON.stringify('.'.repeat(2 ** 20));
  const headers = { 'content-type': 'application/json', 'content-length': body.length };
  const posting = request(`${url}/notes`, { method: 'POST', headers });
  posting.write(template === 'express' ? body : body[0]);
  const [response] = await once(posting, 'response');
  return [response.statusCode, await json(response).finally(() => posting.destroy())];
}

/** A user's own mistakes, in each framework's words. */
const MISTAKES = {
  express: `routes.post('/forgotten', (_, response) => void response.json(notes.create({ title: 'Lost' })));`,
  fastify: `routes.post('/forgotten', async () => notes.create({ title: 'Lost' }));`,
  hono: `routes.post('/forgotten', (c) => c.json(notes.create({ title: 'Lost' })));`,
};

test.each(Object.keys(MISTAKES))(
  'the %s template serves, and answers every error in JSON',
  async (template) => {
    const cwd = join(home, template);
    await init(template, template);
    await npmInstall(cwd);
    await run('npm', ['run', 'typecheck'], cwd);
    expect(await run('npm', ['test'], cwd)).toMatch(/pass 2\b/);

    const sql = await useServer(template);
    const bug = `routes.post('/bug', () => { throw new TypeError('a bug'); });`;
    await edit(join(cwd, 'src/notes.ts'), (text) =>
      text.replace('routes.post(', `${MISTAKES[template]}\n${bug}\n$&`),
    );
    await using server = await serve('npm', ['start'], cwd);
    const { call, error } = await expectNotesApi(server.url, sql);
    const internal = [500, { code: 'INTERNAL', message: 'The request failed.' }];
    expect((await call('/notes/%zz'))[0]).toBe(400);
    expect(await call('/notes/bug', '{}')).toEqual(internal);
    expect(await call('/notes/forgotten', '{}')).toEqual(internal);
    expect(await postTooMuch(server.url, template)).toEqual([413, error('CONTENT_TOO_LARGE')]);
    expect([...(await sql`select title from note`)]).toEqual([{ title: 'First' }]);
    await sql`drop table note`;
    expect(await call('/notes')).toEqual(internal);
    await server.stop();
    expect(server.output()).toMatch(/TypeError: a bug[^]*POST "\/notes\/forgotten" answered with changes/);
  },
);

/** create-hono downloads its starters, so this project is laid out by hand as its starter for Node.js is. */
const HONO_STARTER = {
  'package.json': JSON.stringify({
    type: 'module',
    scripts: { dev: 'tsx watch src/index.ts', build: 'tsc', start: 'node dist/index.js' },
    dependencies: { '@hono/node-server': '^1.19.0', hono: '^4.9.0' },
    devDependencies: { '@types/node': '^20.19.0', tsx: '^4.20.0', typescript: '^5.9.0' },
  }),
  'tsconfig.json': JSON.stringify({
    compilerOptions: {
      target: 'esnext',
      module: 'nodenext',
      strict: true,
      verbatimModuleSyntax: true,
      skipLibCheck: true,
      types: ['node'],
      outDir: './dist',
    },
  }),
  '.gitignore': 'node_modules/\n.env\n',
  'src/index.ts': `import { serve } from '@hono/node-server';
import { Hono } from 'hono';

const app = new Hono();
app.get('/', (c) => c.text('Hello'));
serve({ fetch: app.fetch, port: Number(process.env.PORT), hostname: '127.0.0.1' });
`,
};

/** Of each generator: how to run it, and the lines before which the printed lines belong. */
const GENERATED = {
  express: {
    generate: (folder) => tool('express', home, '--no-view', '--git', folder),
    places: ["app.use('/', indexRouter)", 'module.exports'],
  },
  fastify: {
    async generate(folder) {
      await tool('fastify', home, 'generate', folder, '--lang=ts');
      // The project does not compile as it is generated, since TypeScript 6 asks for this.
      await edit(join(home, folder, 'tsconfig.json'), (text) =>
        text.includes('rootDir') ? text : text.replace('"outDir"', '"rootDir": "src", $&'),
      );
    },
    places: ['// Do not touch'],
  },
  hono: {
    generate: (folder) => writeFiles(join(home, folder), HONO_STARTER),
    places: ["app.get('/'"],
  },
};

test.each(Object.keys(GENERATED))(
  'init adds Sluice to a generated %s project, by the steps that it prints',
  async (template) => {
    const [folder, { generate, places }] = [`own-${template}`, GENERATED[template]];
    const cwd = join(home, folder);
    await generate(folder);
    const manifest = await readFile(join(cwd, 'package.json'), 'utf8');
    const { written, edits, commands } = await init(folder, template);
    expect([written.includes('src/main.ts'), await readFile(join(cwd, 'package.json'), 'utf8')]).toEqual([
      false,
      manifest,
    ]);

    const anchors = ['', ...places];
    for (const { file, action, lines } of edits.filter((each) => each.file !== '.env')) {
      const added = `${lines.join('\n')}\n`;
      await edit(join(cwd, file), (text) => {
        if (file === '.gitignore') return `${text}\n${added}`;
        if (file !== 'tsconfig.json') return text.replace(anchors.shift(), (anchor) => added + anchor);
        return text.replace(action.includes('beside') ? '{' : /"compilerOptions": ?\{/, `$&${added}`);
      });
    }
    const sql = await useServer(folder);
    const [testing, start] = commands.slice(-2).map((command) => command.split(' '));
    for (const [program, verb, ...args] of commands.slice(1, -2).map((command) => command.split(' ')))
      await (verb === 'install' ? npmInstall(cwd, args) : run(program, [verb, ...args], cwd));
    expect(await run(testing[0], testing.slice(1), cwd)).toMatch(/pass 2\b/);
    await run('npx', ['tsc'], cwd);

    for (const [program, ...args] of template === 'hono' ? [start, ['npm', 'start']] : [start]) {
      await using server = await serve(program, args, cwd);
      await expectNotesApi(server.url, sql);
      expect((await fetch(server.url)).status).toBe(200);
      await sql`delete from note`;
    }
  },
);
