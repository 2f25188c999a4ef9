import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { asName, LEGACY, OUTPUTS, programsIn, projectWith } from './support/programs.js';
import { databaseUrl, run } from './support/projects.js';

// The packages with the binaries are named directly, since the install scripts of `bun` and `deno` may download them.
const { platform, arch } = process;
const BUN = `@oven/bun-${platform}-${arch === 'arm64' ? 'aarch64' : arch}`;
const DENO = `@deno/${platform}-${arch}${platform === 'linux' ? '-glibc' : ''}`;

/** The flags keep each from fetching packages. `--sloppy-imports` is for the programs' own imports of `./author.js`. */
const RUNTIMES = {
  Bun: [`${BUN}/bin/bun`, '--no-install'],
  Deno: [
    `${DENO}/deno`,
    'run',
    '--no-remote',
    '--cached-only',
    '--node-modules-dir=manual',
    '--sloppy-imports',
    '--allow-env',
    '--allow-read',
    '--allow-net=127.0.0.1',
  ],
};

let project: string;

beforeAll(async () => {
  project = await projectWith('runtimes', [`${BUN}@1`, `${DENO}@2`]);
});

test.concurrent.for([
  ['Bun', 'legacy'],
  ['Bun', 'standard'],
  ['Deno', 'legacy'],
  ['Deno', 'standard'],
])('%s runs on PostgreSQL and PGlite with %s decorators', async ([runtime, kind]) => {
  const name = asName(`${runtime} ${kind}`);
  const cwd = await programsIn(project, name, { ...(kind === 'legacy' && LEGACY), types: [] });
  const [program, ...args] = RUNTIMES[runtime];
  const env = {
    DATABASE_URL: databaseUrl(name),
    NODE_OPTIONS: '',
    BUN_ENABLE_CRASH_REPORTING: '0',
    BUN_RUNTIME_TRANSPILER_CACHE_PATH: '0',
    DENO_DIR: join(cwd, '.deno'),
  };
  for (const [file, output] of Object.entries(OUTPUTS))
    expect(await run(join(project, 'node_modules', program), [...args, `${file}.ts`], cwd, env)).toContain(
      output,
    );
});
