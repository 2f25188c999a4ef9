import { cp, readFile } from 'node:fs/promises';
import { join } from 'node:path';

import { sql } from 'sluice-orm';
import { expect, inject, test } from 'vitest';
import { failure, useDatabase } from '../support/database.js';
import { folderIn, node, ROOT, TSC } from '../support/project.js';

const t = useDatabase([]);

const LEGACY = { experimentalDecorators: true };

test.each([
  ['PGlite', () => ''],
  ['a server, which it leaves as it was', () => inject('postgresUrl')],
])('the shop example runs on %s', async (_, url) => {
  const env = { DATABASE_URL: url(), TSX_TSCONFIG_PATH: 'docs/examples/tsconfig.json' };
  const output = await node(['--import', 'tsx', 'docs/examples/shop/main.ts'], { env });
  expect(output).toContain('insert into "order_line"');
  expect(output).toMatch(/Green tea.*4.*18\.00.*16/);
  expect(await t.rows(sql`select from pg_namespace where nspname like 'sluice_shop%'`)).toEqual([]);
});

test('mistakes are compile errors that name them, and nothing else is', async () => {
  const cwd = await folderIn(inject('projectDirectory'), 'types', { ...LEGACY, noEmit: true });
  await cp(join(ROOT, 'test/package/types'), cwd, { recursive: true });
  const output = (await failure(node([TSC, '-p', '.', '--pretty', 'false'], { cwd }))).message;
  const errors = output
    .split(/^usage\.ts\(/m)
    .slice(1)
    .map((text) => [parseInt(text), text]);
  const expected = (await readFile(join(cwd, 'usage.ts'), 'utf8')).split('\n').flatMap((line, i) => {
    const words = / \/\/ error: (.+)/.exec(line)?.[1];
    return words ? [[i + 1, expect.stringContaining(words)]] : [];
  });
  expect(errors).toEqual(expected);
  for (const [, text] of errors) expect(text.split('\n')[0].length).toBeLessThan(300);
});
