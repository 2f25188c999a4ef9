import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { folderIn, node, TSC } from '../support/project.js';

const IMPORTS = `import { connect } from 'sluice-orm';\nimport { createTestDatabase } from 'sluice-orm/testing';\n`;

async function compile(name: string, options: object, source: string) {
  const cwd = await folderIn(inject('projectDirectory'), name, { types: [], ...options });
  await writeFile(join(cwd, 'main.ts'), IMPORTS + source);
  return { cwd, output: await node([TSC, '-p', cwd]) };
}

test('a program compiles without the disposable lib and without the types of Node', async () => {
  const source = `const db = await connect({ entities: [] });
    db.session().close();
    await (await createTestDatabase({ entities: [], engine: 'pglite' })).close();`;
  expect((await compile('plain-libs', { lib: ['es2022', 'dom'] }, source)).output).toBe('');
});

test('a program with the disposable lib compiles and runs `using`', async () => {
  const source = `let last;
    {
      await using kit = await createTestDatabase({ entities: [], engine: 'sqlite::memory:' });
      await using db = await connect({ entities: [], url: 'sqlite::memory:' });
      await using first = db.session();
      using second = db.session();
      last = db;
    }
    console.log(String((await last.health()).ok));`;
  const { cwd } = await compile('disposable-libs', { lib: ['es2022', 'dom', 'esnext.disposable'] }, source);
  expect(await node(['out/main.js'], { cwd })).toBe('false\n');
});
