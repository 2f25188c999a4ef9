import { CommitUnknownError, SessionError } from '../../errors.js';
import type { Model } from '../../mapping/model-class.js';
import { ReadWriteLock } from '../../util/read-write-lock.js';
import { publicError } from '../errors/failures.js';

/** Keeps the writes of a session in line, and stops them once it no longer knows what is stored. */
export class WriteQueue {
  /** Flushes, and whatever else changes snapshots, take turns here. */
  readonly lock = new ReadWriteLock();
  /** Settles when the write that is under way has been applied to the session. */
  inFlight: Promise<unknown> | undefined;
  readonly #model: Model;
  #doubt: unknown;

  constructor(model: Model) {
    this.#model = model;
  }

  doubt(cause: unknown): void {
    this.#doubt = cause;
  }

  async run<T>(write: () => Promise<T>): Promise<T> {
    if (this.#doubt !== undefined) {
      throw new SessionError(
        'SESSION_IN_DOUBT',
        'This session does not know what its last write stored, so it writes no more. Open a new session.',
        { cause: this.#doubt },
      );
    }
    const running = (this.inFlight = write());
    try {
      return await running;
    } catch (error) {
      if (error instanceof CommitUnknownError) this.#doubt = error;
      throw publicError(this.#model, error);
    } finally {
      if (this.inFlight === running) this.inFlight = undefined;
    }
  }
}
