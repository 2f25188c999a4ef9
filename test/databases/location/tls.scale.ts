import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdtempSync, readFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { connect, ConnectionError, sql } from 'sluice-orm';
import { createTestDatabase } from 'sluice-orm/testing';
import { afterAll, afterEach, beforeAll, describe, expect, inject, test, vi } from 'vitest';
import { engines, failure, testIf, until } from '../../support/database.js';
import { startServer } from '../../support/server.js';
import { isMissing, startMariaDb } from '../../support/services.js';

const folder = mkdtempSync(join(tmpdir(), 'sluice-tls-'));
const at = (name) => join(folder, name);
const pem = (name) => readFileSync(at(name), 'utf8');
const [CA, OTHER_CA] = [at('server.crt'), at('other.crt')];
/** These offer TLS and take clear text too, with a certificate for `localhost` and not for its address. */
const servers: Record<string, any> = {};

beforeAll(async () => {
  for (const name of ['server', 'other', 'postgres'])
    execFileSync(
      'openssl',
      `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=${name} -addext subjectAltName=DNS:localhost -keyout ${name}.key -out ${name}.crt`.split(
        ' ',
      ),
      { cwd: folder, stdio: 'ignore' },
    );
  const files = {
    'pg_hba.conf': [
      'hostssl template1 all 127.0.0.1/32 cert',
      'host all postgres 127.0.0.1/32 trust',
      'host all all 127.0.0.1/32 scram-sha-256',
      'local all all trust\n',
    ].join('\n'),
  };
  for (const name of ['server.key', 'server.crt', 'postgres.crt']) files[name] = pem(name);
  [servers.postgres, servers.mariadb] = await Promise.all([
    startServer(['fsync=off', 'ssl=on', 'ssl_ca_file=postgres.crt', `unix_socket_directories=${tmpdir()}`], {
      files,
    }),
    isMissing('mariadbd')
      ? undefined
      : startMariaDb([`--ssl-cert=${CA}`, `--ssl-key=${at('server.key')}`, `--ssl-ca=${at('postgres.crt')}`]),
  ]);
});
afterEach(() => void vi.unstubAllEnvs());
afterAll(async () => {
  await Promise.all(Object.values(servers).map((server) => server?.dispose()));
  await rm(folder, { recursive: true });
});

async function ask(options, statement) {
  const db = await connect({ entities: [], logger: () => {}, ...options });
  return (await db.execute<any>(statement).finally(() => db.close()))[0];
}

describe.each(engines('postgres', 'mariadb'))('TLS on %s', (engine) => {
  const isPostgres = engine === 'postgres';
  const byAddress = () => servers[engine].url;
  const byName = () => byAddress().replace('127.0.0.1', 'localhost');
  const withoutTls = () => inject(isPostgres ? 'postgresUrl' : 'mariadbUrl');
  const fields = () => ({
    host: 'localhost',
    port: servers[engine].port,
    ...(isPostgres
      ? { user: 'postgres', database: 'postgres' }
      : { dialect: 'mysql', user: 'root', database: 'test' }),
  });
  const whoAmI = isPostgres
    ? sql`select current_user::text as name`
    : sql`select substring_index(current_user(), '@', 1) as name`;

  async function outcomeOf(options) {
    const statement = isPostgres
      ? sql`select ssl from pg_stat_ssl where pid = pg_backend_pid()`
      : sql`show status like 'Ssl_cipher'`;
    return ask(options, statement).then(
      (row) => (row.ssl || row.Value ? 'encrypted' : 'clear'),
      ({ message }) => message,
    );
  }
  const outcome = (query, url = byName()) => outcomeOf({ url: `${url}?${query}` });

  test.each(['sslmode=require', `sslmode=verify-full&sslrootcert=${CA}`])(
    'a cancel gets through under %s',
    async (query) => {
      const sleep = isPostgres ? sql`select pg_sleep(20)` : sql`select sleep(20)`;
      const error = await failure(ask({ url: `${byName()}?${query}`, statementTimeout: 300 }, sleep));
      expect(error.code).toBe('STATEMENT_TIMEOUT');
    },
  );

  test.each([
    'sslmode=require',
    'SSLMODE=Require',
    'ssl-mode=REQUIRED',
    'ssl_mode=required',
    'sslmode=no-verify',
    'ssl={"rejectUnauthorized":false}',
    'ssl=true&sslmode=require',
    'ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory',
    'sslaccept=accept_invalid_certs',
    'useSSL=true&requireSSL=false',
    'requireSSL=true',
    'tls=skip-verify',
    'sslmode=require&sslmode=disable',
    'sslmode=disable&sslmode=require',
    'sslmode=prefer&requiressl=1',
  ])('%s is encrypted or refused', async (query) => {
    expect(await outcome(query)).toBe('encrypted');
    expect(await outcome(query, withoutTls())).toMatch(/does not support/);
  });

  test.each([
    'sslmode=verify-full',
    'sslMode=VERIFY_IDENTITY',
    'ssl=true',
    'ssl=1',
    'ssl',
    'tls=true',
    'sslaccept=strict',
    'ssl={"verifyIdentity":true}',
    'ssl_verify_identity=True',
    'sslmode=verify-full&sslmode=require',
    'ssl=true&sslmode=disable',
  ])('%s checks the certificate and the name', async (query) => {
    expect(await outcome(`${query}&sslrootcert=${CA}`)).toBe('encrypted');
    expect(await outcome(query)).toMatch(/self.signed certificate/);
    expect(await outcome(`${query}&ssl-ca=${CA}`, byAddress())).toMatch(/does not match/);
    expect(await outcome(query, withoutTls())).toMatch(/does not support/);
  });

  test.each([
    'sslmode=verify-ca&sslrootcert=',
    'ssl-mode=VERIFY_CA&ssl-ca=',
    'sslmode=require&sslrootcert=',
    'useSSL=true&verifyServerCertificate=true&serverSslCert=',
    'ssl_ca=',
  ])('%s checks the authority', async (query) => {
    expect(await outcome(query + CA, byAddress())).toBe('encrypted');
    expect(await outcome(query + OTHER_CA)).toMatch(/certificate/);
  });

  test('other spellings that verify', async () => {
    expect(await outcome(`sslaccept=strict&sslcert=${CA}`)).toBe('encrypted');
    expect(await outcome(`sslaccept=accept_invalid_certs&sslcert=${OTHER_CA}`)).toBe('encrypted');
    const json = encodeURIComponent(JSON.stringify({ rejectUnauthorized: true, ca: pem('server.crt') }));
    expect(await outcome(`ssl=${json}`)).toBe('encrypted');
    for (const query of ['ssl={"rejectUnauthorized":true}', 'ssl={}', 'sslrootcert=system', 'ssl=Amazon RDS'])
      expect(await outcome(query), query).toMatch(/certificate/);
    expect(await outcome('', byName().replace('://', '+ssl://'))).toMatch(/certificate/);
  });

  test('clear text is used only where it is allowed', async () => {
    for (const query of ['', 'sslmode=disable', 'ssl-mode=DISABLED', 'ssl=false', 'ssl=0', 'useSSL=false'])
      expect(await outcome(query), query).toBe('clear');
    for (const query of ['sslmode=prefer', 'ssl-mode=PREFERRED']) {
      expect(await outcome(query)).toBe('encrypted');
      expect(await outcome(query, withoutTls())).toBe('clear');
    }
  });

  test.each([
    ['ssl-mode=REQUIERD', /unknown value/],
    ['useSSL=maybe', /true or false/],
    ['forceTLS=true', /about TLS/],
    ['sslidentity=client.p12', /PEM files/],
    ['ssl={rejectUnauthorized:true}', /not valid JSON/],
    ['sslrootcert=missing.crt', /cannot be read \(ENOENT\)/],
    ['application_name=shop?sslmode=require', /out of place/],
    ['application_name=shop;ssl=true', /out of place/],
    ['application_name=shop#1&sslmode=require', /# cuts it short/],
  ])('%s is refused', async (query, message) => {
    expect(await outcome(query)).toMatch(message);
  });

  test('PGSSLMODE counts for PostgreSQL, unless the URL names a mode', async () => {
    vi.stubEnv('PGSSLMODE', 'require');
    expect(await outcome('')).toBe(isPostgres ? 'encrypted' : 'clear');
    expect(await outcomeOf(fields())).toBe(isPostgres ? 'encrypted' : 'clear');
    expect(await outcome('sslmode=disable')).toBe('clear');
  });

  test('the ssl option', async () => {
    const ca = pem('server.crt');
    expect(await outcomeOf(fields())).toBe('clear');
    expect(await outcomeOf({ ...fields(), ssl: 'require' })).toBe('encrypted');
    expect(await outcomeOf({ ...fields(), ssl: true })).toMatch(/certificate/);
    expect(await outcomeOf({ ...fields(), ssl: { ca: Buffer.from(ca) } })).toBe('encrypted');
    expect(await outcomeOf({ url: byAddress(), ssl: { ca } })).toMatch(/does not match/);
    expect(await outcomeOf({ url: byAddress(), ssl: { ca, mode: 'verify-ca' } })).toBe('encrypted');
    expect(await outcomeOf({ url: `${byName()}?sslmode=require`, ssl: false })).toBe('encrypted');
    expect(await outcomeOf({ ...fields(), ssl: { ca: CA } })).toMatch(/contents of a PEM file/);
    expect(await outcomeOf({ ...fields(), ssl: { rejectUnauthorized: false } })).toMatch(/ssl: 'require'/);
  });

  test("a client's certificate logs in", async () => {
    let url = byName().replace(/postgres$/, 'template1');
    if (!isPostgres) {
      await ask({ url }, sql`create user certified@localhost require x509`);
      url = url.replace('root@', 'certified@');
    }
    expect(await outcome('sslmode=require', url)).toMatch(/client certificate|Access denied/);
    expect(await outcome(`sslcert=${at('postgres.crt')}&sslkey=${at('postgres.key')}`, url)).toBe(
      'encrypted',
    );
    const ssl = { ca: pem('server.crt'), cert: pem('postgres.crt'), key: pem('postgres.key') };
    expect(await outcomeOf({ url, ssl })).toBe('encrypted');
  });

  testIf(isPostgres)("a replica's URL and the test kit's get their TLS", async () => {
    const logged: string[] = [];
    const replicas = [`${withoutTls()}?ssl-mode=REQUIRED`];
    await ask({ url: byName(), replicas, logger: ({ message }) => logged.push(message) }, sql`select 1`);
    expect(logged.join()).toMatch(/does not support SSL/);
    await expect(createTestDatabase({ entities: [], engine: replicas[0] })).rejects.toThrow(/support SSL/);
  });

  test('a socket is named as Cloud SQL names it', async () => {
    const { port } = servers[engine];
    const path = isPostgres ? tmpdir() : (await ask(fields(), sql`select @@socket as path`)).path;
    const isOnSocket = isPostgres
      ? sql`select (inet_client_addr() is null)::int as yes`
      : sql`select host = 'localhost' as yes from information_schema.processlist where id = connection_id()`;
    const urls = isPostgres
      ? [
          `postgres://postgres@/postgres?host=${path}&port=${port}`,
          `postgres://postgres@${encodeURIComponent(path)}:${port}/postgres`,
        ]
      : [
          `mysql+pymysql://root@/test?unix_socket=${path}`,
          `${byName()}?socket=${path}`,
          `${byName()}?socketPath=${path}`,
        ];
    for (const options of [{ ...fields(), host: path }, ...urls.map((url) => ({ url }))])
      expect(Number((await ask(options, isOnSocket)).yes)).toBe(1);
  });

  async function newUser(password: string) {
    const user = `user_${randomUUID().slice(0, 8)}`;
    const account = isPostgres ? user : `${user}@localhost`;
    const set = (verb, text) =>
      ask(
        fields(),
        sql.unsafe(`${verb} user ${account} ${isPostgres ? 'password' : 'identified by'} '${text}'`),
      );
    await set('create', password);
    const urlWith = (login) => byName().replace(/\w+@/, login);
    return { user, urlWith, rotate: (text) => set('alter', text) };
  }

  test('a password is read as it is written, encoded or not', async () => {
    const password = 'p@s:s#w,o r%d&=+';
    const { user, urlWith } = await newUser(password);
    const encoded = encodeURIComponent(password);
    for (const options of [
      { url: urlWith(`${user}:${password}@`) },
      { url: urlWith(`${user}:${encoded}@`) },
      { url: ` "${urlWith(`${user}:${encoded}@`)}"\r\n` },
      { url: `jdbc:${urlWith('')}?user=${user}&password=${encoded}` },
      { url: urlWith(`${user}@`), password },
      { url: urlWith(`${user}:outdated@`), password },
      { ...fields(), user, password },
    ])
      expect(await ask(options, whoAmI)).toEqual({ name: user });
  });

  test('a password function is asked for each new connection', async () => {
    let current = 'first';
    const { user, rotate } = await newUser(current);
    const password = vi.fn(async () => current);
    const db = await connect({ ...fields(), user, password, entities: [], pool: { maxLifetime: 50 } } as any);
    try {
      await rotate('second');
      current = 'second';
      password.mockClear();
      await until(async () => (await db.execute(whoAmI).catch(() => {}), password.mock.calls.length > 0));
      expect(await db.execute(whoAmI)).toEqual([{ name: user }]);
    } finally {
      await db.close();
    }
    expect(await ask({ ...fields(), user, password: () => current }, whoAmI)).toEqual({ name: user });
  });

  test('a password function that fails is named', async () => {
    const { user } = await newUser('unused');
    const cause = new Error('the vault is sealed');
    const thrown = await failure(ask({ ...fields(), user, password: () => Promise.reject(cause) }, whoAmI));
    expect(thrown).toBeInstanceOf(ConnectionError);
    expect(thrown).toMatchObject({ message: expect.stringContaining('password function threw'), cause });
    const wrong = await failure(ask({ ...fields(), user, password: () => ({ token: 'hunter2' }) }, whoAmI));
    expect(wrong.message).toMatch(/password function must give a string/);
    expect(inspect(wrong, { depth: 9 })).not.toContain('hunter2');
  });
});
