import fc from 'fast-check';
import {
  Column,
  type CustomType,
  Entity,
  type Generated,
  jsonNull,
  oneOf,
  PrimaryKey,
  sql,
  ValidationError,
} from 'sluice-orm';
import { afterEach, describe, expect, test } from 'vitest';
import {
  DATABASES,
  failure,
  isPostgres,
  supports,
  testIf,
  useDatabase,
  withParameters,
} from '../support/database.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';

class Money {
  constructor(public cents: bigint) {}
}
const money: CustomType<Money, bigint> = {
  type: 'bigint',
  toDatabase: ({ cents }) => cents,
  fromDatabase: (cents) => new Money(cents),
};

const AWKWARD = [
  '',
  'NULL',
  'null',
  '"',
  "'",
  ',',
  '{',
  '}',
  '{a,b}',
  '\\',
  '\\\\"',
  ' a ',
  '\n',
  '$1',
  '😀',
];
const text = (maxLength = 30) =>
  fc.oneof(
    fc.constantFrom(...AWKWARD),
    fc.string({ unit: 'binary', maxLength }).filter((each) => !each.includes('\0')),
  );
const digits = (minLength, maxLength) =>
  fc.string({ unit: fc.constantFrom(...'0123456789'.split('')), minLength, maxLength });
const pad = (number) => String(number).padStart(2, '0');
const instant = fc.oneof(
  fc
    .constantFrom(
      '0001-01-01T00:00:00Z',
      '9999-12-31T23:59:59.999Z',
      '1883-11-18T19:00:00Z',
      '-000043-03-15T12:00:00Z',
    )
    .map((each) => new Date(each)),
  fc.date({ min: new Date('-004000-01-01'), noInvalidDate: true }),
);
const day = fc
  .date({ min: new Date('0001-01-01T00:00:00Z'), max: new Date('9999-12-31'), noInvalidDate: true })
  .map((date) => date.toISOString().slice(0, 10));
const json = fc
  .oneof(
    fc.constantFrom('"123"', '[]', '[[1]]', '{"__proto__":1}', 'null', '"null"', '{"a":null}', '1e300'),
    fc.json({ maxDepth: 3 }),
  )
  .map((each) => JSON.parse(each) ?? jsonNull);

/** Every column type: how it is declared, and values that it must give back unchanged. */
const TYPES: Record<string, [type: any, options: object, values: fc.Arbitrary<unknown>]> = {
  text: ['text', {}, text()],
  varchar: ['varchar', { length: 20 }, text(20)],
  uuid: ['uuid', {}, fc.uuid()],
  time: [
    'time',
    {},
    fc
      .tuple(fc.nat(23), fc.nat(59), fc.nat(59), digits(0, 6))
      .map(([h, m, s, f]) => `${pad(h)}:${pad(m)}:${pad(s)}${`.${f}`.replace(/\.?0*$/, '')}`),
  ],
  interval: [
    'interval',
    {},
    fc.constantFrom(
      '1 day',
      '1 year 2 mons 3 days 04:05:06.789012',
      '-00:00:00.000001',
      '-1 days +02:00:00',
      '00:00:00',
    ),
  ],
  numeric: [
    'numeric',
    {},
    fc.oneof(
      fc.constantFrom('0.1000000000000000055', 'NaN'),
      fc.tuple(fc.bigInt(), digits(1, 25)).map(([whole, fraction]) => `${whole}.${fraction}`),
    ),
  ],
  price: [
    'numeric',
    { precision: 10, scale: 2 },
    fc.tuple(fc.integer({ min: -99_999_999, max: 99_999_999 }), digits(2, 2)).map((parts) => parts.join('.')),
  ],
  smallint: ['smallint', {}, fc.integer({ min: -32_768, max: 32_767 })],
  integer: ['integer', {}, fc.integer()],
  bigint: [
    'bigint',
    {},
    fc.oneof(fc.constant(9_007_199_254_740_993n), fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })),
  ],
  bigNumber: ['bigint', { as: 'number' }, fc.maxSafeInteger()],
  bigString: ['bigint', { as: 'string' }, fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }).map(String)],
  real: [
    'real',
    {},
    fc.oneof(
      fc.constantFrom(NaN, Infinity, -0),
      fc.integer({ min: -999_999, max: 999_999 }).map((each) => each / 1000),
    ),
  ],
  double: ['double', {}, fc.double()],
  boolean: ['boolean', {}, fc.boolean()],
  timestamptz: ['timestamptz', {}, instant],
  timestamp: ['timestamp', {}, instant],
  date: ['date', {}, day],
  jsonb: ['jsonb', {}, json],
  json: ['json', {}, json],
  bytea: ['bytea', {}, fc.uint8Array()],
  enum: [
    'enum',
    { values: ['plain', 'NULL', `it's "odd", \\ {}`] },
    fc.constantFrom('plain', 'NULL', `it's "odd", \\ {}`),
  ],
  custom: [money, {}, fc.bigInt({ min: -(10n ** 18n), max: 10n ** 18n }).map((cents) => new Money(cents))],
  inet: ['text', { databaseType: 'inet' }, fc.ipV4()],
};

const zone = process.env.TZ;
afterEach(() => void (zone === undefined ? delete process.env.TZ : (process.env.TZ = zone)));

/** What docs/reference/databases.md says that SQLite and MySQL hold. */
function isPortable(engine, name, value) {
  if (value instanceof Date) return value.getUTCFullYear() >= 1 && value.getUTCFullYear() <= 9999;
  if (typeof value === 'number' && (name === 'real' || name === 'double'))
    return Number.isFinite(value) && !Object.is(value, -0);
  return (
    name !== 'numeric' ||
    (value !== 'NaN' && (engine !== 'mariadb' || (value.length < 37 && !value.endsWith('0'))))
  );
}

function samplesOn(engine) {
  @Entity('sample')
  class Sample {
    @PrimaryKey('integer', { generated: 'identity' }) id!: number;
    [property: string]: any;
  }
  const fields: Record<string, fc.Arbitrary<unknown>> = {};
  for (const [name, [type, options, all]] of Object.entries(TYPES)) {
    if (!isPostgres(engine) && (name === 'inet' || name === 'interval')) continue;
    const values = isPostgres(engine) ? all : all.filter((value) => isPortable(engine, name, value));
    Column(type, { ...options, nullable: true })(Sample.prototype, name);
    fields[name] = fc.option(values);
    if (!supports(engine, 'arrays')) continue;
    Column(type, { ...options, nullable: true, array: true })(Sample.prototype, `${name}List`);
    fields[`${name}List`] = fc.option(fc.array(fc.option(values), { maxLength: 4 }));
  }

  @Entity('event')
  class Event {
    @PrimaryKey(
      'timestamptz',
      isPostgres(engine) ? { default: sql`clock_timestamp()` } : { onCreate: () => new Date() },
    )
    at!: Generated<Date>;
    @Column('timestamptz', { nullable: true }) seenAt!: Date | null;
    @Column('integer', { nullable: true, default: 7 }) fixed!: number | null;
    @Column('integer', { nullable: true, default: sql`3 + 4` }) computedOnce!: number | null;
    @Column('jsonb', { default: { list: [] } }) settings!: Generated<{ list: number[] }>;
    @Column('integer', { nullable: true, generated: sql`fixed * 2` }) readonly twice!: number | null;
    @Column('text', { nullable: true, databaseFilled: 'always' }) shouted!: string | null;
    @Column('text', {
      onCreate: (event: Event) => `made ${event.fixed}`,
      onUpdate: (event: Event) => `changed ${event.fixed}`,
    })
    trail!: Generated<string>;
  }

  const valuesOf = (sample) => Object.fromEntries(Object.keys(fields).map((name) => [name, sample[name]]));
  function roundTrips(writer, reader, count) {
    const batch = fc.array(
      fc.tuple(
        fc.record(fields, { noNullPrototype: true }),
        fc.record(fields, { noNullPrototype: true }),
        fc.record(fields, { noNullPrototype: true }),
      ),
      { minLength: 1, maxLength: 3 },
    );
    return fc.assert(
      fc.asyncProperty(batch, async (rows) => {
        const session = writer.session();
        const samples = rows.map(([inserted]) => session.repository(Sample).create(inserted));
        const expectStored = async (stage) => {
          await session.flush();
          const other = reader.session();
          const loaded = await other
            .repository(Sample)
            .where({ id: oneOf(samples.map(({ id }) => id)) })
            .orderBy({ id: 'asc' })
            .all();
          expect(loaded.map(valuesOf)).toStrictEqual(rows.map((stages) => stages[stage]));
          expect([await other.plan(), await session.plan()]).toEqual([[], []]);
        };
        await expectStored(0);
        samples.forEach((sample, i) => Object.assign(sample, rows[i][1]));
        await expectStored(1);
        session.repository(Sample).upsertMany(samples.map(({ id }, i) => ({ id, ...rows[i][2] })));
        await expectStored(2);
      }),
      runs(count),
    );
  }

  return { Sample, Event, fields, valuesOf, roundTrips };
}

describe.each(DATABASES)('values on %s', (engine) => {
  const { Sample, Event, fields, valuesOf, roundTrips } = samplesOn(engine);
  const hasArrays = supports(engine, 'arrays');
  const t = useDatabase([Sample, Event], { engine });
  const create = (data) => t.db.withSession((session) => session.repository(Sample).create(data));

  test(
    'of every type come back as they went in, through single and batched writes',
    () => roundTrips(t.db, t.db, engine === 'postgres' ? 80 : 15),
    PROPERTY_TIMEOUT,
  );

  test.each([
    ['Latin-1', ['é', 'ÿ\u0080', null, '"\\'.repeat(50), '', 'NULL']],
    ['Latin-1 and one other', ['é', null, 'Ā']],
    ['long', ['"é\\'.repeat(500), null]],
  ])('in a batch of %s texts come back as they went in', async (_, texts) => {
    await t.db.withSession((session) => texts.forEach((text) => session.repository(Sample).create({ text })));
    const samples = await t.db.session().repository(Sample).query().orderBy({ id: 'asc' }).all();
    expect(samples.map(({ text }) => text)).toEqual(texts);
  });

  test('of every type survive a batched update', async () => {
    const present = Object.fromEntries(
      Object.entries(fields).map(([name, values]) => [name, values.filter((value) => value !== null)]),
    );
    const rows = fc.sample(fc.record(present, { noNullPrototype: true }), { ...runs(40), numRuns: 40 });
    const session = t.db.session();
    const samples = rows.map(() => session.repository(Sample).create({}));
    await session.flush();
    samples.forEach((sample, i) => Object.assign(sample, rows[i]));
    expect((await session.plan()).filter(({ operation }) => operation === 'update')).toHaveLength(1);
    await session.flush();
    expect(
      (await t.db.session().repository(Sample).query().orderBy({ id: 'asc' }).all()).map(valuesOf),
    ).toStrictEqual(rows);
  });

  test.each(
    [
      ['varchar', 'x'.repeat(21), /has 21 characters, and the column holds 20/],
      ['varchar', `${'x'.repeat(20)} `, /has 21 characters/],
      ['varcharList', ['x'.repeat(21)], /has 21 characters/],
      ['text', 'a\0b', /NUL/],
      ['text', '\ud83d', /surrogate/],
      ['text', 5, /must be a string, not a number/],
      ['integer', 1.5, /whole number/],
      ['integer', '1', /whole number, not a string/],
      ['smallint', 32_768, /between -32768 and 32767/],
      ['bigint', 2n ** 63n, /64 bits/],
      ['bigNumber', 2 ** 53, /2\^53/],
      ['price', '1.005', /has 3 decimals/],
      ['price', '100000000', /too large/],
      ['price', 1.5, /in a string/],
      ['real', 0.123456789, /would round/],
      ['timestamptz', new Date(NaN), /invalid Date/],
      ['timestamp', '2020-01-01', /must be a Date/],
      ['date', '2023-02-29', /day of the calendar/],
      ['date', new Date(0), /YYYY-MM-DD/],
      ['time', '10:00:00.1234567', /six decimals/],
      ['uuid', 'nope', /UUID/],
      ['enum', 'other', /must be one of "plain"/],
      ['jsonb', { when: new Date(0) }, /instance of Date, which JSON would not give back/],
      ['jsonb', [NaN], /NaN/],
      ['jsonb', { a: '\0' }, /NUL/],
      ['textList', ['a', undefined], /at index 1/],
      ['integerList', [[1]], /at index 0/],
      ['custom', 5, /must be a bigint/],
    ].filter(([property]) => hasArrays || !(property as string).endsWith('List')) as [
      string,
      unknown,
      RegExp,
    ][],
  )('%s refuses %o, naming the entity and the property', async (property, value, message) => {
    const error = await failure(create({ [property]: value }));
    expect(error).toBeInstanceOf(ValidationError);
    expect(error.problems).toEqual([
      { entity: 'Sample', path: property, message: expect.stringMatching(message) },
    ]);
    expect(error.message).toContain(`Sample.${property} `);
  });

  test('all problems of a flush are listed together', async () => {
    expect((await failure(create({ integer: 1.5, uuid: '', boolean: 'yes' }))).problems).toHaveLength(3);
  });

  test('a stored value that the property cannot hold is refused on reading', async () => {
    await t.db.execute(sql`insert into sample (big_number) values (9007199254740993)`);
    expect((await failure(t.db.session().repository(Sample).find())).message).toMatch(
      /Sample\.bigNumber holds a value, which a number cannot hold exactly/,
    );
  });

  test('JSON is encoded once, and its null differs from NULL', async () => {
    for (const jsonb of ['123', jsonNull, null]) await create({ jsonb });
    expect(
      await t.column(
        sql`select cast(jsonb as ${sql.unsafe(engine === 'mariadb' ? 'char' : 'text')}) from sample order by id`,
      ),
    ).toEqual(['"123"', 'null', null]);
    if (!supports(engine, 'jsonOperators')) return;
    const samples = t.db.session().repository(Sample);
    expect([await samples.count({ jsonb: jsonNull }), await samples.count({ jsonb: null })]).toEqual([1, 1]);
  });

  test('changes made in place are saved', async () => {
    await create({
      ...(hasArrays && { textList: ['a'], timestampList: [new Date(0)] }),
      jsonb: { a: { b: 0 } },
      timestamptz: new Date(0),
      bytea: new Uint8Array(1),
      custom: new Money(1n),
    });
    await t.db.withSession(async (session) => {
      const sample = await session.repository(Sample).getOrThrow(1);
      sample.textList?.push('b');
      sample.jsonb.a.b = 1;
      sample.timestamptz.setUTCFullYear(2001);
      sample.timestampList?.[0].setUTCFullYear(2002);
      sample.bytea[0] = 9;
      sample.custom.cents++;
    });
    expect(await t.db.session().repository(Sample).get(1)).toMatchObject({
      ...(hasArrays && { textList: ['a', 'b'], timestampList: [new Date('2002-01-01')] }),
      jsonb: { a: { b: 1 } },
      timestamptz: new Date('2001-01-01'),
      bytea: new Uint8Array([9]),
      custom: { cents: 2n },
    });
  });

  test('another spelling of the same value is no change', async () => {
    await create({
      price: '1.50',
      time: '10:00:00',
      jsonb: { a: 1, bb: 2 },
      uuid: 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11',
    });
    const session = t.db.session();
    const sample = await session.repository(Sample).getOrThrow(1);
    Object.assign(sample, {
      price: '01.5',
      time: '10:00',
      jsonb: { bb: 2, a: 1, c: undefined },
      uuid: sample.uuid.toUpperCase(),
    });
    expect(await session.plan()).toEqual([]);
  });

  test.each([
    '2020-01-01 00:00:00.000001+00',
    '9999-12-31 23:59:59.999999+00',
    '0001-01-01 00:00:00.000999+00',
    ...(isPostgres(engine) ? ['infinity'] : []),
  ])('the microseconds of %s survive in keys, criteria, copies and updates', async (given) => {
    const [at, other] = [given, '2020-01-01 00:00:00.000002+00'].map((each) =>
      isPostgres(engine) ? each : each.slice(0, -3),
    );
    await t.db.execute(
      sql`insert into event (at, seen_at, trail) values (${at}, ${at}, ''), (${other}, null, '')`,
    );
    await t.db.withSession(async (session) => {
      const events = session.repository(Event);
      const event = (await events.find()).find(({ seenAt }) => seenAt)!;
      expect(await events.find({ at: event.at })).toEqual([event]);
      event.fixed = 1;
      event.seenAt = new Date(event.seenAt!.getTime());
      events.create({ seenAt: event.at });
    });
    expect(await t.column(sql`select fixed from event where seen_at = ${at} order by 1`)).toEqual([1, 7]);
  });

  test('in one batch, an omitted column takes its default and null stays NULL', async () => {
    const events = await t.db.withSession((session) =>
      [{}, { fixed: null, computedOnce: null }, { fixed: 1, computedOnce: 1 }].map((data, i) =>
        session.repository(Event).create({ ...data, at: new Date(i) }),
      ),
    );
    const expected = [
      [7, 7],
      [null, null],
      [1, 1],
    ];
    expect(events.map(({ fixed, computedOnce }) => [fixed, computedOnce])).toEqual(expected);
    expect(await t.rows(sql`select fixed, computed_once from event order by at`)).toEqual(expected);
    expect(events[0].settings).not.toBe(events[1].settings);
  });

  test('a generated column is read back after inserts and updates', async () => {
    const session = t.db.session();
    const events = [1, 2].map((fixed) => session.repository(Event).create({ at: new Date(fixed), fixed }));
    await session.flush();
    expect(events.map(({ twice }) => twice)).toEqual([2, 4]);
    for (const event of events) event.fixed! += 2;
    await session.flush();
    expect([events.map(({ twice }) => twice), await session.plan()]).toEqual([[6, 8], []]);
  });

  testIf(isPostgres(engine))(
    'what triggers, generated columns and hooks store is read back, and the next flush is empty',
    async () => {
      await t.db.execute(
        sql`create function shout() returns trigger language plpgsql as $$ begin new.shouted = upper(new.shouted) || new.fixed; return new; end $$`,
      );
      await t.db.execute(
        sql`create trigger shout before insert or update on event for each row execute function shout()`,
      );
      const session = t.db.session();
      const events = [1, 2].map((fixed) =>
        session.repository(Event).create({ at: new Date(fixed), fixed, shouted: 'hey' }),
      );
      const shown = () => events.map(({ twice, shouted, trail }) => [twice, shouted, trail]);
      await session.flush();
      expect(shown()).toEqual([
        [2, 'HEY1', 'made 1'],
        [4, 'HEY2', 'made 2'],
      ]);
      for (const event of events) event.fixed! += 2;
      await session.flush();
      expect(shown()).toEqual([
        [6, 'HEY13', 'changed 3'],
        [8, 'HEY24', 'changed 4'],
      ]);
      expect(await session.plan()).toEqual([]);

      Object.assign(events[0], { twice: 0 });
      expect((await failure(session.flush())).message).toMatch(/Event\.twice is computed/);
      await t.db.execute(sql`drop function shout cascade`);
    },
  );
});

describe('values on a server with other settings', () => {
  const { Sample, roundTrips } = samplesOn('postgres');
  const t = useDatabase([Sample]);

  test.each([
    ['America/Los_Angeles', 'Pacific/Tongatapu'],
    ['Pacific/Tongatapu', 'America/Los_Angeles'],
  ])(
    'are unchanged in a process at %s and a server at %s',
    async (processZone, serverZone) => {
      process.env.TZ = processZone;
      expect(new Date('2020-01-01').getTimezoneOffset()).not.toBe(0);
      const options = `-c timezone=${serverZone} -c datestyle=German -c intervalstyle=sql_standard -c extra_float_digits=-3 -c bytea_output=escape`;
      const odd = await t.connect({ url: withParameters(t.url, { options }) });
      await roundTrips(odd, t.db, 10);
      await roundTrips(t.db, odd, 10);
    },
    PROPERTY_TIMEOUT,
  );
});

describe('a type that only the database knows', () => {
  @Entity('reading')
  class Reading {
    @PrimaryKey('integer') id!: number;
    @Column('text', { databaseType: 'numeric(5, 1)' }) level!: string;
  }
  const t = useDatabase([Reading]);

  test('shows the value as it was stored', async () => {
    const session = t.db.session();
    const reading = session.repository(Reading).create({ id: 1, level: '1.26' });
    await session.flush();
    expect(reading.level).toBe('1.3');
    expect(await session.plan()).toEqual([]);
  });
});
