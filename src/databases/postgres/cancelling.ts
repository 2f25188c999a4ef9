import type postgres from 'postgres';
import { abortedFailure, DriverFailure, type Interruption } from '../../sql/driver.js';
import { clearTimeout, setTimeout } from '../../util/timers.js';
import { requestCancel } from './cancel-request.js';
import type { Pending } from './queries.js';

export const CANCELLED = '57014';
const CANCEL_AGAIN_AFTER = 250;

/**
 * Waits for the server's answer even after cancelling, since only that tells whether the work was done. postgres.js
 * closes a connection that gives none within five seconds, and lends it to nobody while a cancel is on its way.
 */
export async function cancellable<T>(
  client: postgres.Sql,
  pending: Pending<T>,
  { signal, statementTimeout }: Interruption,
): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  let hasTimedOut = false;
  const cancel = (): void => {
    clearTimeout(timer);
    // The server ignores a cancel that arrives between two statements.
    timer = setTimeout(cancel, CANCEL_AGAIN_AFTER);
    requestCancel(client, pending);
  };
  const timeOut = (): void => {
    hasTimedOut = true;
    cancel();
  };
  if (statementTimeout !== undefined) timer = setTimeout(timeOut, statementTimeout);
  signal?.addEventListener('abort', cancel);
  try {
    return await pending;
  } catch (cause) {
    if ((cause as { code?: string }).code !== CANCELLED) throw cause;
    if (hasTimedOut) {
      const message = `it ran longer than ${statementTimeout} ms`;
      throw new Cancelled(new DriverFailure({ kind: 'statementTimeout', message, cause }), cause);
    }
    throw signal?.aborted ? new Cancelled(abortedFailure(signal), cause) : cause;
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', cancel);
  }
}

/** The driver's report of a cancel, with our reason for it. */
export class Cancelled extends Error {
  readonly failure: DriverFailure;
  /** The position of the statement that it hit, if that was sent. */
  readonly index: number | undefined;

  constructor(failure: DriverFailure, cause: unknown) {
    super(failure.message, { cause });
    this.failure = failure;
    this.index = (cause as { index?: number }).index;
  }
}
