import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { PrimaryKey } from 'sluice-orm';
import { describe, expect, it } from 'vitest';
import { failure } from '../support/database.js';
import { dumpableDatabase, DUMPED } from '../support/dumps.js';
import { entity } from '../support/entities.js';

async function withFirstMigration(text: string, head = '') {
  const database = await dumpableDatabase('postgres');
  await mkdir(database.migrations);
  await writeFile(join(database.migrations, '1_start.sql'), `${head}-- sluice:up\n${text}`);
  return {
    ...database,
    up: (path?: string) =>
      database.with({ entities: [], url: database.url + (path ? `?search_path=${path}` : '') }, (db) =>
        db.migrations.up(),
      ),
    schemasOf: (table: string) =>
      database.run(
        `select string_agg(schemaname, ' ' order by schemaname) from pg_tables where tablename = '${table}'`,
      ),
  };
}

describe.runIf(DUMPED.includes('postgres'))('the ledger on a search path', () => {
  it('is one for each schema, and one that exists stays found', async () => {
    const { up, run, url, schemasOf } = await withFirstMigration('create table note (id int)');
    expect(await up('app,$user,public')).toEqual(['1_start']);
    await run('create schema app; create schema postgres; create schema two; create schema three');
    // These were on the path, though missing, when it was made.
    expect([await up('app,public'), await up()]).toEqual([[], []]);
    expect([await up('two,public'), await up('two,public')]).toEqual([['1_start'], []]);

    // The path of all connections has changed.
    await run(`alter database ${url.split('/').at(-1)} set search_path = three, public`);
    expect(await up()).toEqual([]);
    // As release 0.1.0 made it.
    await run('comment on table public.sluice_migrations is null');
    expect(await up('three,public')).toEqual([]);
    expect([await schemasOf('note'), await schemasOf('sluice_migrations')]).toEqual([
      'public two\n',
      'public two\n',
    ]);
  });

  it('goes to the schema that the first migration makes, while other deploys wait', async () => {
    const { up, schemasOf } = await withFirstMigration('create schema app; create table note (id int)');
    expect((await Promise.all([up('app,public'), up('app')])).flat()).toEqual(['1_start']);
    expect([await schemasOf('note'), await schemasOf('sluice_migrations')]).toEqual(['app\n', 'app\n']);
  });

  it.each(['app', 'app,public'])(
    'lets an online migration make the first schema of %s, and go on',
    async (path) => {
      const steps = [
        'create schema app',
        'create table note (id int)',
        'insert into note select id from public.late',
      ];
      const { up, run, schemasOf } = await withFirstMigration(
        steps.map((step) => `-- sluice:step\n${step};\n`).join(''),
        '-- sluice:online\n',
      );
      expect((await failure(up(path))).message).toMatch(/"public.late" does not exist/);
      await run('create table late as select 1 as id');
      expect([await up(path), await up(path)]).toEqual([['1_start'], []]);
      expect(await run('select id from app.note')).toBe('1\n');
      expect([await schemasOf('sluice_migrations'), await schemasOf('sluice_migrations_progress')]).toEqual([
        'app\n',
        '\n',
      ]);
    },
  );

  it('gets its schema from a generated online migration that makes several', async () => {
    const site = await dumpableDatabase('postgres');
    const entities = ['annex', 'app'].map((schema) =>
      entity(`${schema}_note`, { id: PrimaryKey('integer') }, { schema }),
    );
    await site.with({ entities, url: `${site.url}?search_path=app` }, async ({ migrations }) => {
      await migrations.generate('start', { online: true });
      await migrations.up();
    });
    expect(await site.run('select count(*) from app.sluice_migrations')).toBe('1\n');
  });
});
