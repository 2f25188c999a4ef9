import { closeSync, readSync, writeFileSync } from 'node:fs';
import { deserialize, serialize } from 'node:v8';
import { DriverFailure } from '../../sql/driver.js';
import { isBytes } from '../../util/built-ins.js';
import { openTemporaryFile } from '../../util/temporary-file.js';
import { Bits, type Native } from './reading.js';

/** About how many bytes of rows are written and read at once. A result that is smaller never leaves memory. */
const PAGE_SIZE = 2 ** 20;
/** Roughly what a value takes beside its content. */
const VALUE_SIZE = 16;

/** Gives nothing where there is no folder for a temporary file. */
function tryToOpenFile(): number | undefined {
  try {
    return openTemporaryFile('sluice');
  } catch {
    process.emitWarning(
      'Sluice keeps the rows of a stream in memory, since it cannot write a temporary file. Set TMPDIR to a folder that can be written.',
    );
    return undefined;
  }
}

/**
 * A queue of rows that keeps all but a page in a temporary file. It is filled first, and then read. Writes are
 * synchronous, so that a fast server cannot outrun the disk.
 */
export class RowSpool {
  /** A page in the file is noted by its length. */
  readonly #pages: (number | Buffer)[] = [];
  readonly #bitColumns = new Set<number>();
  #filling: Native[][] = [];
  #size = 0;
  #reading: Native[][] = [];
  #file: number | undefined;
  #position = 0;
  #failure: DriverFailure | undefined;

  /** Never throws, since it is called from within a driver. `check` tells of a failure. */
  add(row: Native[]): void {
    if (this.#failure) return;
    row.forEach((value, i) => {
      if (value instanceof Bits) this.#bitColumns.add(i);
      this.#size += VALUE_SIZE + (typeof value === 'string' || isBytes(value) ? value.length : 0);
    });
    this.#filling.push(row);
    if (this.#size >= PAGE_SIZE) this.#writePage();
  }

  check(): void {
    if (this.#failure) throw this.#failure;
  }

  take(count: number): Native[][] {
    const rows = this.#reading.splice(0, count);
    while (rows.length < count && (this.#pages.length > 0 || this.#filling.length > 0)) {
      this.#reading = this.#pages.length > 0 ? this.#readPage() : this.#filling.splice(0);
      for (const row of this.#reading.splice(0, count - rows.length)) rows.push(row);
    }
    return rows;
  }

  close(): void {
    if (this.#file !== undefined) closeSync(this.#file);
    this.#file = undefined;
  }

  #writePage(): void {
    const page = serialize(this.#filling);
    this.#filling = [];
    this.#size = 0;
    if (this.#pages.length === 0) this.#file = tryToOpenFile();
    try {
      if (this.#file !== undefined) writeFileSync(this.#file, page);
      this.#pages.push(this.#file === undefined ? page : page.length);
    } catch (cause) {
      const message = `its rows do not fit in a temporary file (${(cause as Error).message}). Set TMPDIR to a folder with more room`;
      this.#failure = new DriverFailure({ kind: 'other', message, cause });
    }
  }

  #readPage(): Native[][] {
    const page = this.#pages.shift()!;
    const bytes = typeof page === 'number' ? Buffer.allocUnsafe(page) : page;
    if (typeof page === 'number') this.#position += readSync(this.#file!, bytes, 0, page, this.#position);
    const rows = deserialize(bytes) as Native[][];
    // The class of a value does not survive the file.
    for (const i of this.#bitColumns)
      for (const row of rows) if (row[i] !== null) row[i] = new Bits(row[i] as Uint8Array);
    return rows;
  }
}
