import { type Driver, hasSqlState } from '../../sql/driver.js';
import { sleep } from '../../util/timers.js';
import { probe } from './probe.js';
import { NAMED_SCHEMAS } from './search-path.js';
import { identifier } from './spelling.js';

const ASK_AGAIN_AFTER = 100;
/**
 * The lock is one for each schema that the work may change: the current one, any that would take its place once a
 * migration has made it, and those of the ledgers that the search path leads to.
 */
const TRY_LOCKS = `
  select bool_and(pg_try_advisory_xact_lock(hashtext('sluice schema'), hashtext(name))) from (
    select coalesce(current_schema(), '')::text as name
    union select name from ${NAMED_SCHEMAS} as named
    where not is_personal
      and position < all(select position from ${NAMED_SCHEMAS} as used where name = current_schema())
    union select n.nspname::text from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where c.relname like '%sluice_migrations' and pg_table_is_visible(c.oid)
  ) as schemas`;

/**
 * Holds an advisory lock in a transaction of its own, which works through a pooler too. It asks again and again,
 * because CREATE INDEX CONCURRENTLY would wait for a statement that waits for the lock.
 */
export async function holdingSchemaLock<T>(driver: Driver, work: () => Promise<T>): Promise<T> {
  const connection = await driver.acquire({});
  const attempt = [
    driver.dialect.compile({ kind: 'begin', isolation: 'read committed' }),
    probe(TRY_LOCKS),
    // It also ends the statement before, whose snapshot would hold up that same command.
    probe('set local idle_in_transaction_session_timeout = 0'),
  ];
  const release = (): Promise<unknown> => connection.send([driver.dialect.compile({ kind: 'rollback' })], {});
  try {
    while ((await connection.send(attempt, {}))[1].rows[0][0] !== true)
      await release().then(() => sleep(ASK_AGAIN_AFTER));
    return await work();
  } finally {
    await release().catch(() => {});
    connection.release();
  }
}

/** Creates a database through the server's own, which every server has. One that exists by then is fine. */
export async function createDatabase(name: string, driver: Driver): Promise<void> {
  try {
    await driver.read(probe(`create database ${identifier(name)}`), {});
  } catch (error) {
    if (!hasSqlState(error, '42P04', '23505')) throw error;
  } finally {
    await driver.close();
  }
}
