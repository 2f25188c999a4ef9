import { createHash } from 'node:crypto';
import {
  Column,
  Embedded,
  Entity,
  type Generated,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  PrimaryKey,
  type Range,
  sql,
  Unique,
  UuidId,
  Variant,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, useDatabase } from '../support/database.js';

class Link {
  @Column('text') url!: string;
}

@Entity('song')
class Song extends mixin(IntId) {
  @Column('text', { unique: true }) code!: string;
}

@Entity('show', { discriminator: 'kind' })
class Show extends mixin(UuidId) {
  @Column('text') kind!: Generated<string>;
  @Embedded(() => Link, { json: true, array: true }) links!: Link[];
  @ManyToOne(() => Song, { references: 'code', nullable: true }) theme!: Lazy<Song> | null;
  @ManyToMany(() => Song, { positionColumn: 'position', hidden: true }) songs!: Lazy<Song[]>;
  @ManyToMany(() => Song, { keyArray: 'encore_ids' }) encores!: Lazy<Song[]>;
  @ManyToMany(() => Song, { through: () => Cue, positionColumn: 'position' }) cued!: Lazy<Song[]>;
  @OneToMany(() => Review, 'subject', { cascadeRemove: true }) reviews!: Lazy<Review[]>;
}

@Variant('live')
class LiveShow extends Show {
  @Column('text') venue!: string;
}

@Entity('cue')
@Unique(['show', 'song'])
class Cue extends mixin(IntId) {
  @Column('integer') songId!: Generated<number>;
  @Column('uuid') showId!: Generated<string>;
  @ManyToOne(() => Show, { onDelete: 'cascade' }) show!: Lazy<Show>;
  @ManyToOne(() => Song) song!: Lazy<Song>;
  @Column('integer') position!: Generated<number>;
  @Column('text', { default: 'white' }) light!: Generated<string>;
}

@Entity('venue')
class Venue extends mixin(UuidId) {}

@Entity('review')
class Review extends mixin(IntId) {
  @ManyToOne(() => ({ show: Show, venue: Venue })) subject!: Lazy<Show | Venue>;
}

describe.each(DIALECTS)('on %s', (engine) => {
  const t = useDatabase([Song, Show, LiveShow, Cue, Venue, Review], { engine });
  const ALL = ['songs', 'encores', 'cued', 'reviews'];
  let id;
  const read = (key): Promise<any> =>
    t.db.withSession(async (s: any) => s.load(await s.repository(Show).getOrThrow(key), ALL));
  const lists = (show) =>
    ['songs', 'encores', 'cued'].map((name) => show[name].map((song) => song.id).join(''));
  const cues = (key) => t.rows(sql`select song_id, light from cue where show_id = ${key} order by position`);
  beforeEach(async () => {
    ({ id } = await t.db.withSession(async (s: any) => {
      for (const code of 'abcd') s.repository(Song).create({ code });
      await s.flush();
      const songs = [3, 1, 2];
      return s.repository(LiveShow).create({
        venue: 'Hall',
        links: [{ url: 'a' }],
        theme: 2,
        songs,
        encores: songs,
        cued: songs,
        reviews: [{}],
      });
    }));
    await t.db.execute(sql`update cue set light = 'red' where song_id = 1`);
  });

  test('a copy has the variant, documents, orders, link entities and polymorphic children', async () => {
    const session: any = t.db.session();
    const copy = await session.copy(session.reference(Show, id));
    copy.links[0].url = 'b';
    expect(await session.flush()).toMatchObject({ updated: 0, deleted: 0 });
    const [original, stored] = [await read(id), await read(copy.id)];
    expect(stored).toBeInstanceOf(LiveShow);
    expect(stored).toMatchObject({
      venue: 'Hall',
      links: [{ url: 'b' }],
      theme: { id: 2 },
      reviews: [{ id: 2 }],
    });
    expect(original).toMatchObject({ links: [{ url: 'a' }], reviews: [{ id: 1 }] });
    expect(lists(stored)).toEqual(['312', '312', '312']);
    expect(await cues(copy.id)).toEqual([
      [3, 'white'],
      [1, 'red'],
      [2, 'white'],
    ]);
  });

  test('a copy has the unflushed edits of those lists', async () => {
    const show = await read(id);
    for (const name of ['songs', 'encores', 'cued']) show[name] = [show[name][2], show[name][1]];
    const copy = await t.db.withSession((s) => s.copy(show));
    expect(lists(await read(copy.id))).toEqual(['21', '21', '21']);
    expect(await cues(copy.id)).toEqual([
      [2, 'white'],
      [1, 'red'],
    ]);
    expect(lists(await read(id))).toEqual(['312', '312', '312']);
  });

  test('a merge takes orders, documents and typed parents, and keeps what others have linked', async () => {
    const show = await read(id);
    for (const name of ['songs', 'encores', 'cued']) show[name] = [show[name][2], show[name][1]];
    show.links.push(Object.assign(new Link(), { url: 'b' }));
    show.theme = show.songs[1];
    show.reviews[0].subject = new Venue();
    await t.db.withSession((s: any) =>
      ['songs', 'encores', 'cued'].forEach((name) => s.link(s.reference(Show, id), name, 4)),
    );
    await t.db.withSession((s) => s.merge(show));
    const stored = await read(id);
    expect(lists(stored)).toEqual(['214', '214', '214']);
    expect(stored).toMatchObject({ links: [{ url: 'a' }, { url: 'b' }], theme: { id: 1 } });
    expect(await t.column(sql`select subject_type from review`)).toEqual(['venue']);
  });

  test('one entity is valid without what the flush gives it', async () => {
    const session: any = t.db.session();
    const show = session.repository(LiveShow).create({ venue: 'Hall', theme: 1, links: [{ url: 1 }] });
    const review = new Review();
    show.reviews.push(review);
    const cue = session.repository(Cue).create({ show, song: { code: 'e' } });
    expect([await session.validate(review), await session.validate(cue)]).toEqual([[], []]);
    expect(await session.validate(show)).toMatchObject([{ path: 'links.0.url' }]);
    session.remove(show);
    expect(session.stateOf(cue)).toBe('removed');
  });
});

describe('custom types, arrays and ranges', () => {
  const sha = (text) => createHash('sha256').update(text).digest('hex');
  @Entity('pass')
  class Pass {
    @PrimaryKey('text') code!: string;
    @Column({ type: 'text', toDatabase: sha, fromDatabase: (hash: any) => hash }) secret!: string;
    @Column('text', { array: true }) doors!: string[];
    @Column('timestamptz', { range: true }) during!: Range<Date>;
  }
  const t = useDatabase([Pass]);

  test('are not shared, and a hash is not hashed again', async () => {
    await t.db.execute(sql`insert into pass values ('a', ${sha('one')}, '{x}', '[2020-01-01,2021-01-01)')`);
    const session = t.db.session();
    const pass = await session.repository(Pass).getOrThrow('a');
    await expect(session.copy(pass)).rejects.toThrow(/secret cannot be copied/);
    const copy = await session.copy(pass, { values: { secret: 'two' } });
    expect(await session.validate(copy)).toMatchObject([{ path: 'code' }]);
    copy.code = 'b';
    copy.doors.push('y');
    expect(copy.during).toEqual(pass.during);
    expect(copy.during).not.toBe(pass.during);
    await session.flush();
    session.close();
    pass.secret = 'three';
    await t.db.withSession((other) => other.merge(pass));
    expect(await t.rows(sql`select secret, doors::text from pass order by code`)).toEqual([
      [sha('three'), '{x}'],
      [sha('two'), '{x,y}'],
    ]);
  });
});
