import { cp, readFile, rm, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest';
import { ROOT } from '../support/project.js';
import { startMariaDb, startRedis } from '../support/services.js';
import { asName, projectWith } from './support/programs.js';
import { databaseUrl, run, serve, writeFiles } from './support/projects.js';

/** Tries each database, and gives its answer or else the remedy in its error. */
const TRIAL = `
  import { connect, sql } from 'sluice-orm';
  import { redisCache } from 'sluice-orm/redis';

  async function ask(options) {
    const db = await connect({ ...options, entities: [], createDatabase: options.url.startsWith('postgres') });
    try {
      await db.migrations.up();
      return (await db.execute(sql\`select word from greeting\`))[0].word;
    } finally {
      await db.close();
    }
  }

  export async function trial() {
    const { DATABASE_URL: url, MYSQL_URL, REDIS_URL } = process.env;
    const all = {
      postgres: { url },
      pglite: { url: 'pglite:' },
      sqlite: { url: 'sqlite::memory:' },
      mysql: { url: MYSQL_URL },
      redis: { url, cache: redisCache(REDIS_URL) },
    };
    const answers = {};
    for (const [name, options] of Object.entries(all))
      answers[name] = await ask(options).catch(({ message }) => /npm install .*/.exec(message)?.[0] ?? message);
    return answers;
  }`;
const MIGRATIONS = {
  'migrations/0001_greeting.sql': `-- sluice:up
create table greeting (word text);
insert into greeting values ('hello');
-- sluice:down
drop table greeting;
`,
};

const ALL = { postgres: 'hello', pglite: 'hello', sqlite: 'hello', mysql: 'hello', redis: 'hello' };
const NO_PEERS = { mysql: 'npm install mysql2', redis: 'npm install ioredis' };
const NO_EMBEDDED = { pglite: 'npm install @electric-sql/pglite', sqlite: 'npm install better-sqlite3@12' };

/** esbuild's ES modules have no `require`, which mysql2 and ioredis call. */
const REQUIRE = `--banner:js=import { createRequire as makeRequire } from 'node:module'; const require = makeRequire(import.meta.url);`;

let mariadb: Awaited<ReturnType<typeof startMariaDb>>;
let redis: Awaited<ReturnType<typeof startRedis>>;

beforeAll(async () => void ([mariadb, redis] = await Promise.all([startMariaDb(), startRedis()])));
afterAll(() => Promise.all([mariadb?.dispose(), redis?.dispose()]));

describe.for(['installed', 'missing'])('with the optional packages %s', (state) => {
  const isInstalled = state === 'installed';
  const expected = isInstalled ? ALL : { ...ALL, ...NO_PEERS, ...NO_EMBEDDED };
  const serversFor = (name: string) => ({
    DATABASE_URL: databaseUrl(asName(`${state} ${name}`)),
    MYSQL_URL: mariadb.url,
    REDIS_URL: redis.url,
  });
  let project: string;

  /** What a tool has printed on both streams. */
  const outputOf = (tool: string, ...args: string[]) =>
    run('sh', ['-c', '"$@" 2>&1', 'sh', join(project, 'node_modules/.bin', tool), ...args], project);

  beforeAll(async () => {
    const tools = ['esbuild@0', 'next@16', 'react@19', 'react-dom@19'];
    project = await projectWith(`bundlers-${state}`, [
      ...tools,
      ...(isInstalled ? ['mysql2@3', 'ioredis@6'] : []),
    ]);
    const modules = join(project, 'node_modules');
    // The one that is compiled already.
    if (isInstalled)
      await symlink(join(ROOT, 'node_modules/better-sqlite3'), join(modules, 'better-sqlite3'));
    else await rm(join(modules, '@electric-sql'), { recursive: true });
    await writeFiles(project, {
      ...MIGRATIONS,
      'trial.js': TRIAL,
      'main.js': `import { trial } from './trial.js';\ntrial().then((answers) => console.log(JSON.stringify(answers)));`,
      'app/trial/route.js': `import { trial } from '../../trial.js';
        export const dynamic = 'force-dynamic';
        export const GET = async () => Response.json(await trial());`,
    });
  });

  test.for([
    ['esm', 'mjs'],
    ['cjs', 'cjs'],
  ])('esbuild bundles as %s with nothing external', async ([format, extension]) => {
    const file = `out/main.${extension}`;
    const options = ['--bundle', '--platform=node', `--format=${format}`, '--log-level=warning'];
    if (isInstalled && format === 'esm') options.push(REQUIRE);
    expect(
      await outputOf('esbuild', 'main.js', ...options, `--outfile=${file}`, '--metafile=meta.json'),
    ).toBe('');

    const inputs = Object.keys(JSON.parse(await readFile(join(project, 'meta.json'), 'utf8')).inputs);
    expect(inputs).toContain('node_modules/sluice-orm/dist/chunks/core.js');
    expect(
      inputs.filter((each) => /\/(?:cli|tsx|esbuild|commander|pglite|better-sqlite3|vendor)\//.test(each)),
    ).toEqual([]);

    const answersIn = async (cwd: string) =>
      JSON.parse(await run(process.execPath, [file], cwd, serversFor(format)));
    expect(await answersIn(project)).toEqual(expected);

    const alone = join(inject('packageHome'), `alone-${state}-${format}`);
    await writeFiles(alone, MIGRATIONS);
    await cp(join(project, file), join(alone, file));
    expect(await answersIn(alone)).toEqual({ ...expected, ...NO_EMBEDDED });
  });

  if (isInstalled)
    test('a minified ES module without require takes mysql2 and ioredis from node_modules, or says why it cannot', async () => {
      const file = 'out/plain.mjs';
      const options = ['--bundle', '--platform=node', '--format=esm', '--minify', '--log-level=warning'];
      expect(await outputOf('esbuild', 'main.js', ...options, `--outfile=${file}`)).toBe('');
      const answersIn = async (cwd: string) =>
        JSON.parse(await run(process.execPath, [file], cwd, serversFor('plain')));
      expect(await answersIn(project)).toEqual(ALL);

      const alone = join(inject('packageHome'), 'alone-plain');
      await writeFiles(alone, MIGRATIONS);
      await cp(join(project, file), join(alone, file));
      const cause = expect.stringMatching(/an ES module has no require.*--format=cjs/);
      expect(await answersIn(alone)).toEqual({ ...ALL, ...NO_EMBEDDED, mysql: cause, redis: cause });
    });

  test.for(['turbopack', 'webpack'])('next build with %s has nothing to warn of', async (bundler) => {
    const output = await outputOf('next', 'build', `--${bundler}`);
    expect(output).toContain('Compiled successfully');
    expect(output).not.toMatch(/warn|error|not found|critical/i);
    await using server = await serve(
      join(project, 'node_modules/.bin/next'),
      ['start', '-H', '127.0.0.1'],
      project,
      serversFor(bundler),
    );
    expect(await (await fetch(`${server.url}/trial`)).json()).toEqual(expected);
  });
});
