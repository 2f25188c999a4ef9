import { Column, Entity, IntId, jsonAt, mixin, sql } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf, useDatabase } from '../support/database.js';

@Entity('sale')
class Sale extends mixin(IntId) {
  @Column('numeric', { precision: 10, scale: 2 }) fee!: string;
  @Column('text', { nullable: true }) note!: string | null;
  @Column('jsonb', { nullable: true }) details!: unknown;
}

describe.each(DIALECTS)('the type of sql on %s', (engine) => {
  const t = useDatabase([Sale], { engine });
  const sales = () => t.db.session().repository(Sale);
  const valuesOf = async (value) =>
    (
      await sales()
        .query()
        .compute((sale) => ({ v: value(sale) }))
        .orderBy({ id: 'asc' })
        .select('v')
    ).map(({ v }) => v);
  const notesAs = async (note, type) => {
    await t.db.execute(sql`update sale set note = ${note} where id = 1`);
    return valuesOf((sale) => sql`${sale.note}`.as(type));
  };
  beforeEach(async () => {
    await t.db.execute(sql`insert into sale (fee, details) values
      (0.70, '{"a": 9007199254740993}'), (0.10, '{"a": 9007199254740992}'), (0.20, '{"a": "9007199254740993"}')`);
  });

  test('a number that is too large is refused, in a sum and in criteria too', async () => {
    const times = (factor) => (sale) =>
      sql`${sale.fee} * ${sql.unsafe(factor)}`.as('numeric', { precision: 6, scale: 2 });
    expect(await valuesOf(times('10000'))).toEqual(['7000.00', '1000.00', '2000.00']);
    const query = sales()
      .query()
      .compute((sale) => ({ v: times('-100000')(sale) }));
    for (const read of [
      () => query.select('v'),
      () => query.aggregate({ total: { sum: 'v' } }),
      () => query.where({ v: '1' }).count(),
    ])
      expect(await failure(read)).toMatchObject({
        name: 'QueryError',
        message: expect.stringContaining('as()'),
      });
  });

  test('a whole number that is past its type is refused', async () => {
    const as = (text, type) => valuesOf(() => sql`${sql.unsafe(text)}`.as(type));
    expect((await as('9223372036854775807', 'bigint'))[0]).toBe(2n ** 63n - 1n);
    expect((await as('-32768', 'smallint'))[0]).toBe(-32768);
    for (const [text, type] of [
      ['9223372036854775808', 'bigint'],
      ['-1e70', 'bigint'],
      ['2147483648', 'integer'],
      ['32768', 'smallint'],
    ])
      expect((await failure(as(text, type))).name).toBe('QueryError');
  });

  test('text is read as what it spells', async () => {
    for (const [note, type, value] of [
      ['-12', 'integer', -12],
      ['1.5e2', 'double', 150],
      ['true', 'boolean', true],
      ['f', 'boolean', false],
      ['2025-03-01', 'date', '2025-03-01'],
      ['10:30:00', 'time', '10:30:00'],
      ['2025-03-01T10:00:00Z', 'timestamptz', new Date('2025-03-01T10:00:00Z')],
    ])
      expect(await notesAs(note, type)).toEqual([value, null, null]);
  });

  test('text that spells no such value is refused', async () => {
    for (const [note, type] of [
      ['x', 'integer'],
      ['12 boxes', 'bigint'],
      ['', 'double'],
      ['maybe', 'boolean'],
      ['x', 'date'],
      ['2025-13-45', 'date'],
      ['x', 'time'],
      ['2025-03-01 at ten', 'timestamptz'],
    ])
      expect((await failure(notesAs(note, type))).name, `${note} as ${type}`).toBe('QueryError');
  });

  test('texts that differ in case or accent stay apart', async () => {
    const query = sales()
      .query()
      .compute((sale) => ({
        written: sql`case when ${sale.id} = 1 then 'a' else 'A' end`.as('text'),
        bound: sql`case when ${sale.id} = 1 then ${'e'} else ${'é'} end`.as('text'),
        listed: sql`case when ${sale.id} = 1 then 'a' else 'A' end`.as('enum', { values: ['a', 'A'] }),
      }));
    for (const groupBy of ['written', 'bound', 'listed'] as const) {
      const groups = await query.aggregate({ n: { count: '*' } }, { groupBy, orderBy: { n: 'asc' } });
      expect(groups.map(({ n }) => n)).toEqual([1, 2]);
    }
    expect(await query.where({ written: 'a' }).count()).toBe(1);
  });

  testIf(engine === 'postgres')('an overflow is not blamed on a column of the criteria', async () => {
    const query = sales()
      .where({ id: 1 })
      .compute(() => ({ v: sql`9007199254740993`.as('integer') }));
    expect((await failure(query.all())).message).not.toContain('Sale.id');
  });

  test('a number in JSON keeps the digits that no double holds', async () => {
    const found = await sales().find({ details: jsonAt('a', 9007199254740992) });
    expect(found.map(({ id }) => id)).toEqual([2]);
    const groups = await sales()
      .query()
      .aggregate({ n: { count: '*' } }, { groupBy: 'details' });
    expect(groups).toHaveLength(3);
  });
});
