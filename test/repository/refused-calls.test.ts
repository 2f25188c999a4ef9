import { Column, Entity, ManyToOne, OneToMany, PrimaryKey, sql } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database.js';

@Entity('country')
class Country {
  @PrimaryKey('text') code!: string;
  @Column('text') name!: string;
  @OneToMany(() => City, 'country') cities!: City[];
}

@Entity('city')
class City {
  @PrimaryKey('integer') id!: number;
  @Column('integer', { nullable: true }) size!: number | null;
  @ManyToOne(() => Country, { nullable: true }) country!: Country | null;
}

describe('what a call leaves behind', () => {
  const warnings: string[] = [];
  const t = useDatabase([Country, City], {
    engine: 'sqlite',
    logger: ({ level, type, message }) => level === 'warn' && type === 'query' && warnings.push(message),
  });
  let session: any;
  let cities: any;
  beforeEach(() => {
    session = t.db.session();
    cities = session.repository(City);
  });

  test.each([
    ['create', () => cities.create({ id: 1, country: 'se', sise: 1 })],
    ['assign', () => cities.assign(new City(), { country: { code: 'se' }, sise: 1 })],
    ['upsert', () => cities.upsert({ id: 1, country: 'se', size: 'large' })],
    ['findOrCreate', () => session.findOrCreate(City, { id: 1, country: 'se', sise: 1 }, { on: 'id' })],
  ])('%s that throws takes no key for a row that exists', async (_, call) => {
    expect((await failure(call)).name).toBe('ValidationError');
    cities.create({ id: 1, country: { code: 'se', name: 'Sweden' } });
    await session.flush();
    expect(await t.rows(sql`select code, name from country`)).toEqual([['se', 'Sweden']]);
  });

  test('a reference from before such a call stays the same', () => {
    const sweden = session.reference(Country, 'se');
    expect(() => cities.create({ id: 1, country: 'se', sise: 1 })).toThrow('sise');
    expect(session.reference(Country, 'se')).toBe(sweden);
  });

  test('a rule for orphans ends with a flush that had nothing to write', async () => {
    const city = cities.create({ id: 1, country: { code: 'se', name: 'Sweden' } });
    await session.flush();
    const { country } = city;
    session.repository(Country).assign(country, { cities: [] }, { orphans: 'delete' });
    country.cities.push(city);
    await session.flush();
    country.cities.pop();
    await session.flush();
    expect(await t.rows(sql`select id, country_id from city`)).toEqual([[1, null]]);
  });

  test('insert warns of options, once, and still serves as a callback', async () => {
    await Promise.all([[{ id: 1 }], [{ id: 2 }]].map(cities.insert, cities));
    expect(warnings).toEqual([]);
    for (const id of [3, 4]) await cities.insert([{ id }], { returning: 'id' });
    expect(warnings).toEqual([expect.stringContaining('insert(rows).onConflict(…).returning(…)')]);
    expect(await cities.count()).toBe(4);
  });

  test('the errors of findOrCreate speak of no upsert', async () => {
    for (const [on, words] of [
      ['size', 'needs a unique key'],
      [{ name: 'x' }, 'findOrCreate()'],
    ]) {
      const { message } = await failure(() => session.findOrCreate(City, { id: 1 }, { on }));
      expect(message).toContain(words);
      expect(message).not.toContain('upsert');
    }
  });
});
