import { createApp } from '../docs/examples/api/app.js';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { connect } from 'sluice-orm';
import { redisCache } from 'sluice-orm/redis';
import { entities } from '../docs/examples/api/entities.js';

// One process of the API example, which tells the soak its heap and its pool when asked.

const [url, redisUrl] = process.argv.slice(2);
const db = await connect({ url, entities, cache: redisCache(redisUrl) });
await db.schema.sync();
const server = createApp(db).listen(0, '127.0.0.1');
await once(server, 'listening');

async function report(): Promise<void> {
  const { pool } = await db.health();
  globalThis.gc!();
  process.send!({ heap: process.memoryUsage().heapUsed, pool, cache: db.cache.statistics() });
}

process.on('message', () => void report());
process.on('disconnect', () => server.close(() => void db.close()).closeAllConnections());
process.send!((server.address() as AddressInfo).port);
