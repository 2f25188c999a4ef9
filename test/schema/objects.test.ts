import { Column, connect, PrimaryKey, sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DUMPED, dumpableDatabase } from '../support/dumps.js';
import { declare, described, POST, post, upAndDown } from '../support/objects.js';

describe.each(DUMPED)('functions, triggers and views on %s', (engine) => {
  test('are carried over a wider column, and stop the drop of one that they need', async () => {
    const site = await dumpableDatabase(
      engine,
      `${POST} insert into post values (1, 'a', 5);
      create view scores as select id, score from post; create view best as select max(score) as top from scores;`,
    );
    await site.with({ entities: [post({ score: undefined })] }, async (db) => {
      const message = /The view scores uses the column post\.score, which is to be dropped\. Declare/;
      expect(described(await db.schema.diff())).toContainEqual(expect.stringMatching(message));
      await expect(db.schema.sync({ allowDataLoss: true })).rejects.toThrow(message);
      await expect(db.migrations.generate('drop', { allowDataLoss: true })).rejects.toThrow(message);
      expect(described((await db.schema.sync()).skipped)).toEqual(['Drop column post.score']);
    });
    const entities = [post({ id: PrimaryKey('bigint'), score: Column('bigint', { nullable: true }) })];
    await site.with({ entities }, (db) => db.schema.sync());
    await site.run('update post set score = 5000000000');
    expect(await site.run('select top from best')).toBe('5000000000\n');
  });

  test('are made in order, replaced when their text changes, and restored', async () => {
    const version = (n: number) => ({
      entities: [post()],
      schemaObjects: declare(
        'create view top as select id from liked',
        `create view liked as select id, score from post where score > ${n}; -- the good ones`,
        ...{
          postgres: [
            'create trigger bump before insert on post for each row execute function bump()',
            `create function bump() returns trigger language plpgsql as $$ begin new.score := ${n + 1}; return new; end $$`,
          ],
          mariadb: [
            `create trigger bump before insert on post for each row begin set new.score = ${n + 1}; end`,
          ],
          sqlite: [
            `create trigger bump after insert on post begin update post set score = ${n + 1} where id = new.id; end`,
          ],
        }[engine as string]!,
      ),
    });
    const site = await dumpableDatabase(engine);
    await site.with(version(1), async (db) => {
      await db.schema.create();
      expect(await db.schema.diff()).toEqual([]);
    });
    await site.run('insert into post (id) values (1)');
    await upAndDown(site, version(2), async () => {
      await site.run('insert into post (id) values (2)');
      expect(await site.run('select id from top')).toBe('2\n');
    });
    await site.with(version(1), (db) => db.schema.drop());
    expect(await site.dump()).not.toMatch(/post|bump|liked/);
  });
});

test.each([
  ['a string', ['create view v as select 1'], /schemaObjects\[0\] is a string/],
  ['a parameter', [sql`create view v as select ${1}`], /bound parameter/],
  ['a table', [sql`create table v (view int)`], /must be one statement that creates/],
  ['a temporary view', [sql`create temp view v as select 1`], /none that is temporary/],
  ['two statements', [sql`create view v as select 1; create view w as select 1`], /must be one statement/],
  ['an index', [sql`create index i on post (id)`], /@Index/],
  ['twins', [sql`create view v as select 1`, sql`create view "v" as select 2`], /view v is declared twice/],
  ['what SQLite lacks', [sql`create function f() returns int return 1`], /SQLite does not support functions/],
])('schemaObjects refuses %s', async (_, schemaObjects: any, message) => {
  await expect(connect({ url: 'sqlite::memory:', entities: [], schemaObjects })).rejects.toThrow(message);
});
