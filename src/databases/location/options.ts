import { checkOptionNames, invalidOptions } from '../../errors.js';
import { isBytes } from '../../util/built-ins.js';
import { TLS_MODES } from '../server.js';
import { isHost, isPort } from './server-url.js';

/** How to log in to a server. These go with `url` as well as with `host`. */
export interface LoginOptions {
  user?: string | undefined;
  /** A function is asked for each new connection, so it can give a token that rotates. */
  password?: string | (() => string | Promise<string>) | undefined;
  /**
   * `true` is `'verify-full'`, which checks the server's certificate and name. `'require'` encrypts, and checks nothing.
   * `ca`, `cert` and `key` are the contents of PEM files, and with them the default mode is `'verify-full'`.
   */
  ssl?:
    | boolean
    | 'disable'
    | 'prefer'
    | 'require'
    | 'verify-ca'
    | 'verify-full'
    | {
        mode?: 'require' | 'verify-ca' | 'verify-full' | undefined;
        ca?: string | Uint8Array | undefined;
        cert?: string | Uint8Array | undefined;
        key?: string | Uint8Array | undefined;
      }
    | undefined;
}

/** Where the database is: at a `url`, on a `host`, or behind a `client`. */
export interface LocationOptions extends LoginOptions {
  /** `postgres://…`, `mysql://…`, `sqlite:FILE`, `pglite:DIRECTORY`, or `pglite:` in memory. The default is `DATABASE_URL`. */
  url?: string | undefined;
  /** In place of `url`: a server's name or IP address, or the path of its socket. */
  host?: string | undefined;
  port?: number | undefined;
  database?: string | undefined;
  /** The kind of server on `host`. The default is `'postgres'`, and MariaDB is `'mysql'`. */
  dialect?: 'postgres' | 'mysql' | undefined;
  /** In place of `url`: a postgres.js `Sql`, a mysql2 pool, a better-sqlite3 `Database` or a `PGlite`. Sluice does not close it. */
  client?: object | undefined;
}

export const LOGIN_OPTIONS = ['user', 'password', 'ssl'] as const;
export const HOST_OPTIONS = ['host', 'port', 'database', 'dialect'] as const;
export const LOCATION_OPTIONS = ['url', 'client', ...HOST_OPTIONS, ...LOGIN_OPTIONS] as const;

/** Refuses the first of these options that is set. `reason` continues a sentence that starts with its name. */
export function refuseOptions<T extends object>(
  options: T,
  names: readonly (keyof T & string)[],
  reason: string,
): void {
  const given = names.find((name) => options[name] !== undefined);
  if (given) throw invalidOptions(`${given} ${reason}.`);
}

function isName(value: unknown): value is string {
  return typeof value === 'string' && value !== '' && !/\0|:\/\/|password\s*=/i.test(value);
}

function checkSsl(ssl: LoginOptions['ssl']): void {
  if (ssl === undefined || typeof ssl === 'boolean') return;
  if (typeof ssl !== 'object' || ssl === null) {
    if (TLS_MODES.includes(ssl)) return;
    throw invalidOptions(
      `ssl must be true, false, { mode, ca, cert, key } or one of ${TLS_MODES.join(', ')}.`,
    );
  }
  if ('rejectUnauthorized' in ssl)
    throw invalidOptions(
      "ssl has no option rejectUnauthorized. The certificate is checked unless you pass ssl: 'require'.",
    );
  checkOptionNames('ssl', ssl, ['mode', 'ca', 'cert', 'key']);
  if (![undefined, 'require', 'verify-ca', 'verify-full'].includes(ssl.mode))
    throw invalidOptions('ssl.mode must be require, verify-ca or verify-full.');
  for (const name of ['ca', 'cert', 'key'] as const) {
    const pem = ssl[name];
    const text = isBytes(pem) ? Buffer.from(pem).toString() : pem;
    if (text !== undefined && !(typeof text === 'string' && text.includes('-----BEGIN ')))
      throw invalidOptions(`ssl.${name} must be the contents of a PEM file. Read it with readFileSync().`);
  }
  if ((ssl.cert === undefined) !== (ssl.key === undefined))
    throw invalidOptions("ssl.cert and ssl.key go together. The server's authority is ssl.ca.");
}

/** No message shows a value, since a password may have landed in any field. */
export function checkLocationOptions(options: LocationOptions): void {
  const { host, port, dialect, password } = options;
  if (host !== undefined && !(isName(host) && isHost(host)))
    throw invalidOptions(
      "host must be a name, an IP address or a socket's path, and nothing more. Pass the rest as port, user and password, or all of it as url.",
    );
  if (port !== undefined && !isPort(port)) throw invalidOptions('port must be a number from 1 to 65535.');
  if (![undefined, 'postgres', 'mysql'].includes(dialect))
    throw invalidOptions("dialect must be 'postgres' or 'mysql', which is also MariaDB. Others take a url.");
  for (const name of ['user', 'database'] as const) {
    if (options[name] !== undefined && !isName(options[name]))
      throw invalidOptions(`${name} must be a name. A whole URL goes in url.`);
  }
  if (!['undefined', 'string', 'function'].includes(typeof password))
    throw invalidOptions('password must be a string, or a function that gives one.');
  checkSsl(options.ssl);
}
