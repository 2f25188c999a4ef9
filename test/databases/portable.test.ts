import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import {
  Column,
  connect,
  contains,
  ManyToOne,
  oneOf,
  PrimaryKey,
  sql,
  UnsupportedError,
  Version,
} from 'sluice-orm';
import { beforeEach, describe, expect, inject, test } from 'vitest';
import { FEATURES } from '../../src/sql/dialect.js';
import { sluice } from '../support/command.js';
import { engines, failure, gate, supports, testIf, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';
import { folderIn, node, ROOT, TSC } from '../support/project.js';

// Where SQLite and MySQL, left to themselves, would differ from PostgreSQL.

const id = PrimaryKey('integer', { generated: 'identity' });
const User = entity('member', {
  id,
  email: Column('text', { unique: true }),
  handle: Column('varchar', { length: 9, unique: true, nullable: true }),
  bio: Column('text', { nullable: true }),
  score: Column('double', { nullable: true }),
  joinedAt: Column('timestamptz', { default: sql`now()` }),
  version: Version(),
});
const Post = entity('post', { id, author: ManyToOne(() => User, { onDelete: 'cascade' }) });

describe.each(engines('sqlite', 'mariadb'))('on %s', (engine) => {
  const t = useDatabase([User, Post], { engine });
  const users = (session = t.db.session()) => session.repository<any>(User);
  const emails = async (criteria = {}) =>
    (await users().where(criteria).orderBy({ id: 'asc' }).all()).map(({ email }) => email);

  test('text differs by case, accents and trailing spaces', async () => {
    const all = ['e', 'E', 'é', 'É', 'e '];
    await users().insert(all.map((email) => ({ email })));
    expect([
      await emails({ email: 'e' }),
      await emails({ email: oneOf(['E', 'é']) }),
      await emails({ email: contains('e') }),
      await emails({ email: contains('É', { ignoreCase: true }) }),
    ]).toEqual([['e'], ['E', 'é'], ['e', 'e '], ['é', 'É']]);
  });

  test('an upsert never changes a row that its own key did not find', async () => {
    await users().insert([{ email: 'a', handle: 'taken' }]);
    for (const ignore of [false, true])
      expect(
        await failure(
          t.db.withSession((session) =>
            users(session).upsert({ email: 'b', handle: 'taken', bio: 'new' }, { on: 'email', ignore }),
          ),
        ),
      ).toMatchObject({ code: 'UNIQUE_VIOLATION', properties: ['handle'] });
    expect(await t.rows(sql`select email, bio from member`)).toEqual([['a', null]]);
  });

  test('an update to the value that is there counts as a match', async () => {
    await t.db.withSession((session) => session.repository(Post).create({ author: { email: 'a' } }));
    expect(await t.db.session().repository<any>(Post).where({ id: 1 }).update({ author: 1 })).toBe(1);
  });

  test('writers on several pools each get their own keys and defaults back', async () => {
    const pools = [t.db, await t.connect(), await t.connect()];
    const made = await Promise.all(
      Array.from({ length: 12 }, (_, writer) =>
        pools[writer % 3].withSession((session) =>
          Array.from({ length: 1100 }, (_, i) => users(session).create({ email: `${writer}.${i}` })),
        ),
      ),
    );
    expect(await t.rows(sql`select id, email, joined_at from member order by id`)).toEqual(
      made
        .flat()
        .sort((a, b) => a.id - b.id)
        .map((user) => [user.id, user.email, user.joinedAt]),
    );
    expect(Math.abs(made[0][0].joinedAt - Date.now())).toBeLessThan(600_000);
  });

  test("one session's rollback takes nothing of another's", async () => {
    const [started, go] = [gate(), gate()];
    const failing = failure(
      t.db.transaction(async (session) => {
        await users(session).insert([{ email: 'undone' }]);
        started.open();
        await go.opened;
        throw new Error();
      }),
    );
    await started.opened;
    const [other, reading] = [
      t.db.withSession((session) => users(session).create({ email: 'kept' })),
      emails(),
    ];
    setTimeout(go.open, 20);
    await Promise.all([failing, other]);
    expect([await reading.then((seen) => seen.includes('undone')), await emails()]).toEqual([
      false,
      ['kept'],
    ]);
  });

  test('a flush larger than a packet is sent in pieces, and is still all or nothing', async () => {
    const session = t.db.session();
    const made = Array.from({ length: 20 }, (_, i) =>
      users(session).create({ email: `${i % 19}`, bio: 'x'.repeat(2 ** 20) }),
    );
    expect([(await failure(session.flush())).code, await users().count()]).toEqual(['UNIQUE_VIOLATION', 0]);
    made[19].email = 'last';
    expect(await session.flush()).toMatchObject({ inserted: 20 });
  });

  test('what it cannot hold is refused, at connect or at the call', async () => {
    const Listed = entity('listed', { id, tags: Column('text', { array: true }) });
    await expect(t.connect({ entities: [Listed] })).rejects.toThrow(
      /does not support array columns.* \(listed\)/,
    );
    for (const data of [{ score: NaN }, { score: Infinity }, { joinedAt: new Date('+010000-01-01') }])
      await expect(
        t.db.withSession((session) => users(session).create({ email: 'a', ...data })),
      ).rejects.toThrow(UnsupportedError);
    await expect(t.connect({ replicas: [t.url] })).rejects.toThrow(UnsupportedError);
  });

  describe('the schema', () => {
    const own = useDatabase([], { engine });
    beforeEach(() => own.wipe());
    const run = async (...texts) => {
      for (const text of texts) await own.db.execute(sql.unsafe(text));
    };

    test('changes without a cascade, a lost trigger or a reused key', async () => {
      const version = (note) => {
        const Parent = entity('parent', { id, note });
        return [Parent, entity('child', { id, parent: ManyToOne(() => Parent, { onDelete: 'cascade' }) })];
      };
      const sync = (note) =>
        own.with({ entities: version(note) }, (db) => db.schema.sync({ allowDataLoss: true }));
      await sync(Column('varchar', { length: 4, nullable: true }));
      await run(
        "insert into parent (note) values ('a'), (null)",
        'insert into child (parent_id) values (1)',
        'create trigger adopt after insert on parent for each row begin insert into child (parent_id) values (new.id); end',
      );
      await expect(sync(Column('text'))).rejects.toThrow(/NULL|truncated/i);
      await run('delete from parent where id = 2');
      await sync(Column('text'));
      await run("insert into parent (note) values ('b')");
      expect(await own.column(sql`select parent_id from child order by 1`)).toEqual([1, 3]);
    });

    test('is migrated once by deploys that start together', async () => {
      const migrations = join(inject('projectDirectory'), `migrations-${engine}`);
      await mkdir(migrations);
      await writeFile(
        join(migrations, '1_log.sql'),
        "-- sluice:up\ncreate table log (n varchar(9)); -- a;\ninsert into log values ('b;');",
      );
      const applied = await Promise.all(
        [1, 2, 3].map(() => own.with({ migrations }, (db) => db.migrations.up())),
      );
      expect([applied.flat(), await own.column(sql`select n from log`)]).toEqual([['1_log'], ['b;']]);
    });

    test("of someone else's becomes entities that compile and show no drift", async () => {
      const key = engine === 'sqlite' ? 'integer primary key' : 'int auto_increment primary key';
      await run(
        `create table artist (id ${key}, name varchar(40) not null unique, born date, rating decimal(3, 1) default 2.5, check (rating > 0))`,
        `create table album (id ${key}, artist_id int not null, title text, made datetime default current_timestamp, foreign key (artist_id) references artist (id) on delete cascade)`,
        'create table credit (album_id int not null, artist_id int not null, primary key (album_id, artist_id), foreign key (album_id) references album (id), foreign key (artist_id) references artist (id))',
      );
      const cwd = await folderIn(inject('projectDirectory'), `introspected-${engine}`, {
        noEmit: true,
        skipLibCheck: true,
      });
      await writeFile(
        join(cwd, 'sluice.config.ts'),
        "import { entities } from './entities/index.js';\nexport default { entities };\n",
      );
      expect(await sluice(['introspect', '--url', own.url, '--out', join(cwd, 'entities')])).toMatchObject({
        code: 0,
      });
      expect(await readFile(join(cwd, 'entities/album.ts'), 'utf8')).toMatch(/@ManyToOne[^]*@ManyToMany/);
      await node([TSC, '-p', cwd]);
      expect(await sluice(['schema', 'check', '--url', own.url], { cwd })).toMatchObject({
        code: 0,
        error: '',
      });
    });
  });

  testIf(engine === 'mariadb')(
    'a wrong login shows no password, and a killed connection is replaced',
    async () => {
      const error = await failure(connect({ url: t.url.replace('root@', 'root:secret@'), entities: [] }));
      expect([error.code, error.message.includes('secret')]).toEqual(['CONNECTION_FAILED', false]);
      const db = await t.connect({ pool: { max: 1 } });
      expect(
        await failure(
          db.transaction(async (session) => {
            await users(session).insert([{ email: 'lost' }]);
            await t.db.execute(sql`kill ${(await session.execute(sql`select connection_id() as id`))[0].id}`);
            await users(session).count();
          }),
        ),
      ).toMatchObject({ code: 'CONNECTION_FAILED' });
      expect(await users(db.session()).count()).toBe(0);
    },
  );
});

test('the table of capabilities in the docs is what the databases declare', async () => {
  const rows = (await readFile(join(ROOT, 'docs/databases.md'), 'utf8')).matchAll(
    /^\| `(\w+)` .*?((?:\| (?:yes|no) +){3})\|$/gm,
  );
  expect([...rows].map(([, feature, cells]) => [feature, ...cells.match(/\w+/g)!])).toEqual(
    Object.keys(FEATURES).map((feature: any) => [
      feature,
      ...(['sqlite', 'mariadb', 'pg-mem'] as const).map((engine) =>
        supports(engine, feature) ? 'yes' : 'no',
      ),
    ]),
  );
});
