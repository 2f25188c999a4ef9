import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { moduleOf, PAGES, RECIPES } from '../../support/pages.js';
import { ROOT } from '../../support/project.js';

/** Writes each code sample of the docs as a file in `cwd`, and gives how many there are. */
export async function writeSamples(cwd: string) {
  const context = await readFile(join(ROOT, 'test/package/sample-context.ts'), 'utf8');
  await writeFile(join(cwd, 'context.ts'), context);
  const exported = [
    ...context.matchAll(
      /^export (?:declare |abstract )*(?:const|class|function|type) (\w+)|^export (?:type )?\{([^}]*)\}/gm,
    ),
  ].flatMap(([, one, list]) => one ?? list.match(/\w+/g));
  const own = (await readFile(join(ROOT, 'src/index.ts'), 'utf8')).match(/(?<=\{[^}]*)\b(?!type\b)\w+/g)!;
  let count = 0;
  for (const page of RECIPES) await writeFile(join(cwd, `recipe-${++count}.ts`), moduleOf(page));
  // The tutorial's fences name their files, so none is matched here. tutorial.check.ts compiles them as a project.
  for (const page of PAGES.filter((each) => !RECIPES.includes(each))) {
    // One sample's switch would hold for all of them.
    const text = (await readFile(join(ROOT, page), 'utf8')).replace(/^import 'sluice-orm\/strict';/gm, '');
    for (const [, sample] of text.matchAll(/```ts\n([^]*?)```/g)) {
      const imports = sample.match(/^import [^;]*;/gm)?.join('\n') ?? '';
      // The README's has to stand alone. The others are given what they take for granted.
      const given = (names, from) =>
        page === 'README.md'
          ? ''
          : `import { ${names.filter((name) => !new RegExp(`\\b${name}\\b[^;]* from`).test(imports)).join()} } from '${from}';`;
      const body = sample.replace(/^import [^;]*;/gm, '').replace(/^export default/m, 'const config =');
      await writeFile(
        join(cwd, `${page.replaceAll('/', '-')}-${++count}.ts`),
        `${given(own, 'sluice-orm')}${given(exported, './context.js')}${imports}\n{\n${body}}\n`,
      );
    }
  }
  return count;
}
