import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { connect } from 'sluice-orm';
import { CATALOGUE, Maker } from './catalogue.js';

// Prints how many rows it has streamed, then imported, and the most megabytes by which the heap grew.

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');
const heap = () => (collect(), process.memoryUsage().heapUsed / 2 ** 20);

const db = await connect({ url: process.argv[2], entities: CATALOGUE });
const session = db.session();
const makers = session.repository(Maker);
const start = heap();
const report = { streamed: 0, imported: 0, growth: 0 };
const measure = () => (report.growth = Math.max(report.growth, heap() - start));

for await (const _ of makers.query().stream()) if (++report.streamed % 100_000 === 0) measure();
while (report.imported < 200_000) {
  for (let i = 0; i < 5000; i++) makers.create({ id: -++report.imported, name: 'imported' });
  await session.flush();
  session.clear();
  if (report.imported % 50_000 === 0) measure();
}
console.log(JSON.stringify(report));
await db.close();
