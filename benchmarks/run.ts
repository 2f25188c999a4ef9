import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import postgres from 'postgres';
import { startServer } from '../test/support/server.js';
import { drawChart } from './chart.js';
import { startDistance } from './distance.js';
import { NAMES, report, type Results, type Sample } from './report.js';
import { seedSql, TABLES, WORKLOADS } from './workloads.js';

const { values: options } = parseArgs({
  options: {
    libraries: { type: 'string', default: Object.keys(NAMES).join() },
    workloads: { type: 'string', default: Object.keys(WORKLOADS).join() },
    rounds: { type: 'string', default: '30' },
    chart: { type: 'string' },
    profile: { type: 'string' },
  },
});
const WARM_UP_ROUNDS = 3;

async function reply<T>(worker: ChildProcess): Promise<T> {
  const settled = new AbortController();
  const died = once(worker, 'exit', settled).then(() =>
    Promise.reject(new Error('A worker failed; see its error above.')),
  );
  try {
    return (await Promise.race([once(worker, 'message', settled), died]))[0] as T;
  } finally {
    settled.abort();
  }
}

const server = await startServer(['fsync=off', 'autovacuum=off', 'max_wal_size=8GB', 'max_connections=200']);
const admin = postgres(server.url, { onnotice: false, max: 1 });
const workers = new Map<string, ChildProcess>();
try {
  await admin.unsafe(TABLES);
  for (const library of options.libraries.split(',')) {
    const profiling = options.profile
      ? ['--cpu-prof', `--cpu-prof-dir=${options.profile}`, `--cpu-prof-name=${library}.cpuprofile`]
      : [];
    workers.set(
      library,
      fork('worker.ts', [library], { execArgv: ['--import', 'tsx', '--expose-gc', ...profiling] }),
    );
    await reply(workers.get(library)!);
  }

  const results: Results = {};
  for (const name of options.workloads.split(',')) {
    const { seed, check, latency, only, warmUp = WARM_UP_ROUNDS } = WORKLOADS[name];
    const distance = latency === undefined ? undefined : await startDistance(server.url, latency);
    const turns = [...workers].filter(([library]) => only?.includes(library) ?? true);
    results[name] = Object.fromEntries(turns.map(([library]) => [library, []]));
    const share = name.endsWith('×10') ? 1 / 3 : 1;
    for (let round = -warmUp * share; round < Number(options.rounds) * share; round++) {
      turns.push(...turns.splice(0, 1));
      for (const [library, worker] of turns) {
        await admin.unsafe(seedSql(seed));
        await admin.unsafe(`vacuum analyze ${seed[1] ? 'author, book' : 'author'}`);
        if (distance) distance.roundTrips = 0;
        worker.send({ workload: name, url: (distance ?? server).url });
        const sample = await reply<Sample>(worker);
        const [{ holds }] = await admin.unsafe(
          `select ${check.replace('$answer', String(sample.answer))} as holds`,
        );
        if (holds !== true) throw new Error(`${library} got ${name} wrong.`);
        if (round >= 0) results[name][library].push({ ...sample, roundTrips: distance?.roundTrips });
      }
    }
    process.stderr.write('.');
  }

  const [{ server_version }] = await admin`show server_version`;
  console.log(
    `\nNode ${process.version}, PostgreSQL ${server_version}, ${cpus().length} × ${cpus()[0].model}\n\n${report(results)}`,
  );
  if (options.chart) writeFileSync(options.chart, drawChart(results));
} finally {
  await Promise.all(
    [...workers.values()]
      .filter(({ connected }) => connected)
      .map((worker) => (worker.disconnect(), once(worker, 'exit'))),
  );
  await admin.end();
  await server.dispose();
}
