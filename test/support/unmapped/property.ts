import { rm } from 'node:fs/promises';
import { expect } from 'vitest';
import { dumpableDatabase } from '../dumps.js';
import type { Engine } from '../engines.js';
import { runs, seededRandom } from '../random.js';
import { FEATURES } from './features.js';
import {
  CHANGES,
  entitiesOf,
  NEEDS_NAMES,
  nextKeyScript,
  rowsQuery,
  scriptOf,
  shapeAfter,
} from './schema.js';

type Dumpable = Awaited<ReturnType<typeof dumpableDatabase>>;

/** The names of some features and changes. */
type Case = readonly string[];

const isChange = (name: string) => name in CHANGES;

/** Makes a database anew with the script. */
async function refill(engine: Engine, own: Dumpable, script: string) {
  if (engine === 'sqlite') await rm(own.url.replace('sqlite:', ''), { force: true });
  const name = own.url.split('/').at(-1);
  const wipe = {
    postgres: 'set client_min_messages = warning; drop schema public cascade; create schema public;',
    mariadb: `drop database ${name}; create database ${name} character set utf8mb4; use ${name};`,
  }[engine as string];
  await own.run(wipe ? wipe + script : `begin; ${script}; commit`);
}

/** The lines that only one of two texts has, or both texts if only their order differs. */
function same(what: string, actual: string, expected: string) {
  if (actual === expected) return;
  const [a, b] = [actual, expected].map((text) => text.split('\n'));
  const lines = [
    ...b.filter((line) => !a.includes(line)).map((line) => `- ${line}`),
    ...a.filter((line) => !b.includes(line)).map((line) => `+ ${line}`),
  ];
  throw new Error(`${what}:\n${lines.join('\n') || `${expected}\nbecame\n${actual}`}`);
}

async function check(engine: Engine, [own, model]: Dumpable[], names: Case): Promise<'migrated' | 'stopped'> {
  const features = names.filter((name) => !isChange(name));
  if (names.some((name) => NEEDS_NAMES.test(name))) features.push('oddNames');
  const [from, to] = [shapeAfter([]), shapeAfter(names.filter(isChange))];
  const entities = entitiesOf(features, to);
  // MariaDB does not carry a new name into a view, so there is nothing right to do but stop.
  if (engine === 'mariadb' && names.includes('view') && names.some((name) => name.startsWith('rename'))) {
    await refill(engine, own, scriptOf(engine, features, from));
    await rm(own.migrations, { recursive: true, force: true });
    const generated = own.with({ entities }, (db) =>
      db.migrations.generate('change', { allowDataLoss: true }),
    );
    await expect(generated).rejects.toThrow(/view .?listing/);
    return 'stopped';
  }
  await Promise.all([
    refill(engine, own, scriptOf(engine, features, from)),
    refill(engine, model, scriptOf(engine, features, to)),
    rm(own.migrations, { recursive: true, force: true }),
  ]);
  const [first, rows, expected] = await Promise.all([
    own.dump(),
    own.run(rowsQuery(features, from)),
    model.dump(),
  ]);
  // SQLite keeps the quotes around a name. Sluice writes them, and so does SQLite for a table that it renames.
  const unquoted = (dump: string) => (engine === 'sqlite' ? dump.replaceAll('"', '') : dump);
  const exact = names.includes('renameTable') ? unquoted : String;
  await own.with({ entities }, async (db) => {
    await db.migrations.generate('change', { allowDataLoss: true });
    await db.migrations.up();
    same('The dump after up', unquoted(await own.dump()), unquoted(expected));
    same('The rows after up', await own.run(rowsQuery(features, to)), rows);
    same('Drift after up', (await db.schema.diff()).map(({ description }) => description).join('\n'), '');
    await db.migrations.down({ allowDataLoss: true });
  });
  same('The dump after down', exact(await own.dump()), exact(first));
  same('The rows after down', await own.run(rowsQuery(features, from)), rows);
  const [next, modelNext] = [from, to].map((shape) => nextKeyScript(features, shape));
  if (next) same('The next key', await own.run(next), await model.run(modelNext!));
  return 'migrated';
}

/** Leaves out whatever it still fails without: first halves, then single names. */
async function shrunk(names: Case, failure: string, failureOf: (names: Case) => Promise<string | undefined>) {
  for (let size = names.length >> 1; size > 0; size >>= 1) {
    for (let at = 0; at < names.length;) {
      const fewer = names.toSpliced(at, size);
      const found = fewer.some(isChange) ? await failureOf(fewer) : undefined;
      if (found) [names, failure] = [fewer, found];
      else at += size;
    }
  }
  return { names, failure };
}

function drawn(engine: Engine, random: ReturnType<typeof seededRandom>): Case {
  const oneOfEach = (names: string[]) => [
    ...new Map(random.shuffle(names).map((name) => [name.split(':')[0], name])).values(),
  ];
  const excluded = process.env.SCHEMA_FEATURES?.split(',') ?? [];
  const features = Object.keys(FEATURES).filter(
    (name) => (FEATURES[name][engine] ?? FEATURES[name].all) && !excluded.includes(`-${name}`),
  );
  return [
    ...oneOfEach(features).filter(() => random.below(2) === 0),
    ...oneOfEach(Object.keys(CHANGES)).slice(0, 1 + random.below(4)),
  ];
}

/** Migrates random schemas up and down, and holds each to a second database that plain SQL made with the change. */
export async function keepsUnmappedFeatures(engine: Engine, quick: number) {
  const { numRuns, seed } = runs(quick);
  const random = seededRandom(seed);
  const databases = [await dumpableDatabase(engine), await dumpableDatabase(engine)];
  const counts = { migrated: 0, stopped: 0 };
  const faults: { names: Case; failure: string }[] = [];
  const failureOf = (names: Case) =>
    check(engine, databases, names).then(
      (outcome) => void counts[outcome]++,
      (error: Error) => error.message,
    );
  const given = process.env.SCHEMA_CASES?.split(' ').map((each) => each.split(','));
  const cases = given ?? Array.from({ length: numRuns }, () => drawn(engine, random));
  for (let names of cases) {
    for (const fault of faults)
      if (fault.names.every((name) => names.includes(name)))
        names = names.filter((name) => name !== fault.names[0]);
    const failure = names.some(isChange) && (await failureOf(names));
    // A long run may be cut short, and shrinking takes a while.
    if (failure && process.env.PROPERTY_RUNS) console.log(`SCHEMA_CASES=${names.join()}\n${failure}`);
    if (failure) faults.push(given ? { names, failure } : await shrunk(names, failure, failureOf));
    if (faults.length >= Number(process.env.SCHEMA_FAULTS ?? 1)) break;
  }
  if (process.env.PROPERTY_RUNS) console.log(engine, counts);
  if (faults.length > 0)
    expect.fail(faults.map(({ names, failure }) => `SCHEMA_CASES=${names.join()}\n${failure}`).join('\n\n'));
  if (!given) expect(counts.migrated).toBeGreaterThan(0);
}
