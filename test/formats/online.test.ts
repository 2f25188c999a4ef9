import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database.js';
import { ROOT } from '../support/project.js';

// The folder `online` has a file with each of the lines of an online migration, and a database in which it stopped.

const at = (name) => join(ROOT, 'test/formats/online', name);

describe.each(['postgres', 'pglite'] as const)('an online migration that stopped on %s', (engine) => {
  const t = useDatabase([], { engine, create: false, migrations: at('migrations') });

  test('goes on, and is recorded with the checksum of its way up', async () => {
    for (const statement of readFileSync(at('stored.sql'), 'utf8')
      .split(/;\r?\n/)
      .slice(0, -1))
      await t.db.execute(sql.unsafe(statement));
    expect(await t.db.migrations.status()).toMatchObject([{ state: 'pending', unfinished: 'up' }]);
    expect(await t.db.migrations.up()).toEqual(['1_online']);
    expect(await t.column(sql`select checksum from sluice_migrations`)).toEqual([
      'df98851bd0b93f3d7de27500fd713c119296b5695e668f5ad45febb464bdc450',
    ]);
    expect(await t.tableNames()).toEqual(['event', 'event_rest', 'sluice_migrations', 'tag']);
    expect(await t.column(sql`select to_regclass('event_rest_kind_idx') is not null`)).toEqual([true]);
    expect((await failure(t.db.migrations.down({ allowDataLoss: true }))).message).toContain(
      'A sample of a reason',
    );
  });
});
