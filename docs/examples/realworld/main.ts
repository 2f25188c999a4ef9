import { randomBytes } from 'node:crypto';
import { serve } from '@hono/node-server';
import { connect } from 'sluice-orm';
import 'sluice-orm/strict';
import { createApp } from './app.js';
import { entities } from './entities.js';

const {
  REALWORLD_DATABASE_URL = 'pglite:',
  TOKEN_SECRET = randomBytes(32).toString('hex'),
  PORT = '3000',
} = process.env;
const db = await connect({ url: REALWORLD_DATABASE_URL, entities });
await db.schema.sync();

const server = serve(
  { fetch: createApp(db, TOKEN_SECRET).fetch, port: Number(PORT), hostname: 'localhost' },
  () => console.log(`Try: curl localhost:${PORT}/api/articles`),
);

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close(() => void db.close()));
