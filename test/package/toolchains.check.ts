import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { asName, LEGACY, OUTPUTS, programsIn, projectWith } from './support/programs.js';
import { databaseUrl, NODE_PACKAGE, run } from './support/projects.js';

const NODES = ['node20', 'node24'];
const TOOLS = [
  `node20@npm:${NODE_PACKAGE}@20`,
  `node24@npm:${NODE_PACKAGE}@24`,
  'ts5@npm:typescript@5.9',
  'ts7@npm:typescript@7',
  '@types/node@20',
  '@swc/core@1',
  '@swc/cli@0',
  'vitest@4',
  'esbuild@0',
  'tsx@4',
];

let project: string;
const installed = (path) => join(project, 'node_modules', path);

beforeAll(async () => {
  project = await projectWith('toolchains', [...TOOLS, '--no-bin-links']);
});

type Build = (cwd: string) => Promise<(file: string) => string[]>;
const tool = (path, cwd, ...args) => run(process.execPath, [installed(path), ...args], cwd);
const tsc =
  (version): Build =>
  async (cwd) => (await tool(`${version}/bin/tsc`, cwd, '-p', '.'), (file) => [`out/${file}.js`]);
const tsx: Build = async () => (file) => ['--import', 'tsx', `${file}.ts`];
const swc =
  (transform): Build =>
  async (cwd) => {
    await writeFile(
      join(cwd, '.swcrc'),
      JSON.stringify({
        jsc: { parser: { syntax: 'typescript', decorators: true }, target: 'es2022', transform },
      }),
    );
    await tool('@swc/cli/bin/swc.js', cwd, '.', '-d', 'out');
    return (file) => [`out/${file}.js`];
  };
const minified: Build = async (cwd) => {
  // Sluice is bundled and minified too.
  const options = [
    '--bundle',
    '--minify',
    '--platform=node',
    '--format=esm',
    '--target=node20',
    '--outdir=out',
  ];
  await run(installed('esbuild/bin/esbuild'), ['main.ts', 'start.ts', ...options], cwd);
  return (file) => [`out/${file}.js`];
};
const vitest =
  (config?: object): Build =>
  async (cwd) => {
    if (config) await writeFile(join(cwd, 'vitest.config.js'), `export default ${JSON.stringify(config)};`);
    for (const file of ['main', 'start'])
      await writeFile(
        join(cwd, `${file}.test.ts`),
        `import { test } from 'vitest';\ntest('runs', async () => (await import('./${file}.js')).done, 120_000);`,
      );
    return (file) => [installed('vitest/vitest.mjs'), 'run', `${file}.test.ts`];
  };
const withoutCodeGeneration: Build = async (cwd) => {
  const args = await tsc('ts7')(cwd);
  return (file) => ['--disallow-code-generation-from-strings', ...args(file)];
};

const METADATA = { ...LEGACY, emitDecoratorMetadata: true };
const TOOLCHAINS: [string, Build, object, string?][] = [
  ...['ts5', 'ts7'].flatMap((version): [string, Build, object, string?][] => [
    [`${version} with legacy decorators`, tsc(version), { ...METADATA, declaration: true }],
    [`${version} with standard decorators`, tsc(version), { declaration: true }],
    [`${version} to CommonJS`, tsc(version), { ...METADATA, useDefineForClassFields: false }, 'commonjs'],
  ]),
  ['tsx with legacy decorators', tsx, LEGACY],
  ['tsx with standard decorators', tsx, {}],
  ['SWC with no choice of decorators', swc({}), {}],
  ['SWC with legacy decorators', swc({ legacyDecorator: true, decoratorMetadata: true }), LEGACY],
  ['SWC with the decorators of 2022-03', swc({ decoratorVersion: '2022-03' }), {}],
  ['SWC with the decorators of 2023-11', swc({ decoratorVersion: '2023-11' }), {}],
  ['vitest with legacy decorators', vitest(), LEGACY],
  // Vite cannot compile standard decorators. Sluice's are the same when they are compiled as legacy ones.
  ['vitest with standard decorators', vitest({ oxc: { decorator: { legacy: true } } }), {}],
  ['a minified esbuild bundle', minified, {}],
  ['a runtime that forbids code generation', withoutCodeGeneration, {}],
];

test.concurrent.for(TOOLCHAINS)('runs on Node 20 and 24 under %s', async ([title, build, options, type]) => {
  const name = asName(title);
  const cwd = await programsIn(project, name, options, type);
  const argsFor = await build(cwd);
  for (const version of NODES) {
    for (const [file, output] of Object.entries(OUTPUTS)) {
      const env = { DATABASE_URL: databaseUrl(name) };
      expect(await run(installed(`${version}/bin/node`), argsFor(file), cwd, env)).toContain(output);
    }
  }
});
