import {
  Column,
  type CustomType,
  deserialize,
  Embedded,
  Entity,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryKey,
  schemaFor,
  serialize,
  sql,
} from 'sluice-orm';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

class Code {
  constructor(readonly name: string) {}
}
const code: CustomType<Code, string> = {
  type: 'text',
  toDatabase: ({ name }) => name,
  fromDatabase: (name) => new Code(name),
};
const plainCode: CustomType<{ name: string }, string> = { ...code, fromDatabase: (name) => ({ name }) };

class Place {
  @Column('text', { nullable: true }) city!: string | null;
}
@Entity('person')
class Person {
  @PrimaryKey('integer') id!: number;
  @Column('text') name!: string;
}
@Entity('team')
class Team {
  @PrimaryKey('integer') id!: number;
  @Column('text') name!: string;
  @Column('text', { nullable: true }) motto!: string | null;
  @Embedded(() => Place) home!: Place;
  @OneToMany(() => Membership, 'team', { orphans: 'delete' }) members!: Membership[];
}
@Entity('membership')
class Membership {
  @ManyToOne(() => Person, { primaryKey: true }) person!: Person;
  @ManyToOne(() => Team, { primaryKey: true }) team!: Team;
  @Column('text', { default: 'member' }) role!: string;
}
@Entity('badge')
class Badge {
  @OneToOne(() => Membership, { primaryKey: true, name: ['person_id', 'team_id'] }) membership!: Membership;
}
@Entity('topic')
class Topic {
  @PrimaryKey(code) code!: Code;
  @Column('text', { nullable: true }) name!: string | null;
}
@Entity('shelf')
class Shelf {
  @PrimaryKey(plainCode) code!: { name: string };
  @Column('text', { nullable: true }) name!: string | null;
}
@Entity('post')
class Post {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Membership, { nullable: true, name: ['person_id', 'team_id'] }) author!: Membership | null;
  @ManyToOne(() => Badge, { nullable: true, name: ['badge_person', 'badge_team'] }) badge!: Badge | null;
  @ManyToOne(() => Topic, { nullable: true, name: 'topic' }) topic!: Topic | null;
  @ManyToOne(() => Shelf, { nullable: true, name: 'shelf' }) shelf!: Shelf | null;
  @Column('json', { nullable: true }) extra!: unknown;
  @ManyToMany(() => Membership, { table: 'reader', targetColumn: ['person_id', 'team_id'] })
  readers!: Membership[];
}

const TO_MEMBERSHIP = 'foreign key (person_id, team_id) references membership (person_id, team_id)';
const TABLES = {
  person: 'id integer primary key, name text not null',
  team: 'id integer primary key, name text not null, motto text, home_city text',
  membership: `person_id integer references person (id), team_id integer references team (id),
    role varchar(20) not null default 'member', primary key (person_id, team_id)`,
  badge: `person_id integer, team_id integer, primary key (person_id, team_id), ${TO_MEMBERSHIP}`,
  topic: 'code varchar(20) primary key, name text',
  shelf: 'code varchar(20) primary key, name text',
  post: `id integer primary key, person_id integer, team_id integer, badge_person integer, badge_team integer,
    topic varchar(20) references topic (code), shelf varchar(20) references shelf (code), extra json,
    ${TO_MEMBERSHIP}, foreign key (badge_person, badge_team) references badge (person_id, team_id)`,
  reader: `post_id integer references post (id), person_id integer, team_id integer,
    primary key (post_id, person_id, team_id), ${TO_MEMBERSHIP}`,
};

class Dto {
  notGiven = undefined;
}
/** The same data with a class instance for every object. */
function asDto(data: any): any {
  if (Array.isArray(data)) return data.map(asDto);
  if (typeof data !== 'object' || data === null) return data;
  return Object.assign(new Dto(), Object.fromEntries(Object.entries(data).map(([k, v]) => [k, asDto(v)])));
}

describe.each(DIALECTS)('nested data on %s', (engine) => {
  const t = useDatabase([Person, Team, Membership, Badge, Topic, Shelf, Post], {
    engine,
    create: false,
  });
  const run = (text: string) => t.db.execute(sql`${sql.unsafe(text)}`);
  const rows = (text: string) => t.rows(sql`${sql.unsafe(text)}`);
  const write = (work: (session: any) => unknown) => t.db.withSession(async (s) => void (await work(s)));
  const memberships = () => rows('select person_id, team_id, role from membership order by 1, 2');
  const redTeam = (s) => s.repository(Team).where({ id: 1 }).include('members.person').one();
  const SEEDED = [
    [1, 1, 'lead'],
    [2, 1, 'member'],
  ];

  beforeAll(async () => {
    for (const [name, columns] of Object.entries(TABLES)) await run(`create table ${name} (${columns})`);
  });
  beforeEach(async () => {
    for (const name of Object.keys(TABLES).reverse()) await run(`delete from ${name}`);
    await run(`insert into person values (1, 'ada'), (2, 'bob'), (3, 'cy')`);
    await run(`insert into team values (1, 'red', 'go', 'Oslo'), (2, 'blue', null, null)`);
    await run(`insert into membership values (1, 1, 'lead'), (2, 1, 'member')`);
    await run(`insert into badge values (1, 1)`);
    await run(`insert into topic values ('a', null)`);
    await run(`insert into shelf values ('a', null)`);
  });

  describe.each([
    ['create', (posts, data) => posts.create(data)],
    ['assign', (posts, data) => posts.assign(posts.create({ id: 1 }), data)],
    ['upsert', (posts, data) => posts.upsert(data)],
    ['insert', (posts, data) => posts.insert([data])],
  ])('a key from a request, given to %s', (_, store) => {
    const post = (body) =>
      write(async (s) =>
        store(s.repository(Post), await schemaFor(Post, 'create').parse({ id: 1, ...body })),
      );

    test('refers to its row', async () => {
      await post({ author: { person: 2, team: 1 }, badge: { person: 1, team: 1 }, topic: 'a', shelf: 'a' });
      expect(await rows('select person_id, team_id, badge_person, topic, shelf from post')).toEqual([
        [2, 1, 1, 'a', 'a'],
      ]);
      expect(await memberships()).toEqual(SEEDED);
    });

    test.each([
      { author: { person: 1, team: 2 } },
      { badge: { person: 2, team: 1 } },
      { topic: 'b' },
      { shelf: 'b' },
    ])('creates no row for %j', async (body) => {
      expect(await failure(post(body))).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
      expect(await memberships()).toEqual(SEEDED);
    });
  });

  test.each([
    ['entities', (s) => ({ author: { person: s.reference(Person, 3), team: s.reference(Team, 1) } })],
    ['objects', () => ({ author: { person: { id: 3 }, team: { id: 1 } } })],
    ['another key', () => ({ badge: { membership: { person: 2, team: 1 } } })],
    ['a many-to-many', () => ({ readers: [{ person: 3, team: 1 }] })],
  ])('a key alone, by way of %s, creates no row', async (_, dataOf) => {
    const error = await failure(write((s) => s.repository(Post).create({ id: 1, ...dataOf(s) })));
    expect(error).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
  });

  test('a key that holds its owner, a new entity or other values makes a new row', async () => {
    await write(async (s) => {
      const blue = await s.repository(Team).where({ id: 2 }).include('members').one();
      s.repository(Team).assign(blue, { members: [{ person: 1 }, { person: 2, team: 2 }] });
      s.repository(Post).create({ id: 1, author: { person: { id: 4, name: 'di' }, team: 1 } });
      s.repository(Post).create({ id: 2, author: { person: 3, team: 1, role: 'guest' } });
    });
    expect(await memberships()).toEqual([
      [1, 1, 'lead'],
      [1, 2, 'member'],
      [2, 1, 'member'],
      [2, 2, 'member'],
      [3, 1, 'guest'],
      [4, 1, 'member'],
    ]);
  });

  describe('a back reference', () => {
    test('yields to the data of its parent, and of its siblings', async () => {
      await write(async (s) => {
        const team = await redTeam(s);
        const members = team.members.map((member) => ({ ...serialize(member), role: 'new' }));
        s.repository(Team).assign(team, { name: 'new', home: { city: 'Rome' }, members });
      });
      expect(await rows('select name, home_city from team where id = 1')).toEqual([['new', 'Rome']]);
      expect(await rows('select role from membership')).toEqual([['new'], ['new']]);
    });

    test('yields to an unflushed edit, and sets what nothing else does', async () => {
      await write(async (s) => {
        const team = await redTeam(s);
        team.name = 'new';
        team.home.city = 'Rome';
        const back = { id: 1, name: 'red', home: { city: 'Oslo' }, motto: 'run' };
        s.repository(Team).assign(team, { members: [{ person: 1, team: back }, { person: 2 }] });
      });
      expect(await rows('select name, home_city, motto from team where id = 1')).toEqual([
        ['new', 'Rome', 'run'],
      ]);
    });

    test('finds a parent that is being created', async () => {
      const copy = { ...serialize(await redTeam(t.db.session())), id: 3 };
      const members = [{ person: { id: 1 }, team: { id: 3, name: 'stale' } }, { person: { id: 2 } }];
      const circle: any = { id: 4, name: 'round', home: {} };
      circle.members = [{ person: 1, team: circle }];
      await write((s) => {
        s.repository(Team).create(deserialize(Team, { ...copy, members }));
        s.repository(Team).create(circle);
      });
      expect(
        await rows(
          'select name, person_id from team join membership on team_id = id where id > 2 order by id, 2',
        ),
      ).toEqual([
        ['red', 1],
        ['red', 2],
        ['round', 1],
      ]);
    });
  });

  describe('class instances', () => {
    test('are taken at every depth', async () => {
      const members = [{ person: { id: 4, name: 'di' }, role: 'lead' }];
      await write((s) =>
        s.repository(Team).create(asDto({ id: 3, name: 'a', home: { city: 'Bern' }, members })),
      );
      await write(async (s) => {
        const author = { person: 4, team: 3 };
        await s.repository(Team).insert([asDto({ id: 4, name: 'b', home: { city: 'Pisa' } })]);
        await s
          .repository(Team)
          .where({ id: 1 })
          .update(asDto({ home: { city: 'Lyon' } }));
        await s.repository(Post).insert([asDto({ id: 1, author })]);
        s.repository(Post).upsert(asDto({ id: 2, author }));
        s.repository(Post).create(await schemaFor(Post, 'create').parse(asDto({ id: 3, author })));
      });
      expect(await rows('select home_city from team order by id')).toEqual([
        ['Lyon'],
        [null],
        ['Bern'],
        ['Pisa'],
      ]);
      expect(await rows('select id from post where person_id = 4 and team_id = 3 order by id')).toEqual([
        [1],
        [2],
        [3],
      ]);
    });

    test('may have getters, or extend the entity', async () => {
      class PlaceDto {
        #city = 'Bern';
        get city() {
          return this.#city;
        }
      }
      class PersonDto extends Person {}
      const person = Object.assign(new PersonDto(), { id: 4, name: 'di' });
      await write((s) => {
        s.repository(Team).create({ id: 3, name: 'a', home: new PlaceDto(), members: [{ person }] });
        s.repository(Team).upsert({ id: 4, name: 'b', home: new PlaceDto() });
      });
      expect(await rows('select home_city from team where id > 2')).toEqual([['Bern'], ['Bern']]);
      expect(
        await rows('select name from person join membership on person_id = id where team_id = 3'),
      ).toEqual([['di']]);
    });

    test.each([
      ['JSON', (s) => s.repository(Post).create({ id: 1, extra: asDto({ a: 1 }) })],
      ['another entity', async (s) => s.repository(Membership).create({ person: await redTeam(s), team: 2 })],
      ['a query', (s) => s.repository(Post).create({ id: 1, topic: s.repository(Topic).query() })],
      ['a date as a value object', (s) => s.repository(Team).upsert({ id: 1, name: 'a', home: new Date() })],
      ['data in an insert', (s) => s.repository(Membership).insert([{ person: asDto({ id: 3 }), team: 2 }])],
    ])('are refused for %s', async (_, work) => {
      expect(await failure(write(work))).toMatchObject({ code: 'INVALID_VALUE' });
    });
  });
});
