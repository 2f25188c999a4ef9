import { Column, PrimaryKey } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DUMPED, dumpableDatabase } from '../support/dumps.js';
import { testIf, withParameters } from '../support/engines.js';
import { declare, described, POST, post, upAndDown } from '../support/objects.js';

const wide = { id: PrimaryKey('bigint'), score: Column('bigint', { nullable: true }) };
const renamed = {
  title: undefined,
  heading: Column('varchar', { length: 20, nullable: true, renamedFrom: 'title' }),
};

describe.runIf(DUMPED.includes('postgres'))('what depends on a step, on postgres', () => {
  const open = (script: string) => dumpableDatabase('postgres', POST + script);
  const KEEP = 'create function keep() returns trigger language plpgsql as $$ begin return new; end $$;';

  test('is taken along with all that it has', async () => {
    const site = await open(`${KEEP}
      insert into post values (1, 'a', 5);
      create schema other;
      grant select on post to pg_monitor;
      create function other.twice(n bigint) returns bigint language sql return n * 2;
      create view "Top ""1" with (security_barrier) as
        select id, title, other.twice(score) from post where title in ('a', 'b') with local check option;
      alter view "Top ""1" alter column title set default 'a';
      alter view "Top ""1" owner to pg_monitor;
      grant select, insert on "Top ""1" to pg_read_all_stats with grant option;
      grant update (title) on "Top ""1" to public;
      revoke delete on "Top ""1" from pg_monitor;
      comment on view "Top ""1" is 'It''s a \\ view';
      comment on column "Top ""1".id is 'key';
      create trigger instead instead of delete on "Top ""1" for each row execute function keep();
      create rule quiet as on insert to "Top ""1" do instead (select 1; select 2);
      create materialized view other.kept with (fillfactor = 70) as select id, title from "Top ""1";
      create unique index kept_id on other.kept (id);
      comment on index other.kept_id is 'index';
      alter table other.kept cluster on kept_id, alter title set statistics 5, alter id set (n_distinct = 3), alter title set storage plain;
      create statistics kept_both on id, title from other.kept;
      create materialized view unfilled as select p from post p with no data;
      create function tops() returns setof "Top ""1" language sql as 'select * from "Top ""1"';
      revoke all on function tops from public;
      create view over_function as select id from tops();
      create function best() returns bigint language sql begin atomic select max(score) from post; end;
      create trigger scored before update of score on post for each row when (new.id > 0) execute function keep();
      alter table post disable trigger scored, enable row level security;
      comment on trigger scored on post is 'trigger';
      create policy positive on post as restrictive for update to pg_monitor using (score > 0) with check (id > 0);
      create policy readable on post for select using (true);
      create view joined as select id, title from post union select null, 'x' union select 1, null;
      create function odd() returns setof joined language sql as E'select * from joined\\r\\n-- sluice:down\\n';
      create view untouched as select title from post;
      alter default privileges grant select on tables to pg_signal_backend;`);
    const untouched = await site.run("select 'untouched'::regclass::oid");
    await upAndDown(site, { entities: [post(wide)] }, async () => {
      expect(await site.run('select id, pg_typeof(id) from other.kept')).toBe('1\tbigint\n');
      expect(await site.run("select relispopulated from pg_class where relname = 'unfilled'")).toBe('f\n');
      expect(await site.run('select polname from pg_policy order by 1')).toBe('positive\nreadable\n');
    });
    expect(await site.run("select 'untouched'::regclass::oid")).toBe(untouched);
  });

  test('follows renames that come with the change', async () => {
    const site = await open(
      "insert into post values (1, 'a', 5); create view v as select id, title from post",
    );
    const entities = [post({ ...wide, ...renamed }, 'article', { renamedFrom: 'post' })];
    await upAndDown(site, { entities }, async () =>
      expect(await site.run('select title from v')).toBe('a\n'),
    );
  });

  test('is found on partitions', async () => {
    const site = await dumpableDatabase(
      'postgres',
      `${KEEP} create table post (id integer primary key, title varchar(20), score integer) partition by hash (id);
      create table part partition of post for values with (modulus 1, remainder 0);
      create view v as select score from part;
      create trigger scored after update of score on post for each row execute function keep();
      alter table part disable trigger scored;`,
    );
    await upAndDown(site, { entities: [post({ score: wide.score })] });
  });

  test.each([
    ['gains a value', ['a', 'b', 'c'], 1],
    ['is reordered', ['b', 'a'], 5],
  ])('is taken along when an enum %s', async (_, values, count) => {
    const site = await open(`create type post_mood as enum ('a', 'b'); alter table post add mood post_mood;
      create view v as select mood from post;
      create function is_a(m post_mood) returns boolean language sql as $$ select m = 'a' $$;`);
    const mood = Column('enum', { values, enumName: 'post_mood', nullable: true });
    await upAndDown(site, { entities: [post({ mood })] }, (changes) => expect(changes).toHaveLength(count));
  });

  test('is written without regard to the search path', async () => {
    const site =
      await open(`create schema other; create function other.one() returns int language sql return 1;
      create view other.v as select id, other.one() from post`);
    const before = await site.dump();
    const url = withParameters(site.url, { options: '-c search_path=public,other' });
    await site.with({ entities: [post(wide)], url }, (db) => db.migrations.generate('widen'));
    await site.with({ entities: [] }, async (db) => {
      await db.migrations.up();
      await db.migrations.down({ allowDataLoss: true });
    });
    expect(await site.dump()).toBe(before);
  });

  test('comes back with a dropped table, which is then not open', async () => {
    const site = await open(`${KEEP} create table old (id integer not null);
      alter table old enable row level security; create policy own on old using (id > 0);
      create trigger kept before insert on old for each row execute function keep();`);
    await upAndDown(site, { entities: [post()], removedTables: ['old'] });
  });

  test.each([
    [
      'create publication feed for table post (id, score)',
      { score: wide.score },
      /publication feed.*post\.score/,
    ],
    ['create policy own on post using (score > 0)', { score: undefined }, /policy own on post uses/],
    ['create view v as select id from post; create table archive (entry v)', wide, /table archive.*view v/],
    [
      `create function tidy() returns trigger language plpgsql as $$ begin new.title := 'x'; return new; end $$;
      create trigger tidy before insert on post for each row execute function tidy()`,
      renamed,
      /function tidy uses the column post\.title, which is to be renamed/,
    ],
  ])('stops the steps if it cannot be carried: %s', async (script, changes, message) => {
    const site = await open(script);
    await site.with({ entities: [post(changes)] }, (db) =>
      expect(db.schema.sync({ allowDataLoss: true })).rejects.toThrow(message),
    );
  });
});

describe.each(DUMPED)('what depends on a step, on %s', (engine) => {
  test('does not stop the drop of a column that has only the name of one that it uses', async () => {
    const site = await dumpableDatabase(
      engine,
      `${POST} create table other (id integer, score integer);
      create view v as select o.score, (select max(score) from other) as top from post p join other o on o.id = p.id;`,
    );
    await site.with({ entities: [post({ score: undefined })] }, (db) =>
      db.schema.sync({ allowDataLoss: true }),
    );
    expect(await site.run('select count(score) from v')).toBe('0\n');
  });

  test('is changed with the table once it is declared', async () => {
    const site = await dumpableDatabase(
      engine,
      `${POST} create view v as select id, score from post; create view w as select id from v;`,
    );
    const schemaObjects = declare('create view v as select id, 0 as score from post');
    await site.with({ entities: [post({ score: undefined })], schemaObjects }, async (db) => {
      await db.migrations.generate('drop', { allowDataLoss: true });
      await db.migrations.up();
      await site.run("insert into post values (1, 'a')");
      expect(await site.run('select score from v join w using (id)')).toBe('0\n');
      await db.migrations.down();
      expect(await site.run('select count(score), count(*) from v join w using (id)')).toBe('0\t1\n');
    });
  });

  testIf(engine !== 'postgres')('stops a drop that would break a trigger of another table', async () => {
    const site = await dumpableDatabase(
      engine,
      `${POST} create table vote (id integer); ${engine === 'mariadb' ? '\ndelimiter //\n' : ''}
      create trigger counted after insert on vote for each row begin update post set score = 1 where id = new.id; end`,
    );
    const changes = await site.with({ entities: [post({ score: undefined })] }, (db) => db.schema.diff());
    expect(described(changes)[0]).toMatch(/trigger counted on vote uses the column post\.score/);
  });

  testIf(engine !== 'postgres')('comes back with a dropped table', async () => {
    const site = await dumpableDatabase(
      engine,
      `${POST} create table old (id integer); ${engine === 'mariadb' ? '\ndelimiter //\n' : ''}
      create trigger copied after insert on old for each row begin insert into post (id) values (new.id); end`,
    );
    await site.with({ entities: [post()] }, async (db) => {
      await db.migrations.generate('drop', { allowDataLoss: true, removedTables: ['old'] });
      await db.migrations.up();
      await db.migrations.down();
    });
    await site.run('insert into old values (7)');
    expect(await site.run('select id from post')).toBe('7\n');
  });

  test('follows a rename, or stops it where the database would not', async () => {
    const site = await dumpableDatabase(engine, `${POST} create view v as select title as t from post;`);
    const sync = site.with({ entities: [post(renamed)] }, (db) => db.schema.sync());
    if (engine === 'mariadb')
      await expect(sync).rejects.toThrow(/view v uses the column post\.title.*renamed/);
    else await sync;
    expect(await site.run('select count(t) from v')).toBe('0\n');
  });
});
