import { serverTemplate } from './server.js';

const ROUTES = `import { Hono } from 'hono';
import { type Database, newest, schemaFor } from 'sluice-orm';
import { Note } from './entities.js';

const NewNote = schemaFor(Note, 'create');

export function noteRoutes(db: Database) {
  // The repository uses the session of whichever request calls it.
  const notes = db.repository(Note);
  const routes = new Hono();

  routes.get('/', async (c) => c.json(await notes.query().orderBy(newest).limit(100).all()));

  routes.get('/:id', async (c) => c.json(await notes.getOrThrow(c.req.param('id'))));

  routes.post('/', async (c) => {
    const note = notes.create(await NewNote.parse(await c.req.json()));
    await db.currentSession().flush();
    return c.json(note, 201);
  });

  return routes;
}
`;

const APP = `import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import type { Database } from 'sluice-orm';
import { honoErrors, honoSession, routeNotFound } from 'sluice-orm/http';
import { noteRoutes } from './notes.js';

export function createApp(db: Database) {
  const app = new Hono();
  app.onError(honoErrors({ all: true }));
  app.notFound(routeNotFound);
  app.use(bodyLimit({ maxSize: 1024 * 1024 }), honoSession(db));
  app.route('/notes', noteRoutes(db));
  return app;
}
`;

const LISTEN = `serve({ fetch: createApp(db).fetch, port, hostname: 'localhost' }, () => {
  console.log(\`http://localhost:\${port}/notes\`);
});`;

const POST = `async function post(note: object) {
  const response = await createApp(kit.db).request('/notes', { method: 'POST', body: JSON.stringify(note) });
  return { status: response.status, body: JSON.parse(await response.text()) };
}`;

export const hono = serverTemplate({
  name: 'hono',
  major: 4,
  dependencies: { '@hono/node-server': '^2.0.0', hono: '^4.9.0' },
  routes: ROUTES,
  app: APP,
  listen: { imports: "import { serve } from '@hono/node-server';\n", code: LISTEN },
  post: { code: POST },
  middleware: 'honoErrors, honoSession, routeNotFound',
  edits: ({ app }) => [
    {
      action: 'add before your routes',
      lines: [
        'const db = await openDatabase();',
        `${app}.onError(honoErrors({ all: true }));`,
        `${app}.notFound(routeNotFound);`,
        `${app}.use(honoSession(db));`,
        `${app}.route('/notes', noteRoutes(db));`,
      ],
    },
  ],
});
