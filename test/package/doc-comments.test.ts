import { copyFile, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { getJSDocTags, isModuleDeclaration } from 'typescript/ast';
import { API, SignatureKind, SymbolFlags } from 'typescript/sync';
import { afterAll, beforeAll, expect, inject, test } from 'vitest';
import { ENTRIES, specifierOf } from '../../.build/entries.js';
import { folderIn, node, ROOT, TSC } from '../support/project.js';

/** Users write the methods of these types, or JavaScript calls them. Nobody calls them by hand. */
const CALLBACK_TYPES = ['ColumnOptions', 'CustomType', 'JsonNull'];

const installed = join(inject('projectDirectory'), 'node_modules/sluice-orm');
const entryPoints = Object.keys(ENTRIES).map((entry) => ({
  specifier: specifierOf(entry),
  file: join(installed, `dist/${entry}.d.ts`),
}));

let cwd, context, compiler, checker;

beforeAll(async () => {
  cwd = await folderIn(inject('projectDirectory'), 'doc-comments', {
    experimentalDecorators: true,
    noEmit: true,
    skipLibCheck: true,
  });
  context = { specifier: './context.js', file: join(cwd, 'context.ts') };
  await copyFile(join(ROOT, 'test/package/sample-context.ts'), context.file);
  compiler = new API({ cwd });
  const files = [...entryPoints, context].map(({ file }) => file);
  checker = compiler.createProgram(files, { strict: true }).getProject().checker;
});

afterAll(() => compiler?.close());

function exportsOf(file) {
  return checker.getExportsOfModule(checker.getSymbolOfSourceFile(file));
}

/** Imports of all that an example may take for granted: every entry point, and the context. Of a name that two entry points export, it gets the one of `own`. */
function preamble(own?: string) {
  const imports = new Map();
  const last = entryPoints.filter(({ specifier }) => specifier === own);
  for (const { specifier, file } of [context, ...entryPoints, ...last]) {
    for (const { name } of exportsOf(file)) imports.set(name, `import { ${name} } from '${specifier}';`);
  }
  return [...imports.values()].join('');
}

async function examplesInSource() {
  const examples: { path: string; line: number; code: string | undefined }[] = [];
  for (const path of await readdir(join(ROOT, 'src'), { recursive: true })) {
    if (!path.endsWith('.ts')) continue;
    const source = await readFile(join(ROOT, 'src', path), 'utf8');
    const text = source.replace(/^ *\*(?!\/) ?/gm, '');
    for (const { 1: code, index } of text.matchAll(/@example(?!\.\w)(?:\n```ts\n([^]+?)```)?/g)) {
      examples.push({ path, line: text.slice(0, index).split('\n').length, code });
    }
  }
  return examples;
}

function isCallable(symbol) {
  return checker.getSignaturesOfType(checker.getTypeOfSymbol(symbol), SignatureKind.Call).length > 0;
}

/** An export if it can be called, what a namespace holds, and a type's methods, inherited ones included. */
function callablesOf(symbol, name) {
  const found = isCallable(symbol) ? [{ name, symbol }] : [];
  if (symbol.flags & SymbolFlags.ValueModule) {
    for (const member of checker.getExportsOfModule(symbol))
      found.push(...callablesOf(member, `${name}.${member.name}`));
  }
  if (symbol.flags & (SymbolFlags.Class | SymbolFlags.Interface) && !CALLBACK_TYPES.includes(name)) {
    for (const member of checker.getPropertiesOfType(checker.getDeclaredTypeOfSymbol(symbol))) {
      if (member.flags & SymbolFlags.Method) found.push({ name: `${name}.${member.name}`, symbol: member });
    }
  }
  return found;
}

/** A hover shows the comment of the overload that is called, so each needs its own. */
function lacksExample({ symbol }) {
  return symbol.declarations
    .map((handle) => handle.resolve())
    .filter((declaration) => declaration.getSourceFile().fileName.includes('/sluice-orm/dist/'))
    .filter((declaration) => !isModuleDeclaration(declaration))
    .some((declaration) => !getJSDocTags(declaration).some((tag) => tag.tagName.text === 'example'));
}

test('every public function, decorator and method has an example', () => {
  const callables = entryPoints
    .flatMap(({ file }) => exportsOf(file))
    .flatMap((exported) => {
      const symbol = exported.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      return callablesOf(symbol, exported.name);
    });
  expect(callables.map(({ name }) => name)).toEqual(
    expect.arrayContaining(['Column', 'sql.join', 'Repository.find', 'EntitySchema.parse', 'Factory.times']),
  );
  expect(callables.filter(lacksExample).map(({ name }) => name)).toEqual([]);
});

test('every example in a doc comment is a fenced block that compiles', async () => {
  const examples = await examplesInSource();
  expect(examples.length).toBeGreaterThan(150);
  expect(examples.filter(({ code }) => !code).map(({ path, line }) => `${path}:${line}`)).toEqual([]);
  const [usual, ofNest] = [preamble(), preamble(specifierOf('nest'))];
  for (const { path, line, code } of examples) {
    const imports = path.startsWith(join('integrations', 'nest')) ? ofNest : usual;
    // The block lets an example declare a name that is imported too.
    await writeFile(join(cwd, `${path.replace(/[\\/]/g, '-')}-${line}.ts`), `${imports}{\n${code}}\n`);
  }
  await node([TSC, '-p', cwd]);
});
