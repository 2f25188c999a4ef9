import { serverTemplate } from './server.js';

const ROUTES = `import { Router } from 'express';
import { type Database, newest, schemaFor } from 'sluice-orm';
import { Note } from './entities.js';

const NewNote = schemaFor(Note, 'create');

export function noteRoutes(db: Database) {
  // The repository uses the session of whichever request calls it.
  const notes = db.repository(Note);
  const routes = Router();

  routes.get('/', async (_request, response) => {
    response.json(await notes.query().orderBy(newest).limit(100).all());
  });

  routes.get('/:id', async (request, response) => {
    response.json(await notes.getOrThrow(request.params.id));
  });

  routes.post('/', async (request, response) => {
    const note = notes.create(await NewNote.parse(request.body));
    await db.currentSession().flush();
    response.status(201).json(note);
  });

  return routes;
}
`;

const APP = `import express from 'express';
import type { Database } from 'sluice-orm';
import { expressErrors, expressSession, routeNotFound } from 'sluice-orm/http';
import { noteRoutes } from './notes.js';

export function createApp(db: Database) {
  const app = express();
  app.use(express.json(), expressSession(db));
  app.use('/notes', noteRoutes(db));
  app.use(routeNotFound, expressErrors({ all: true }));
  return app;
}
`;

const LISTEN = `createApp(db).listen(port, 'localhost', (error) => {
  if (error) throw error;
  console.log(\`http://localhost:\${port}/notes\`);
});`;

const POST = `async function post(note: object) {
  const server = createApp(kit.db).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const response = await fetch(\`http://127.0.0.1:\${(server.address() as AddressInfo).port}/notes\`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(note),
  }).finally(() => server.close());
  return { status: response.status, body: JSON.parse(await response.text()) };
}`;

export const express = serverTemplate({
  name: 'express',
  // Earlier versions lose the errors of async handlers.
  major: 5,
  dependencies: { express: '^5.1.0' },
  types: { '@types/express': '^5.0.0' },
  routes: ROUTES,
  app: APP,
  listen: { code: LISTEN },
  post: {
    imports: ["import { once } from 'node:events';", "import type { AddressInfo } from 'node:net';"],
    code: POST,
  },
  middleware: 'expressErrors, expressSession, routeNotFound',
  edits: ({ app, isCommonJs }) => [
    {
      action: 'add after express.json() and before your routes',
      // CommonJS has no await at the top of a file.
      lines: isCommonJs
        ? [
            "const sluice = openDatabase().then((db) => express.Router().use(expressSession(db)).use('/notes', noteRoutes(db)));",
            `${app}.use(async (request, response, next) => (await sluice)(request, response, next));`,
          ]
        : [
            'const db = await openDatabase();',
            `${app}.use(expressSession(db));`,
            `${app}.use('/notes', noteRoutes(db));`,
          ],
    },
    {
      action: 'add after your routes, to answer every error in JSON',
      lines: [`${app}.use(routeNotFound, expressErrors({ all: true }));`],
    },
  ],
});
