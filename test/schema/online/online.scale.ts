import { readFile, writeFile } from 'node:fs/promises';
import postgres from 'postgres';
import { Column, Exclusion, Index, sql } from 'sluice-orm';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, until } from '../../support/database.js';
import { dumpableDatabase, DUMPED } from '../../support/dumps.js';
import { entity } from '../../support/entities.js';
import {
  CONSENT,
  eventEntities,
  EVENTS,
  id,
  offlineDumps,
  SHOP,
  shopEntities,
  withOnlineMigration,
} from '../../support/online.js';

const edit = async (path: string, from: string | RegExp, to: string) =>
  writeFile(path, (await readFile(path, 'utf8')).replace(from, to));

const MADE_UNDER_LOCK = `
  select relname from pg_inherits join pg_class c on c.oid = inhrelid where relkind = 'i' and inhrelid > inhparent and relname !~ 'pkey'
  union select conname from pg_constraint k join pg_class c on c.oid = conrelid
  where relkind = 'r' and contype = 'f' and conparentid <> 0 and (k.oid > conparentid or conname ~ '^sluice')`;

describe.runIf(DUMPED.includes('postgres'))('an online migration', () => {
  test.each([
    ['plain tables', SHOP, shopEntities],
    ['a partitioned table', EVENTS, eventEntities],
  ])('leaves %s as an ordinary one does, on both ways', async (_, script, entities) => {
    const [wanted, database] = await Promise.all([
      offlineDumps(script, entities()),
      withOnlineMigration(script, entities()),
    ]);
    await database.with({ entities: entities(), pool: { max: 1 } }, async (db) => {
      await db.migrations.up();
      expect(await database.dump()).toBe(wanted.up);
      // A partition's index or foreign key that is younger than its table's was made under that one's lock.
      expect(await database.run(MADE_UNDER_LOCK)).toBe('');
      await db.migrations.down(CONSENT);
      expect(await database.dump()).toBe(wanted.down);
      expect(await db.execute(sql`show lock_timeout`)).toEqual([{ lock_timeout: '0' }]);
    });
  });

  test('stops at bad rows, lets nothing else run, and goes on once they or its later steps are mended', async () => {
    const bad = `insert into item values (3, 1, 7, 'c', 3, null);`;
    const database = await withOnlineMigration(SHOP + bad, shopEntities());
    await database.with({ entities: shopEntities() }, async ({ migrations }) => {
      const nulls = await failure(migrations.up());
      expect(nulls.cause.name).toBe('NotNullViolationError');
      // The app can still update the row that is in the way.
      await database.run(`update item set price = 4 where id = 3`);
      expect(await migrations.status()).toMatchObject([{ state: 'pending', unfinished: 'up' }]);
      const [{ name }] = await migrations.status();
      for (const other of [
        () => migrations.generate('more'),
        () => migrations.down(CONSENT),
        () => migrations.up({ to: name, recordOnly: true }),
      ])
        expect((await failure(other)).message).toContain(`${name} has not finished its way up`);

      await edit(database.path, "default '0'", 'default 1');
      expect(await failure(migrations.up())).toMatchObject({ code: 'MIGRATION_MISMATCH' });
      await edit(database.path, 'default 1', "default '0'");
      const filling = `-- sluice:step\nupdate item set label = concat(label, '!');\n`;
      await edit(database.path, /-- sluice:step\n-- Make item.label required/, `${filling}$&`);
      const orphan = await failure(migrations.up());
      expect(orphan.message).toContain('validate constraint');

      await database.run(`update item set maker_id = null`);
      expect(await migrations.up()).toEqual([name]);
      expect(await migrations.status()).toEqual([{ name, state: 'applied', appliedAt: expect.any(Date) }]);
    });
    expect(await database.run(`select label from item order by id`)).toBe('one!\ntwo!\n!\n');
    expect(await database.run(`select conname from pg_constraint where not convalidated`)).toBe('');
  });

  test('leaves nothing of a unique index that its rows refuse, and takes no index of others for its own', async () => {
    const Tag = entity(
      'tag',
      { id: id(), n: Column('integer') },
      {},
      Index(['n'], { name: 'n', unique: true }),
    );
    const script = `create table tag (id int primary key, n int not null); insert into tag values (1, 1), (2, 1)`;
    const database = await withOnlineMigration(script, [Tag]);
    const before = await database.dump();
    await database.with({ entities: [Tag] }, async ({ migrations }) => {
      expect((await failure(migrations.up())).cause.name).toBe('UniqueViolationError');
      expect(await database.dump()).toBe(before);
      expect(await database.run(`select to_regclass('n'); create index n on tag (id)`)).toBe('\n');
      for (const _ of [1, 2]) expect((await failure(migrations.up())).message).toContain('already exists');
    });
  });

  test('lets the app pass while it waits behind a transaction, and names that when it gives up', async () => {
    const database = await withOnlineMigration(SHOP, shopEntities());
    const client = postgres(database.url, { connection: { application_name: 'report' } });
    onTestFinished(() => client.end({ timeout: 0 }));
    const holder = await client.reserve();
    await holder`begin`;
    const [{ pid }] = await holder`select pg_backend_pid() as pid from item where sku <> 'secret'`;
    await database.with({ entities: shopEntities() }, async ({ migrations }) => {
      await edit(database.path, /lock-timeout.*/, 'lock-timeout=20ms give-up-after=50ms');
      const { message } = await failure(migrations.up());
      expect(message).toMatch(`process ${pid} (user postgres, application report, idle in transaction`);
      expect(message).toMatch('holds a lock on item');
      expect(message).not.toMatch('secret');
      expect((await migrations.status())[0].unfinished).toBeUndefined();

      await edit(database.path, /lock-timeout.*/, '');
      const running = migrations.up();
      await until(
        async () => (await client`select from pg_locks where ${pid} = any(pg_blocking_pids(pid))`).length,
      );
      // Behind an ordinary migration, this would wait for the holder.
      await client`update item set price = 5`;
      await holder`commit`;
      expect(await running).toHaveLength(1);
    });
  });

  test('names the writer that an index would wait for without end', async () => {
    const Tag = entity('tag', { id: id(), n: Column('integer') }, {}, Index(['n']));
    const database = await withOnlineMigration(`create table tag (id int primary key, n int not null)`, [
      Tag,
    ]);
    const client = postgres(database.url, { max: 1 });
    onTestFinished(() => client.end({ timeout: 0 }));
    await client`begin`;
    const [{ pid }] = await client`insert into tag values (1, 1) returning pg_backend_pid() as pid`;
    await edit(database.path, /lock-timeout.*/, 'give-up-after=1ms');
    const { message } = await failure(database.with({ entities: [] }, (db) => db.migrations.up()));
    expect(message).toMatch(new RegExp(`Add index tag_n_idx.*process ${pid} .* holds a lock on tag`));
  });

  test('is refused, with the way by hand, for each change that has no online form', async () => {
    const database = await dumpableDatabase(
      'postgres',
      `create type mood as enum ('a', 'b'); create domain positive as int check (value > 0);
      create table old (id int primary key, big int not null, was text not null, mood mood not null);
      create table tag (id int primary key, name varchar(5) not null); create index on tag (lower(name))`,
    );
    const fields = () => ({
      token: Column('uuid', { default: sql`gen_random_uuid()` }),
      twice: Column('integer', { generated: sql`id * 2` }),
      count: Column('integer', { databaseType: 'positive', nullable: true }),
      at: Column('timestamptz', { default: sql`now()` }),
    });
    const entities = [
      entity(
        'next',
        {
          id: id(),
          big: Column('bigint'),
          now: Column('text', { renamedFrom: 'was' }),
          mood: Column('enum', { values: ['a'], enumName: 'mood' }),
          ...fields(),
        },
        { renamedFrom: 'old' },
      ),
      entity(
        'tag',
        { id: id(), name: Column('text') },
        {},
        Index([sql`lower(name)`]),
        Exclusion([['id', '=']], { name: 'apart' }),
      ),
      entity('fresh', { id: id(), ...fields() }, {}, Exclusion([['id', '=']])),
    ];
    await database.with({ entities }, async ({ migrations }) => {
      const { code, message } = await failure(migrations.generate('change', { ...CONSENT, online: true }));
      expect(code).toBe('UNSUPPORTED');
      expect(Array.from(message.matchAll(/^- (.*?): .* By hand: .+/gm), ([, step]) => step)).toEqual([
        'Replace the values of enum mood',
        'Rename table old to next',
        'Rename column next.was to now',
        'Change the type of next.big',
        'Add column next.token',
        'Add column next.count',
        'Add column next.twice',
        'Change the type of tag.name',
        'Add exclusion constraint apart to tag',
      ]);
      expect(await migrations.status()).toEqual([]);
    });
  });
});

test.each(DUMPED.filter((engine) => engine !== 'postgres'))(
  '%s refuses online migrations',
  async (engine) => {
    const database = await dumpableDatabase(engine);
    const error = await failure(
      database.with({ entities: [] }, (db) => db.migrations.generate('x', { online: true })),
    );
    expect(error).toMatchObject({
      code: 'UNSUPPORTED',
      message: expect.stringContaining('online migrations'),
    });
  },
);
