import { createHash } from 'node:crypto';
import { parseAst } from 'rolldown/parseAst';
import type { Files } from './files.js';
import { manifest } from './manifest.js';

// A process may evaluate the package several times: Next.js does for each layer and reload, and so do two bundles, or
// both formats. So the body of each chunk runs only in the first copy that loads it, and is kept on `globalThis` for the
// others. All copies of one build thus have the same classes, symbols and state, and the source need not know of it.

/** `peers` is what the chunk imports from other packages. A copy that has its own tsyringe or Nest must work with that. */
const PRELUDE = `function evaluateOnce(build, chunk, peers, evaluate) {
	const builds = globalThis[Symbol.for("sluice-orm.builds")] ??= new Map();
	const chunks = builds.get(build) ?? builds.set(build, new Map()).get(build);
	if (!chunks.get(chunk)?.peers.every((peer, i) => peer === peers[i])) chunks.set(chunk, { peers, exports: evaluate() });
	return chunks.get(chunk).exports;
}`;

const nameOf = (node: { name: string } | { value: string }): string =>
  'name' in node ? node.name : node.value;

function shareChunk(build: string, path: string, code: string): string {
  const { body } = parseAst(code);
  const imports = body.filter((node) => node.type === 'ImportDeclaration');
  const exports = body.filter((node) => node.type === 'ExportNamedDeclaration');
  const statements = body.filter((node) => !/^(?:Import|Export)/.test(node.type));
  const imported = new Set(imports.flatMap(({ specifiers }) => specifiers.map(({ local }) => local.name)));
  const exported = exports.flatMap(({ source, specifiers }) => (source ? [] : specifiers));
  const own = [...new Set(exported.map(({ local }) => nameOf(local)))].filter((name) => !imported.has(name));

  if (
    imports.length + exports.length + statements.length < body.length ||
    exports.some((each) => each.declaration)
  )
    throw new Error(`${path} has a kind of export that cannot be shared between copies.`);
  if (own.length === 0) return code;
  const variables = statements.flatMap((node) =>
    node.type === 'VariableDeclaration' && node.kind === 'let' ? node.declarations : [],
  );
  for (const { id } of variables) {
    if (id.type === 'Identifier' && own.includes(id.name))
      throw new Error(
        `${path} exports the variable ${id.name}, whose changes would be lost. Export a function.`,
      );
  }

  const textOf = (nodes: readonly { start: number; end: number }[]): string =>
    nodes.map(({ start, end }) => code.slice(start, end)).join('\n');
  const peers = imports
    .filter(({ source }) => !/^(?:\.|node:)/.test(source.value))
    .flatMap(({ specifiers }) => specifiers.map(({ local }) => local.name));
  const names = `{ ${own.join(', ')} }`;
  return [
    textOf(imports),
    PRELUDE,
    // The parentheses make V8 compile the function at once, rather than read it twice.
    `const ${names} = evaluateOnce("${build}", "${path}", [${peers.join(', ')}], (function () {`,
    textOf(statements),
    `return ${names};`,
    '}));',
    `${textOf(exports)}\n`,
  ].join('\n');
}

export function shareBetweenCopies(modules: Files): Files {
  const hash = createHash('sha256').update(JSON.stringify(modules)).digest('hex');
  const build = `${manifest.version}+${hash.slice(0, 12)}`;
  return Object.fromEntries(
    Object.entries(modules).map(([path, code]) => [path, shareChunk(build, path, code)]),
  );
}
