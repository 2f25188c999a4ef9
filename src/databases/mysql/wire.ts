import type { ResultSetHeader } from 'mysql2';
import { DriverFailure, type Interruption, isFailure } from '../../sql/driver.js';
import { isBytes } from '../../util/built-ins.js';
import type { Wire } from '../portable/connection.js';
import type { NativeResult, Step } from '../portable/programs.js';
import type { Native } from '../portable/reading.js';
import type { NativeQuery } from '../portable/writer.js';
import { Cancellation } from './cancellation.js';
import { ANSWER_TIMEOUT, type MysqlConnection } from './connection.js';
import type { Control } from './control.js';
import { isInterrupted, isOutdated, isReadOnlyRefusal, isTooLarge, tooLarge } from './failures.js';
import type { Pool } from './pool.js';
import { type Commits, guarded } from './raw-guard.js';
import { type Answer, resultOf } from './results.js';
import { changesSettings, holdsLocks, mayTouchTransaction, onlyReads } from './statements.js';
import { ProgramModes } from './stored-programs.js';

const MAX_REPEATS = 5;
/** The most bytes that the protocol adds to a packet, and to each parameter in it. */
const OVERHEAD = 32;

function lengthOf(value: Native): number {
  if (typeof value === 'string') return Buffer.byteLength(value);
  return isBytes(value) ? value.length : 0;
}

/** The least that the larger packet of a query takes. Its text and its parameters travel apart. */
function bytesOf({ text, parameters }: NativeQuery): number {
  const values = parameters.reduce<number>((sum, value) => sum + lengthOf(value), 0);
  return Math.max(lengthOf(text) + 1, values);
}

/** A connection of the pool, for as long as one caller has it. */
export class MysqlWire implements Wire {
  readonly #connection: MysqlConnection;
  readonly #pool: Pool;
  readonly #control: Control;
  readonly #commits: Commits;
  #modes: ProgramModes | undefined;
  #hasBegun = false;
  #wasToldReadOnly = false;

  constructor(connection: MysqlConnection, pool: Pool, control: Control, commits: Commits) {
    this.#connection = connection;
    this.#pool = pool;
    this.#control = control;
    this.#commits = commits;
  }

  async query(step: Step, interruption: Interruption): Promise<NativeResult> {
    this.#hasBegun ||= step.text.startsWith('start transaction');
    this.#wasToldReadOnly ||= step.text === 'start transaction read only';
    return resultOf(await this.#send(step, interruption), this.#connection.facts.step);
  }

  scan(query: NativeQuery, interruption: Interruption, onRow: (row: Native[]) => void): Promise<void> {
    return this.#repeating(query, interruption, () => this.#connection.scan(query, onRow));
  }

  release(isClean: boolean): void {
    this.#connection.isTainted ||= !isClean;
    this.#pool.release(this.#connection);
  }

  #send(step: Step, interruption: Interruption): Promise<Answer> {
    const mayDefine = step.isRaw && this.#connection.facts.hasMariaDbMode;
    const sent = mayDefine ? (this.#modes ??= new ProgramModes()).adapt(step) : step;
    const send = (): Promise<Answer> => this.#connection.send(sent);
    // Only its end rids a connection of variables, temporary tables and named locks.
    if (step.isOfScript) this.#connection.isTainted = true;
    if (step.isRaw) return this.#raw(step, interruption, send);
    // Only the answer tells whether a commit got through, so it is not killed.
    if (step.text === 'commit') return this.#watched(interruption, send);
    // To cut the connection rolls back just as well.
    if (step.text === 'rollback') return this.#connection.within(ANSWER_TIMEOUT, send());
    return this.#repeating(step, interruption, send);
  }

  #raw<T>(query: NativeQuery, interruption: Interruption, send: () => Promise<T>): Promise<T> {
    this.#connection.isTainted ||= holdsLocks(query.text) || (this.#hasBegun && changesSettings(query.text));
    // A procedure may have done part of its work, so it is never repeated.
    if (mayTouchTransaction(query.text))
      return guarded(
        (text) => this.#command(text, interruption),
        this.#commits,
        () => this.#statement(query, interruption, send),
      );
    return this.#repeating(query, interruption, send);
  }

  async #command(text: string, interruption: Interruption): Promise<number> {
    const { result } = await this.#watched(interruption, () =>
      this.#connection.send({ text, parameters: [] }),
    );
    return (result as ResultSetHeader).serverStatus;
  }

  /** A statement that meets a change of its table has done nothing, and can be sent again. */
  async #repeating<T>(query: NativeQuery, interruption: Interruption, send: () => Promise<T>): Promise<T> {
    for (let attempt = 0; ; attempt++) {
      try {
        return await this.#statement(query, interruption, send);
      } catch (error) {
        if (!isOutdated(error) || attempt === MAX_REPEATS) throw error;
        this.#connection.client.unprepare(query.text);
      }
    }
  }

  async #statement<T>(query: NativeQuery, interruption: Interruption, send: () => Promise<T>): Promise<T> {
    const { maxPacket } = this.#connection.facts;
    const bytes = bytesOf(query);
    // The server would close the connection, and with it the transaction.
    if (bytes >= maxPacket) throw tooLarge(maxPacket);
    try {
      return await this.#killable(query, interruption, send);
    } catch (error) {
      // After a failover, the old primary may live on as a replica.
      if (isReadOnlyRefusal(error) && !this.#wasToldReadOnly) this.#pool.renew();
      const mayNotFit = bytes + OVERHEAD * (query.parameters.length + 1) >= maxPacket;
      if (isTooLarge(error) || (mayNotFit && isFailure(error, 'connection')))
        throw tooLarge(maxPacket, (error as DriverFailure).details.cause);
      throw error;
    }
  }

  async #killable<T>({ text }: NativeQuery, interruption: Interruption, send: () => Promise<T>): Promise<T> {
    if (!interruption.signal && interruption.statementTimeout === undefined) return send();
    const cancellation = new Cancellation(this.#connection, interruption, this.#control);
    try {
      const value = await send();
      // A read may answer a kill with made-up values, as from sleep().
      if (cancellation.reason && onlyReads(text)) throw cancellation.reason;
      return value;
    } catch (error) {
      if (!cancellation.reason || !isInterrupted(error)) throw error;
      throw new DriverFailure({ cause: error.details.cause, ...cancellation.reason.details });
    } finally {
      await cancellation.end();
    }
  }

  async #watched<T>(interruption: Interruption, send: () => Promise<T>): Promise<T> {
    const cancellation = new Cancellation(this.#connection, interruption);
    try {
      return await send();
    } finally {
      await cancellation.end();
    }
  }
}
