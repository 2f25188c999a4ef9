import { abortedFailure, DriverFailure, type Interruption } from '../../sql/driver.js';
import { clearTimeout, setTimeout, sleep } from '../../util/timers.js';
import { ANSWER_TIMEOUT, type MysqlConnection } from './connection.js';
import type { Control } from './control.js';

/** The server forgets a kill that arrives before the statement, as between its prepare and its run. */
const KILL_AGAIN_AFTER = 250;

/** Watches one call on a connection for an abort or a timeout. A server that then does not answer is given up. */
export class Cancellation {
  /** Why the call was cut short, if it was. */
  reason: DriverFailure | undefined;
  readonly #connection: MysqlConnection;
  readonly #control: Control | undefined;
  readonly #signal: AbortSignal | undefined;
  readonly #onAbort = (): void => this.#cancel(abortedFailure(this.#signal!));
  #timer: NodeJS.Timeout | undefined;
  #isOver = false;
  /** The last kill that was sent. It tells whether the server has confirmed it. */
  #sent: Promise<boolean> | undefined;

  /** Without `control`, the call is not killed but only waited for. */
  constructor(connection: MysqlConnection, { signal, statementTimeout }: Interruption, control?: Control) {
    this.#connection = connection;
    this.#control = control;
    this.#signal = signal;
    if (statementTimeout !== undefined) {
      const message = `it ran longer than ${statementTimeout} ms`;
      const timeOut = (): void => this.#cancel(new DriverFailure({ kind: 'statementTimeout', message }));
      this.#timer = setTimeout(timeOut, statementTimeout);
    }
    if (signal?.aborted) this.#onAbort();
    else signal?.addEventListener('abort', this.#onAbort);
  }

  /** To be awaited before the connection is used again, so that no kill can hit its next statement. */
  async end(): Promise<void> {
    this.#isOver = true;
    this.#signal?.removeEventListener('abort', this.#onAbort);
    if (this.#sent && !this.#connection.isLost) {
      if (!(await this.#sent)) this.#connection.destroy(this.reason);
      // MySQL keeps a kill that found nothing running for the next statement.
      await this.#connection.ask('do 0').catch(() => {});
    }
    clearTimeout(this.#timer);
  }

  #cancel(reason: DriverFailure): void {
    if (this.reason) return;
    this.reason = reason;
    clearTimeout(this.#timer);
    const givenUp = new DriverFailure({ ...reason.details, mayHaveFinished: true });
    this.#timer = setTimeout(() => this.#connection.destroy(givenUp), ANSWER_TIMEOUT);
    if (this.#control) void this.#killUntilOver(this.#control);
  }

  async #killUntilOver(control: Control): Promise<void> {
    while (!this.#isOver) {
      const isConfirmed: Promise<boolean> = control
        .kill(this.#connection, 'query', () => {
          if (!this.#isOver) this.#sent = isConfirmed;
          return !this.#isOver;
        })
        .then(
          () => true,
          () => false,
        );
      // One that went astray may still arrive, so the connection must not outlive this call.
      if (!(await isConfirmed) && this.#sent === isConfirmed) return;
      await sleep(KILL_AGAIN_AFTER, { ref: false });
    }
  }
}
