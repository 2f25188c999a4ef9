import {
  Column,
  Entity,
  IntId,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  PrimaryKey,
  sql,
  TenantScoped,
  Unique,
  Version,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, engines, failure, useDatabase } from '../support/database.js';

@Entity('song')
class Song extends mixin(IntId) {
  @Column('varchar', { length: 20, unique: true }) title!: string;
  @Version() version!: number;
}
@Entity('album')
class Album extends mixin(IntId) {
  @Column('varchar', { length: 20, unique: true }) title!: string;
  @ManyToMany(() => Song, { positionColumn: 'position' }) songs!: Song[];
  @ManyToMany(() => Song, { keyArray: 'hit_ids' }) hits!: Song[];
  @ManyToMany(() => Song, { through: () => Credit }) credited!: Song[];
  @OneToMany(() => Credit, 'album', { orphans: 'delete' }) credits!: Credit[];
  @OneToMany(() => Like, 'subject') likes!: Like[];
}
@Entity('credit')
class Credit {
  @ManyToOne(() => Album, { primaryKey: true }) album!: Album;
  @ManyToOne(() => Song, { primaryKey: true }) song!: Song;
  @Column('text', { nullable: true }) note!: string | null;
}
@Entity('liking')
@Unique(['subject', 'fan'])
class Like extends mixin(IntId) {
  @ManyToOne(() => ({ song: Song, album: Album })) subject!: Song | Album;
  @Column('varchar', { length: 20 }) fan!: string;
}
@Entity('label')
class Label extends mixin(TenantScoped.by('integer')) {
  @PrimaryKey('varchar', { length: 20 }) id!: string;
}
@Entity('memo')
class Memo extends mixin(IntId, TenantScoped.by('integer')) {
  @ManyToOne(() => Label) label!: Label;
}

describe.each(DIALECTS)('the options of create and assign on %s', (engine) => {
  const t = useDatabase([Song, Album, Credit, Like, Label, Memo], { engine });
  const titled = (...titles: string[]) => titles.map((title) => ({ title }));

  test.each(['songs', 'hits', 'credited'] as const)(
    'create if absent and keep the rest in Album.%s',
    async (path) => {
      const createIfAbsent = { [path]: 'title' };
      await t.db.withSession(
        (s) => void s.repository(Album).create({ title: 'A', [path]: titled('b', 'a') }, { createIfAbsent }),
      );
      await t.db.withSession((s) => {
        s.repository(Album).assign(
          s.reference(Album, 1),
          { [path]: titled('a', 'c') },
          { createIfAbsent, orphans: 'keep' },
        );
      });
      const session = t.db.session();
      const album = await session.repository(Album).query().include(path).one();
      const titles = album[path].map(({ title }) => title);
      expect(path === 'credited' ? titles.sort() : titles).toEqual(
        path === 'credited' ? ['a', 'b', 'c'] : ['b', 'a', 'c'],
      );
      expect(await t.column(sql`select version from song`)).toEqual([1, 1, 1]);
      session.repository(Album).assign(album, { [path]: [] }, { orphans: 'refuse' });
      expect((await failure(session.flush())).code).toBe('ORPHAN_REFUSED');
    },
  );

  test('a row that is created if absent may be in the key of a child', async () => {
    const options = { createIfAbsent: { 'credits.song': 'title' } };
    const session = t.db.session();
    const albums = session.repository(Album);
    const album = albums.create({ title: 'A', credits: [{ song: { title: 'a' }, note: 'one' }] }, options);
    await session.flush();
    albums.assign(
      album,
      { credits: [{ song: { title: 'a' }, note: 'two' }, { song: { title: 'b' } }] },
      options,
    );
    await session.flush();
    expect(await t.rows(sql`select title, note from credit join song on id = song_id order by 1`)).toEqual([
      ['a', 'two'],
      ['b', null],
    ]);
  });

  test('a polymorphic relation is created if absent, and is part of a key', async () => {
    const like = { fan: 'ada', subject: { $type: 'song', title: 'a' } } as any;
    for (const fan of ['ada', 'bo'])
      await t.db.withSession(
        (s) => void s.repository(Like).create({ ...like, fan }, { createIfAbsent: { subject: 'title' } }),
      );
    const session = t.db.session();
    const album = session
      .repository(Album)
      .create({ title: 'A', likes: [{ fan: 'ada' }] }, { createIfAbsent: { likes: ['subject', 'fan'] } });
    await session.flush();
    session.clear();
    session
      .repository(Album)
      .assign(session.reference(Album, album.id), { likes: [{ fan: 'cy' }] }, { orphans: 'keep' });
    await session.flush();
    const find = async (fan: string) =>
      (
        await session.findOrCreate(
          Like,
          { fan, subject: session.reference(Album, 1) },
          { on: ['subject', 'fan'] },
        )
      ).created;
    expect([await find('ada'), await find('bo')]).toEqual([false, true]);
    expect(await t.rows(sql`select subject_type, subject_id, fan from liking order by 1, 3`)).toEqual([
      ['album', 1, 'ada'],
      ['album', 1, 'bo'],
      ['album', 1, 'cy'],
      ['song', 1, 'ada'],
      ['song', 1, 'bo'],
    ]);
  });

  test("never link another tenant's row", async () => {
    const memo = (tenant: number) =>
      t.db.withSession(
        (s) => void s.repository(Memo).create({ label: { id: 'x' } }, { createIfAbsent: { label: true } }),
        { tenant },
      );
    await memo(1);
    expect((await failure(memo(2))).code).toBe('UNIQUE_VIOLATION');
    expect(await t.column(sql`select tenant_id from memo`)).toEqual([1]);
  });
});

describe.each(engines('pg-mem'))('on %s', (engine) => {
  @Entity('tag')
  class Tag extends mixin(IntId) {
    @Column('text', { unique: true }) name!: string;
  }
  @Entity('post')
  class Post extends mixin(IntId) {
    @ManyToMany(() => Tag) tags!: Tag[];
  }
  const t = useDatabase([Tag, Post], { engine });

  test('rows are found or created', async () => {
    const results = await Promise.all(
      [1, 2].map(() => t.db.session().findOrCreate(Tag, { name: 'a' }, { on: 'name' })),
    );
    expect(results.map(({ created }) => created)).toEqual([true, false]);
    await t.db.withSession(
      (s) =>
        void s
          .repository(Post)
          .create({ tags: [{ name: 'a' }, { name: 'b' }] }, { createIfAbsent: { tags: 'name' } }),
    );
    expect(await t.column(sql`select name from post_tags join tag on tag.id = tag_id order by 1`)).toEqual([
      'a',
      'b',
    ]);
  });
});
