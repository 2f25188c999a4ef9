import { Column, type Database, Entity, IntId, Repository, sql } from 'sluice-orm';
import { expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database.js';

@Entity('tag')
class Tag extends IntId {
  @Column('text', { unique: true }) label!: string;
}

class Tags extends Repository<Tag> {
  called(label: string) {
    return this.where({ label }).one();
  }
}

class Tagging extends Repository<Tag> {
  constructor(private db: Database) {
    super();
  }

  async ensure(label: string) {
    return (await this.db.currentSession().findOrCreate(Tag, { label }, { on: 'label' })).entity;
  }
}

const t = useDatabase([Tag]);

test("a database's subclass uses the current session, and a session's subclass that session", async () => {
  await t.db.execute(sql`insert into tag (label) values ('maths')`);
  const tags = t.db.customRepository(Tag, Tags);
  const session = t.db.session();
  const own = await session.customRepository(Tag, Tags).called('maths');
  await t.db.withSession(async (current) => {
    const tag = await tags.called('maths');
    expect([current.stateOf(tag), current.stateOf(own), session.stateOf(own)]).toEqual([
      'stored',
      'detached',
      'stored',
    ]);
    tag.label = 'algebra';
  });
  expect(await t.column(sql`select label from tag`)).toEqual(['algebra']);
  expect(await failure(tags.count())).toMatchObject({ code: 'NO_SESSION' });
});

test('a subclass whose constructor takes arguments is given as an instance, once', async () => {
  const tagging = t.db.customRepository(Tag, new Tagging(t.db));
  await t.db.withSession(() => tagging.ensure('maths'));
  expect(await t.column(sql`select label from tag`)).toEqual(['maths']);
  expect(() => t.db.session().customRepository(Tag, tagging)).toThrow(/This Tagging is in use already/);
});

test('what is no subclass is refused, and an unbound subclass names the remedy', () => {
  for (const wrong of [undefined, Tag, {}, 'Tags'])
    expect(() => t.db.customRepository(Tag, wrong as any)).toThrow(/takes a subclass of Repository/);
  expect(() => new Tags().query()).toThrow(/db\.customRepository\(Entity, Tags\)/);
});

test('repository() still serves as the callback of map', () => {
  expect([Tag, Tag].map(t.db.repository.bind(t.db))).toEqual([
    expect.any(Repository),
    expect.any(Repository),
  ]);
});
