import { sql } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { catalogueWith, ids } from '../support/catalogue.js';
import { DATABASES, isPostgres, supports, useDatabase } from '../support/database.js';
import { node } from '../support/project.js';

describe.each(DATABASES)('a stream on %s', (engine) => {
  const { CATALOGUE, Item, seedCatalogue } = catalogueWith(supports(engine, 'arrays'));
  const t = useDatabase(CATALOGUE, { engine, pool: { max: 1, waitTimeout: 5000 } });
  const items = (session = t.db.session()) => session.repository(Item).query().orderBy({ id: 'asc' });
  beforeEach(() => seedCatalogue(t.db));

  test('gives rows or chunks, with their includes', async () => {
    const seen: unknown[] = [];
    for await (const item of items().include('maker').stream()) seen.push(item.maker?.name);
    for await (const chunk of items().stream({ chunkSize: 3 })) seen.push(ids(chunk));
    expect(seen).toEqual(['Acme', 'Acme', 'Bolt', undefined, [1, 2, 3], [4]]);
  });

  test('frees its connection when the loop ends early or throws', async () => {
    for await (const _ of items().stream({ chunkSize: 1 })) break;
    await expect(async () => {
      for await (const item of items().stream()) item.stock = 1;
    }).rejects.toThrow(TypeError);
    expect(await items().count()).toBe(4);
    if (isPostgres(engine))
      expect(await t.column(sql`select name from pg_cursors where name <> ''`)).toEqual([]);
  });

  test('freezes JSON and arrays too', async () => {
    await expect(async () => {
      for await (const item of items().limit(1).stream()) (item.specs as any).size.cm = 1;
    }).rejects.toThrow(/read only/);
  });

  test("sees its transaction's writes, and lets it write meanwhile", async () => {
    await t.db.transaction(async (session) => {
      await session.execute(sql`delete from item where id = 4`);
      for await (const { id } of items(session).stream())
        await session.repository(Item).where({ id }).update({ stock: id });
    });
    expect(await t.column(sql`select stock from item order by id`)).toEqual([1, 2, 3]);
  });
});

describe('memory', () => {
  const t = useDatabase(catalogueWith(true).CATALOGUE);

  test('stays flat over a stream of a million rows, and over an import with clear()', async () => {
    await t.db.execute(sql`insert into maker select n, 'maker ' || n from generate_series(1, 1000000) as n`);
    const output = await node(['--import', 'tsx', 'test/support/streaming-client.ts', t.url], {
      env: { TSX_TSCONFIG_PATH: 'test/tsconfig.json' },
    });
    const { growth, ...counts } = JSON.parse(output);
    expect(counts).toEqual({ streamed: 1_000_000, imported: 200_000 });
    expect(growth).toBeLessThan(15);
  });
});
