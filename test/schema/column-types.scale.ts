import { Check, Column, Index, PrimaryKey, sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DUMPED, dumpableDatabase } from '../support/dumps.js';
import { entity } from '../support/entities.js';
import { described, POST, post, upAndDown } from '../support/objects.js';

/** The changes of a diff, and what it warns of. */
async function compare(site, entities) {
  const warnings: string[] = [];
  const logger = ({ level, message }) =>
    void (level === 'warn' && message.startsWith('post.') && warnings.push(message));
  return { changes: described(await site.with({ entities, logger }, (db) => db.schema.diff())), warnings };
}

test.each(DUMPED.filter((engine) => engine !== 'sqlite'))(
  'a length that its databaseType overrules is no drift, and is warned of, on %s',
  async (engine) => {
    const site = await dumpableDatabase(engine, POST);
    const sized = (length) => [
      post({ title: Column('varchar', { length, databaseType: 'varchar(20)', nullable: true }) }),
    ];
    expect(await compare(site, sized(20))).toEqual({ changes: [], warnings: [] });
    expect(await compare(site, sized(50))).toEqual({
      changes: [],
      warnings: [expect.stringContaining('length of 50, but its databaseType varchar(20) has 20')],
    });
  },
);

describe.runIf(DUMPED.includes('postgres'))('on postgres', () => {
  test("a mapping may state a domain's default and NOT NULL, or be silent", async () => {
    const site = await dumpableDatabase(
      'postgres',
      `create domain price as numeric(5, 2) not null default 3; ${POST} alter table post add price price`,
    );
    const priced = (options) => [
      post({ price: Column('numeric', { databaseType: 'price', precision: 5, scale: 2, ...options }) }),
    ];
    expect(await compare(site, priced({ default: sql`3` }))).toEqual({ changes: [], warnings: [] });
    expect(await compare(site, priced({ nullable: true, precision: 9 }))).toEqual({
      changes: [],
      warnings: [
        expect.stringContaining('precision of 9'),
        expect.stringContaining('default from its domain'),
      ],
    });
    const [Post] = priced({ nullable: true, default: sql`3` });
    await expect(
      site.with({ entities: [Post] }, (db) =>
        db.withSession((session) => session.repository<any>(Post).insert([{ id: 1, price: null }])),
      ),
    ).rejects.toThrow('post.price cannot be NULL');
    await upAndDown(site, { entities: priced({ default: sql`4` }) }, async () =>
      expect(await site.run('insert into post (id) values (1) returning price')).toBe('4.00\n'),
    );
    await upAndDown(site, { entities: [post()], migrations: `${site.migrations}_drop` });
  });

  describe('an enum', () => {
    const JOBS = `create type state as enum ('a', 'b');
      create table job (id integer primary key, state state not null, is_a boolean generated always as (state = 'a') stored,
        constraint known check (state <> 'b' or id > 0));
      create index open_jobs on job (id) where state = 'a';
      create view states as select state, is_a from job;
      insert into job values (1, 'b');`;
    const job = (values) =>
      entity(
        'job',
        {
          id: PrimaryKey('integer'),
          state: Column('enum', { values, enumName: 'state' }),
          isA: Column('boolean', { nullable: true, generated: sql`state = 'a'` }),
        },
        {},
        Check(sql`state <> 'b' or id > 0`, { name: 'known' }),
        Index(['id'], { name: 'open_jobs', where: sql`state = 'a'` }),
      );

    test('gains a value in place, and loses it again', async () => {
      const site = await dumpableDatabase(
        'postgres',
        `${JOBS} create table log (state state check (state = 'a'));`,
      );
      const stored = "select oid, relfilenode from pg_class where relname in ('job', 'open_jobs') order by 1";
      const before = await site.run(stored);
      await upAndDown(site, { entities: [job(['a', 'b', 'c'])] }, async (changes) => {
        expect(changes).toEqual(['Add values to enum state']);
        expect(await site.run(stored)).toBe(before);
      });
    });

    test('says why it cannot lose a value', async () => {
      const site = await dumpableDatabase('postgres', JOBS);
      await site.with({ entities: [job(['a', 'b', 'c'])] }, async (db) => {
        await db.migrations.generate('more', { online: true });
        await db.migrations.up();
        await expect(db.migrations.down()).rejects.toThrow('It rewrites every table that uses the enum');
      });
      await site.run("insert into job values (2, 'c')");
      await site.with({ entities: [job(['a', 'b'])] }, async (db) => {
        await expect(db.schema.sync()).rejects.toThrow('rows of job.state have the value "c"');
        await site.run('create domain over_state as state');
        await expect(db.migrations.generate('fewer')).rejects.toThrow('over_state depends on the enum state');
      });
    });

    test('is one, with its schema and without', async () => {
      const site = await dumpableDatabase(
        'postgres',
        `create type state as enum ('a'); create table job (id integer primary key, one state not null, two state not null)`,
      );
      const both = (first, second) => [
        entity('job', {
          id: PrimaryKey('integer'),
          one: Column('enum', { values: first, enumName: 'state' }),
          two: Column('enum', { values: second, enumName: 'public.state' }),
        }),
      ];
      await expect(compare(site, both(['a'], ['a', 'b']))).rejects.toThrow('with other values in each');
      await upAndDown(site, { entities: both(['a', 'b'], ['a', 'b']) }, (changes) =>
        expect(changes).toEqual(['Add values to enum state']),
      );
    });
  });
});
