import {
  Column,
  Entity,
  GlobalFilter,
  gt,
  type Lazy,
  ManyToMany,
  ManyToOne,
  oneOf,
  OneToMany,
  OneToOne,
  PrimaryKey,
  type Session,
  sql,
  Variant,
  View,
} from 'sluice-orm';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, useDatabase } from '../support/database.js';

@Entity('land')
class Land {
  @PrimaryKey('integer') id!: number;
  @Column('varchar', { length: 2, unique: true }) code!: string;
  @OneToMany(() => Vessel, 'flag') vessels!: Lazy<Vessel[]>;
  @OneToOne(() => Fleet, 'land') fleet!: Lazy<Fleet | null>;
}

@Entity('vessel', { discriminator: 'kind' })
@GlobalFilter('afloat', () => ({ sunk: 0 }))
class Vessel {
  @PrimaryKey('integer') yard!: number;
  @PrimaryKey('integer') hull!: number;
  @Column('text') kind!: string;
  @Column('integer') sunk!: number;
  @Column('numeric', { precision: 30, scale: 10 }) worth!: string;
  @ManyToOne(() => Land, { name: 'flag', references: 'code' }) flag!: Lazy<Land>;
  @OneToMany(() => Voyage, 'vessel') voyages!: Lazy<Voyage[]>;
}

@Variant('ferry')
class Ferry extends Vessel {}

@Variant('tug')
class Tug extends Vessel {}

@Entity('voyage')
class Voyage {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Vessel) vessel!: Lazy<Vessel>;
}

@View('fleet', { key: 'land' })
class Fleet {
  @OneToOne(() => Land) land!: Lazy<Land>;
  @Column('integer') newest!: number;
}

const idsOf = (rows: { entity: { id: number } }[]) => rows.map(({ entity }) => entity.id);
const cells = (rows: { entity: { id: number } }[]) =>
  values(rows).map((row, i) => [rows[i].entity.id, ...row]);
const values = (rows: { entity: object }[]) =>
  rows.map((row) => Object.entries(row).flatMap(([name, value]) => (name === 'entity' ? [] : [value])));

describe.each(DIALECTS)('computed values of other mappings on %s', (engine) => {
  const t = useDatabase([Land, Vessel, Ferry, Tug, Voyage, Fleet], { engine, create: false });
  const run = async (...texts: string[]) => {
    for (const text of texts) await t.db.execute(sql.unsafe(text));
  };
  let session: Session;
  beforeEach(() => void (session = t.db.session()));
  const query = <T extends object>(type: new () => T) => session.repository(type).query();

  beforeAll(() =>
    run(
      'create table land (id int primary key, code varchar(2) not null unique)',
      `create table vessel (yard int, hull int, kind text not null, sunk int not null,
        worth ${engine === 'sqlite' ? 'text' : 'numeric(30, 10)'} not null, flag varchar(2) not null, primary key (yard, hull))`,
      'create table voyage (id int primary key, vessel_yard int not null, vessel_hull int not null)',
      'create view fleet as select land.id as land_id, max(hull) as newest from land join vessel on flag = code group by land.id',
    ),
  );
  beforeEach(() =>
    run(
      ...['voyage', 'vessel', 'land'].map((table) => `delete from ${table}`),
      "insert into land values (1, 'no'), (2, 'se'), (3, 'ch')",
      `insert into vessel values (1, 1, 'ferry', 0, '9000000000000000000.0000000001', 'no'), (1, 2, 'tug', 0, '10000000000000000000.0000000001', 'no'),
        (2, 1, 'ferry', 1, '5.0000000000', 'no'), (2, 3, 'ferry', 0, '20.0000000000', 'se')`,
      'insert into voyage values (1, 1, 1), (2, 1, 2), (3, 1, 2), (4, 2, 1)',
    ),
  );

  test('a unique key, a global filter, a view and long decimals', async () => {
    const lands = query(Land).compute(({ vessels, fleet }) => ({
      n: vessels.count(),
      worth: vessels.sum('worth'),
      top: vessels.max('worth'),
      newest: fleet.newest,
    }));
    expect(values(await lands.orderBy({ worth: 'desc nulls last' }).all())).toEqual([
      [2, '19000000000000000000.0000000002', '10000000000000000000.0000000001', 2],
      [1, '20.0000000000', '20.0000000000', 3],
      [0, null, null, null],
    ]);
    expect(await lands.where({ worth: gt('19000000000000000000.0000000001') }).count()).toBe(1);
    expect(await lands.where({ worth: gt('19000000000000000000.0000000002') }).count()).toBe(0);
    const fleets = query(Fleet).compute((fleet) => ({ n: fleet.land.vessels.count() }));
    expect(values(await fleets.orderBy({ n: 'asc' }).all())).toEqual([[1], [2]]);
  });

  test('a window ranks the visible rows of one variant', async () => {
    const ranked = query(Ferry).compute((ferry, window) => ({
      land: ferry.flag,
      voyaged: ferry.voyages.count(),
      place: window({ orderBy: { worth: 'asc' } }).rank(),
      peers: window({ partitionBy: 'flag' }).count(),
      total: window().sum('worth'),
    }));
    const rows = await ranked.include(['flag', 'voyages']).orderBy({ place: 'asc' }).all();
    expect(values(rows)).toEqual([
      [2, 0, 1, 1, '9000000000000000020.0000000001'],
      [1, 1, 2, 1, '9000000000000000020.0000000001'],
    ]);
    expect(rows.map(({ entity }) => [entity.flag.code, entity.voyages.length])).toEqual([
      ['se', 0],
      ['no', 1],
    ]);
    const winners = query(Land).where({ id: oneOf(ranked.where({ place: 1 }).subquery('land')) });
    expect(await winners.select('code')).toEqual([{ code: 'se' }]);
  });

  test('a key of two columns leads on, unless its row is hidden', async () => {
    const voyages = query(Voyage).compute(({ vessel }) => ({
      code: vessel.flag.code,
      all: vessel.voyages.count(),
    }));
    expect(values(await voyages.orderBy({ id: 'asc' }).all())).toEqual([
      ['no', 1],
      ['no', 2],
      ['no', 2],
      [null, 0],
    ]);
  });
});

describe('what only PostgreSQL computes', () => {
  @Entity('label')
  class Label {
    @PrimaryKey('integer') id!: number;
    @ManyToMany(() => Passage, 'labels') passages!: Lazy<Passage[]>;
  }

  @Entity('passage')
  class Passage {
    @PrimaryKey('integer') id!: number;
    @Column('text') body!: string;
    @Column('vector', { dimensions: 2 }) embedding!: number[];
    @ManyToMany(() => Label, { keyArray: 'label_ids' }) labels!: Lazy<Label[]>;
  }

  const t = useDatabase([Label, Passage], { engine: 'pglite' });

  test('key arrays, distances and search ranks', async () => {
    await t.db.execute(sql`insert into label values (1), (2), (3)`);
    await t.db.execute(sql`insert into passage (id, body, embedding, label_ids) values
      (1, 'whales and a whale', '[3,4]', '{2,1}'), (2, 'a whale', '[1,0]', '{1}'), (3, 'ships', '[0,2]', '{}')`);
    const session = t.db.session();
    const query = session
      .repository(Passage)
      .query()
      .compute((passage) => ({
        n: passage.labels.count(),
        head: passage.labels.first('id'),
        distance: passage.embedding.distanceTo([0, 0]),
        relevance: passage.body.relevanceTo('whale'),
      }));
    const expected =
      await t.rows(sql`select id, cardinality(label_ids), label_ids[1], embedding <-> '[0,0]' as d,
      ts_rank(setweight(to_tsvector('english', body), 'A'), 'whale')::float8 from passage order by d`);
    expect(cells(await query.orderBy({ distance: 'asc' }).limit(3).all())).toEqual(expected);
    const relevant = query.where({ relevance: gt(0) }).orderBy({ relevance: 'desc' });
    const { items, next } = await relevant.cursorPage({ size: 1 });
    expect(idsOf([...items, ...(await relevant.cursorPage({ size: 5, after: next })).items])).toEqual([1, 2]);
    const labels = session
      .repository(Label)
      .query()
      .compute((label) => ({ n: label.passages.count() }));
    expect(cells(await labels.orderBy({ id: 'asc' }).all())).toEqual([
      [1, 2],
      [2, 1],
      [3, 0],
    ]);
  });
});
