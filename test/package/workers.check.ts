import { chmod, cp, readFile, writeFile } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import postgres from 'postgres';
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest';
import { ROOT } from '../support/project.js';
import { startProxy } from '../support/proxy.js';
import { startServer } from '../support/server.js';
import { pathOf } from '../support/services.js';
import { emptyProject, NODE_PACKAGE, npmInstall, run, serve, writeFiles } from './support/projects.js';

// A project from create-cloudflare, bundled by wrangler and run by workerd, against PostgreSQL on loopback.

/** Hiding wrangler's banner is what stops its check for updates. */
const NO_CALLS_HOME = {
  CI: '1',
  CREATE_CLOUDFLARE_TELEMETRY_DISABLED: '1',
  WRANGLER_SEND_ERROR_REPORTS: 'false',
  WRANGLER_HIDE_BANNER: 'true',
  CLOUDFLARE_CF_FETCH_ENABLED: 'false',
  npm_config_ignore_scripts: 'true',
};
const WRANGLER = 'node_modules/wrangler/bin/wrangler.js';

let project: string, env: object, generatedDate: string;
let server: Awaited<ReturnType<typeof startServer>>, admin: postgres.Sql;

async function generate() {
  const tools = await emptyProject('workers');
  // Under Node 20, npm would choose a generator that is old enough for it.
  await npmInstall(tools, [`node24@npm:${NODE_PACKAGE}@24`, 'create-cloudflare@^2.74', '--no-bin-links']);
  // The generator runs npm itself, and only its installs may reach the registry.
  const npm = `#!/bin/sh\n[ "$1" = install ] && unset NODE_OPTIONS\nexec "${pathOf('npm')}" "$@"\n`;
  await writeFiles(tools, { 'bin/npm': npm });
  await chmod(join(tools, 'bin/npm'), 0o755);
  const path = [join(tools, 'bin'), join(tools, 'node_modules/node24/bin'), process.env.PATH].join(delimiter);
  env = { ...NO_CALLS_HOME, PATH: path, XDG_CONFIG_HOME: join(tools, 'config') };
  const flags = '--type=hello-world --lang=ts --no-deploy --no-git --no-agents --no-open --no-auto-update';
  await run('node', ['node_modules/create-cloudflare/dist/cli.js', 'shop', ...flags.split(' ')], tools, env);
  project = join(tools, 'shop');
  await npmInstall(project, [inject('tarball'), 'hono@4']);
}

beforeAll(async () => {
  const logins = 'host all postgres 127.0.0.1/32 trust\nhost all worker 127.0.0.1/32 scram-sha-256\n';
  [server] = await Promise.all([startServer(undefined, { files: { 'pg_hba.conf': logins } }), generate()]);
  admin = postgres(server.url);
  await admin`create role worker login password 'secret'`;
  await cp(join(ROOT, 'test/package/workers'), join(project, 'src'), { recursive: true });
  generatedDate = /"compatibility_date": "(.+)"/.exec(
    await readFile(join(project, 'wrangler.jsonc'), 'utf8'),
  )![1];
});

afterAll(async () => {
  await admin?.end();
  await server?.dispose();
});

/** Runs the Worker with `wrangler dev`, on a new database behind a proxy that counts round trips. */
async function startWorker(name: string, settings: object) {
  await admin`create database ${admin(name)} owner worker`;
  const direct = server.url.replace(/postgres$/, name);
  const [oracle, proxy] = [postgres(direct), await startProxy(direct)];
  const url = proxy.url.replace('postgres@', 'worker:secret@');
  const config = {
    name,
    main: 'src/index.ts',
    compatibility_date: generatedDate,
    vars: { DATABASE_URL: url },
    hyperdrive: [{ binding: 'HYPERDRIVE', id: 'local', localConnectionString: url }],
    durable_objects: { bindings: [{ name: 'COUNTER', class_name: 'Counter' }] },
    migrations: [{ tag: 'first', new_sqlite_classes: ['Counter'] }],
    ...settings,
  };
  await writeFile(join(project, `${name}.json`), JSON.stringify(config));
  const command = `exec node ${WRANGLER} dev -c ${name}.json --ip 127.0.0.1 --port $PORT --inspector-port 0`;
  const dev = await serve('sh', ['-c', command], project, env);
  const send = (path: string, method = 'GET', body?: object) =>
    fetch(dev.url + path, { method, body: JSON.stringify(body), signal: AbortSignal.timeout(60_000) }).catch(
      (error) => Promise.reject(new Error(`${error.message}\n${dev.output()}`)),
    );
  return {
    url,
    oracle,
    proxy,
    send,
    output: dev.output,
    call: async (...request: Parameters<typeof send>): Promise<any> => {
      const text = await (await send(...request)).text();
      return text.startsWith('Internal') ? Promise.reject(new Error(dev.output())) : JSON.parse(text);
    },
    async stop() {
      await dev.stop();
      await Promise.all([oracle.end(), proxy.close()]);
    },
  };
}

const OLDEST = { compatibility_date: '2025-09-15', compatibility_flags: ['nodejs_compat'] };

describe.for([
  ['as generated', 'generated', {}],
  ['minified, with the oldest compatibility date', 'oldest', { ...OLDEST, minify: true }],
] as const)('a Worker %s', ([, name, settings]) => {
  let worker: Awaited<ReturnType<typeof startWorker>>;
  const backends = async (query = '%') =>
    (
      await admin`select from pg_stat_activity where datname = ${name} and usename = 'worker' and query like ${query}`
    ).length;
  const until = { timeout: 30_000 };
  const emails = ['ada@example.com', 'bob@example.com', 'cy@example.com'];

  beforeAll(async () => {
    worker = await startWorker(name, settings);
    expect(await worker.call('/db/schema', 'POST')).toEqual([]);
    for (const email of emails)
      expect((await worker.send('/db/sessions', 'POST', { email })).status).toBe(201);
  });
  afterAll(() => worker?.stop());

  test('writes and reads entities, in a table that is named after a class which the bundler renamed', async () => {
    const [row] = await worker.oracle`
      select n.id, slug, body, encode(seal, 'hex') as seal, due, address
      from notes n join session s on s.id = session_id where email = ${emails[0]}`;
    const stored = { body: 'né 😀', address: { city: 'Oslo' } };
    const due = '2030-01-02T03:04:05.678Z';
    expect(row).toMatchObject({
      ...stored,
      seal: '00ff',
      due: new Date(due),
      slug: expect.stringMatching(/^\w{24}$/),
    });
    expect(await worker.call(`/db/sessions/${emails[0]}`)).toMatchObject({
      email: emails[0],
      notes: [{ ...stored, id: row.id, slug: row.slug, seal: 'AP8=', due }],
    });
  });

  test('connects through the connection string of a Hyperdrive binding', async () => {
    const found = await worker.call(`/db/sessions/${emails[1]}?through=hyperdrive`);
    const [{ id }] = await worker.oracle`select id from session where email = ${emails[1]}`;
    expect(found).toMatchObject({ id, email: emails[1] });
  });

  test('spends no round trip on connecting again, and one on a query, a batch of lookups or a flush', async () => {
    const cost = async (...request: Parameters<typeof worker.call>) =>
      (await worker.proxy.watch(() => worker.call(...request))).roundTrips;
    expect(await cost('/db/nothing')).toBe(0);
    expect(await cost(`/db/sessions/${emails[0]}`)).toBe(1);
    expect(await cost('/db/batch/1,2,3')).toBe(1);
    expect(await cost('/db/notes', 'POST')).toBe(1);
  });

  test('answers errors with their status', async () => {
    const status = async (...request: Parameters<typeof worker.send>) =>
      (await worker.send(...request)).status;
    expect(await status('/db/sessions', 'POST', { email: emails[0] })).toBe(409);
    expect(await status('/db/sessions', 'POST', { email: 'no address' })).toBe(422);
    expect(await status('/db/sessions/nobody')).toBe(404);
  });

  test('keeps concurrent requests and their transactions apart', async () => {
    const fails = (i: number) => i % 4 === 0;
    const answers = await Promise.all(
      Array.from({ length: 20 }, (_, i) =>
        worker.call(`/db/visits/${emails[2]}?fail=${fails(i) ? 1 : ''}`, 'POST'),
      ),
    );
    const counts = answers.flatMap(({ value }) => value ?? []).sort((a, b) => a - b);
    expect(counts).toEqual(Array.from({ length: 15 }, (_, i) => i + 1));
    expect(answers.filter((_, i) => fails(i))).toEqual(
      Array(5).fill({ name: 'Error', message: 'Changed my mind.' }),
    );
    expect(await worker.oracle`select visits from session where email = ${emails[2]}`).toEqual([
      { visits: 15 },
    ]);
  });

  test('streams rows after the handler has returned', async () => {
    const rows = await worker.oracle`select email from session order by id`;
    expect(await (await worker.send('/stream')).text()).toBe(rows.map(({ email }) => `${email}\n`).join(''));
  });

  test.for(['directly', 'hyperdrive'])(
    'cancels on the server at a time limit or a signal: %s',
    async (way) => {
      expect(await worker.call(`/db/timeout?through=${way}`)).toMatchObject({
        limited: { code: 'STATEMENT_TIMEOUT' },
        aborted: { code: 'ABORTED' },
        after: [{ one: 1 }],
      });
      await expect.poll(() => backends('%pg_sleep%'), until).toBe(0);
    },
  );

  test('notices a trigger that was added since an earlier request looked at the tables', async () => {
    await worker.oracle.unsafe(`
      create function skip() returns trigger language plpgsql as 'begin return null; end';
      create trigger skip before update on session for each row execute function skip()`);
    const skipped = await worker.call(`/db/visits/${emails[0]}`, 'POST');
    await worker.oracle`drop trigger skip on session`;
    expect(skipped).toMatchObject({ message: expect.stringContaining('trigger') });
    expect(await worker.call(`/db/visits/${emails[0]}`, 'POST')).toEqual({ value: 1 });
  });

  test('reads exact values each time from a server whose settings would round them', async () => {
    await admin`alter role worker set extra_float_digits = 0`;
    const url = `${worker.url}?application_name=rounding`;
    const answers = [
      await worker.call('/connect', 'POST', { url }),
      await worker.call('/connect', 'POST', { url }),
    ];
    await admin`alter role worker reset extra_float_digits`;
    expect(answers).toEqual(Array(2).fill({ value: [{ sum: 0.1 + 0.2 }] }));
  });

  test('reports its health, and leaves no connection open', async () => {
    expect(await worker.call('/db/health')).toMatchObject({ ok: true, pool: { max: 5 } });
    await expect.poll(() => backends(), until).toBe(0);
  });

  test('reports a wrong password and a server that is down', async () => {
    for (const url of [worker.url.replace('secret', 'wrong'), 'postgres://worker@127.0.0.1:1/none'])
      expect(await worker.call('/connect', 'POST', { url })).toMatchObject({ name: 'ConnectionError' });
  });

  test('names what cannot work in a Worker', async () => {
    const refusal = (words: RegExp) => ({
      name: 'UnsupportedError',
      code: 'UNSUPPORTED',
      message: expect.stringMatching(words),
    });
    const cases: [object, RegExp][] = [
      [{ url: 'pglite:' }, /^PGlite cannot be used in a Cloudflare Worker/],
      [{ url: 'sqlite::memory:' }, /^SQLite cannot/],
      [{ url: 'mysql://127.0.0.1:1/none' }, /^MySQL cannot/],
      [{ replicas: [worker.url] }, /^The option replicas cannot/],
      [{ redis: 'redis://127.0.0.1:1' }, /^redisCache\(\) cannot/],
      [{ ssl: { ca: '-----BEGIN CERTIFICATE-----' } }, /^A certificate/],
    ];
    for (const [options, words] of cases)
      expect(await worker.call('/connect', 'POST', options)).toEqual(refusal(words));
    expect(await worker.call('/db/migrations')).toEqual(refusal(/^Migration files .* sluice migrate up/));
    expect(await worker.call('/top-level')).toEqual(refusal(/outside a request.* in each request/));
  });

  test('refuses a database, a session or a client that is kept from another request', async () => {
    const [{ count }] = await worker.oracle`select count(*)::int from session`;
    expect(await worker.call('/kept')).toEqual(Array(4).fill({ value: count }));
    const refusal = {
      code: 'UNSUPPORTED',
      message: expect.stringMatching(/belongs to another request.* in each request/),
    };
    expect(await worker.call('/kept')).toMatchObject(Array(4).fill(refusal));
    expect(await worker.call('/kept', 'DELETE')).toEqual({});
    expect(await worker.call('/closed')).toMatchObject(refusal);
  });

  test('lets a Durable Object keep its connection', async () => {
    const first = await worker.call('/object');
    expect(await admin`select datname from pg_stat_activity where pid = ${first.pid}`).toEqual([
      { datname: name },
    ]);
    expect(await worker.call('/object')).toEqual(first);
  });

  test('has logged no error or warning', () => {
    expect(worker.output()).not.toMatch(/ERROR|WARNING|Uncaught/);
  });
});

test('a Worker with an earlier compatibility date is told which one to set', async () => {
  const worker = await startWorker('early', { ...OLDEST, compatibility_date: '2024-09-23' });
  try {
    expect((await worker.call('/connect', 'POST', {})).message).toContain(
      `compatibility_date to ${OLDEST.compatibility_date}`,
    );
  } finally {
    await worker.stop();
  }
});

test('the project type-checks, and bundles for a deployment without PGlite or a TypeScript loader', async () => {
  await run('node', ['node_modules/typescript/bin/tsc', '-p', '.'], project, env);
  const args = ['deploy', '--dry-run', '--outdir', 'out', '--metafile', 'meta.json'];
  const output = await run('node', [WRANGLER, ...args], project, env);
  const { inputs } = JSON.parse(await readFile(join(project, 'meta.json'), 'utf8'));
  const packages = new Set(
    Object.keys(inputs).flatMap((path) => /node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? []),
  );
  expect(packages).toContain('postgres');
  for (const name of ['@electric-sql/pglite', 'tsx', 'esbuild']) expect(packages).not.toContain(name);
  expect(Number(/gzip: ([\d.]+) KiB/.exec(output)![1])).toBeLessThan(1024);
});
