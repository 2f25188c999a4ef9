import {
  Column,
  connect,
  Entity,
  every,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  none,
  PrimaryKey,
  some,
  sql,
  UnsupportedError,
  Version,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, engines, failure, supports, testIf, useDatabase } from '../support/database.js';
import { storedKeys } from '../support/key-arrays.js';

@Entity('big')
class Big {
  @PrimaryKey('bigint') id!: bigint;
  @ManyToMany(() => Box, 'bigs') boxes!: Lazy<Box[]>;
}

@Entity('token')
class Token {
  @PrimaryKey('uuid') id!: string;
  @ManyToMany(() => Box, 'tokens') boxes!: Lazy<Box[]>;
}

@Entity('word')
class Word {
  @PrimaryKey('text') id!: string;
  @ManyToMany(() => Box, 'words') boxes!: Lazy<Box[]>;
}

@Entity('box')
class Box {
  @PrimaryKey('integer') id!: number;
  @Column('text', { default: '' }) name!: string;
  @ManyToMany(() => Big, { keyArray: 'big_ids' }) bigs!: Lazy<Big[]>;
  @ManyToMany(() => Token, { keyArray: 'token_ids' }) tokens!: Lazy<Token[]>;
  @ManyToMany(() => Word, { keyArray: 'word_ids' }) words!: Lazy<Word[]>;
  @ManyToMany(() => Box, { keyArray: 'box_ids', eager: true }) inner!: Box[];
}

@Entity('album')
class Album extends mixin(IntId) {
  @Version() version!: number;
  @ManyToMany(() => Track, { keyArray: 'track_ids' }) tracks!: Track[];
  @ManyToMany(() => Album, { keyArray: 'similar_ids' }) similar!: Album[];
}

@Entity('track')
class Track extends mixin(IntId) {
  @ManyToOne(() => Album) debut!: Album;
}

/** Neighbours that a double, a collation or an escape would take for each other. */
const KEYS = {
  bigs: [2n ** 53n + 1n, 2n ** 63n - 1n, -(2n ** 63n), 2n ** 63n - 2n, 0n, 2n ** 53n],
  tokens: ['f', '0', 'a'].map((digit) => `${digit.repeat(8)}-0000-4000-8000-000000000000`),
  words: ['a', 'é', '😀', 'q"\\\',]?', 'a\n', '', '1', 'null', '01', 'a ', '😁', 'e', 'A'],
};
const TARGETS = { bigs: Big, tokens: Token, words: Word };
const ids = (entities) => entities.map(({ id }) => id);

describe.each(DIALECTS)('arrays of keys on %s', (engine) => {
  const t = useDatabase([Big, Token, Word, Box, Album, Track], { engine });
  const isJson = !supports(engine, 'arrays');
  const boxes = () => t.db.session().repository(Box);
  const shown = async (property, id = 1) =>
    ids((await boxes().where({ id }).include(property).one())[property]);

  beforeEach(() =>
    t.db.withSession((session) => {
      for (const [property, keys] of Object.entries(KEYS))
        for (const id of keys) session.repository<any>(TARGETS[property]).create({ id });
      for (const id of [1, 2]) session.repository(Box).create({ id } as never);
    }),
  );

  test.each(Object.keys(KEYS))('of %s hold exact keys in order, for both ends', async (property: any) => {
    const keys = KEYS[property];
    const [held, rest] = [keys.slice(0, keys.length / 2), keys.slice(keys.length / 2)];
    await t.db.withSession((session) => {
      session.link<any, any>(session.reference(Box, 1), property, held);
      session.link<any, any>(session.reference(Box, 2), property, rest);
    });
    expect([await shown(property), await shown(property, 2)]).toEqual([held, rest]);

    const targets = await t.db.session().repository<any>(TARGETS[property]).query().include('boxes').all();
    expect(new Map(targets.map((each) => [each.id, ids(each.boxes)]))).toEqual(
      new Map(keys.map((key) => [key, [held.includes(key) ? 1 : 2]])),
    );
    const found = async (filter) => ids(await boxes().find({ [property]: filter }));
    expect(await found(some({ id: held[0] }))).toEqual([1]);
    expect(await found(none({ id: held[0] }))).toEqual([2]);
    expect(await found(every({ boxes: some({ id: 2 }) }))).toEqual([2]);
    const values = await boxes()
      .query()
      .compute((box) => ({ n: box[property].count(), head: box[property].first('id') }))
      .orderBy({ id: 'asc' })
      .select('n', 'head');
    expect(values).toEqual([held, rest].map((own) => ({ n: own.length, head: own[0] })));

    await t.db.withSession(async (session) => {
      for (const box of await session.repository(Box).query().include(property).all())
        box[property].reverse();
    });
    const limited = await boxes()
      .query()
      .orderBy({ id: 'asc' })
      .include(property, { limit: 1 } as never)
      .all();
    expect(limited.map((box) => ids(box[property]))).toEqual([[held.at(-1)], [rest.at(-1)]]);
  });

  test('can be put in another order on a reference', async () => {
    await t.db.withSession((session) => session.link(session.reference(Box, 1), 'bigs', KEYS.bigs));
    await t.db.withSession(async (session) => {
      (await session.load(session.reference(Box, 1), 'bigs')).bigs.reverse();
    });
    expect(await shown('bigs')).toEqual(KEYS.bigs.toReversed());
  });

  test('show a key once that was pushed again', async () => {
    const keys = KEYS.bigs.slice(0, 2);
    await t.db.withSession((session) => session.link(session.reference(Box, 1), 'bigs', keys));
    const session = t.db.session();
    const box = await session.load(session.reference(Box, 1), 'bigs');
    box.bigs.push(box.bigs[0]);
    await session.flush();
    expect([ids(box.bigs), await shown('bigs')]).toEqual([keys, keys]);
  });

  test('are stale once someone else has changed even their order, in a batch too', async () => {
    await t.db.withSession((session) => session.link(session.reference(Box, 1), 'bigs', KEYS.bigs));
    const session = t.db.session();
    for (const box of await session.repository(Box).find()) session.unlink(box, 'bigs', 0n);
    session.link(await session.repository(Box).getOrThrow(2), 'bigs', KEYS.bigs[0]);
    await t.db.withSession(async (other) => {
      const { bigs } = await other.repository(Box).where({ id: 1 }).include('bigs').one();
      [bigs[1], bigs[3]] = [bigs[3], bigs[1]];
    });
    const error = await failure(session.flush());
    expect(error).toMatchObject({
      code: 'STALE_ENTITY',
      message: expect.stringMatching(/other links/),
    });
    expect(await shown('bigs', 2)).toEqual([]);
  });

  test('are written by inserts and upserts, skip a deleted row, and may be eager', async () => {
    await boxes().insert([{ id: 3, words: ['e', 'a', 'e'], inner: [2, 1] } as never]);
    await t.db.withSession((session) => {
      session.repository(Box).upsert({ id: 2, words: ['A', 'e'], inner: [3] } as never);
    });
    await t.db.session().repository(Word).where({ id: 'e' }).delete();
    expect([await shown('words', 3), await shown('words', 2)]).toEqual([['a'], ['A']]);
    expect(ids((await boxes().getOrThrow(2)).inner[0].inner)).toEqual([2, 1]);
  });

  test('take new rows that the database numbers, even those that need their holder first', async () => {
    const session = t.db.session();
    const [one, two] = [1, 2].map(() => session.repository(Album).create({} as never));
    const track = (debut) => session.repository(Track).create({ debut });
    Object.assign(one, { tracks: [track(two), track(one), track(one)], similar: [two, one] });
    Object.assign(two, { tracks: [], similar: [one] });
    const expectStored = async () => {
      for (const { id, tracks, similar, version } of [one, two]) {
        const stored = (column) =>
          storedKeys(t, sql`select ${sql.identifier(column)} from album where id = ${id}`);
        expect(await stored('track_ids')).toEqual([ids(tracks)]);
        expect(await stored('similar_ids')).toEqual([ids(similar)]);
        expect(await stored('version')).toEqual([version]);
      }
      expect((await session.flush()).statements).toBe(0);
    };
    expect(await session.flush()).toMatchObject({ inserted: 5, updated: 0 });
    await expectStored();
    one.tracks.unshift(track(two));
    await session.flush();
    await expectStored();
    expect([one.tracks.length, one.version, two.version]).toEqual([4, 2, 1]);
  });

  test('show no drift, and start empty in a row that SQL inserts', async () => {
    await t.db.execute(sql`insert into box (id) values (3)`);
    expect(await shown('bigs', 3)).toEqual([]);
    expect(await t.db.schema.diff()).toEqual([]);
  });

  testIf(isJson)('are plain JSON, and may be spelt as another program likes', async () => {
    const [bigs, words] = ['[ "9007199254740993",\n0 ]', '["\\ud83d\\ude00", "\\u00e9", "gone", "\\u00e9"]'];
    await t.db.execute(sql`update box set big_ids = ${bigs}, word_ids = ${words}`);
    expect([await shown('bigs'), await shown('words')]).toEqual([
      [2n ** 53n + 1n, 0n],
      ['😀', 'é'],
    ]);
    await t.db.withSession(async (session) => {
      for (const box of await session.repository(Box).find()) {
        session.link(box, 'bigs', KEYS.bigs[1]);
        session.link(box, 'words', 'a');
      }
    });
    expect(await t.rows(sql`select concat(big_ids, word_ids) from box where id = 1`)).toEqual([
      ['[9007199254740993,0,9223372036854775807]["😀","é","gone","a"]'],
    ]);
  });

  testIf(isJson)('that hold something else are refused when they are read', async () => {
    for (const json of ['{}', '[1.5]', '["x"]', '[[1]]']) {
      await t.db.execute(sql`update box set big_ids = ${json}`);
      expect((await failure(boxes().get(1))).message).toContain('is no JSON array of bigint keys');
    }
  });
});

describe.each(engines('sqlite', 'mariadb'))('an array in a table that others made, on %s', (engine) => {
  @Entity('code')
  class Code {
    @PrimaryKey('varchar', { length: 9 }) id!: string;
  }

  @Entity('kit')
  class Kit {
    @PrimaryKey('integer') id!: number;
    @ManyToMany(() => Code, { keyArray: 'codes' }) codes!: Code[];
  }

  const t = useDatabase([Code, Kit], { engine, create: false });

  test('may be NULL, and may spell a key in any way that its collation takes', async () => {
    for (const statement of [
      `create table code (id varchar(9) collate ${engine === 'sqlite' ? 'nocase' : 'latin1_swedish_ci'} primary key)`,
      'create table kit (id int primary key, codes json)',
      "insert into code values ('a'), ('b'), ('c')",
      `insert into kit values (1, '["B", "A", "c"]'), (2, null)`,
    ])
      await t.db.execute(sql.unsafe(statement));
    const db = await t.connect();
    const kits = (session) => session.repository(Kit).query().orderBy({ id: 'asc' }).include('codes').all();
    await db.withSession(async (session) => {
      const [full, empty] = await kits(session);
      empty.codes.push(full.codes.shift());
      full.codes.reverse();
    });
    expect((await kits(db.session())).map(({ codes }) => ids(codes))).toEqual([['c', 'a'], ['b']]);
    expect(await storedKeys(t, sql`select codes from kit order by id`)).toEqual([['c', 'A'], ['b']]);
  });
});

test('an array of keys that JSON cannot hold needs a database with arrays', async () => {
  @Entity('day')
  class Day {
    @PrimaryKey('date') id!: string;
    @ManyToMany(() => Day, { keyArray: 'day_ids' }) others!: Day[];
  }
  expect(await failure(connect({ url: 'sqlite::memory:', entities: [Day] }))).toBeInstanceOf(
    UnsupportedError,
  );
});
