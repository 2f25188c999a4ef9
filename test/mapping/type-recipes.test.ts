import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { Column, gt, PrimaryKey, rangeContains, serialize, sql } from 'sluice-orm';
import { Temporal } from 'temporal-polyfill';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { Patient, rotateKeys, withPassport } from '../../docs/examples/types/encrypted.js';
import { duration, instant, plainDate, plainDateTime } from '../../docs/examples/types/temporal.js';
import { DIALECTS, failure, useDatabase, withParameters } from '../support/database.js';
import { entity } from '../support/entities.js';

test.each(['postgis', 'temporal', 'encrypted'])(
  'the manual shows the %s recipe as it is tested',
  async (name) => {
    const read = (path) => readFile(new URL(`../../docs/${path}`, import.meta.url), 'utf8');
    const code = (await read(`examples/types/${name}.ts`)).replace(/\nexport \{[^}]*\};\n$/, '');
    expect(await read('reference/custom-types.md')).toContain(`\`\`\`ts\n${code}\`\`\``);
  },
);

describe('Temporal', () => {
  const Meeting = entity('meeting', {
    id: PrimaryKey('integer'),
    at: Column(instant, { nullable: true }),
    day: Column(plainDate, { nullable: true }),
    local: Column(plainDateTime, { nullable: true }),
    span: Column(duration, { nullable: true }),
    days: Column(plainDate, { range: true, nullable: true }),
  });
  const t = useDatabase([Meeting]);
  const meetings = (db = t.db) => db.session().repository<any>(Meeting);

  test('values keep their microseconds in any time zone, and loading them is no edit', async () => {
    const session = t.db.session();
    session.repository(Meeting).create({
      id: 1,
      at: Temporal.Instant.from('1890-03-04T10:00:00.123456Z'),
      day: Temporal.PlainDate.from('2024-02-29'),
      local: Temporal.PlainDateTime.from('2025-03-30T02:30:00.000001'),
      days: {
        lower: Temporal.PlainDate.from('2024-02-01'),
        upper: Temporal.PlainDate.from('2024-02-29'),
        bounds: '[]',
      },
    });
    await session.flush();
    expect(
      await t.rows(
        sql`select (at at time zone 'UTC')::text as a, day::text, local::text, days::text from meeting`,
      ),
    ).toEqual([
      ['1890-03-04 10:00:00.123456', '2024-02-29', '2025-03-30 02:30:00.000001', '[2024-02-01,2024-03-01)'],
    ]);
    expect(await t.db.schema.diff()).toEqual([]);
    await t.with({ url: withParameters(t.url, { TimeZone: 'Asia/Kolkata' }) }, async (db) => {
      const other = db.session();
      const meeting = await other
        .repository<any>(Meeting)
        .where({
          at: gt(Temporal.Instant.from('1890-03-04T10:00:00.123455Z')),
          days: rangeContains(Temporal.PlainDate.from('2024-02-29')),
        })
        .one();
      expect(meeting.at).toBeInstanceOf(Temporal.Instant);
      expect(serialize(meeting)).toMatchObject({
        at: '1890-03-04T10:00:00.123456Z',
        day: '2024-02-29',
        local: '2025-03-30T02:30:00.000001',
      });
      const before = await t.column(sql`select xmin::text from meeting`);
      await other.flush();
      expect(await t.column(sql`select xmin::text from meeting`)).toEqual(before);
      meeting.at = meeting.at.add({ microseconds: 1 });
      await other.flush();
    });
    expect(String((await meetings().get(1)).at)).toBe('1890-03-04T10:00:00.123457Z');
  });

  test.each([
    ['P1Y2M3DT4H5M6.000007S', '1 year 2 mons 3 days 04:05:06.000007', 'P1Y2M3DT4H5M6.000007S'],
    ['-P1M1DT0.5S', '-1 mons -1 days -00:00:00.5', '-P1M1DT0.5S'],
    ['P2WT90M', '14 days 01:30:00', 'P14DT1H30M'],
    ['PT100H', '100:00:00', 'PT100H'],
    ['P14M', '1 year 2 mons', 'P1Y2M'],
    ['PT0S', '00:00:00', 'PT0S'],
  ])('the duration %s', async (given, stored, read) => {
    await meetings().insert([{ id: 1, span: Temporal.Duration.from(given) }]);
    expect(await t.column(sql`select span::text from meeting`)).toEqual([stored]);
    expect(String((await meetings().get(1)).span)).toBe(read);
  });

  test('what one side cannot hold is refused', async () => {
    for (const data of [
      { at: Temporal.Instant.fromEpochNanoseconds(1n) },
      { local: Temporal.PlainDateTime.from('2025-01-01T00:00:00.000000001') },
      { span: Temporal.Duration.from({ nanoseconds: 1 }) },
    ])
      expect((await failure(meetings().insert([{ id: 1, ...data }]))).message).toContain('no nanoseconds');
    await t.db.execute(
      sql`insert into meeting (id, at, span) values (1, 'infinity', null), (2, null, '1 mon -1 day')`,
    );
    for (const id of [1, 2]) expect((await failure(meetings().get(id))).message).toContain('fromDatabase()');
  });
});

describe.each(DIALECTS)('an encrypted column on %s', (engine) => {
  const t = useDatabase([Patient], { engine });
  const patients = () => t.db.session().repository(Patient);
  const stored = async () =>
    (await t.column(sql`select passport from patient order by id`)).map((each) =>
      Buffer.from(each as Uint8Array),
    );
  beforeEach(() => {
    for (const name of ['DATA_KEY_1', 'DATA_KEY_2', 'INDEX_KEY'])
      vi.stubEnv(name, randomBytes(32).toString('base64'));
    vi.stubEnv('CURRENT_DATA_KEY', '1');
  });
  afterEach(() => void vi.unstubAllEnvs());

  test('it is found by its blind index, and written only when it is edited', async () => {
    const session = t.db.session();
    const [first] = ['X1234567', 'Y7654321'].map((passport) =>
      session.repository(Patient).create({ passport }),
    );
    await session.flush();
    const before = await stored();
    expect(before[0].includes('X1234567')).toBe(false);
    const reader = t.db.session();
    expect(await reader.repository(Patient).find(withPassport('X1234567'))).toMatchObject([
      { id: first.id, passport: 'X1234567' },
    ]);
    await reader.flush();
    await session.flush();
    expect(await stored()).toEqual(before);

    first.passport = 'Z0000000';
    await session.flush();
    expect(await patients().find(withPassport('X1234567'))).toEqual([]);
    expect(await patients().find(withPassport('Z0000000'))).toMatchObject([{ id: first.id }]);
    expect((await failure(patients().insert([{ passport: 'Z0000000' }]))).code).toBe('UNIQUE_VIOLATION');
    expect((await failure(patients().where({ id: first.id }).update({ passport: 'A' }))).message).toContain(
      'passportIndex',
    );
  });

  test('an upsert updates the row that its blind index finds, unless a function could outdate that', async () => {
    await patients().insert([{ passport: 'X1' }]);
    const [before] = await stored();
    const data = { passport: 'X1', ...withPassport('X1') };
    const upsert = await t.db.withSession((session) =>
      session.repository(Patient).upsert(data, { on: 'passportIndex' }),
    );
    expect(upsert.entity).toMatchObject(data);
    expect((await stored()).map((bytes) => bytes.equals(before))).toEqual([false]);
    const update = () => ({ passport: 'Y2' });
    expect(() => patients().upsert(data, { on: 'passportIndex', update })).toThrow('passportIndex');
  });

  test('after a rotation the old key can go, and bytes that were altered are an error', async () => {
    await patients().insert([{ passport: 'X1' }, { passport: 'Y2' }]);
    vi.stubEnv('CURRENT_DATA_KEY', '2');
    await patients().insert([{ passport: 'Z3' }]);
    expect((await stored()).map((bytes) => bytes.readUInt16BE())).toEqual([1, 1, 2]);
    await rotateKeys(t.db);
    vi.stubEnv('DATA_KEY_1', undefined);
    expect((await patients().query().orderBy({ id: 'asc' }).all()).map(({ passport }) => passport)).toEqual([
      'X1',
      'Y2',
      'Z3',
    ]);
    expect(await patients().find(withPassport('Y2'))).toHaveLength(1);

    const [altered] = await stored();
    altered[30] ^= 1;
    await t.db.execute(sql`update patient set passport = ${altered}`);
    expect((await failure(patients().find())).message).toContain('fromDatabase()');
  });
});
