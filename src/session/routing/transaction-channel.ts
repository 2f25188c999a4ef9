import type { Compiled, Statement, TransactionStatement } from '../../sql/dialect.js';
import {
  type Connection,
  DriverFailure,
  type Gateway,
  type Interruption,
  type Result,
} from '../../sql/driver.js';
import { ReadWriteLock } from '../../util/read-write-lock.js';
import {
  type Channel,
  committing,
  type Instead,
  mayPassAlone,
  readInTurn,
  type Round,
  runRounds,
} from './channel.js';
import { publicError, transactionAborted } from '../errors/failures.js';
import type { Runtime } from '../runtime.js';

const FLUSH_SAVEPOINT = 'sluice_flush';
const READ_SAVEPOINT = 'sluice_read';

/**
 * One database transaction. BEGIN and SAVEPOINT wait to travel with the next statement, so they cost no round
 * trip, and a transaction that sends nothing takes no connection.
 */
export class TransactionChannel implements Channel {
  readonly #runtime: Runtime;
  readonly #gateway: Gateway;
  readonly #lock = new ReadWriteLock();
  readonly #unsent: TransactionStatement[];
  #connection: Connection | undefined;
  #hasWritten = false;
  /** The error after which the database takes nothing but a rollback. */
  #failure: unknown;
  /** Set when not even a rollback to a savepoint can save the transaction. */
  #isDoomed = false;

  constructor(runtime: Runtime, gateway: Gateway, begin: TransactionStatement) {
    this.#runtime = runtime;
    this.#gateway = gateway;
    this.#unsent = [begin];
  }

  read(statement: Compiled, interruption: Interruption): Promise<Result> {
    return this.#lock.alone(async () => (await this.#send([statement], interruption))[0]);
  }

  readShared(statement: Compiled, instead: Instead, interruption: Interruption): Promise<Result | undefined> {
    const name = READ_SAVEPOINT;
    const statements = [
      this.#compile({ kind: 'savepoint', name }),
      statement,
      this.#compile({ kind: 'releaseSavepoint', name }),
    ];
    return this.#lock.alone(async () => {
      this.#checkUsable();
      try {
        return (await this.#send(statements, interruption))[1];
      } catch (error) {
        if (!mayPassAlone(error) || this.#isDoomed || !this.#connection) throw error;
        await this.#rollbackTo(name);
        return readInTurn(instead, (alone) => this.#send(alone, interruption));
      }
    });
  }

  write(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]> {
    this.#hasWritten = true;
    return this.#lock.alone(() => this.#send(statements, interruption));
  }

  atomically(rounds: readonly Round[], interruption: Interruption): Promise<Result[]> {
    return this.#lock.alone(async () => {
      this.#checkUsable();
      return this.#finishOrUndo({ kind: 'releaseSavepoint', name: FLUSH_SAVEPOINT }, rounds, interruption);
    });
  }

  savepoint(name: string): void {
    this.#checkUsable();
    this.#unsent.push({ kind: 'savepoint', name });
  }

  /** Runs the last rounds and, in the same round trip, commits or releases the savepoint. */
  finish(
    savepoint: string | undefined,
    rounds: readonly Round[],
    interruption: Interruption,
  ): Promise<Result[]> {
    return this.#lock.alone(async () => {
      this.#checkUsable();
      if (rounds.length === 0 && (savepoint === undefined ? !this.#connection : this.#withdraw(savepoint)))
        return [];
      const end: TransactionStatement =
        savepoint === undefined ? { kind: 'commit' } : { kind: 'releaseSavepoint', name: savepoint };
      const mayBeReplanned = rounds.some((round) => round.mayBeReplanned?.());
      return mayBeReplanned
        ? this.#finishOrUndo(end, rounds, interruption)
        : this.#finishWith(end, rounds, interruption);
    });
  }

  /** Never fails: where the database cannot be told, it has dropped the transaction or will. */
  rollback(savepoint: string | undefined): Promise<void> {
    return this.#lock.alone(async () => {
      if (savepoint !== undefined) return this.#rollbackTo(savepoint);
      await this.#connection?.send([this.#compile({ kind: 'rollback' })], {}).catch(() => {});
      this.close();
    });
  }

  close(): void {
    this.#isDoomed = true;
    this.#connection?.release();
    this.#connection = undefined;
  }

  #compile(statement: Statement): Compiled {
    return this.#runtime.driver.dialect.compile(statement);
  }

  #checkUsable(): void {
    if (this.#isDoomed || this.#failure !== undefined) throw transactionAborted(this.#failure);
  }

  #finishWith(
    end: TransactionStatement,
    rounds: readonly Round[],
    interruption: Interruption,
  ): Promise<Result[]> {
    this.#hasWritten ||= rounds.length > 0;
    return runRounds(rounds, (statements, isLast) => {
      const sending = this.#send(isLast ? [...statements, this.#compile(end)] : statements, interruption);
      return isLast && end.kind === 'commit' && this.#hasWritten ? committing(sending) : sending;
    });
  }

  /** After a failure, the transaction is as it was before the rounds. */
  async #finishOrUndo(
    end: TransactionStatement,
    rounds: readonly Round[],
    interruption: Interruption,
  ): Promise<Result[]> {
    this.#unsent.push({ kind: 'savepoint', name: FLUSH_SAVEPOINT, isRepeatable: rounds[0].isRepeatable });
    try {
      return await this.#finishWith(end, rounds, interruption);
    } catch (error) {
      await this.#rollbackTo(FLUSH_SAVEPOINT);
      throw error;
    }
  }

  /** Takes back a savepoint that has not been sent, with those inside it. */
  #withdraw(name: string): boolean {
    const at = this.#unsent.findIndex((each) => each.kind === 'savepoint' && each.name === name);
    if (at >= 0) this.#unsent.length = at;
    return at >= 0;
  }

  async #rollbackTo(name: string): Promise<void> {
    if (this.#withdraw(name) || this.#isDoomed) return;
    this.#unsent.length = 0;
    const statements = [
      this.#compile({ kind: 'rollbackToSavepoint', name }),
      this.#compile({ kind: 'releaseSavepoint', name }),
    ];
    try {
      await this.#connection!.send(statements, {});
      this.#failure = undefined;
    } catch (error) {
      this.#isDoomed = true;
      this.#failure ??= publicError(this.#runtime.model, error);
    }
  }

  async #send(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]> {
    this.#checkUsable();
    this.#connection ??= await this.#gateway.acquire(interruption);
    const opening = this.#unsent.splice(0).map((statement) => this.#compile(statement));
    try {
      return (await this.#connection.send([...opening, ...statements], interruption)).slice(opening.length);
    } catch (error) {
      const details = error instanceof DriverFailure ? error.details : undefined;
      this.#failure = publicError(this.#runtime.model, error);
      // If BEGIN itself may not have run, whatever followed would commit on its own.
      const hasOpened =
        opening.length === 0 || (details?.statement !== undefined && statements.includes(details.statement));
      this.#isDoomed ||=
        !hasOpened || details?.kind === 'connection' || details?.statement?.kind === 'commit';
      throw error;
    }
  }
}
