import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Column, connect, Entity, mixin, PrimaryKey, sql, UuidId } from 'sluice-orm';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DIALECTS, testIf, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';

@Entity('ticket')
class Ticket extends mixin(UuidId.withDatabaseDefault) {
  @Column('integer') seat!: number;
  @Column('uuid', { generated: 'uuid', databaseDefault: true }) code!: string;
  @Column('varchar', { length: 36, generated: 'uuid7', databaseDefault: true }) stub!: string;
}

const ofVersion = (version: number) =>
  new RegExp(`^[\\da-f]{8}-[\\da-f]{4}-${version}[\\da-f]{3}-[89ab][\\da-f]{3}-[\\da-f]{12}$`);
const timeOf = (uuid: string) => parseInt(uuid.replace('-', '').slice(0, 12), 16);

describe.each([...DIALECTS, 'pg-mem' as const])('a database default for UUIDs on %s', (engine) => {
  const t = useDatabase([Ticket], { engine });
  const migrates = testIf(engine !== 'pg-mem');

  test('gives each row of plain SQL one of the right version', async () => {
    const seats = Array.from({ length: 50 }, (_, i) => `(${i})`).join(', ');
    const before = Date.now();
    await t.db.execute(sql`insert into ticket (seat) values ${sql.unsafe(seats)}`);
    const after = Date.now();
    const rows = (await t.rows(sql`select id, code, stub from ticket`)) as string[][];
    expect(new Set(rows.flat()).size).toBe(150);
    for (const [id, code, stub] of rows) {
      expect([id, code, stub]).toEqual([7, 4, 7].map((each) => expect.stringMatching(ofVersion(each))));
      expect(timeOf(id)).toBeGreaterThanOrEqual(before - 1000);
      expect(timeOf(id)).toBeLessThanOrEqual(after + 1000);
    }
    expect(await t.db.session().repository(Ticket).get(rows[0][0])).toMatchObject({ code: rows[0][1] });
  });

  test('leaves it to Sluice to make the key at create', async () => {
    const id = await t.db.withSession(
      (session) => session.repository(Ticket).create({ seat: 1 } as never).id,
    );
    expect(await t.column(sql`select id from ticket`)).toEqual([id]);
  });

  migrates('shows no drift', async () => {
    expect(await t.db.schema.diff()).toEqual([]);
  });

  migrates('comes with a migration, also for the rows that there are, and goes on the way back', async () => {
    const passWith = (options: object, more = {}) => ({
      entities: [entity('pass', { id: PrimaryKey('uuid', options), seat: Column('integer'), ...more })],
    });
    const plain = passWith({ generated: 'uuid7' });
    await t.with(plain, async (db) => {
      await db.schema.create();
      await db
        .session()
        .repository<any>(plain.entities[0])
        .insert([{ seat: 1 }, { seat: 2 }]);
    });
    const options = { generated: 'uuid7', databaseDefault: true } as const;
    const migrations = await mkdtemp(join(tmpdir(), 'sluice-uuids-'));
    onTestFinished(() => rm(migrations, { recursive: true }));
    const next = { ...passWith(options, { code: Column('uuid', options) }), migrations };
    await t.with(next, async (db) => {
      await db.migrations.generate('defaults');
      await db.migrations.up();
      expect(await db.schema.diff()).toEqual([]);
      await db.execute(sql`insert into pass (seat) values (3)`);
    });
    const uuids = (await t.rows(sql`select id, code from pass`)).flat();
    expect(new Set(uuids).size).toBe(6);
    for (const each of uuids) expect(each).toMatch(ofVersion(7));

    const other = passWith({ ...options, generated: 'uuid' }, { code: Column('uuid', options) });
    expect(await t.with(other, (db) => db.schema.diff())).toHaveLength(1);
    await t.with(next, (db) => db.migrations.down({ allowDataLoss: true }));
    expect(await t.with(plain, (db) => db.schema.diff())).toEqual([]);
    await expect(t.db.execute(sql`insert into pass (seat) values (4)`)).rejects.toThrow();
  });

  testIf(engine === 'postgres')("keeps the server's own uuidv7()", async () => {
    await t.db.executeScript(`
      create function uuidv7() returns uuid language sql as 'select gen_random_uuid()';
      alter table ticket alter column id set default uuidv7()`);
    expect(await t.db.schema.diff()).toEqual([]);
  });
});

test('databaseDefault is refused for what is no generated UUID', async () => {
  for (const generated of ['cuid2', undefined] as const) {
    const entities = [entity('a', { id: PrimaryKey('text', { generated, databaseDefault: true } as never) })];
    await expect(connect({ url: 'sqlite::memory:', entities })).rejects.toThrow(
      "needs generated: 'uuid' or 'uuid7'",
    );
  }
});
