import { locationCode } from './databases.js';
import { ENTITIES, testEngine } from './node.js';
import { manifestOf } from './setup.js';
import type { Project, Template } from './template.js';

const config = (
  { database }: Project,
  root: string,
): string => `import type { ConnectOptions } from 'sluice-orm';
import { entities } from './${root}db/entities';

export default {
  ${locationCode(database)},
  entities,
} satisfies ConnectOptions;
`;

const session = (top: string): string => `import { connection } from 'next/server';
import { connect, type Database, type Session, type SessionOptions } from 'sluice-orm';
import config from '../${top}sluice.config';

// Next.js runs this file again for each bundle and after each edit, so the one database is kept outside it.
export const kept = globalThis as { sluice?: Promise<Database> };

export async function database() {
  // This waits for a real request, so \`next build\` never connects. Tests and scripts have none to wait for.
  if (process.env.NEXT_RUNTIME) await connection();
  return (kept.sluice ??= connect(config).catch((error) => {
    kept.sluice = undefined;
    throw error;
  }));
}

/** Runs \`work\` in a session of its own, and flushes that session unless \`work\` throws. */
export async function withSession<T>(work: (session: Session) => T | Promise<T>, options?: SessionOptions) {
  return (await database()).withSession(work, options);
}
`;

const HANDLER = `import { unstable_rethrow } from 'next/navigation';
import type { Session } from 'sluice-orm';
import { anyErrorResponse } from 'sluice-orm/http';
import { withSession } from './session';

function errorToResponse(error: unknown) {
  // redirect(), notFound() and the build's prerendering all work by throwing.
  unstable_rethrow(error);
  const { status, body } = anyErrorResponse(error);
  return Response.json(body, { status });
}

/** A route handler that has a session, and answers every error in JSON. */
export function handler<Context>(
  respond: (session: Session, request: Request, context: Context) => Promise<Response>,
) {
  return (request: Request, context: Context) =>
    withSession(async (session) => {
      const response = await respond(session, request, context);
      if (response.status >= 400) session.clear();
      return response;
    }).catch(errorToResponse);
}

/** An error whose status and message the client gets. */
export function httpError(status: number, message: string) {
  return Object.assign(new Error(message), { status, expose: true });
}

export function jsonOf(request: Request): Promise<unknown> {
  return request.json().catch(() => Promise.reject(httpError(400, 'The body is not valid JSON.')));
}

// Next.js itself would answer these two without JSON.
export const notAllowed = () => errorToResponse(httpError(405, 'Method not allowed.'));
export const noRoute = () => errorToResponse(httpError(404, 'Not found.'));
`;

const NOTES_ROUTE = `import { newest, schemaFor } from 'sluice-orm';
import { Note } from '../../../db/entities';
import { handler, jsonOf, notAllowed } from '../../../db/handler';

const NewNote = schemaFor(Note, 'create');

export const GET = handler(async (session) => {
  return Response.json(await session.repository(Note).query().orderBy(newest).limit(100).all());
});

export const POST = handler(async (session, request) => {
  const note = session.repository(Note).create(await NewNote.parse(await jsonOf(request)));
  await session.flush();
  return Response.json(note, { status: 201 });
});

export { notAllowed as PUT, notAllowed as PATCH, notAllowed as DELETE };
`;

const NOTE_ROUTE = `import { Note } from '../../../../db/entities';
import { handler, notAllowed } from '../../../../db/handler';

export const GET = handler(async (session, _request, { params }: { params: Promise<{ id: string }> }) => {
  return Response.json(await session.repository(Note).getOrThrow((await params).id));
});

export { notAllowed as POST, notAllowed as PUT, notAllowed as PATCH, notAllowed as DELETE };
`;

const OTHER_ROUTES = `import { noRoute } from '../../../db/handler';

export { noRoute as GET, noRoute as POST, noRoute as PUT, noRoute as PATCH, noRoute as DELETE };
`;

const PAGE = `import { Suspense } from 'react';
import { newest, serialize } from 'sluice-orm';
import { Note } from '../../db/entities';
import { withSession } from '../../db/session';
import { NoteList } from './note-list';

export default function NotesPage() {
  return (
    <main>
      <h1>Notes</h1>
      <Suspense fallback={<p>Loading…</p>}>
        <Notes />
      </Suspense>
    </main>
  );
}

async function Notes() {
  const notes = await withSession((session) => session.repository(Note).query().orderBy(newest).limit(100).all());
  // A client component takes plain data. serialize() makes that, and leaves hidden columns out.
  return <NoteList notes={serialize(notes)} />;
}
`;

const LIST = `'use client';

import { useActionState } from 'react';
import type { Serialized } from 'sluice-orm';
import type { Note } from '../../db/entities';
import { addNote } from './actions';

export function NoteList({ notes }: { notes: Serialized<Note>[] }) {
  const [problem, add] = useActionState(addNote, undefined);
  return (
    <>
      <form action={add}>
        <input name="title" aria-label="Title" required />
        <button>Add</button>
        <p role="alert">{problem}</p>
      </form>
      <ul>
        {notes.map((note) => (
          <li key={note.id}>{note.title}</li>
        ))}
      </ul>
    </>
  );
}
`;

const ACTIONS = `'use server';

import { revalidatePath } from 'next/cache';
import { schemaFor } from 'sluice-orm';
import { errorResponse } from 'sluice-orm/http';
import { Note } from '../../db/entities';
import { withSession } from '../../db/session';

const NewNote = schemaFor(Note, 'create');

/** Resolves to what is wrong with the form, if anything is. */
export async function addNote(_previous: string | undefined, form: FormData) {
  try {
    const data = await NewNote.parse({ title: form.get('title') });
    await withSession((session) => session.repository(Note).create(data));
  } catch (error) {
    const problems = errorResponse(error)?.body.problems;
    if (!problems) throw error;
    return problems.map(({ path, message }) => \`The \${path} \${message}.\`).join(' ');
  }
  revalidatePath('/notes');
}
`;

function test(project: Project, top: string): string {
  const [engine, place] = testEngine(project);
  return `import assert from 'node:assert/strict';
import { after, before, beforeEach, test } from 'node:test';
import { createTestDatabase, type TestDatabase } from 'sluice-orm/testing';
import { POST } from '../app/api/notes/route';
import config from '../${top}sluice.config';
import { Note } from './entities';
import { kept } from './session';

// The tests get a database of their own, ${place}.
let kit: TestDatabase;
before(async () => {
  kit = await createTestDatabase({ entities: config.entities, engine: ${engine} });
  kept.sluice = Promise.resolve(kit.db);
});
beforeEach(() => kit.reset());
after(() => kit.close());

async function post(note: object) {
  const request = new Request('http://localhost/api/notes', { method: 'POST', body: JSON.stringify(note) });
  const response = await POST(request, {});
  return { status: response.status, body: await response.json() };
}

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
}

const LAYOUT = `import type { ReactNode } from 'react';

export default function RootLayout({ children }: { children: ReactNode }) {
  return (
    <html lang="en">
      <body>{children}</body>
    </html>
  );
}
`;

const HOME = `import { redirect } from 'next/navigation';

export default function Home() {
  redirect('/notes');
}
`;

const TSCONFIG = {
  compilerOptions: {
    target: 'es2022',
    lib: ['dom', 'dom.iterable', 'esnext'],
    module: 'esnext',
    moduleResolution: 'bundler',
    jsx: 'react-jsx',
    strict: true,
    experimentalDecorators: true,
    allowJs: true,
    esModuleInterop: true,
    resolveJsonModule: true,
    isolatedModules: true,
    incremental: true,
    skipLibCheck: true,
    noEmit: true,
    plugins: [{ name: 'next' }],
  },
  include: ['next-env.d.ts', '**/*.ts', '**/*.tsx', '.next/types/**/*.ts', '.next/dev/types/**/*.ts'],
  exclude: ['node_modules'],
};

export const next: Template = (project) => {
  // Next.js takes `app` from `src` only if there is none at the top.
  const root = !project.has('app') && (project.has('src/app') || project.has('src/pages')) ? 'src/' : '';
  const top = root && '../';
  const hasApp = project.has(`${root}app`);
  const testing = `tsx --env-file=.env --test ${root}db/notes.test.ts`;
  const files = {
    'db/entities.ts': ENTITIES,
    'db/session.ts': session(top),
    'db/handler.ts': HANDLER,
    'db/notes.test.ts': test(project, top),
    ...(!hasApp && { 'app/layout.tsx': LAYOUT }),
    ...(project.isNew && { 'app/page.tsx': HOME }),
    'app/notes/page.tsx': PAGE,
    'app/notes/note-list.tsx': LIST,
    'app/notes/actions.ts': ACTIONS,
    'app/api/notes/route.ts': NOTES_ROUTE,
    'app/api/notes/[id]/route.ts': NOTE_ROUTE,
    // An API that exists may have a catch-all route of its own.
    ...(!project.has(`${root}app/api`) &&
      !project.has(`${root}pages/api`) && { 'app/api/[...path]/route.ts': OTHER_ROUTES }),
  };
  const hasDevScript = project.isNew || manifestOf(project).scripts?.dev !== undefined;
  return {
    manifest: {
      scripts: { dev: 'next dev', build: 'next build', start: 'next start', test: testing },
      dependencies: { next: '^16.0.0', react: '^19.2.0', 'react-dom': '^19.2.0' },
      devDependencies: {
        '@types/node': '^20.19.0',
        '@types/react': '^19.2.0',
        '@types/react-dom': '^19.2.0',
        tsx: '^4.20.0',
        typescript: '^5.9.0',
      },
    },
    tsconfig: TSCONFIG,
    requiredOptions: ['experimentalDecorators'],
    ignored: ['.next', 'next-env.d.ts', '*.tsbuildinfo'],
    files: {
      'sluice.config.ts': config(project, root),
      ...Object.fromEntries(Object.entries(files).map(([path, text]) => [root + path, text])),
    },
    commands: [
      'npx sluice migrate generate start',
      'npx sluice migrate up',
      project.isNew ? 'npm test' : `npx ${testing}`,
      hasDevScript ? 'npm run dev' : 'npx next dev',
    ],
  };
};
