import { setTimeout as sleep } from 'node:timers/promises';
import { type Connection, createConnection } from 'mysql2/promise';
import { Column, Entity, IntId, ManyToOne, mixin, oneOf, sql, type Lazy } from 'sluice-orm';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import * as timers from '../../../src/util/timers.js';
import { engines, failure, holdOpen, until, useDatabase } from '../../support/database.js';
import { startRelay } from '../../support/relay.js';

@Entity('tag')
class Tag extends mixin(IntId) {
  @Column('text', { unique: true }) label!: string;
  @ManyToOne(() => Tag, { nullable: true }) parent!: Lazy<Tag | null>;
}

/** Sluice keeps to the real timers under fake ones, unless it is handed them. */
function useFakeTimeouts() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const { clearTimeout: clearReal } = timers;
  const clearFake = clearTimeout;
  vi.spyOn(timers, 'setTimeout').mockImplementation(setTimeout);
  vi.spyOn(timers, 'clearTimeout').mockImplementation((timer) => {
    clearReal(timer);
    clearFake(timer);
  });
}

function useRealTimeouts() {
  vi.useRealTimers();
  vi.restoreAllMocks();
}

describe.each(engines('mariadb'))('the MySQL driver on %s', (engine) => {
  const t = useDatabase([Tag], { engine });
  let plain: Connection;
  const ask = async (text: string) => (await plain.query({ sql: text, rowsAsArray: true }))[0] as any[][];
  const threadOf = async (db) => Number((await db.execute(sql`select connection_id() as id`))[0].id);
  const stateOf = async (thread: number) =>
    (await ask(`select state from information_schema.processlist where id = ${thread}`))[0]?.[0];
  const untilGone = (thread: number) => until(async () => (await stateOf(thread)) === undefined);
  const relayed = async (options = {}) => {
    const relay = await startRelay(t.url);
    onTestFinished(() => relay.close());
    return { relay, db: await t.connect({ url: relay.url, ...options }) };
  };
  /** Lets real answers arrive, while seconds pass for the timers. */
  const hurried = async <T>(work: () => Promise<T>, isWaiting: () => boolean) => {
    useFakeTimeouts();
    let [isOver, passed] = [false, 0];
    const outcome = failure(work()).finally(() => (isOver = true));
    for (; !isOver && passed < 20_000; await sleep(0)) {
      if (!isWaiting()) continue;
      vi.advanceTimersByTime(100);
      passed += 100;
    }
    useRealTimeouts();
    expect(isOver).toBe(true);
    return { error: await outcome, passed };
  };
  beforeAll(async () => void (plain = await createConnection(t.url)));
  afterAll(() => plain.end());
  afterEach(useRealTimeouts);

  describe('the pool', () => {
    test('replaces a connection that was killed, idle or at work', async () => {
      const db = await t.connect({ pool: { max: 1 } });
      await ask(`kill ${await threadOf(db)}`);
      await until(async () => (await db.health()).pool.open === 0);
      const thread = await threadOf(db);
      const sleeping = failure(db.execute(sql`select sleep(30)`));
      const waiting = threadOf(db);
      await until(async () => (await stateOf(thread)) === 'User sleep');
      await ask(`kill ${thread}`);
      expect((await sleeping).code).toBe('COMMIT_UNKNOWN');
      expect(await waiting).not.toBe(thread);
    });

    test('tries a connection that has been idle, and replaces one that is silently gone', async () => {
      const { relay, db } = await relayed({ pool: { max: 1 } });
      const thread = await threadOf(db);
      relay.forgetConnections();
      const later = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 60_000);
      useFakeTimeouts();
      const next = threadOf(db);
      await sleep(10);
      later.mockRestore();
      vi.advanceTimersByTime(2000);
      expect(await next).not.toBe(thread);
    });

    test('leaves a server that has turned read-only, but not for a read-only transaction', async () => {
      const db = await t.connect({ pool: { max: 1 } });
      const write = sql`insert into tag (label) values ('a')`;
      const thread = await threadOf(db);
      expect(
        (await failure(db.transaction((session) => session.execute(write), { readOnly: true }))).message,
      ).toMatch(/read.only/i);
      expect(await threadOf(db)).toBe(thread);
      await db.execute(sql`set session transaction read only`);
      expect((await failure(db.execute(write))).message).toMatch(/read.only/i);
      await db.execute(write);
      expect(await ask('select label from tag')).toEqual([['a']]);
    });

    test('refuses a statement past max_allowed_packet by that name, and keeps the connection', async () => {
      const db = await t.connect({ pool: { max: 1 } });
      const [[limit]] = await ask('select @@max_allowed_packet');
      const thread = await threadOf(db);
      const half = 'x'.repeat(limit / 2);
      const tags = db.session().repository(Tag);
      const error = await failure(tags.count({ label: oneOf([`${half}a`, `${half}b`]) }));
      expect(error.code).toBe('QUERY_FAILED');
      expect(error.message).toContain(`max_allowed_packet of ${limit}`);
      expect(await threadOf(db)).toBe(thread);
      // This one is too large only with what the protocol adds.
      const close = await failure(db.execute(sql`select length(${'x'.repeat(limit - 4)})`));
      expect(close.message).toContain('max_allowed_packet');
      expect(await tags.count()).toBe(0);
    });

    test.each([{ idleTimeout: 30 }, { maxLifetime: 30 }])(
      'with %j closes a connection, but never at work',
      async (pool) => {
        const db = await t.connect({ pool });
        const [{ id }] = await db.execute(sql`select connection_id() as id, sleep(0.06)`);
        await untilGone(Number(id));
        expect(await db.session().repository(Tag).count()).toBe(0);
      },
    );

    test('asks for the password for each connection, and gives up on an answer that never comes', async () => {
      let password: Promise<string> | string = '';
      const db = await t.connect({ password: () => password, pool: { max: 1, connectTimeout: 5000 } });
      const thread = await threadOf(db);
      await failure(db.execute(sql`kill ${sql.unsafe(String(thread))}`));
      password = new Promise(() => {});
      const { error } = await hurried(
        () => threadOf(db),
        () => true,
      );
      expect(error.message).toContain('password function');
      password = '';
      expect(await threadOf(db)).not.toBe(thread);
    });

    test('is healthy while it is full', async () => {
      const db = await t.connect({ pool: { max: 1 } });
      const release = await holdOpen(db, sql`select 1`);
      expect(await db.health()).toMatchObject({ ok: true, pool: { open: 1, idle: 0 } });
      await release();
    });

    test('cancels on the server what close() cuts off', async () => {
      await ask("insert into tag (id, label) values (1, 'a')");
      const release = await holdOpen(t.db, sql`update tag set label = 'b'`);
      const db = await t.connect({ pool: { max: 1 } });
      const thread = await threadOf(db);
      const blocked = failure(db.execute(sql`update tag set label = 'late'`));
      await until(async () => /updat/i.test(await stateOf(thread)));
      const queued = failure(db.session().repository(Tag).count());
      await db.close({ timeout: 20 });
      expect([(await blocked).code, (await queued).code]).toEqual(['COMMIT_UNKNOWN', 'CONNECTION_FAILED']);
      await untilGone(thread);
      await release();
      expect(await ask('select label from tag')).toEqual([['b']]);
    });
  });

  test("an abort never hits another session's statement", async () => {
    const db = await t.connect({ pool: { max: 2 } });
    const nap = sql`select sleep(0.003) as woken`;
    const leavers = async () => {
      for (let i = 0; i < 40; i++)
        await db
          .session({ signal: AbortSignal.timeout(1 + (i % 6)) })
          .execute(nap)
          .catch((error) => expect(error.code).toBe('ABORTED'));
    };
    const stayers = async () => {
      for (let i = 0; i < 40; i++) expect(Number((await db.execute(nap))[0].woken)).toBe(0);
    };
    await Promise.all([leavers(), leavers(), stayers(), stayers()]);
  });

  describe('a server that hangs', () => {
    test.each([
      ['a read', 'count(', 'STATEMENT_TIMEOUT'],
      ['a commit', 'commit', 'COMMIT_UNKNOWN'],
    ])('in %s is given up five seconds after the timeout', async (_, text, code) => {
      const { relay, db } = await relayed({ statementTimeout: 1000, pool: { max: 1 } });
      relay.hangsAt = text;
      const work = () =>
        db.transaction(async (session) => {
          await session.execute(sql`delete from tag`);
          await session.repository(Tag).count();
        });
      const { error, passed } = await hurried(work, () => relay.hangs);
      expect(error.code).toBe(code);
      expect(passed).toBeGreaterThanOrEqual(6000);
      expect(passed).toBeLessThan(7000);
      Object.assign(relay, { hangs: false, hangsAt: undefined });
      expect(await db.session().repository(Tag).count()).toBe(0);
    });

    test('does not keep close() waiting', async () => {
      const { relay, db } = await relayed();
      relay.hangsAt = 'count(';
      const reading = failure(db.session().repository(Tag).count());
      await until(async () => relay.hangs);
      await db.close({ timeout: 10 });
      expect((await reading).code).toBe('CONNECTION_FAILED');
    });
  });

  test('no read fails while another process changes the table', async () => {
    await ask("insert into tag (id, label) values (1, 'a')");
    const db = await t.connect({ pool: { max: 3 } });
    let isChanging = true;
    const read = async () => {
      while (isChanging) expect(await db.session().repository(Tag).find({ label: 'a' })).toHaveLength(1);
    };
    const change = async () => {
      for (const each of [
        'add note text first',
        'modify label varchar(300) not null, algorithm = copy',
        'add index by_note (note(5))',
        'drop note, algorithm = copy',
        'modify label varchar(255) not null',
      ])
        await ask(`alter table tag ${each}`);
    };
    await Promise.all([read(), read(), read(), change().finally(() => (isChanging = false))]);
  });

  test('violations are recognised in every language of the server', async () => {
    const db = await t.connect({ pool: { max: 1 } });
    await ask("alter table tag add constraint no_x check (label <> 'x')");
    onTestFinished(async () => void (await ask('alter table tag drop constraint no_x')));
    const taken = `it's "for key 'PRIMARY'`;
    await db.withSession(async (session) => void session.repository(Tag).create({ label: taken }));
    const locales =
      'bg_BG cs_CZ da_DK de_DE el_GR en_US es_ES et_EE fr_FR hi_IN hu_HU it_IT ja_JP ka_GE ko_KR nb_NO nl_NL no_NO pl_PL pt_BR ro_RO ru_RU sk_SK sr_RS sv_SE uk_UA zh_CN';
    for (const locale of locales.split(' ')) {
      await db.execute(sql`set lc_messages = ${locale}`);
      const first = db.session().repository(Tag).where({ label: taken });
      const errors = [
        await failure(
          db
            .session()
            .repository(Tag)
            .insert([{ label: taken }])
            .then(),
        ),
        await failure(first.update({ label: sql`null` })),
        await failure(first.update({ parent: 999 })),
        await failure(first.update({ label: 'x' })),
      ];
      expect(errors, locale).toMatchObject([
        { code: 'UNIQUE_VIOLATION', properties: ['label'] },
        { code: 'NOT_NULL_VIOLATION', properties: ['label'] },
        { code: 'FOREIGN_KEY_VIOLATION', properties: ['parent'] },
        { code: 'CHECK_VIOLATION', constraint: 'no_x' },
      ]);
    }
  });
});
