import type BetterSqlite from 'better-sqlite3';
import { isSameWord } from './definition-text.js';

export interface StoredObject {
  readonly type: 'table' | 'index' | 'view' | 'trigger';
  readonly name: string;
  /** The table or view that it is, or is on. */
  readonly table: string;
  readonly sql: string;
}

/** In the order in which they were made, which decides that in which triggers fire. */
export const STORED_OBJECTS = `select type, name, tbl_name as "table", sql from sqlite_schema
  where sql is not null and name not glob 'sqlite_*' order by type <> 'table', type = 'trigger', rowid`;

/** A copy of a schema in memory, without rows, on which SQLite itself shows what a statement makes of its text. */
export class Scratch {
  readonly #engine: BetterSqlite.Database;
  /** Such as a table with a collation that only another program has. */
  readonly #uncopied: (StoredObject & { cause: unknown })[] = [];

  constructor(engine: BetterSqlite.Database, objects: readonly StoredObject[]) {
    this.#engine = engine;
    engine.pragma('foreign_keys = off');
    // A virtual table makes its shadow tables, which a vacuum has put before it.
    const isVirtual = ({ sql }: StoredObject): number => Number(sql.startsWith('CREATE VIRTUAL'));
    for (const object of objects.toSorted((a, b) => isVirtual(b) - isVirtual(a))) {
      try {
        this.run([object.sql]);
      } catch (cause) {
        this.#uncopied.push({ ...object, cause });
      }
    }
  }

  run(texts: readonly string[]): void {
    for (const text of texts) this.#withFunctions(() => this.#engine.exec(text));
  }

  /** What `look` finds after the statements, which are then taken back. Nothing if anything fails. */
  attempt<T>(texts: readonly string[], look: () => T): T | undefined {
    this.#engine.exec('savepoint attempt');
    try {
      this.run(texts);
      return look();
    } catch {
      return undefined;
    } finally {
      this.#engine.exec('rollback to attempt; release attempt');
    }
  }

  /** The first value of each row. */
  values(query: string): unknown[] {
    return this.#withFunctions(() => this.#engine.prepare(query).pluck().all());
  }

  objects(): StoredObject[] {
    return this.#engine.prepare<[], StoredObject>(STORED_OBJECTS).all();
  }

  /** A table, and then its indexes and triggers. */
  objectsOf(table: string): StoredObject[] {
    const isOwn = (each: StoredObject): boolean => isSameWord(each.table, table);
    const lacking = this.#uncopied.find(isOwn);
    if (lacking) throw lacking.cause;
    return this.objects().filter(isOwn);
  }

  close(): void {
    this.#engine.close();
  }

  /** Definitions may call the app's functions. With no rows, any will stand in for one. */
  #withFunctions<T>(work: () => T, added?: string): T {
    try {
      return work();
    } catch (error) {
      const name = /no such function: (\S+)/.exec((error as Error).message)?.[1];
      if (name === undefined || name === added) throw error;
      this.#engine.function(name, { deterministic: true, varargs: true }, () => null);
      return this.#withFunctions(work, name);
    }
  }
}
