import { type Compiled, type Dialect, tableOf } from '../../sql/dialect.js';
import {
  abortedFailure,
  type Connection,
  DriverFailure,
  type Interruption,
  isFailure,
  type Result,
} from '../../sql/driver.js';
import { sleep } from '../../util/timers.js';
import { Cursors } from './cursors.js';
import type { Programmed } from './dialect.js';
import type { NativeResult, Step } from './programs.js';
import type { Native } from './reading.js';
import type { NativeQuery } from './writer.js';

/** In milliseconds, where the caller of `close` names none. */
export const CLOSE_TIMEOUT = 5000;

/** One connection of a database that takes a query at a time. It rejects with a `DriverFailure`. */
export interface Wire {
  query(step: Step, interruption: Interruption): Promise<NativeResult>;
  /** Hands over each row of a select, and keeps none. */
  scan(query: NativeQuery, interruption: Interruption, onRow: (row: Native[]) => void): Promise<void>;
  /** `isClean` is false if a transaction may still be open on it. */
  release(isClean: boolean): void;
}

/** These are one query, or change nothing, so they need no transaction. */
const SELF_CONTAINED = new Set<Compiled['kind']>([
  'select',
  'raw',
  'explain',
  'openCursor',
  'fetch',
  'closeCursor',
  'rollback',
]);

const MAX_REPEATS = 8;

/** Runs programs on a wire, and makes of each call what `Connection` promises. */
export class PlainConnection implements Connection {
  readonly #wire: Wire;
  readonly #dialect: Dialect;
  readonly #heldCursors: Cursors | undefined;
  #cursors: Cursors | undefined;
  #inTransaction = false;

  /** `heldCursors` keeps those that outlive the connection. */
  constructor(wire: Wire, dialect: Dialect, heldCursors?: Cursors) {
    this.#wire = wire;
    this.#dialect = dialect;
    this.#heldCursors = heldCursors;
  }

  async send(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]> {
    const needsOwn =
      !this.#inTransaction &&
      statements[0].kind !== 'begin' &&
      (statements.length > 1 || !SELF_CONTAINED.has(statements[0].kind));
    if (!needsOwn) return this.#runAll(statements, interruption);
    const [begin, commit, rollback] = (['begin', 'commit', 'rollback'] as const).map((kind) =>
      this.#dialect.compile({ kind }),
    );
    for (let attempt = 0; ; attempt++) {
      try {
        return (await this.#runAll([begin, ...statements, commit], interruption)).slice(1, -1);
      } catch (error) {
        await this.#run(rollback, {}).catch(() => {});
        // InnoDB deadlocks writers of the same new key in any order. Nothing was stored, and nothing is read in between.
        const mayRepeat = isFailure(error, 'conflict') && statements.every(({ kind }) => kind !== 'raw');
        if (!mayRepeat || attempt === MAX_REPEATS) throw error;
        await sleep(Math.random() * 5 * 2 ** attempt);
      }
    }
  }

  async #runAll(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]> {
    const results: Result[] = [];
    for (const statement of statements) results.push(await this.#run(statement, interruption));
    return results;
  }

  release(): void {
    this.#cursors?.closeAll();
    this.#wire.release(!this.#inTransaction);
  }

  #step(step: Step, interruption: Interruption): Promise<NativeResult> {
    const { cursor } = step;
    if (!cursor) return this.#wire.query(step, interruption);
    const isHeld = cursor.kind === 'openCursor' ? cursor.hold : this.#heldCursors?.has(cursor.name);
    const cursors = isHeld ? this.#heldCursors! : (this.#cursors ??= new Cursors());
    return cursors.run(cursor, (onRow) => this.#wire.scan(step, interruption, onRow));
  }

  async #run(statement: Compiled, interruption: Interruption): Promise<Result> {
    const { kind } = statement;
    // What a lost connection leaves open is only whether a commit got through.
    const commits = kind === 'commit' || (kind === 'raw' && !this.#inTransaction);
    const program = (statement as Programmed).start();
    try {
      if (kind === 'begin') this.#inTransaction = true;
      let next = program.next();
      while (!next.done) {
        if (interruption.signal?.aborted) throw abortedFailure(interruption.signal);
        let result: NativeResult;
        try {
          result = await this.#step(next.value, interruption);
        } catch (error) {
          next = program.throw(error);
          continue;
        }
        next = program.next(result);
      }
      if (kind === 'commit' || kind === 'rollback') this.#inTransaction = false;
      return next.value;
    } catch (error) {
      if (!(error instanceof DriverFailure)) throw error;
      const { details } = error;
      throw new DriverFailure({
        table: tableOf(statement.source)?.name,
        ...details,
        statement,
        mayHaveFinished: commits && (details.mayHaveFinished ?? details.kind === 'connection'),
      });
    }
  }
}
