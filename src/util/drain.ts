import { clearTimeout, setTimeout } from './timers.js';

export const LONGEST_TIMER = 2 ** 31 - 1;

/** Lets a pool that is closing wait for its last caller. */
export class Drain {
  #onDrained: (() => void) | undefined;

  /** Resolves when `finish` is next called, or after `timeout` milliseconds. */
  wait(timeout: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.min(timeout, LONGEST_TIMER));
      this.#onDrained = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  finish(): void {
    this.#onDrained?.();
  }
}
