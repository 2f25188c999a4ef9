import { Column, connect, Entity, IntId, mixin, sql, StaleEntityError, Timestamps } from 'sluice-orm';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { DATABASES, failure, gate, testIf, useDatabase } from '../support/database.js';

@Entity('note')
class Note extends mixin(IntId, Timestamps) {
  @Column('text') text!: string;
}

const DAY = new Date('2124-05-06T07:08:09.010Z');

describe.each([...DATABASES, 'pg-mem' as const])('under fake timers on %s', (engine) => {
  // Before the database is opened.
  beforeAll(() => void vi.useFakeTimers({ now: DAY }));
  afterAll(() => void vi.useRealTimers());
  const t = useDatabase([Note], { engine });

  test('a transaction is tried again, lookups are sent, and timestamps follow the faked clock', async () => {
    let attempts = 0;
    const attempt = async (session) => {
      session.repository(Note).create({ text: `try ${++attempts}` });
      await session.flush();
      if (attempts === 1)
        throw new StaleEntityError({ entity: 'Note', key: 1, label: 'Note 1' }, 'has changed');
    };
    await t.db.transaction(attempt, { retries: 1 });
    const [id] = await t.column(sql`select id from note`);
    const notes = t.db.session().repository(Note);
    const [note, none] = await Promise.all([notes.get(Number(id)), notes.get(99)]);
    expect([note?.text, note?.createdAt, none]).toEqual(['try 2', DAY, null]);
    // PGlite sets a timer of its own, which nothing waits for.
    if (engine !== 'pglite') expect(vi.getTimerCount()).toBe(0);
  });

  testIf(engine !== 'pg-mem' && engine !== 'pglite')('time limits are reached', async () => {
    // On a server, so short a wait would not be enough to log in.
    const db = await t.connect(engine === 'sqlite' ? { pool: { waitTimeout: 10 } } : {});
    const [holding, released] = [gate(), gate()];
    const held = db.transaction(async (session) => {
      await session.execute(sql`select 1`);
      holding.open();
      await released.opened;
    });
    await holding.opened;
    if (engine === 'sqlite') expect((await failure(db.execute(sql`select 1`))).code).toBe('POOL_TIMEOUT');
    await db.close({ timeout: 10 });
    released.open();
    expect((await failure(held)).message).toMatch(/closed/);
  });

  testIf(engine === 'pglite')('the directory stays locked', async () => {
    expect((await failure(connect({ url: t.url, entities: [] }))).message).toMatch(/is in use by process/);
  });
});
