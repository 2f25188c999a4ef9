import fc from 'fast-check';
import {
  and,
  Column,
  contains,
  Entity,
  gt,
  jsonAt,
  jsonContains,
  jsonHasKey,
  jsonNull,
  lte,
  ne,
  not,
  oneOf,
  parseCriteria,
  PrimaryKey,
  sql,
  UnsupportedError,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { engines, failure, testIf, useDatabase } from '../support/database.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';

@Entity('document')
class Document {
  @PrimaryKey('integer') id!: number;
  @Column('jsonb', { nullable: true }) body!: any;
}

const { seed: SEED, numRuns: RUNS } = runs(2);

const KEYS = [
  'a',
  'A',
  'a ',
  'bb',
  '',
  '0',
  '-1',
  '01',
  'a.b',
  '-a',
  '*',
  'é',
  '😀',
  `"'\\`,
  'a/b',
  '\n',
  '$[0]',
];
const key = fc.oneof(fc.constantFrom('a', 'bb'), fc.constantFrom(...KEYS));
const number = fc.constantFrom(0, 1, -1, 2, 10, 100, -10.5, -10.25, 0.1, 0.001, 1e21, 1e-7, 1.0000000000001);
const text = fc.constantFrom(...KEYS, '1', 'true', 'null', '%');
const scalar = fc.oneof(number, text, fc.constantFrom(null, true, false));
const nested = (depth) =>
  depth === 0
    ? scalar
    : fc.oneof(
        scalar,
        fc.array(nested(depth - 1), { maxLength: 3 }),
        fc.array(fc.tuple(key, nested(depth - 1)), { maxLength: 3 }).map(Object.fromEntries),
      );
const isContainer = (value) => typeof value === 'object' && value !== null;

/** As another program may write it: with escapes, spaces, other digits, and its keys backwards. */
function respelt(value) {
  if (typeof value === 'number') return Number.isSafeInteger(value) ? `${value}.0` : value.toExponential();
  if (!isContainer(value))
    return JSON.stringify(value)
      .replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .replaceAll('/', '\\/');
  if (Array.isArray(value)) return `[ ${value.map(respelt).join(' , ')} ]`;
  const pairs = Object.entries(value).map(([name, part]) => `${respelt(name)} : ${respelt(part)}`);
  return `{ ${pairs.reverse().join(', ')} }`;
}

const partsOf = (value, path: string[] = []): [string[], any][] => [
  [path, value],
  ...(isContainer(value)
    ? Object.entries(value).flatMap(([name, part]) => partsOf(part, [...path, name]))
    : []),
];
const halved = (value) =>
  !isContainer(value)
    ? value
    : Array.isArray(value)
      ? value.slice(-1).map(halved)
      : Object.fromEntries(
          Object.entries(value)
            .slice(-1)
            .map(([name, part]) => [name, halved(part)]),
        );

/** Tests made of the documents' own parts, so that many match, and many just fail to. */
function testsFor(bodies, seed) {
  const parts = bodies.flatMap((body) => partsOf(body));
  const part = fc.constantFrom(...parts.map(([, value]) => value ?? jsonNull));
  const place = fc.constantFrom<[string[], any]>([['a'], 1], ...parts.filter(([path]) => path.length > 0));
  const path = fc.oneof(
    place.map(([steps]) => steps),
    fc.array(key, { minLength: 1, maxLength: 2 }),
  );
  const said = (name, make, ...given) =>
    fc
      .tuple(...given)
      .map((values) => ({ name: `${name} ${JSON.stringify(values)}`, filter: make(...values) }));
  const ordered = fc.oneof(number, text);
  const smaller = (value) => (value === jsonNull ? value : halved(value));
  return fc.sample(
    fc.oneof(
      said('equals', (value) => value, part),
      said('ne', ne, part),
      said('oneOf', oneOf, fc.array(part, { maxLength: 3 })),
      said('gt', gt, ordered),
      said('contains', jsonContains, part),
      said('contains half', (value) => jsonContains(smaller(value)), part),
      said('lacks half', (value) => not(jsonContains([smaller(value)])), part),
      said('has', jsonHasKey, path),
      said('at', ([steps, value]) => jsonAt(steps, value), place),
      said('at, contains', ([steps, value]) => jsonAt(steps, jsonContains(halved(value))), place),
      said('at, null', (steps) => jsonAt(steps, null), path),
      said('at, gt', (steps, value) => jsonAt(steps, gt(value)), path, ordered),
      said('at, lte', (steps, value) => jsonAt(steps, lte(value)), path, ordered),
      said('at, oneOf', (steps, values) => jsonAt(steps, oneOf(values)), path, fc.array(scalar)),
      said('at, text', (steps, value) => jsonAt(steps, contains(value)), path, text),
    ),
    { seed, numRuns: 40 },
  );
}

describe.each(engines('sqlite', 'mariadb'))('JSON on %s', (engine) => {
  const postgres = useDatabase([Document]);
  const t = useDatabase([Document], { engine });
  const documents = ({ db }) => db.session().repository(Document);
  const found = async (database, criteria, order = {}) =>
    (
      await documents(database)
        .where(criteria)
        .orderBy({ ...order, id: 'asc' })
        .select('id')
    ).map(({ id }) => id);

  async function store(texts: string[]) {
    const rows = [...texts, null].map((each, id) => ({ id, each }));
    for (const { db } of [postgres, t]) {
      const cast = sql.unsafe(db === postgres.db ? '::text::jsonb' : '');
      await db.execute(sql`delete from document`);
      await db.execute(
        sql`insert into document (id, body) values ${sql.join(rows.map(({ id, each }) => sql`(${id}, ${each}${cast})`))}`,
      );
    }
  }

  test(
    'matches what PostgreSQL matches, however it is spelt',
    async () => {
      for (let seed = SEED * 100_000; seed < SEED * 100_000 + RUNS; seed++) {
        const bodies = fc.sample(nested(3), { seed, numRuns: 25 });
        await store(bodies.flatMap((body) => [JSON.stringify(body), respelt(body)]));
        for (const { name, filter } of testsFor(bodies, seed))
          expect(await found(t, { body: filter }), name).toEqual(await found(postgres, { body: filter }));
      }
    },
    PROPERTY_TIMEOUT,
  );

  test('sorts and groups as PostgreSQL does', async () => {
    const bodies =
      engine === 'sqlite'
        ? fc.sample(nested(2), { seed: SEED, numRuns: 200 })
        : [...fc.sample(scalar, { seed: SEED, numRuns: 100 }), [], [9], [1, 2], {}, { z: 1 }, { a: 1, b: 2 }];
    await store(bodies.flatMap((body) => [JSON.stringify(body), respelt(body)]));
    for (const body of ['asc', 'desc'])
      expect(await found(t, {}, { body })).toEqual(await found(postgres, {}, { body }));
    const firsts = async (database) =>
      (await documents(database).query().distinctOn('body').orderBy({ id: 'asc' }).all()).map(({ id }) => id);
    expect(await firsts(t)).toEqual(await firsts(postgres));
  });

  test('follows a long path through arrays and odd keys', async () => {
    const steps = Array.from({ length: 24 }, (_, i) => [0, 'é', -1][i % 3]);
    const wrapped = (leaf) =>
      steps.reduceRight((inner, step) => (typeof step === 'string' ? { [step]: inner } : [inner]), leaf);
    await store([1, 2].map((leaf) => JSON.stringify(wrapped(leaf))));
    for (const body of [jsonAt(steps, 2), wrapped(2), jsonContains(wrapped(2))])
      expect(await found(t, { body })).toEqual([1]);
  });

  test('tells keys apart by their case, and reads an exponent after a longer number', async () => {
    await store(['{"a":2,"A":3}', '{"a":2,"A":2}', '[1.0000000000001e+0, -1.05e+1]']);
    expect(await found(t, { body: { a: 2, A: 3 } })).toEqual([0]);
    expect(await found(t, { body: and(jsonAt('a', 2), jsonAt('A', 2)) })).toEqual([1]);
    expect(await found(t, { body: and(jsonAt('a', gt(2)), jsonAt('A', gt(2))) })).toEqual([]);
    expect(await found(t, { body: jsonContains(-10.5) })).toEqual([2]);
  });

  test('is compared with sql as JSON', async () => {
    await store(['{"a":10,"b":9}', '{"a":1.0,"b":1}']);
    expect(await found(t, { body: jsonAt('a', gt(sql`${'9'}`)) })).toEqual([0]);
    expect(await found(t, { body: jsonAt('a', sql`${'1'}`) })).toEqual([1]);
  });

  test('chooses the rows of an update, a delete and a request', async () => {
    await store(['{"tags":["x"],"é":1}', '{"tags":[["x"]],"é":"1"}', '"text"']);
    const allow = ['body'] as const;
    expect(await found(t, parseCriteria(Document, { body: { $null: true } }, { allow }))).toEqual([3]);
    expect(
      await documents(t)
        .where({ body: jsonContains({ tags: ['x'] }) })
        .update({ body: { é: 5 } }),
    ).toBe(1);
    expect(
      await documents(t)
        .where({ body: jsonAt('é', gt(0)) })
        .delete(),
    ).toBe(1);
    expect(await t.column(sql`select id from document order by id`)).toEqual([1, 2, 3]);
  });

  testIf(engine === 'sqlite')('fails on a row that holds no JSON, without showing it', async () => {
    await t.db.execute(sql`insert into document (id, body) values (1, 'secret')`);
    const { message } = await failure(found(t, { body: jsonHasKey('a') }));
    expect(message).toMatch(/is no JSON/);
    expect(message).not.toContain('secret');
  });

  testIf(engine === 'mariadb')('refuses what it could only guess: greater than an array', async () => {
    await expect(found(t, { body: gt([1]) })).rejects.toThrow(UnsupportedError);
  });
});
