import { createPrivateKey } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type ConnectionOptions, rootCertificates } from 'node:tls';
import { UnsupportedError } from '../../../errors.js';
import { type Settings, startupSettings } from '../session-settings.js';

type Given = string | (() => string | Promise<string>) | null | undefined;

/** The options that a client of postgres.js has settled on, from its URL, its arguments and the environment. */
export interface ClientLogin {
  readonly host: readonly string[];
  readonly port: readonly number[];
  readonly path?: string | false;
  readonly database: string | null;
  readonly user: Given;
  readonly pass: Given;
  readonly ssl: string | boolean | ConnectionOptions;
  readonly connection: Readonly<Record<string, unknown>>;
  readonly connect_timeout?: number;
  readonly target_session_attrs?: string | null;
  readonly channel_binding?: string | null;
  readonly require_auth?: unknown;
  readonly sslnegotiation?: string | null;
  readonly socket?: unknown;
}

type Variables = Record<string, string | undefined>;

/** pg_dump sets these itself, and a pooler would refuse them. */
const OWN_SETTINGS =
  /^(?:application_name|client_encoding|search_path|datestyle|intervalstyle|extra_float_digits|(?:statement|lock)_timeout)$/;

function unreachable(what: string): UnsupportedError {
  return new UnsupportedError(
    `pg_dump cannot connect as this client does, with ${what}. Make the baseline with a url, and certificates in PEM files.`,
  );
}

function modeOf(ssl: ClientLogin['ssl']): string {
  if (!ssl || ssl === 'disable') return 'disable';
  if (typeof ssl !== 'object')
    return ssl === 'require' || ssl === 'prefer' || ssl === 'allow' ? ssl : 'verify-full';
  if (ssl.rejectUnauthorized === false) return 'require';
  return ssl.checkServerIdentity && ssl.ca ? 'verify-ca' : 'verify-full';
}

async function authoritiesOfNode(): Promise<string[]> {
  const extra = process.env.NODE_EXTRA_CA_CERTS;
  return [...rootCertificates, extra ? await readFile(extra, 'utf8').catch(() => '') : ''];
}

/** libpq reads certificates only from files. One that is not written keeps it from taking those in ~/.postgresql. */
async function tlsVariables(ssl: ClientLogin['ssl'], folder: string): Promise<Variables> {
  const mode = modeOf(ssl);
  const { ca, cert, key, crl, pfx, passphrase, minVersion, maxVersion } = typeof ssl === 'object' ? ssl : {};
  if (pfx) throw unreachable('a pfx file');
  const file = async (name: string, content: unknown): Promise<string> => {
    const path = join(folder, name);
    const parts = [content].flat().map((part) => Buffer.from(part as string).toString());
    await writeFile(path, parts.join('\n'), { mode: 0o600 });
    return path;
  };
  const optional = (name: string, content: unknown): Promise<string> | string =>
    content ? file(name, content) : join(folder, name);
  // No variable holds the passphrase of a key.
  const openKey =
    key && passphrase
      ? createPrivateKey({ key: key as string, passphrase }).export({ type: 'pkcs8', format: 'pem' })
      : key;
  return {
    PGSSLMODE: mode,
    PGSSLROOTCERT: await optional(
      'root.crt',
      mode.startsWith('verify') && (ca ?? (await authoritiesOfNode())),
    ),
    PGSSLCERT: await optional('client.crt', cert),
    PGSSLKEY: await optional('client.key', openKey),
    PGSSLCRL: await optional('root.crl', crl),
    PGSSLMINPROTOCOLVERSION: minVersion,
    PGSSLMAXPROTOCOLVERSION: maxVersion,
  };
}

async function valueOf(given: Given): Promise<string | undefined> {
  return (typeof given === 'function' ? await given() : given) || undefined;
}

/**
 * The environment in which libpq connects as the client does, so that nothing need stand in a program's arguments.
 * Certificates are written to `folder`.
 */
export async function environmentFor(login: ClientLogin, more: Settings, folder: string): Promise<Variables> {
  if (login.socket) throw unreachable('a socket function');
  const socket = /^(.*)\/\.s\.PGSQL\.(\d+)$/.exec(login.path || '');
  const options = Object.entries({ ...startupSettings(login.connection), ...more })
    .filter(([name]) => !OWN_SETTINGS.test(name))
    .map(([name, value]) => `-c ${name}=${value.replace(/[\\\s]/g, '\\$&')}`);
  // The client has weighed libpq's variables already, and one such as PGSERVICE could lead to another server.
  const inherited = Object.entries(process.env).filter(([name]) => !/^PG(?!PASSFILE$)/.test(name));
  return {
    ...Object.fromEntries(inherited),
    PGHOST: socket?.[1] ?? login.host.join(','),
    PGPORT: socket?.[2] ?? login.port.join(','),
    PGDATABASE: login.database ?? undefined,
    PGUSER: await valueOf(login.user),
    PGPASSWORD: await valueOf(login.pass),
    PGOPTIONS: options.join(' ') || undefined,
    PGCONNECT_TIMEOUT: login.connect_timeout ? String(Math.ceil(login.connect_timeout)) : undefined,
    PGTARGETSESSIONATTRS: login.target_session_attrs ?? undefined,
    PGCHANNELBINDING: login.channel_binding ?? undefined,
    PGREQUIREAUTH: typeof login.require_auth === 'string' ? login.require_auth : undefined,
    PGSSLNEGOTIATION: login.sslnegotiation ?? undefined,
    PGGSSENCMODE: 'disable',
    ...(await tlsVariables(login.ssl, folder)),
  };
}
