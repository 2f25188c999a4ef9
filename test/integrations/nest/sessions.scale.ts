import { AsyncResource } from 'node:async_hooks';
import {
  type ArgumentsHost,
  Body,
  Catch,
  Controller,
  type ExecutionContext,
  Get,
  Inject,
  Injectable,
  type MiddlewareConsumer,
  Module,
  Param,
  Post,
  Req,
  Res,
  UnauthorizedException,
  UploadedFile,
  UseFilters,
  UseGuards,
  UseInterceptors,
  VersioningType,
} from '@nestjs/common';
import { HttpAdapterHost, NestFactory } from '@nestjs/core';
import { FileInterceptor } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { defer, lastValueFrom } from 'rxjs';
import { Database, type Repository, Session, sql } from 'sluice-orm';
import { InjectRepository, SluiceModule, type SluiceModuleOptions } from 'sluice-orm/nest';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { gate, useDatabase } from '../../support/database.js';
import {
  Draft,
  ENTITIES,
  listening,
  Member,
  moduleOf,
  Note,
  outsideHttp,
  PLATFORMS,
  QUIET,
  type Server,
  serve,
} from './support.js';

const t = useDatabase(ENTITIES);
const stored = () => t.rows(sql`select title, tenant_id, created_by_id, author_id from note order by title`);
const seen: [string, Session, unknown][] = [];
const logged: string[] = [];
const logger = { log() {}, warn() {}, error: (message) => void logged.push(String(message)) };
let meeting = { expected: 0, ...gate() };

beforeEach(async () => {
  seen.length = logged.length = 0;
  await t.db.execute(
    sql`insert into member (name, team, password_hash) values ('ada', 'a', 'secret'), ('bob', 'b', 'secret')`,
  );
});

@Injectable()
class Witness {
  constructor(@Inject(Database) private db: Database) {}

  note(place: string) {
    seen.push([place, this.db.currentSession(), this.db.currentSession().tenant]);
    return true;
  }
  use(_request, _response, next) {
    next(void this.note('middleware'));
  }
  canActivate() {
    return this.note('guard');
  }
  intercept(_context, next) {
    return this.note('interceptor') && next.handle();
  }
  transform(value) {
    return this.note('pipe') && value;
  }
}

@Catch(RangeError)
class Apology {
  constructor(
    @Inject(Witness) private witness: Witness,
    @Inject(HttpAdapterHost) private host: HttpAdapterHost,
  ) {}

  catch(_error, host: ArgumentsHost) {
    this.witness.note('filter');
    this.host.httpAdapter.reply(host.getArgByIndex(1), {}, 418);
  }
}

@Injectable()
class SignIn {
  constructor(@Inject(Database) private db: Database) {}

  async canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest();
    const { 'x-user': name = '', 'x-peek': peek } = request.headers;
    request.user = await this.db.repository(Member).findOne({ name });
    if (!request.user) throw new UnauthorizedException();
    if (peek) await this.db.repository(peek === 'notes' ? Note : (Draft as any)).find();
    return true;
  }
}

@Injectable()
class InTransaction {
  constructor(@Inject(Database) private db: Database) {}

  intercept(_context, next) {
    return defer(() => this.db.transaction(() => lastValueFrom(next.handle())));
  }
}

@Controller('notes')
@UseGuards(SignIn)
class Notes {
  constructor(
    @InjectRepository(Note) private notes: Repository<Note>,
    @Inject(Session) private session: Session,
    @Inject(Database) private db: Database,
    @Inject(Witness) private witness: Witness,
  ) {}

  @Get()
  list() {
    return this.notes.query().orderBy({ title: 'asc' }).all();
  }

  @Post()
  async create(@Body() { title }, @Req() { user }) {
    // Every request of a test is under way before any of them writes.
    if (--meeting.expected <= 0) meeting.open();
    await meeting.opened;
    const note = this.notes.create({ title, author: user });
    user.points += 1n;
    await this.session.flush();
    return note;
  }

  @Get('everywhere/:id')
  @UseGuards(Witness)
  @UseInterceptors(Witness)
  @UseFilters(Apology)
  everywhere(@Param('id', Witness) _id: string) {
    this.witness.note('handler');
    throw new RangeError();
  }

  @Get('draft')
  draft() {
    return this.db.repository(Draft).getOrThrow(1);
  }

  @Get('setting')
  async setting() {
    return (await this.session.execute(sql`select current_setting('sluice.tenant') as tenant`))[0];
  }

  @Get('slow')
  slow() {
    return this.session.execute(sql`select pg_sleep(30)`);
  }

  @Post('unflushed')
  unflushed(@Body() { title }) {
    return { note: this.notes.create({ title }) };
  }

  @Post('by-hand')
  byHand(@Body() { title }, @Res() response) {
    return response.send({ note: this.notes.create({ title }) });
  }

  @Post('refused')
  refused(@Body() { title }, @Res({ passthrough: true }) response) {
    this.notes.create({ title });
    response.status(409);
    return {};
  }

  @Post('transaction')
  @UseInterceptors(InTransaction)
  transaction(@Body() { title }) {
    return { note: this.notes.create({ title }) };
  }

  @Post('upload')
  @UseInterceptors(FileInterceptor('file'))
  async upload(@UploadedFile() file) {
    this.notes.create({ title: `${file.size} bytes` });
    return this.session.flush();
  }
}

const byUser = ({ user }) => ({ tenant: user.team, actor: user.id });

function application(options: Partial<SluiceModuleOptions> = {}) {
  const log = (event) => void (event.level === 'warn' && logged.push(event.message));
  @Module({
    imports: [
      SluiceModule.forRoot({ url: t.url, entities: ENTITIES, session: byUser, logger: log, ...options }),
      SluiceModule.forFeature([Note]),
    ],
    controllers: [Notes],
    providers: [Witness],
  })
  class AppModule {
    configure(consumer: MiddlewareConsumer) {
      consumer.apply(Witness).forRoutes('notes/everywhere/:id');
    }
  }
  return AppModule;
}

const [ADA, BOB] = [{ 'x-user': 'ada' }, { 'x-user': 'bob' }];

describe.for(PLATFORMS)('on %s', (platform) => {
  let server: Server;
  beforeAll(async () => {
    const beforeGuards = ({ headers }) => {
      if (headers['x-team'] === 'unknown') throw new UnauthorizedException();
      return headers['x-team'] === 'all' ? { crossTenant: true } : { tenant: headers['x-team'] };
    };
    const setUp = (app) =>
      app.use((request, _response, next) =>
        next(void (request.headers['x-early'] && app.get(Witness).note('use'))),
      );
    server = await serve(platform, application({ beforeGuards }), setUp, { logger, cors: true });
  });
  afterAll(() => server.app.close());

  test("concurrent requests each have their own user's tenant, and that user as an entity", async () => {
    meeting = { expected: 6, ...gate() };
    const titles = ['a1', 'a2', 'a3', 'b1', 'b2', 'b3'];
    const answers = await Promise.all(
      titles.map((title) => server.call('/notes', title < 'b' ? ADA : BOB, { title })),
    );
    expect(answers.map(({ status, body }) => [status, body.tenantId])).toEqual(
      titles.map(([team]) => [201, team]),
    );
    expect(await stored()).toEqual(
      titles.map((title) => (title < 'b' ? [title, 'a', 1, 1] : [title, 'b', 2, 2])),
    );
    expect(await t.column(sql`select points::int from member`)).toEqual([1, 1]);
    const lists = await Promise.all([BOB, ADA].map((user) => server.call('/notes', user)));
    expect(lists.flatMap(({ body }) => body.map(({ title }) => title)).join()).toBe('b1,b2,b3,a1,a2,a3');
  });

  test('one session is current from the first middleware to the filter', async () => {
    expect((await server.call('/notes/everywhere/1', { ...ADA, 'x-early': 'yes' })).status).toBe(418);
    expect(seen.map(([place, , tenant]) => [place, tenant])).toEqual([
      ['use', undefined],
      ['middleware', undefined],
      ['guard', undefined],
      ['interceptor', 'a'],
      ['pipe', 'a'],
      ['handler', 'a'],
      ['filter', 'a'],
    ]);
    expect(new Set(seen.map(([, session]) => session)).size).toBe(1);
    expect(() => seen[0][1].clear()).toThrow(/The session is closed/);
  });

  test("a guard reads a tenant's rows only with beforeGuards, whose tenant must be the user's", async () => {
    const peeking = { ...ADA, 'x-peek': 'notes' };
    expect((await server.call('/notes', peeking)).status).toBe(500);
    expect(logged).toEqual([expect.stringMatching(/^Note belongs to tenants.* beforeGuards/)]);
    expect(await server.call('/notes', { ...peeking, 'x-team': 'a' })).toEqual({ status: 200, body: [] });
    expect((await server.call('/notes', { ...ADA, 'x-team': 'b' }, { title: 'x' })).status).toBe(403);
    expect((await server.call('/notes', { ...ADA, 'x-team': 'all' }, { title: 'x' })).status).toBe(500);
    expect(logged[1]).toMatch(/between one tenant and crossTenant/);
    expect(await stored()).toEqual([]);
  });

  test("what beforeGuards throws is the request's error, and spares a preflight", async () => {
    const headers = { ...ADA, 'x-team': 'unknown', origin: 'http://localhost' };
    const refused = await server.send('/notes', headers);
    expect([refused.status, refused.headers.get('access-control-allow-origin')]).toEqual([401, '*']);
    const preflight = { method: 'OPTIONS', headers: { ...headers, 'access-control-request-method': 'POST' } };
    expect((await fetch(`${server.url}/notes`, preflight)).status).toBe(204);
  });

  test('a row that a guard has read does not slip past a filter on the actor', async () => {
    await t.db.execute(sql`insert into draft (owner_id) values (2)`);
    const statuses: number[] = [];
    for (const headers of [BOB, ADA, { ...ADA, 'x-peek': 'drafts' }])
      statuses.push((await server.call('/notes/draft', headers)).status);
    expect(statuses).toEqual([200, 404, 500]);
    expect(logged).toEqual([expect.stringMatching(/global filter 'own'.*db\.withSession/)]);
  });

  test('by default, a request with unflushed changes fails and stores nothing', async () => {
    for (const route of ['unflushed', 'by-hand'])
      expect(await server.call(`/notes/${route}`, ADA, { title: 'x' })).toEqual({
        status: 500,
        body: { code: 'INTERNAL', message: 'The request failed.' },
      });
    expect(logged).toEqual(
      ['unflushed', 'by-hand'].map((route) => expect.stringMatching(`/notes/${route}.* not flushed`)),
    );
    expect((await server.call('/notes/refused', ADA, { title: 'x' })).status).toBe(409);
    expect(await stored()).toEqual([]);
  });

  test("an interceptor's transaction stores the changes, and the body has their keys", async () => {
    expect(await server.call('/notes/transaction', ADA, { title: 'x' })).toMatchObject({
      body: { note: { id: 1 } },
    });
    expect(await stored()).toEqual([['x', 'a', 1, null]]);
  });

  test("'flush' stores the changes before the body is made, under a prefix and a version too", async () => {
    await using flushing = await serve(platform, application({ unflushed: 'flush' }), (app) =>
      app.setGlobalPrefix('api').enableVersioning({ type: VersioningType.URI, defaultVersion: '2' }),
    );
    const post = (route, title) => flushing.call(`/api/v2/notes/${route}`, BOB, { title });
    expect(await post('unflushed', 'x')).toMatchObject({
      status: 201,
      body: { note: { id: 1, createdById: 2 } },
    });
    expect(await post('by-hand', 'y')).toMatchObject({
      status: 201,
      body: { note: { id: 2, createdById: 2 } },
    });
    for (const route of ['unflushed', 'by-hand'])
      expect(await post(route, 'x')).toMatchObject({ status: 409, body: { code: 'UNIQUE_VIOLATION' } });
    expect((await post('refused', 'z')).status).toBe(409);
    expect((await stored()).map(([title]) => title)).toEqual(['x', 'y']);
  });
});

test("'discard' answers with success, and warns", async () => {
  await using server = await serve('express', application({ unflushed: 'discard' }));
  expect((await server.call('/notes/unflushed', ADA, { title: 'x' })).status).toBe(201);
  expect([await stored(), logged]).toEqual([[], [expect.stringMatching(/not flushed/)]]);
});

test("the session's options reach row-level security and the time limit", async () => {
  const session = (request) => ({
    ...byUser(request),
    statementTimeout: request.url.endsWith('slow') ? 20 : 60_000,
  });
  await using server = await serve('express', application({ rowLevelSecurity: true, session }));
  expect((await server.call('/notes/setting', BOB)).body).toEqual({ tenant: 'b' });
  expect((await server.call('/notes/slow', BOB)).body.code).toBe('STATEMENT_TIMEOUT');
});

test('a session function that gives nothing, or an unknown option, fails the request', async () => {
  const session = ({ user }) => (user.name === 'ada' ? undefined : { tenantId: user.team }) as any;
  await using server = await serve('express', application({ session }), undefined, { logger });
  for (const user of [ADA, BOB]) expect((await server.call('/notes', user)).status).toBe(500);
  expect(logged).toEqual([
    expect.stringMatching(/must give an object/),
    expect.stringMatching(/no option .tenantId/),
  ]);
});

test("an upload, and a middleware that goes on in another request's context, keep their own session", async () => {
  let inFirst: ((work: () => void) => void) | undefined;
  await using server = await serve('express', application(), (app) =>
    app.use((_request, _response, next) => (inFirst ??= AsyncResource.bind((work) => work()))(next)),
  );
  for (const [i, headers] of [ADA, BOB].entries()) {
    const body = new FormData();
    body.set('file', new Blob([Buffer.alloc(200_000 + i)]));
    expect((await fetch(`${server.url}/notes/upload`, { method: 'POST', headers, body })).status).toBe(201);
  }
  expect(await stored()).toEqual([
    ['200000 bytes', 'a', 1, null],
    ['200001 bytes', 'b', 2, null],
  ]);
});

test('Fastify without its plugin for middleware has sessions too', async () => {
  const root = moduleOf({
    imports: [
      SluiceModule.forRoot({ url: t.url, entities: ENTITIES, session: byUser }),
      SluiceModule.forFeature([Note]),
    ],
    controllers: [Notes],
    providers: [Witness],
  });
  await using server = await listening(
    await NestFactory.create(root, new FastifyAdapter({ skipMiddie: true }), QUIET),
  );
  expect((await server.call('/notes', BOB, { title: 'x' })).status).toBe(201);
  expect(await stored()).toEqual([['x', 'b', 2, 2]]);
});

test('the mutations of one GraphQL request get the tenant and entities, and a failed one stores nothing', async () => {
  await using server = await serve('express', application({ unflushed: 'flush' }), (app) => {
    const notes = app.get(Database).repository(Note);
    const resolver = {
      handle(_root, { title }) {
        const note = notes.create({ title });
        if (title === 'bad') throw new RangeError();
        return note;
      },
    };
    const add = outsideHttp(app, resolver, 'graphql');
    app.use('/graphql', async (req, response) => {
      req.user = { id: 2, team: 'b' };
      const info = { operation: { operation: 'mutation' }, path: {} };
      const outcomes: unknown[] = [];
      for (const title of ['first', 'bad', 'last', ''])
        outcomes.push(
          await add(undefined, { title }, { req }, info).then(
            (note) => note instanceof Note && note.id,
            (error) => error.name,
          ),
        );
      response.json(outcomes);
    });
  });
  expect((await server.call('/graphql')).body).toEqual([1, 'RangeError', 2, 'ValidationError']);
  expect(await stored()).toEqual([
    ['first', 'b', 2, null],
    ['last', 'b', 2, null],
  ]);
});
