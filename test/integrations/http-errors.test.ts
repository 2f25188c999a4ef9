import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { createAdaptorServer } from '@hono/node-server';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { basicAuth } from 'hono/basic-auth';
import { bodyLimit } from 'hono/body-limit';
import { cors } from 'hono/cors';
import { NotFoundError } from 'sluice-orm';
import { anyErrorResponse, expressErrors, fastifyErrors, honoErrors, routeNotFound } from 'sluice-orm/http';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';

let printed;
beforeEach(() => void (printed = vi.spyOn(console, 'error').mockImplementation(() => {})));
afterEach(() => printed.mockRestore());

const ERRORS = {
  missing: () => new NotFoundError('Note', 'secret'),
  bug: () => new SyntaxError('secret'),
  foreign: () => Object.assign(new Error('secret'), { statusCode: 403 }),
  exposed: () => Object.assign(new Error('Log in.'), { status: 401, expose: true }),
  down: () => Object.assign(new Error('secret'), { status: 503 }),
};
const raise = ({ kind }): never => {
  throw ERRORS[kind]();
};

const SERVERS: Record<string, (options) => Server | Promise<Server>> = {
  Express: (options) =>
    createServer(
      express()
        .use(express.json({ limit: 100 }))
        .post('/x', (request, response) => (response.set('content-length', '1'), raise(request.body)))
        .use(routeNotFound, expressErrors(options)),
    ),
  async Fastify(options) {
    const app = Fastify({ bodyLimit: 100 })
      .setErrorHandler(fastifyErrors(options))
      .setNotFoundHandler(routeNotFound)
      .post('/x', async (request) => raise(request.body as any));
    await app.ready();
    return app.server;
  },
  Hono(options) {
    const app = new Hono().onError(honoErrors(options)).notFound(routeNotFound);
    app.post('/x', bodyLimit({ maxSize: 100 }), async (c) => raise(await c.req.json()));
    return createAdaptorServer({ fetch: app.fetch, overrideGlobalObjects: false }) as Server;
  },
};

describe.each(Object.keys(SERVERS))('the error handler of %s', (name) => {
  let all: Server, own: Server;
  beforeAll(async () => {
    [all, own] = [await SERVERS[name]({ all: true }), await SERVERS[name](undefined)];
    for (const server of [all, own]) await once(server.listen(0, '127.0.0.1'), 'listening');
  });
  afterAll(() => [all, own].forEach((server) => server.close().closeAllConnections()));
  const post = (server, path, body) =>
    fetch(`http://127.0.0.1:${server.address().port}${path}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    });

  test.each([
    ['/nowhere', '{}', 404, 'NOT_FOUND', 'There is no such route.'],
    ['/x', '{"kind', 400, 'BAD_REQUEST', expect.stringContaining('JSON')],
    ['/x', `"${'.'.repeat(100)}"`, 413, 'CONTENT_TOO_LARGE', expect.stringContaining('too large')],
    ['/x', '{"kind":"missing"}', 404, 'NOT_FOUND', 'Not found.'],
    ['/x', '{"kind":"foreign"}', 403, 'FORBIDDEN', 'Forbidden.'],
    ['/x', '{"kind":"exposed"}', 401, 'UNAUTHORIZED', 'Log in.'],
    ['/x', '{"kind":"down"}', 503, 'SERVICE_UNAVAILABLE', 'Service unavailable.'],
    ['/x', '{"kind":"bug"}', 500, 'INTERNAL', 'The request failed.'],
  ])('answers %s with %s as %i in JSON', async (path, body, status, code, message) => {
    const response = await post(all, path, body);
    expect([response.status, await response.json()]).toEqual([status, { code, message }]);
    expect(response.headers.get('content-type')).toMatch(/^application\/json/);
    expect(printed.mock.calls).toMatchObject(status < 500 ? [] : [[{ message: 'secret' }]]);
  });

  test("answers only Sluice's errors by default", async () => {
    expect(await (await post(own, '/x', '{"kind":"missing"}')).json()).toMatchObject({ code: 'NOT_FOUND' });
    const response = await post(own, '/x', '{"kind":"bug"}');
    expect([response.status, await response.text()]).toEqual([500, expect.not.stringContaining('INTERNAL')]);
  });
});

test('an error keeps its challenge, and the headers of middleware', async () => {
  const hono = new Hono().onError(honoErrors({ all: true }));
  hono.use(cors(), basicAuth({ username: 'a', password: 'b' }));
  const response = await hono.request('/');
  expect([Object.fromEntries(response.headers), await response.json()]).toMatchObject([
    { 'www-authenticate': expect.stringContaining('Basic'), 'access-control-allow-origin': '*' },
    { code: 'UNAUTHORIZED' },
  ]);
  const fastify = Fastify().setErrorHandler(fastifyErrors({ all: true }));
  fastify.get('/', () =>
    Promise.reject(Object.assign(ERRORS.exposed(), { headers: { 'retry-after': '5' } })),
  );
  expect((await fastify.inject('/')).headers['retry-after']).toBe('5');
});

test.each([undefined, 'text', { status: 200 }, { status: '404' }])('a thrown %o is a 500', (thrown) => {
  expect(anyErrorResponse(thrown)).toMatchObject({ status: 500, body: { code: 'INTERNAL' } });
});

test('the options are checked', () => {
  expect(() => expressErrors({ al: true } as never)).toThrow(/no option "al"/);
  expect(() => honoErrors({ all: 'yes' as never })).toThrow(/true or false/);
});
