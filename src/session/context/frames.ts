import { AsyncLocalStorage } from 'node:async_hooks';
import { ReadWriteLock } from '../../util/read-write-lock.js';
import type { SessionAccess } from './access.js';

/** One run of users' hooks or rules, in the middle of a call that holds the session's locks. */
export class HookFrame {
  /** Stands in for the session's lock of writes. */
  readonly writeLock = new ReadWriteLock();
  /** What a hook has left running then belongs to the frame outside again. */
  isFinished = false;
}

/** Where in its session a call is made. */
export interface Caller {
  readonly access: SessionAccess;
  readonly hook?: HookFrame | undefined;
}

/** Which session, and which of its transactions and hooks, the running code belongs to. */
export interface Frame<Session> extends Caller {
  readonly database: object;
  readonly session: Session;
  /** A session that an attempt of a retried transaction stands in for. */
  readonly replaces: Session | undefined;
  readonly outer: Frame<Session> | undefined;
}

/** Follows frames along asynchronous calls. */
export class Frames<Session> {
  readonly #storage = new AsyncLocalStorage<Frame<Session>>();

  run<T>({ access, hook }: Caller, session: Session, work: () => T, replaces?: Session): T {
    const outer = this.#storage.getStore();
    return this.#storage.run({ database: access.runtime, session, access, hook, replaces, outer }, work);
  }

  /** The innermost frame for a database. */
  of(database: object): Frame<Session> | undefined {
    let frame = this.#storage.getStore();
    while (frame && frame.database !== database) frame = frame.outer;
    return frame;
  }

  /** The innermost frame whose session passes a test. */
  find(test: (session: Session) => boolean): Frame<Session> | undefined {
    let frame = this.#storage.getStore();
    while (frame && !test(frame.session)) frame = frame.outer;
    return frame;
  }

  /** The innermost frame that still says something about a session. */
  about(session: Session): Frame<Session> | undefined {
    for (let frame = this.#storage.getStore(); frame; frame = frame.outer)
      if ((frame.session === session || frame.replaces === session) && !frame.hook?.isFinished) return frame;
    return undefined;
  }

  /** Whether the running code was started by a hook. */
  isWithin(hook: HookFrame): boolean {
    let frame = this.#storage.getStore();
    while (frame && frame.hook !== hook) frame = frame.outer;
    return frame !== undefined;
  }
}
