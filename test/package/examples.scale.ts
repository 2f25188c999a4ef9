import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { sql } from 'sluice-orm';
import { expect, inject, onTestFinished, test } from 'vitest';
import { sluice } from '../support/command.js';
import { useDatabase } from '../support/database.js';
import { node, ROOT, TSC } from '../support/project.js';
import { freePort } from '../support/services.js';

const t = useDatabase([]);
const EXAMPLES = { TSX_TSCONFIG_PATH: join(ROOT, 'docs/examples/tsconfig.json') };

/** Starts a server, and gives a way to call it and one to stop it as a terminal would. */
async function serve(script, cwd, env) {
  const port = await freePort();
  const child = spawn(process.execPath, ['--import', 'tsx', script], {
    cwd,
    env: { ...process.env, ...env, PORT: `${port}` },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  await Promise.race([once(child.stdout, 'data'), exited]);
  return {
    call: async (path, body?) => {
      const response = await fetch(`http://localhost:${port}${path}`, {
        headers: { 'content-type': 'application/json', 'x-tenant': 'a' },
        ...(body && { method: 'POST', body: JSON.stringify(body) }),
      });
      return [response.status, await response.json()] as [number, any];
    },
    stop: async () => (child.kill('SIGINT'), (await exited)[0]),
  };
}

test('the shop example runs on a server, which it leaves as it was', async () => {
  const output = await node(['--import', 'tsx', 'docs/examples/shop/main.ts'], {
    env: { ...EXAMPLES, DATABASE_URL: inject('postgresUrl') },
  });
  expect(output).toContain('insert into "order_line"');
  expect(output).toMatch(/Green tea.*4.*18\.00.*16/);
  expect(await t.rows(sql`select from pg_namespace where nspname like 'sluice_shop%'`)).toEqual([]);
});

test('the API example serves, and stops cleanly', async () => {
  const { call, stop } = await serve('docs/examples/api/main.ts', ROOT, {
    ...EXAMPLES,
    API_DATABASE_URL: t.url,
    REDIS_URL: '',
  });
  const [, { id }] = await call('/projects', { name: 'Launch' });
  expect((await call(`/projects/${id}/tickets`, { title: '' }))[0]).toBe(422);
  await call(`/projects/${id}/tickets`, { title: 'Leak' });
  expect(await call(`/projects/${id}/tickets`)).toMatchObject([200, [{ title: 'Leak', tenantId: 'a' }]]);
  expect(await stop()).toBe(0);
});

test('the RealWorld example serves, and stops cleanly', async () => {
  const env = { ...EXAMPLES, REALWORLD_DATABASE_URL: t.url };
  const { call, stop } = await serve('docs/examples/realworld/main.ts', ROOT, env);
  expect(await call('/api/articles')).toEqual([200, { articles: [], articlesCount: 0 }]);
  expect(await stop()).toBe(0);
});

test('the examples compile', () => node([TSC, '-p', 'docs/examples']));

test.each(['basic', 'express', 'fastify', 'hono'])(
  'the %s template of sluice init compiles and runs',
  async (template) => {
    const cwd = join(inject('projectDirectory'), `init-${template}`);
    expect(await sluice(['init', cwd, '--template', template])).toMatchObject({ code: 0 });
    await node([TSC, '-p', cwd]);
    await t.wipe();
    const env = { DATABASE_URL: t.url };
    onTestFinished(async () =>
      expect(await readdir(join(cwd, 'migrations'))).toEqual([expect.stringMatching(/_start.sql$/)]),
    );
    if (template === 'basic')
      return expect(await node(['--import', 'tsx', 'src/main.ts'], { cwd, env })).toContain('Try Sluice');
    const { call, stop } = await serve('src/main.ts', cwd, env);
    const [, { id }] = await call('/notes', { title: template });
    expect([await call(`/notes/${id}`), await call('/notes', {})]).toMatchObject([
      [200, { title: template }],
      [422, { code: 'INVALID_VALUE' }],
    ]);
    expect(await stop()).toBe(0);
  },
);
