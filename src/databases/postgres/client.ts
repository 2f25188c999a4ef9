import type postgres from 'postgres';
import { invalidOptions } from '../../errors.js';
import { importOutsideSandbox } from '../../util/host.js';
import type { Server, Tls } from '../server.js';

export type ClientOptions = postgres.Options<Record<string, postgres.PostgresType>>;

export async function loadPostgres(): Promise<typeof postgres> {
  return (await importOutsideSandbox('postgres', () => import('postgres'))).default;
}

function sslOf({ mode, options }: Tls): ClientOptions['ssl'] {
  switch (mode) {
    case 'disable':
      return false;
    case 'prefer':
      return 'prefer';
    case 'require':
      return { ...options, rejectUnauthorized: false };
    case 'verify-ca':
      return { ...options, rejectUnauthorized: true, checkServerIdentity: () => undefined };
    case 'verify-full':
      return { ...options, rejectUnauthorized: true };
  }
}

/** A URL with no secret in it, so that postgres.js fills in what it lacks from `PGHOST` and the like. */
function urlOf({ endpoints, clientOptions }: Server): string {
  const hosts = endpoints.map(({ host, port }) => `${encodeURIComponent(host)}:${port ?? ''}`);
  return `postgres://${hosts.join(',')}/?${new URLSearchParams(clientOptions).toString()}`;
}

/** A client of postgres.js for a server. Of several hosts it takes one in this role, unless the URL says otherwise. */
export function createClient(
  makeClient: typeof postgres,
  server: Server,
  role: 'primary' | 'replica',
  options: ClientOptions,
): postgres.Sql {
  const { endpoints, user, password, database, tls, clientOptions, settings } = server;
  const choosesHost = endpoints.length > 1 && clientOptions.target_session_attrs === undefined;
  try {
    return makeClient(urlOf(server), {
      user,
      password,
      database,
      ssl: sslOf(tls),
      ...(choosesHost && { target_session_attrs: role === 'primary' ? 'primary' : 'standby' }),
      ...options,
      connection: {
        application_name: process.env.PGAPPNAME ?? 'sluice',
        ...settings,
        ...options.connection,
      },
    });
  } catch (error) {
    // The rest of its message is the value.
    const name = /^[a-z]+_[a-z_]+/.exec((error as Error).message)?.[0] ?? 'list of ports';
    throw invalidOptions(
      `The database URL cannot be used: postgres.js does not take its ${name}. Correct it.`,
    );
  }
}
