import { AsyncResource } from 'node:async_hooks';
import {
  type ArgumentsHost,
  Controller,
  Get,
  type MiddlewareConsumer,
  Module,
  Req,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { catchError, Observable, of, retry, timeout } from 'rxjs';
import { Database, sql } from 'sluice-orm';
import { SluiceModule } from 'sluice-orm/nest';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { ENTITIES, Member, Note, outsideHttp, type Server, serve } from './support.js';

const t = useDatabase(ENTITIES);
const warnings: string[] = [];
let server: Server;
let handle: (request) => unknown;
let guard: (request) => unknown;
let intercept: (results: () => Observable<unknown>) => Observable<unknown>;
let middleware: (next: () => void) => void;
let graphql: (resolve: (operation: string, work: () => unknown) => Promise<unknown>) => Promise<unknown>;

const db = () => server.app.get(Database);
const create = (title = 'half done') => db().repository(Note).create({ title });
const fail = () => {
  create();
  throw new RangeError();
};
const stored = () => t.rows(sql`select title, tenant_id from note order by id`);
const statusOf = async (path: string, team = 'a') => (await server.call(path, { 'x-team': team })).status;

@Controller()
@UseGuards({ canActivate: async (context) => (await guard(context.getArgByIndex(0)), true) })
@UseInterceptors({ intercept: (_context, next) => intercept(() => next.handle()) })
class Routes {
  @Get('plain')
  plain(@Req() request) {
    return handle(request);
  }

  @Get('lenient')
  @UseFilters({ catch: (_error, host: ArgumentsHost) => host.getArgByIndex(1).status(200).json({}) })
  lenient(@Req() request) {
    return handle(request);
  }
}

beforeAll(async () => {
  const beforeGuards = ({ headers }) => ({ tenant: headers['x-team'] });
  const logger = ({ type, message }) => void (type === 'unflushed' && warnings.push(message));
  @Module({
    imports: [
      SluiceModule.forRoot({
        url: t.url,
        entities: ENTITIES,
        unflushed: 'flush',
        beforeGuards,
        session: beforeGuards,
        logger,
      }),
    ],
    controllers: [Routes],
  })
  class AppModule {
    configure(consumer: MiddlewareConsumer) {
      consumer.apply((_request, _response, next) => middleware(next)).forRoutes(Routes);
    }
  }
  server = await serve('express', AppModule, (app) => {
    const resolver = outsideHttp(app, { handle: (work) => work() }, 'graphql');
    app.use('/graphql', async (req, response) => {
      const resolve = (operation, work) =>
        resolver(work, {}, { req }, { operation: { operation }, path: {} }).catch((error) => error.name);
      response.json(await graphql(resolve));
    });
  });
});
afterAll(() => server.app.close());
beforeEach(async () => {
  warnings.length = 0;
  guard = () => {};
  intercept = (results) => results();
  middleware = (next) => next();
  await t.db.execute(sql`insert into member (name, team, password_hash) values ('ada', 'a', 'secret')`);
});

test('a filter that answers an error with 200 does not get the half-done changes stored', async () => {
  handle = fail;
  expect(await statusOf('/lenient')).toBe(200);
  guard = fail;
  expect(await statusOf('/lenient')).toBe(500);
  expect(await stored()).toEqual([]);
});

test('nor does an interceptor that answers for a handler that failed or took too long', async () => {
  intercept = (results) =>
    results().pipe(
      timeout(20),
      catchError(() => of({})),
    );
  for (handle of [fail, () => (create(), new Promise(() => {}))]) expect(await statusOf('/plain')).toBe(500);
  expect(warnings).toEqual([1, 2].map(() => expect.stringMatching(/only the changes of a handler/)));
  expect(await stored()).toEqual([]);
});

test('a handler that an interceptor tries again has its changes stored', async () => {
  let attempts = 0;
  intercept = (results) => results().pipe(retry(1));
  handle = () => (++attempts === 1 ? Promise.reject(new RangeError()) : create('second'));
  expect(await statusOf('/plain')).toBe(200);
  expect(await stored()).toEqual([['second', 'a']]);
});

test('an edit to a user that a guard has read in a session of its own fails, unless it is merged', async () => {
  guard = async (request) => {
    request.user = await db().withSession(() => db().repository(Member).getOrThrow(1));
    request.user.passwordHash = '';
  };
  handle = ({ user }) => user;
  expect(await statusOf('/plain')).toBe(200);
  handle = ({ user }) => Object.assign(user, { name: 'lost' });
  expect(await statusOf('/plain')).toBe(500);
  expect(warnings).toEqual([expect.stringMatching(/changed Member\.name on request\.user/)]);
  expect(await t.column(sql`select name from member`)).toEqual(['ada']);
  handle = ({ user }) =>
    db()
      .currentSession()
      .merge(Object.assign(user, { name: 'merged' }));
  expect(await statusOf('/plain')).toBe(200);
  expect(await t.column(sql`select name from member`)).toEqual(['merged']);
});

test("a middleware or an interceptor that goes on in another request's context keeps its own tenant", async () => {
  let inFirst: ((work: () => void) => void) | undefined;
  middleware = (next) => (inFirst ??= AsyncResource.bind((work) => work()))(next);
  intercept = (results) => new Observable((subscriber) => inFirst!(() => results().subscribe(subscriber)));
  guard = () => create('by the guard');
  handle = () => create('by the handler');
  expect([await statusOf('/plain', 'a'), await statusOf('/plain', 'b')]).toEqual([200, 200]);
  expect((await stored()).map(([, tenant]) => tenant)).toEqual(['a', 'a', 'b', 'b']);
});

test('GraphQL stores nothing of a query that fails, nor of a field resolver between two mutations', async () => {
  graphql = (resolve) => Promise.all([resolve('query', fail), resolve('query', () => 1)]);
  expect(await statusOf('/graphql')).toBe(500);
  graphql = async (resolve) => {
    await resolve('mutation', () => create('first'));
    create('of a field resolver');
    return resolve('mutation', () => create('second'));
  };
  expect((await server.call('/graphql', { 'x-team': 'a' })).body).toBe('SessionError');
  expect(warnings).toEqual([1, 2].map(() => expect.stringMatching(/GraphQL mutation that has succeeded/)));
  expect(await stored()).toEqual([['first', 'a']]);
});

test('the answer to a delete that a foreign key refuses says that the row is still referred to', async () => {
  await t.db.execute(sql`insert into note (title, tenant_id, author_id) values ('kept', 'a', 1)`);
  handle = () => db().repository(Member).where({ id: 1 }).delete();
  expect((await server.call('/plain', { 'x-team': 'a' })).body.problems).toEqual([
    { path: 'author', message: 'still refers to what was to be deleted' },
  ]);
});
