import { clearTimeout, setTimeout } from './timers.js';

export type LockMode = 'shared' | 'exclusive';

interface Waiter {
  readonly mode: LockMode;
  readonly admit: () => void;
}

export interface WaitLimits {
  readonly timeout: number;
  readonly onTimeout: () => Error;
  readonly signal?: AbortSignal | undefined;
  readonly onAbort?: () => Error;
}

/** A first-come, first-served lock that admits either one exclusive holder or any number of shared ones. */
export class ReadWriteLock {
  #waiting: Set<Waiter> | undefined;
  #holders = 0;
  #exclusive = false;

  get isTaken(): boolean {
    return this.#holders > 0;
  }

  get waiting(): number {
    return this.#waiting?.size ?? 0;
  }

  /** Takes a turn. Gives no promise when there is no wait, so that the caller can go on in the same tick. */
  enter(mode: LockMode, limits?: WaitLimits): Promise<void> | undefined {
    if (!this.#waiting?.size && this.#tryTake(mode)) return undefined;
    return new Promise((resolve, reject) => {
      const stopWatching = (): void => {
        clearTimeout(timer);
        limits?.signal?.removeEventListener('abort', abort);
      };
      const giveUp = (error: Error | undefined): void => {
        stopWatching();
        this.#waiting!.delete(waiter);
        reject(error);
        this.#admit();
      };
      const abort = (): void => giveUp(limits?.onAbort?.());
      const timer = limits && setTimeout(() => giveUp(limits.onTimeout()), limits.timeout);
      const waiter: Waiter = {
        mode,
        admit: () => {
          stopWatching();
          resolve();
        },
      };
      limits?.signal?.addEventListener('abort', abort);
      (this.#waiting ??= new Set()).add(waiter);
    });
  }

  leave(): void {
    this.#holders--;
    this.#admit();
  }

  /** Runs `work` with the lock to itself. */
  async alone<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.enter('exclusive');
    if (turn) await turn;
    try {
      return await work();
    } finally {
      this.leave();
    }
  }

  #tryTake(mode: LockMode): boolean {
    const exclusive = mode === 'exclusive';
    if (this.#holders > 0 && (exclusive || this.#exclusive)) return false;
    this.#holders++;
    this.#exclusive = exclusive;
    return true;
  }

  #admit(): void {
    if (!this.#waiting) return;
    for (const waiter of this.#waiting) {
      if (!this.#tryTake(waiter.mode)) return;
      this.#waiting!.delete(waiter);
      waiter.admit();
    }
  }
}
