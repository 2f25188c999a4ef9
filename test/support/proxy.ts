import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** Decides what becomes of a message from the client: pass it on, or cut the connection before or after it. */
export type Saboteur = (message: {
  type: string;
  sql: string | undefined;
}) => 'cut before' | 'cut within' | 'cut after' | undefined;

function strings(body: Buffer) {
  return body.toString('utf8', 0, 20_000).split('\0');
}

/** A TCP proxy on loopback that reads what a PostgreSQL client sends. */
export async function startProxy(targetUrl: string) {
  const target = new URL(targetUrl);
  const sockets = new Set<Socket>();
  const proxy = {
    url: '',
    /** The messages after which a client waits for an answer: Sync, Flush and Query. */
    roundTrips: 0,
    statements: [] as string[],
    saboteur: undefined as Saboteur | undefined,

    async watch<T>(work: () => Promise<T>) {
      proxy.roundTrips = 0;
      proxy.statements = [];
      const result = await work();
      return { result, roundTrips: proxy.roundTrips, statements: proxy.statements.splice(0) };
    },
    cutAll() {
      for (const socket of sockets) socket.destroy();
    },
    async close() {
      proxy.cutAll();
      await new Promise((resolve) => server.close(resolve));
    },
  };

  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: target.hostname, port: Number(target.port || 5432), noDelay: true });
    const prepared = new Map<string, string>();
    let chunks: Buffer[] = [];
    let buffered = 0;
    let needed = 5;
    let started = false;
    let isCut = false;

    const read = (type: string, body: Buffer) => {
      if (type === 'P') prepared.set(...(strings(body).slice(0, 2) as [string, string]));
      const sql = type === 'B' ? prepared.get(strings(body)[1]) : type === 'Q' ? strings(body)[0] : undefined;
      if (sql !== undefined && proxy.statements.length < 100_000) proxy.statements.push(sql);
      if ('SHQ'.includes(type)) proxy.roundTrips++;
      return proxy.saboteur?.({ type, sql });
    };

    client.on('data', (chunk) => {
      chunks.push(chunk);
      buffered += chunk.length;
      if (isCut || buffered < needed) return;
      const data = Buffer.concat(chunks);
      let at = 0;
      needed = 5;
      while (data.length - at >= 5) {
        const size = started ? data.readInt32BE(at + 1) + 1 : data.readInt32BE(at);
        if (data.length - at < size) {
          needed = size;
          break;
        }
        const verdict = started
          ? read(String.fromCharCode(data[at]), data.subarray(at + 5, at + size))
          : undefined;
        started = true;
        if (verdict) {
          // The server still gets what came before the cut, and may act on it.
          isCut = true;
          upstream.unpipe(client).resume();
          upstream.end(
            data.subarray(0, at + { 'cut before': 0, 'cut within': size >> 1, 'cut after': size }[verdict]),
          );
          upstream.once('close', () => client.destroy());
          return;
        }
        at += size;
      }
      upstream.write(data.subarray(0, at));
      chunks = [data.subarray(at)];
      buffered = data.length - at;
    });
    upstream.pipe(client);
    for (const socket of [client, upstream]) {
      sockets.add(socket);
      socket.on('error', () => {});
      socket.on('close', () => {
        sockets.delete(socket);
        (socket === client ? upstream : client).end();
      });
    }
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));

  const url = new URL(targetUrl);
  url.host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  proxy.url = url.href;
  return proxy;
}

export type Proxy = Awaited<ReturnType<typeof startProxy>>;
