import { expect, inject, test } from 'vitest';
import { folderIn, node, TSC } from '../support/project.js';
import { writeSamples } from './support/samples.js';

test('every code sample in the docs compiles', async () => {
  const cwd = await folderIn(inject('projectDirectory'), 'samples', {
    experimentalDecorators: true,
    noEmit: true,
    skipLibCheck: true,
  });
  expect(await writeSamples(cwd)).toBeGreaterThan(30);
  await node([TSC, '-p', cwd]);
});
