import { Readable } from 'node:stream';
import {
  type ArgumentsHost,
  Catch,
  ClassSerializerInterceptor,
  ConflictException,
  Controller,
  Get,
  Header,
  Inject,
  Param,
  Render,
  Res,
  SetMetadata,
  Sse,
  StreamableFile,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { APP_FILTER, APP_INTERCEPTOR, HttpAdapterHost, Reflector } from '@nestjs/core';
import { Exclude, Expose, instanceToPlain } from 'class-transformer';
import { concatMap, map, of } from 'rxjs';
import {
  Column,
  Database,
  Embedded,
  Entity,
  IntId,
  type Lazy,
  ManyToOne,
  NotFoundError,
  OneToMany,
  serialize,
  sql,
} from 'sluice-orm';
import { SluiceModule } from 'sluice-orm/nest';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { failure, useDatabase } from '../../support/database.js';
import { outsideHttp, PLATFORMS, type Server, serve } from './support.js';

class Address {
  @Column('text') city!: string;
  @Exclude() @Column('text') street!: string;
}

class Lock {
  @Column('text') maker!: string;
  @Column('text', { hidden: true }) code!: string;
}

@Entity('writer')
class Writer extends IntId {
  @Column('text', { unique: true }) name!: string;
  @Expose() @Column('text', { hidden: true }) passwordHash!: string;
  @Exclude() @Column('bigint') points!: bigint;
  @Embedded(() => Address) address!: Address;
  @OneToMany(() => Poem, 'writer') poems!: Lazy<Poem[]>;

  @Expose() get doubled() {
    return this.points * 2n;
  }
}

@Entity('poem')
class Poem extends IntId {
  @Exclude() @Column('text') title!: string;
  @ManyToOne(() => Writer) writer!: Writer;
  @Embedded(() => Lock, { nullable: true }) lock!: Lock | null;
}

@Entity('letter')
class Letter extends IntId {
  @Column('text') text!: string;

  toJSON() {
    return { length: BigInt(this.text.length) };
  }
}

class WriterCard extends Writer {
  poemCount = 1n;
  @Exclude() internal = 'kept';
  latest!: { poem: Poem };
}

class Envelope {
  @Exclude() internal = 'kept';
  constructor(readonly data: unknown) {}
}

class Sealed {
  #content: unknown;
  constructor(content: unknown) {
    this.#content = content;
  }
  toJSON() {
    return { content: this.#content };
  }
}

const t = useDatabase([Writer, Poem]);
const ADA = {
  id: 1,
  name: 'ada',
  points: '9007199254740993',
  address: { city: 'London', street: 'Strand' },
  poems: [{ id: 1, title: 'Ode', lock: null, writer: { id: 1 } }],
};
const TRANSFORMED = {
  id: 1,
  name: 'ada',
  doubled: '18014398509481986',
  address: { city: 'London' },
  poems: [{ id: 1, lock: null, writer: { id: 1, doubled: '18014398509481986' } }],
};

beforeEach(() =>
  t.db.executeScript(`
    insert into writer (name, password_hash, points, address_city, address_street)
      values ('ada', 'secret', 9007199254740993, 'London', 'Strand');
    insert into poem (title, writer_id) values ('Ode', 1)`),
);

const copying = {
  intercept: (_context, next) => next.handle().pipe(map((result) => instanceToPlain(result))),
};
const adding = {
  intercept: (context, next) =>
    next.handle().pipe(map((data) => ({ data, by: context.getArgByIndex(1).writer }))),
};

@Controller()
class Writers {
  constructor(@Inject(Database) private db: Database) {}

  @Get('one')
  one() {
    return this.db.repository(Writer).query().include('poems').one();
  }

  @Get('nested')
  async nested() {
    const page = await this.db.repository(Writer).query().include('poems').page({ page: 1, size: 5 });
    const [ada] = page.items;
    return Object.freeze({
      page,
      deep: [[{ ada }]],
      dto: new Envelope([ada]),
      sealed: new Sealed(ada),
      others: [2n, new Date(0), null, new Sealed(1)],
      chosen: serialize(ada, { fields: ['passwordHash'], withHidden: true }),
    });
  }

  @Get('detached')
  detached() {
    return Object.assign(new Writer(), { name: 'new', passwordHash: 'secret', points: 1n });
  }

  @Get('own')
  own() {
    const lock = Object.assign(new Lock(), { maker: 'Chubb', code: 'secret' });
    return { letter: Object.assign(new Letter(), { text: 'Dear' }), lock };
  }

  @Get('card')
  async card() {
    const ada = await this.one();
    return Object.assign(new WriterCard(), ada, { latest: { poem: ada.poems[0] }, poems: [] });
  }

  @Get('transformed-card')
  @UseInterceptors(ClassSerializerInterceptor)
  transformedCard() {
    return this.card();
  }

  @Get('guarded')
  @UseGuards({
    canActivate() {
      const user = Object.assign(new Writer(), { name: 'eve', passwordHash: 'secret' });
      throw new ConflictException({ user });
    },
  })
  guarded() {}

  @Get('padded')
  async padded(@Res() response) {
    response.jsonp(await this.one());
  }

  @Get('by-hand')
  async byHand(@Res() response) {
    return response.send({ ada: await this.one() });
  }

  @Get('thrown')
  async thrown() {
    throw new ConflictException({ existing: await this.one() });
  }

  @Get('added')
  @UseInterceptors(adding)
  async added(@Res({ passthrough: true }) response) {
    response.writer = await this.one();
    return 1;
  }

  @Get('serializer')
  @UseInterceptors(ClassSerializerInterceptor)
  async serializer() {
    return new Envelope(await this.one());
  }

  @Get('copied')
  @UseInterceptors(copying)
  copied() {
    return this.one();
  }

  @Get('page')
  @Render('page')
  async page() {
    return { writer: await this.one() };
  }

  @Get('file')
  file() {
    const names = async function* (writers) {
      for await (const { name } of writers.query().stream()) yield `${name}\n`;
    };
    return new StreamableFile(Readable.from(names(this.db.repository(Writer))));
  }

  @Get('bytes')
  bytes(@Res() response) {
    response.send(Buffer.from('bytes'));
  }

  @Sse('events')
  events() {
    return of(1, 2).pipe(concatMap(async () => ({ data: await this.one() })));
  }

  @Get('writers/:id')
  @Header('content-type', 'text/csv')
  @Header('content-disposition', 'attachment')
  byId(@Param('id') id) {
    return this.db.repository(Writer).getOrThrow(id);
  }

  @Get('invalid')
  invalid() {
    this.db.repository(Poem).create({ title: 7 as any, writer: 1 });
    return this.db.currentSession().flush();
  }

  @Get('broken')
  broken() {
    return this.db.execute(sql`select secret from nowhere`);
  }
}

const application = (providers: any[] = []) => ({
  imports: [SluiceModule.forRoot({ url: t.url, entities: [Writer, Poem] })],
  controllers: [Writers],
  providers,
});

describe.for(PLATFORMS)('on %s', (platform) => {
  let server: Server;
  const bodyOf = async (path) => (await server.call(path)).body;
  beforeAll(async () => void (server = await serve(platform, application())));
  afterAll(() => server.app.close());

  test('an entity goes out without its hidden column, with its circle cut and its bigint as text', async () => {
    expect(await server.call('/one')).toEqual({ status: 200, body: ADA });
    expect(await bodyOf('/detached')).toEqual({ name: 'new', points: '1' });
  });

  test('so does an entity in a page, an array, a DTO or the result of toJSON', async () => {
    const { page, ...rest } = await bodyOf('/nested');
    expect([page.items, page.total]).toEqual([[ADA], 1]);
    expect(rest).toEqual({
      deep: [[{ ada: ADA }]],
      dto: { internal: 'kept', data: [ADA] },
      sealed: { content: ADA },
      others: ['2', '1970-01-01T00:00:00.000Z', null, { content: 1 }],
      chosen: { passwordHash: 'secret' },
    });
  });

  test("an entity's own toJSON counts, and a value object by itself hides its hidden column", async () => {
    expect(await bodyOf('/own')).toEqual({ letter: { length: '4' }, lock: { maker: 'Chubb' } });
  });

  test('an entity that @Res(), an exception or an interceptor sends is serialized too', async () => {
    expect(await bodyOf('/by-hand')).toEqual({ ada: ADA });
    expect(await server.call('/thrown')).toEqual({ status: 409, body: { existing: ADA } });
    expect(await bodyOf('/added')).toEqual({ data: 1, by: ADA });
    expect(await bodyOf('/guarded')).toEqual({ user: { name: 'eve' } });
    if (platform === 'express') expect(await bodyOf('/padded')).toEqual(ADA);
  });

  test('a class that extends an entity keeps what it adds, and hides what the entity hides', async () => {
    const poem = { id: 1, lock: null };
    expect(await bodyOf('/card')).toEqual({
      ...ADA,
      poems: [],
      poemCount: '1',
      internal: 'kept',
      latest: { poem: { ...poem, title: 'Ode', writer: { ...ADA, poems: [{ id: 1 }] } } },
    });
    expect(await bodyOf('/transformed-card')).toEqual({
      ...TRANSFORMED,
      poems: [],
      poemCount: '1',
      latest: { poem: { ...poem, writer: { ...TRANSFORMED, poems: [{ id: 1 }] } } },
    });
  });

  test("class-transformer's decorators hold, and it never sees a hidden column", async () => {
    expect(await bodyOf('/serializer')).toEqual({ data: TRANSFORMED });
    expect(await bodyOf('/copied')).toEqual(TRANSFORMED);
  });

  test('a stream reads in the session, bytes stay bytes, and events carry serialized entities', async () => {
    expect(await (await server.send('/file')).text()).toBe('ada\n');
    expect(await (await server.send('/bytes')).text()).toBe('bytes');
    const events = (await (await server.send('/events')).text()).match(/(?<=^data: ).*/gm)!;
    expect(events.map((each) => JSON.parse(each))).toEqual([ADA, ADA]);
  });

  test("Sluice's errors are JSON with their statuses, and Nest's own stay as they were", async () => {
    const missing = await server.send('/writers/7');
    expect([
      missing.status,
      missing.headers.get('content-type'),
      missing.headers.get('content-disposition'),
    ]).toEqual([404, 'application/json; charset=utf-8', null]);
    expect(await missing.json()).toEqual({ code: 'NOT_FOUND', message: 'Not found.' });
    expect((await server.call('/writers/seven')).status).toBe(400);
    expect(await server.call('/invalid')).toMatchObject({
      status: 422,
      body: { problems: [{ path: 'title' }] },
    });
    expect(await bodyOf('/broken')).toEqual({ code: 'INTERNAL', message: 'The request failed.' });
    expect(await bodyOf('/nowhere')).toMatchObject({ statusCode: 404 });
  });
});

test('a global ClassSerializerInterceptor is safe, however it is added', async () => {
  const provider = { provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor };
  await using provided = await serve('express', application([provider]));
  await using used = await serve('express', application(), (app) =>
    app.useGlobalInterceptors(new ClassSerializerInterceptor(app.get(Reflector))),
  );
  for (const server of [provided, used]) expect((await server.call('/one')).body).toEqual(TRANSFORMED);
});

test('a template gets the entities themselves', async () => {
  await using server = await serve('express', application(), (app) => {
    app.getHttpAdapter().render = (response, _view, { writer }) => response.end(typeof writer.points);
  });
  expect(await (await server.send('/page')).text()).toBe('bigint');
});

test("the root module's own filter comes before Sluice's", async () => {
  @Catch(NotFoundError)
  class Gone {
    constructor(@Inject(HttpAdapterHost) private host: HttpAdapterHost) {}

    catch(_error, host: ArgumentsHost) {
      this.host.httpAdapter.reply(host.getArgByIndex(1), { gone: true }, 410);
    }
  }
  await using server = await serve('express', application([{ provide: APP_FILTER, useClass: Gone }]));
  expect(await server.call('/writers/7')).toEqual({ status: 410, body: { gone: true } });
  expect((await server.call('/invalid')).status).toBe(422);
});

test("a gateway's result is serialized, and its errors are left to its transport", async () => {
  @SetMetadata('websockets:is_gateway', true)
  class Gateway {
    constructor(@Inject(Database) private db: Database) {}

    handle(hasSession: boolean) {
      const read = () => this.db.repository(Writer).query().include('poems').one();
      return hasSession ? this.db.withSession(read) : read();
    }
  }
  await using server = await serve('express', application([Gateway]));
  const handle = outsideHttp(server.app, server.app.get(Gateway), 'ws');
  expect(await handle(true)).toEqual(ADA);
  expect(await failure(handle(false))).toMatchObject({ code: 'NO_SESSION' });
});
