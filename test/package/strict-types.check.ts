import { join } from 'node:path';
import { beforeAll, inject, test } from 'vitest';
import { folderIn } from '../support/project.js';
import { emptyProject, npmInstall, run } from './support/projects.js';
import { expectStrictErrors } from './support/strict-types.js';

let project: string;

beforeAll(async () => {
  project = await emptyProject('strict-types');
  const compilers = ['ts5@npm:typescript@5.9', 'ts7@npm:typescript@7'];
  await npmInstall(project, ['--ignore-scripts', inject('tarball'), ...compilers]);
});

test.for([
  ['ts5', 'legacy'],
  ['ts5', 'standard'],
  ['ts7', 'legacy'],
  ['ts7', 'standard'],
])(
  '%s with %s decorators refuses each mistake with the switch, and none without',
  async ([version, kind]) => {
    const options = {
      noEmit: true,
      skipLibCheck: true,
      types: [],
      experimentalDecorators: kind === 'legacy',
    };
    const cwd = await folderIn(project, `${version}-${kind}`, options);
    const tsc = join(project, 'node_modules', version, 'bin/tsc');
    await expectStrictErrors(cwd, () => run(process.execPath, [tsc, '-p', '.', '--pretty', 'false'], cwd));
  },
);
