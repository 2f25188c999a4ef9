import { locationCode } from './databases.js';
import { manifestOf } from './setup.js';
import type { Edit, Manifest, Plan, Project, Template } from './template.js';

const COMMAND_CONFIG = `// For the sluice command, as in: npx sluice migrate generate
export { config as default } from './src/database/config';
`;

const configFile = ({ database }: Project): string => `import { existsSync, readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import type { ConnectOptions } from 'sluice-orm';
import { Note } from '../notes/note.entity';

const envFile = existsSync('.env') ? readFileSync('.env', 'utf8') : '';
const env = { ...parseEnv(envFile), ...process.env };

export const config = {
  ${locationCode(database).replace('process.env', 'env').replace(', ', ',\n  ')},
  entities: [Note],
} satisfies ConnectOptions;
`;

const MIGRATE = `import type { INestApplicationContext } from '@nestjs/common';
import { Database } from 'sluice-orm';

// The first start writes the first migration.
// After changing an entity, run: npx sluice migrate generate
export async function migrate(app: INestApplicationContext) {
  const { migrations } = app.get(Database);
  const known = await migrations.status();
  if (known.length === 0) await migrations.generate('start');
  await migrations.up();
}
`;

const ENTITY = `import 'sluice-orm/strict';
import { Column, Entity, mixin, Timestamps, UuidId } from 'sluice-orm';
import type { Generated } from 'sluice-orm';

@Entity('note')
export class Note extends mixin(UuidId, Timestamps) {
  @Column('text', { minLength: 1, maxLength: 200 }) title!: string;
  @Column('boolean', { default: false }) done!: Generated<boolean>;
}
`;

const SERVICE = `import { Injectable } from '@nestjs/common';
import { type CreateData, newest, Repository, Session } from 'sluice-orm';
import { InjectRepository } from 'sluice-orm/nest';
import { Note } from './note.entity';

@Injectable()
export class NotesService {
  constructor(
    @InjectRepository(Note) private readonly notes: Repository<Note>,
    private readonly session: Session,
  ) {}

  findAll() {
    return this.notes.query().orderBy(newest).limit(100).all();
  }

  findOne(id: string) {
    return this.notes.getOrThrow(id);
  }

  async create(data: CreateData<Note>) {
    const note = this.notes.create(data);
    await this.session.flush();
    return note;
  }
}
`;

const CONTROLLER = `import { Body, Controller, Get, Param, Post } from '@nestjs/common';
import { schemaFor } from 'sluice-orm';
import { Note } from './note.entity';
import { NotesService } from './notes.service';

const NewNote = schemaFor(Note, 'create');

@Controller('notes')
export class NotesController {
  constructor(private readonly notes: NotesService) {}

  @Get()
  findAll() {
    return this.notes.findAll();
  }

  @Get(':id')
  findOne(@Param('id') id: string) {
    return this.notes.findOne(id);
  }

  @Post()
  async create(@Body() body: unknown) {
    return this.notes.create(await NewNote.parse(body));
  }
}
`;

const MODULE = `import { Module } from '@nestjs/common';
import { SluiceModule } from 'sluice-orm/nest';
import { Note } from './note.entity';
import { NotesController } from './notes.controller';
import { NotesService } from './notes.service';

@Module({
  imports: [SluiceModule.forFeature([Note])],
  controllers: [NotesController],
  providers: [NotesService],
})
export class NotesModule {}
`;

interface Stack {
  /** The project has Nest already, and with it an app of its own. */
  readonly hasNest: boolean;
  readonly isEsm: boolean;
  readonly hasOnlyFastify: boolean;
  readonly runner: 'jest' | 'vitest';
}

function testFile({ database }: Project, { hasOnlyFastify, runner }: Stack): string {
  const isOnServer = database === 'mysql' || database === 'mariadb';
  const [engine, place] = isOnServer
    ? ['config.url!', 'on your server']
    : [database === 'sqlite' ? "'sqlite::memory:'" : "'pglite'", 'in memory'];
  const imports = [
    "import type { INestApplication } from '@nestjs/common';",
    ...(hasOnlyFastify ? ["import { FastifyAdapter } from '@nestjs/platform-fastify';"] : []),
    "import { Test } from '@nestjs/testing';",
    "import { Database } from 'sluice-orm';",
    "import { SluiceModule } from 'sluice-orm/nest';",
    "import { createTestDatabase, type TestDatabase } from 'sluice-orm/testing';",
    ...(runner === 'vitest'
      ? ["import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';"]
      : []),
  ];
  return `${imports.join('\n')}
import { config } from '../database/config';
import { Note } from './note.entity';
import { NotesModule } from './notes.module';

describe('NotesController', () => {
  let kit: TestDatabase;
  let app: INestApplication;

  // The tests get a database of their own, ${place}.
  beforeAll(async () => {
    const { entities } = config;
    kit = await createTestDatabase({ entities, engine: ${engine} });
    const moduleRef = await Test.createTestingModule({
      imports: [SluiceModule.forRoot(config), NotesModule],
    })
      .overrideProvider(Database)
      .useValue(kit.db)
      .compile();
    app = moduleRef.createNestApplication(${hasOnlyFastify ? 'new FastifyAdapter()' : ''});
    await app.listen(0, '127.0.0.1');
  }, 60_000);

  beforeEach(() => kit.reset());

  afterAll(async () => {
    await app.close();
    await kit.close();
  });

  const post = async (body: object) =>
    fetch(\`\${await app.getUrl()}/notes\`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });

  it('stores a note', async () => {
    const response = await post({ title: 'Write a test' });
    expect(response.status).toBe(201);
    const { id } = (await response.json()) as { id: string };
    const note = await kit.db.session().repository(Note).getOrThrow(id);
    expect(note.title).toBe('Write a test');
  });

  it('refuses a note without a title', async () => {
    const response = await post({});
    expect(response.status).toBe(422);
    expect(await response.json()).toMatchObject({
      problems: [{ path: 'title', message: 'is required' }],
    });
  });
});
`;
}

const MODULE_IMPORTS = [
  "import { SluiceModule } from 'sluice-orm/nest';",
  "import { config } from './database/config';",
  "import { NotesModule } from './notes/notes.module';",
];
const MODULES = 'SluiceModule.forRoot(config), NotesModule';
const MAIN_IMPORT = "import { migrate } from './database/migrate';";
const START = ['app.enableShutdownHooks();', 'await migrate(app);'];

const json = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;

const APP = {
  'nest-cli.json': json({ sourceRoot: 'src', compilerOptions: { deleteOutDir: true } }),
  'tsconfig.build.json': json({ extends: './tsconfig.json', include: ['src'], exclude: ['**/*spec.ts'] }),
  'src/app.module.ts': `import { Module } from '@nestjs/common';
${MODULE_IMPORTS.join('\n')}

@Module({
  imports: [${MODULES}],
})
export class AppModule {}
`,
  'src/main.ts': `import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module';
${MAIN_IMPORT}

async function bootstrap() {
  const app = await NestFactory.create(AppModule);
  ${START.join('\n  ')}
  await app.listen(process.env.PORT ?? 3000, 'localhost');
  console.log(\`\${await app.getUrl()}/notes\`);
}
void bootstrap();
`,
};

const JEST = { rootDir: 'src', testRegex: '\\.spec\\.ts$', transform: { '\\.ts$': 'ts-jest' } };
const RUNNERS = {
  jest: { '@types/jest': '^30.0.0', jest: '^30.0.0', 'ts-jest': '^29.4.0' },
  vitest: { vitest: '^4.1.0' },
};

function stackOf(project: Project): Stack {
  const { type, dependencies, devDependencies } = manifestOf(project);
  const has = (name: string): boolean => name in { ...dependencies, ...devDependencies };
  const isEsm = type === 'module';
  return {
    hasNest: has('@nestjs/core'),
    isEsm,
    hasOnlyFastify: has('@nestjs/platform-fastify') && !has('@nestjs/platform-express'),
    runner: has('vitest') || (isEsm && !has('jest')) ? 'vitest' : 'jest',
  };
}

/** Nest 11, which unlike Nest 12 runs and is tested on Node 20. */
function wholeManifest({ runner }: Stack): Manifest {
  return {
    scripts: {
      build: 'nest build',
      start: 'nest start',
      'start:dev': 'nest start --watch',
      'start:prod': 'node dist/main',
      test: 'jest',
      typecheck: 'tsc --noEmit',
    },
    dependencies: {
      '@nestjs/common': '^11.0.1',
      '@nestjs/core': '^11.0.1',
      '@nestjs/platform-express': '^11.0.1',
      'reflect-metadata': '^0.2.2',
      rxjs: '^7.8.1',
    },
    devDependencies: {
      '@nestjs/cli': '^11.0.0',
      '@nestjs/testing': '^11.0.1',
      '@types/node': '^20.19.0',
      ...RUNNERS[runner],
      typescript: '^5.9.0',
    },
  };
}

function editsOfApp(project: Project): Edit[] {
  // With a TypeScript file beside src, the build would put the app in dist/src, where start:prod does not look.
  const build = project.read('tsconfig.build.json');
  const buildsWholeFolder = build !== undefined && !/"(?:include|files)"/.test(build);
  return [
    { file: 'src/app.module.ts', action: 'add at the top', lines: MODULE_IMPORTS },
    { file: 'src/app.module.ts', action: 'add to the imports of @Module()', lines: [`${MODULES},`] },
    { file: 'src/main.ts', action: 'add at the top', lines: [MAIN_IMPORT] },
    { file: 'src/main.ts', action: 'add before app.listen()', lines: START },
    {
      file: 'tsconfig.build.json',
      action: 'add beside "extends"',
      lines: buildsWholeFolder ? ['"include": ["src"],'] : [],
    },
  ];
}

function commandsFor({ isNew }: Project, { hasNest, runner }: Stack): Plan['commands'] {
  if (isNew || hasNest) return ['npm test', 'npm start'];
  return [runner === 'jest' ? 'npx jest' : 'npx vitest run', 'npx nest start'];
}

export const nest: Template = (project) => {
  const stack = stackOf(project);
  const { hasNest, isEsm, runner } = stack;
  // Node's ES modules need the extension, and Jest cannot find a TypeScript file that is named with one.
  const spelt = (code: string): string => (isEsm ? code.replace(/(from '\.[^']+)'/g, "$1.js'") : code);
  const files = {
    'sluice.config.ts': COMMAND_CONFIG,
    'src/database/config.ts': configFile(project),
    'src/database/migrate.ts': MIGRATE,
    'src/notes/note.entity.ts': ENTITY,
    'src/notes/notes.controller.spec.ts': testFile(project, stack),
    'src/notes/notes.controller.ts': CONTROLLER,
    'src/notes/notes.module.ts': MODULE,
    'src/notes/notes.service.ts': SERVICE,
    ...(!hasNest && { ...APP, ...(runner === 'jest' && { 'jest.config.json': json(JEST) }) }),
  };
  const nestVersion = manifestOf(project).dependencies?.['@nestjs/core'] ?? '^11.0.1';
  return {
    manifest: hasNest ? { devDependencies: { '@nestjs/testing': nestVersion } } : wholeManifest(stack),
    tsconfig: {
      compilerOptions: {
        target: 'es2023',
        module: 'nodenext',
        strict: true,
        isolatedModules: true,
        experimentalDecorators: true,
        emitDecoratorMetadata: true,
        skipLibCheck: true,
        sourceMap: true,
        outDir: 'dist',
      },
    },
    requiredOptions: ['experimentalDecorators', 'emitDecoratorMetadata'],
    ignored: ['dist'],
    files: Object.fromEntries(Object.entries(files).map(([path, code]) => [path, spelt(code)])),
    edits: hasNest ? editsOfApp(project).map((edit) => ({ ...edit, lines: edit.lines.map(spelt) })) : [],
    commands: commandsFor(project, stack),
  };
};
