import {
  Column,
  Entity,
  Exclusion,
  FlushOrderError,
  Index,
  ManyToOne,
  mixin,
  PrimaryKey,
  SoftDeletes,
  sql,
  Unique,
  UniqueViolationError,
  Variant,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, engines, failure, useDatabase } from '../support/database.js';

@Entity('member')
@Index([sql`lower(email)`], { unique: true, name: 'member_email' })
class Member {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text', { nullable: true }) email!: string | null;
  @Column('text', { nullable: true }) name!: string | null;
  @ManyToOne(() => Member, { nullable: true }) sponsor!: Member | null;
}

@Entity('seat')
@Index([sql`abs(place) desc`], { unique: true, name: 'seat_place', where: sql`state <> 'void'` })
@Index(['guest'], { unique: true, name: 'seat_guest', where: sql`state = 'taken'` })
class Seat {
  @PrimaryKey('integer') id!: number;
  @Column('integer') place!: number;
  @Column('text') state!: string;
  @Column('text') guest!: string;
}

@Entity('handle')
@Index([sql`lower(name)`], { unique: true, name: 'handle_name' })
class Handle extends mixin(SoftDeletes) {
  @Column('text', { role: 'tenant' }) readonly site!: string;
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text') name!: string;
}

const BY_EMAIL = { on: { index: 'member_email' } };
const BY_PLACE = { on: { index: 'seat_place' } };
const outcomes = (upserts) => upserts.map(({ outcome }) => outcome);

describe.each(engines('postgres', 'sqlite'))('a unique index on an expression, on %s', (engine) => {
  const t = useDatabase([Member, Seat, Handle], { engine });
  const members = () => t.rows(sql`select email, name from member order by lower(email)`);
  const seats = () => t.rows(sql`select id, place, state, guest from seat order by id`);
  const open = async (...emails: string[]) => {
    for (const email of emails)
      await t.db.execute(sql`insert into member (email, name) values (${email}, 'old')`);
    const session = t.db.session();
    const repository = session.repository(Member);
    return { session, repository, stored: await repository.query().orderBy({ id: 'asc' }).all() };
  };

  test('finds the row of an upsert, and its instance', async () => {
    const { session, repository, stored } = await open('ada@x');
    const before = session.statistics().roundTrips;
    const upserts = repository.upsertMany(
      [
        { email: 'bob@x', name: 'Bob' },
        { email: 'ADA@x', name: 'Ada' },
      ],
      { on: 'email' },
    );
    await session.flush();
    expect(session.statistics().roundTrips - before).toBe(1);
    expect(outcomes(upserts)).toEqual(['inserted', 'updated']);
    expect(upserts[1].entity).toBe(stored[0]);
    expect(stored[0]).toMatchObject({ email: 'ADA@x', name: 'Ada' });
    expect(await members()).toEqual([
      ['ADA@x', 'Ada'],
      ['bob@x', 'Bob'],
    ]);
  });

  test('applies rows that only the database holds equal in the order given', async () => {
    const session = t.db.session();
    const rows = [5, -5, 6, 5].map((place, i) => ({
      id: i + 1,
      place,
      state: i < 3 ? 'free' : 'void',
      guest: `g${i}`,
    }));
    const upserts = session.repository(Seat).upsertMany(rows, BY_PLACE);
    await session.flush();
    expect(outcomes(upserts)).toEqual(['inserted', 'updated', 'inserted', 'inserted']);
    expect(upserts[1].entity).toBe(upserts[0].entity);
    expect(upserts[0].entity).toMatchObject({ id: 1, place: -5, guest: 'g1' });
    expect(await seats()).toEqual([
      [1, -5, 'free', 'g1'],
      [3, 6, 'free', 'g2'],
      [4, 5, 'void', 'g3'],
    ]);
  });

  test('gives the row that an ignoring upsert met', async () => {
    const { session, repository, stored } = await open('ada@x');
    const rows = ['ADA@x', 'Bob@x', null, 'bob@x'].map((email) => ({ email, name: 'new' }));
    const upserts = repository.upsertMany(rows, { ...BY_EMAIL, ignore: true });
    await session.flush();
    expect(outcomes(upserts)).toEqual(['ignored', 'inserted', 'inserted', 'ignored']);
    expect(upserts.map(({ entity }) => entity.email)).toEqual(['ada@x', 'Bob@x', null, 'Bob@x']);
    expect(upserts[0].entity).toBe(stored[0]);
  });

  test('serves the conflicts of a direct insert', async () => {
    const { repository, stored } = await open('ada@x');
    const rows = [
      { email: 'ADA@x', name: '1' },
      { email: 'bob@x', name: '2' },
      { email: 'BOB@x', name: '3' },
    ];
    expect((await repository.insert(rows).onConflict({ ...BY_EMAIL, ignore: true })).rowCount).toBe(1);
    expect((await repository.insert(rows).onConflict({ ...BY_EMAIL, update: ['name'] })).rowCount).toBe(3);
    expect(await members()).toEqual([
      ['ada@x', '1'],
      ['bob@x', '3'],
    ]);
    expect(stored[0].name).toBe('1');
  });

  test('holds within a tenant, among live rows', async () => {
    const upsert = (tenant: string, name: string) =>
      t.db.withSession(
        async (session) => {
          const handle = session.repository(Handle).upsert({ name }, { on: 'name' });
          await session.flush();
          return handle.outcome;
        },
        { tenant },
      );
    expect([await upsert('a', 'x'), await upsert('b', 'X'), await upsert('a', 'X')]).toEqual([
      'inserted',
      'inserted',
      'updated',
    ]);
    await t.db.session({ tenant: 'a' }).repository(Handle).where({ name: 'X' }).delete();
    expect(await upsert('a', 'x')).toBe('inserted');
  });

  test('frees a value before a new row takes it, in one round trip', async () => {
    const { session, repository, stored } = await open('ada@x', 'bob@x');
    repository.create({ email: 'ADA@x' });
    repository.create({ email: 'BOB@x' });
    repository.remove(stored[0]);
    stored[1].email = 'robert@x';
    const before = session.statistics().roundTrips;
    expect(await session.flush()).toMatchObject({ inserted: 2, updated: 1, deleted: 1 });
    expect(session.statistics().roundTrips - before).toBe(1);
  });

  test('keeps updates that free nothing for each other in one statement', async () => {
    const { session, stored } = await open('a@x', 'b@x', 'c@x');
    for (const member of stored) member.email += 'y';
    expect((await session.plan()).filter(({ operation }) => operation === 'update')).toHaveLength(1);
    const before = session.statistics().roundTrips;
    await session.flush();
    expect(session.statistics().roundTrips - before).toBe(1);
  });

  test('lets rows trade values through NULL, at the end of a transaction too', async () => {
    await open('a@x', 'b@x');
    await t.db.transaction(async (session) => {
      const [a, b] = await session.repository(Member).query().orderBy({ id: 'asc' }).all();
      [a.email, b.email] = ['B@x', 'A@x'];
    });
    expect(await t.column(sql`select email from member order by id`)).toEqual(['B@x', 'A@x']);
  });

  test('orders references by a predicate, and refuses a trade of required values', async () => {
    await t.db.execute(sql`insert into seat values (1, 1, 'free', 'ada'), (2, 2, 'taken', 'ada')`);
    const session = t.db.session();
    const [first, second] = [1, 2].map((id) => session.reference(Seat, id));
    [first.state, second.state] = ['taken', 'free'];
    await session.flush();
    expect(await t.column(sql`select state from seat order by id`)).toEqual(['taken', 'free']);
    [first.place, second.place] = [-2, -1];
    expect(await failure(session.flush())).toBeInstanceOf(FlushOrderError);
  });

  test('frees a value for an upsert, though the row that has it waits for that upsert', async () => {
    const { session, repository, stored } = await open('ada@x');
    const upsert = repository.upsert({ email: 'ADA@x', name: 'new' }, BY_EMAIL);
    repository.assign(stored[0], { email: 'was@x', sponsor: upsert });
    await session.flush();
    expect(upsert.outcome).toBe('inserted');
    expect(await members()).toEqual([
      ['ADA@x', 'new'],
      ['was@x', 'old'],
    ]);
  });

  test('names its properties when it is violated', async () => {
    const { session, stored } = await open('a@x', 'b@x', 'c@x');
    [stored[0].email, stored[1].email] = ['C@x', 'd@x'];
    const error = await failure(session.flush());
    expect(error).toBeInstanceOf(UniqueViolationError);
    expect(error).toMatchObject({ entity: 'Member', properties: ['email'], constraint: 'member_email' });
    const taken = [1, 2].map((id) => ({ id, place: id, state: 'taken', guest: 'ada' }));
    expect(await failure(async () => session.repository(Seat).insert(taken))).toMatchObject({
      properties: ['guest'],
    });
  });

  test('refuses a name that is no unique index', () => {
    const repository = t.db.session().repository(Member);
    expect(() => repository.upsert({}, { on: { index: 'member_mail' } })).toThrow(
      /no unique index.*member_email/,
    );
    expect(() => repository.upsert({ name: 'x' }, { on: 'name' })).toThrow(/\{ index: .member_email. \}/);
  });
});

@Entity('code')
@Index(['text'], { unique: true })
class Code {
  @PrimaryKey('integer') id!: number;
  @Column('varchar', { length: 20 }) text!: string;
}

describe.each([...DIALECTS, 'pg-mem' as const])('a plain unique index, on %s', (engine) => {
  const t = useDatabase([Code], { engine });

  test('is a key like any other', async () => {
    const session = t.db.session();
    const codes = session.repository(Code);
    const [a, b] = ['a', 'b'].map((text, id) => codes.create({ id, text }));
    await session.flush();
    [a.text, b.text] = ['b', 'c'];
    const upsert = codes.upsert({ id: 9, text: 'c' }, { on: 'text' });
    await session.flush();
    expect(upsert.entity).toBe(b);
    expect(await t.column(sql`select text from code order by id`)).toEqual(['b', 'c']);
  });
});

@Entity('setting')
@Unique(['owner', 'name'], { nullsNotDistinct: true })
class Setting {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('integer', { nullable: true }) owner!: number | null;
  @Column('text') name!: string;
  @Column('text') value!: string;
}

describe('a unique key in which NULL is a value', () => {
  const t = useDatabase([Setting]);
  const on = ['owner', 'name'] as const;

  test('finds the row of an upsert, and is freed before it is taken', async () => {
    const session = t.db.session();
    const settings = session.repository(Setting);
    const upserts = settings.upsertMany(
      [null, 1, null].map((owner, i) => ({ owner, name: 'a', value: `${i}` })),
      { on },
    );
    await session.flush();
    expect(outcomes(upserts)).toEqual(['inserted', 'inserted', 'updated']);
    const ignored = settings.upsert({ owner: null, name: 'a', value: 'x' }, { on, ignore: true });
    await session.flush();
    expect(ignored.entity).toBe(upserts[0].entity);
    expect(ignored.entity.value).toBe('2');

    [upserts[1].entity.owner, upserts[0].entity.owner] = [null, 2];
    const before = session.statistics().roundTrips;
    await session.flush();
    expect(session.statistics().roundTrips - before).toBe(1);
    expect(await t.rows(sql`select owner, value from setting order by value`)).toEqual([
      [null, '1'],
      [2, '2'],
    ]);
  });
});

@Entity('booking')
@Exclusion([[sql`int4range(starts, ends)`, '&&']])
class Booking {
  @PrimaryKey('integer') id!: number;
  @Column('integer') starts!: number;
  @Column('integer') ends!: number;
}

describe('an exclusion constraint', () => {
  const t = useDatabase([Booking]);

  test('has rows make room before others move in, and names its properties', async () => {
    const session = t.db.session();
    const bookings = session.repository(Booking);
    const [a, b, c] = [1, 2, 3].map((id) => bookings.create({ id, starts: id * 10, ends: id * 10 + 10 }));
    await session.flush();
    bookings.remove(c);
    for (const booking of [a, b]) [booking.starts, booking.ends] = [booking.starts + 5, booking.ends + 5];
    bookings.create({ id: 4, starts: 8, ends: 12 });
    await session.flush();
    expect(await t.column(sql`select starts from booking order by id`)).toEqual([15, 25, 8]);
    a.ends = 26;
    const error = await failure(session.flush());
    expect(error).toMatchObject({ code: 'CHECK_VIOLATION', properties: ['starts', 'ends'] });
    expect(error.message).toContain('conflicts with another row');
  });
});

@Entity('page')
@Index([sql`path(4)`], { unique: true, name: 'page_path' })
class Page {
  @PrimaryKey('integer') id!: number;
  @Column('text') path!: string;
}

describe.each(engines('mariadb'))('a unique index on a prefix, on %s', (engine) => {
  const t = useDatabase([Page], { engine });

  test('finds the rows of upserts, orders a flush, and names its property', async () => {
    const session = t.db.session();
    const pages = session.repository(Page);
    const rows = ['a_%!1', 'abc!1', 'a_%!2', 'ab'].map((path, id) => ({ id, path }));
    const upserts = pages.upsertMany(rows, { on: 'path' });
    const ignored = pages.upsert({ id: 9, path: 'abc!2' }, { on: { index: 'page_path' }, ignore: true });
    await session.flush();
    expect(outcomes([...upserts, ignored])).toEqual([
      'inserted',
      'inserted',
      'updated',
      'inserted',
      'ignored',
    ]);
    expect([upserts[2].entity.id, ignored.entity.id]).toEqual([0, 1]);

    [upserts[0].entity.path, upserts[1].entity.path] = ['abc!3', 'free'];
    await session.flush();
    expect(await t.column(sql`select path from page order by id`)).toEqual(['abc!3', 'free', 'ab']);
    pages.create({ id: 5, path: 'freed' });
    expect(await failure(session.flush())).toMatchObject({ entity: 'Page', properties: ['path'] });
  });
});

@Entity('login', { discriminator: 'kind' })
@Index(['folded'], { unique: true, name: 'login_folded' })
class Login {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text') readonly kind!: string;
  @Column('text') name!: string;
  @Column('text', { generated: sql`lower(name)` }) readonly folded!: string;
}
@Variant('person')
class Person extends Login {}
@Variant('robot')
class Robot extends Login {}

describe.each(engines('postgres', 'sqlite'))('a unique index on a computed column, on %s', (engine) => {
  const t = useDatabase([Login, Person, Robot], { engine });
  const on = { index: 'login_folded' };

  test('finds the row of an upsert, and leaves one of another variant alone', async () => {
    const session = t.db.session();
    const upserts = session.repository(Person).upsertMany([{ name: 'Ada' }, { name: 'ADA' }], { on });
    await session.flush();
    expect(outcomes(upserts)).toEqual(['inserted', 'updated']);
    session.repository(Robot).upsert({ name: 'ada' }, { on });
    expect(await failure(session.flush())).toBeInstanceOf(UniqueViolationError);
    expect(await t.rows(sql`select kind, name from login`)).toEqual([['person', 'ADA']]);
  });
});

@Entity('ticket', { primaryKey: { constraint: 'unique', name: 'theirs' } })
class Ticket {
  @PrimaryKey('varchar', { length: 9 }) code!: string;
}

describe.each(DIALECTS)('a unique key in place of a primary key, on %s', (engine) => {
  const t = useDatabase([Ticket], { engine, create: false });

  test('is named when it is violated', async () => {
    await t.db.execute(sql`create table ticket (code varchar(9) not null, constraint theirs unique (code))`);
    const insert = t.db
      .session()
      .repository(Ticket)
      .insert([{ code: 'a' }, { code: 'a' }]);
    expect(await failure(async () => insert)).toMatchObject({ entity: 'Ticket', properties: ['code'] });
  });
});

describe('pg-mem', () => {
  const t = useDatabase([Member], { engine: 'pg-mem' });

  test('refuses an upsert on an expression', async () => {
    const session = t.db.session();
    session.repository(Member).upsert({ email: 'a@x' }, BY_EMAIL);
    expect(await failure(session.flush())).toMatchObject({ code: 'UNSUPPORTED' });
  });
});

describe('upserts on an index that take more round trips on PostgreSQL', () => {
  const t = useDatabase([Member]);

  test('take as many for any number of rows, and are counted as one', async () => {
    await t.db.execute(sql`insert into member (email) values ('a0')`);
    const trips: number[] = [];
    for (const count of [2, 40]) {
      const session = t.db.session();
      for (let i = 0; i < count; i++)
        session.repository(Member).upsert({ email: `A${i}` }, { ...BY_EMAIL, ignore: true });
      trips.push((await t.proxy.watch(() => session.flush())).roundTrips);
      expect(session.statistics().roundTrips).toBe(1);
    }
    expect(trips[0]).toBeGreaterThan(1);
    expect(trips[1]).toBe(trips[0]);
    expect(await t.column(sql`select count(*)::int from member`)).toEqual([40]);
  });
});
