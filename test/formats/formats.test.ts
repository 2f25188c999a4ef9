import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'sluice-orm';
import { contentHash, restoreArchived } from 'sluice-orm/extensions';
import { describe, expect, test } from 'vitest';
import { DIALECTS, useDatabase } from '../support/database.js';
import { ROOT } from '../support/project.js';
import { CONTENT, entities, Leaf, Specimen, VALUES } from './entities.js';

// The folder `1` is what the first release stored. Its cache entry is read in cache/cache.test.ts.

const at = (...path) => join(ROOT, 'test/formats/1', ...path);

describe.each(DIALECTS)('what was stored in format 1 on %s', (engine) => {
  const t = useDatabase(entities, { engine, create: false, migrations: at(engine, 'migrations') });

  test('opens whole: columns, the ledger and its file, a cursor, an archived row and a content hash', async () => {
    for (const statement of readFileSync(at(engine, 'stored.sql'), 'utf8')
      .split(/;\r?\n/)
      .slice(0, -1))
      await t.db.execute(sql.unsafe(statement));
    expect(await t.db.migrations.status()).toMatchObject([{ name: '1_first', state: 'applied' }]);
    expect(await t.db.migrations.diff()).toEqual([]);

    await t.db.withSession((session) => restoreArchived(session, Specimen, 3));
    const specimens = t.db.session().repository(Specimen);
    const { text, uuid, flag, big, price, exact, at: when, day, clock } = VALUES;
    expect(
      await specimens
        .where({ text, uuid, flag, big, price, exact, at: when, day, clock })
        .orderBy({ id: 'asc' })
        .all(),
    ).toEqual([1, 2, 3].map((id) => ({ id, ...VALUES })));

    const after = readFileSync(at('cursor.txt'), 'utf8').trim();
    expect(
      (
        await specimens
          .query()
          .orderBy({ at: 'desc', big: 'asc', text: 'asc' })
          .cursorPage({ size: 1, after })
      ).items,
    ).toMatchObject([{ id: 2 }]);
    expect(await t.db.session().repository(Leaf).get(contentHash(Leaf, CONTENT))).toMatchObject(CONTENT);

    expect(await t.db.migrations.down({ allowDataLoss: true })).toEqual(['1_first']);
  });
});
