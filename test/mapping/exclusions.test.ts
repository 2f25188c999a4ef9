import { Column, connect, Exclusion, Index, PrimaryKey, sql, Unique } from 'sluice-orm';
import { expect, test } from 'vitest';
import { failure } from '../support/database.js';
import { DUMPED, dumpableDatabase } from '../support/dumps.js';
import { entity } from '../support/entities.js';

const fields = {
  id: PrimaryKey('integer'),
  room: Column('integer'),
  starts: Column('integer'),
  ends: Column('integer'),
};
const apart = Exclusion([
  ['room', '='],
  [sql`int4range(starts, ends)`, '&&'],
]);

test.runIf(DUMPED.includes('postgres'))(
  'an exclusion refuses rows that conflict within a tenant',
  async () => {
    const stored = await dumpableDatabase('postgres');
    const Booking = entity('booking', { ...fields, hotel: Column('integer', { role: 'tenant' }) }, {}, apart);
    await stored.with({ entities: [Booking] }, async (db) => {
      await db.schema.sync();
      expect(await db.schema.diff()).toEqual([]);
      const book = async (tenant, id, starts, ends) => {
        const session = db.session({ tenant });
        session.repository(Booking).create({ id, room: 1, starts, ends });
        await session.flush();
      };
      await book(1, 1, 10, 12);
      await book(1, 2, 12, 14);
      await book(2, 3, 11, 13);
      expect(await failure(book(1, 4, 11, 13))).toMatchObject({
        code: 'CHECK_VIOLATION',
        properties: ['room', 'starts', 'ends'],
        message: expect.stringContaining('conflicts with another row'),
      });
    });
    expect(await stored.run('select id from booking order by 1')).toBe('1\n2\n3\n');
  },
);

test.each([
  [apart, 'SQLite does not support exclusion constraints'],
  [Unique(['room'], { nullsNotDistinct: true }), 'SQLite does not support nullsNotDistinct'],
  [Index(['room'], { include: ['ends'] }), 'SQLite does not support include'],
  [Exclusion(['room'] as any), 'takes a list of pairs'],
  [Exclusion([['room', 'equals']]), '"equals" in an @Exclusion is no operator'],
  [Exclusion([['rom', '=']]), 'not a property with a column'],
])('what cannot hold is refused (%#)', async (decorator, message) => {
  const entities = [entity('booking', fields, {}, decorator)];
  expect((await failure(connect({ url: 'sqlite::memory:', entities }))).message).toContain(message);
});
