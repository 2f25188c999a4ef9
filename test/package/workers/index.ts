// A user's Worker. Each route does one thing that a Worker's runtime could get in the way of.
import { Hono } from 'hono';
import postgres from 'postgres';
import { connect, type ConnectOptions, type Database, serialize, type SluiceError, sql } from 'sluice-orm';
import { honoErrors, honoSession } from 'sluice-orm/http';
import { redisCache } from 'sluice-orm/redis';
import { entities, NewSession, Note, Session } from './entities.js';

interface Bindings {
  DATABASE_URL: string;
  HYPERDRIVE: { connectionString: string };
  COUNTER: { getByName(name: string): { fetch(url: string): Promise<Response> } };
}

async function outcome(work: () => unknown) {
  try {
    return { value: await work() };
  } catch (error) {
    const { name, code, message } = error as SluiceError;
    return { name, code, message };
  }
}

const atTopLevel = outcome(() => connect({ url: 'postgres://127.0.0.1:1/none', entities }));

const app = new Hono<{ Bindings: Bindings; Variables: { db: Database } }>();
app.onError(honoErrors());

app.use('/db/*', async (c, next) => {
  const url =
    c.req.query('through') === 'hyperdrive' ? c.env.HYPERDRIVE.connectionString : c.env.DATABASE_URL;
  const db = await connect({ url, entities });
  c.set('db', db);
  try {
    await honoSession(db)(c, next);
  } finally {
    c.executionCtx.waitUntil(db.close());
  }
});

app.post('/db/schema', async ({ var: { db }, json }) => {
  await db.schema.create();
  return json(await db.schema.diff());
});

app.get('/db/nothing', (c) => c.json(null));

app.post('/db/sessions', async (c) => {
  const session = c.var.db.repository(Session).create(await NewSession.parse(await c.req.json()));
  const [seal, due] = [new Uint8Array([0, 255]), new Date('2030-01-02T03:04:05.678Z')];
  c.var.db.repository(Note).create({ body: 'né 😀', seal, due, address: { city: 'Oslo' }, session });
  await c.var.db.currentSession().flush();
  return c.json(serialize(session), 201);
});

app.post('/db/notes', async (c) => {
  const notes = ['one', 'two'].map((body) => c.var.db.repository(Note).create({ body, session: 3 }));
  await c.var.db.currentSession().flush();
  return c.json(notes.length);
});

app.get('/db/sessions/:email', async (c) => {
  const sessions = c.var.db.repository(Session);
  return c.json(
    serialize(
      await sessions
        .where({ email: c.req.param('email') })
        .include('notes')
        .one(),
    ),
  );
});

app.get('/db/batch/:ids', async (c) => {
  const ids = c.req.param('ids').split(',').map(Number);
  const found = await Promise.all(ids.map((id) => c.var.db.repository(Session).getOrThrow(id)));
  return c.json(found.map(({ email }) => email));
});

app.post('/db/visits/:email', async ({ var: { db }, req, json }) => {
  const visit = async () => {
    const session = await db
      .repository(Session)
      .where({ email: req.param('email') })
      .lock('update')
      .one();
    await new Promise((resolve) => setTimeout(resolve, 5));
    session.visits++;
    await db.currentSession().flush();
    if (req.query('fail')) throw new Error('Changed my mind.');
    return session.visits;
  };
  return json(await outcome(() => db.transaction(visit)));
});

const SLEEP = sql`select pg_sleep(600)`;

app.get('/db/timeout', async ({ var: { db }, json }) => {
  const limited = await outcome(() => db.withSession(() => db.execute(SLEEP), { statementTimeout: 200 }));
  const aborted = await outcome(() =>
    db.withSession(() => db.execute(SLEEP), { signal: AbortSignal.timeout(200) }),
  );
  return json({ limited, aborted, after: [...(await db.execute(sql`select 1 as one`))] });
});

app.get('/db/health', async (c) => c.json(await c.var.db.health()));

app.get('/db/migrations', async (c) => c.json(await outcome(() => c.var.db.migrations.up())));

app.get('/stream', async (c) => {
  const db = await connect({ url: c.env.DATABASE_URL, entities });
  const { readable, writable } = new TextEncoderStream();
  const writer = writable.getWriter();
  const writing = db.withSession(async () => {
    for await (const chunk of db.repository(Session).query().orderBy({ id: 'asc' }).stream({ chunkSize: 2 }))
      await writer.write(chunk.map(({ email }) => `${email}\n`).join(''));
  });
  c.executionCtx.waitUntil(
    writing
      .then(
        () => writer.close(),
        (error) => writer.abort(error),
      )
      .finally(() => db.close()),
  );
  return new Response(readable);
});

const kept: { db?: Database; session?: ReturnType<Database['session']>; client?: postgres.Sql } = {};

app.get('/kept', async (c) => {
  const db = (kept.db ??= await connect({ url: c.env.DATABASE_URL, entities }));
  const session = (kept.session ??= db.session());
  const client = (kept.client ??= postgres(c.env.DATABASE_URL));
  return c.json([
    await outcome(() => db.withSession(() => db.repository(Session).count())),
    await outcome(() => db.transaction(() => db.repository(Session).count())),
    await outcome(() => session.repository(Session).count()),
    await outcome(async () => (await connect({ client, entities })).session().repository(Session).count()),
  ]);
});

app.delete('/kept', async (c) => c.json(await outcome(() => kept.db!.close())));

app.get('/closed', async (c) => c.json(await outcome(() => kept.db!.withSession(() => {}))));

app.get('/top-level', async (c) => c.json(await atTopLevel));

app.post('/connect', async (c) => {
  const { redis, ...given } = await c.req.json<Partial<ConnectOptions> & { redis?: string }>();
  const options = {
    url: c.env.DATABASE_URL,
    entities,
    ...given,
    cache: redis ? redisCache(redis) : undefined,
  };
  return c.json(
    await outcome(async () => {
      const db = await connect(options);
      try {
        return [...(await db.execute(sql`select 0.1::float8 + 0.2::float8 as sum`))];
      } finally {
        await db.close();
      }
    }),
  );
});

/** A Durable Object keeps its sockets from one request to the next. */
export class Counter {
  readonly #db: Promise<Database>;

  constructor(_: unknown, env: Bindings) {
    this.#db = connect({ url: env.DATABASE_URL, entities });
  }

  async fetch() {
    return Response.json((await (await this.#db).execute(sql`select pg_backend_pid() as pid`))[0]);
  }
}

app.get('/object', (c) => c.env.COUNTER.getByName('one').fetch('http://counter/'));

export default app;
