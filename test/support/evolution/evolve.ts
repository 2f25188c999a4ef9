import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { introspect } from '../../../src/cli/introspect/introspect.js';
import { type Engine, failure } from '../database.js';
import { entitiesOf } from './entities.js';
import { losesData, strandsKeys } from './model.js';
import { checkRows, fill } from './rows.js';

const CONSENT = { allowDataLoss: true };

/** Does the work without consent if it can, and sees that consent was asked for just when it is due. */
async function withDueConsent(isDue: boolean | undefined, work: (consent: object) => Promise<any>) {
  let wasAsked = false;
  const result = await work({}).catch((error) => {
    if (error.code !== 'DATA_LOSS') throw error;
    expect(isDue, error.message).not.toBe(false);
    wasAsked = true;
    return work(CONSENT);
  });
  if (isDue) expect(wasAsked, 'consent was asked for').toBe(true);
  return result;
}

/** Online, unless that is refused with the way to do it by hand. */
async function generate(db, online: boolean, consent: object) {
  if (!online) return db.migrations.generate('next', consent);
  try {
    const written = await db.migrations.generate('next', { ...consent, online });
    if (written)
      await writeFile(
        written.path,
        (await readFile(written.path, 'utf8')).replace(/^-- sluice:not-online.*\n/gm, ''),
      );
    return written;
  } catch (error: any) {
    if (!error.message.includes('By hand:')) throw error;
    expect(error.message).not.toContain('cannot tell');
    return db.migrations.generate('next', consent);
  }
}

/** It tries its entities on the database, and leaves out each table for which they show drift. */
async function tablesLeftOut(t, engine: Engine, naming, out: string) {
  const printed = vi.spyOn(console, 'log').mockImplementation(() => {});
  try {
    const schema = engine === 'postgres' ? [t.schema] : undefined;
    await introspect({ url: t.url, json: true, out, naming, schema } as any);
    const { leftOut, notes } = JSON.parse(printed.mock.calls[0][0]);
    return leftOut.map((name) => notes.find((note) => note.startsWith(name)));
  } finally {
    printed.mockRestore();
  }
}

/** Makes and fills the schema `a`, and migrates it to `b` and back. */
export async function evolve(t, engine: Engine, change, online: boolean) {
  const { a, b } = change;
  await t.wipe();
  const folder = await mkdtemp(join(tmpdir(), 'sluice-evolution-'));
  const using = (schema, flipped, work) => {
    const { classes, entities } = entitiesOf(engine, schema, schema === b ? a : undefined, flipped);
    const options = { entities, naming: schema.naming, migrations: join(folder, 'migrations') };
    return t.with(options, (db) => work(db, classes));
  };
  const tableNames = async () => (await t.tableNames()).filter((name) => name !== 'sluice_migrations');
  try {
    await using(a, false, async (db, classes) => {
      if (await db.migrations.generate('first')) await db.migrations.up();
      await fill(db, a, classes);
    });
    const before = await tableNames();
    if (strandsKeys(a, b))
      return await using(b, false, async (db) => {
        const error = await failure(db.migrations.generate('next', CONSENT));
        expect(error.message).toContain('gets another primary key');
      });

    const moved = await using(b, false, async (db) => {
      const written = await withDueConsent(losesData(a, b), (consent) => generate(db, online, consent));
      await db.migrations.up();
      return written;
    });
    await using(b, true, async (db, classes) => {
      expect(await db.migrations.diff()).toEqual([]);
      await checkRows(db, engine, change, b, classes);
      if (b.tables.some(Boolean))
        expect(await tablesLeftOut(t, engine, b.naming, join(folder, 'entities'))).toEqual([]);
      if (moved) await withDueConsent(losesData(b, a), (consent) => db.migrations.down(consent));
    });
    await using(a, true, async (db, classes) => {
      expect(await db.schema.diff()).toEqual([]);
      expect(await tableNames()).toEqual(before);
      await checkRows(db, engine, change, a, classes);
    });
  } finally {
    await rm(folder, { recursive: true });
  }
}
