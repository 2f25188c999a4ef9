import { randomUUID } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { sql } from 'sluice-orm';
import { beforeAll, expect, inject, test } from 'vitest';
import { sluice } from '../support/command.js';
import { useDatabase } from '../support/database.js';
import { Page } from '../support/documents.js';

const t = useDatabase([]);
beforeAll(() =>
  t.db.execute(
    sql`create table goods (id serial primary key, full_name text not null unique, price numeric, made date, seen timestamptz, live boolean not null default false)`,
  ),
);

async function seed(content, ...options) {
  const path = join(inject('projectDirectory'), randomUUID());
  await writeFile(path, content);
  return sluice(['seed', 'goods', path, '--url', t.url, ...options]);
}
const stored = () => t.rows(sql`select full_name, price, made, live from goods order by id`);
const ROWS = [
  ['Café €; "x"', '1234.5', '2025-04-03', true],
  ['b', null, '2025-04-30', false],
];
const CLEAN = 'full_name,price,made,live\n"Café €; ""x""",1234.5,2025-04-03,true\nb,,2025-04-30,\n';
const SAVED =
  'Goods, spring;;;\r\n\r\nFull Name;PRICE;Made;Live\r\n"Café €; ""x""";1.234,5;03/04/2025;Yes\r\n;;;\r\nb;;30/04/2025;\r\n\r\n';
const OBJECTS = ROWS.map(([fullName, price, made, live]) => ({
  fullName,
  price: price && Number(price),
  made,
  live,
}));

test.each([
  ['clean CSV', CLEAN],
  ['UTF-16 with a BOM', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['what a spreadsheet saves, in Windows-1252', Buffer.from(SAVED.replace('€', '\x80'), 'latin1')],
  ['JSON', `\ufeff${JSON.stringify(OBJECTS, null, 2)}`],
  ['JSON Lines', OBJECTS.map((row) => JSON.stringify(row)).join('\r\n\r\n')],
])('loads %s', async (_, content) => {
  expect(await seed(content)).toMatchObject({ code: 0, out: 'Inserted 2 rows into goods.\n' });
  expect(await stored()).toEqual(ROWS);
});

test('refuses what is ambiguous, with the place and the option that settles it', async () => {
  const content = 'full_name,price,made,seen\n\na,"1,234",03/04/2025,2025-07-01 2:30 pm\n';
  const { code, error } = await seed(content);
  expect(code).toBe(1);
  for (const [column, option] of [
    ['price', 'decimal'],
    ['made', 'date-order'],
    ['seen', 'time-zone'],
  ])
    expect(error).toMatch(new RegExp(`line 3, column "${column}".*--${option}`));
  await seed(content, '--decimal', 'point', '--date-order', 'mdy', '--time-zone', 'Europe/Oslo');
  expect(await t.rows(sql`select price, made, seen from goods`)).toEqual([
    ['1234', '2025-03-04', new Date('2025-07-01T12:30Z')],
  ]);
});

test('stores all rows or none', async () => {
  const names = Array.from({ length: 10_001 }, (_, i) => `n${i % 10_000}`);
  expect((await seed(['full_name', ...names].join('\n'))).error).toMatch(/must be unique/);
  expect((await seed('full_name,prise\na,1')).error).toMatch(/"prise" is no column/);
  expect((await seed(Buffer.from('full_name\n\xcc\xee\xf1\xea\xe2\xe0', 'latin1'))).error).toMatch(
    /--encoding/,
  );
  for (const encoding of ['utf-8', 'ascii'])
    expect((await seed(Buffer.from('full_name\nJos\xe9', 'latin1'), '--encoding', encoding)).error).toMatch(
      /no text in/,
    );
  expect(await stored()).toEqual([]);
});

test('names the place of a cell that it cannot read, and not its value', async () => {
  const { error } = await seed('full_name,price\na,top secret');
  expect(error).toMatch(/line 2, column "price"/);
  expect(error).not.toContain('secret');
});

test('keeps every digit of --data, and has the keys go on after it', async () => {
  await sluice([
    'seed',
    'goods',
    '--url',
    t.url,
    '--data',
    '{"id":7,"full_name":"a","price":1.000000000000000055e-1}',
  ]);
  await t.db.execute(sql`insert into goods (full_name) values ('b')`);
  expect(await t.rows(sql`select id, price from goods order by id`)).toEqual([
    [7, '0.1000000000000000055'],
    [8, null],
  ]);
});

test('rounds no number inside an array or a JSON value', async () => {
  await t.db.execute(sql`create table doc (body jsonb, amounts numeric[])`);
  const load = (data, format) => sluice(['seed', 'doc', '--url', t.url, '--data', data, '--format', format]);
  for (const [data, format] of [
    ['{"body":{"id":9007199254740993}}', 'json'],
    ['body\n[9007199254740993]', 'csv'],
    ['body\n[0.1000000000000000055]', 'csv'],
  ])
    expect(await load(data, format)).toMatchObject({
      code: 1,
      error: expect.stringMatching(/column "body".*would round/),
    });
  await load('body;amounts\n[0.30000000000000004,1000000000000000000];[0.1000000000000000055]', 'csv');
  expect(await t.rows(sql`select body::text, amounts from doc`)).toEqual([
    ['[0.30000000000000004, 1000000000000000000]', ['0.1000000000000000055']],
  ]);
});

test('loads value objects into a JSON column, in their stored format', () =>
  t.with({ entities: [Page] }, async (db) => {
    await db.schema.create();
    const path = join(inject('projectDirectory'), randomUUID());
    const link = { url: 'https://a.example/', seen_at: '2025-03-04T12:00:00+02:00' };
    await writeFile(path, JSON.stringify([{ id: 1, links: [link] }, { id: 2 }]));
    expect(await sluice(['seed', 'page', path, '--url', t.url])).toMatchObject({ code: 0 });
    const [first, second] = await db.withSession((session) =>
      session.repository(Page).query().orderBy({ id: 'asc' }).all(),
    );
    expect(first.links[0]).toMatchObject({ host: 'a.example', seenAt: new Date('2025-03-04T10:00:00Z') });
    expect(second.links).toEqual([]);
  }));
