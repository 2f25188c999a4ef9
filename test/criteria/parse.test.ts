import fc from 'fast-check';
import { CriteriaError, parseCriteria, parseOrderBy } from 'sluice-orm';
import { beforeEach, expect, test } from 'vitest';
import { CATALOGUE, ids, Item, seedCatalogue } from '../support/catalogue.js';
import { failure, useDatabase } from '../support/database.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';

const t = useDatabase(CATALOGUE);
beforeEach(() => seedCatalogue(t.db));

const allow = [
  'name',
  'stock',
  'serial',
  'price',
  'weight',
  'live',
  'seenAt',
  'size',
  'colours',
  'specs',
  'cost',
  'maker',
  'maker.name',
  'labels.text',
] as const;
const find = async (input, options: any = { allow }) =>
  ids(
    await t.db
      .session()
      .repository(Item)
      .where(parseCriteria(Item, input, options))
      .orderBy({ id: 'asc' })
      .all(),
  );

test.each([
  [{ stock: { $gte: '3' } }, [1, 3]],
  ['{"stock":{"$between":["0",3]},"live":"false"}', [2]],
  [{ serial: '9007199254740993' }, [1]],
  [{ price: 0.2 }, [2]],
  [{ cost: { $gt: '100' } }, [1]],
  [{ name: { $icontains: 'ANVIL' } }, [1, 3]],
  [{ size: { $in: 'small' } }, [2]],
  [{ seenAt: { $lt: '2030-01-01T00:00:00+02:00' } }, []],
  [{ specs: { $null: 'true' } }, [4]],
  [{ colours: { $containsAny: ['black'] } }, [1]],
  [{ $or: [{ maker: '2' }, { maker: null }] }, [3, 4]],
  [{ 'maker.name': 'Acme', $not: { stock: 0 } }, [1]],
  [{ labels: { $none: { text: 'fresh' } } }, [2, 3, 4]],
  [undefined, [1, 2, 3, 4]],
])('the filter %j finds %j', async (input, expected) => {
  expect(await find(input)).toEqual(expected);
});

const nested = (depth) => (depth === 0 ? {} : { $not: nested(depth - 1) });

test.each([
  ['a property that is not allowed', { blurb: 'x' }, /"blurb" is not allowed/],
  ['one of a related entity', { maker: { country: 'US' } }, /"maker.country" is not allowed/],
  ['a prototype key', '{"__proto__":{"name":"x"}}', /is not allowed/],
  ['an operator that must be named', { name: { $like: '%' } }, /"\$like" is not allowed/],
  ['text that is no number', { stock: '4x' }, /whole number/],
  ['a time without a zone', { seenAt: '2030-01-01T00:00' }, /"seenAt" must be/],
  ['a number that has lost digits', '{"serial":9007199254740993}', /"serial" must be/],
  ['depth', nested(9), /deeper than 8/],
  ['size', { stock: { $in: Array(201).fill(1) } }, /more than 200/],
  ['length', `{"name":"${'x'.repeat(70_000)}"}`, /longer than 65536/],
  ['broken JSON', '{name', /not valid JSON/],
])('a filter is refused for %s', async (_, input, message) => {
  const error = await failure(() => parseCriteria(Item, input, { allow }));
  expect(error).toBeInstanceOf(CriteriaError);
  expect(error.message).toMatch(message);
});

test('allow can name the operators of a property', async () => {
  const options = { allow: { name: ['$like'] } };
  expect(await find({ name: { $like: 'A%' } }, options)).toEqual([1]);
  await expect(find({ name: 'Anvil' }, options)).rejects.toThrow(/"\$eq" is not allowed/);
  await expect(find({}, { allow: ['nmae'] })).rejects.toMatchObject({ code: 'INVALID_OPTIONS' });
});

test('an order from a request sorts by what is allowed', async () => {
  const parse = (input) => parseOrderBy(Item, input, { allow: ['stock', 'maker.name'] });
  expect(
    ids(await t.db.session().repository(Item).query().orderBy(parse('-maker.name, stock')).all()),
  ).toEqual([4, 3, 2, 1]);
  for (const input of ['name', 'stock,-stock', { stock: 'asc' }, 'stock; drop table item'])
    expect(() => parse(input)).toThrow(CriteriaError);
});

async function runsOrIsRefused(work, tally) {
  try {
    await work();
    tally.ran++;
  } catch (error) {
    if (!(error instanceof CriteriaError)) throw error;
    tally.refused++;
  }
}

test('any filter gives a query that runs, or a CriteriaError', { timeout: PROPERTY_TIMEOUT }, async () => {
  const operators =
    '$eq $ne $in $nin $null $gt $lte $between $contains $ieq $like $matches $containsAll $containedIn'.split(
      ' ',
    );
  const leaves = fc.oneof(
    fc.constantFrom(
      null,
      true,
      'true',
      '1',
      1,
      'small',
      '2020-02-30',
      '0000-01-01',
      '2020-01-01T25:00Z',
      'NaN',
      '1e999',
      '\0',
      '\ud800',
      '\\',
      '9'.repeat(900),
    ),
    fc.string({ unit: 'binary' }),
    fc.double(),
    fc.anything({ maxDepth: 1, withBigInt: true, withSparseArray: true }),
  );
  const objects = (keys, values) =>
    fc.dictionary(fc.constantFrom(...keys), values, { minKeys: 1, maxKeys: 1 });
  const { filter } = fc.letrec((tie) => ({
    filter: fc.oneof(
      { maxDepth: 4 },
      {
        weight: 6,
        arbitrary: objects(
          allow,
          fc.oneof(leaves, objects(operators, fc.oneof(leaves, fc.array(leaves, { maxLength: 2 })))),
        ),
      },
      objects(['$not', 'maker', 'labels', '$some', 'text', '__proto__', 'maker.'], tie('filter')),
      objects(['$or', '$and'], fc.array(tie('filter'), { maxLength: 2 })),
      leaves,
    ),
  }));
  const options = {
    allow: { ...Object.fromEntries(allow.map((path) => [path, true])), name: operators.slice(0, -2) },
  };
  const tally = { ran: 0, refused: 0 };
  await fc.assert(
    fc.asyncProperty(filter, (input) => runsOrIsRefused(() => find(input, options), tally)),
    runs(4000),
  );
  expect(Math.min(tally.ran, tally.refused)).toBeGreaterThan(runs(4000).numRuns / 20);
});

test('any cursor gives a page, or a CriteriaError', { timeout: PROPERTY_TIMEOUT }, async () => {
  const query = t.db.session().repository(Item).query().orderBy({
    name: 'asc',
    seenAt: 'desc',
    price: 'asc',
    weight: 'asc',
    serial: 'asc',
    size: 'asc',
    live: 'asc',
  });
  const valid = (await query.cursorPage({ size: 2 })).next!;
  const parts = JSON.parse(Buffer.from(valid, 'base64url').toString());
  const values = fc.oneof(
    fc.constantFrom(
      null,
      'NaN',
      'Infinity',
      '-Infinity',
      '-0',
      '1e-400',
      '\0',
      'true',
      'small',
      '9'.repeat(19),
      `-${'9'.repeat(18)}`,
    ),
    fc.bigInt({ min: -(2n ** 64n), max: 2n ** 64n }).map(String),
    fc.integer().map(String),
    fc.jsonValue({ maxDepth: 1 }),
  );
  const cursors = fc.oneof(
    {
      weight: 5,
      arbitrary: fc
        .tuple(fc.nat(parts.length - 1), values)
        .map(([at, value]) => Buffer.from(JSON.stringify(parts.with(at, value))).toString('base64url')),
    },
    fc
      .tuple(fc.nat(valid.length), fc.string({ maxLength: 2 }))
      .map(([at, text]) => valid.slice(0, at) + text + valid.slice(at + 1)),
    fc.json({ maxDepth: 1 }).map((json) => Buffer.from(json).toString('base64url')),
    fc.anything(),
  );
  const tally = { ran: 0, refused: 0 };
  await fc.assert(
    fc.asyncProperty(cursors, (after: any) =>
      runsOrIsRefused(() => query.cursorPage({ size: 2, after }), tally),
    ),
    runs(3000),
  );
  expect(Math.min(tally.ran, tally.refused)).toBeGreaterThan(runs(3000).numRuns / 20);
});
