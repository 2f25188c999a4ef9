import { execFileSync } from 'node:child_process';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect, sql } from 'sluice-orm';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { withParameters } from '../support/database.js';
import { startServer } from '../support/server.js';

let folder: string;
let server: Awaited<ReturnType<typeof startServer>>;
const at = (name) => join(folder, name);

beforeAll(async () => {
  folder = await mkdtemp(join(tmpdir(), 'sluice-tls-'));
  for (const name of ['server', 'other', 'postgres'])
    execFileSync(
      'openssl',
      `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=${name} -addext subjectAltName=DNS:localhost -keyout ${name}.key -out ${name}.crt`.split(
        ' ',
      ),
      { cwd: folder, stdio: 'ignore' },
    );
  const files = {
    'pg_hba.conf': 'hostssl template1 all 127.0.0.1/32 cert\nhostssl all all 127.0.0.1/32 trust\n',
  };
  for (const name of ['server.key', 'server.crt', 'postgres.crt'])
    files[name] = await readFile(at(name), 'utf8');
  server = await startServer(['fsync=off', 'ssl=on', 'ssl_ca_file=postgres.crt'], { files });
});
afterAll(() => Promise.all([server.dispose(), rm(folder, { recursive: true })]));

async function isEncrypted(parameters, url = server.url.replace('127.0.0.1', 'localhost')) {
  const db = await connect({ url: withParameters(url, parameters), entities: [] });
  return (
    await db.execute(sql`select ssl from pg_stat_ssl where pid = pg_backend_pid()`).finally(() => db.close())
  )[0].ssl;
}

test('sslmode and sslrootcert in the URL encrypt and verify', async () => {
  expect(await isEncrypted({ sslmode: 'require' })).toBe(true);
  expect(await isEncrypted({ sslmode: 'verify-full', sslrootcert: at('server.crt') })).toBe(true);
  expect(await isEncrypted({ sslmode: 'verify-ca', sslrootcert: at('server.crt') }, server.url)).toBe(true);
  await expect(isEncrypted({ sslmode: 'disable' })).rejects.toThrow(/no encryption/);
  await expect(isEncrypted({ sslmode: 'verify-full' })).rejects.toThrow(/certificate/);
  await expect(isEncrypted({ sslmode: 'verify-full', sslrootcert: at('other.crt') })).rejects.toThrow(
    /certificate/,
  );
  await expect(
    isEncrypted({ sslmode: 'verify-full', sslrootcert: at('server.crt') }, server.url),
  ).rejects.toThrow(/does not match/);
});

test('sslcert and sslkey in the URL log in', async () => {
  const url = server.url.replace(/postgres$/, 'template1');
  await expect(isEncrypted({ sslmode: 'require' }, url)).rejects.toThrow(/client certificate/);
  expect(
    await isEncrypted({ sslmode: 'require', sslcert: at('postgres.crt'), sslkey: at('postgres.key') }, url),
  ).toBe(true);
});
