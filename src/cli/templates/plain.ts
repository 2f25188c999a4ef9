import { locationCode } from './databases.js';
import type { Template } from './template.js';

const ENTITIES = `import { Column, Entity, type Generated, mixin, Timestamps, UuidId } from 'sluice-orm';

@Entity('note')
export class Note extends mixin(UuidId, Timestamps) {
  @Column('text', { minLength: 1, maxLength: 200 }) title!: string;
  @Column('boolean', { default: false }) done!: Generated<boolean>;
}

export const entities = [Note];
`;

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

function plain(main: string, dependencies = {}, types = {}): Template {
  return ({ database, isNew }) => ({
    manifest: {
      type: 'module',
      scripts: { start: 'tsx --env-file=.env src/main.ts', typecheck: 'tsc' },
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
      'sluice.config.ts': CONFIG.replace('LOCATION', locationCode(database)),
      'src/entities.ts': ENTITIES,
      'src/main.ts': main,
    },
    commands: [isNew ? 'npm start' : 'npx tsx --env-file=.env src/main.ts'],
  });
}

export const basic = plain(BASIC);
export const express = plain(EXPRESS, { express: '^5.1.0' }, { '@types/express': '^5.0.0' });
export const fastify = plain(FASTIFY, { fastify: '^5.0.0' });
