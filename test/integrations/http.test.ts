import 'reflect-metadata';
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createAdaptorServer } from '@hono/node-server';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { type LogEvent, Session, sql } from 'sluice-orm';
import {
  errorResponse,
  expressErrors,
  expressSession,
  fastifyErrors,
  fastifySession,
  honoSession,
  nodeSession,
  requestContainer,
} from 'sluice-orm/http';
import { container } from 'tsyringe';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { failure, gate, until, useDatabase } from '../support/database.js';
import { Badge, Project, Task, TRACKER } from '../support/tracker-model.js';

let warnings: LogEvent[] = [];
const t = useDatabase(TRACKER, {
  logger: (event) => void (event.type === 'unflushed' && warnings.push(event)),
});
let handle: (body: any) => unknown;
const options = (header) => ({
  container,
  session: async (request) => ({ tenant: header(request), actor: 'ada' }),
});
const fromNode = options((request) => request.headers['x-tenant']);

const SERVERS: Record<string, () => Server | Promise<Server>> = {
  Express: () =>
    createServer(
      express()
        .use(express.json(), expressSession(t.db, fromNode))
        .post('/x', async (request, response) => response.json(await handle(request.body)))
        .use(expressErrors()),
    ),
  'Express, with the body parser after it': () =>
    createServer(
      express()
        .use(expressSession(t.db, fromNode), express.json())
        .post('/x', async (request, response) => response.json(await handle(request.body)))
        .use(expressErrors()),
    ),
  async Fastify() {
    const app = Fastify()
      .addHook('onRequest', fastifySession(t.db, fromNode))
      .setErrorHandler(fastifyErrors());
    await app.post('/x', async (request) => handle(request.body)).ready();
    return app.server;
  },
  Hono() {
    const app = new Hono().use(
      honoSession(
        t.db,
        options((c) => c.req.header('x-tenant')),
      ),
    );
    app.post('/x', async (c) => c.json((await handle(await c.req.json())) as object));
    app.onError((error, c) => c.json(errorResponse(error)?.body ?? {}, errorResponse(error)?.status ?? 500));
    return createAdaptorServer(app) as Server;
  },
  'node:http': () =>
    createServer(
      nodeSession(
        t.db,
        async (request, response) => response.end(JSON.stringify(await handle(await json(request)))),
        fromNode,
      ),
    ),
};

describe.each(Object.keys(SERVERS))('a session for each request of %s', (name) => {
  let server: Server;
  beforeAll(async () => {
    server = await SERVERS[name]();
    await once(server.listen(0, '127.0.0.1'), 'listening');
  });
  afterAll(() => void server.close().closeAllConnections());
  beforeEach(() => void (warnings = []));
  async function post(body = {}, tenant = 'a', signal?: AbortSignal) {
    const response = await fetch(`http://127.0.0.1:${(server.address() as any).port}/x?token=secret`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', 'x-tenant': tenant },
      body: JSON.stringify(body),
      signal,
    });
    return { status: response.status, body: (await response.json()) as any };
  }
  const flush = () => t.db.currentSession().flush();

  test('keeps 200 interleaved requests apart, also in one shared repository', async () => {
    const [badges, all, sessions] = [t.db.repository(Badge), gate(), new Set()];
    handle = async ({ id }) => {
      badges.create({ id, name: `${t.db.currentSession().tenant}` });
      if (sessions.add(requestContainer().resolve(Session)).size === 200) all.open();
      await all.opened;
      await sleep(id % 7);
      const { inserted } = await flush();
      return {
        inserted,
        isOwn: requestContainer().resolve(Session) === t.db.currentSession(),
        seen: await badges.query().select('id'),
      };
    };
    const ids = Array.from({ length: 200 }, (_, id) => id);
    const answers = await Promise.all(ids.map((id) => post({ id, padding: ' '.repeat(id * 400) }, `t${id}`)));
    expect(answers.map(({ body }) => body)).toEqual(
      ids.map((id) => ({ inserted: 1, isOwn: true, seen: [{ id }] })),
    );
    expect(warnings).toEqual([]);
  });

  test('warns of unflushed changes, and never writes them after the response', async () => {
    const answered = gate();
    let late;
    handle = () => {
      t.db.repository(Badge).create({ id: 1, name: 'forgotten' });
      late = failure(answered.opened.then(flush));
      return {};
    };
    await post();
    answered.open();
    expect(await late).toMatchObject({ code: 'SESSION_CLOSED' });
    expect(warnings.map(({ message }) => message)).toEqual([
      expect.stringMatching(/^POST "\/x" was answered with changes/),
    ]);
    expect(await t.rows(sql`select * from badge`)).toEqual([]);
  });

  test('cancels the read of a client that goes away, and lets its flush finish', async () => {
    const [client, done] = [new AbortController(), gate()];
    let error;
    handle = async () => {
      await t.db.repository(Badge).insert([{ id: 1, name: 'first' }]);
      error = await failure(t.db.repository(Badge).count(sql`pg_sleep(60) is null`));
      t.db.repository(Badge).create({ id: 2, name: 'late' });
      await flush().finally(done.open);
      return {};
    };
    const sleepers = () =>
      t.rows(
        sql`select 1 from pg_stat_activity where application_name = ${t.schema} and wait_event = 'PgSleep'`,
      );
    const leaving = failure(post({}, 'a', client.signal));
    await until(async () => (await sleepers()).length);
    client.abort();
    await Promise.all([leaving, done.opened]);
    expect([error.code, await sleepers(), await t.column(sql`select id from badge order by 1`)]).toEqual([
      'ABORTED',
      [],
      [1, 2],
    ]);
  });

  test('keeps no connection for a transaction that begins after its client has left', async () => {
    const [client, started, done] = [new AbortController(), gate(), gate()];
    let error;
    handle = async () => {
      started.open();
      await until(() =>
        t.db
          .repository(Badge)
          .count()
          .then(() => false, Boolean),
      );
      error = await failure(t.db.transaction(() => t.db.repository(Badge).count())).finally(done.open);
      return {};
    };
    await Promise.all([
      failure(post({}, 'a', client.signal)),
      started.opened.then(() => client.abort()),
      done.opened,
    ]);
    await until(async () => {
      const { pool } = await t.db.health();
      return pool.open === pool.idle;
    });
    expect(error.code).toBe('ABORTED');
  });

  test.each<[number, () => unknown, object]>([
    [400, () => t.db.repository(Project).get('4x'), { code: 'INVALID_CRITERIA' }],
    [404, () => t.db.repository(Project).getOrThrow(9), { code: 'NOT_FOUND' }],
    [
      409,
      () => [1, 2].map((id) => t.db.repository(Project).create({ id, name: 'secret' })),
      { code: 'UNIQUE_VIOLATION', problems: [{ path: 'name', message: 'is taken' }] },
    ],
    [
      409,
      () => t.db.repository(Task).create({ id: 1, name: 'secret', project: 9 }),
      { code: 'FOREIGN_KEY_VIOLATION' },
    ],
    [
      422,
      () => t.db.repository(Project).create({ id: 1 } as any),
      { code: 'INVALID_VALUE', problems: [{ path: 'name', message: 'is required' }] },
    ],
  ])('answers %i without SQL or values', async (status, work, body) => {
    handle = async () => (await work(), flush());
    const answer = await post();
    expect(answer).toMatchObject({ status, body });
    expect(JSON.stringify(answer)).not.toMatch(/secret|select|insert|project_/i);
    expect(warnings).toEqual([]);
  });
});

test("an error of the database's own is a bare 500, and one that is not Sluice's is not answered", async () => {
  expect(errorResponse(await failure(t.db.execute(sql`select secret`)))).toEqual({
    status: 500,
    body: { code: 'INTERNAL', message: 'The request failed.' },
  });
  expect(errorResponse(new Error())).toBeUndefined();
});

test('an answer from inside a transaction, which is then rolled back, is no success', async () => {
  const ended = gate();
  const app = express()
    .use(expressSession(t.db, { session: () => ({ tenant: 'a' }) }))
    .get('/', (_, response) =>
      failure(
        t.db.transaction(async (session) => {
          await session.repository(Badge).insert([{ id: 1, name: '' }]);
          response.status(201).json({ made: 'a badge with a body that is longer than the error' });
        }),
      ).finally(ended.open),
    );
  const refusing = nodeSession(t.db, () => {}, {
    session: () => Promise.reject(Object.assign(new Error(), { status: 401 })),
  });
  const statuses: number[] = [];
  for (const listener of [app, refusing]) {
    const server = createServer(listener).listen(0, '127.0.0.1');
    await once(server, 'listening');
    statuses.push((await fetch(`http://127.0.0.1:${(server.address() as any).port}`)).status);
    server.close().closeAllConnections();
  }
  await ended.opened;
  expect([statuses, await t.rows(sql`select * from badge`)]).toEqual([[500, 401], []]);
});
