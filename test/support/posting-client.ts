// A client to be killed: it posts until then, and prints each name once its flush has resolved.
import { writeSync } from 'node:fs';
import { connect } from 'sluice-orm';
import { LEDGER, post } from './ledger.js';

const [url, prefix] = process.argv.slice(2);
const db = await connect({ url, entities: LEDGER });
for (let i = 0; i < 100_000; i++) {
  await db.withSession((session) => post(session, `${prefix}${i}`));
  writeSync(1, `${prefix}${i}\n`);
}
await db.close();
