import { inject, test } from 'vitest';
import { folderIn, node, TSC } from '../support/project.js';
import { DEFINED_OPTIONS, expectInferredTypes } from './support/defined-types.js';
import { expectStrictErrors } from './support/strict-types.js';

const compile = (cwd: string) => node([TSC, '-p', '.', '--pretty', 'false'], { cwd });
const folder = (name, options) =>
  folderIn(inject('projectDirectory'), name, { skipLibCheck: true, ...options });

test.for([false, true])(
  'defineEntity infers the types that one would write; strict mode: %s',
  async (isStrict) => {
    await expectInferredTypes(await folder(`defined-${isStrict}`, DEFINED_OPTIONS), isStrict, compile);
  },
);

test('strict mode finds the same mistakes under standard decorators', async () => {
  const cwd = await folder('strict-standard', { noEmit: true });
  await expectStrictErrors(cwd, () => compile(cwd));
});
