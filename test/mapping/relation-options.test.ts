import {
  Column,
  Entity,
  type Hidden,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  OneToOne,
  schemaFor,
  serialize,
  TenantScoped,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, useDatabase } from '../support/database.js';

@Entity('song')
class Song extends mixin(IntId) {
  @Column('text', { unique: true }) title!: string;
  @OneToMany(() => Note, 'subject', { eager: true, orderBy: { text: 'desc' } }) notes!: Note[];
  @OneToOne(() => Sheet, 'song', { eager: true }) sheet!: Sheet | null;
  @ManyToMany(() => Show, 'songs', { orderBy: { name: 'desc' } }) shows!: Lazy<Show[]>;
}

@Entity('sheet')
class Sheet extends mixin(IntId) {
  @OneToOne(() => Song, { eager: true }) song!: Song;
}

@Entity('show')
class Show extends mixin(IntId) {
  @Column('text', { unique: true }) name!: string;
  @ManyToMany(() => Song, { positionColumn: 'position', eager: true }) songs!: Song[];
  @ManyToMany(() => Song, { through: () => Wish, eager: true, hidden: true, orderBy: { title: 'desc' } })
  wished!: Hidden<Song[]>;
}

@Entity('wish')
class Wish {
  @ManyToOne(() => Show, { primaryKey: true }) show!: Lazy<Show>;
  @ManyToOne(() => Song, { primaryKey: true }) song!: Lazy<Song>;
}

@Entity('note')
class Note extends mixin(IntId, TenantScoped.by('integer')) {
  @Column('text') text!: string;
  @ManyToOne(() => ({ song: Song, show: Show }), { eager: true, hidden: true }) subject!: Hidden<Song | Show>;
}

const titles = (songs) => songs.map(({ title }) => title);
const texts = (notes) => notes.map(({ text }) => text);

describe.each(DIALECTS)('eager, orderBy and hidden on other kinds of relation, on %s', (engine) => {
  const t = useDatabase([Song, Sheet, Show, Wish, Note], { engine });
  const open = (tenant = 1) => t.db.session({ tenant });

  beforeEach(async () => {
    const session = open();
    const [a, b, c] = ['a', 'b', 'c'].map((title) => session.repository(Song).create({ title }));
    const shows = session.repository(Show);
    const show = shows.create({ name: 'early', songs: [c, a, b], wished: [a, c] });
    shows.create({ name: 'late', songs: [a] });
    for (const [text, subject] of [
      ['x', a],
      ['y', a],
      ['z', show],
    ] as const)
      session.repository(Note).create({ text, subject });
    await session.flush();
  });

  test('a position column, a link entity and the inverse of a polymorphic relation', async () => {
    const show = await open().repository(Show).where({ name: 'early' }).include('songs.shows').one();
    expect([titles(show.songs), titles(show.wished)]).toEqual([
      ['c', 'a', 'b'],
      ['c', 'a'],
    ]);
    const [, song] = show.songs;
    expect([texts(song.notes), song.shows.map(({ name }) => name)]).toEqual([
      ['y', 'x'],
      ['late', 'early'],
    ]);
    expect(titles(song.shows[0].songs)).toEqual(['a']);
    expect(Object.keys(serialize(show))).toEqual(['id', 'name', 'songs']);
    expect((await open(2).repository(Song).getOrThrow(song.id)).notes).toEqual([]);
  });

  test('a polymorphic relation', async () => {
    const [x, , z] = await open().repository(Note).query().orderBy({ text: 'asc' }).all();
    expect(texts((x.subject as Song).notes)).toEqual(['y', 'x']);
    const { subject } = await open().repository(Note).getOrThrow(z.id);
    expect(titles((subject as Show).songs)).toEqual(['c', 'a', 'b']);
    expect(serialize(z)).toEqual({ id: z.id, tenantId: 1, text: 'z' });
    expect(Object.keys(schemaFor(Note, 'create').jsonSchema().properties)).toEqual(['text']);
  });

  test('findOrCreate gives them, whether it finds or creates', async () => {
    const found = await open().findOrCreate(Show, { name: 'late' }, { on: 'name' });
    const made = await open().findOrCreate(
      Show,
      { name: 'new', songs: [found.entity.songs[0].id] },
      { on: 'name' },
    );
    for (const { entity } of [found, made]) expect(texts(entity.songs[0].notes)).toEqual(['y', 'x']);
  });

  test('a read leaves unflushed changes as they are', async () => {
    const session = open();
    const shows = session.repository(Show);
    const show = await shows.where({ name: 'early' }).one();
    const song = Object.assign(new Song(), { title: 'd' });
    const sheet = session.add(Object.assign(new Sheet(), { song }));
    show.songs.reverse().push(song);
    show.wished.pop();
    await shows.find();
    await session.flush();
    expect(song.sheet).toBe(sheet);
    const stored = await open().repository(Show).getOrThrow(show.id);
    expect([titles(stored.songs), titles(stored.wished)]).toEqual([['b', 'a', 'c', 'd'], ['c']]);
    expect(stored.songs[3].sheet.id).toBe(sheet.id);
  });
});
