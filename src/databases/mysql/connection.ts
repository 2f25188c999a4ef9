import type { Socket } from 'node:net';
import { LRUCache } from 'lru-cache';
import type { Connection, FieldPacket, Query } from 'mysql2';
import { CLOSED, connectionFailure, DriverFailure } from '../../sql/driver.js';
import { clearTimeout, performance, setTimeout } from '../../util/timers.js';
import type { Step } from '../portable/programs.js';
import type { Native } from '../portable/reading.js';
import type { NativeQuery } from '../portable/writer.js';
import { failureOf } from './failures.js';
import type { Answer } from './results.js';
import { readShapesAsBytes, withBits } from './values.js';

/** How many milliseconds a server has to answer, once there is a reason to think that it hangs. */
export const ANSWER_TIMEOUT = 5000;
/** The server limits how many all its clients may have together. */
export const MAX_PREPARED = 100;

/** What a connection has learnt from its server. */
export interface Facts {
  /** The distance between two identity values. */
  readonly step: bigint;
  readonly maxPacket: number;
  /** Tells this connection from one with the same id on another server, or after a restart. */
  readonly identity: string;
  /** Whether it has the `sql_mode` that Sluice sets on MariaDB. */
  readonly hasMariaDbMode?: boolean;
}

/** By mysql2's connection, which outlives ours when it is borrowed. */
const preparedOn = new WeakMap<Connection, LRUCache<string, true>>();

function notePrepared(client: Connection, sql: string): void {
  let prepared = preparedOn.get(client);
  if (!prepared) {
    prepared = new LRUCache({ max: MAX_PREPARED, dispose: (_, text) => client.unprepare(text) });
    preparedOn.set(client, prepared);
  }
  if (!prepared.get(sql)) prepared.set(sql, true);
}

/** One connection of mysql2, for one query at a time. Once it is lost, every call fails at once. */
export class MysqlConnection {
  readonly client: Connection;
  readonly openedAt = performance.now();
  facts: Facts = { step: 1n, maxPacket: Infinity, identity: '' };
  /** Set if it still answers, but must serve nobody else. */
  isTainted = false;
  onLost: (() => void) | undefined;
  #loss: DriverFailure | undefined;
  #rejectCall: ((failure: DriverFailure) => void) | undefined;
  readonly #onError = (cause: unknown): void =>
    this.destroy(new DriverFailure({ ...failureOf(cause).details, kind: 'connection' }));
  readonly #onEnd = (): void => this.destroy(connectionFailure('the server closed the connection'));

  constructor(client: Connection) {
    this.client = client;
    client.on('error', this.#onError).on('end', this.#onEnd);
  }

  get isLost(): boolean {
    return this.#loss !== undefined;
  }

  get isRunning(): boolean {
    return this.#rejectCall !== undefined;
  }

  get #socket(): Socket {
    return (this.client as unknown as { stream: Socket }).stream;
  }

  connect(): Promise<void> {
    return this.#call((resolve, reject) =>
      this.client.connect((error) => (error ? reject(error) : resolve())),
    );
  }

  send({ text, parameters, isRunOnce }: Step): Promise<Answer> {
    return this.#call((resolve, reject) => {
      const done = (error: unknown, result: unknown, fields: Answer['fields']): void => {
        if (isRunOnce && !this.isLost) this.client.unprepare(text);
        return error ? reject(error) : resolve({ result, fields });
      };
      if (parameters.length > 0 && !isRunOnce) notePrepared(this.client, text);
      const query: Query =
        parameters.length > 0
          ? this.client.execute(text, parameters as never[], done)
          : this.client.query(text, done);
      query.on('fields', readShapesAsBytes);
    });
  }

  /** Hands over each row of a select as it arrives, and keeps none. */
  scan({ text, parameters }: NativeQuery, onRow: (row: Native[]) => void): Promise<void> {
    return this.#call((resolve, reject) => {
      if (parameters.length > 0) notePrepared(this.client, text);
      const query: Query =
        parameters.length > 0 ? this.client.execute(text, parameters as never[]) : this.client.query(text);
      let fields: FieldPacket[] = [];
      query.on('fields', readShapesAsBytes).on('fields', (given: FieldPacket[]) => (fields = given));
      query.on('result', (row) => onRow(withBits([row as Native[]], fields)[0]));
      query.on('error', reject).on('end', resolve);
    });
  }

  /** The rows of a statement of the driver's own. */
  async ask(text: string, ...parameters: Native[]): Promise<Native[][]> {
    return (await this.send({ text, parameters })).result as Native[][];
  }

  /** Gives the connection up unless `work` ends in time. */
  async within<T>(timeout: number, work: Promise<T>): Promise<T> {
    const giveUp = (): void => this.destroy(connectionFailure(`it did not answer within ${timeout} ms`));
    const timer = setTimeout(giveUp, timeout);
    try {
      return await work;
    } finally {
      clearTimeout(timer);
    }
  }

  /** Cuts the connection. A call that is under way fails with `reason`. */
  destroy(reason = connectionFailure(CLOSED)): void {
    if (this.#loss) return;
    this.#loss = reason;
    this.client.destroy();
    // mysql2 only ends its own half, and would wait for a server that hangs.
    this.#socket.destroy();
    this.#rejectCall?.(reason);
    this.onLost?.();
  }

  /** Says goodbye first, so that the server logs no aborted connection. */
  end(): void {
    if (this.#loss || this.isRunning) return this.destroy();
    this.#loss = connectionFailure(CLOSED);
    this.client.end(() => {});
    this.#socket.end(() => this.#socket.destroy());
  }

  /** Lets the process end while this is open. */
  unref(): void {
    this.#socket.unref();
  }

  /** Leaves mysql2's connection to its owner. */
  detach(): void {
    this.#loss = connectionFailure('it was given back to its pool');
    this.client.off('error', this.#onError).off('end', this.#onEnd);
  }

  #call<T = void>(
    start: (resolve: (value: T) => void, reject: (cause: unknown) => void) => void,
  ): Promise<T> {
    if (this.#loss)
      return Promise.reject(new DriverFailure({ ...this.#loss.details, mayHaveFinished: false }));
    return new Promise<T>((resolve, reject) => {
      const fail = (failure: DriverFailure): void => {
        this.#rejectCall = undefined;
        reject(failure);
        if (failure.details.kind === 'connection') this.destroy(failure);
      };
      this.#rejectCall = fail;
      const succeed = (value: T): void => {
        if (this.#rejectCall === fail) this.#rejectCall = undefined;
        resolve(value);
      };
      try {
        start(succeed, (cause) => fail(failureOf(cause)));
      } catch (cause) {
        fail(failureOf(cause));
      }
    });
  }
}
