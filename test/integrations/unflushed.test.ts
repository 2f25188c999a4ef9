import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { Readable } from 'node:stream';
import { createAdaptorServer } from '@hono/node-server';
import compression from 'compression';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { Column, connect, Entity, type Generated, IntId, mixin, serialize, sql, Version } from 'sluice-orm';
import { expressSession, fastifySession, honoSession, nodeSession } from 'sluice-orm/http';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { failure, gate, until, useDatabase } from '../support/database.js';

@Entity('memo')
class Memo extends mixin(IntId) {
  @Column('text', { unique: true }) title!: string;
  @Version() version!: Generated<number>;
}

let warnings: string[];
const t = useDatabase([Memo], {
  logger: ({ type, message }) => void (type === 'unflushed' && warnings.push(message)),
});
beforeEach(() => void (warnings = []));
afterEach(() => void vi.unstubAllGlobals());

const create = (title = 'new') => t.db.repository(Memo).create({ title });
const flush = () => t.db.currentSession().flush();
const titles = () => t.column(sql`select title from memo order by id`);
const store = (title: string) => t.rows(sql`insert into memo (title, version) values (${title}, 1)`);

async function call(server: Server, init: RequestInit = {}) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as any).port}/x?token=secret`;
  return fetch(url, { method: 'POST', redirect: 'manual', ...init });
}

/** Long enough to be compressed. */
const SUCCESS = { made: 'memo '.repeat(400) };
const HEADERS = {
  'access-control-allow-origin': '*',
  'set-cookie': 'login=1',
  location: '/memos/1',
  'x-token': 'new',
};
const INTERNAL = { code: 'INTERNAL', message: 'The request failed.' };

const onExpress =
  (stack) =>
  (unflushed, work, status = 201) =>
    createServer(
      express()
        .use(stack(expressSession(t.db, { unflushed })))
        .all('/x', async (_, response) => {
          const body = await work();
          response.status(status).set(HEADERS).json(body);
        }),
    );
const SERVERS: Record<string, (unflushed, work, status?) => Server | Promise<Server>> = {
  Express: onExpress((session) => [session]),
  'Express behind compression': onExpress((session) => [compression(), session]),
  'Express before compression': onExpress((session) => [session, compression()]),
  async Fastify(unflushed, work, status = 201) {
    const app = Fastify().addHook('preHandler', fastifySession(t.db, { unflushed }));
    app.all('/x', async (_, reply) => (reply.status(status).headers(HEADERS), work()));
    await app.ready();
    return app.server;
  },
  Hono(unflushed, work, status = 201) {
    const app = new Hono().use(honoSession(t.db, { unflushed }));
    app.all('/x', async (c) => c.json(await work(), status, HEADERS));
    return createAdaptorServer({ fetch: app.fetch, overrideGlobalObjects: false }) as Server;
  },
  'node:http': (unflushed, work, status = 201) =>
    onNode(unflushed, async (response) => {
      const text = JSON.stringify(await work());
      response.writeHead(status, { ...HEADERS, 'content-length': text.length }).end(text);
    }),
};
const onNode = (unflushed, handler, db = t.db) =>
  createServer(nodeSession(db, (_, response) => handler(response), { unflushed }));

describe.each(Object.keys(SERVERS))('unflushed changes under %s', (name) => {
  async function answer(unflushed, work, status?, init?) {
    const response = await call(await SERVERS[name](unflushed, work, status), init);
    const headers = Object.keys(HEADERS).filter((header) => response.headers.has(header));
    return { status: response.status, headers, body: (await response.json()) as any };
  }
  const forgetful = () => (create(), SUCCESS);
  const succeeded = { status: 201, headers: Object.keys(HEADERS), body: SUCCESS };
  const failed = { status: 500, headers: ['access-control-allow-origin'], body: INTERNAL };

  test.each([
    ['POST', 201],
    ['GET', 302],
  ])("'flush' stores them before the answer to a %s with %i", async (method, status) => {
    expect(await answer('flush', forgetful, status, { method })).toEqual({ ...succeeded, status });
    expect([await titles(), warnings]).toEqual([['new'], []]);
  });

  test("'flush' answers a failure with its error, and with nothing of the success", async () => {
    await store('new');
    expect(await answer('flush', forgetful)).toMatchObject({
      ...failed,
      status: 409,
      body: { code: 'UNIQUE_VIOLATION', problems: [{ path: 'title', message: 'is taken' }] },
    });
  });

  test("'fail', the default in strict mode, answers 500 and logs the route and the remedy", async () => {
    vi.stubGlobal(Symbol.for('sluice-orm.strict'), true);
    expect(await answer(undefined, forgetful)).toEqual(failed);
    expect(warnings).toEqual([expect.stringMatching(/^POST "\/x" answered with changes.*Await flush\(\)/)]);
    expect(await titles()).toEqual([]);
    expect(await answer(undefined, async () => (create(), await flush(), SUCCESS))).toEqual(succeeded);
  });

  test.each(['flush', 'fail'])("'%s' leaves an error response alone, and stores nothing", async (mode) => {
    expect(await answer(mode, forgetful, 403)).toEqual({ ...succeeded, status: 403 });
    expect([await titles(), warnings]).toEqual([[], []]);
  });

  test.each([
    ['flush', 409],
    ['fail', 500],
  ])("'%s' answers by the outcome of a flush that was not awaited", async (mode, refusal) => {
    const hasty = () => (create(), flush().catch(() => {}), SUCCESS);
    expect([(await answer(mode, hasty)).status, await titles()]).toEqual([201, ['new']]);
    expect((await answer(mode, hasty)).status).toBe(refusal);
  });

  test("'flush' refuses a body that was serialized without its generated key", async () => {
    expect(await answer('flush', () => serialize(create()))).toEqual(failed);
    expect([await titles(), warnings]).toEqual([[], [expect.stringContaining('could generate Memo.id')]]);
  });

  if (/Express|Fastify/.test(name))
    test("'flush' comes before the framework serializes", async () => {
      const { body } = await answer('flush', () => ({ memo: create() }));
      const [[id, version]] = await t.rows(sql`select id, version from memo`);
      expect(body).toEqual({ memo: { id, version, title: 'new' } });
    });
});

test("'flush' warns of a body that it has outdated, and of no other", async () => {
  await store('old');
  for (const fields of [['title'], ['title', 'version']] as const) {
    const edit = async () => {
      const [memo] = await t.db.repository(Memo).find();
      memo.title += '!';
      return serialize(memo, { fields });
    };
    expect((await call(await SERVERS.Hono('flush', edit))).status).toBe(201);
  }
  expect([await titles(), warnings]).toEqual([['old!!'], [expect.stringContaining('set Memo.version,')]]);
});

test("'fail' lets pass what a flush would not write", async () => {
  await store('old');
  const server = onNode('fail', async (response) => {
    const memos = t.db.repository(Memo);
    Object.assign((await memos.find())[0], { title: undefined });
    memos.remove(create());
    response.end();
  });
  expect([(await call(server)).status, warnings]).toEqual([200, []]);
});

test('changes may be made, or flushed, between writeHead and end', async () => {
  const flushed = onNode('fail', async (response) => {
    create();
    response.writeHead(201);
    await flush();
    response.end(String(response.headersSent));
  });
  expect(await (await call(flushed)).text()).toBe('true');
  const late = onNode('flush', (response) => {
    response.writeHead(201, 'Made', ['vary', 'origin', 'location', '/1']);
    create();
    response.end();
  });
  const { status, statusText, headers } = await call(late);
  expect([status, statusText, headers.get('vary'), headers.get('location')]).toEqual([
    409,
    'Conflict',
    'origin',
    null,
  ]);
});

test('a second answer changes nothing of the one that waits', async () => {
  const ended = gate();
  const app = express()
    .use(expressSession(t.db, { unflushed: 'flush' }))
    .post('/x', (_, response) => {
      create();
      response.status(201).send('first');
      response.status(202).set('x-second', '1').json({ second: 'and longer' }).end(ended.open);
    });
  const response = await call(createServer(app));
  await ended.opened;
  expect([response.status, response.headers.has('x-second'), await response.text()]).toEqual([
    201,
    false,
    'first',
  ]);
});

test('what Node refuses of an answer that has waited is a 500', async () => {
  const printed = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => printed.mockRestore());
  const response = await call(onNode('flush', (raw) => (create(), raw.writeHead(200, { 'a b': '' }).end())));
  expect([response.status, await response.json()]).toEqual([500, INTERNAL]);
  expect(printed.mock.calls).toMatchObject([[{ code: 'ERR_INVALID_HTTP_TOKEN' }]]);
});

test.each([
  ['alone', (session) => [session]],
  ['behind compression', (session) => [compression(), session]],
  ['before compression', (session) => [session, compression()]],
])('a stream waits for the flush, %s', async (_, stack) => {
  const chunks = Array.from({ length: 100 }, (_, i) => String(i).padEnd(5000));
  const app = express()
    .use(stack(expressSession(t.db, { unflushed: 'flush' })))
    .post('/x', (_, response) => (create(), void Readable.from(chunks).pipe(response.type('text'))));
  const streamed = await call(createServer(app));
  expect([await titles(), (await streamed.text()) === chunks.join('')]).toEqual([['new'], true]);
  const refused = await call(createServer(app));
  expect([refused.status, await refused.json()]).toMatchObject([409, { code: 'UNIQUE_VIOLATION' }]);
});

test.each([{}, { 'content-length': 4 }])(
  'a body with the headers %o is cut off if changes after its start are lost',
  async (headers) => {
    async function body(mode) {
      const begun = gate();
      const response = await call(
        onNode(mode, async (raw) => {
          raw.writeHead(200, headers).write('ab');
          await begun.opened;
          create();
          raw.write('cd');
          await new Promise(setImmediate);
          raw.end();
        }),
      );
      begun.open();
      return response.text().catch(() => 'cut off');
    }
    expect([await body('fail'), await titles()]).toEqual(['cut off', []]);
    expect([await body('flush'), await titles()]).toEqual(['abcd', ['new']]);
    expect(await body('flush')).toBe('cut off');
  },
);

test.each([{}, { retries: 1 }])('an answer inside a transaction with %o rolls it back', async (options) => {
  let ended;
  const server = onNode('flush', (response) => {
    ended = failure(t.db.transaction(async () => (create(), await flush(), response.end()), options));
  });
  expect((await call(server)).status).toBe(500);
  expect([(await ended).code, await titles()]).toEqual(['SESSION_CLOSED', []]);
  expect(warnings).toEqual([expect.stringContaining('inside a transaction')]);
});

test("'flush' runs the callbacks that wait for a commit", async () => {
  const server = onNode(
    'flush',
    (response) => (t.db.currentSession().afterCommit(() => create()), response.end()),
  );
  expect([(await call(server)).status, await titles()]).toEqual([200, ['new']]);
});

test('close() waits for the flush of a request whose client has left', async () => {
  const db = await connect({ url: t.url, entities: [Memo] });
  const [client, flushing, left, proceed] = [new AbortController(), gate(), gate(), gate()];
  db.subscribe({ beforeInsert: () => (flushing.open(), proceed.opened) });
  const server = onNode(
    'flush',
    (response) => {
      db.repository(Memo).create({ title: 'late' });
      response.once('close', left.open).end();
    },
    db,
  );
  const leaving = failure(call(server, { signal: client.signal }));
  await flushing.opened;
  client.abort();
  await Promise.all([leaving, left.opened]);
  const closing = db.close();
  await until(() => db.withSession(() => false).catch(Boolean));
  proceed.open();
  await closing;
  expect(await titles()).toEqual(['late']);
});

test('the option is checked', () => {
  expect(() => honoSession(t.db, { unflushed: 'store' as never })).toThrow(/'flush' or 'fail', not "store"/);
});

test('an edit to a request.user that another session has read fails the request', async () => {
  await store('old');
  const app = express()
    .use(async (request: any, _, next) => {
      request.user = await t.db.withSession(() => t.db.repository(Memo).getOrThrow(1));
      next();
    })
    .use(expressSession(t.db, { unflushed: 'fail' }))
    .post('/x', async (request: any, response) => {
      request.user.title = 'new';
      await flush();
      response.json({});
    });
  expect((await call(createServer(app))).status).toBe(500);
  expect([await titles(), warnings]).toEqual([
    ['old'],
    [expect.stringMatching(/Memo.title on request.user/)],
  ]);
});

test('a session function that rejects with nothing does not let the request through', async () => {
  const app = express()
    .use(expressSession(t.db, { session: () => Promise.reject() }))
    .post('/x', (_, response) => void response.json({}));
  expect((await call(createServer(app))).status).toBe(500);
});
