import type { CursorStatement } from '../../sql/dialect.js';
import { DriverFailure } from '../../sql/driver.js';
import { outermost } from './conversions.js';
import { decoded, type NativeResult, type Program, type Traits } from './programs.js';
import type { Native } from './reading.js';
import { RowSpool } from './spool.js';

/** Runs a select, and hands over each of its rows. */
export type Scan = (onRow: (row: Native[]) => void) => Promise<void>;

export function* cursorProgram(cursor: CursorStatement, { newWriter, read }: Traits): Program {
  if (cursor.kind === 'openCursor') {
    const writer = newWriter();
    return {
      rows: [],
      count: (yield { ...writer.finish(writer.select(outermost(cursor.select))), cursor }).count,
    };
  }
  const text = cursor.kind === 'fetch' ? `fetch ${cursor.count} from ${cursor.name}` : `close ${cursor.name}`;
  const { rows, count } = yield { text, parameters: [], cursor };
  return { rows: cursor.kind === 'fetch' ? decoded(rows, cursor.select.outputs, read) : [], count };
}

/**
 * Cursors over a copy of the result in this process, which leaves the connection free between two pieces. The copy
 * comes from a plain select, so it has the transaction's snapshot, takes no lock and needs no right to write.
 */
export class Cursors {
  readonly #spools = new Map<string, RowSpool>();

  has(name: string): boolean {
    return this.#spools.has(name);
  }

  async run(cursor: CursorStatement, scan: Scan): Promise<NativeResult> {
    if (cursor.kind === 'fetch') {
      const rows = this.#spools.get(cursor.name)?.take(cursor.count);
      if (!rows) throw new DriverFailure({ kind: 'other', message: 'its stream has been closed' });
      return { rows, count: rows.length };
    }
    if (cursor.kind === 'openCursor') await this.#open(cursor.name, scan);
    else this.#close(cursor.name);
    return { rows: [], count: 0 };
  }

  closeAll(): void {
    for (const name of this.#spools.keys()) this.#close(name);
  }

  async #open(name: string, scan: Scan): Promise<void> {
    const spool = new RowSpool();
    this.#spools.set(name, spool);
    try {
      await scan((row) => spool.add(row));
      spool.check();
    } catch (error) {
      this.#close(name);
      throw error;
    }
  }

  #close(name: string): void {
    this.#spools.get(name)?.close();
    this.#spools.delete(name);
  }
}
