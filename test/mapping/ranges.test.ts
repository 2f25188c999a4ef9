import {
  Column,
  connect,
  deserialize,
  Exclusion,
  Index,
  ne,
  not,
  oneOf,
  parseCriteria,
  PrimaryKey,
  rangeContainedIn,
  rangeContains,
  rangeOverlaps,
  schemaFor,
  serialize,
  sql,
  Version,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { failure, useDatabase, withParameters } from '../support/database.js';
import { entity } from '../support/entities.js';

const range = (lower, upper, bounds = '[)') => ({ lower, upper, bounds });
const EMPTY = range(null, null, 'empty');
const TYPES = {
  ages: ['integer', 'int4range'],
  bytes: ['bigint', 'int8range'],
  prices: ['numeric', 'numrange'],
  days: ['date', 'daterange'],
  local: ['timestamp', 'tsrange'],
  during: ['timestamptz', 'tstzrange'],
} as const;
const fieldsWith = (make) => ({
  id: PrimaryKey('integer'),
  ...Object.fromEntries(Object.entries(TYPES).map(([name, types]) => [name, make(...types)])),
  version: Version(),
});
const Slot = entity(
  'slot',
  fieldsWith((type) => Column(type, { range: true, nullable: true })),
  {},
  Index(['ages'], { using: 'gist' }),
);
const Stay = entity(
  'stay',
  {
    id: PrimaryKey('integer'),
    nights: Column('date', { range: true, default: EMPTY, unique: true }),
    fee: Column('numeric', { range: true, precision: 4, scale: 2, nullable: true }),
  },
  {},
  Exclusion([['nights', '&&']]),
);

describe('ranges', () => {
  const t = useDatabase([Slot, Stay]);
  const slots = (session = t.db.session()) => session.repository<any>(Slot);
  const ids = async (criteria) =>
    (await slots().where(criteria).orderBy({ id: 'asc' }).all()).map(({ id }) => id);
  const fill = () =>
    t.db.execute(
      sql`insert into slot (id, ages) values (1, '[1,5)'), (2, '[5,)'), (3, 'empty'), (4, null), (5, '(,)')`,
    );

  test.each([
    ['ages', [null, -1, 0, 1, 2 ** 31 - 2]],
    ['bytes', [null, -(2n ** 63n), 2n ** 53n, 2n ** 53n + 1n]],
    ['prices', [null, '-Infinity', '-0.5', '9.99', '10', '10.0', 'Infinity']],
    [
      'days',
      [
        null,
        '-infinity',
        '0001-12-31 BC',
        '0001-01-01',
        '2024-02-28',
        '2024-02-29',
        '9999-12-31',
        'infinity',
      ],
    ],
    ['local', [null, new Date(-1), new Date(0)]],
    ['during', [null, new Date('0100-01-01Z'), new Date(1)]],
  ])('every range of %s takes the form that the database gives it', async (name, ends: any[]) => {
    const given = ends.flatMap((lower, i) =>
      [null, ...ends.slice(i || 1)].flatMap((upper) =>
        ['[)', '[]', '(]', '()'].map((bounds) => range(lower, upper, bounds)),
      ),
    );
    const session = t.db.session();
    const made = given.map((value, id) => slots(session).create({ id, [name]: value }));
    await session.flush();
    const type = sql.unsafe(TYPES[name][1]);
    const rows = given.map(
      ({ lower, upper, bounds }, id) => sql`(${id}::int, ${type}(${lower}, ${upper}, ${bounds}))`,
    );
    expect(
      await t.column(
        sql`select id from slot join (values ${sql.join(rows)}) v(id, r) using (id) where r::text = ${sql.identifier(name)}::text`,
      ),
    ).toHaveLength(given.length);

    const reader = t.db.session();
    const loaded = await slots(reader).query().orderBy({ id: 'asc' }).all();
    expect(made.map((slot) => slot[name])).toEqual(loaded.map((slot) => slot[name]));
    loaded.forEach((slot, i) => (slot[name] = given[i]));
    await Promise.all([session.flush(), reader.flush()]);
    expect(await t.column(sql`select max(version) from slot`)).toEqual([1]);
  });

  test('an edit in place is written, and an entity shows what is stored', async () => {
    const session = t.db.session();
    const slot = slots(session).create({ id: 1, ages: { lower: 1, upper: 5 } });
    await session.flush();
    expect(slot.ages).toEqual(range(1, 5));
    slot.ages.bounds = '(]';
    await session.flush();
    expect(slot).toMatchObject({ ages: range(2, 6), version: 2 });
    await slots(session)
      .where({ ages: range(2, 5, '[]') })
      .update({ ages: range(3, 3) });
    expect(slot.ages).toEqual(EMPTY);
    slots(session).upsert({ id: 1, ages: range(null, 3, '[]') });
    await session.flush();
    expect(slot.ages).toEqual(range(null, 4, '()'));
    for (let i = 0; i < 2; i++)
      expect(await slots().query().cache({ ttl: 60_000 }).select('ages')).toEqual([
        { ages: range(null, 4, '()') },
      ]);
  });

  test('microseconds and infinity are kept, in any time zone', async () => {
    await t.db.execute(
      sql`insert into slot (id, during) values (1, '[1890-01-01 00:00:00.000001Z,infinity)')`,
    );
    await t.with({ url: withParameters(t.url, { TimeZone: 'Asia/Kolkata' }) }, async (db) => {
      const session = db.session();
      const slot = await slots(session).get(1);
      expect(await ids({ during: rangeContains(slot.during.lower) })).toEqual([1]);
      expect(await ids({ during: rangeContains(new Date('1890-01-01Z')) })).toEqual([]);
      const plain = JSON.parse(JSON.stringify(serialize(slot)));
      expect(plain.during).toEqual(range('1890-01-01T00:00:00.000001Z', 'Infinity'));
      slots(session).create({ ...deserialize(Slot, plain), id: 2 });
      slot.during.bounds = '[]';
      await session.flush();
    });
    expect(
      await t.column(
        sql`select id from slot where lower(during) = '1890-01-01 00:00:00.000001Z' and upper(during) = 'infinity' and upper_inc(during) = (id = 1)`,
      ),
    ).toHaveLength(2);
  });

  test('operators find rows, and their negations include NULL', async () => {
    await fill();
    expect(await ids({ ages: rangeOverlaps(range(4, 5)) })).toEqual([1, 5]);
    expect(await ids({ ages: not(rangeOverlaps(range(4, 5, '[]'))) })).toEqual([3, 4]);
    expect(await ids({ ages: rangeContains(5) })).toEqual([2, 5]);
    expect(await ids({ ages: rangeContains(2 ** 31 - 1) })).toEqual([2, 5]);
    expect(await ids({ ages: rangeContains(range(2, 4)) })).toEqual([1, 5]);
    expect(await ids({ ages: rangeContains(sql`${sql.property('id')}`) })).toEqual([1, 5]);
    expect(await ids({ ages: rangeContainedIn(range(0, 9)) })).toEqual([1, 3]);
    expect(await ids({ ages: rangeContainedIn(sql`int4range(5, null)`) })).toEqual([2, 3]);
    expect(await ids({ ages: oneOf([range(1, 4, '[]'), EMPTY, null]) })).toEqual([1, 3, 4]);
    expect(await ids({ ages: ne(EMPTY) })).toEqual([1, 2, 4, 5]);
    const session = t.db.session();
    const shared = await Promise.all(
      [1, 9].map((age) =>
        slots(session)
          .where({ ages: rangeOverlaps(range(age, age + 1)) })
          .orderBy({ ages: 'desc' })
          .all(),
      ),
    );
    expect(shared.map((rows) => rows.map(({ id }) => id))).toEqual([
      [1, 5],
      [2, 5],
    ]);
    const computed = slots()
      .query()
      .compute((slot: any) => ({ span: slot.ages }));
    expect(await computed.where({ span: rangeContainedIn(range(1, 5)), id: 1 }).all()).toMatchObject([
      { span: range(1, 5) },
    ]);
  });

  test('a request can filter by them', async () => {
    await fill();
    const asked = (filter) =>
      ids(parseCriteria<any, 'ages'>(Slot, { ages: filter }, { allow: ['ages'] } as never));
    expect(await asked({ $rangeOverlaps: { lower: '5' } })).toEqual([2, 5]);
    expect(await asked({ $rangeContains: '4' })).toEqual([1, 5]);
    expect(await asked({ $rangeContains: { lower: 1, upper: 5, bounds: '[]' } })).toEqual([5]);
    expect(await asked({ $rangeContainedIn: { lower: '', upper: '5' } })).toEqual([1, 3]);
    expect(await asked({ $eq: { bounds: 'empty' } })).toEqual([3]);
    for (const filter of [
      { $gt: 1 },
      { $rangeOverlaps: 1 },
      { $rangeOverlaps: { from: 1 } },
      { $rangeOverlaps: range(2, 1) },
      { $rangeContains: { lower: {} } },
    ])
      expect((await failure(() => asked(filter))).name).toBe('CriteriaError');
  });

  test('an exclusion keeps them apart, and a unique one takes upserts', async () => {
    const session = t.db.session();
    const stays = session.repository<any>(Stay);
    const first = stays.create({ id: 1, nights: range('2025-07-01', '2025-07-03') });
    const second = stays.create({ id: 2, nights: range('2025-07-03', '2025-07-05') });
    await session.flush();
    first.nights.upper = second.nights.lower = '2025-07-04';
    await session.flush();
    const handle = stays.upsert(
      { id: 9, nights: range('2025-07-01', '2025-07-03', '[]'), fee: range('1', '2') },
      { on: 'nights' },
    );
    await session.flush();
    expect([handle.entity, first.fee]).toEqual([first, range('1.00', '2.00')]);
    expect(await failure(stays.insert([{ id: 3, nights: range('2025-07-04', null) }]))).toMatchObject({
      code: 'CHECK_VIOLATION',
      properties: ['nights'],
    });
    expect((await failure(stays.insert([{ id: 3, fee: range('1.001', null) }]))).message).toContain(
      'at its lower end has 3 decimals',
    );
  });

  test('there is no drift, be it mapped as a range or as text', async () => {
    expect(await t.db.schema.diff()).toEqual([]);
    await fill();
    const AsText = entity(
      'slot',
      fieldsWith((_, databaseType) => Column('text', { databaseType, nullable: true })),
      {},
      Index(['ages'], { using: 'gist' }),
    );
    await t.with({ entities: [AsText, Stay] }, async (db) => {
      expect(await db.schema.diff()).toEqual([]);
      expect((await db.session().repository<any>(AsText).get(1)).ages).toBe('[1,5)');
    });
    const Wrong = entity('slot', { id: PrimaryKey('integer'), ages: Column('date', { range: true }) });
    await t.with({ entities: [Wrong] }, async (db) => {
      expect((await failure(db.session().repository(Wrong).get(1))).message).toContain("map it as 'integer'");
    });
  });

  test.each([
    ['[1,5)', 'must be a range'],
    [range(5, 1), 'has its lower end above its upper'],
    [{ lower: 1 }, 'lacks its upper end'],
    [{ lower: 1, upper: 2, inclusive: true }, 'no other properties'],
    [range(1, 2, '[['), 'must have one of the bounds'],
    [range(1, 2, 'empty'), 'both its ends must be null'],
    [range(1, 2.5), 'at its upper end must be a whole number'],
    [range(1, 2 ** 31 - 1, '[]'), 'past the greatest integer'],
  ])('%j is refused', async (ages, message) => {
    expect(await failure(slots().insert([{ id: 1, ages }]))).toMatchObject({
      name: 'ValidationError',
      message: expect.stringContaining(message),
    });
  });

  test('what has no meaning for a range is refused', async () => {
    for (const [work, message] of [
      [() => ids({ id: rangeContains(1) }), '{ range: true }'],
      [() => ids({ ages: rangeContains(null) }), 'must be a whole number'],
      [
        () =>
          slots()
            .query()
            .aggregate({ top: { max: 'ages' } }),
        'is a range, which has no max',
      ],
      [() => slots().query().orderBy({ ages: 'asc' }).cursorPage({ size: 1 }), 'use page()'],
    ] as const)
      expect((await failure(work)).message).toContain(message);
  });
});

test('a schema reads and describes the JSON form of a range', async () => {
  const schema = schemaFor<any, 'update'>(Slot, 'update');
  expect(await schema.parse({ bytes: { lower: '1', upper: 2, bounds: '[]' } })).toEqual({
    bytes: range(1n, 3n),
  });
  await expect(schema.parse({ days: range('2025-02-01', '2025-01-01') })).rejects.toThrow(
    'lower end above its upper',
  );
  expect((schema.jsonSchema() as any).properties.days).toMatchObject({
    type: ['object', 'null'],
    properties: { lower: { type: ['string', 'null'], format: 'date' } },
    required: ['lower', 'upper'],
  });
});

test.each([
  [Column('integer', { range: true }), 'SQLite does not support range columns'],
  [Column('text', { range: true }), 'text has no ranges'],
  [Column('integer', { range: true, array: true }), 'a range cannot be in an array'],
  [Column('integer', { range: true, min: 0 }), 'this min cannot check a range'],
  [Column('timestamptz', { range: true, role: 'createdAt' }), 'no range'],
  [PrimaryKey('integer', { range: true } as never), 'range'],
])('a mapping that cannot hold is refused (%#)', async (value, message) => {
  const entities = [entity('odd', { id: PrimaryKey('integer'), value })];
  expect((await failure(connect({ url: 'sqlite::memory:', entities }))).message).toContain(message);
});
