import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectSecurely } from 'node:tls';
import type postgres from 'postgres';
import { IN_WORKER } from '../../errors/workers.js';
import type { Pending } from './queries.js';

// postgres.js closes its half of a cancel's connection as it sends the request. PgBouncer takes that for a client that
// has left, and version 1.18 crashes. So the request goes over a socket that leaves the closing to the server.

type Options = postgres.Sql['options'];
type Opener = (options: Options, host: string, port: number) => Promise<Socket>;

const SSL_REQUEST = Buffer.from('0000000804d2162f', 'hex');
const GIVE_UP_AFTER = 5000;

async function secured(socket: Socket, { ssl, sslnegotiation }: Options, host: string): Promise<Socket> {
  const isOptional = ssl === 'prefer' || ssl === 'allow';
  const isDirect = sslnegotiation === 'direct';
  if (!isDirect) {
    socket.write(SSL_REQUEST);
    const [answer] = (await once(socket, 'data')) as [Buffer];
    if (answer.toString() !== 'S' && isOptional) return socket;
  }
  const secure = connectSecurely({
    socket,
    host,
    servername: isIP(host) ? undefined : host,
    ALPNProtocols: isDirect ? ['postgresql'] : undefined,
    rejectUnauthorized: !isOptional && ssl !== 'require',
    ...(typeof ssl === 'object' && ssl),
  });
  await once(secure, 'secureConnect');
  return secure;
}

function leftOpen(socket: Socket): Socket {
  // Node calls `end` too, without data, once the server has closed its half.
  const end = (request?: Buffer): unknown => (request ? socket.write(request) : socket.destroy());
  return Object.assign(socket, { end });
}

async function openSocket(options: Options, host: string, port: number): Promise<Socket> {
  const target = options.path ? { path: options.path } : { host, port };
  const plain = connect({ ...target, signal: AbortSignal.timeout(GIVE_UP_AFTER) }).on('error', () => {});
  await once(plain, 'connect');
  const socket = options.ssl ? await secured(plain, options, host) : plain;
  return Object.assign(leftOpen(socket), { negotiated: true });
}

/** A Worker's client has a way of its own to open a socket, TLS included. */
function openerFor(own: Opener | undefined): Opener {
  if (own && IN_WORKER) return async (...target) => leftOpen(await own(...target));
  return own ?? openSocket;
}

/** Asks the server to cancel a query, or takes it out of the pool's queue. It never fails. */
export function requestCancel({ options }: postgres.Sql, pending: Pending<unknown>): void {
  const settings = options as { socket?: Opener | undefined };
  const { socket } = settings;
  // A cancel opens its socket at once, so no other connection gets this one.
  if (pending.connection) settings.socket = openerFor(socket);
  try {
    pending.cancel().catch(() => {});
  } finally {
    settings.socket = socket;
  }
}
