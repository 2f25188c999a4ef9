import { randomUUID } from 'node:crypto';
import { connect, type Database, oneOf, serialize, sql } from 'sluice-orm';
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest';
import { Cafe, cafesNear, point } from '../../docs/examples/types/postgis.js';
import { isMissing } from '../support/services.js';

describe.skipIf(isMissing('postgis'))('PostGIS', () => {
  const name = `test_${randomUUID().replaceAll('-', '')}`;
  const opera = { lng: 10.753, lat: 59.9075 };
  const palace = { lng: 10.727512345678912, lat: 59.917012345678906 };
  const bergen = { lng: 5.32, lat: 60.39 };
  let server: Database;
  let db: Database;
  const cafes = () => db.session().repository(Cafe);

  beforeAll(async () => {
    const url = new URL(inject('installedPostgresUrl'));
    server = await connect({ url: url.href, entities: [] });
    url.pathname = name;
    db = await connect({ url: url.href, entities: [Cafe], extensions: ['postgis'], createDatabase: true });
    await db.schema.sync();
    const session = db.session();
    for (const [name, location] of Object.entries({ bergen, palace, opera }))
      session.repository(Cafe).create({ name, location });
    await session.flush();
  });
  afterAll(async () => {
    await db?.close();
    await server.execute(sql`drop database if exists ${sql.identifier(name)} with (force)`);
    await server.close();
  });

  test('the schema has the extension, the type and the index, and no drift', async () => {
    expect(await db.schema.diff()).toEqual([]);
    expect(await db.execute(sql`select ST_AsEWKT(location) as text from cafe where name = 'opera'`)).toEqual([
      { text: 'SRID=4326;POINT(10.753 59.9075)' },
    ]);
  });

  test('a distance query filters, sorts and measures, with the index', async () => {
    const rows = await cafesNear(db.session(), opera, 5000).all();
    expect(
      rows.map(({ entity, meters }) => [entity.name, entity.location, Math.round(meters / 100)]),
    ).toEqual([
      ['opera', opera, 0],
      ['palace', palace, 18],
    ]);
    const plan = await db.session().transaction(async (session) => {
      await session.execute(sql`set local enable_seqscan = off`);
      return cafesNear(session, opera, 5000).explain();
    });
    expect(String(plan)).toContain('cafe_location');
  });

  test('points are compared, computed and edited like other values', async () => {
    expect(
      await cafes()
        .where({ location: oneOf([bergen, palace]) })
        .count(),
    ).toBe(2);
    const [{ moved }] = await cafes()
      .where({ location: bergen })
      .compute((cafe) => ({ moved: sql`ST_FlipCoordinates(${cafe.location})`.as(point) }))
      .all();
    expect(moved).toEqual({ lng: bergen.lat, lat: bergen.lng });

    const session = db.session();
    const cafe = session
      .repository(Cafe)
      .create({ name: 'new', location: { lng: 0.1 + 0.2, lat: 1e-7 / 3 } });
    await session.flush();
    expect(cafe.location).toEqual({ lng: 0.1 + 0.2, lat: 1e-7 / 3 });
    cafe.location.lat = 2;
    await session.flush();
    expect(serialize(await cafes().get(cafe.id)).location).toEqual({
      type: 'Point',
      coordinates: [0.1 + 0.2, 2],
    });
  });
});
