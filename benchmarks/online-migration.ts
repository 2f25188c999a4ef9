import assert from 'node:assert/strict';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import postgres from 'postgres';
import { Column, connect, Entity, Index, ManyToOne, PrimaryKey } from 'sluice-orm';
import { startServer } from '../test/support/server.js';

// Adds an index, a foreign key and required columns to a large table while eight writers work on it, once with an
// online migration and once with an ordinary one. Each is run again behind a transaction that stays open for a while.

const ROWS = Number(parseArgs({ options: { rows: { type: 'string', default: '1000000' } } }).values.rows);
const [WRITERS, CUSTOMERS, LONGEST_WAIT, OPEN_FOR] = [8, 1000, 1000, 3000];

@Entity('customer')
class Customer {
  @PrimaryKey('integer') id!: number;
}

@Entity('purchase')
@Index(['reference'])
class Purchase {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Customer, { index: false }) customer!: Customer;
  @Column('text') reference!: string;
  @Column('integer') amount!: number;
  @Column('text', { default: 'EUR' }) currency!: string;
}

const SCHEMA = `
  create table customer (id int primary key);
  create table purchase (id int primary key, customer_id int not null, reference text not null, amount int);
  insert into customer select generate_series(1, ${CUSTOMERS});
  insert into purchase select n, n % ${CUSTOMERS} + 1, md5(n::text), n from generate_series(1, ${ROWS}) as n;
  analyze`;

/** Each inserts, updates and deletes without a pause, on rows of its own. */
function startWriters(client: postgres.Sql) {
  const tally = { writes: 0, failed: 0, longest: 0 };
  let isStopped = false;
  const timed = async (write: Promise<unknown>): Promise<void> => {
    const start = performance.now();
    await write.catch(() => tally.failed++);
    tally.longest = Math.max(tally.longest, performance.now() - start);
    tally.writes++;
  };
  const running = Array.from({ length: WRITERS }, async (_, writer) => {
    for (let n = writer + 1; !isStopped; n += WRITERS) {
      await timed(
        client`insert into purchase values (${ROWS + n}, ${(n % CUSTOMERS) + 1}, ${`new ${n}`}, 1)`,
      );
      await timed(client`update purchase set amount = amount + 1 where id = ${(n * 7919) % ROWS}`);
      if (n % 3 === 0) await timed(client`delete from purchase where id = ${ROWS + n}`);
    }
  });
  return async () => {
    isStopped = true;
    await Promise.all(running);
    return tally;
  };
}

async function measure(url: string, online: boolean, isBehindReader: boolean) {
  const migrations = await mkdtemp(join(tmpdir(), 'sluice-online-'));
  const client = postgres(url, { max: WRITERS + 1 });
  const db = await connect({ url, entities: [Customer, Purchase], migrations });
  try {
    await db.migrations.generate('change', { online });
    const stop = startWriters(client);
    await sleep(500);
    const reader = await client.reserve();
    if (isBehindReader) await reader.unsafe('begin; select from purchase limit 1');
    const reading = isBehindReader && sleep(OPEN_FOR).then(() => reader`commit`);
    const start = performance.now();
    const failure = await db.migrations.up().then(
      () => undefined,
      (error: unknown) => error,
    );
    const seconds = (performance.now() - start) / 1000;
    await reading;
    const { writes, failed, longest } = await stop();
    assert.ifError(failure);
    assert.deepEqual(await db.schema.diff(), []);
    return {
      migration: online ? 'online' : 'ordinary',
      'behind a reader': isBehindReader,
      seconds: Number(seconds.toFixed(1)),
      writes,
      failed,
      'longest write, ms': Math.round(longest),
    };
  } finally {
    await Promise.all([db.close(), client.end({ timeout: 0 }), rm(migrations, { recursive: true })]);
  }
}

const server = await startServer([]);
const admin = postgres(server.url, { max: 1 });
try {
  await admin`create database filled`;
  const filling = postgres(server.url.replace(/postgres$/, 'filled'));
  await filling.unsafe(SCHEMA).finally(() => filling.end());
  const results = [];
  for (const isBehindReader of [false, true]) {
    for (const online of [true, false]) {
      await admin`create database copy template filled strategy file_copy`;
      results.push(await measure(server.url.replace(/postgres$/, 'copy'), online, isBehindReader));
      await admin`drop database copy with (force)`;
    }
  }
  console.table(results);
  for (const result of results.filter(({ migration }) => migration === 'online'))
    assert(
      result.failed === 0 && result['longest write, ms'] <= LONGEST_WAIT,
      'A write failed, or waited too long.',
    );
} finally {
  await admin.end();
  await server.dispose();
}
