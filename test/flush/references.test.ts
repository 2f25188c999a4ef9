import Sqlite from 'better-sqlite3';
import {
  Column,
  connect,
  type Database,
  describeEntity,
  Entity,
  FlushOrderError,
  ForeignKeyViolationError,
  has,
  Index,
  type Lazy,
  ManyToOne,
  ne,
  NotFoundError,
  NotLoadedError,
  oneOf,
  OneToMany,
  PrimaryKey,
  serialize,
  sql,
  StaleEntityError,
  Unique,
} from 'sluice-orm';
import { createTestDatabase } from 'sluice-orm/testing';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { ATLAS, City, Country, createAtlas, Flag, run, seedAtlas } from '../support/atlas.js';
import { DIALECTS, engines, failure, testIf, useDatabase } from '../support/database.js';

@Entity('team')
@Unique(['code'])
class Team {
  @PrimaryKey('integer') id!: number;
  @Column('integer', { role: 'tenant' }) tenantId!: number;
  @Column('varchar', { length: 8 }) code!: string;
}

@Entity('player')
class Player {
  @PrimaryKey('integer') id!: number;
  @Column('integer', { role: 'tenant' }) tenantId!: number;
  @ManyToOne(() => Team, { references: ['tenantId', 'code'], onUpdate: 'cascade' }) team!: Team;
  @ManyToOne(() => Team, { references: ['tenantId', 'code'], nullable: true, onDelete: 'set null' })
  rival!: Team | null;
}

@Entity('district')
@Index(['country', 'number'], { unique: true })
class District {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Country, { references: 'isoCode' }) country!: Country;
  @Column('integer', { databaseFilled: 'insert' }) number!: number;
  @OneToMany(() => Street, 'district', { orphans: 'delete' }) streets!: Street[];
}

@Entity('street')
class Street {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => District, { references: ['country', 'number'], name: ['code', 'number'] })
  district!: District;
}

@Entity('page')
class Page {
  @PrimaryKey('integer') id!: number;
  @Column('varchar', { length: 8, unique: true }) slug!: string;
  @ManyToOne(() => Page, { references: 'slug', nullable: true }) next!: Page | null;
}

@Entity('anthem')
class Anthem {
  @PrimaryKey('varchar', { length: 8 }) code!: string;
  @ManyToOne(() => Country, { references: 'isoCode', name: 'code' }) country!: Country;
}

const ids = (entities) => entities.map(({ id }) => id);

describe.each(DIALECTS)('a relation to a unique key on %s', (engine) => {
  const t = useDatabase([...ATLAS, Team, Player, District, Street, Page, Anthem], {
    engine,
    create: false,
    logParameters: true,
  });
  const cityRows = () => t.rows(sql`select * from city order by id`);
  const open = (options?: Parameters<Database['session']>[0]) => {
    const session = t.db.session(options);
    return { session, cities: session.repository(City), countries: session.repository(Country) };
  };
  beforeAll(async () => {
    await createAtlas(t.db);
    const folding =
      { sqlite: 'collate nocase', mariadb: 'collate utf8mb4_general_ci' }[engine as string] ?? '';
    await run(
      t.db,
      'create table team (id integer primary key, tenant_id integer not null, code varchar(8) not null, unique (tenant_id, code))',
      `create table player (id integer primary key, tenant_id integer not null, team_code varchar(8) not null,
        rival_code varchar(8), foreign key (tenant_id, rival_code) references team (tenant_id, code),
        foreign key (tenant_id, team_code) references team (tenant_id, code) on update cascade)`,
      `create table district (id integer primary key, country_iso_code varchar(8), number integer not null default 7,
        unique (country_iso_code, number), foreign key (country_iso_code) references country (iso_code) on update cascade)`,
      `create table street (id integer primary key, code varchar(8), number integer not null,
        foreign key (code, number) references district (country_iso_code, number) on update cascade)`,
      // MariaDB has no cascade from a nullable column to a required one.
      `create table anthem (code varchar(8) primary key, foreign key (code) references country (iso_code) ${engine === 'mariadb' ? '' : 'on update cascade'})`,
      `create table page (id integer primary key, slug varchar(8) ${folding} not null unique, next_slug varchar(8) ${folding},
        foreign key (next_slug) references page (slug))`,
    );
  });
  beforeEach(async () => {
    const tables = ['anthem', 'street', 'district', 'player', 'team', 'page'];
    await run(t.db, 'update page set next_slug = null', ...tables.map((table) => `delete from ${table}`));
    await seedAtlas(t.db);
  });

  test('leads to the one instance of its row, whichever way that is reached first', async () => {
    const ways = [
      async ({ cities }) => (await cities.get(1)).country,
      async ({ cities }) => (await cities.query().where({ id: 3 }).include('partner').all())[0].partner,
      ({ session }) => session.reference(Country, 1),
      ({ countries }) => countries.get(1),
      async ({ session, countries }) => {
        const upsert = countries.upsert({ id: 1, name: 'Sweden' });
        await session.flush();
        return upsert.entity;
      },
    ];
    for (const [i, first] of ways.entries()) {
      const opened = open();
      const country = await first(opened);
      for (const other of ways.toSpliced(i, 1)) expect(await other(opened)).toBe(country);
    }
  });

  test('shows both keys of a target that is not loaded', async () => {
    const city = await open().cities.getOrThrow(2);
    expect(serialize(city)).toEqual({
      id: 2,
      countryCode: 'SE',
      country: { id: 1 },
      partner: null,
    });
    expect(serialize(city, { fields: ['country.id', 'country.isoCode'] })).toEqual({
      country: { id: 1, isoCode: 'SE' },
    });
    expect(() => city.country!.name).toThrow(NotLoadedError);
  });

  testIf(engine === 'postgres')('takes no more statements to include than any relation', async () => {
    const read = async (work) => {
      await work(t.db.session());
      return (await t.proxy.watch(() => work(t.db.session()))).statements.length;
    };
    expect(await read((session) => session.repository(Flag).query().include('country').all())).toBe(1);
    expect(await read((session) => session.repository(Country).query().include('flag').all())).toBe(1);
  });

  test('loads its other side, also for a reference, and selects through it', async () => {
    const { session, countries, cities } = open();
    const sweden = session.reference(Country, 1);
    await session.load(sweden, 'cities');
    expect(sweden.cities.map((city) => [city.id, city.country === sweden])).toEqual([
      [1, true],
      [2, true],
    ]);
    const all = await countries
      .query()
      .include('cities', { limit: 1 })
      .include('flag')
      .orderBy({ id: 'asc' })
      .all();
    expect(all.map((each) => [ids(each.cities), each.flag?.id])).toEqual([
      [[1], undefined],
      [[3], undefined],
      [[], 1],
      [[], undefined],
    ]);
    expect(
      await countries
        .query()
        .where({ id: oneOf([2, 4]) })
        .orderBy({ id: 'asc' })
        .select('cities.id'),
    ).toEqual([{ cities: [{ id: 3 }] }, { cities: [] }]);
    expect(await cities.query().where({ id: 3 }).select('country.name')).toEqual([
      { country: { name: 'France' } },
    ]);
  });

  test('stands for the primary key in criteria, orders, groups and pages', async () => {
    const { session, cities } = open();
    const find = async (country) => ids(await cities.query().where({ country }).orderBy({ id: 'asc' }).all());
    expect(await find(1)).toEqual([1, 2]);
    expect(await find(session.reference(Country, 2))).toEqual([3]);
    expect(await find(4)).toEqual([]);
    expect(await find(ne(1))).toEqual([3, 4]);
    expect(await find(ne(4))).toEqual([1, 2, 3, 4]);
    expect(await find(oneOf([2, 3, null]))).toEqual([3, 4]);
    expect(await find(has({ isoCode: 'FR' }))).toEqual([3]);
    expect(await cities.query().aggregate({ n: { count: '*' } }, { groupBy: 'country' })).toEqual([
      { country: 1, n: 2 },
      { country: 2, n: 1 },
      { country: null, n: 1 },
    ]);
    const sorted = cities.query().orderBy({ country: 'desc' });
    const first = await sorted.cursorPage({ size: 2 });
    const second = await sorted.cursorPage({ size: 2, after: first.next! });
    expect(ids([...first.items, ...second.items])).toEqual([4, 3, 1, 2]);
    const streamed: unknown[] = [];
    for await (const city of sorted.stream()) streamed.push(city.country?.id);
    expect(streamed).toEqual([undefined, 2, 1, 1]);
  });

  test('is written from an entity, a primary key, an upsert or a field', async () => {
    const { session, cities, countries } = open();
    const sweden = await countries.getOrThrow(1);
    await session.load(sweden, 'cities');
    const made = [
      cities.create({ id: 5, country: 3, partner: sweden }),
      cities.create({ id: 6, country: { id: 9, isoCode: 'NO', name: 'Norway' } }),
      cities.create({ id: 7, country: countries.upsert({ id: 2, name: 'F' }) }),
      cities.create({ id: 8, countryCode: 'SE' }),
    ];
    const upsert = cities.upsert({ id: 3, country: 1 });
    await session.flush();
    expect((await cityRows()).slice(2)).toEqual([
      [3, 'SE', 'SE'],
      [4, null, null],
      [5, 'DE', 'SE'],
      [6, 'NO', null],
      [7, 'FR', null],
      [8, 'SE', null],
    ]);
    expect(made.map((city) => [city.country!.id, city.countryCode])).toEqual([
      [3, 'DE'],
      [9, 'NO'],
      [2, 'FR'],
      [1, 'SE'],
    ]);
    expect(upsert.entity.partner).toBe(sweden);
    expect(ids(sweden.cities).sort()).toEqual([1, 2, 3, 8]);
    expect((await session.flush()).statements).toBe(0);
  });

  test('is written directly', async () => {
    const { session, cities } = open();
    const city = await cities.getOrThrow(1);
    await cities.insert([{ id: 5, country: 3, partner: session.reference(Country, 2) }]);
    await cities.query().where({ country: 1 }).update({ country: 2 });
    expect(city.country!.id).toBe(2);
    await cities.insert([{ id: 1, country: 3 }]).onConflict({ on: 'id' });
    expect(city.country!.id).toBe(3);
    await cities
      .query()
      .where({ partner: oneOf([1, 4]) })
      .delete();
    expect(await cityRows()).toEqual([
      [1, 'DE', 'FR'],
      [2, 'FR', null],
      [4, null, null],
      [5, 'DE', 'FR'],
    ]);
    await session.repository(Page).insert([
      { id: 1, slug: 'a' },
      { id: 2, slug: 'b', next: 1 },
    ]);
    expect(await t.column(sql`select next_slug from page where id = 2`)).toEqual(['a']);
  });

  test('refuses a target that does not exist, or has no value to refer to', async () => {
    const before = await cityRows();
    for (const write of [
      (country) => open().cities.insert([{ id: 5, country }]),
      (country) => open().cities.query().where({ id: 1 }).update({ country }),
      (country, { session, cities } = open()) => (cities.create({ id: 5, country }), session.flush()),
      (country, { session, cities } = open()) => (cities.upsert({ id: 5, country }), session.flush()),
    ]) {
      expect(await failure(() => write(99))).toBeInstanceOf(ForeignKeyViolationError);
      expect((await failure(() => write(4))).message).toContain('Country whose isoCode is null');
    }
    const { session, cities, countries } = open();
    cities.create({ id: 5, country: countries.upsert({ id: 4, name: 'A' }) });
    expect((await failure(session.flush())).message).toContain('Country whose isoCode is null');
    expect(await cityRows()).toEqual(before);
  });

  test('is not fooled by a value that has passed to another row', async () => {
    const { session, cities, countries } = open();
    const [sweden, france] = [await countries.getOrThrow(1), await countries.getOrThrow(2)];
    await run(
      t.db,
      `update country set iso_code = 'XX' where id = 1`,
      `update country set iso_code = 'SE' where id = 2`,
    );
    const city = await cities.getOrThrow(3);
    expect(city.country).toBe(france);
    await session.load(sweden, 'cities');
    expect(ids(sweden.cities)).toEqual([1, 2]);
    expect((await session.flush()).statements).toBe(0);
    cities.create({ id: 5, country: sweden });
    expect(await failure(session.flush())).toBeInstanceOf(StaleEntityError);
    expect(await cityRows()).toHaveLength(4);
  });

  test.each(['flush', 'update', 'upsert', 'a commit', 'a savepoint', 'a retry'])(
    'follows what the database does when %s changes the value',
    async (way) => {
      await run(t.db, `insert into district values (1, 'SE', 1)`, `insert into street values (1, 'SE', 1)`);
      const { session, cities, countries } = open();
      const [own, other] = [await cities.getOrThrow(1), await cities.getOrThrow(3)];
      const { district } = await session.repository(Street).getOrThrow(1);
      const sweden = own.country!;
      if (way === 'flush') sweden.isoCode = 'SV';
      else if (way === 'upsert') countries.upsert({ id: 1, isoCode: 'SV' });
      else if (way === 'a commit') await session.transaction(async () => void (sweden.isoCode = 'SV'));
      else if (way === 'a savepoint')
        await session.transaction(() => session.transaction(async () => void (sweden.isoCode = 'SV')));
      else if (way === 'a retry')
        await session.transaction(async (own) => void (own.reference(Country, 1).isoCode = 'SV'), {
          retries: 1,
        });
      else await countries.query().where({ id: 1 }).update({ isoCode: 'SV' });
      await session.flush();
      expect([own.country === sweden, own.countryCode, sweden.isoCode, other.partner]).toEqual([
        true,
        'SV',
        'SV',
        null,
      ]);
      session.repository(Street).create({ id: 2, district });
      await session.flush();
      expect(await t.column(sql`select code from street`)).toEqual(['SV', 'SV']);
    },
  );

  test('orders a change of the value among the rows that leave and join', async () => {
    const { session, cities, countries } = open();
    const flag = await session.repository(Flag).getOrThrow(1);
    const germany = flag.country;
    germany.isoCode = 'GE';
    expect(await failure(session.flush())).toBeInstanceOf(ForeignKeyViolationError);
    flag.country = await countries.getOrThrow(2);
    cities.create({ id: 5, country: germany });
    await session.flush();
    expect(await t.rows(sql`select * from flag`)).toEqual([[1, 'FR']]);
    expect((await cityRows())[4]).toEqual([5, 'GE', null]);
  });

  test('refuses to swap two values, since the NULL in between would cascade', async () => {
    const { session, countries } = open();
    const [sweden, france] = [await countries.getOrThrow(1), await countries.getOrThrow(2)];
    [sweden.isoCode, france.isoCode] = [france.isoCode, sweden.isoCode];
    expect(await failure(session.flush())).toBeInstanceOf(FlushOrderError);
  });

  test('takes a composite key with a relation in it and a value from the database, and removes orphans', async () => {
    const { session } = open();
    const districts = session.repository(District);
    const district = districts.create({ id: 1, country: 2 });
    district.streets = [1, 2].map((id) => Object.assign(new Street(), { id }));
    await session.flush();
    expect(await t.rows(sql`select * from street order by id`)).toEqual([
      [1, 'FR', 7],
      [2, 'FR', 7],
    ]);
    district.streets.pop();
    await session.flush();
    expect(await t.column(sql`select id from street`)).toEqual([1]);
    const other = open().session;
    other.remove(other.reference(District, 1));
    await other.flush();
    expect(await t.column(sql`select id from street`)).toEqual([]);
  });

  test('carries a removal to the loaded rows', async () => {
    const { session, cities } = open();
    const [own, other] = [await cities.getOrThrow(1), await cities.getOrThrow(3)];
    session.remove(own.country!);
    await session.flush();
    expect([await cities.get(1), other.partner]).toEqual([null, null]);
    expect(await cityRows()).toEqual([
      [3, 'FR', null],
      [4, null, null],
    ]);
  });

  testIf(engine !== 'mariadb')(
    'drops an entity whose primary key a change of the value has changed',
    async () => {
      await run(t.db, `insert into anthem values ('SE')`);
      const { session } = open();
      const anthems = session.repository(Anthem);
      const { country } = await anthems.getOrThrow('SE');
      country.isoCode = 'SV';
      anthems.create({ country: 2 });
      await session.flush();
      expect([await anthems.get('SE'), (await anthems.getOrThrow('SV')).country === country]).toEqual([
        null,
        true,
      ]);
      expect(await t.column(sql`select code from anthem order by code`)).toEqual(['FR', 'SV']);
    },
  );

  test('lets new rows refer to each other', async () => {
    const { session } = open();
    const [a, b] = ['a', 'b'].map((slug, id) => session.repository(Page).create({ id, slug }));
    [a.next, b.next] = [b, a];
    await session.flush();
    expect(await t.column(sql`select next_slug from page order by id`)).toEqual(['b', 'a']);
    expect([a.next === b, b.next === a, (await session.flush()).statements]).toEqual([true, true, 0]);
  });

  test('stays within the tenant', async () => {
    await run(t.db, `insert into team values (1, 1, 'a'), (2, 2, 'a'), (3, 2, 'b')`);
    const { session } = open({ tenant: 2 });
    const players = session.repository(Player);
    const player = players.create({ id: 1, team: 2 });
    await session.flush();
    await players.insert([{ id: 2, team: 2 }]);
    await players.query().where({ id: 1 }).update({ team: 3 });
    expect([player.team.id, (await players.getOrThrow(2)).team.id]).toEqual([3, 2]);
    player.team = await session.repository(Team).getOrThrow(2);
    await session.flush();
    expect(await t.rows(sql`select id, tenant_id, team_code from player order by id`)).toEqual([
      [1, 2, 'a'],
      [2, 2, 'a'],
    ]);
    expect(await failure(() => players.insert([{ id: 3, team: 1 }]))).toBeInstanceOf(
      ForeignKeyViolationError,
    );
    player.team = session.reference(Team, 1);
    expect(await failure(session.flush())).toBeInstanceOf(ForeignKeyViolationError);
  });

  test('is cleared without its tenant when its target goes', async () => {
    await run(
      t.db,
      `insert into team values (1, 1, 'b'), (2, 2, 'a'), (3, 2, 'b')`,
      `insert into player values (1, 2, 'a', 'b'), (2, 1, 'b', 'b')`,
    );
    const { session } = open({ tenant: 2 });
    session.remove(session.reference(Team, 3));
    await session.flush();
    expect(await t.column(sql`select rival_code from player order by id`)).toEqual([null, 'b']);
  });

  test('goes back with a rollback', async () => {
    const { session, cities } = open();
    const [own, other] = [await cities.getOrThrow(1), await cities.getOrThrow(3)];
    await failure(
      session.transaction(async () => {
        own.country!.isoCode = 'SV';
        await session.flush();
        throw new Error('undo');
      }),
    );
    expect([own.countryCode, own.country!.isoCode, other.partner === own.country]).toEqual([
      'SE',
      'SE',
      true,
    ]);
    expect((await session.flush()).statements).toBe(0);
  });

  test('drops the cached rows that a change of the value reaches', async () => {
    const read = () => open().cities.query().where({ id: 1 }).cache({ ttl: 60_000 }).select('countryCode');
    await read();
    await open().countries.query().where({ id: 1 }).update({ isoCode: 'SV' });
    expect(await read()).toEqual([{ countryCode: 'SV' }]);
  });

  testIf(engine !== 'postgres')('finds a target that is spelt in another case', async () => {
    await run(t.db, `insert into page values (1, 'home', null)`, `insert into page values (2, 'b', 'HOME')`);
    const { session } = open();
    const { next } = await session.repository(Page).getOrThrow(2);
    expect(next).toBe(await session.repository(Page).get(1));
    expect([next!.slug, (await session.flush()).statements]).toEqual(['home', 0]);
  });

  testIf(engine === 'sqlite')('is not loaded, and not null, where it leads to no row', async () => {
    const file = new Sqlite(t.url.replace('sqlite:', ''));
    file.exec(`pragma foreign_keys = off; insert into city values (5, 'ZZ', null)`);
    file.close();
    const { session, cities } = open();
    const city = await cities.getOrThrow(5);
    expect(() => city.country).toThrow(NotLoadedError);
    expect(await failure(session.load(city, 'country'))).toBeInstanceOf(NotFoundError);
    expect((await session.flush()).statements).toBe(0);
    city.country = null;
    await session.flush();
    expect((await cityRows())[4]).toEqual([5, null, null]);
  });
});

describe.each(engines('pg-mem', ...DIALECTS))('tables made for relations to unique keys on %s', (engine) => {
  const t = useDatabase([...ATLAS, District, Street], { engine });

  testIf(engine !== 'pg-mem')('show no drift', async () => {
    expect(await t.db.schema.diff()).toEqual([]);
  });

  test('are written, filtered and read', async () => {
    await t.db.withSession(async (session) => {
      session.repository(City).create({ id: 1, country: { id: 7, isoCode: 'NO', name: 'Norway' } });
      await session.flush();
      await session.repository(City).insert([{ id: 2, partner: 7 }]);
    });
    expect(await t.rows(sql`select id, country_iso_code, partner_iso_code from city order by id`)).toEqual([
      [1, 'NO', null],
      [2, null, 'NO'],
    ]);
    const cities = t.db.session().repository(City).query().orderBy({ partner: 'asc' });
    const [city] = await cities.where({ country: 7 }).include('country.cities').all();
    expect(city.country!.cities).toEqual([city]);
    expect(ids(await cities.where({ partner: oneOf([7, 8]) }).all())).toEqual([2]);
  });
});

test('a relation to a unique key is made by factories, and described', async () => {
  const kit = await createTestDatabase({ entities: ATLAS, engine: 'sqlite::memory:' });
  try {
    const country = kit.factory(Country, (id) => ({ id, isoCode: `C${id}` }));
    await kit.factory(Flag, (id) => ({ id, country })).createMany(2);
    const rows = await kit.db.execute(sql`select country_iso_code as code from flag order by id`);
    expect([...rows]).toEqual([{ code: 'C1' }, { code: 'C2' }]);
    expect(JSON.stringify(describeEntity(Flag))).toContain('country_iso_code');
  } finally {
    await kit.close();
  }
});

test.each([
  [{ references: 'cod' }, 'references names "cod", which is not a property of Target with a column.'],
  [{ references: [] }, 'references takes properties'],
  [{ references: 'plain' }, "(plain), which is not a unique key. Add @Unique(['plain']) to Target."],
  [{ references: 'code' }, "unique only within a tenant. Write references: ['tenantId', 'code']."],
  [{ references: ['tenantId', 'code'] }, 'unique only among rows that are not soft-deleted'],
  [{ references: 'bio' }, 'which is lazy'],
  [{ references: 'code', primaryKey: true }, 'cannot be a part of the primary key'],
  [{ references: 'code', name: ['a', 'b'] }, 'the key of Target that it refers to is (code)'],
])('a relation with %j is refused', async (options, message) => {
  @Entity('target')
  class Target {
    @PrimaryKey('integer') id!: number;
    @Column('integer', { role: 'tenant' }) tenantId!: number;
    @Column('timestamptz', { role: 'deletedAt', nullable: true }) deletedAt!: Date | null;
    @Column('text', { unique: true }) code!: string;
    @Column('text') plain!: string;
    @Column('text', { lazy: true }) bio!: Lazy<string>;
  }
  @Entity('source')
  class Source {
    @PrimaryKey('integer') id!: number;
    @ManyToOne(() => Target, options as never) target!: Target;
  }
  expect((await failure(connect({ url: 'sqlite::memory:', entities: [Target, Source] }))).message).toContain(
    message,
  );
});
