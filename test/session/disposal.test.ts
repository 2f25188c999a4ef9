import { Column, connect, Entity, IntId, mixin, sql } from 'sluice-orm';
import { createTestDatabase } from 'sluice-orm/testing';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

@Entity('note')
class Note extends mixin(IntId) {
  @Column('text') text!: string;
}

describe.each(DIALECTS)('on %s', (engine) => {
  const t = useDatabase([Note], { engine });

  test('health tells the kind of database', async () => {
    expect((await t.db.health()).kind).toBe(engine);
  });

  test('a session that is disposed of discards what is not flushed', async () => {
    const [first, second] = [t.db.session(), t.db.session()];
    {
      await using session = first;
      using other = second;
      session.repository(Note).create({ text: 'flushed' });
      await session.flush();
      for (const each of [session, other]) each.repository(Note).create({ text: 'discarded' });
    }
    for (const each of [first, second])
      expect(await failure(each.flush())).toMatchObject({ code: 'SESSION_CLOSED' });
    expect(await t.column(sql`select text from note`)).toEqual(['flushed']);
  });

  test('a database is closed when its block throws', async () => {
    const opened = await connect({ url: t.url, entities: [Note] });
    const error = await failure(async () => {
      await using db = opened;
      await db.execute(sql`select 1`);
      throw new Error('Stop');
    });
    expect(error.message).toBe('Stop');
    expect(await failure(opened.execute(sql`select 1`))).toMatchObject({ name: 'ConnectionError' });
  });
});

test('a test database is closed at the end of its block', async () => {
  const made = await createTestDatabase({ entities: [Note], engine: 'sqlite::memory:' });
  {
    await using kit = made;
    expect((await kit.db.health()).ok).toBe(true);
  }
  expect((await made.db.health()).ok).toBe(false);
});
