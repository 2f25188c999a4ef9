import fc from 'fast-check';
import { type Database, sql } from 'sluice-orm';
import { beforeAll, describe, expect, test } from 'vitest';
import { ATLAS, City, Country, createAtlas, run, seedAtlas } from '../support/atlas.js';
import { DIALECTS, useDatabase } from '../support/database.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';

type Side = 'country' | 'partner';
type Links = Record<Side, number | null>;

const SIDES: Side[] = ['country', 'partner'];
const LINKS = sql`
  select c.id, a.id as country, b.id as partner from city c
  left join country a on a.iso_code = c.country_iso_code left join country b on b.iso_code = c.partner_iso_code
  order by c.id`;

/** One session, beside what its user means the tables to hold, by primary keys. */
class Trip {
  readonly session;
  readonly cities;
  readonly countries;
  codes = new Map([
    [1, 'SE'],
    [2, 'FR'],
    [3, 'DE'],
  ]);
  links = new Map<number, Links>([
    [1, { country: 1, partner: 2 }],
    [2, { country: 1, partner: null }],
    [3, { country: 2, partner: 1 }],
    [4, { country: null, partner: null }],
  ]);
  stored = structuredClone({ codes: this.codes, links: this.links });
  /** Every instance that was ever handed out. */
  held = { countries: new Map<number, Country>(), cities: new Map<number, City>() };
  /** The cities that were given a country since the last flush, which may be done in one way only. */
  moved = new Set<number>();
  freed: string[] = [];
  next = 10;

  constructor(readonly db: Database) {
    this.session = db.session();
    this.cities = this.session.repository(City);
    this.countries = this.session.repository(Country);
  }

  hold<T extends { id: number }>(held: Map<number, T>, entity: T) {
    expect(held.get(entity.id) ?? entity).toBe(entity);
    held.set(entity.id, entity);
    return entity;
  }

  countryId = (n: number) => [...this.codes.keys()][n % this.codes.size];
  cityId = (n: number) => [...this.links.keys()][n % this.links.size];
  newCode = () => this.freed.pop() ?? `C${this.next++}`;

  async country(id: number, how: number) {
    const country = how % 2 ? this.session.reference(Country, id) : await this.countries.getOrThrow(id);
    return this.hold(this.held.countries, country) as Country;
  }

  async city(id: number) {
    const city = this.hold(this.held.cities, await this.cities.getOrThrow(id));
    for (const side of SIDES) if (city[side]) this.hold(this.held.countries, city[side]);
    return city;
  }

  /** The database clears the partners that refer to a code when it changes. */
  applyRenames() {
    for (const [id, links] of this.links) {
      const { partner } = links;
      const isRenamed = partner !== null && this.codes.get(partner) !== this.stored.codes.get(partner);
      if (isRenamed && this.stored.links.get(id)?.partner === partner) links.partner = null;
    }
  }

  async flush() {
    await this.session.flush();
    this.applyRenames();
    this.stored = structuredClone({ codes: this.codes, links: this.links });
    this.moved.clear();
    const meant = [...this.links].map(([id, links]) => ({ id, ...links }));
    expect([...(await this.db.execute(LINKS))]).toEqual(meant);
    for (const { id, country, partner } of meant) {
      const city = this.held.cities.get(id);
      if (!city) continue;
      expect(city.country).toBe(country && this.session.reference(Country, country));
      expect(city.partner).toBe(partner && this.session.reference(Country, partner));
      expect(city.countryCode).toBe(country && this.codes.get(country));
    }
    for (const [id, country] of this.held.countries) {
      if (!this.codes.has(id) || !Object.hasOwn(country, 'cities')) continue;
      const own = meant.filter((each) => each.country === id).map((each) => each.id);
      expect(new Set(country.cities.map((city) => city.id))).toEqual(new Set(own));
    }
    expect((await this.session.flush()).statements).toBe(0);
  }
}

const STEPS: Record<string, (trip: Trip, a: number, b: number, c: number) => Promise<unknown>> = {
  flush: (trip) => trip.flush(),
  getCity: (trip, a) => trip.city(trip.cityId(a)),
  include: (trip, a) =>
    trip.cities
      .query()
      .include(SIDES[a % 2])
      .all(),
  loadCities: async (trip, a, b) => trip.session.load(await trip.country(trip.countryId(a), b), 'cities'),
  async addCountry(trip) {
    const [id, isoCode] = [trip.next++, trip.newCode()];
    trip.hold(trip.held.countries, trip.countries.create({ id, isoCode }));
    trip.codes.set(id, isoCode);
  },
  async addCity(trip, a, b) {
    const [id, country, partner] = [trip.next++, trip.countryId(a), trip.countryId(b)];
    trip.hold(trip.held.cities, trip.cities.create({ id, country, partner }));
    trip.links.set(id, { country, partner });
    trip.moved.add(id);
  },
  async rename(trip, a, b) {
    const id = trip.countryId(a);
    // A second change in one flush could make a swap, which is refused.
    const isFirst = trip.codes.get(id) === trip.stored.codes.get(id);
    const [country, code] = [await trip.country(id, b), isFirst ? trip.newCode() : `C${trip.next++}`];
    trip.freed.push(trip.codes.get(id)!);
    trip.codes.set(id, (country.isoCode = code));
  },
  async setPartner(trip, a, b, c) {
    const city = await trip.city(trip.cityId(a));
    city.partner = c % 5 === 0 ? null : await trip.country(trip.countryId(b), c);
    trip.links.get(city.id)!.partner = city.partner?.id ?? null;
  },
  async move(trip, a, b, c) {
    const [city, id] = [await trip.city(trip.cityId(a)), trip.countryId(b)];
    if (trip.moved.has(city.id) || trip.links.get(city.id)!.country === id) return;
    trip.moved.add(city.id);
    const country = await trip.country(id, c);
    const code = trip.codes.get(id)!;
    // A field that keeps its value says nothing, even if that value is passing to another row.
    if (c % 3 === 0 && code === trip.stored.codes.get(id)) {
      city.countryCode = code;
      trip.links.get(city.id)!.country = id;
      return trip.flush();
    }
    if (c % 3 === 1) {
      await trip.session.load(country, 'cities');
      country.cities.push(city);
    } else city.country = country;
    trip.links.get(city.id)!.country = id;
  },
  async removeCountry(trip, a, b) {
    const id = trip.countryId(a);
    if (trip.codes.size === 1) return;
    await trip.flush();
    if ([...trip.links.values()].every(({ country }) => country === id)) return;
    trip.session.remove(await trip.country(id, b));
    trip.freed.push(trip.codes.get(id)!);
    trip.codes.delete(id);
    for (const [city, links] of trip.links) {
      if (links.partner === id) links.partner = null;
      if (links.country === id) trip.links.delete(city);
    }
  },
  async moveDirectly(trip, a, b, c) {
    await trip.flush();
    const [id, country] = [trip.cityId(a), trip.countryId(b)];
    if (c % 2) await trip.cities.query().where({ id }).update({ country });
    else trip.cities.upsert({ id, country });
    trip.links.get(id)!.country = country;
    await trip.flush();
  },
  async renameDirectly(trip, a, b) {
    await trip.flush();
    const [id, isoCode] = [trip.countryId(a), trip.newCode()];
    if (b % 2) await trip.countries.query().where({ id }).update({ isoCode });
    else await trip.countries.insert([{ id, isoCode }]).onConflict({ on: 'id' });
    trip.codes.set(id, isoCode);
    await trip.flush();
  },
};

const step = fc.tuple(fc.constantFrom(...Object.keys(STEPS)), fc.nat(29), fc.nat(29), fc.nat(29));

describe.each(DIALECTS)('relations to a unique key on %s', (engine) => {
  const t = useDatabase(ATLAS, { engine, create: false });
  beforeAll(() => createAtlas(t.db));

  test('hold what was meant after any steps', { timeout: PROPERTY_TIMEOUT }, async () => {
    const property = fc.asyncProperty(fc.array(step, { maxLength: 25, size: 'max' }), async (steps) => {
      await seedAtlas(t.db);
      await run(t.db, 'delete from flag');
      const trip = new Trip(t.db);
      for (const [name, a, b, c] of steps) await STEPS[name](trip, a, b, c);
      await trip.flush();
    });
    await fc.assert(property, runs(5));
  });
});
