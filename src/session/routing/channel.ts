import { CommitUnknownError } from '../../errors.js';
import type { Compiled, Dialect, Statement } from '../../sql/dialect.js';
import {
  type Connection,
  DriverFailure,
  type Gateway,
  type Interruption,
  isFailure,
  type Result,
} from '../../sql/driver.js';
import { ReadWriteLock } from '../../util/read-write-lock.js';

/** The statements of one round trip. They are asked for only once the rounds before have been answered. */
export interface Round {
  statements(): Compiled[];
  accept(results: readonly Result[]): void;
  /** Set if it changes no row. */
  readonly preparatory?: boolean;
  /** Set if the rounds are sent again after a failure that is worth it. */
  readonly isRepeatable?: boolean;
  /** Whether it counts on keys of new rows, or on a doubtful order. If it errs, the flush is planned again, so its failure must be undone. */
  mayBeReplanned?(): boolean;
}

/** What reads several selects one by one, when the statement that they share has failed. */
export type Instead = (read: (statement: Compiled) => Promise<Result>) => Promise<unknown>;

/** Whether some of the selects that a failed statement stands for might succeed alone. */
export function mayPassAlone(error: unknown): boolean {
  return !isFailure(error, 'aborted', 'connection', 'poolTimeout', 'lockTimeout', 'conflict');
}

/** Runs `instead` on a connection that takes one call at a time. */
export async function readInTurn(
  instead: Instead,
  send: (statements: Compiled[]) => Promise<Result[]>,
): Promise<undefined> {
  const lock = new ReadWriteLock();
  await instead((statement) => lock.alone(async () => (await send([statement]))[0]));
  return undefined;
}

/** Where a session's statements go: to the pool, or to the connection of its transaction. */
export interface Channel {
  read(statement: Compiled, interruption: Interruption): Promise<Result>;
  /** After a failure that `mayPassAlone`, it runs `instead` before any later call on its connection, and gives nothing. */
  readShared(statement: Compiled, instead: Instead, interruption: Interruption): Promise<Result | undefined>;
  /** Runs statements that store all of their changes or none. A failure aborts the transaction that they are in. */
  write(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]>;
  /**
   * Runs rounds that store all of their changes or none, and after a failure leaves a transaction usable. It
   * gives the results of the last round back unaccepted, since by then nothing can be undone.
   */
  atomically(rounds: readonly Round[], interruption: Interruption): Promise<Result[]>;
}

export type Send = (statements: readonly Compiled[], isLast: boolean) => Promise<Result[]>;

export async function runRounds(rounds: readonly Round[], send: Send): Promise<Result[]> {
  for (const round of rounds.slice(0, -1)) round.accept(await send(round.statements(), false));
  return send(rounds.at(-1)?.statements() ?? [], true);
}

/** Sends statements with whose end a transaction commits. */
export async function committing(sending: Promise<Result[]>): Promise<Result[]> {
  try {
    return await sending;
  } catch (error) {
    if (error instanceof DriverFailure && error.details.mayHaveFinished)
      throw new CommitUnknownError({ cause: error.details.cause });
    throw error;
  }
}

/** The channel outside transactions. It holds a connection for one call at a time. */
export class PoolChannel implements Channel {
  readonly #driver: Gateway;
  readonly #dialect: Dialect;

  constructor(driver: Gateway, dialect: Dialect) {
    this.#driver = driver;
    this.#dialect = dialect;
  }

  read(statement: Compiled, interruption: Interruption): Promise<Result> {
    return this.#driver.read(statement, interruption);
  }

  readShared(statement: Compiled, instead: Instead, interruption: Interruption): Promise<Result | undefined> {
    return this.#withConnection(interruption, async (connection) => {
      try {
        return (await connection.send([statement], interruption))[0];
      } catch (error) {
        if (!mayPassAlone(error)) throw error;
        return readInTurn(instead, (statements) => connection.send(statements, interruption));
      }
    });
  }

  write(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]> {
    return this.#withConnection(interruption, (connection) =>
      committing(connection.send(statements, interruption)),
    );
  }

  atomically(rounds: readonly Round[], interruption: Interruption): Promise<Result[]> {
    if (rounds.length === 1) return this.write(rounds[0].statements(), interruption);
    const compile = (statement: Statement): Compiled => this.#dialect.compile(statement);
    return this.#withConnection(interruption, async (connection) => {
      let writing = rounds;
      if (rounds[0].preparatory) {
        rounds[0].accept(await connection.send(rounds[0].statements(), interruption));
        writing = rounds.slice(1);
      }
      if (writing.length === 1) return committing(connection.send(writing[0].statements(), interruption));
      let opening = [compile({ kind: 'begin', isRepeatable: writing[0].isRepeatable })];
      try {
        return await runRounds(writing, async (statements, isLast) => {
          const skipped = opening.length;
          const sending = connection.send(
            [...opening, ...statements, ...(isLast ? [compile({ kind: 'commit' })] : [])],
            interruption,
          );
          opening = [];
          return (await (isLast ? committing(sending) : sending)).slice(skipped);
        });
      } catch (error) {
        // If this fails too, the connection is gone, and with it the transaction.
        await connection.send([compile({ kind: 'rollback' })], {}).catch(() => {});
        throw error;
      }
    });
  }

  async #withConnection<T>(
    interruption: Interruption,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    const connection = await this.#driver.acquire(interruption, 'onDemand');
    try {
      return await work(connection);
    } finally {
      connection.release();
    }
  }
}
