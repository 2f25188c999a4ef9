import { Column, Entity, type Lazy, ManyToMany, PrimaryKey, sql, View } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { run } from '../support/atlas.js';
import { DIALECTS, useDatabase } from '../support/database.js';

@Entity('reader')
class Reader {
  @PrimaryKey('integer') id!: number;
  @ManyToMany(() => Topic) topics!: Lazy<Topic[]>;
}

@View('topic', { key: 'id', as: sql`select id from reader where id > 1` })
class Topic {
  @Column('integer') id!: number;
  @ManyToMany(() => Reader, 'topics') readers!: Lazy<Reader[]>;
}

describe.each(DIALECTS)('a many-to-many with a view on %s', (engine) => {
  const t = useDatabase([Reader, Topic], { engine });
  const links = () => t.rows(sql`select reader_id, topic_id from reader_topics order by 1, 2`);

  test('is linked and unlinked from both ends', async () => {
    await run(t.db, 'insert into reader values (1), (2), (3)');
    const session = t.db.session();
    const reader = await session.repository(Reader).where({ id: 1 }).include('topics').first();
    const topic = await session.repository(Topic).where({ id: 3 }).include('readers').first();
    session.link(reader, 'topics', 2);
    session.link(topic, 'readers', [reader, 2]);
    await session.flush();
    expect(await links()).toEqual([
      [1, 2],
      [1, 3],
      [2, 3],
    ]);
    expect(reader.topics.map(({ id }) => id).sort((a, b) => a - b)).toEqual([2, 3]);

    session.unlink(session.reference(Topic, 3), 'readers', 2);
    reader.topics.splice(
      reader.topics.findIndex(({ id }) => id === 2),
      1,
    );
    session.repository(Reader).create({ id: 4, topics: [topic] });
    await session.flush();
    expect(await links()).toEqual([
      [1, 3],
      [4, 3],
    ]);

    session.repository(Reader).remove(reader);
    await session.flush();
    expect(await links()).toEqual([[4, 3]]);
    expect(await t.db.schema.diff()).toEqual([]);
  });
});
