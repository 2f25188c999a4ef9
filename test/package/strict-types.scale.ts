import { cp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { folderIn, node, ROOT, TSC } from '../support/project.js';
import { writeSamples } from './support/samples.js';
import { errorsIn, expectStrictErrors } from './support/strict-types.js';

const OPTIONS = { noEmit: true, skipLibCheck: true, types: [] };
const compile = (cwd: string) => node([TSC, '-p', '.', '--pretty', 'false'], { cwd });

test('each mistake compiles without the switch, and fails with it', async () => {
  const options = { ...OPTIONS, experimentalDecorators: true };
  const cwd = await folderIn(inject('projectDirectory'), 'strict-types', options);
  await expectStrictErrors(cwd, () => compile(cwd));
});

test.for([
  ['mts', 'cts'],
  ['cts', 'mts'],
])(
  'the switch in a .%s file holds for a .%s file, and no other entry point is a switch',
  async ([own, other]) => {
    const cwd = await folderIn(inject('projectDirectory'), `strict-${own}`, OPTIONS);
    await writeFile(
      join(cwd, `query.${other}`),
      `import type { Repository } from 'sluice-orm';
    export const find = (tags: Repository<{ label: string }>, label?: string) => tags.find({ label });`,
    );
    const entries = ['extensions', 'http', 'redis', 'testing', 'tsyringe'];
    await writeFile(
      join(cwd, `others.${own}`),
      entries.map((each) => `import 'sluice-orm/${each}';`).join(''),
    );
    await compile(cwd);
    await writeFile(join(cwd, `switch.${own}`), "import 'sluice-orm/strict';");
    const output = await compile(cwd).catch((error) => error.message);
    expect(Object.keys(errorsIn(output))).toEqual([`query.${other}:2`]);
  },
);

test('the examples and every code sample in the docs compile with the switch', async () => {
  const options = { ...OPTIONS, types: ['node'], lib: ['esnext'], experimentalDecorators: true };
  const cwd = await folderIn(inject('projectDirectory'), 'strict-samples', options);
  expect(await writeSamples(cwd)).toBeGreaterThan(30);
  await cp(join(ROOT, 'docs/examples'), join(cwd, 'examples'), { recursive: true });
  await writeFile(join(cwd, 'switch.ts'), "import 'sluice-orm/strict';");
  await compile(cwd);
});
