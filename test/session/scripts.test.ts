import { Column, PrimaryKey, QueryError, sql, UniqueViolationError, UnsupportedError } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';

const Note = entity('note', { id: PrimaryKey('integer'), body: Column('text') }, { cache: { ttl: 60_000 } });

describe.each([...DIALECTS, 'pg-mem' as const])('a script on %s', (engine) => {
  // With one connection, the next caller is sure to get the script's.
  const t = useDatabase([Note], { engine, pool: { max: 1 } });
  const bodies = () => t.column(sql`select body from note order by id`);
  const hasSchema = engine !== 'pg-mem';

  test('is cut only at the semicolons between statements', async () => {
    await t.db.executeScript(
      "\ufeff-- one; two\r\ninsert into note values (1, 'a;b');;\r\n/* ; */ insert into note values (2, 'it''s -- $1 ?')",
    );
    await t.db.executeScript(' -- nothing\n');
    expect(await bodies()).toEqual(['a;b', "it's -- $1 ?"]);
  });

  testIf(hasSchema)('is what execute() points to when it is given two statements', async () => {
    expect((await failure(t.db.execute(sql`select 1; select 2`))).message).toContain('executeScript()');
    expect((await failure(t.db.execute(sql`select ';' from missing;`))).message).not.toContain(
      'executeScript',
    );
  });

  test('stores nothing after a failure, whose error names the statement and none of its values', async () => {
    const error = await failure(
      t.db.executeScript(
        "-- insert into note values (1, 'secret');\ninsert into note values (1, 'secret');\n\ninsert into note values (1, 'secret');",
      ),
    );
    expect(error).toBeInstanceOf(UniqueViolationError);
    expect(error.message).toContain(
      'Statement 2 of the script, "insert into note values (?, ?)" on line 4, failed, and the script was rolled back.',
    );
    expect(error.stack).not.toContain('secret');
    expect(await bodies()).toEqual([]);
  });

  test('joins a transaction, which outlives its failure, and flushes nothing', async () => {
    const undone = t.db.transaction(async (session) => {
      session.repository(Note).create({ id: 9, body: 'queued' });
      await session.executeScript("insert into note values (1, 'a'); insert into note values (2, 'b')");
      await failure(t.db.executeScript('delete from note; select * from missing'));
      expect(await bodies()).toEqual(['a', 'b']);
      throw new Error('undo');
    });
    await expect(undone).rejects.toThrow('undo');
    expect(await bodies()).toEqual([]);
  });

  testIf(engine === 'sqlite' || engine === 'mariadb')('lets no comment hide the lines after it', async () => {
    await expect(t.db.executeScript('-- old Mac\rdelete from note;\r')).rejects.toThrow('carriage returns');
  });

  test('has the cache forget what it touches', async () => {
    const read = async () =>
      (
        (await t.db
          .session()
          .repository(Note)
          .get(1 as never)) as any
      ).body;
    await t.db.executeScript("insert into note values (1, 'old')", { touches: [Note] });
    expect(await read()).toBe('old');
    await t.db.executeScript("update note set body = 'new'; select 1", { touches: [Note] });
    expect(await read()).toBe('new');
  });

  test('refuses what is no script, and transaction control, before anything runs', async () => {
    const error = await failure(t.db.executeScript("insert into note values (1, 'a');\ncommit;"));
    expect(error).toBeInstanceOf(UnsupportedError);
    expect(error.message).toMatch(/^Statement 2 .* line 2, begins or ends a transaction/);
    await expect(t.db.executeScript(Buffer.from('select 1') as never)).rejects.toThrow('needs text');
    await expect(t.db.executeScript('s\0e\0l\0')).rejects.toThrow('UTF-16');
    await expect(t.db.executeScript("insert into note values (1, 'caf\ufffd')")).rejects.toThrow(
      'wrong encoding',
    );
    await expect(t.db.executeScript('', { touch: [] } as never)).rejects.toThrow('no option "touch"');
    expect(await bodies()).toEqual([]);
  });

  testIf(hasSchema)('keeps the body of a trigger together', async () => {
    await t.db.executeScript(`create table echo (body text);
      ${
        engine === 'postgres'
          ? `create function echo() returns trigger language plpgsql as $$ begin insert into echo values (new.body); return new; end $$;
             create trigger echoes after insert on note for each row execute function echo();`
          : 'create trigger echoes after insert on note for each row begin insert into echo values (new.body); end;'
      }
      insert into note values (1, 'a');
      drop trigger echoes${engine === 'postgres' ? ' on note' : ''};`);
    expect(await t.column(sql`select body from echo`)).toEqual(['a']);
  });

  testIf(hasSchema)('tells whether a change of the schema stays after a failure', async () => {
    const error = await failure(t.db.executeScript('create table half (id integer); select * from missing'));
    expect(error).toBeInstanceOf(QueryError);
    expect(error.message).toContain(engine === 'mariadb' ? 'what ran before it stays' : 'was rolled back');
    expect((await t.tableNames()).includes('half')).toBe(engine === 'mariadb');
  });

  testIf(hasSchema)('takes its temporary tables with it', async () => {
    const script = `create temporary table draft (id integer); insert into draft values (1);
      insert into note select id, 'drafted' from draft`;
    await t.db.executeScript(script);
    await failure(t.db.executeScript(script));
    expect(await bodies()).toEqual(['drafted']);
    await expect(t.db.execute(sql`select * from draft`)).rejects.toThrow(QueryError);
  });

  testIf(engine === 'postgres')('leaves no setting, lock or prepared statement behind', async () => {
    await t.db.executeScript(`set work_mem = '77MB';
      select pg_catalog.set_config('app.mood', concat('glad', ','), false), set_config('lock_timeout', '77s', (1 = 2));
      insert into note values (1, current_setting('work_mem') || current_setting('app.mood'))`);
    expect(await bodies()).toEqual(['77MBglad,']);
    const left = sql`select current_setting('work_mem') || current_setting('app.mood') || current_setting('lock_timeout')`;
    expect((await t.column(left))[0]).not.toMatch(/77|glad/);
    for (const script of ['prepare p as select 1', 'listen news', 'select pg_advisory_lock(1)'])
      await expect(t.db.executeScript(script)).rejects.toThrow(/connection.*Nothing was run/);
  });

  testIf(engine === 'postgres' || engine === 'sqlite')('blames no statement for a deferred key', async () => {
    const script = `create table late (id integer references note (id) deferrable initially deferred);
      insert into late values (1)`;
    await expect(t.db.executeScript(script)).rejects.toThrow('The script failed at its commit.');
    expect(await t.tableNames()).not.toContain('late');
  });

  testIf(engine === 'sqlite')('takes only the pragmas that leave the connection as it is', async () => {
    await t.db.executeScript('PRAGMA foreign_keys = ON; pragma user_version = 7');
    expect(Number((await t.column(sql`pragma user_version`))[0])).toBe(7);
    await expect(t.db.executeScript('PRAGMA foreign_keys=OFF')).rejects.toThrow('defer_foreign_keys');
    await expect(t.db.executeScript('pragma query_only = 1')).rejects.toThrow('for good');
  });

  testIf(engine === 'mariadb')(
    'leaves no variable behind, and commits no transaction around it',
    async () => {
      await t.db.executeScript(
        "set @mood = 'glad', foreign_key_checks = 0; insert into note values (1, @mood)",
      );
      expect(await bodies()).toEqual(['glad']);
      const [isReset] = await t.column(sql`select @mood is null and @@foreign_key_checks`);
      expect(Number(isReset)).toBe(1);
      await expect(t.db.transaction(() => t.db.executeScript('truncate note'))).rejects.toThrow(
        'would commit',
      );
    },
  );

  testIf(engine === 'mariadb')('has the cache forget what a failed script has committed', async () => {
    const read = async () =>
      (
        (await t.db
          .session()
          .repository(Note)
          .get(1 as never)) as any
      ).body;
    await t.db.executeScript("insert into note values (1, 'old')", { touches: [Note] });
    await read();
    await failure(
      t.db.executeScript("update note set body = 'new'; drop table missing", { touches: [Note] }),
    );
    expect(await read()).toBe('new');
  });
});
