import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DUMPED, dumpableDatabase } from '../../support/dumps.js';
import { declare, POST, post, upAndDown } from '../../support/objects.js';

const MODES = `select trigger_name, sql_mode from information_schema.triggers where trigger_schema = database()
  union all select routine_name, sql_mode from information_schema.routines where routine_schema = database()
  union all select event_name, sql_mode from information_schema.events where event_schema = database() order by 1`;

describe.runIf(DUMPED.includes('mariadb'))('the sql_mode of a trigger, routine or event', () => {
  test("is the server's default, however it is made", async () => {
    const site = await dumpableDatabase('mariadb', `${POST} insert into post values (1, 'a', 1)`);
    await mkdir(site.migrations);
    await writeFile(
      join(site.migrations, '1_by_hand.sql'),
      `-- sluice:up
      set @saved = @@sql_mode;
      set sql_mode = 'NO_ZERO_DATE';
      create procedure chosen() select 1;
      set sql_mode = @saved;
      /*!50003 create*/ /*!50017 definer=current_user*/ /*!50003 trigger b before insert on post for each row set new.score = 1 */;`,
    );
    const schemaObjects = declare(
      "create procedure a() update post set score = score + 1, title = concat('é\\\\', score)",
    );
    await site.with({ entities: [post()], schemaObjects }, async (db) => {
      await db.migrations.up();
      await db.schema.sync();
      await db.execute(sql`-- Counts.\ncreate function c() returns integer begin return 1; end;`);
      await db.execute(sql`create event d on schedule every 1 year disable do select 1`);
      await db.execute(sql`update post set id = score + 1, score = id`);
    });
    const usual = await site.run('select @@global.sql_mode');
    expect(await site.run(MODES)).toBe(`a\t${usual}b\t${usual}c\t${usual}chosen\tNO_ZERO_DATE\nd\t${usual}`);
    expect(await site.run('call a(); select * from post')).toBe('2\té\\\\2\t2\n');
  });

  test('stays when it is replaced', async () => {
    const trigger = (event, end) =>
      `create trigger t before ${event} on post for each row set new.title = "new"."title" || '${end}'`;
    const routine = (end) => `create function f() returns text return 'a' || '${end}'`;
    const site = await dumpableDatabase(
      'mariadb',
      `${POST} set sql_mode = 'PIPES_AS_CONCAT,ANSI_QUOTES'; ${trigger('update', '!')}; ${routine('!')};`,
    );
    const before = await site.run(MODES);
    const schemaObjects = declare(trigger('insert', '?'), routine('?'));
    const dump = async () => (await site.dump()).replace(/.*(?:character_set|collation)_.*\n/g, '');
    await upAndDown({ ...site, dump }, { entities: [post()], schemaObjects }, async () => {
      expect(await site.run(MODES)).toBe(before);
      expect(await site.run("insert into post values (1, 'b', 1); select title, f() from post")).toBe(
        'b?\ta?\n',
      );
    });
  });
});
