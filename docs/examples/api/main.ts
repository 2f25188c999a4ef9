import { createApp } from './app.js';
import { connect } from 'sluice-orm';
import 'sluice-orm/strict';
import { redisCache } from 'sluice-orm/redis';
import { entities } from './entities.js';

const { API_DATABASE_URL = 'pglite:', REDIS_URL, PORT = '3000' } = process.env;
const db = await connect({
  url: API_DATABASE_URL,
  entities,
  cache: REDIS_URL ? redisCache(REDIS_URL) : undefined,
});
await db.schema.sync();

const server = createApp(db).listen(Number(PORT), 'localhost', (error) => {
  if (error) throw error;
  console.log(`Try: curl localhost:${PORT}/projects -H 'x-tenant: acme' --json '{"name":"Launch"}'`);
});

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close(() => void db.close()));
