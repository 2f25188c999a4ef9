import { Controller, Get, Inject, Injectable, type ModuleMetadata, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { Database, Repository, Session, sql } from 'sluice-orm';
import {
  databaseToken,
  InjectRepository,
  RepositoryFor,
  repositoryToken,
  sessionToken,
  SluiceModule,
} from 'sluice-orm/nest';
import { describe, expect, test } from 'vitest';
import { failure, gate, until, useDatabase, withParameters } from '../../support/database.js';
import { Draft, ENTITIES, listening, Member, moduleOf, Note, PLATFORMS, QUIET, serve } from './support.js';

const t = useDatabase(ENTITIES);
const archive = useDatabase([Draft]);
const root = (more = {}) => SluiceModule.forRoot({ url: t.url, entities: ENTITIES, ...more });
const names = () => t.column(sql`select name from member order by name`);

async function start(metadata: ModuleMetadata) {
  const app = await NestFactory.createApplicationContext(moduleOf(metadata), QUIET);
  return { app, [Symbol.asyncDispose]: () => app.close() };
}

/** A URL whose connections can be counted. */
function counted(label: string) {
  const name = `${t.schema}_${label}`;
  const count = async () =>
    (await t.column(sql`select count(*)::int from pg_stat_activity where application_name = ${name}`))[0];
  return { url: withParameters(t.url, { application_name: name }), count };
}

@Injectable()
class Hasher {
  hash = (text: string) => `#${text}`;
}

@RepositoryFor(Member)
class Members extends Repository<Member> {
  constructor(@Inject(Session) private session: Session) {
    super();
  }

  async join(name: string) {
    const member = this.create({ name, team: 'a', passwordHash: '' });
    await this.session.flush();
    return member;
  }
}

@RepositoryFor(Member)
class Accounts extends Repository<Member> {
  starts = 0;

  constructor(@Inject(Hasher) private hasher: Hasher) {
    super();
  }

  onModuleInit() {
    this.starts++;
  }

  open(name: string) {
    return this.create({ name, team: 'a', passwordHash: this.hasher.hash(name) });
  }
}

@Injectable()
class Club {
  constructor(
    @Inject(Members) readonly members: Members,
    @InjectRepository(Member) readonly byToken: Repository<Member>,
    @InjectRepository(Draft) readonly drafts: Repository<Draft>,
  ) {}
}

@Controller()
class ClubController {
  constructor(@Inject(Club) private club: Club) {}

  @Post()
  join() {
    return this.club.members.join('ada');
  }
}

const ClubModule = moduleOf({
  imports: [SluiceModule.forFeature([Members, Draft])],
  providers: [Club],
  controllers: [ClubController],
});

describe('providers', () => {
  test('forFeature gives repositories and subclasses, which work in withSession and nowhere else', async () => {
    await using started = await start({ imports: [root(), ClubModule] });
    const club = started.app.get(Club);
    expect(club.byToken).toBe(club.members);
    await started.app.get(Database).withSession(async () => {
      club.drafts.create({ ownerId: (await club.members.join('ada')).id });
    });
    expect(await t.rows(sql`select name, owner_id from member, draft`)).toEqual([['ada', 1]]);
    expect(await failure(club.drafts.count())).toMatchObject({ code: 'NO_SESSION' });
  });

  test("a subclass among a module's providers injects the others, and may be extended", async () => {
    @RepositoryFor(Draft)
    class Drafts extends (Accounts as any) {}
    await using started = await start({ imports: [root()], providers: [Hasher, Accounts, Drafts] });
    const accounts = started.app.get(Accounts);
    await started.app.get(Database).withSession(() => {
      accounts.open('ada');
      started.app.get<any>(Drafts).create({ ownerId: 4 });
    });
    expect(await t.rows(sql`select password_hash, owner_id from member, draft`)).toEqual([['#ada', 4]]);
    expect(accounts.starts).toBe(1);
  });

  test('forRootAsync takes a factory, a class or an existing provider', async () => {
    const asked: unknown[] = [];
    @Injectable()
    class Settings {
      async createSluiceOptions(name?: string) {
        asked.push(name);
        return { url: t.url, entities: ENTITIES };
      }
    }
    const imports = [moduleOf({ providers: [Settings], exports: [Settings] })];
    const useFactory = (settings: Settings) => settings.createSluiceOptions('factory');
    await using started = await start({
      imports: [
        SluiceModule.forRootAsync({ imports, inject: [Settings], useFactory }),
        SluiceModule.forRootAsync({ name: 'class', useClass: Settings }),
        SluiceModule.forRootAsync({ name: 'existing', imports, useExisting: Settings }),
      ],
    });
    const databases = [undefined, 'class', 'existing'].map((name) =>
      started.app.get<Database>(databaseToken(name)),
    );
    expect(new Set(databases).size).toBe(3);
    for (const db of databases) expect(await db.session().repository(Member).count()).toBe(0);
    expect(new Set(asked)).toEqual(new Set(['class', 'existing', 'factory']));
  });

  test('each named database has its own repositories, and its own session in a request', async () => {
    @RepositoryFor(Draft, 'archive')
    class OldDrafts extends Repository<Draft> {}
    @Controller()
    class Drafts {
      constructor(
        @InjectRepository(Draft) private drafts: Repository<Draft>,
        @InjectRepository(Draft, 'archive') private old: Repository<Draft>,
        @Inject(Session) private session: Session,
        @Inject(sessionToken('archive')) private oldSession: Session,
      ) {}

      @Post()
      async add() {
        const made = [this.drafts.create({ ownerId: 1 }), this.old.create({ ownerId: 2 })];
        await this.session.flush();
        return { made, actors: [this.session.actor, this.oldSession.actor] };
      }
    }
    await using server = await serve('express', {
      imports: [
        root({ session: () => ({ actor: 1 }) }),
        root({
          name: 'archive',
          url: archive.url,
          entities: [Draft],
          unflushed: 'flush',
          session: () => ({ actor: 2 }),
        }),
        SluiceModule.forFeature([Draft]),
        SluiceModule.forFeature([OldDrafts], 'archive'),
      ],
      controllers: [Drafts],
    });
    expect((await server.call('/', {}, {})).body).toEqual({
      made: [1, 2].map((ownerId) => ({ id: 1, ownerId })),
      actors: [1, 2],
    });
    for (const [i, each] of [t, archive].entries())
      expect(await each.column(sql`select owner_id from draft`)).toEqual([i + 1]);
    expect(() => SluiceModule.forFeature([OldDrafts])).toThrow(/OldDrafts is for the database "archive"/);
  });
});

describe('mistakes', () => {
  test.for<[string, () => ModuleMetadata, RegExp]>([
    [
      'an entity that the database lacks',
      () => ({ imports: [root({ entities: [Draft] }), SluiceModule.forFeature([Note])] }),
      /Note is not an entity of the database without a name.*entities of SluiceModule\.forRoot/,
    ],
    [
      "a subclass's entity that the database lacks",
      () => ({ imports: [root({ entities: [Draft] }), SluiceModule.forFeature([Members])] }),
      /Member is not an entity of the database without a name/,
    ],
    [
      'no database of that name',
      () => ({ imports: [root(), SluiceModule.forFeature([Draft], 'reports')] }),
      /needs the database "reports"\. Import SluiceModule\.forRoot/,
    ],
    ['no forRoot for a subclass', () => ({ providers: [Hasher, Accounts] }), /from SluiceModule\.forRoot/],
    [
      'no forFeature',
      () => ({ imports: [root()], providers: [Members, Club] }),
      /import SluiceModule\.forFeature\(\[(Member|Draft)\]\)/,
    ],
    [
      'forRoot twice',
      () => ({ imports: [root(), root()] }),
      /imported twice for the database without a name/,
    ],
    ['an unknown option', () => ({ imports: [root({ entites: [] })] }), /no option .entites/],
    [
      'a name inside the factory',
      () => ({
        imports: [SluiceModule.forRootAsync({ useFactory: () => ({ name: 'late', entities: [] }) })],
      }),
      /beside the factory/,
    ],
  ])('%s stops the start', async ([, metadata, message]) => {
    expect((await failure(start(metadata()))).message).toMatch(message);
  });

  test('bad arguments are refused at once', () => {
    class Bare extends Repository<Draft> {}
    const useFactory = () => ({ entities: [] });
    expect(() => SluiceModule.forRoot(undefined as any)).toThrow(/needs options/);
    expect(() => root({ unflushed: 'save' })).toThrow(/'discard', 'flush' or 'fail'/);
    expect(() => root({ session: { tenant: 'a' } })).toThrow(/session of SluiceModule needs a function/);
    expect(() => root({ name: '' })).toThrow(/not empty text/);
    expect(() => SluiceModule.forRootAsync({})).toThrow(/exactly one of/);
    expect(() => SluiceModule.forRootAsync({ useFactory, session() {} } as any)).toThrow(
      /no option .session/,
    );
    expect(() => SluiceModule.forRootAsync({ useExisting: 'x', inject: [] })).toThrow(/only with useFactory/);
    expect(() => SluiceModule.forFeature(Draft as any)).toThrow(/needs an array/);
    expect(() => SluiceModule.forFeature([undefined as any])).toThrow(/import each other/);
    expect(() => SluiceModule.forFeature([Bare])).toThrow(/Put @RepositoryFor/);
    expect(() => RepositoryFor(Draft)(Hasher as any)).toThrow(/extends Repository/);
  });
});

describe('shutdown', () => {
  test.for(PLATFORMS)('on %s, a running request finishes before the pool closes', async (platform) => {
    const [entered, closing, pool] = [gate(), gate(), counted(platform)];
    @Controller()
    class Slow {
      constructor(@Inject(Members) private members: Members) {}

      @Get()
      async join() {
        entered.open();
        await closing.opened;
        return this.members.join('ada');
      }
    }
    @Injectable()
    class Farewell {
      constructor(@Inject(Database) private db: Database) {}

      onApplicationShutdown() {
        return this.db.withSession(() => this.db.repository(Draft).create({ ownerId: 1 }));
      }
    }
    const { app, call } = await serve(
      platform,
      { imports: [root({ url: pool.url })], controllers: [Slow], providers: [Members, Farewell] },
      undefined,
      { forceCloseConnections: false },
    );
    const answer = call('/', { connection: 'close' });
    await entered.opened;
    expect(await pool.count()).toBeGreaterThan(0);
    const closed = app.close();
    await until(async () => !app.getHttpServer().listening);
    closing.open();
    await closed;
    expect((await answer).status).toBe(200);
    expect(await t.rows(sql`select name, owner_id from member, draft`)).toEqual([['ada', 1]]);
    await until(async () => (await pool.count()) === 0);
  });

  test.for(['provider', 'controller', 'database'])('a failing %s leaves no connection', async (kind) => {
    const pool = counted(kind);
    let db!: Database;
    const connected = gate();
    @Injectable()
    class Watcher {
      constructor(@Inject(Database) given: Database) {
        db = given;
        connected.open();
      }
    }
    @Controller()
    class Failing {
      constructor(@Inject(Watcher) _watcher: Watcher) {
        throw new RangeError();
      }
    }
    const useFactory = () =>
      connected.opened.then(() => ({ url: t.url, entities: [Note], pool: { max: 0 } }));
    await failure(
      start({
        imports: [
          root({ url: pool.url }),
          ...(kind === 'database' ? [SluiceModule.forRootAsync({ name: 'second', useFactory })] : []),
        ],
        providers: [Watcher, ...(kind === 'provider' ? [Failing] : [])],
        controllers: kind === 'controller' ? [Failing] : [],
      }),
    );
    await until(async () => (await pool.count()) === 0);
    expect((await failure(db.withSession(() => {}))).message).toMatch(/the database was closed/);
  });
});

describe('in @nestjs/testing', () => {
  test('repositories and subclasses are overridden, with no database at all', async () => {
    const moduleRef = await Test.createTestingModule({ imports: [ClubModule] })
      .overrideProvider(Members)
      .useValue({ join: async (name) => ({ name }) })
      .overrideProvider(repositoryToken(Draft))
      .useValue({ count: async () => 3 })
      .compile();
    const club = moduleRef.get(Club);
    expect([await club.drafts.count(), club.byToken]).toEqual([3, club.members]);
    await using server = await listening(moduleRef.createNestApplication());
    expect((await server.call('/', {}, {})).body).toEqual({ name: 'ada' });
  });

  test.for(PLATFORMS)(
    "on %s, a test's database takes the real one's place, and stays open",
    async (platform) => {
      // No connection could be made with these options.
      const moduleRef = await Test.createTestingModule({ imports: [root({ url: 'nothing:' }), ClubModule] })
        .overrideProvider(Database)
        .useValue(t.db)
        .compile();
      const options = { forceCloseConnections: true };
      const app =
        platform === 'fastify'
          ? moduleRef.createNestApplication(new FastifyAdapter(options))
          : moduleRef.createNestApplication(options);
      const early: unknown[] = [];
      app.use((_request, _response, next) => next(void early.push(t.db.currentSession().statistics())));
      const server = await listening(app);
      expect(await server.call('/', {}, {})).toEqual({
        status: 201,
        body: { id: 1, name: 'ada', team: 'a', points: '0', notes: [] },
      });
      await t.db.withSession(() => moduleRef.get(Club).members.join('bob'));
      await app.close();
      expect([await names(), early.length]).toEqual([['ada', 'bob'], 1]);
      await t.db.withSession(() => {});
    },
  );

  test('a mocker can stand in for the database and the session of a real subclass', async () => {
    const moduleRef = await Test.createTestingModule({ providers: [Members] })
      .useMocker((token) => (token === Database ? t.db : { flush: async () => {} }))
      .compile();
    const member = await t.db.withSession(async (session) => {
      const joined = await moduleRef.get(Members).join('ada');
      session.clear();
      return joined;
    });
    expect([member.name, await names()]).toEqual(['ada', []]);
  });

  test('the result of createTestDatabase is not taken for its db', async () => {
    const builder = Test.createTestingModule({ imports: [root(), SluiceModule.forFeature([Draft])] });
    const error = await failure(builder.overrideProvider(Database).useValue({ db: t.db }).compile());
    expect(error.message).toMatch(/pass that result's db/);
  });
});
