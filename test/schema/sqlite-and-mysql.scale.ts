import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Column, ManyToOne, PrimaryKey, sql } from 'sluice-orm';
import { beforeEach, describe, expect, inject, test } from 'vitest';
import { sluice } from '../support/command.js';
import { engines, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';
import { folderIn, node, TSC } from '../support/project.js';

const id = PrimaryKey('integer', { generated: 'identity' });

describe.each(engines('sqlite', 'mariadb'))('the schema on %s', (engine) => {
  const t = useDatabase([], { engine });
  beforeEach(() => t.wipe());
  const run = async (...texts) => {
    for (const text of texts) await t.db.execute(sql.unsafe(text));
  };

  test('changes without a cascade, a lost trigger or a reused key', async () => {
    const version = (note) => {
      const Parent = entity('parent', { id, note });
      return [Parent, entity('child', { id, parent: ManyToOne(() => Parent, { onDelete: 'cascade' }) })];
    };
    const sync = (note) =>
      t.with({ entities: version(note) }, (db) => db.schema.sync({ allowDataLoss: true }));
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
    expect(await t.column(sql`select parent_id from child order by 1`)).toEqual([1, 3]);
  });

  test('is migrated once by deploys that start together', async () => {
    const migrations = join(inject('projectDirectory'), `migrations-${engine}`);
    await mkdir(migrations);
    await writeFile(
      join(migrations, '1_log.sql'),
      "-- sluice:up\ncreate table log (n varchar(9)); -- a;\ninsert into log values ('b;');",
    );
    const applied = await Promise.all(
      [1, 2, 3].map(() => t.with({ migrations }, (db) => db.migrations.up())),
    );
    expect([applied.flat(), await t.column(sql`select n from log`)]).toEqual([['1_log'], ['b;']]);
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
    expect(await sluice(['introspect', '--url', t.url, '--out', join(cwd, 'entities')])).toMatchObject({
      code: 0,
    });
    expect(await readFile(join(cwd, 'entities/album.ts'), 'utf8')).toMatch(/@ManyToOne[^]*@ManyToMany/);
    await node([TSC, '-p', cwd]);
    expect(await sluice(['schema', 'check', '--url', t.url], { cwd })).toMatchObject({
      code: 0,
      error: '',
    });
  });
});
