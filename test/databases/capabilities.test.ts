import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { FEATURES } from '../../src/sql/dialect.js';
import { supports } from '../support/database.js';
import { ROOT } from '../support/project.js';

test('the table of capabilities in the docs is what the databases declare', async () => {
  const rows = (await readFile(join(ROOT, 'docs/reference/databases.md'), 'utf8')).matchAll(
    /^\| `(\w+)` .*?((?:\| (?:yes|no) +){3})\|$/gm,
  );
  expect([...rows].map(([, feature, cells]) => [feature, ...cells.match(/\w+/g)!])).toEqual(
    Object.keys(FEATURES).map((feature: any) => [
      feature,
      ...(['sqlite', 'mariadb', 'pg-mem'] as const).map((engine) =>
        supports(engine, feature) ? 'yes' : 'no',
      ),
    ]),
  );
});
