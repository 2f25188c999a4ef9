import { execFileSync } from 'node:child_process';
import { createPrivateKey, randomUUID } from 'node:crypto';
import { mkdtempSync, readFileSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import postgres from 'postgres';
import { connect, sql } from 'sluice-orm';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { dumpableDatabase, DUMPED } from '../support/dumps.js';
import { startServer } from '../support/server.js';

const entities = [];
const nameOf = ({ url }) => url.split('/').at(-1);

/** Makes a baseline of `live`, and runs it on a new database. `query` goes after both URLs. */
async function rebuilt(engine, live, { query = '', options = {}, prepare = '' } = {}) {
  const copy = await dumpableDatabase(engine, prepare);
  const migrations = `${copy.migrations}-shared`;
  const on = (database, work) => database.with({ entities, migrations, url: database.url + query }, work);
  const { path, notes } = await on(live, (db) => db.migrations.baseline('start', options));
  await on(copy, (db) => db.migrations.up());
  expect(await on(copy, (db) => db.migrations.status())).toMatchObject([{ state: 'applied' }]);
  return { copy, notes: notes.join('\n'), text: readFileSync(path, 'utf8') };
}

describe.runIf(DUMPED.includes('postgres'))('a baseline on postgres', () => {
  it('keeps owners and grants, unless it is told not to', async () => {
    const role = `role_${randomUUID().slice(0, 8)}`;
    const server = await dumpableDatabase('postgres', `create role ${role}`);
    onTestFinished(async () => void (await server.run(`drop role ${role}`)));
    const live = await dumpableDatabase(
      'postgres',
      `create table mine (id int); create table theirs (id int); alter table theirs owner to ${role};
       grant select on mine to ${role}; alter default privileges grant select on tables to ${role};
       create extension postgres_fdw; create server far foreign data wrapper postgres_fdw;
       create user mapping for public server far options (user 'a', password 'hunter2')`,
    );
    const kept = await rebuilt('postgres', live);
    expect(kept.notes).toContain(`names these roles: ${role}.`);
    expect(kept.notes).toContain('USER MAPPING FOR public SERVER far');
    expect(kept.text).not.toMatch(/hunter2|(?:TO|ROLE) postgres/);
    await live.run('drop table sluice_migrations; drop user mapping for public server far');
    expect(await kept.copy.dump()).toBe(await live.dump());

    const bare = await rebuilt('postgres', live, { options: { privileges: false } });
    expect(await bare.copy.dump()).not.toContain(role);
  });

  it('holds the chosen schemas with the extensions that they need, and its ledger goes to the first on the path', async () => {
    const live = await dumpableDatabase(
      'postgres',
      `create schema tools; create schema platform; create schema "App";
       create extension cube schema tools; create extension earthdistance schema tools; create extension citext schema tools;
       create extension hstore schema platform; create table platform.secret (id int);
       create table "App".place (names tools.citext[], size float8 default tools.earth()); create table public.plain (id int)`,
    );
    const { copy, notes } = await rebuilt('postgres', live, {
      query: '?search_path="App",public',
      options: { schemas: ['App', 'public'] },
      prepare: 'create schema tools; create extension citext schema tools',
    });
    expect(notes).toContain('extensions of other schemas: hstore.');
    expect(await copy.run(`select schemaname from pg_tables where tablename = 'sluice_migrations'`)).toBe(
      'App\n',
    );
    await live.run('drop schema platform cascade');
    expect(await copy.dump()).toBe(await live.dump());
  });

  it('takes a dump of megabytes', async () => {
    const live = await dumpableDatabase(
      'postgres',
      `select format('create function f%s() returns text language sql as %L', i, 'select ''' || repeat('begin; (case ', 1000) || '''')
       from generate_series(1, 400) as i \\gexec`,
    );
    const { copy, text } = await rebuilt('postgres', live);
    expect(text.length).toBeGreaterThan(5e6);
    expect((await copy.dump()) === (await live.dump())).toBe(true);
  });
});

describe.runIf(DUMPED.includes('mariadb'))('a baseline on mariadb', () => {
  it("names no database, also beside a table of that name, and keeps another's definer", async () => {
    const live = await dumpableDatabase('mariadb');
    const own = nameOf(live);
    await live.run(`
      create table log (log int); create table ${own} (log int); create table gone (id int);
      create trigger ${own}.logged after insert on ${own}.${own} for each row insert into ${own}.log select ${own}.log from ${own};
      create definer = someone@localhost sql security invoker view logs as select log from ${own};
      create view broken as select id from gone; drop table gone`);
    const { copy, notes } = await rebuilt('mariadb', live);
    expect(notes).toMatch(/definers: someone@localhost[^]*"broken" is left out/);
    expect(await copy.run(`insert into ${own} values (7); select * from log join logs`)).toBe('7\t7\n');
    expect(await live.run('select * from log')).toBe('');
    expect(await copy.dump()).toContain('DEFINER=`someone`@`localhost`');
  });
});

describe.runIf(DUMPED.includes('postgres'))('pg_dump logs in as the database does', () => {
  it('with a password, certificates, a role, a socket or the options of a client', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'sluice-baseline-'));
    onTestFinished(() => rm(folder, { recursive: true }));
    const pem = (name) => readFileSync(join(folder, name), 'utf8');
    for (const name of ['server', 'holder'])
      execFileSync(
        'openssl',
        `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=${name} -addext subjectAltName=DNS:localhost -keyout ${name}.key -out ${name}.crt`.split(
          ' ',
        ),
        { cwd: folder, stdio: 'ignore' },
      );
    const files = {
      'pg_hba.conf': [
        'hostssl all holder 127.0.0.1/32 cert',
        'host all postgres 127.0.0.1/32 trust',
        'hostssl all all 127.0.0.1/32 scram-sha-256',
        'local all all trust\n',
      ].join('\n'),
    };
    for (const name of ['server.key', 'server.crt', 'holder.crt']) files[name] = pem(name);
    const settings = ['fsync=off', 'ssl=on', 'ssl_ca_file=holder.crt', `unix_socket_directories=${tmpdir()}`];
    const server = await startServer(settings, { files, installed: true });
    const { url, port } = server;
    const admin = postgres(url);
    const password = `p@ss 'w\\ord"`;
    const client = postgres({
      host: '127.0.0.1',
      port,
      database: 'postgres',
      user: 'member',
      password,
      ssl: 'require',
    });
    onTestFinished(
      async () => void (await Promise.all([admin.end(), client.end()]).then(() => server.dispose())),
    );
    await admin.unsafe(`
      create role "the owner"; create role member login password $$${password}$$ in role "the owner";
      create role holder login noinherit in role "the owner";
      alter schema public owner to "the owner"; create table note (id int); alter table note owner to "the owner"`);

    const ca = pem('server.crt');
    const key = createPrivateKey(pem('holder.key')).export({
      type: 'pkcs8',
      format: 'pem',
      cipher: 'aes-128-cbc',
      passphrase: 'open',
    });
    await writeFile(join(folder, 'locked.key'), key);
    const certificates = `sslrootcert=${folder}/server.crt&sslcert=${folder}/holder.crt&sslkey=${folder}/locked.key&sslpassword=open`;
    const logins = [
      { url: `postgres://member@localhost:${port}/postgres`, password: async () => password, ssl: { ca } },
      { url: `postgres://holder@127.0.0.1:${port}/postgres?${certificates}&role=the%20owner` },
      { host: tmpdir(), port, user: 'member', database: 'postgres' },
      { client },
    ];
    vi.stubEnv('PGSERVICE', 'no_such_service');
    onTestFinished(() => void vi.unstubAllEnvs());
    for (const [i, login] of logins.entries()) {
      const db = await connect({
        ...login,
        entities,
        migrations: join(folder, `${i}`),
        tablePrefix: `app${i}_`,
      });
      const { path, notes } = await db.migrations.baseline().finally(() => db.close());
      expect(readFileSync(path, 'utf8')).toContain('CREATE TABLE public.note');
      expect(readFileSync(path, 'utf8')).not.toContain('sluice_migrations');
      expect(notes.join()).toContain('without the tablePrefix');
    }
  });
});

describe.runIf(DUMPED.includes('postgres'))('PGlite', () => {
  it('runs a baseline, and tells what to do in place of writing one', async () => {
    const live = await dumpableDatabase(
      'postgres',
      'create table note (id int); create view notes as table note',
    );
    const db = await connect({ url: 'pglite:', entities, migrations: live.migrations });
    onTestFinished(() => db.close());
    await expect(db.migrations.baseline()).rejects.toThrow(
      'Generate the first migration against an empty database',
    );
    await live.with({ entities }, ({ migrations }) => migrations.baseline());
    await db.migrations.up();
    expect(await db.execute(sql`select id from notes`)).toEqual([]);
  });
});

it('the options for PostgreSQL are refused on SQLite', async () => {
  const live = await dumpableDatabase('sqlite');
  const making = live.with({ entities }, ({ migrations }) =>
    migrations.baseline('start', { schemas: ['main'] }),
  );
  await expect(making).rejects.toThrow('is for PostgreSQL');
});
