import { cp, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT } from '../../support/project.js';

/** Entities of `defineEntity`, with assertions on their types in `uses.ts` and `plain.js`. */
export const DEFINED = join(ROOT, 'test/package/types/defined');

export const DEFINED_OPTIONS = { declaration: true, erasableSyntaxOnly: true, checkJs: true, allowJs: true };

/** `compile` runs a compiler on the project in a folder, and rejects with its output. */
export async function expectInferredTypes(
  cwd: string,
  isStrict: boolean,
  compile: (folder: string) => Promise<unknown>,
) {
  await cp(DEFINED, cwd, { recursive: true });
  await writeFile(join(cwd, 'switch.ts'), isStrict ? "import 'sluice-orm/strict';\n" : '');
  await compile(cwd);

  // As another package sees the entities: by their declaration files alone.
  const out = join(cwd, 'out');
  for (const name of ['author', 'book', 'columns', 'plain'])
    expect(await readFile(join(out, `${name}.d.ts`), 'utf8')).not.toMatch(/\bany\b|sluice-orm\/dist/);
  await cp(join(DEFINED, 'uses.ts'), join(out, 'consumer.ts'));
  await writeFile(
    join(out, 'tsconfig.json'),
    JSON.stringify({
      extends: '../tsconfig.json',
      compilerOptions: { noEmit: true },
      files: ['consumer.ts', 'switch.d.ts'],
    }),
  );
  await compile(out);
}
