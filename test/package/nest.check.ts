import { cp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import postgres from 'postgres';
import { expect, inject, onTestFinished, test, vi } from 'vitest';
import { ROOT } from '../support/project.js';
import { databaseUrl, emptyProject, NODE_PACKAGE, npmInstall, run, serve } from './support/projects.js';

// No package here needs its install script, and some releases of Nest have one that fetches a banner.
const install = (folder: string, packages: string[] = []) =>
  npmInstall(folder, ['--ignore-scripts', ...packages]);
const until = (condition: () => Promise<boolean>) => vi.waitUntil(condition, { timeout: 60_000 });

/** The generator's linters, formatter and tool for deploying take long to install, and are not run. */
const UNUSED = /lint|prettier|^globals$|mau$|coverage|^ts-loader$/;

/** Where each of the printed edits goes: before the first match. */
const PLACES = {
  'add at the top': /^/,
  'add to the imports of @Module()': /(?<=imports: \[)/,
  'add before app.listen()': /await app\.listen/,
  'add beside "extends"': /"extends"/,
};

async function applyEdit(folder: string, { file, action, lines }) {
  const text = await readFile(join(folder, file), 'utf8');
  expect(text).toMatch(PLACES[action]);
  await writeFile(join(folder, file), text.replace(PLACES[action], `${lines.join('\n')}\n$&`));
}

/** A project of Nest's own generator, with Sluice installed. Nest 12 needs a later Node than Nest 11. */
async function generated(version: number) {
  const tools = await emptyProject(`nest-${version}`);
  const isLater = version > 11;
  await install(tools, [`@nestjs/cli@${version}`, ...(isLater ? [`node24@npm:${NODE_PACKAGE}@24`] : [])]);
  const bin = join(tools, 'node_modules/node24/bin');
  const env = isLater ? { PATH: bin + delimiter + process.env.PATH } : {};
  const options = ['--skip-install', '--skip-git', '--package-manager=npm'];
  if (isLater) options.push('--skip-skills', '--no-observe', '--no-interactive');
  const folder = join(inject('packageHome'), `nest-app-${version}`);
  const generator = join(tools, 'node_modules/@nestjs/cli/bin/nest.js');
  await run('node', [generator, 'new', `nest-app-${version}`, ...options], inject('packageHome'), env);
  const manifest = JSON.parse(await readFile(join(folder, 'package.json'), 'utf8'));
  for (const name of Object.keys(manifest.devDependencies))
    if (UNUSED.test(name)) delete manifest.devDependencies[name];
  await writeFile(join(folder, 'package.json'), JSON.stringify(manifest));
  await install(folder, [inject('tarball')]);
  // Nothing may load it.
  await rm(join(folder, 'node_modules/tsyringe'), { recursive: true, force: true });
  return { folder, env, extension: manifest.type === 'module' ? '.js' : '' };
}

async function call(url: string, body?: unknown, team = 'a') {
  const response = await fetch(url, {
    headers: { 'content-type': 'application/json', 'x-team': team, connection: 'close' },
    ...(body !== undefined && {
      method: 'POST',
      body: typeof body === 'string' ? body : JSON.stringify(body),
    }),
  });
  expect(response.headers.get('content-type')).toMatch(/^application\/json/);
  return { status: response.status, body: (await response.json()) as any };
}

async function expectNotesApi(url: string) {
  const { status, body } = await call(`${url}/notes`, { title: 'Try Nest' });
  expect([status, body]).toMatchObject([201, { title: 'Try Nest', done: false }]);
  expect(await call(`${url}/notes`)).toEqual({ status: 200, body: [body] });
  expect(await call(`${url}/notes/${body.id}`)).toEqual({ status: 200, body });
  const failures = [
    call(`${url}/notes`, { title: '' }),
    call(`${url}/notes`, '{ not JSON'),
    call(`${url}/notes`, { title: 'long'.repeat(50_000) }),
    call(`${url}/notes/not-a-key`),
    call(`${url}/notes/${crypto.randomUUID()}`),
    call(`${url}/nowhere`),
  ];
  expect((await Promise.all(failures)).map((each) => each.status)).toEqual([422, 400, 413, 400, 404, 404]);
  return body;
}

test.for([11, 12])("sluice init joins a project of Nest %i's generator", async (version) => {
  const name = `nest_${version}`;
  const { folder, extension, ...project } = await generated(version);
  const env = { ...project.env, DATABASE_URL: databaseUrl(name) };
  const sluice = (...args: string[]) => run('npx', ['--no', 'sluice', ...args], folder, env);
  const { edits, commands } = JSON.parse(
    await sluice('init', '--template=nest', '--database=postgres', '--json'),
  );
  expect(commands).toEqual(['npm test', 'npm start']);
  for (const edit of edits) if (edit.file !== '.env') await applyEdit(folder, edit);
  await run('npm', ['test'], folder, env);

  await cp(join(ROOT, 'test/package/nest/teams.module.ts'), join(folder, 'src/teams.module.ts'));
  const [top, imports] = Object.keys(PLACES);
  const file = 'src/app.module.ts';
  await applyEdit(folder, {
    file,
    action: top,
    lines: [`import { TeamsModule } from './teams.module${extension}';`],
  });
  await applyEdit(folder, { file, action: imports, lines: ['TeamsModule,'] });
  await run(
    'npx',
    ['--no', 'tsc', '--', '--noEmit', '--incremental', 'false', '-p', 'tsconfig.json'],
    folder,
    env,
  );
  await run('npm', ['run', 'build'], folder, env);

  await using server = await serve('node', ['dist/main'], folder, env);
  const sql = postgres(databaseUrl(name), { connection: { application_name: 'check' } });
  onTestFinished(() => sql.end());
  const note = await expectNotesApi(server.url);
  expect([...(await sql`select id, title from note`)]).toEqual([{ id: note.id, title: 'Try Nest' }]);
  expect(await readdir(join(folder, 'migrations'))).toContainEqual(expect.stringMatching(/start/));
  expect(await sluice('migrate', 'status')).toMatch(/applied/i);

  await sql`create table member (
    id integer generated by default as identity primary key, tenant_id text not null, name text not null,
    password_hash text not null, points bigint not null, unique (tenant_id, name))`;
  const enrol = (team: string, member = 'ada') => call(`${server.url}/members`, { name: member }, team);
  const shown = { id: expect.any(Number), name: 'ada', points: '1152921504606846976' };
  expect(await Promise.all([enrol('a'), enrol('b')])).toEqual(
    ['a', 'b'].map((tenantId) => ({ status: 201, body: { member: { ...shown, tenantId } } })),
  );
  expect((await enrol('a')).status).toBe(409);
  expect((await call(`${server.url}/members`, undefined, 'b')).body).toEqual([{ ...shown, tenantId: 'b' }]);

  // The signal comes while a request waits for a lock.
  const others = () => sql`select wait_event_type from pg_stat_activity
    where datname = ${name} and backend_type = 'client backend' and application_name <> 'check'`;
  const { answer, stopped } = await sql.begin(async (locking) => {
    await locking`lock table member`;
    const answer = enrol('b', 'bob');
    await until(async () => (await others()).some(({ wait_event_type: type }) => type === 'Lock'));
    const stopped = server.stop('SIGTERM');
    await until(() =>
      fetch(server.url).then(
        ({ ok }) => !ok,
        () => true,
      ),
    );
    return { answer, stopped };
  });
  expect((await answer).status).toBe(201);
  await stopped;
  await until(async () => (await others()).length === 0);
  expect([...(await sql`select tenant_id, name, password_hash from member order by 1, 2`.values())]).toEqual([
    ['a', 'ada', '#ada'],
    ['b', 'ada', '#ada'],
    ['b', 'bob', '#bob'],
  ]);
});

test('sluice init writes a whole Nest project into an empty folder', async () => {
  const tools = await emptyProject('nest-init');
  await install(tools, [inject('tarball')]);
  const folder = join(inject('packageHome'), 'nest-new');
  await run('npx', ['--no', 'sluice', 'init', folder, '--template=nest'], tools);
  await install(folder);
  await run('npm', ['run', 'typecheck'], folder);
  await run('npm', ['test'], folder);
  let note;
  {
    await using server = await serve('npm', ['start'], folder);
    note = await expectNotesApi(server.url);
  }
  await using again = await serve('npm', ['run', 'start:prod'], folder);
  expect((await call(`${again.url}/notes`)).body).toEqual([note]);
});
