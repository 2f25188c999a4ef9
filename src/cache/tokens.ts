import { randomUUID } from 'node:crypto';
import type { Stored } from '../sql/types.js';
import { readEntry, writeEntry } from './entries.js';
import { keyedTokenKey, rowTokenKey, tokenKey } from './keys.js';
import type { Store } from './store.js';
import { ALL_TABLES } from './tables.js';

/** One entry that a read asks for. */
export interface Lookup {
  readonly name: string;
  /** Set if it asks for one row, whose entry may outlive writes to the others of its table. */
  readonly row?: {
    readonly table: string;
    readonly spelling: string;
    /** Whether that row was found. That there is none holds only until any write, since an insert need not tell its key. */
    readonly isIn: (rows: readonly Stored[][]) => boolean;
  };
}

/** The tokens that the entries of one read depend on, as they were before the database was read. */
export class Tokens {
  readonly #store: Store;
  readonly #lookups: readonly Lookup[];
  readonly #ofTables: readonly string[];
  /** For each lookup of a row, what takes the place of `#ofTables`. The row's own token is the last. */
  readonly #ofRows: readonly (readonly string[] | undefined)[];
  readonly #values = new Map<string, string | undefined>();

  constructor(store: Store, tables: readonly string[], lookups: readonly Lookup[]) {
    const names = [...new Set([ALL_TABLES, ...tables])].sort();
    this.#store = store;
    this.#lookups = lookups;
    this.#ofTables = names.map(tokenKey);
    this.#ofRows = lookups.map(
      ({ row }) =>
        row && [
          ...names.map((name) => (name === row.table ? keyedTokenKey(name) : tokenKey(name))),
          rowTokenKey(row.table, row.spelling),
        ],
    );
  }

  get areComplete(): boolean {
    return this.#lacking().length === 0;
  }

  /** Reads the tokens, and gives the values of more keys from the same call. */
  async readWith(more: readonly string[]): Promise<(string | undefined)[]> {
    const keys = [...new Set([...this.#ofTables, ...this.#ofRows.flatMap((own) => own ?? [])])];
    const values = await this.#store.get([...keys, ...more]);
    keys.forEach((key, i) => this.#values.set(key, values[i]));
    return values.slice(keys.length);
  }

  /** Makes those that are lacking, and gives whether all are there now. Those of rows are many, and so they expire. */
  async claim(ttl: number): Promise<boolean> {
    const ofRows = new Set(this.#ofRows.map((own) => own?.at(-1)));
    const lacking = this.#lacking();
    const claimSome = async (expire: boolean): Promise<void> => {
      const keys = lacking.filter((key) => ofRows.has(key) === expire);
      if (keys.length === 0) return;
      const values = await this.#store.claim(keys, randomUUID(), expire ? Math.ceil(ttl) : undefined);
      keys.forEach((key, i) => this.#values.set(key, values[i]));
    };
    await Promise.all([claimSome(false), claimSome(true)]);
    return this.areComplete;
  }

  /** Gives nothing unless `text` is an entry that still counts for the lookup at this place. */
  rowsOf(place: number, text: string | undefined): Stored[][] | undefined {
    const under = (keys: readonly string[] | undefined): Stored[][] | undefined =>
      keys?.every((key) => this.#values.get(key)) ? readEntry(text, this.#stamp(keys)) : undefined;
    return under(this.#ofRows[place]) ?? under(this.#ofTables);
  }

  entryOf(place: number, rows: readonly Stored[][]): string {
    const keys = this.#lookups[place].row?.isIn(rows) ? this.#ofRows[place]! : this.#ofTables;
    return writeEntry(this.#stamp(keys), rows);
  }

  #stamp(keys: readonly string[]): string {
    return keys.map((key) => this.#values.get(key)).join();
  }

  #lacking(): string[] {
    return [...this.#values.keys()].filter((key) => this.#values.get(key) === undefined);
  }
}
