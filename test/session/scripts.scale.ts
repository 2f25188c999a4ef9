import { sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { engines, useDatabase } from '../support/database.js';

describe.each(engines('pglite', 'pgbouncer'))('a script on %s', (engine) => {
  const t = useDatabase([], { engine, pool: { max: 1 } });

  test('leaves neither a setting nor a temporary table', async () => {
    await t.db.executeScript(`set work_mem = '77MB'; create temp table draft (id serial);
      create table seen as select current_setting('work_mem') as size`);
    const state = sql`select size, current_setting('work_mem') = size, to_regclass('draft')::text from seen`;
    expect(await t.rows(state)).toEqual([['77MB', false, null]]);
  });
});
