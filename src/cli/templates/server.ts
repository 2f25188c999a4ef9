import { nodePlan, type NodeParts, testHead } from './node.js';
import { manifestOf } from './setup.js';
import type { Edit, Project, Template } from './template.js';

/** The file in which a project that exists sets up its app. */
export interface Entry {
  /** What the file calls the app. */
  readonly app: string;
  readonly isCommonJs: boolean;
}

/** What sets the template of one web framework apart. */
export interface Framework extends Pick<NodeParts, 'dependencies' | 'types'> {
  /** The package, and the first major version that the template works with. */
  readonly name: string;
  readonly major: number;
  /** `src/notes.ts`, which exports `noteRoutes(db)`. */
  readonly routes: string;
  /** `src/app.ts`, which exports `createApp(db)`. */
  readonly app: string;
  /** How `src/main.ts` serves on `port`. */
  readonly listen: { readonly imports?: string; readonly code: string };
  /** A function `post(body)` for the tests, which resolves to the status and the parsed body. */
  readonly post: { readonly imports?: readonly string[]; readonly code: string };
  /** The names that an app takes from `sluice-orm/http`. */
  readonly middleware: string;
  /** The lines that an app of the project's own needs. */
  readonly edits: (entry: Entry) => Omit<Edit, 'file'>[];
}

const ENTRIES = ['src/', ''].flatMap((folder) =>
  ['app', 'index', 'server', 'main'].flatMap((name) =>
    ['ts', 'tsx', 'mts', 'js', 'mjs', 'cjs'].map((extension) => `${folder}${name}.${extension}`),
  ),
);

const main = ({ listen }: Framework): string => `${listen.imports ?? ''}import { createApp } from './app.js';
import { openDatabase } from './db.js';

const db = await openDatabase();
const port = Number(process.env.PORT ?? 3000);
${listen.code}

// Closing the database waits for the requests that are running.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => db.close().then(() => process.exit()));
`;

const test = (
  project: Project,
  imports: readonly string[],
  helpers: string,
): string => `${testHead(project, imports)}
${helpers}

test('a note is stored', async () => {
  const { status, body } = await post({ title: 'Write a test' });
  assert.equal(status, 201);
  const note = await kit.db.session().repository(Note).getOrThrow(body.id);
  assert.equal(note.title, 'Write a test');
});

test('a note needs a title', async () => {
  const { status, body } = await post({});
  assert.equal(status, 422);
  assert.deepEqual(body.problems, [{ path: 'title', message: 'is required' }]);
});
`;

/** Where the app is the project's own, the test of the routes makes a small app for itself. */
function testWithApp(project: Project, { app, post }: Framework): string {
  const [imports, createApp] = app.split('\n\nexport ');
  return test(project, [...(post.imports ?? []), ...imports.split('\n')], `${createApp}\n${post.code}`);
}

function joining(project: Project, framework: Framework, file: string): NodeParts['joining'] {
  const { name, major, middleware } = framework;
  const { type, scripts = {}, dependencies = {} } = manifestOf(project);
  const code = project.read(file)!;
  const isJavaScript = file.endsWith('js');
  const isCommonJs = !/\.m[jt]s$/.test(file) && (type !== 'module' || file.endsWith('.cjs'));
  const app =
    /(\w+)(?:\s*:[^=\n]+)?\s*=\s*(?:express|fastify|new Hono)\b[(<]/i.exec(code)?.[1] ??
    (name === 'fastify' ? name : 'app');
  const folder = file.startsWith('src/') ? './' : './src/';
  const take = (names: string, from: string): string =>
    isJavaScript && isCommonJs
      ? `const { ${names} } = require('${from.replace(/\.js$/, '.ts')}');`
      : `import { ${names} } from '${from}';`;
  const imports = [
    take(middleware, 'sluice-orm/http'),
    take('openDatabase', `${folder}db.js`),
    take('noteRoutes', `${folder}notes.js`),
  ];
  const edits = [{ action: 'add at the top', lines: imports }, ...framework.edits({ app, isCommonJs })];
  const script = 'start' in scripts && (isJavaScript || !('dev' in scripts)) ? 'start' : 'dev';
  const run = script === 'start' ? 'npm start' : 'npm run dev';
  return {
    edits: edits.map((edit) => ({ file, ...edit })),
    installs:
      Number(/\d+/.exec(dependencies[name] ?? '')?.[0]) < major ? [`npm install ${name}@${major}`] : [],
    // The new files are TypeScript, which a program in JavaScript loads through tsx.
    start:
      script in scripts ? `${run}${isJavaScript ? ' --node-options=--import=tsx' : ''}` : `npx tsx ${file}`,
  };
}

/** Writes a whole server, or only Sluice's part if the project has an app of that framework. */
export function serverTemplate(framework: Framework): Template {
  const { name, dependencies, types, routes, app, post } = framework;
  // A plugin that fastify-cli starts may import nothing but plugins.
  const usesFramework = new RegExp(`['"]@?${name}['"/]`);
  return (project) => {
    const entry = project.isNew
      ? undefined
      : ENTRIES.find((file) => usesFramework.test(project.read(file) ?? ''));
    const imports = [...(post.imports ?? []), "import { createApp } from './app.js';"];
    const files: NodeParts['files'] = entry
      ? { 'src/notes.test.ts': testWithApp(project, framework) }
      : {
          'src/app.ts': app,
          'src/main.ts': main(framework),
          'src/notes.test.ts': test(project, imports, post.code),
        };
    return nodePlan(project, {
      dependencies: entry ? {} : dependencies,
      types,
      files: { 'src/notes.ts': routes, ...files },
      joining: entry === undefined ? undefined : joining(project, framework, entry),
    });
  };
}
