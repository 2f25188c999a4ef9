import { sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { fileOf, sluice } from '../support/command.js';
import { DIALECTS, useDatabase } from '../support/database.js';

describe.each(DIALECTS)('seed on %s', (engine) => {
  const t = useDatabase([], { engine });

  test('orders rows that refer to a unique key of their own table', async () => {
    await t.db.execute(
      sql`create table page (id integer primary key, code integer unique, next_code integer, foreign key (next_code) references page (code))`,
    );
    // More than one statement takes. Each row refers to the next, and each code is another row's key.
    const rows = Array.from(
      { length: 12_000 },
      (_, i) => `${i},${11_999 - i},${i < 11_999 ? 11_998 - i : ''}`,
    );
    const path = await fileOf(['id,code,next_code', ...rows].join('\n'));
    expect(await sluice(['seed', 'page', path, '--url', t.url])).toMatchObject({ code: 0, error: '' });
    const chained = sql`select count(*) from page a join page b on b.code = a.next_code and b.id = a.id + 1`;
    expect(Number((await t.column(chained))[0])).toBe(11_999);
  });
});
