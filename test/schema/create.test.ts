import {
  Check,
  Column,
  Entity,
  type Generated,
  Index,
  type Lazy,
  ManyToMany,
  ManyToOne,
  PrimaryKey,
  sql,
  Unique,
} from 'sluice-orm';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DATABASES, failure, isPostgres, supports, testIf, useDatabase } from '../support/database.js';

const LONG = 'a_name_that_goes_on_and_on_and_on_until_it_is_almost_too_long';

abstract class Stamped {
  @Column({ default: sql`now()` }) createdAt!: Date;
}

function userWith(hasPartialIndex: boolean) {
  @Entity()
  @Unique(['firstName', 'lastName'])
  @Check(sql`age >= 0`)
  class HTTPUser extends Stamped {
    @PrimaryKey({ generated: 'identity' }) id!: number;
    @Column({ length: 40 }) firstName!: string;
    @Column({ index: true, default: "O'Neil \\ $1" }) lastName!: string;
    @Column('smallint', { nullable: true }) age!: number | null;
    @Column('enum', { values: ['user', 'admin'], default: 'user' }) role!: Generated<'user' | 'admin'>;
    @ManyToOne(() => HTTPUser, { nullable: true }) boss!: Lazy<HTTPUser> | null;
    @ManyToMany(() => HTTPUser) friends!: HTTPUser[];
  }

  if (hasPartialIndex) Index([sql`lower(first_name)`, 'age'], { where: sql`age > ${17}` })(HTTPUser);
  return HTTPUser;
}

@Entity('select "from"')
class Odd {
  @PrimaryKey('integer', { name: 'order', generated: 'identity' }) id!: number;
  @Column('text', { name: 'it\'s a "name"; --', unique: true }) quoted!: string;
  @Column('text', { name: `${LONG}_1`, unique: true, nullable: true }) n!: string | null;
  @Column('text', { name: `${LONG}_2`, unique: true, nullable: true }) v!: string | null;
  @ManyToOne(() => Odd, { name: 'c1', nullable: true }) parent!: Lazy<Odd> | null;
}

@Entity('secretive')
class Secretive {
  @PrimaryKey('integer') id!: number;
  @Column('text') word: string = 'initial';
  #reads = 0;
  read() {
    return ++this.#reads;
  }
}
Entity('secretive', { construct: true })(Secretive);

describe.each(DATABASES)('the schema on %s', (engine) => {
  const HTTPUser = userWith(supports(engine, 'partialIndexes'));
  const t = useDatabase([HTTPUser, Odd, Secretive], { engine });
  const store = (data) => t.db.withSession((session) => session.repository(HTTPUser).create(data));

  testIf(isPostgres(engine))('has the declared columns, under snake_case names', async () => {
    expect(
      await t.column(sql`select attname || ' ' || format_type(atttypid, atttypmod) || case when attnotnull then '!' else '' end
      from pg_attribute where attrelid = 'http_user'::regclass and attnum > 0 order by attnum`),
    ).toEqual([
      'created_at timestamp with time zone!',
      'id integer!',
      'first_name character varying(40)!',
      'last_name text!',
      'age smallint',
      'role http_user_role!',
      'boss_id integer',
    ]);
  });

  testIf(isPostgres(engine))('has the declared indexes, and one for each foreign key', async () => {
    expect(
      await t.column(
        sql`select indexname from pg_indexes where schemaname = current_schema() and tablename like 'http%' order by indexname collate "C"`,
      ),
    ).toEqual([
      'http_user_boss_id_idx',
      'http_user_expr_age_idx',
      'http_user_first_name_last_name_key',
      'http_user_friends_friends_id_idx',
      'http_user_friends_pkey',
      'http_user_last_name_idx',
      'http_user_pkey',
    ]);
  });

  test('is what its entities describe, and drop takes all away', async () => {
    expect(await t.db.schema.diff()).toEqual([]);
    await store({ firstName: 'a', friends: [{ firstName: 'b' }], boss: { firstName: 'c' } });
    await t.db.schema.drop();
    expect(await t.tableNames()).toEqual([]);
    await t.db.schema.create();
  });

  test('has defaults that other writers get too', async () => {
    expect(
      await t.rows(sql`insert into http_user (first_name) values ('x') returning last_name, role`),
    ).toEqual([["O'Neil \\ $1", 'user']]);
  });

  test('violations are typed, and name the entity and the properties', async () => {
    await store({ firstName: 'a' });
    expect(await failure(store({ firstName: 'a' }))).toMatchObject({
      name: 'UniqueViolationError',
      code: 'UNIQUE_VIOLATION',
      entity: 'HTTPUser',
      properties: ['firstName', 'lastName'],
      cause: {
        code: { sqlite: 'SQLITE_CONSTRAINT_UNIQUE', mariadb: 'ER_DUP_ENTRY' }[engine as string] ?? '23505',
      },
      message: expect.stringMatching(/^HTTPUser \(firstName, lastName\) must be unique/),
    });
    expect(await failure(store({ firstName: 'b', boss: 99 }))).toMatchObject({
      name: 'ForeignKeyViolationError',
      entity: 'HTTPUser',
      // SQLite does not say which key it was.
      properties: engine === 'sqlite' ? [] : ['boss'],
    });
    expect(await failure(store({ firstName: 'b', age: -1 }))).toMatchObject({
      name: 'CheckViolationError',
      constraint: 'http_user_age_check',
    });
    expect(await failure(t.db.execute(sql`update http_user set first_name = null`))).toMatchObject({
      name: 'NotNullViolationError',
      // MySQL does not say of which table.
      properties: engine === 'mariadb' ? [] : ['firstName'],
    });
    expect((await failure(store({}))).message).toMatch(/HTTPUser\.firstName is required/);
  });

  test('reserved words, quotes and long names work, and stay distinct', async () => {
    const session = t.db.session();
    const odds = session.repository(Odd);
    const rows = [
      odds.create({ quoted: 'a', n: 'same', v: 'same' }),
      odds.create({ quoted: 'b', parent: { quoted: 'c' } }),
    ];
    await session.flush();
    for (const row of rows) row.quoted += '!';
    odds.upsertMany(
      [
        { quoted: 'a!', n: 'x' },
        { quoted: 'd', n: 'y' },
      ],
      { on: 'quoted' },
    );
    await session.flush();
    expect(
      (await t.db.session().repository(Odd).query().orderBy({ quoted: 'asc' }).all()).map(({ quoted, n }) => [
        quoted,
        n,
      ]),
    ).toEqual([
      ['a!', 'x'],
      ['b!', null],
      ['c', null],
      ['d', 'y'],
    ]);
    rows[1].v = 'same';
    expect(await failure(session.flush())).toMatchObject({ properties: ['v'] });
  });

  test('loading runs the constructor where the entity asks for it', async () => {
    await t.db.execute(sql`insert into secretive values (1, 'stored')`);
    const session = t.db.session();
    const secretive = session.reference(Secretive, 1);
    expect(() => secretive.word).toThrow(/not loaded/);
    await session.repository(Secretive).get(1);
    expect([secretive.word, secretive.read()]).toEqual(['stored', 1]);
  });

  testIf(isPostgres(engine))('create makes all or nothing, and drop takes all away', async () => {
    const tables = () =>
      t.column(sql`select count(*)::int from pg_tables where schemaname = current_schema()`);
    await t.db.execute(sql`drop table http_user_friends, http_user`);
    await t.db.execute(sql`drop type http_user_role`);
    expect((await failure(t.db.schema.create())).message).toMatch(/already exists.*use a migration/);
    expect(await tables()).toEqual([2]);
    await t.db.schema.drop();
    await t.db.schema.drop();
    expect(await tables()).toEqual([0]);
    await t.db.schema.create();
    expect(await tables()).toEqual([4]);
  });
});

describe('names', () => {
  const HTTPUser = userWith(true);
  const t = useDatabase([HTTPUser]);

  test('one class serves several databases, here told apart by a prefix', async () => {
    const other = await t.connect({ tablePrefix: 'other_' });
    await other.schema.create();
    await other.withSession((session) =>
      session.repository(HTTPUser).create({ firstName: 'a', friends: [{ firstName: 'b' }] } as any),
    );
    expect(await t.rows(sql`select http_user_id, friends_id from other_http_user_friends`)).toEqual([[1, 2]]);
    expect(await t.db.session().repository(HTTPUser).count()).toBe(0);
  });

  test('an entity lives in the schema that it names', async () => {
    const schema = `${t.schema}_sales`;
    @Entity(`${schema}.order`)
    class Order {
      @PrimaryKey('integer', { generated: 'identity' }) id!: number;
      @Column('enum', { values: ['open'] }) state!: 'open';
      @ManyToMany(() => Order) related!: Order[];
    }
    const db = await t.connect({ entities: [Order] });
    onTestFinished(async () => void (await db.execute(sql`drop schema ${sql.identifier(schema)} cascade`)));
    await db.schema.create();
    await db.withSession((session) =>
      session.repository(Order).create({ state: 'open', related: [{ state: 'open' }] }),
    );
    expect(await t.rows(sql`select * from ${sql.identifier(schema, 'order_related')}`)).toEqual([[1, 2]]);
  });
});
