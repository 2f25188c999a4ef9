import { Column, type CustomType, Entity, Index, IntId, mixin, type Session, sql } from 'sluice-orm';

interface Point {
  lng: number;
  lat: number;
}

const point: CustomType<Point, { type: 'Point'; coordinates: number[] }> = {
  type: 'jsonb',
  databaseType: 'geometry(Point, 4326)',
  toDatabase: ({ lng, lat }) => ({ type: 'Point', coordinates: [lng, lat] }),
  fromDatabase: ({ coordinates: [lng, lat] }) => ({ lng, lat }),
  toDatabaseSql: (value) => sql`ST_GeomFromGeoJSON(${value})`,
  fromDatabaseSql: (column) => sql`ST_AsGeoJSON(${column}, 24)::jsonb`, // by default it rounds to 9 decimals
};

@Entity('cafe')
@Index([sql`geography(location)`], { using: 'gist', name: 'cafe_location' })
class Cafe extends mixin(IntId) {
  @Column('text') name!: string;
  @Column(point) location!: Point;
}

function cafesNear(session: Session, { lng, lat }: Point, meters: number) {
  const here = sql`geography(ST_Point(${lng}, ${lat}, 4326))`;
  const there = sql`geography(${sql.property('location')})`; // a geography measures in meters
  return session
    .repository(Cafe)
    .where(sql`ST_DWithin(${there}, ${here}, ${meters})`)
    .compute(() => ({ meters: sql`ST_Distance(${there}, ${here})`.as('double') }))
    .orderBy({ meters: 'asc' }); // its rows are { entity, meters }
}

export { Cafe, cafesNear, point };
