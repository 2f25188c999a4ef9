import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  Column,
  Entity,
  type Generated,
  GlobalFilter,
  IntId,
  ManyToMany,
  ManyToOne,
  mixin,
  On,
  OneToMany,
  PrimaryKey,
  SoftDeletes,
  sql,
  Unique,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf, useDatabase } from '../support/database.js';

let duringFlush: (() => Promise<unknown>) | undefined;
const moves: unknown[] = [];

@Entity('playlist')
class Playlist {
  @PrimaryKey('integer') id!: number;
  @Column('integer', { default: 0 }) plays!: number;
  @ManyToMany(() => Song, { positionColumn: 'position' }) songs!: Song[];
  @ManyToMany(() => Song, { through: () => Track, positionColumn: 'position' }) album!: Song[];
  @OneToMany(() => Track, 'playlist') tracks!: Track[];

  /** Runs after a flush has read the list, and before it writes. */
  @On('beforeUpdate')
  async interfere() {
    const work = duringFlush;
    duringFlush = undefined;
    await work?.();
  }
}

@Entity('song')
class Song extends mixin(SoftDeletes) {
  @PrimaryKey('varchar', { length: 5 }) id!: string;
  @ManyToMany(() => Playlist, 'songs') songsOf!: Playlist[];
  @ManyToMany(() => Playlist, 'album') albumOf!: Playlist[];
}

@Entity('playlist_album')
@Unique(['playlist', 'song'])
@Unique(['playlist', 'position'])
@GlobalFilter('released', () => ({ isSecret: false }))
class Track extends mixin(IntId) {
  @ManyToOne(() => Playlist, { onDelete: 'cascade' }) playlist!: Playlist;
  @ManyToOne(() => Song, { onDelete: 'cascade' }) song!: Song;
  @Column('smallint') position!: Generated<number>;
  @Column('boolean', { default: false }) isSecret!: boolean;

  @On('afterUpdate')
  note({ changes }) {
    moves.push(changes);
  }
}

const ids = (songs) => songs.map(({ id }) => id).join('');

describe.each(DIALECTS)('an ordered many-to-many on %s', (engine) => {
  const t = useDatabase([Playlist, Song, Track], { engine });
  const storedIn = async (property, id = 1) =>
    (
      await t.column(
        sql`select song_id from ${sql.identifier(`playlist_${property}`)} where playlist_id = ${id} order by position, song_id`,
      )
    ).join('');
  const openWith = async (property, options?) => {
    const session = t.db.session();
    const list = await session.load(session.reference(Playlist, 1), property, options);
    const song = (id) => session.reference(Song, id);
    const set = (order: string) => void (list[property] = order.split('').map(song));
    const writes = async () => {
      const { statements: _, ...counts } = await session.flush();
      return Object.values(counts).reduce((a, b) => a + b);
    };
    return { session, list, song, set, writes };
  };
  beforeEach(() =>
    t.db.withSession((session) => {
      for (const id of 'abcdefgh') session.repository(Song).create({ id });
      session.repository(Playlist).create({ id: 1, songs: 'dbca'.split(''), album: 'dbca'.split('') });
    }),
  );

  describe.each(['songs', 'album'])('as Playlist.%s', (property) => {
    const stored = (id?) => storedIn(property, id);
    const open = (options?) => openWith(property, options);
    const table = sql.identifier(`playlist_${property}`);

    test('is read in its order', async () => {
      const lists = t.db.session().repository(Playlist).query() as any;
      expect(await stored()).toBe('dbca');
      expect(ids((await lists.include(property).first())[property])).toBe('dbca');
      expect(ids((await lists.select(`${property}.id`))[0][property])).toBe('dbca');
      expect(await lists.compute((row) => ({ opener: row[property].first('id') })).select('opener')).toEqual([
        { opener: 'd' },
      ]);
      expect(ids((await open({ limit: 2 })).list[property])).toBe('db');
    });

    test('writes one row for each member that moves, comes or goes', async () => {
      const { list, set, writes } = await open();
      for (const [order, count] of [
        ['bcad', 1],
        ['bcead', 1],
        ['bead', 1],
        ['dbea', 1],
        ['fdeba', 2],
        ['fdeba', 0],
        ['fdebaf', 0],
        ['gg', 6],
      ] as const) {
        set(order);
        const once = [...new Set(order)].join('');
        expect([await writes(), await stored(), ids(list[property])]).toEqual([count, once, once]);
      }
    });

    test('makes room where there is none', async () => {
      for (const [i, id] of 'dbca'.split('').entries())
        await t.db.execute(sql`update ${table} set position = ${i} where song_id = ${id}`);
      const { list, set, session } = await open();
      set('edfbca');
      await session.flush();
      for (let i = 0; i < 12; i++) {
        list[property].splice(i % 2, 0, list[property].pop());
        const order = ids(list[property]);
        await session.flush();
        expect([await stored(), ids(list[property])]).toEqual([order, order]);
      }
    });

    test('appends what link(), the other side and upserts add', async () => {
      const { session, list, song } = await open();
      session.link(list, property as 'songs', [
        'h',
        'd',
        session.repository(Song).upsert({ id: 'b' }),
        session.repository(Song).upsert({ id: 'z' }),
      ]);
      (await session.load(song('e'), `${property}Of` as 'songsOf'))[`${property}Of`].push(list);
      list[property].splice(1, 0, session.repository(Song).upsert({ id: 'g' }));
      await session.flush();
      expect([await stored(), ids(list[property])]).toEqual(['dgbcahze', 'dgbcahze']);
      await t.db.withSession((other) => {
        other.link(other.repository(Playlist).upsert({ id: 1 }), property as 'songs', 'f');
        other.link(other.repository(Playlist).upsert({ id: 2 }), property as 'songs', ['c', 'a']);
      });
      expect([await stored(), await stored(2)]).toEqual(['dgbcahzef', 'ca']);
    });

    test('keeps the order of members that are not shown', async () => {
      await t.db.session().repository(Song).where({ id: 'c' }).delete();
      const whole = await open();
      whole.set('bdea');
      await whole.session.flush();
      expect(await stored()).toBe('bdeca');
      const part = await open({ limit: 2 });
      part.set('dbf');
      await part.session.flush();
      expect([await stored(), ids(part.list[property])]).toEqual(['dbecaf', 'dbf']);
    });

    test('keeps unflushed moves when it is loaded again', async () => {
      const { session, list, set } = await open({ limit: 3 });
      set('bedc');
      await session.load(list, property as 'songs');
      await session.flush();
      expect([await stored(), ids(list[property])]).toEqual(['bedca', 'bedca']);
    });

    test('merges additions with what others did, and refuses to reorder an order that it has not seen', async () => {
      const [first, second, third, sorted] = [
        await open(),
        await open(),
        await open(),
        await open({ orderBy: { id: 'asc' } }),
      ];
      first.set('bcade');
      await first.session.flush();
      second.set('dbfca');
      await second.session.flush();
      expect([await stored(), ids(second.list[property])]).toEqual(['bfcade', 'bfcad']);
      for (const late of [third, sorted]) {
        late.set('acbd');
        expect(await failure(late.session.flush())).toMatchObject({ name: 'StaleEntityError' });
      }
      await third.session.refresh(third.list);
      third.set('edacfb');
      await third.session.flush();
      expect(await stored()).toBe('edacfb');
    });

    testIf(engine !== 'sqlite')('starts again if the list changes while it is flushed', async () => {
      const other = await t.connect();
      const { session, list, song } = await open();
      for (const [mine, theirs, flush] of [
        ['e', 'h', () => session.flush()],
        ['f', 'g', () => session.transaction(() => {})],
      ] as const) {
        list[property].push(song(mine));
        list.plays = mine.charCodeAt(0);
        duringFlush = () =>
          other.withSession((s) => s.link(s.reference(Playlist, 1), property as 'songs', theirs));
        await flush();
      }
      expect(await stored()).toBe('dbcahegf');
    });

    test('gives each of several simultaneous additions a place of its own', async () => {
      await Promise.all(
        ['ef', 'gh'].map((two) =>
          t.db.withSession((s) => s.link(s.reference(Playlist, 1), property as 'songs', two.split(''))),
        ),
      );
      expect(await stored()).toMatch(/^dbca(efgh|ghef)$/);
    });
  });

  test('follows the positions of link entities, and appends one that has none', async () => {
    const { session, list, song } = await openWith('album');
    const { tracks } = await session.load(list, 'tracks');
    tracks.find((track) => track.song.id === 'a')!.position = 1;
    const last = session.repository(Track).create({ playlist: list, song: song('f') });
    session.repository(Track).create({ playlist: list, song: song('e'), position: 2 });
    await session.flush();
    expect([await storedIn('album'), ids(list.album)]).toEqual(['aedbcf', 'aedbcf']);
    const from = last.position;
    moves.length = 0;
    list.album.splice(3, 0, list.album.pop()!);
    await session.flush();
    expect(await t.column(sql`select position from playlist_album where song_id = 'f'`)).toEqual([
      last.position,
    ]);
    expect(moves).toEqual([{ position: { from, to: last.position } }]);

    last.position = 3;
    list.album.reverse();
    expect(await failure(session.flush())).toMatchObject({ code: 'RELATION_CONFLICT' });
  });

  test('keeps the place of a link entity that a filter hides', async () => {
    for (const [i, id] of 'dbca'.split('').entries())
      await t.db.execute(
        sql`update playlist_album set position = ${i + 1}, is_secret = ${id === 'b'} where song_id = ${id}`,
      );
    const { session, list, set } = await openWith('album');
    expect(ids(list.album)).toBe('dca');
    set('deca');
    await session.flush();
    expect(await storedIn('album')).toBe('debca');
  });

  test('shows no drift', async () => {
    expect(await t.db.schema.diff()).toEqual([]);
  });
});

describe.each(DIALECTS)('a join table that gains a position column on %s', (engine) => {
  const entities = (options) => {
    @Entity('item')
    class Item {
      @PrimaryKey('integer') id!: number;
      @ManyToMany(() => Item, options) parts!: Item[];
    }
    return [Item];
  };
  const [plain, ordered] = [entities({}), entities({ positionColumn: 'position' })];
  const t = useDatabase(plain, { engine });

  test('keeps its rows, on the way up and down', async () => {
    await t.db.withSession((session) =>
      session
        .repository(plain[0])
        .create({ id: 1, parts: [4, 2, 3].map((id) => session.repository(plain[0]).create({ id })) }),
    );
    const directory = await mkdtemp(join(tmpdir(), 'sluice-positions-'));
    await t
      .with({ entities: ordered, migrations: directory }, async (db) => {
        await db.migrations.generate('order');
        await db.migrations.up();
        expect(await db.schema.diff()).toEqual([]);
        await db.withSession(async (session) => {
          const { parts } = await session.load(session.reference(ordered[0], 1), 'parts');
          expect(ids(parts)).toBe('234');
          parts.splice(1, 0, parts.pop()!);
        });
        expect(await t.column(sql`select parts_id from item_parts order by position, parts_id`)).toEqual([
          2, 4, 3,
        ]);
        await db.migrations.down({ allowDataLoss: true });
      })
      .finally(() => rm(directory, { recursive: true }));
    expect([
      await t.db.schema.diff(),
      await t.column(sql`select parts_id from item_parts order by 1`),
    ]).toEqual([[], [2, 3, 4]]);
  });
});
