import { execFileSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { startServer } from '../test/support/server.js';
import { quantile, rounded, type Sample } from './report.js';

// How long a fresh process takes to load each library. The programs take turns, so that all meet the same load.

const { values: options } = parseArgs({
  options: { rounds: { type: 'string', default: '41' }, node: { type: 'string', default: process.execPath } },
});

const SLUICE = `const { connect, sql } = await import('sluice-orm');`;
const DRIZZLE = `const [{ drizzle }, , { default: postgres }] = await Promise.all(
  ['drizzle-orm/postgres-js', 'drizzle-orm/pg-core', 'postgres'].map((name) => import(name)));`;

/** Sluice is run in the checkout, where a package can import itself by name. */
const PROGRAMS = [
  { name: 'Sluice, import', cwd: '..', code: SLUICE },
  {
    name: 'Sluice, import and what connect loads',
    cwd: '..',
    code: `${SLUICE} await import('./dist/chunks/postgres-open.js'); await import('postgres');`,
  },
  { name: 'Drizzle, import with its driver', cwd: '.', code: DRIZZLE },
  {
    name: 'Sluice, up to the first answer',
    cwd: '..',
    code: `${SLUICE} await (await connect({ entities: [] })).execute(sql\`select 1\`);`,
  },
  {
    name: 'Drizzle, up to the first answer',
    cwd: '.',
    code: `${DRIZZLE} await drizzle(postgres(process.env.DATABASE_URL)).execute('select 1');`,
  },
].map((program) => ({ ...program, elapsed: [] as Sample[], processor: [] as Sample[] }));

const timed = (code: string): string => `
  const [start, usage] = [performance.now(), process.cpuUsage()];
  ${code}
  const [elapsed, { user, system }] = [performance.now() - start, process.cpuUsage(usage)];
  process.stdout.write(JSON.stringify([elapsed, (user + system) / 1000]), () => process.exit());`;

const server = await startServer();
try {
  for (let round = -1; round < Number(options.rounds); round++) {
    for (const { cwd, code, elapsed, processor } of PROGRAMS) {
      const output = execFileSync(options.node, ['--input-type=module', '-e', timed(code)], {
        cwd,
        env: { DATABASE_URL: server.url },
        encoding: 'utf8',
      });
      // The first round only brings the files into the system's cache.
      if (round < 0) continue;
      const [onClock, onProcessor] = JSON.parse(output) as number[];
      elapsed.push({ milliseconds: onClock });
      processor.push({ milliseconds: onProcessor });
    }
  }
} finally {
  await server.dispose();
}
for (const { name, elapsed, processor } of PROGRAMS)
  console.log(
    `${name}: ${rounded(quantile(elapsed))} ms, and ${rounded(quantile(processor))} ms of processor time`,
  );
