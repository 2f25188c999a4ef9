import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { sql } from 'sluice-orm';
import { beforeAll, describe, expect, test } from 'vitest';
import { commandPath, fileOf, sluice } from '../support/command.js';
import { blockedBackends, DIALECTS, holdOpen, testIf, useDatabase } from '../support/database.js';

const range = (count) => Array.from({ length: count }, (_, i) => i + 1);

describe('a file that is read in pieces', () => {
  const t = useDatabase([]);
  beforeAll(() =>
    t.db.execute(sql`create table doc (id serial primary key, body text, day date, extra json)`),
  );
  const seed = async (content) => sluice(['seed', 'doc', await fileOf(content), '--url', t.url]);

  test('keeps the characters, escapes and line ends that two pieces share', async () => {
    // An odd length in the file puts each of its characters at the end of some piece.
    const body = '😀\\"],\n'.repeat(70_000);
    await seed(JSON.stringify([{ body: body.replaceAll(',', ',,') }]));
    await seed(
      Buffer.from(`\ufeffbody\r\n"${body.replaceAll('"', '""').replaceAll(',\n', '\r\n')}"`, 'utf16le'),
    );
    const [json, csv] = await t.column(sql`select body from doc order by id`);
    expect([json === body.replaceAll(',', ',,'), csv === body.replaceAll(',', '')]).toEqual([true, true]);
  });

  test('is read by the encoding and the date order that only its last row shows', async () => {
    await seed(Buffer.from(`body,day\n${'a,03/04/2025\n'.repeat(6000)}é,04/30/2025`, 'latin1'));
    expect(await t.rows(sql`select body, day, count(*)::int from doc group by 1, 2 order by 2`)).toEqual([
      ['a', '2025-03-04', 6000],
      ['é', '2025-04-30', 1],
    ]);
  });

  test('takes no key from the sequence if its end cannot be read', async () => {
    const rows = '{"body":"a"},\n'.repeat(10_001);
    const results = await Promise.all(
      ['{\n"body":"a" "day":1}]', '{"body":"a"}', '{"extra":[1e400]}]'].map((end) => seed(`[${rows}${end}`)),
    );
    expect(results.map(({ error }) => error)).toEqual([
      expect.stringMatching(/line 10003 is malformed.*row 10002/),
      expect.stringMatching(/no closing "]"/),
      expect.stringMatching(/row 10002, column "extra".*would round/),
    ]);
    expect(await t.column(sql`insert into doc default values returning id`)).toEqual([1]);
  });

  test('shows a bar on a terminal, and stores nothing after Ctrl-C', async () => {
    const release = await holdOpen(t.db, sql`insert into doc (id) values (10001)`);
    const asTerminal = ['--import', 'data:text/javascript,process.stderr.isTTY=true'];
    const path = await fileOf(['id', ...range(10_001)].join('\n'));
    const child = spawn(
      process.execPath,
      [...asTerminal, commandPath(), 'seed', 'doc', path, '--url', t.url],
      {
        env: { ...process.env, TERM: 'xterm' },
      },
    );
    let shown = '';
    child.stderr.on('data', (text) => (shown += text));
    await blockedBackends(t);
    child.kill('SIGINT');
    await once(child, 'close');
    await release();
    expect(shown).toMatch(/Checking \[.*Inserting 10,001 rows \[/s);
    await t.db.transaction(() => t.db.execute(sql`lock table doc`));
    expect(await t.column(sql`select id from doc`)).toEqual([10_001]);
  });
});

describe.each(DIALECTS)('rows that refer to each other, on %s', (engine) => {
  const t = useDatabase([], { engine, create: false });
  const seed = async (table, lines) =>
    sluice(['seed', table, await fileOf(lines.join('\n')), '--url', t.url]);

  test('load in any order, whichever defaults they take', async () => {
    await t.db.execute(
      sql`create table part (id integer primary key, whole integer not null, amount integer not null default 1, foreign key (whole) references part (id))`,
    );
    const parts = range(10_500).map((id) => `${id},${Math.min(id + 1, 10_500)},${id % 1000 ? 2 : ''}`);
    expect(await seed('part', ['id,whole,amount', ...parts])).toMatchObject({ code: 0 });
    const [sums] = await t.rows(sql`select sum(whole - id) as steps, sum(amount) as amount from part`);
    expect(sums.map(Number)).toEqual([10_499, 20_990]);
  });

  testIf(engine === 'postgres')('load in a circle, and are numbered in the order of the file', async () => {
    await t.db.execute(
      sql`create table stop (id serial, code text primary key, next text not null references stop)`,
    );
    const stops = range(10_500).map((i) => `s${i},s${(i % 10_500) + 1}`);
    expect(await seed('stop', ['code,next', ...stops])).toMatchObject({ code: 0 });
    expect((await seed('stop', ['code,next', 'a,b', 'b,nowhere'])).error).toMatch(/does not exist/);
    expect(await t.rows(sql`select code = 's' || id, count(*)::int from stop group by 1`)).toEqual([
      [true, 10_500],
    ]);
  });
});
