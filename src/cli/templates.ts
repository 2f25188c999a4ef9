const ENTITIES = `import { Column, Entity, type Generated, mixin, Timestamps, UuidId } from 'sluice-orm';

@Entity('note')
export class Note extends mixin(UuidId, Timestamps) {
  @Column('text', { minLength: 1, maxLength: 200 }) title!: string;
  @Column('boolean', { default: false }) done!: Generated<boolean>;
}

export const entities = [Note];
`;

const MYSQL = {
  url: 'mysql://root@localhost/',
  hint: 'Your server: mysql://user:password@host/name',
  isServer: true,
  files: '',
  dependencies: { mysql2: '^3.14.0' },
};

/** Of each database: where a new project finds it, its files for `.gitignore`, and the driver that Sluice does not bring. */
export const DATABASES = {
  pglite: {
    url: 'pglite:./data',
    hint: 'Embedded PostgreSQL. For a server: postgres://user:password@localhost/name',
    isServer: false,
    files: 'data\n',
    dependencies: {},
  },
  sqlite: {
    url: 'sqlite:./data.sqlite',
    hint: 'A file of SQLite.',
    isServer: false,
    files: 'data.sqlite*\n',
    dependencies: { 'better-sqlite3': '^12.0.0' },
  },
  postgres: {
    url: 'postgres://postgres@localhost/',
    hint: 'Your server: postgres://user:password@host/name',
    isServer: true,
    files: '',
    dependencies: {},
  },
  mysql: MYSQL,
  mariadb: MYSQL,
};
export const DATABASE_NAMES = Object.keys(DATABASES);

const CONFIG = `import type { ConnectOptions } from 'sluice-orm';
import { entities } from './src/entities.js';

export default { LOCATION, entities } satisfies ConnectOptions;
`;

const START = `import config from '../sluice.config.js';
import { Note } from './entities.js';

const db = await connect(config);
// The first start writes the first migration. After changing an entity, run: npx sluice migrate generate
if ((await db.migrations.status()).length === 0) await db.migrations.generate('start');
await db.migrations.up();
const notes = db.repository(Note);
`;

const STOP = `for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void db.close().then(() => process.exit()));
`;

const BASIC = `import { connect, newest } from 'sluice-orm';
${START}
await db.withSession(async (session) => {
  notes.create({ title: 'Try Sluice' });
  await session.flush();
  console.table(await notes.query().orderBy(newest).select('title', 'done', 'createdAt'));
});
await db.close();
`;

const EXPRESS = `import express from 'express';
import { connect, newest, schemaFor, serialize } from 'sluice-orm';
import { expressErrors, expressSession } from 'sluice-orm/http';
${START}const NewNote = schemaFor(Note, 'create');

const app = express();
app.use(express.json(), expressSession(db));

app.get('/notes', async (_request, response) => {
  response.json(serialize(await notes.query().orderBy(newest).limit(100).all()));
});

app.get('/notes/:id', async (request, response) => {
  response.json(serialize(await notes.getOrThrow(request.params.id)));
});

app.post('/notes', async (request, response) => {
  const note = notes.create(await NewNote.parse(request.body));
  await db.currentSession().flush();
  response.status(201).json(serialize(note));
});

app.use(expressErrors());
const port = Number(process.env.PORT ?? 3000);
app.listen(port, 'localhost', (error) => {
  if (error) throw error;
  console.log(\`http://localhost:\${port}/notes\`);
});
${STOP}`;

const FASTIFY = `import Fastify from 'fastify';
import { connect, newest, schemaFor, serialize } from 'sluice-orm';
import { fastifyErrors, fastifySession } from 'sluice-orm/http';
${START}const NewNote = schemaFor(Note, 'create');

const app = Fastify();
app.addHook('preHandler', fastifySession(db));
app.setErrorHandler(fastifyErrors());

app.get('/notes', async () => serialize(await notes.query().orderBy(newest).limit(100).all()));

app.get<{ Params: { id: string } }>('/notes/:id', async (request) => serialize(await notes.getOrThrow(request.params.id)));

app.post('/notes', async (request, reply) => {
  const note = notes.create(await NewNote.parse(request.body));
  await db.currentSession().flush();
  return reply.status(201).send(serialize(note));
});

console.log(\`\${await app.listen({ port: Number(process.env.PORT ?? 3000) })}/notes\`);
${STOP}`;

export const TEMPLATES = {
  basic: { main: BASIC, dependencies: {}, types: {} },
  express: { main: EXPRESS, dependencies: { express: '^5.1.0' }, types: { '@types/express': '^5.0.0' } },
  fastify: { main: FASTIFY, dependencies: { fastify: '^5.0.0' }, types: {} },
};
export const TEMPLATE_NAMES = Object.keys(TEMPLATES);

export interface Choices {
  readonly template: keyof typeof TEMPLATES;
  readonly database: keyof typeof DATABASES;
}

function dependenciesOf({ template, database }: Choices): Record<string, string> {
  return { ...TEMPLATES[template].dependencies, ...DATABASES[database].dependencies };
}

/** On a server, the database is named after the project. */
export function urlOf({ database }: Choices, name: string): string {
  const { url, isServer } = DATABASES[database];
  return isServer ? url + (name.replaceAll('-', '_').slice(0, 63) || 'app') : url;
}

export function filesOf(choices: Choices, name: string, sluiceSource: string): Record<string, string> {
  const { main, types } = TEMPLATES[choices.template];
  const { hint, isServer, files } = DATABASES[choices.database];
  const [url, dependencies] = [urlOf(choices, name), dependenciesOf(choices)];
  const json = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;
  return {
    'package.json': json({
      name,
      private: true,
      type: 'module',
      scripts: { start: 'tsx --env-file=.env src/main.ts', typecheck: 'tsc' },
      dependencies: { ...dependencies, 'sluice-orm': sluiceSource, tsx: '^4.20.0' },
      devDependencies: { ...types, '@types/node': '^20.19.0', typescript: '>=5.9.0' },
      // Its install script fetches or builds the native part.
      ...('better-sqlite3' in dependencies && { allowScripts: { 'better-sqlite3': true } }),
    }),
    'tsconfig.json': json({
      compilerOptions: {
        target: 'es2023',
        module: 'nodenext',
        types: ['node'],
        strict: true,
        experimentalDecorators: true,
        skipLibCheck: true,
        noEmit: true,
      },
    }),
    '.env': `# ${hint}\nDATABASE_URL=${url}\n`,
    '.gitignore': `node_modules\n${files}.env\n`,
    'sluice.config.ts': CONFIG.replace(
      'LOCATION',
      isServer
        ? 'url: process.env.DATABASE_URL, createDatabase: true'
        : `url: process.env.DATABASE_URL ?? '${url}'`,
    ),
    'src/entities.ts': ENTITIES,
    'src/main.ts': main,
  };
}
