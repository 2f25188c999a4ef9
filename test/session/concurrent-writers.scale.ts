import { AbortError, Column, Entity, PrimaryKey, sql, StaleEntityError } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { Account, deadlocksDuring, expectSafeTransfers, openAccounts, range } from '../support/accounts.js';
import {
  blockedBackends,
  engines,
  failure,
  gate,
  holdOpen,
  until,
  useDatabase,
} from '../support/database.js';
import { seededRandom } from '../support/random.js';

@Entity('counter')
class Counter {
  @PrimaryKey('integer') id!: number;
  @Column('text', { unique: true }) name!: string;
  @Column('integer') a!: number;
  @Column('integer') b!: number;
}

describe.each(engines('postgres', 'mariadb'))('concurrent sessions on %s', (engine) => {
  const t = useDatabase([Account, Counter], { engine });
  const onMaria = engine === 'mariadb';
  const sleep = sql.unsafe(onMaria ? 'sleep(60)' : 'pg_sleep(60)');
  const lockFirst = () => holdOpen(t.db, sql`select 1 from account where id = 1 for update`);

  beforeEach(async () => {
    await openAccounts(t);
    await t.db
      .session()
      .repository(Counter)
      .insert(range(200).map((id) => ({ id, name: `${(id * 7919) % 1009}`, a: 0, b: 0 })));
  });

  test('16 writers make 500 transfers: the total is conserved, and there is no deadlock', () =>
    expectSafeTransfers(t, engine, 500));

  test('flushes that update and upsert overlapping rows in any order are each stored once, and on PostgreSQL do not deadlock', async () => {
    const random = seededRandom(2);
    const names = await t.column(sql`select name from counter order by id`);
    const versions = range(40).map(() => 1);
    const edit = (session, writer, round) => {
      const counters = session.repository(Counter);
      for (const id of random.shuffle(range(200)).slice(0, 60)) {
        if (writer <= 2)
          counters.upsert({ id: id + 1000, name: names[id - 1], a: round, b: round }, { on: 'name' });
        else session.reference(Counter, id)[random.below(2) ? 'a' : 'b'] = round;
        if (id > 40) continue;
        session.reference(Account, id).note = `${round}`;
        versions[id - 1]++;
      }
      for (const id of random.shuffle(range(10)))
        counters.upsert({ id: 2000 + round * 10 + id, name: `${round}.${id}`, a: 0, b: 0 }, { on: 'name' });
    };
    const deadlocks = await deadlocksDuring(t, engine, (db) =>
      Promise.all(
        range(8).map(async (writer) => {
          for (const round of range(25)) await db.withSession((session) => edit(session, writer, round));
        }),
      ),
    );
    expect(await t.column(sql`select version from account order by id`)).toEqual(versions);
    expect(await t.column(sql`select id from counter where id > 200 order by id`)).toEqual(
      range(250).map((n) => 2010 + n),
    );
    // InnoDB also locks the gaps and rows that a statement passes, so there writers do meet, and a flush is repeated unseen.
    if (!onMaria) expect(deadlocks).toBe(0n);
  });

  test('more transactions than connections, each with several queries, all finish', async () => {
    const db = await t.connect({ pool: { max: 2 } });
    await Promise.all(
      range(40).map((id) =>
        db.transaction(async () => {
          const [account] = await Promise.all([
            db.repository(Account).getOrThrow(id),
            db.repository(Counter).count(),
            db.execute(sql`select 1`),
          ]);
          await db.transaction(() => account.balance++);
        }),
      ),
    );
    expect(await t.column(sql`select distinct balance from account`)).toEqual([1001]);
  });

  test('serializable transactions that would skew are retried', async () => {
    const bothHaveRead = gate();
    let readers = 0;
    const withdraw = (id) =>
      t.db.transaction(
        async (session) => {
          const accounts = await session.repository(Account).query().orderBy({ id: 'asc' }).limit(2).all();
          if (++readers === 2) bothHaveRead.open();
          await bothHaveRead.opened;
          if (accounts[0].balance + accounts[1].balance >= 1500) accounts[id].balance -= 1500;
        },
        { isolation: 'serializable', retries: 10 },
      );
    await Promise.all([withdraw(0), withdraw(1)]);
    expect((await t.column(sql`select sum(balance) from account where id <= 2`)).map(Number)).toEqual([500]);
  });

  describe('locks', () => {
    const first = (session) => session.repository(Account).where({ id: 1 });

    test('need a transaction', async () => {
      expect(await failure(first(t.db.session()).lock('update').one())).toMatchObject({
        code: 'NO_TRANSACTION',
      });
    });

    test('make writers take turns, on fresh values', async () => {
      await Promise.all(
        range(10).map(() =>
          t.db.withSession(async (session) => {
            const account = await first(session).one();
            await session.transaction(async () => {
              await first(session).lock('update').one();
              account.balance++;
            });
          }),
        ),
      );
      expect(await t.column(sql`select balance from account where id = 1`)).toEqual([1010]);
    });

    test('can skip locked rows, or fail on them; shared ones admit each other', async () => {
      const release = await holdOpen(
        t.db,
        sql.unsafe(`select 1 from account where id = 1 ${onMaria ? 'lock in share mode' : 'for share'}`),
      );
      const next = (mode, options) =>
        t.db.transaction((session) => session.repository(Account).query().lock(mode, options).first());
      expect((await next('update', { skipLocked: true }))!.id).toBe(2);
      expect(await failure(next('update', { noWait: true }))).toMatchObject({
        name: 'TimeoutError',
        code: 'LOCK_TIMEOUT',
      });
      expect((await next('share', { noWait: true }))!.id).toBe(1);
      await release();
    });

    test('keep an unflushed edit, and refuse when it collides', async () => {
      const session = t.db.session();
      const lock = () =>
        session.transaction(() => session.repository(Counter).where({ id: 1 }).lock('update').one());
      const counter = await session.repository(Counter).getOrThrow(1);
      counter.a = 1;
      await t.db.execute(sql`update counter set b = 2`);
      await lock();
      expect([counter.a, counter.b]).toEqual([1, 2]);

      counter.a = 3;
      await t.db.execute(sql`update counter set a = 4`);
      expect((await failure(lock())).message).toMatch(
        /Counter \[hidden\] has unflushed changes, and someone else changed a/,
      );
      expect(counter.a).toBe(3);
    });

    test('do not let an edit slip past a version that moved', async () => {
      const session = t.db.session();
      (await first(session).one()).note = 'Based on 1000';
      await t.db.execute(sql`update account set balance = 0, version = 2`);
      expect(await failure(session.transaction(() => first(session).lock('update').one()))).toBeInstanceOf(
        StaleEntityError,
      );
    });
  });

  describe('waiting ends in a clear error, and the connection can be used again', () => {
    async function blockedFlush(options, sessionOptions, interrupt = () => {}) {
      const db = await t.connect({ pool: { max: 1 }, ...options });
      const backend = async () =>
        (
          await db.execute(sql`select ${sql.unsafe(onMaria ? 'connection_id()' : 'pg_backend_pid()')} as pid`)
        )[0].pid;
      const pid = await backend();
      const release = await lockFirst();
      const session = db.session(sessionOptions);
      session.repository(Account).create({ id: 99, balance: 0 });
      session.reference(Account, 1).note = 'Blocked';
      const flushing = failure(session.flush());
      if (sessionOptions.signal)
        await (onMaria
          ? until(
              async () =>
                (
                  await t.rows(
                    sql`select 1 from information_schema.processlist where id = ${pid} and info is not null and time_ms > 100`,
                  )
                ).length,
            )
          : blockedBackends(t));
      interrupt();
      const error = await flushing;
      await release();
      expect(await backend()).toBe(pid);
      expect(await t.column(sql`select id from account where id = 99 or note is not null`)).toEqual([]);
      return { error, session };
    }

    test('on a statement timeout', async () => {
      const { error, session } = await blockedFlush({ statementTimeout: 500 }, {});
      expect(error).toMatchObject({
        name: 'TimeoutError',
        code: 'STATEMENT_TIMEOUT',
        message: expect.stringContaining('500 ms'),
      });
      expect(await session.flush()).toMatchObject({ inserted: 1, updated: 1 });
    });

    test('on an abort', async () => {
      const controller = new AbortController();
      const { error, session } = await blockedFlush({}, { signal: controller.signal }, () =>
        controller.abort('client left'),
      );
      expect(error).toBeInstanceOf(AbortError);
      expect(error.cause).toBe('client left');
      expect(await failure(session.repository(Account).count())).toBeInstanceOf(AbortError);
    });

    test('on an abort of a read, and of a transaction', async () => {
      const slow = (session) => session.repository(Account).count(sql`concat(${sleep}) = 'never'`);
      expect(await failure(slow(t.db.session({ signal: AbortSignal.timeout(50) })))).toBeInstanceOf(
        AbortError,
      );
      const work = async (session) => (
        await session.execute(sql`delete from account`),
        session.execute(sql`select ${sleep}`)
      );
      expect(await failure(t.db.transaction(work, { signal: AbortSignal.timeout(200) }))).toBeInstanceOf(
        AbortError,
      );
      expect(await t.db.session().repository(Account).count()).toBe(40);
    });

    test('on a timeout of a flush in a transaction, which goes on', async () => {
      const release = await lockFirst();
      await t.db.transaction(
        async (session) => {
          session.reference(Account, 1).note = 'Second try';
          expect(await failure(session.flush())).toMatchObject({ code: 'STATEMENT_TIMEOUT' });
          await release();
        },
        { statementTimeout: 500 },
      );
      expect(await t.column(sql`select note from account where id = 1`)).toEqual(['Second try']);
    });

    test('on waiting for the pool', async () => {
      const db = await t.connect({ pool: { max: 1, waitTimeout: 300 } });
      const release = await holdOpen(db, sql`select 1`);
      const session = db.session();
      session.reference(Account, 1).note = 'Waited';
      expect(await failure(session.flush())).toMatchObject({ name: 'TimeoutError', code: 'POOL_TIMEOUT' });
      expect(await failure(session.repository(Account).count())).toMatchObject({ code: 'POOL_TIMEOUT' });
      expect(
        await failure(db.session({ signal: AbortSignal.timeout(5) }).execute(sql`select 1`)),
      ).toBeInstanceOf(AbortError);
      await release();
      expect(await session.flush()).toMatchObject({ updated: 1 });
    });

    test("on waiting for one's own session", async () => {
      const session = (await t.connect({ pool: { waitTimeout: 300 } })).session();
      const done = gate();
      const transaction = session.transaction(() => done.opened);
      expect(await failure(session.flush())).toMatchObject({ code: 'SESSION_BUSY' });
      done.open();
      await transaction;
    });
  });
});
