import type BetterSqlite from 'better-sqlite3';
import { DriverFailure } from '../../sql/driver.js';

/** By table, how many rows refer to none, or the error of one whose foreign keys name no key. */
export type Orphans = ReadonlyMap<string, number | Error>;

export function countOrphans(engine: BetterSqlite.Database): Orphans {
  const tables = engine
    .prepare("select name from sqlite_schema where type = 'table'")
    .pluck()
    .all() as string[];
  const count = engine.prepare("select count(*) from pragma_foreign_key_check(?, 'main')").pluck();
  const countIn = (table: string): number | Error => {
    try {
      return Number(count.get(table));
    } catch (error) {
      if (!/foreign key mismatch/.test((error as Error).message)) throw error;
      return error as Error;
    }
  };
  return new Map(tables.map((table) => [table, countIn(table)]));
}

/** A file that was written with foreign keys off may have orphans already, which are no fault of this change. */
export function refuseNewOrphans(engine: BetterSqlite.Database, before: Orphans): void {
  for (const [table, now] of countOrphans(engine)) {
    const earlier = before.get(table) ?? 0;
    if (typeof earlier !== 'number') continue;
    // A baseline restates such a table as it was, and SQLite refuses each write to it.
    if (typeof now !== 'number' && before.has(table)) throw now;
    if (typeof now === 'number' && now > earlier)
      throw new DriverFailure({ kind: 'foreignKey', message: 'a foreign key is broken', table });
  }
}
