import 'reflect-metadata';
import {
  Column,
  Entity,
  GlobalFilter,
  type HookEvent,
  Index,
  IntId,
  ManyToOne,
  mixin,
  On,
  OneToMany,
  Rule,
  Session,
  SoftDeletes,
  sql,
  TenantScoped,
  Unique,
  Variant,
} from 'sluice-orm';
import { registerSluice } from 'sluice-orm/tsyringe';
import { container } from 'tsyringe';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, gate, isPostgres, testIf, useDatabase } from '../support/database.js';

let heard: string[] = [];
let beforeInsert: (event: HookEvent<Person>) => unknown;

@Entity('entry')
class Entry extends mixin(IntId) {
  @Column('text') body!: string;
}
@Entity('club')
class Club extends mixin(IntId) {
  @Column('varchar', { length: 20, unique: true }) code!: string;
  @Column('text', { default: 'open' }) state?: string;
  @OneToMany(() => Seat, 'club', { orphans: 'delete' }) seats!: Seat[];
}
@Entity('seat')
@Unique(['club', 'place'])
class Seat extends mixin(IntId) {
  @Column('varchar', { length: 20 }) clubCode!: string;
  @ManyToOne(() => Club, { references: 'code', eager: true }) club!: Club;
  @Column('integer', { min: 1 }) place!: number;
}
@Entity('person')
@Rule('name', (person: Person) => person.name !== 'nobody')
class Person extends mixin(IntId) {
  @Column('varchar', { length: 40, unique: true }) email!: string;
  @Column('varchar', { length: 40, unique: true, nullable: true }) name!: string | null;
  @ManyToOne(() => Club, { nullable: true }) club!: Club | null;

  @On('beforeInsert')
  async prepare(event: HookEvent<Person>) {
    this.email = this.email.toLowerCase();
    await beforeInsert(event);
  }

  @On('afterInsert')
  inserted() {
    heard.push('inserted');
  }

  @On('afterCommit')
  committed() {
    heard.push('committed');
  }
}
@Entity('page')
@Unique(['slug'])
@GlobalFilter('public', () => ({ secret: false }))
class Page extends mixin(IntId, TenantScoped.by('integer')) {
  @Column('varchar', { length: 20 }) slug!: string;
  @Column('boolean', { default: false }) secret?: boolean;
}
@Entity('draft')
class Draft extends mixin(IntId, SoftDeletes) {
  @Column('text', { unique: true }) slug!: string;
}
@Entity('pet', { discriminator: 'kind' })
class Pet extends mixin(IntId) {
  @Column('varchar', { length: 10 }) readonly kind!: string;
  @Column('varchar', { length: 20, unique: true }) chip!: string;
}
@Variant('cat')
class Cat extends Pet {}
@Variant('dog')
class Dog extends Pet {}
@Entity('reader')
@Index([sql`lower(email)`], { unique: true, name: 'reader_email', where: sql`state <> 'left'` })
class Reader extends mixin(IntId) {
  @Column('text') email!: string;
  @Column('text', { default: 'new' }) state?: string;
}

describe.each(DIALECTS)('findOrCreate on %s', (engine) => {
  const t = useDatabase(
    [Entry, Club, Seat, Person, Page, Pet, ...(engine === 'mariadb' ? [] : [Reader, Draft])],
    {
      engine,
    },
  );
  const club = (session: Session, code = 'a') => session.findOrCreate(Club, { code }, { on: 'code' });
  const ada = (session: Session, more = {}) =>
    session.findOrCreate(Person, { email: 'Ada@x', ...more }, { on: 'email' });
  const bodies = () => t.column(sql`select body from entry order by 1`);
  beforeEach(() => {
    heard = [];
    beforeInsert = () => {};
  });

  test('does not give a row that the session is removing', async () => {
    const session = t.db.session();
    session.remove((await club(session)).entity);
    expect((await failure(club(session))).code).toBe('NOT_FLUSHED');
    await session.flush();
    expect((await club(session)).created).toBe(true);
    expect(await t.column(sql`select code from club`)).toEqual(['a']);
  });

  test.each(['cascade', 'orphan rule'])('does not give a row that a pending %s removes', async (cause) => {
    const session = t.db.session();
    const { entity: owner } = await club(session);
    const seat = () => session.findOrCreate(Seat, { club: owner, place: 1 }, { on: ['club', 'place'] });
    await seat();
    await session.load(owner, ['seats']);
    if (cause === 'cascade') session.remove(owner);
    else owner.seats = [];
    expect(await failure(seat())).toMatchObject({
      code: 'NOT_FLUSHED',
      message: expect.stringContaining('parent'),
    });
  });

  test('creates with defaults, then finds in one read that draws no key', async () => {
    const first = t.db.session();
    const made = await club(first);
    expect(made).toMatchObject({ created: true, entity: { id: 1, state: 'open' } });
    expect(await first.repository(Club).get(1)).toBe(made.entity);

    const second = t.db.session();
    const found = await second.findOrCreate(Club, { code: 'a', state: 'shut' }, { on: 'code' });
    expect(found).toMatchObject({ created: false, entity: { id: 1, state: 'open' } });
    expect(second.statistics().statements).toBe(1);
    expect((await second.findOrCreate(Club, { id: 1, code: 'z' })).entity).toBe(found.entity);
    expect((await club(second, 'b')).entity.id).toBe(2);
  });

  test.each(['alone', 'in transactions', 'in one session'])(
    'of calls that race %s, one creates',
    async (how) => {
      beforeInsert = ({ session }) => session.repository(Entry).create({ body: 'welcome' });
      const shared = t.db.session();
      const call = () =>
        how === 'in transactions'
          ? t.db.transaction(async (session) => {
              const result = await ada(session);
              await session.repository(Entry).count();
              return result;
            })
          : ada(how === 'alone' ? t.db.session() : shared);
      const results = await Promise.all(Array.from({ length: 6 }, call));
      await shared.flush();
      expect(results.filter(({ created }) => created)).toHaveLength(1);
      expect(await t.rows(sql`select id, email from person`)).toEqual([[results[0].entity.id, 'ada@x']]);
      expect(new Set(results.map(({ entity }) => entity.id)).size).toBe(1);
      expect([heard, await bodies()]).toEqual([['inserted', 'committed'], ['welcome']]);
    },
  );

  testIf(engine !== 'sqlite')(
    'a row that came after the snapshot is found, or is a conflict to retry',
    async () => {
      let attempts = 0;
      const result = await t.db.transaction(
        async (session) => {
          await session.repository(Club).count();
          if (attempts++ === 0) await club(t.db.session());
          return club(session);
        },
        { isolation: 'repeatable read', retries: 1 },
      );
      expect([result.created, attempts]).toEqual([false, isPostgres(engine) ? 2 : 1]);
    },
  );

  test('writes nothing else of the session, whether it wins or loses', async () => {
    await t.db.execute(sql`insert into entry (body) values ('edit'), ('remove')`);
    const session = t.db.session();
    const entries = session.repository(Entry);
    const [edited, removed] = await entries.query().orderBy({ id: 'asc' }).all();
    edited.body = 'edited';
    entries.remove(removed);
    entries.create({ body: 'new' });
    session.repository(Club).upsert({ code: 'u' }, { on: 'code' });
    session.afterCommit(() => heard.push('callback'));
    const [started, resume] = [gate(), gate()];
    beforeInsert = async (event) => {
      event.session.repository(Entry).create({ body: 'hook' });
      started.open();
      await resume.opened;
    };
    const winning = ada(session);
    await started.opened;
    entries.create({ body: 'meanwhile' });
    resume.open();
    expect([(await winning).created, (await ada(session)).created]).toEqual([true, false]);
    expect([await bodies(), heard]).toEqual([
      ['edit', 'hook', 'remove'],
      ['inserted', 'committed'],
    ]);
    expect(await t.column(sql`select code from club`)).toEqual([]);
    await session.flush();
    expect([await bodies(), heard.at(-1)]).toEqual([['edited', 'hook', 'meanwhile', 'new'], 'callback']);
    expect(await t.column(sql`select code from club`)).toEqual(['u']);
  });

  test('a rollback takes the row and the entity back', async () => {
    const session = t.db.session();
    await failure(session.transaction(async () => (await ada(session), Promise.reject(new Error('undo')))));
    expect((await session.flush()).statements).toBe(0);
    expect([await t.column(sql`select id from person`), heard]).toEqual([[], ['inserted']]);
    expect((await ada(session)).created).toBe(true);
  });

  test('checks, rules and other keys refuse the row, and leave the transaction usable', async () => {
    await t.db.transaction(async (session) => {
      await session.findOrCreate(Person, { email: 'b@x', name: 'Bo' }, { on: 'email' });
      expect((await failure(ada(session, { name: 'nobody' }))).code).toBe('INVALID_VALUE');
      expect((await failure(ada(session, { name: 'n'.repeat(41) }))).code).toBe('INVALID_VALUE');
      expect(await failure(ada(session, { name: 'Bo' }))).toMatchObject({
        code: 'UNIQUE_VIOLATION',
        properties: ['name'],
      });
    });
    expect(await t.column(sql`select email from person`)).toEqual(['b@x']);
  });

  test('a relation in the key is an entity, a key or its field, and nested data goes with a new row alone', async () => {
    const session = t.db.session();
    const data = { code: 'a', seats: [{ place: 1 }] };
    const { entity } = await session.findOrCreate(Club, data, { on: 'code' });
    await session.findOrCreate(Club, data, { on: 'code' });
    const on = ['club', 'place'] as const;
    expect((await session.findOrCreate(Seat, { club: entity, place: 1 } as any, { on })).entity).toBe(
      entity.seats[0],
    );
    for (const [given, created] of [
      [{ club: 1, place: 1 }, false],
      [{ clubCode: 'a', place: 1 }, false],
      [{ club: 1, place: 2 }, true],
    ] as const) {
      const result = await t.db.session().findOrCreate(Seat, given as any, { on });
      expect([result.created, result.entity.club.state]).toEqual([created, 'open']);
    }
    expect(await t.column(sql`select place from seat order by 1`)).toEqual([1, 2]);
  });

  test('keeps to the tenant, and never gives a hidden one', async () => {
    const page = (tenant: number) =>
      t.db.session({ tenant }).findOrCreate(Page, { slug: 's' }, { on: 'slug' });
    expect([(await page(1)).created, (await page(2)).created, (await page(1)).created]).toEqual([
      true,
      true,
      false,
    ]);
    await t.db.execute(sql`update page set secret = true`);
    expect((await failure(page(1))).message).toMatch(/hidden from this session/);

    const session = t.db.session();
    expect((await session.findOrCreate(Cat, { chip: 'c' }, { on: 'chip' })).entity).toBeInstanceOf(Cat);
    expect((await failure(session.findOrCreate(Dog, { chip: 'c' }, { on: 'chip' }))).message).toMatch(
      /another variant/,
    );
  });

  testIf(engine !== 'mariadb')('passes over a soft-deleted row', async () => {
    const draft = () => t.db.session().findOrCreate(Draft, { slug: 's' }, { on: 'slug' });
    await draft();
    await t.db.withSession((session) => session.remove(session.reference(Draft, 1)));
    expect([(await draft()).created, (await draft()).entity.id]).toEqual([true, 2]);
  });

  testIf(engine !== 'mariadb')('an index on an expression decides which row is the same', async () => {
    const reader = (data, session = t.db.session()) =>
      session.findOrCreate(Reader, data, { on: { index: 'reader_email' } });
    await reader({ email: 'Ada@x' });
    const session = t.db.session();
    expect(await reader({ email: 'ADA@x' }, session)).toMatchObject({
      created: false,
      entity: { email: 'Ada@x' },
    });
    expect(session.statistics().statements).toBe(1);
    expect((await reader({ email: 'ada@x', state: 'left' })).created).toBe(true);
    const results = await Promise.all(['Bo@x', 'bo@x', 'BO@x'].map((email) => reader({ email })));
    expect(results.filter(({ created }) => created)).toHaveLength(1);
  });

  if (engine !== DIALECTS[0]) return;

  test('refuses what it cannot do, whether or not the row exists', async () => {
    const session = t.db.session();
    const { entity: stored } = await club(session);
    await session.findOrCreate(Person, { email: 'a@x' }, { on: 'email' });
    const refusal = async (data: any, options: any = { on: 'email' }) =>
      (await failure(session.findOrCreate(Person, data, options))).message;
    expect(await refusal({ name: 'A' })).toMatch(/email is what findOrCreate\(\) finds its row by/);
    expect(await refusal({ email: 'a@x', name: null }, { on: 'name' })).toMatch(/name is what findOrCreate/);
    expect(await refusal({ email: 'a@x' }, {})).toMatch(/id is what findOrCreate/);
    expect(await refusal({ email: { like: '%' } })).toMatch(/email must be/);
    expect(await refusal({ email: 'a@x', nme: 'A' })).toMatch(/is not a property/);
    expect(await refusal({ email: 'a@x' }, { on: 'club' })).toMatch(/needs a unique key/);
    expect(await refusal({ email: 'a@x' }, { on: 'email', update: 'all' })).toMatch(/no option/);
    expect(await refusal({ email: 'a@x', club: { id: stored.id, state: 'shut' } })).toMatch(
      /would change an entity/,
    );
    expect(await refusal({ email: 'a@x', club: session.repository(Club).create({ code: 'n' }) })).toMatch(
      /new Club in Person.club. Flush first/,
    );
    beforeInsert = (event) => club(event.session);
    expect((await failure(ada(session))).code).toBe('INSIDE_HOOK');
  });

  test('does not take along the edits of a child that it would move', async () => {
    const session = t.db.session();
    const { entity } = await session.findOrCreate(Club, { code: 'a', seats: [{ place: 1 }] }, { on: 'code' });
    entity.seats[0].place = 2;
    const error = await failure(
      session.findOrCreate(Club, { code: 'b', seats: [entity.seats[0]] }, { on: 'code' }),
    );
    expect(error.code).toBe('NOT_FLUSHED');
    expect(await t.rows(sql`select club_code, place from seat`)).toEqual([['a', 1]]);
  });

  test('an injected session finds the current one', async () => {
    const child = container.createChildContainer();
    registerSluice(child, t.db);
    const injected = child.resolve(Session);
    await t.db.transaction(async () => {
      const { entity } = await club(injected);
      expect(await t.db.repository(Club).get(entity.id)).toBe(entity);
    });
  });
});
