import { Column, Index, sql } from 'sluice-orm';
import { createTestDatabase } from 'sluice-orm/testing';
import { describe, expect, test } from 'vitest';
import { failure } from '../support/database.js';
import { DUMPED, dumpableDatabase } from '../support/dumps.js';
import { declare, described, POST, post, upAndDown, view } from '../support/objects.js';

/** For each object: as it is declared, and with one thing changed. */
const CASES: Record<string, [string, string, string][]> = {
  postgres: [
    ["CREATE VIEW a AS SELECT * FROM post WHERE title IN ('x', 'y')", "'y'", "'Y'"],
    ['create view b (n) with (security_barrier = true) as select id from post', 'true', 'false'],
    ['create recursive view c (n) as select 1 union all select n + 1 from c where n < 3', '3', '4'],
    ['create materialized view d with (fillfactor = 50) as select id from post with no data', '50', '60'],
    [
      "create function f(a int, b text default 'x,') returns int language sql stable as $$ select a $$",
      'stable',
      'immutable',
    ],
    [
      'create or replace function f(a bigint) returns int language sql return 1',
      'returns int',
      'returns text',
    ],
    ['create function g(out n int) language sql begin atomic select min(id) from post; end', 'min', 'max'],
    [
      'create procedure p(n int) language plpgsql as $x$ begin delete from post where id = n; end $x$',
      '= n',
      '> n',
    ],
    ['create function "T"() returns trigger language plpgsql as $$ begin return new; end $$', 'new', 'null'],
    [
      'create trigger t before update of score on post for each row when (new.score > 1) execute procedure "T"()',
      '> 1',
      '> 2',
    ],
    ['create trigger t instead of insert on a for each row execute function "T"(\'x\')', "'x'", "'y'"],
    [
      'create constraint trigger u after insert on public.post deferrable for each row execute function "T"()',
      'deferrable',
      '',
    ],
  ],
  mariadb: [
    ["CREATE VIEW a AS SELECT * FROM post WHERE id = 1 AND title != 'x'", "'x'", "'X'"],
    [
      'create sql security invoker view b (n) as select id from post with check option',
      'with check option',
      '',
    ],
    [
      'create view c as select count(*), 1 + 1 from post p union select 1, 2 order by 1',
      'union',
      'union all',
    ],
    ["create function f(a int) returns integer deterministic comment 'x' return a + 1", 'integer', 'bigint'],
    [
      'create function g() returns varchar(5) reads sql data return (select min(title) from post)',
      'reads sql data',
      '',
    ],
    [
      'create procedure p(n int) begin if n > 0 then delete from post where id = n; end if; end',
      '= n',
      '> n',
    ],
    ['create trigger t before update on post for each row set new.score = 1', '= 1', '= 2'],
    ['create trigger u before update on post for each row set new.title = "x"', '"x"', '"X"'],
    [
      'create trigger v before update on post for each row follows u set new.score = 3',
      'follows',
      'precedes',
    ],
  ],
  sqlite: [
    ["CREATE VIEW IF NOT EXISTS a AS SELECT * FROM post WHERE title != 'x'", "'x'", "'X'"],
    ['create trigger t instead of insert on a begin insert into post (id) values (1); end', '(1)', '(2)'],
  ],
};

describe.each(DUMPED)('declared objects on %s', (engine) => {
  const texts = CASES[engine].map(([text]) => text);
  const changed = CASES[engine].map(([text, from, to]) => text.replace(from, to));
  const byHand = (statements: string[]) =>
    engine === 'mariadb'
      ? `${POST}\ndelimiter //\n${statements.join('//\n')}`
      : POST + statements.join(';\n');

  test('are adopted if they exist, and each change is drift', async () => {
    const site = await dumpableDatabase(engine, byHand(texts));
    const before = await site.dump();
    const diff = (statements) =>
      site.with({ entities: [post()], schemaObjects: declare(...statements) }, (db) => db.schema.diff());
    expect(await diff(texts)).toEqual([]);
    for (const text of changed) expect(await diff([text]), text).not.toEqual([]);
    expect(await diff([])).toEqual([]);
    expect(await site.dump()).toBe(before);
  });

  test('are created by a migration, replaced by the next, and taken back', async () => {
    const site = await dumpableDatabase(engine, POST);
    await upAndDown(site, { entities: [post()], schemaObjects: declare(...texts) }, () =>
      upAndDown(site, { entities: [post()], schemaObjects: declare(...changed) }),
    );
  });

  test('see a column that the same migration adds', async () => {
    const site = await dumpableDatabase(engine, `${POST} create view a as select * from post;`);
    const entities = [post({ extra: Column('integer', { nullable: true }) })];
    await site.with(
      { entities, schemaObjects: declare('create view a as select * from post') },
      async (db) => {
        await db.schema.sync();
        expect(await db.schema.diff()).toEqual([]);
      },
    );
    expect(await site.run('select count(extra) from a')).toBe('0\n');
  });

  test('include a @View with as, and one without is checked', async () => {
    const site = await dumpableDatabase(engine);
    const fields = { id: Column('integer'), score: Column('integer') };
    const Own = view('own', fields, { key: 'id', as: sql`select id, score from post` });
    await site.with({ entities: [post(), Own, view('foreign_view', fields, {})] }, async (db) => {
      expect(described((await db.schema.sync()).skipped)).toEqual([
        expect.stringMatching(/foreign_view.*does not exist/),
      ]);
      await site.run('create view foreign_view as select id from own');
      expect(described(await db.schema.diff())).toEqual([expect.stringMatching(/has no column score/)]);
      await expect(db.migrations.generate('none')).rejects.toThrow(/has no column score/);
      await expect(db.schema.refreshView(Own)).rejects.toThrow(/no materialized view/);
    });
  });
});

describe.runIf(DUMPED.includes('postgres'))('declared objects on postgres', () => {
  test('keep their grants and dependents when a view gets other columns', async () => {
    const site = await dumpableDatabase(
      'postgres',
      `${POST} create view a as select id, title from post; grant select on a to pg_monitor;
      comment on column a.title is 'gone'; create view b as select id from a;`,
    );
    const schemaObjects = declare('create view a as select score, id from post');
    await upAndDown(site, { entities: [post()], schemaObjects }, async () => {
      expect(await site.run("select has_table_privilege('pg_monitor', 'a', 'select'), count(*) from b")).toBe(
        't\t0\n',
      );
    });
  });

  test('rebuild an index over a function that is replaced', async () => {
    const fold = (body) =>
      `create function fold(t text) returns text language plpgsql immutable as $$ begin return ${body}; end $$`;
    const site = await dumpableDatabase(
      'postgres',
      `${fold('lower(t)')};
      create table word (t text); insert into word values ('aB'); create index on word (fold(t));`,
    );
    const schemaObjects = declare(fold('upper(t)'));
    const found = (text) =>
      site.run(`set enable_seqscan = off; select t from word where fold(t) = '${text}'`);
    await upAndDown(site, { entities: [], schemaObjects }, async () =>
      expect(await found('AB')).toBe('aB\n'),
    );
    expect(await found('ab')).toBe('aB\n');
  });

  test('stop at the generated columns that hold the results of a function, also through another', async () => {
    const fold = (body) =>
      `create or replace function fold(t text) returns text language plpgsql immutable as $$ begin return ${body}; end $$`;
    const site = await dumpableDatabase(
      'postgres',
      `${fold('lower(t)')};
      create function tag(t text) returns text language plpgsql immutable as $$ begin return '#' || public.fold(t); end $$;
      create function unfold(t text) returns text language plpgsql immutable as $$ begin return t; end $$;
      create function same(t text) returns text language plpgsql immutable as $$ begin return unfold(t); end $$;
      create table word (t text, folded text generated always as (fold(t)) stored, tagged text generated always as (tag(t)) stored,
        kept text generated always as (same(t)) stored, first text default fold('A'));
      insert into word values ('aB'); create index on word (tag(t));`,
    );
    const options = { entities: [], schemaObjects: declare(fold('upper(t)')) };
    await site.with(options, async (db) => {
      for (const attempt of [() => db.migrations.generate('change'), () => db.schema.sync()]) {
        const { message } = await failure(attempt);
        expect(message.match(/(?<=generated column )\S+/g)).toEqual(['word.folded', 'word.tagged']);
      }
      expect(await site.run('select folded = fold(t) from word')).toBe('t\n');
      await site.run(`${fold('upper(t)')}; update word set folded = default, tagged = default`);
      expect(await db.schema.diff()).toEqual([]);
    });

    await site.run('alter table word drop folded, drop tagged');
    const found = (text) => site.run(`set enable_seqscan = off; select t from word where tag(t) = '${text}'`);
    await upAndDown(site, { entities: [], schemaObjects: declare(fold('lower(t)')) }, async () =>
      expect(await found('#ab')).toBe('aB\n'),
    );
    expect(await found('#AB')).toBe('aB\n');
  });

  test('are compared while another transaction writes, also inside one', async () => {
    const texts = CASES.postgres.map(([text]) => text);
    const site = await dumpableDatabase('postgres', POST + texts.join(';\n'));
    const options = { entities: [post()], schemaObjects: declare(...texts), statementTimeout: 20_000 };
    await site.with(options, (writer) =>
      writer.transaction(async () => {
        await writer.execute(sql`lock post in share row exclusive mode`);
        expect(await site.with(options, (db) => db.schema.diff())).toEqual([]);
        expect(await writer.schema.diff()).toEqual([]);
        expect(await writer.execute(sql`select id from post`)).toHaveLength(0);
      }),
    );
  });

  test('include a materialized view with its indexes, which can be refreshed', async () => {
    const site = await dumpableDatabase('postgres', POST);
    const totals = (sum) =>
      view(
        'totals',
        { title: Column('text'), total: Column('integer') },
        {
          key: 'title',
          materialized: true,
          as: sql`select title, ${sum}::int as total from post group by 1`,
        },
        Index(['total'] as any),
      );
    const Totals = totals(sql`sum(score)`);
    await upAndDown(site, { entities: [post(), Totals] }, async () => {
      await site.run("insert into post values (1, 'a', 5), (2, 'a', 2)");
      await site.with({ entities: [post(), Totals] }, async (db) => {
        const read = () =>
          db.withSession((session) => session.repository(Totals).query().cache({ ttl: 60_000 }).all());
        expect(await read()).toEqual([]);
        await db.schema.refreshView(Totals, { concurrently: true });
        expect(await read()).toMatchObject([{ total: 7 }]);
      });
      await upAndDown(site, { entities: [post(), totals(sql`max(score)`)] }, async () => {
        expect(await site.run('select total from totals')).toBe('5\n');
        expect(await site.run("select count(*) from pg_indexes where tablename = 'totals'")).toBe('2\n');
      });
    });
  });
});

test('functions come before the tables that call them and after those that they read, on PGlite', async () => {
  const kit = await createTestDatabase({
    engine: 'pglite',
    entities: [post({ score: Column('integer', { default: sql`util.next_score()` }) })],
    schemaObjects: declare(
      'create function all_posts() returns setof post language sql as $$ select * from post $$',
      'create function util.next_score() returns int language sql as $$ select count(*)::int + step() from post $$',
      'create materialized view counted as select count(*)::int as n from post',
      'create function step() returns int language sql return 10',
    ),
  });
  try {
    expect(await kit.db.schema.diff()).toEqual([]);
    await kit.db.execute(sql`insert into post (id) values (1)`);
    expect([...(await kit.db.execute(sql`select score from all_posts()`))]).toEqual([{ score: 10 }]);
    await kit.db.execute(sql`refresh materialized view counted`);
    await kit.reset();
    expect([...(await kit.db.execute(sql`select n from counted`))]).toEqual([{ n: 0 }]);
    await kit.db.schema.drop();
    expect(
      await kit.db.execute(sql`select 1 from pg_proc where proname in ('step', 'next_score')`),
    ).toHaveLength(0);
  } finally {
    await kit.close();
  }
});
