import { randomUUID } from 'node:crypto';
import { runInNewContext } from 'node:vm';
import {
  Column,
  type CustomType,
  Entity,
  gt,
  IntId,
  mixin,
  oneOf,
  PrimaryKey,
  rangeContains,
  schemaFor,
  serialize,
  sql,
  type ValueRange,
} from 'sluice-orm';
import { describe, expect, test, vi } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

// Under Jest, all that Node's modules and structuredClone make is of another realm than Sluice.
const realm = runInNewContext('globalThis') as typeof globalThis;
const foreign = (code: string) => realm.eval(`(${code})`);
const day = (n: number) => new realm.Date(Date.UTC(2024, 0, n));

/** As an encrypted type does, it gives another text each time. */
const salted: CustomType<{ days: Date[] }, string> = {
  type: 'text',
  toDatabase: ({ days }) => [randomUUID(), ...days.map((each) => each.getTime())].join(),
  fromDatabase: (text) => ({
    days: text
      .split(',')
      .slice(1)
      .map((time) => new Date(Number(time))),
  }),
};

@Entity('reading')
class Reading {
  @PrimaryKey('timestamptz') at!: Date;
  @Column('timestamptz', { nullable: true, min: day(1) }) until!: Date | null;
  @Column('bytea', { nullable: true }) raw!: Uint8Array | null;
  @Column('jsonb', { nullable: true }) facts!: object | null;
  @Column('text', { nullable: true, pattern: foreign('/^[a-z]+$/') }) code!: string | null;
  @Column(salted, { nullable: true }) secret!: { days: Date[] } | null;

  get digest() {
    return new realm.Uint8Array([1, 2]);
  }
}

const given = () =>
  foreign(`{
    at: new Date('2024-01-02Z'), raw: new Uint8Array([1, 255]), facts: { tags: ['a'] },
    secret: { days: [new Date(5)] },
  }`);

describe.each(DIALECTS)('values of another realm on %s', (engine) => {
  const t = useDatabase([Reading], { engine });
  const readings = (session = t.db.session()) => session.repository(Reading);

  test('are written, and equal ones are no edit', async () => {
    const session = t.db.session();
    readings(session).create(given());
    await session.flush();
    const [[raw, secret]] = await t.rows(sql`select raw, secret from reading`);
    expect([...(raw as Uint8Array)]).toEqual([1, 255]);

    const later = t.db.session();
    const reading = await readings(later).getOrThrow(day(2));
    expect(serialize(reading)).toMatchObject({ facts: { tags: ['a'] } });
    Object.assign(reading, given());
    await later.flush();
    expect(await t.column(sql`select secret from reading`)).toEqual([secret]);
    reading.secret!.days[0].setTime(6);
    await later.flush();
    expect([secret, ...(await t.column(sql`select secret from reading`))]).toEqual([
      expect.stringMatching(/,5$/),
      expect.stringMatching(/,6$/),
    ]);
  });

  test('serve in criteria, raw SQL and cursors', async () => {
    await readings().insert(realm.Array.of(given(), { at: day(3) }, { at: day(4) }));
    expect(await readings().count({ at: gt(day(2)) })).toBe(2);
    expect(await readings().count({ at: oneOf(new realm.Set([day(2), day(9)])) })).toBe(1);
    expect(await readings().count({ raw: given().raw })).toBe(1);
    const raw = sql`select 1 as one from reading where at = ${day(2)} and raw = ${given().raw}`;
    expect(await t.rows(raw)).toHaveLength(1);

    const session = t.db.session();
    (await readings(session).getOrThrow(day(2))).at = day(2);
    const query = readings(session).query().orderBy({ at: 'asc' });
    const { next } = await query.cursorPage({ size: 1 });
    expect((await query.cursorPage({ size: 1, after: next! })).items[0].at.getTime()).toBe(day(3).getTime());
  });
});

describe('values of another realm', () => {
  @Entity('stay')
  class Stay extends mixin(IntId) {
    @Column('timestamptz', { range: true }) during!: ValueRange<Date>;
    @Column('timestamptz', { array: true }) checks!: Date[];
  }
  const t = useDatabase([Stay, Reading]);

  test('are the ends of a range, and the items of an array', async () => {
    const stays = t.db.session().repository(Stay);
    await stays.insert([{ during: { lower: day(1), upper: day(3) }, checks: realm.Array.of(day(2)) }]);
    expect(
      await t.column(sql`select upper(during) = '2024-01-03Z' and checks[1] = '2024-01-02Z' from stay`),
    ).toEqual([true]);
    expect(await stays.count({ during: rangeContains(day(2)) })).toBe(1);
  });

  test('are validated, and validate', async () => {
    const insert = (row) => failure(t.db.session().repository(Reading).insert([row]));
    expect((await insert({ at: day(2), until: day(0) })).message).toMatch(/2024-01-01T00:00:00.000Z/);
    expect((await insert({ at: new realm.Date(NaN) })).message).toMatch(/invalid Date/);
    expect((await insert({ at: day(2), code: 'A' })).message).toMatch(/code/);
    const parsed = await schemaFor(Reading, 'create').parse(foreign(`{ at: new Date('2024-01-02Z') }`));
    expect(parsed.at.getTime()).toBe(day(2).getTime());
  });

  test('are serialized', () => {
    const reading = t.db.session().repository(Reading).create(given());
    expect(serialize(reading, { getters: ['digest'] })).toMatchObject({
      at: '2024-01-02T00:00:00.000Z',
      raw: 'Af8=',
      digest: 'AQI=',
    });
  });

  test('a promise that was not awaited is refused as data', async () => {
    const readings = t.db.session().repository(Reading);
    const [own, other] = await Promise.all(
      [Promise, realm.Promise].map((kind) => failure(() => readings.create(kind.resolve({}) as any))),
    );
    expect(other.message).toBe(own.message);
  });

  test('a Date class of another realm, or a faked one, infers a timestamp', async () => {
    @Entity('inferred')
    class Inferred extends mixin(IntId) {}
    vi.useFakeTimers();
    const kinds = { faked: Date, other: realm.Date };
    vi.useRealTimers();
    for (const [name, kind] of Object.entries(kinds)) {
      Reflect.defineMetadata('design:type', kind, Inferred.prototype, name);
      (Column() as PropertyDecorator)(Inferred.prototype, name);
    }
    await t.with({ entities: [Inferred] }, (db) => db.schema.create());
    const types = sql`select pg_typeof((null::inferred).faked)::text as a, pg_typeof((null::inferred).other)::text as b`;
    expect(await t.rows(types)).toEqual([['timestamp with time zone', 'timestamp with time zone']]);
  });
});
