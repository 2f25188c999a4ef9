import { setTimeout as sleep } from 'node:timers/promises';
import { type Compiled, type Dialect, tableOf, unsupported } from '../../sql/dialect.js';
import {
  abortedFailure,
  type Address,
  type Connection,
  type Driver,
  DriverFailure,
  type DriverOptions,
  type Interruption,
  type PoolState,
  readOn,
  type Result,
  stateOfTurns,
  takeTurn,
} from '../../sql/driver.js';
import { Turnstile } from '../../sql/turnstile.js';
import type { Programmed } from './dialect.js';
import type { NativeResult } from './programs.js';
import type { NativeQuery } from './writer.js';

/** One connection of a database that takes a query at a time. It rejects with a `DriverFailure`. */
export interface Wire {
  query(query: NativeQuery, interruption: Interruption): Promise<NativeResult> | NativeResult;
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
  #inTransaction = false;

  constructor(wire: Wire, dialect: Dialect) {
    this.#wire = wire;
    this.#dialect = dialect;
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
        const isConflict = error instanceof DriverFailure && error.details.kind === 'conflict';
        if (!isConflict || attempt === MAX_REPEATS || statements.some(({ kind }) => kind === 'raw'))
          throw error;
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
    this.#wire.release(!this.#inTransaction);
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
          result = await this.#wire.query(next.value, kind === 'commit' ? {} : interruption);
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
        mayHaveFinished: details.kind === 'connection' && commits && details.mayHaveFinished !== false,
      });
    }
  }
}

/** A database inside the process, on whose one connection callers take turns. */
export abstract class EmbeddedDriver implements Driver {
  abstract readonly dialect: Dialect;
  abstract readonly address: Address;
  readonly hasOneConnection = true;
  protected readonly waitTimeout: number;
  readonly #turns = new Turnstile();
  #isClosed = false;

  constructor({ poolWaitTimeout }: DriverOptions) {
    this.waitTimeout = poolWaitTimeout;
  }

  protected abstract query(
    query: NativeQuery,
    interruption: Interruption,
  ): Promise<NativeResult> | NativeResult;
  /** Ends whatever transaction is open. */
  protected abstract reset(): void;
  protected abstract shut(): void;
  abstract withSchemaLock<T>(work: () => Promise<T>): Promise<T>;

  poolState(): PoolState {
    return stateOfTurns(this.#turns);
  }

  read(statement: Compiled, interruption: Interruption): Promise<Result> {
    return readOn(this, statement, interruption);
  }

  async acquire({ signal, statementTimeout }: Interruption): Promise<Connection> {
    if (statementTimeout !== undefined) throw unsupported(this.dialect.capabilities.name, 'statementTimeout');
    await takeTurn(this.#turns, this.waitTimeout, signal);
    const query: Wire['query'] = (...given) => {
      if (this.#isClosed)
        throw new DriverFailure({
          kind: 'connection',
          message: 'the database was closed',
          mayHaveFinished: false,
        });
      return this.query(...given);
    };
    const release = (): void => {
      if (!this.#isClosed) this.reset();
      this.#turns.leave();
    };
    return new PlainConnection({ query, release }, this.dialect);
  }

  async close(): Promise<void> {
    if (!this.#isClosed) this.shut();
    this.#isClosed = true;
  }
}
