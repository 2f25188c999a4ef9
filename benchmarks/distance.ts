import { type AddressInfo, connect, createServer } from 'node:net';

/** A proxy on loopback that holds back what clients send, and counts how often they wait for an answer. */
export async function startDistance(targetUrl: string, latency: number) {
  const url = new URL(targetUrl);
  const target = { host: url.hostname, port: Number(url.port), noDelay: true };
  const distance = { url: '', roundTrips: 0 };
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect(target);
    let isAnswered = true;
    client.on('data', (chunk) => {
      if (isAnswered) distance.roundTrips++;
      isAnswered = false;
      setTimeout(() => upstream.write(chunk), latency);
    });
    upstream.on('data', () => (isAnswered = true)).pipe(client);
    for (const socket of [client, upstream])
      socket.on('error', () => {}).on('close', () => (socket === client ? upstream : client).destroy());
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  url.port = String((server.unref().address() as AddressInfo).port);
  distance.url = url.href;
  return distance;
}
