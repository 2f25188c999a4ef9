import { readdirSync, readFileSync } from 'node:fs';
import { chmod, mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { sql } from 'sluice-orm';
import { describe, expect, it } from 'vitest';
import { dumpableDatabase, DUMPED } from '../support/dumps.js';

const NO_ENTITIES = { entities: [] };
const DATABASE_NAME = /test_[\da-f]{32}/g;
const dumpOf = async (database) => (await database.dump()).replace(DATABASE_NAME, 'own');

/** What a dump does not show, with the rows that the statement must give on a database that was rebuilt. */
const BEHAVIOUR = {
  postgres: [
    `select rooms, (select ispopulated from pg_matviews where matviewname = 'later') from room_count`,
    '0\tf\n',
  ],
  mariadb: [
    `set sql_mode = ''; insert into guest (handle) values ('a'); select id, ticket, bio, hex(mark), hex(face) from guest`,
    '1\t100\tfirst second\tFFFE\tF09F9880\n',
  ],
  sqlite: [`select count(*) from search where search match 'a'`, '0\n'],
};
const SETTINGS = {
  postgres: sql`select current_setting('search_path') as path, current_setting('check_function_bodies') as checks`,
  mariadb: sql`select @@sql_mode, @@foreign_key_checks, @@time_zone, @@character_set_client`,
  sqlite: sql`select * from pragma_foreign_keys`,
};

describe.each(DUMPED)('a baseline on %s', (engine) => {
  it('rebuilds the database, and is only recorded where its tables exist', async () => {
    const script = readFileSync(new URL(`baseline.${engine}.sql`, import.meta.url), 'utf8');
    const [live, empty] = await Promise.all([dumpableDatabase(engine, script), dumpableDatabase(engine)]);
    const options = { ...NO_ENTITIES, migrations: live.migrations, pool: { max: 1 } };
    const before = await dumpOf(live);

    const { name, path } = await live.with(options, async ({ migrations }) => {
      const written = await migrations.baseline();
      expect(await migrations.status()).toMatchObject([{ name: written.name, state: 'applied' }]);
      await expect(migrations.baseline()).rejects.toThrow(`this database has applied ${written.name}`);
      await expect(migrations.down({ allowDataLoss: true })).rejects.toThrow('has no way down');
      await live.run('drop table sluice_migrations');
      await expect(migrations.up()).rejects.toThrow(`migrate up --to ${written.name} --record-only`);
      expect(await migrations.up({ to: written.name, recordOnly: true })).toEqual([written.name]);
      return written;
    });
    const text = readFileSync(path, 'utf8');
    expect(text).not.toMatch(DATABASE_NAME);
    // Every other statement is cut right as it stands.
    expect(text.match(/^UNESCAPE /gm)).toHaveLength({ postgres: 2, mariadb: 4, sqlite: 2 }[engine]);
    // As Git may check it out.
    await writeFile(path, text.replaceAll('\n', '\r\n'));

    await empty.with(options, async (db) => {
      const settings = await db.execute(SETTINGS[engine]);
      await expect(db.migrations.baseline()).rejects.toThrow(`${name} exists`);
      expect(await db.migrations.up()).toEqual([name]);
      expect(await db.execute(SETTINGS[engine])).toEqual(settings);
    });
    expect(await Promise.all([live, empty].map(dumpOf))).toEqual([before, before]);
    expect(await empty.run(BEHAVIOUR[engine][0])).toBe(BEHAVIOUR[engine][1]);
  });
});

describe.runIf(DUMPED.includes('postgres'))('pg_dump', () => {
  it('is refused if it is missing, too old or fails, and nothing is written', async () => {
    const live = await dumpableDatabase('postgres');
    const tools = `${live.migrations}-tools`;
    const standIn = async (version: number) => {
      const path = join(tools, `pg_dump${version}`);
      await mkdir(tools, { recursive: true });
      await writeFile(
        path,
        `#!/bin/sh\n[ "$1" = --version ] && echo "pg_dump (PostgreSQL) ${version}.1" && exit\necho "$@" > "$0.arguments"; echo "refused $PGPASSWORD" >&2; exit 1`,
      );
      await chmod(path, 0o755);
      return path;
    };
    await live.with({ ...NO_ENTITIES, password: () => 'hunter2' }, async ({ migrations }) => {
      const using = async (pgDump) => migrations.baseline('start', { pgDump: await pgDump });
      await expect(using(join(tools, 'none'))).rejects.toThrow(/does not run as one\. Install it/);
      await expect(using(standIn(9))).rejects.toThrow(/needs pg_dump \d+ or later, and .* is version 9/);
      await expect(using(standIn(99))).rejects.toThrow(/no baseline was written[^]*refused …$/);
      await expect(migrations.baseline('start', { schemas: ['pubic'] })).rejects.toThrow('public');
      expect(await migrations.status()).toEqual([]);
    });
    expect(readFileSync(join(tools, 'pg_dump99.arguments'), 'utf8')).not.toContain('hunter2');
    expect(() => readdirSync(live.migrations)).toThrow('ENOENT');
  });
});
