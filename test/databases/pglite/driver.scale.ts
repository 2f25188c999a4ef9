import { rm } from 'node:fs/promises';
import { connect, ConnectionError, sql, UnsupportedError } from 'sluice-orm';
import { expect, onTestFinished, test } from 'vitest';
import { startChild } from '../../support/child.js';
import { copyOfPglite, failure, holdOpen, until } from '../../support/database.js';
import { LEDGER, Posting } from '../../support/ledger.js';

test('a directory has one user at a time, and survives one that is killed', async () => {
  const directory = await copyOfPglite();
  onTestFinished(() => rm(directory, { recursive: true }));
  const open = () => connect({ url: `pglite:${directory}`, entities: LEDGER, pool: { waitTimeout: 100 } });

  const first = await open();
  await first.schema.create();
  expect(await failure(open())).toBeInstanceOf(ConnectionError);
  const release = await holdOpen(first, sql`select 1`);
  expect(await failure(first.execute(sql`select 1`))).toMatchObject({ code: 'POOL_TIMEOUT' });
  await release();
  // Here, since opening a PGlite is slow: a SET ends with its transaction, and lasts outside one.
  const setting = async () =>
    (await first.execute(sql`select current_setting('work_mem') as value`))[0].value;
  await first.execute(sql`set work_mem = '5MB'`);
  await first.transaction(async () => {
    await first.execute(sql`set work_mem = '6MB'`);
    expect(await setting()).toBe('6MB');
  });
  expect(await setting()).toBe('5MB');
  await first.close();

  const other = startChild('./posting-client.ts', `pglite:${directory}`, 'p');
  onTestFinished(() => other.kill());
  await until(async () => other.lines().length > 3);
  expect((await failure(open())).message).toMatch(/is in use by process \d+/);
  await other.kill();

  const reopened = await open();
  expect(await reopened.session().repository(Posting).count()).toBeGreaterThanOrEqual(other.lines().length);
  await reopened.close();
});

test('a statement timeout, which PGlite cannot keep, is refused', async () => {
  expect(await failure(connect({ url: 'pglite:', entities: [], statementTimeout: 5 }))).toBeInstanceOf(
    UnsupportedError,
  );
});
