import { cp, readFile, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest';
import { ROOT } from '../support/project.js';
import { freePort, startMariaDb, startRedis } from '../support/services.js';
import { GUARD, npmInstall, run, writeFiles } from './support/projects.js';

// The project in jest/ has the Jest settings and compiler options of a new NestJS 11 project, and no others.

let mariadb: Awaited<ReturnType<typeof startMariaDb>>;
let redis: Awaited<ReturnType<typeof startRedis>>;

beforeAll(async () => void ([mariadb, redis] = await Promise.all([startMariaDb(), startRedis()])));
afterAll(() => Promise.all([mariadb?.dispose(), redis?.dispose()]));

async function projectWith(version: number) {
  const folder = join(inject('packageHome'), `jest-${version}`);
  await cp(join(ROOT, 'test/package/jest'), folder, { recursive: true });
  const tools = [`jest@${version}`, `@types/jest@${version}`, 'ts-jest@29', 'typescript@5', '@types/node@20'];
  await npmInstall(folder, [inject('tarball'), ...tools, 'mysql2@3', 'ioredis@6']);
  // The one that is compiled already.
  await symlink(join(ROOT, 'node_modules/better-sqlite3'), join(folder, 'node_modules/better-sqlite3'));
  return folder;
}

/** All files run in one process, which ends only if nothing is left open. */
async function jest(folder: string, args: string[] = [], env = {}) {
  const engines = {
    postgres: inject('serverUrl'),
    pglite: 'pglite',
    sqlite: 'sqlite::memory:',
    mariadb: mariadb.url,
    'pg-mem': 'pg-mem',
  };
  const options = ['--runInBand', '--no-watchman', '--testTimeout=120000', '--json', ...args];
  const report = await run(process.execPath, ['node_modules/jest/bin/jest.js', ...options], folder, {
    ENGINES: JSON.stringify(engines),
    REDIS_URL: redis.url,
    CLOSED_PORT: String(await freePort()),
    ...env,
  });
  const { numPassedTests: passed, numTotalTests: total } = JSON.parse(report);
  return { passed, total };
}

describe('Jest with ts-jest in CommonJS', () => {
  let latest: string;
  beforeAll(async () => void (latest = await projectWith(30)));

  test('version 30 needs no settings', async () => {
    expect(await jest(latest)).toEqual({ passed: 63, total: 63 });
  });

  test('version 30 may fake the timers before Sluice is loaded', async () => {
    const args = ['--fakeTimers={"enableGlobally":true}', 'engines', 'waits', 'migrations'];
    expect(await jest(latest, args, { FAKE_GLOBALLY: '1' })).toEqual({ passed: 59, total: 59 });
  });

  test('version 30 can mock the driver in its mode for ES modules', async () => {
    const config = { testRegex: 'esm.mjs$', transform: {} };
    const env = { NODE_OPTIONS: `${GUARD} --experimental-vm-modules` };
    expect(await jest(latest, [`--config=${JSON.stringify(config)}`], env)).toEqual({ passed: 2, total: 2 });
  });

  test('version 29 needs none either, and ts-jest checks the types as in NestJS 10', async () => {
    const folder = await projectWith(29);
    const { compilerOptions } = JSON.parse(await readFile(join(folder, 'tsconfig.json'), 'utf8'));
    const older = { module: 'commonjs', moduleResolution: 'node10', isolatedModules: false };
    await writeFiles(folder, {
      'tsconfig.json': JSON.stringify({ compilerOptions: { ...compilerOptions, ...older } }),
    });
    expect(await jest(folder, ['engines', 'waits', 'migrations'])).toEqual({ passed: 59, total: 59 });
  });
});
