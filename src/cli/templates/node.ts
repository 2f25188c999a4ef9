import { locationCode } from './databases.js';
import type { Edit, Plan, Project } from './template.js';

// What the templates that run on Node through tsx have in common.

const CONFIG = `// For the sluice command, as in: npx sluice migrate generate
export { config as default } from './src/db.js';
`;

export const ENTITIES = `import 'sluice-orm/strict';
import { Column, Entity, type Generated, mixin, Timestamps, UuidId } from 'sluice-orm';

@Entity('note')
export class Note extends mixin(UuidId, Timestamps) {
  @Column('text', { minLength: 1, maxLength: 200 }) title!: string;
  @Column('boolean', { default: false }) done!: Generated<boolean>;
}

export const entities = [Note];
`;

const dbFile = ({ database }: Project): string => `import { existsSync } from 'node:fs';
import { connect, type ConnectOptions } from 'sluice-orm';
import { entities } from './entities.js';

if (existsSync('.env')) process.loadEnvFile();

export const config = {
  ${locationCode(database)},
  entities,
} satisfies ConnectOptions;

export async function openDatabase() {
  const db = await connect(config);
  // The first start writes the first migration. After changing an entity, run: npx sluice migrate generate
  if ((await db.migrations.status()).length === 0) await db.migrations.generate('start');
  await db.migrations.up();
  return db;
}
`;

/** The `engine` of a test database as code, and where that database is. */
export function testEngine({ database }: Project): [code: string, place: string] {
  if (database === 'mysql' || database === 'mariadb') return ['config.url!', 'on your server'];
  return [database === 'sqlite' ? "'sqlite::memory:'" : "'pglite'", 'in memory'];
}

/** The top of a test file, which gives it an empty database as `kit.db`. `imports` are the file's own. */
export function testHead(project: Project, imports: readonly string[]): string {
  const [engine, place] = testEngine(project);
  const lines = [
    "import assert from 'node:assert/strict';",
    "import { after, before, beforeEach, test } from 'node:test';",
    "import { createTestDatabase, type TestDatabase } from 'sluice-orm/testing';",
    "import { config } from './db.js';",
    "import { Note } from './entities.js';",
    ...imports,
  ];
  // Node's modules, then packages, then the project's files.
  const order = (line: string): string =>
    /'(.*)'/
      .exec(line)![1]
      .replace(/^node:/, '0')
      .replace(/^\./, 'zz');
  return `${lines.sort((a, b) => (order(a) < order(b) ? -1 : 1)).join('\n')}

// The tests get a database of their own, ${place}.
let kit: TestDatabase;
before(async () => {
  kit = await createTestDatabase({ entities: config.entities, engine: ${engine} });
});
beforeEach(() => kit.reset());
after(() => kit.close());
`;
}

/** A build that takes in the whole folder would move its output down a level, for the config beside `src`. */
function buildEdits(project: Project): Edit[] {
  const tsconfig = project.read('tsconfig.json') ?? '';
  if (!/^[^/\n]*"outDir"/m.test(tsconfig) || /"(?:include|files)"/.test(tsconfig)) return [];
  return [{ file: 'tsconfig.json', action: 'add beside "compilerOptions"', lines: ['"include": ["src"],'] }];
}

/** A project may have files of these common names already. Sluice's then get a prefix, wherever they are named. */
function aroundOwnFiles(project: Project, plan: Plan): Plan {
  const taken = ['app', 'db', 'notes', 'notes.test'].filter(
    (name) => `src/${name}.ts` in plan.files && project.has(`src/${name}.ts`),
  );
  const renamed = (text: string): string =>
    text.replace(/(?<=\/)[\w.]+(?=\.[jt]s\b)/g, (name) => (taken.includes(name) ? `sluice-${name}` : name));
  return {
    ...plan,
    files: Object.fromEntries(Object.entries(plan.files).map((file) => file.map(renamed))),
    edits: plan.edits?.map((edit) => ({ ...edit, lines: edit.lines.map(renamed) })),
    commands: plan.commands.map(renamed),
  };
}

export interface NodeParts {
  readonly dependencies?: Readonly<Record<string, string>>;
  readonly types?: Readonly<Record<string, string>>;
  /** Beside the config, the entities and the connection. The test is `src/notes.test.ts`. */
  readonly files: Plan['files'];
  /** For a project that has a program of its own, in place of `src/main.ts`. */
  readonly joining?: {
    readonly edits: readonly Edit[];
    readonly installs: readonly string[];
    readonly start: string;
  };
}

export function nodePlan(project: Project, { dependencies, types, files, joining }: NodeParts): Plan {
  return aroundOwnFiles(project, {
    manifest: {
      ...(!joining && { type: 'module' }),
      scripts: { start: 'tsx src/main.ts', test: 'tsx --test src/*.test.ts', typecheck: 'tsc' },
      dependencies: { ...dependencies, tsx: '^4.20.0' },
      devDependencies: { ...types, '@types/node': '^20.19.0', typescript: '>=5.9.0' },
    },
    tsconfig: {
      compilerOptions: {
        target: 'es2023',
        module: 'nodenext',
        types: ['node'],
        strict: true,
        experimentalDecorators: true,
        skipLibCheck: true,
        noEmit: true,
      },
    },
    requiredOptions: ['experimentalDecorators'],
    files: {
      'sluice.config.ts': CONFIG,
      'src/entities.ts': ENTITIES,
      'src/db.ts': dbFile(project),
      ...files,
    },
    edits: [...buildEdits(project), ...(joining?.edits ?? [])],
    commands: project.isNew
      ? ['npm test', 'npm start']
      : [
          ...(joining?.installs ?? []),
          'npx tsx --test src/notes.test.ts',
          joining?.start ?? 'npx tsx src/main.ts',
        ],
  });
}
