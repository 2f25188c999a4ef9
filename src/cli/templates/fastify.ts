import { serverTemplate } from './server.js';

const ROUTES = `import type { FastifyInstance } from 'fastify';
import { type Database, newest, schemaFor } from 'sluice-orm';
import { Note } from './entities.js';

const NewNote = schemaFor(Note, 'create');

export function noteRoutes(db: Database) {
  // The repository uses the session of whichever request calls it.
  const notes = db.repository(Note);

  return async (routes: FastifyInstance) => {
    routes.get('/', () => notes.query().orderBy(newest).limit(100).all());

    routes.get<{ Params: { id: string } }>('/:id', (request) => notes.getOrThrow(request.params.id));

    routes.post('/', async (request, reply) => {
      const note = notes.create(await NewNote.parse(request.body));
      await db.currentSession().flush();
      return reply.status(201).send(note);
    });
  };
}
`;

const APP = `import Fastify from 'fastify';
import type { Database } from 'sluice-orm';
import { fastifyErrors, fastifySession, routeNotFound } from 'sluice-orm/http';
import { noteRoutes } from './notes.js';

export function createApp(db: Database) {
  const errors = fastifyErrors({ all: true });
  const app = Fastify({ frameworkErrors: errors });
  app.setErrorHandler(errors);
  app.setNotFoundHandler(routeNotFound);
  app.addHook('preHandler', fastifySession(db));
  app.register(noteRoutes(db), { prefix: '/notes' });
  return app;
}
`;

const POST = `async function post(note: object) {
  const response = await createApp(kit.db).inject({ method: 'POST', url: '/notes', body: note });
  return { status: response.statusCode, body: response.json() };
}`;

export const fastify = serverTemplate({
  name: 'fastify',
  major: 4,
  dependencies: { fastify: '^5.0.0' },
  routes: ROUTES,
  app: APP,
  listen: { code: 'console.log(`${await createApp(db).listen({ port })}/notes`);' },
  post: { code: POST },
  middleware: 'fastifyErrors, fastifySession, routeNotFound',
  edits: ({ app }) => [
    {
      action: 'add before your routes are registered',
      lines: [
        'const db = await openDatabase();',
        `${app}.addHook('onClose', () => db.close());`,
        `${app}.setErrorHandler(fastifyErrors({ all: true }));`,
        `${app}.setNotFoundHandler(routeNotFound);`,
        `${app}.addHook('preHandler', fastifySession(db));`,
        `${app}.register(noteRoutes(db), { prefix: '/notes' });`,
      ],
    },
  ],
});
