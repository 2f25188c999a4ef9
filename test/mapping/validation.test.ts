import { type } from 'arktype';
import {
  Column,
  connect,
  Entity,
  everything,
  IntId,
  mixin,
  On,
  Rule,
  sql,
  ValidationError,
} from 'sluice-orm';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { failure, gate, useDatabase } from '../support/database.js';

let hold: Promise<void> | undefined;

@Entity('trip')
@Rule('end', (trip: Trip) => trip.end > trip.start || 'must be after the start')
@Rule('name', async (trip: Trip) => (await hold, trip.name.toLowerCase() !== 'taken'))
class Trip extends mixin(IntId) {
  @Column('text', { minLength: 2, maxLength: 8, pattern: /^[a-z😀]+$/giu }) name!: string;
  @Column('integer', { min: 1, max: 9 }) start!: number;
  @Column('integer') end!: number;
  @Column('numeric', { max: '0.1', nullable: true }) fee!: string | null;
  @Column('text', { format: 'email', nullable: true }) email!: string | null;
  @Column('text', { format: 'url', array: true, maxLength: 2, nullable: true }) links!: string[] | null;
  @Column('jsonb', { schema: z.object({ seats: z.array(z.number()) }), nullable: true }) zod!: unknown;
  @Column('text', {
    schema: v.pipeAsync(
      v.string(),
      v.checkAsync(async (s) => s !== 'no', 'Not that'),
    ),
    nullable: true,
  })
  valibot!: string | null;
  @Column('integer', { schema: type('number % 2'), nullable: true }) ark!: number | null;

  @On('beforeInsert')
  fillName() {
    this.name ??= 'unnamed';
  }
}

const t = useDatabase([Trip]);
const GOOD = { name: 'Rome', start: 1, end: 2 };
const paths = (problems) => problems.map(({ path }) => path).sort();

test('one error lists every problem, before any SQL', async () => {
  const session = t.db.session();
  session.repository(Trip).create({
    name: 'x',
    start: 10,
    end: 2,
    fee: '0.10000000000000000001',
    email: 'a@b',
    links: ['javascript:alert(1)'],
    zod: { seats: [1, 'a'] },
    valibot: 'no',
    ark: 3,
  });
  session.repository(Trip).create({ ...GOOD, name: 'Taken' });
  const { result: error, statements } = await t.proxy.watch(() => failure(session.flush()));
  expect(error).toBeInstanceOf(ValidationError);
  expect(paths(error.problems)).toEqual([
    'ark',
    'email',
    'end',
    'fee',
    'links',
    'name',
    'name',
    'start',
    'valibot',
    'zod.seats.1',
  ]);
  expect(error.message).toContain('Trip.start must be at most 9.');
  expect(statements).toEqual([]);
});

test('values at the bounds pass', async () => {
  await t.db.withSession((session) => {
    for (const name of ['ab', '😀'.repeat(8), 'ab'])
      session.repository(Trip).create({
        name,
        start: 9,
        end: 10,
        fee: '0.100',
        email: 'a.b+c@d.example',
        links: ['https://a.example/x'],
        zod: { seats: [] },
        valibot: 'yes',
        ark: 2,
      });
  });
  expect(await t.column(sql`select count(*) from trip`)).toEqual([3n]);
});

test('validate() tells what a flush would, and leaves no trace', async () => {
  const session = t.db.session();
  const trip = session.repository(Trip).create({ start: 2, end: 1 } as any);
  expect(await session.validate()).toEqual([
    { entity: 'Trip', path: 'end', message: 'must be after the start' },
  ]);
  expect(trip.name).toBeUndefined();
  trip.end = 3;
  expect(await session.validate()).toEqual([]);
  expect(await t.rows(sql`select from trip`)).toEqual([]);
});

test('an edit made while a rule is awaited is not written unchecked', async () => {
  const session = t.db.session();
  const trip = session.repository(Trip).create(GOOD);
  await session.flush();
  const { open, opened } = gate();
  [hold, trip.end] = [opened, 5];
  const flushing = session.flush();
  await new Promise(setImmediate);
  trip.end = 0;
  open();
  await flushing;
  expect(await t.column(sql`select "end" from trip`)).toEqual([5]);
  expect(paths((await failure(session.flush())).problems)).toEqual(['end']);
});

test('column checks hold for upserts, inserts and set-based updates too', async () => {
  for (const bad of [{ start: 0 }, { valibot: 'no' }]) {
    const row = { ...GOOD, id: 1, ...bad };
    for (const write of [
      (trips) => trips.upsert(row),
      (trips) => trips.insert([row]),
      (trips) => trips.where(everything()).update(bad),
    ])
      expect(
        paths((await failure(t.db.withSession((session) => write(session.repository(Trip))))).problems),
      ).toEqual(Object.keys(bad));
  }
});

test('a check that does not suit its column is a mistake in the mapping', async () => {
  @Entity('wrong')
  class Wrong extends mixin(IntId) {
    @Column('integer', { pattern: /a/, schema: {} as any }) a!: number;
    @Column('integer', { min: 'x' }) b!: number;
  }
  expect((await failure(connect({ url: t.url, entities: [Wrong] }))).problems).toHaveLength(3);
});
